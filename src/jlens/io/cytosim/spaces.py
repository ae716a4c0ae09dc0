"""Cytosim's spaces as boundaries. Each is centred on the origin, and a long one lies along x."""

import math
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary, Box, Capsule, Cylinder, Ellipsoid, Polygon, Sphere, Tube
from jlens.io.cytosim.syntax import without_comments
from jlens.io.options import MOST_BYTES, Options, as_number
from jlens.io.text import plain, read_text
from jlens.numerics.arrays import Floats, real
from jlens.numerics.vectors import Vec

_ROUND, _FLAT = ("sphere", "circle"), ("rectangle", "square", "periodic", "strip", "semi_periodic")
SHAPES = (*_ROUND, *_FLAT, "capsule", "ellipse", "polygon", "cylinder", "cylinderP", "cylinderZ")
ONLY_IN_SPACE = ("cylinder", "cylinderP", "cylinderZ")
_AT_ONCE = _MOST_CORNERS = 4096
_X, _Z = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)


class Space(NamedTuple):
    name: str
    shape: Boundary | None
    """None where every axis is periodic."""
    corners: Floats
    periodic: tuple[bool, ...]
    sizes: dict[str, tuple[str, float]]
    """The keys that are simply a field of the shape, with that and the factor."""

    def nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The distance of each point from the surface, positive inside, and the normal that points inward."""
        if self.shape is None:
            return np.full(len(points), np.inf), np.tile(_X, (len(points), 1))
        padded = np.resize(points, (-(-len(points) // _AT_ONCE), _AT_ONCE, 3))
        found = [np.zeros((0, 4)), *(_nearest(self.shape, real(part)) for part in padded)]
        both = np.concatenate(found)[: len(points)]
        return both[:, 0], both[:, 1:]

    def contains(self, points: Floats) -> NDArray[np.bool_]:
        return self.nearest(points)[0] >= -1e-6


@jax.jit
def _nearest(shape: Boundary, points: Array) -> Array:
    distance, normal = shape.clearance(Vec.of(points - shape.center[None]))
    return jnp.concatenate([distance[:, None], normal.array()], axis=1)


def _read_corners(options: Options) -> Floats:
    """From a file beside the `.cym`, with x and y at the start of each line."""
    name, rows = options.text("file") or options.where, []
    with options.refusals.collecting(name):
        path = Path(name.path).parent / name.content
        lines = without_comments(plain(read_text(path, MOST_BYTES)), str(path)).content.split("\n")
        for number, words in ((k, line.split()) for k, line in enumerate(lines, 1) if line.strip()):
            row = [as_number(word) for word in words[:2]]
            if len(row) < 2 or not all(value is not None and abs(value) < 1e6 for value in row):
                raise InputError(f"{path}, line {number}: a corner begins with two numbers")
            rows.append(row)
        if not 3 <= len(rows) <= _MOST_CORNERS or not np.ptp(np.array(rows, float), axis=0).all():
            raise name.error(f"a polygon needs an area, and from 3 to {_MOST_CORNERS} corners")
        return np.array(rows, float)
    return np.array([[0.0, 0], [1, 0], [0, 1]])


def read_space(name: str, options: Options, dimensions: int) -> Space:
    kind = options.choice("shape", {shape: shape for shape in SHAPES}, "")
    if not kind:
        if "shape" not in options.values:
            options.refuse("shape", "is missing")
        return Space(name, None, np.array([[-1.0] * 3, [1.0] * 3]), (False,) * 3, {})
    if kind in ONLY_IN_SPACE and dimensions == 2:
        options.refuse("shape", f"= {kind} needs three dimensions")
    periodic, center, sizes = [False] * 3, np.zeros(3), {}

    def size(key: str, default: float | None = None) -> float:
        """A box or a cylinder may be flat, and a sphere a point."""
        flat = kind in _ROUND or (kind in ("rectangle", "square", "cylinder") and key.startswith("length"))
        return options.number(key, default, above=-math.inf if flat else 0, most=1e6) or 1e-6

    def widths(key: str) -> Floats:
        """A plane's depth is far more than its width, so that the nearest surface is in the plane."""
        first, has_heights = size(key), "top" in options.values
        own = [size(f"{key}[{k}]", first) for k in range(1, dimensions - has_heights)]
        if has_heights:
            own.append(heights(dimensions - 1))
        return np.array([first, *own, 4 * max(first, *own)][:3])

    def heights(axis: int) -> float:
        top, bottom = (options.number(key, None, -1e6, most=1e6) for key in ("top", "bottom"))
        if top <= bottom:
            options.refuse("top", "must be above bottom")
        center[axis] = (top + bottom) / 2
        return abs(top - bottom) or 1.0

    shape: Boundary | None
    if kind == "polygon":
        corners = _read_corners(options) * options.number("scale", 1.0, above=0, most=1e6)
        options.skip("height")
        if dimensions == 3:
            options.refuse("shape", "= polygon is not supported in three dimensions")
        center[:2], extent = (
            (corners.min(axis=0) + corners.max(axis=0)) / 2,
            np.append(np.ptp(corners, axis=0), 1),
        )
        shape = Polygon(corners)
    elif kind in (*_FLAT, "ellipse"):
        key = next(
            (key for key in ("diameter", "radius") if key in options.values and kind == "ellipse"), "length"
        )
        extent = widths(key) * (2 if key == "radius" else 1)
        options.skip(key)
        wrapped = {"periodic": dimensions, "strip": dimensions - 1, "semi_periodic": dimensions - 1}.get(
            kind, 0
        )
        periodic = [axis < wrapped for axis in range(3)]
        walls = np.where(periodic, 4, 1) * extent / 2
        shape = Ellipsoid(0.0, extent) if kind == "ellipse" else Box(center - walls, center + walls)
        shape = None if kind == "periodic" else shape
    else:
        key = "diameter" if "diameter" in options.values else "radius"
        share = 0.5 if key == "diameter" else 1.0
        radius, sizes = share * size(key), {key: ("radius", share)}
        length = 2 * radius if kind in _ROUND else heights(2) if kind == "cylinderZ" else size("length")
        extent = np.roll([length, 2 * radius, 2 * radius], -(kind == "cylinderZ"))
        if kind in _ROUND:
            shape = Sphere(0.0, radius)
        elif kind == "capsule":
            if length < 2 * radius:
                options.refuse("length", "is that of the whole capsule, so at least twice its radius")
            shape, sizes = Capsule(0.0, _X, radius, max(length - 2 * radius, 0)), {}
        elif kind == "cylinderP":
            shape, periodic = Tube(0.0, _X, radius), [True, False, False]
        else:
            shape = Cylinder(center, _Z if kind == "cylinderZ" else _X, radius, length)
    options.skip("display")
    options.finish()
    extent[2] = extent[2] if dimensions == 3 else 1.0
    return Space(name, shape, center + np.outer([-0.5, 0.5], extent), tuple(periodic), sizes)
