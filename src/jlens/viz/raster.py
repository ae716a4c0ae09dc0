"""Capsules as shaded pixels, seen from far away.

Matplotlib's 3D axes sort whole lines by depth, which cannot show what hides what in a crowded aster. This is
a depth buffer instead, with no need of a display or a GPU. `viewer.js` has the same surface and light.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from jlens.numerics.arrays import Floats
from jlens.viz.capsules import Capsules, spread

LIGHT = np.array([-0.36, 0.48, 0.8])
FADE = 0.55
"""How much of the background shows through at the far side."""

_FINE = 2  # Samples across a pixel.
_THINNEST = 0.5  # Radius in pixels.
_BATCH = 500_000  # Samples that are tested at a time.


def render(
    capsules: Capsules, colors: Floats, shape: tuple[int, int], depths: tuple[float, float], background: Any
) -> NDArray[np.uint8]:
    """An RGB image, with its top row first.

    Args:
        capsules: in pixels, with x to the right, y up from the bottom left corner and z toward the camera.
        colors: `[capsules, 2, 3]`, of each half.
        depths: the z of the far side and of the near side.
    """
    height, width = _FINE * shape[0], _FINE * shape[1]
    ends = (_FINE * capsules.ends).astype(np.float32)
    radius = (_FINE * np.maximum(capsules.radius, _THINNEST)).astype(np.float32)
    nearest = front_capsules(ends, radius, (height, width))
    row, column = np.nonzero(nearest >= 0)
    seen = nearest[row, column]
    _, depth, along, normal = _surface(_columns(ends, radius)[:, seen], column, row)

    lit = (LIGHT @ np.stack(list(normal))).clip(0)
    wire = capsules.radius[seen] == 0
    far, near = _FINE * depths[0], _FINE * depths[1]
    shadow = _shadow(
        depth, row, column, (height, width), float(np.median(radius[seen][~wire])) if (~wire).any() else 1
    )
    brightness = np.where(wire, 0.8, (0.36 + 0.68 * lit) * shadow)
    color = colors[seen, (along >= capsules.middle[seen]).astype(int)] * brightness[:, None]
    color += (0.2 * lit**24 * shadow * ~wire)[:, None]
    fade = FADE * ((near - depth) / (near - far)).clip(0, 1)[:, None]

    image = np.empty((height, width, 3), np.float32)
    image[:] = background
    image[row, column] = color.clip(0, 1) * (1 - fade) + fade * np.asarray(background)
    pixels = sum(image[i::_FINE, j::_FINE] for i in range(_FINE) for j in range(_FINE))
    return np.round(pixels * (255 / _FINE**2)).astype(np.uint8)[::-1]


def front_capsules(ends: NDArray[Any], radius: NDArray[Any], shape: tuple[int, int]) -> NDArray[np.int64]:
    """For the middle of each cell of a unit grid, the capsule in front, or -1."""
    columns, change = _columns(ends, radius), ends[:, 1, :2] - ends[:, 0, :2]
    # Each capsule is scanned in strips across the axis along which it is longer.
    steep = np.abs(change[:, 1]) > np.abs(change[:, 0])
    index, major = np.arange(len(radius)), steep.astype(int)
    run, size = change[index, major], np.array(shape[::-1])
    slope = change[index, 1 - major] / np.where(run == 0, 1, run)
    half = radius * np.hypot(1, slope)
    start, stop = _cells(
        ends[index, :, major].min(axis=1) - radius, ends[index, :, major].max(axis=1) + radius, size[major]
    )
    cost = np.cumsum((stop - start) * np.minimum(2 * half + 1, size[1 - major]))

    # Depth in the high bits and the capsule in the low ones, so that one maximum finds both.
    front = np.full(shape[0] * shape[1], -1, np.int64)
    back, thickness = (ends[:, :, 2].min(), np.ptp(ends[:, :, 2]) + radius.max()) if len(radius) else (0, 1)
    for batch in np.split(index, np.flatnonzero(np.diff(cost // _BATCH)) + 1):
        owner, place = spread((stop - start)[batch])
        owner = batch[owner]
        strip = start[owner] + place
        center = ends[owner, 0, 1 - major[owner]] + slope[owner] * (
            strip + 0.5 - ends[owner, 0, major[owner]]
        )
        first, beyond = _cells(center - half[owner], center + half[owner], size[1 - major[owner]])
        which, place = spread(beyond - first)
        owner, strip, cell = owner[which], strip[which], first[which] + place
        x, y = np.where(steep[owner], cell, strip), np.where(steep[owner], strip, cell)
        hit, depth, _, _ = _surface(columns.take(owner, axis=1), x, y)
        key = ((depth[hit] - back).clip(0) * (2**29 / thickness)).astype(np.int64) << 32 | owner[hit]
        np.maximum.at(front, y[hit] * shape[1] + x[hit], key)
    return np.where(front >= 0, front & 0xFFFFFFFF, -1).reshape(shape)


def _cells(low: NDArray[Any], high: NDArray[Any], size: Any) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """The range of cells whose middles lie in an interval."""
    return np.ceil(low - 0.5).clip(0, size).astype(int), np.floor(high + 0.5).clip(0, size).astype(int)


def _columns(ends: NDArray[Any], radius: NDArray[Any]) -> NDArray[Any]:
    dx, dy, rise = (ends[:, 1] - ends[:, 0]).T
    length = np.hypot(dx, dy)
    end_on = length < 1e-3
    length = np.where(end_on, 1e-3, length)
    cosine, sine = np.where(end_on, 1, dx / length), np.where(end_on, 0, dy / length)
    return np.stack([*ends[:, 0].T, cosine, sine, length, rise, rise / np.hypot(length, rise), radius])


def _surface(columns: NDArray[Any], x: NDArray[Any], y: NDArray[Any]) -> tuple[Any, Any, Any, Any]:
    """Whether the ray through each cell hits, and its depth, fraction along the axis and normal there.

    A capsule is the union of spheres along its axis. This finds the one that comes nearest the camera.
    """
    x0, y0, z0, cosine, sine, length, rise, tilt, radius = columns
    dx, dy = x.astype(columns.dtype) + 0.5 - x0, y.astype(columns.dtype) + 0.5 - y0
    along, across = dx * cosine + dy * sine, dy * cosine - dx * sine
    chord = radius**2 - across**2
    center = np.minimum((along + tilt * np.sqrt(chord.clip(0))).clip(0), length)
    square = chord - (along - center) ** 2
    height, fraction = np.sqrt(square.clip(0)), center / length
    normal = (part / radius for part in (dx - center * cosine, dy - center * sine, height))
    return square >= 0, z0 + fraction * rise + height, fraction, normal


def _shadow(depth: Any, row: Any, column: Any, shape: tuple[int, int], radius: float) -> NDArray[Any]:
    """Darkens what lies behind its surroundings, which parts one filament from the next."""
    covered, level = np.zeros((2, *shape), np.float32)
    covered[row, column], level[row, column] = 1, depth
    size = 2 * int(min(2 * radius + 2, 20)) + 1
    share, total = (uniform_filter(layer, size)[row, column] for layer in (covered, level))
    behind = (total - share * depth).clip(0)
    return 1 - 0.4 * behind / (behind + 3 * radius)
