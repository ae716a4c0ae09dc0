"""The part of space that a picture shows, and the box and the boundaries in it."""

import itertools
from typing import Any

import numpy as np

from jlens.analysis.region import periods, wrapped
from jlens.core.model import Model
from jlens.geometry.boundaries import Box, Capsule, Cylinder, Ellipsoid, Polygon, Sphere, Tube, Wall
from jlens.numerics.arrays import Floats
from jlens.viz.capsules import Capsules

_RING_SIDES = 96


def extent(model: Model, contents: Floats) -> Floats:
    """`[2, 3]` corners: of a container, or else the box along a periodic axis, or else around `contents`."""
    periodic = periods(model) > 0
    box = np.array([model.space.low, model.space.high], float)
    corners = np.where(periodic, box, [contents.min(axis=0), contents.max(axis=0)])
    bounded = np.zeros(3, bool)
    for boundary in model.boundaries:
        center = np.asarray(boundary.center, float)
        if isinstance(boundary, Wall):
            span, axes = np.array([center, center]), (np.abs(_unit(boundary.normal)) > 1 - 1e-6) & ~periodic
        elif isinstance(boundary, Sphere | Tube):
            span = wrapped(model, center) + np.array([[-1], [1]]) * float(boundary.radius)
            axes = np.abs(_unit(boundary.axis)) < 1e-6 if isinstance(boundary, Tube) else np.ones(3, bool)
        elif isinstance(boundary, Box | Capsule | Cylinder | Ellipsoid):
            span, axes = (
                wrapped(model, center) + np.array([[-1], [1]]) * _half_size(boundary),
                np.ones(3, bool),
            )
        elif isinstance(boundary, Polygon):
            points = np.pad(np.asarray(boundary.corners, float), ((0, 0), (0, 1)))
            span, axes = np.array([points.min(axis=0), points.max(axis=0)]), np.array([True, True, False])
        else:
            continue
        axes[2] &= not model.space.monolayer
        if getattr(boundary, "inside", False):
            # A container that crosses a periodic face comes back in through the other.
            axes &= ~periodic | ((span[0] >= box[0]) & (span[1] <= box[1]))
            both = np.array([np.maximum(corners[0], span[0]), np.minimum(corners[1], span[1])])
            corners, bounded = np.where(axes, np.where(bounded, both, span), corners), bounded | axes
        else:
            around = np.array([np.minimum(corners[0], span[0]), np.maximum(corners[1], span[1])])
            corners = np.where(axes & ~periodic & ~bounded, around, corners)
    normals = [_unit(boundary.normal) for boundary in model.boundaries if isinstance(boundary, Wall)]
    if normals:  # A wall reaches a little past what stands on it, or under one filament it would be a line.
        along = (np.abs(normals) < 1e-6).all(axis=0) & ~periodic & ~bounded
        along[2] &= not model.space.monolayer
        corners = corners + np.array([[-0.08], [0.08]]) * np.ptp(corners, axis=0).max() * along
    return corners


def _half_size(boundary: Box | Capsule | Cylinder | Ellipsoid) -> Floats:
    if isinstance(boundary, Box | Ellipsoid):
        return np.asarray(boundary.size, float) / 2
    axis = np.abs(_unit(boundary.axis))
    across = np.sqrt(1 - axis**2) if isinstance(boundary, Cylinder) else 1
    return axis * float(boundary.length) / 2 + across * float(boundary.radius)


def box_edges(corners: Floats) -> Capsules:
    points = np.array(list(itertools.product(*corners.T)))
    return Capsules.of([points[[k, k | bit]] for k in range(8) for bit in (1, 2, 4) if not k & bit])


def boundary_shapes(model: Model, corners: Floats) -> tuple[Capsules, Capsules]:
    """Hairlines on the surfaces between `corners`, and round obstacles there as solids."""
    middle, reach = corners.mean(axis=0), float(np.linalg.norm(corners[1] - corners[0])) / 2
    lines, solids = [], []
    for boundary in model.boundaries:
        if isinstance(boundary, Wall):
            lines.append(_wall(boundary, middle, reach, model.space.monolayer))
        elif isinstance(boundary, Sphere | Tube):
            radius = float(boundary.radius)
            for center in _images(model, boundary, corners):
                if isinstance(boundary, Tube):
                    lines.append(_tube(center, _unit(boundary.axis), radius, middle, reach))
                elif boundary.inside or model.space.monolayer:
                    lines.append(_sphere(center, radius, middle[2] if model.space.monolayer else None))
                else:
                    solids.append(Capsules.of([center, center], radius))
        elif isinstance(boundary, Box):
            lines.append(
                box_edges(np.asarray(boundary.center) + np.array([[-1], [1]]) * _half_size(boundary))
            )
        elif isinstance(boundary, Polygon):
            points = np.column_stack([boundary.corners, np.full(len(boundary.corners), middle[2])])
            lines.append(Capsules.of(np.stack([points, np.roll(points, -1, axis=0)], axis=1)))
        elif isinstance(boundary, Ellipsoid):
            x, y, z = np.diag(_half_size(boundary))
            planes = [(x, y), (x, z), (y, z)][: 1 if model.space.monolayer else 3]
            lines += [_ring(np.asarray(boundary.center), 1.0, u, v) for u, v in planes]
        elif isinstance(boundary, Cylinder):
            axis, radius = _unit(boundary.axis), float(boundary.radius)
            ends, (u, v) = (
                np.asarray(boundary.center) + np.outer([-0.5, 0.5], axis) * float(boundary.length),
                _across(axis),
            )
            lines += [_ring(end, radius, u, v) for end in ends]
            lines.append(Capsules.of([ends + radius * w for w in (u, v, -u, -v)]))
        elif isinstance(boundary, Capsule):
            ends = np.asarray(boundary.center) + np.outer([-0.5, 0.5], _unit(boundary.axis)) * float(
                boundary.length
            )
            if boundary.inside:
                lines.append(_capsule(ends, _unit(boundary.axis), float(boundary.radius)))
            else:
                solids.append(Capsules.of(ends, float(boundary.radius)))
    outline, spare = Capsules.join(lines), 1e-6 * reach
    for k, (low, high) in enumerate(corners.T):
        outline = outline.cut(k, low - spare, high + spare)
    return outline, Capsules.join(solids)


def _images(model: Model, boundary: Sphere | Tube, corners: Floats) -> Floats:
    """The centres of a boundary's periodic images that come near the corners, each surface once."""
    centers, reach = Capsules.of([boundary.center] * 2), float(boundary.radius) * (1 - 1e-6)
    along = np.abs(_unit(boundary.axis)) > 1 - 1e-6 if isinstance(boundary, Tube) else np.zeros(3, bool)
    for axis, period in enumerate(periods(model)):
        if period and not along[axis]:
            centers = centers.repeated(axis, period, corners[0, axis] - reach, corners[1, axis] + reach)
    return centers.ends[:, 0]


def _wall(wall: Wall, middle: Floats, reach: float, planar: bool) -> Capsules:
    normal = _unit(wall.normal)
    anchor, across = middle - normal * (normal @ (middle - np.asarray(wall.center))), _across(normal)
    offsets = np.linspace(-reach, reach, 13)
    directions = [across] if planar else [across, across[::-1]]
    return Capsules.of(
        [[anchor + s * v + end * u for end in (-reach, reach)] for u, v in directions for s in offsets]
    )


def _sphere(center: Floats, radius: float, plane: float | None) -> Capsules:
    x, y, z = np.eye(3)
    if plane is not None:
        height = plane - center[2]
        return _ring(center + height * z, np.sqrt(max(radius**2 - height**2, 0)), x, y)
    parallels = [
        _ring(center + radius * np.sin(a) * z, radius * np.cos(a), x, y) for a in np.radians([-45, 0, 45])
    ]
    meridians = [_ring(center, radius, np.cos(a) * x + np.sin(a) * y, z) for a in np.radians([0, 60, 120])]
    return Capsules.join(parallels + meridians)


def _tube(center: Floats, axis: Floats, radius: float, middle: Floats, reach: float) -> Capsules:
    anchor, (u, v) = center + axis * (axis @ (middle - center)), _across(axis)
    count = int(np.clip(reach / (2 * radius), 1, 12))
    rings = [
        _ring(anchor + s * axis, radius, u, v) for s in np.arange(-count, count + 1) * reach / (count + 0.5)
    ]
    sides = [[anchor + radius * w + end * axis for end in (-reach, reach)] for w in (u, v, -u, -v)]
    return Capsules.join([*rings, Capsules.of(sides)])


def _capsule(ends: Floats, axis: Floats, radius: float) -> Capsules:
    (u, v), half = _across(axis), slice(_RING_SIDES // 2)
    rings = [_ring(center, radius, u, v) for center in (*ends, ends.mean(axis=0))]
    domes = [
        _ring(end, radius, w, way).pick(half)
        for end, way in zip(ends, (-axis, axis), strict=True)
        for w in (u, v)
    ]
    return Capsules.join([*rings, *domes, Capsules.of([ends + radius * w for w in (u, v, -u, -v)])])


def _ring(center: Floats, radius: float, u: Floats, v: Floats) -> Capsules:
    angle = np.linspace(0, 2 * np.pi, _RING_SIDES + 1)[:, None]
    points = center + radius * (np.cos(angle) * u + np.sin(angle) * v)
    return Capsules.of(np.stack([points[:-1], points[1:]], axis=1))


def _unit(vector: Any) -> Floats:
    vector = np.asarray(vector, float)
    return vector / np.linalg.norm(vector)


def _across(axis: Floats) -> Floats:
    """Two unit vectors across `axis`, of which the first is level."""
    level = np.array([1.0, 0, 0]) if abs(axis[2]) > 1 - 1e-6 else _unit(np.cross([0, 0, 1], axis))
    return np.stack([level, np.cross(axis, level)])
