"""Dividing space between devices: an order along a curve, and the territory around some points."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jlens.geometry.grid import Grid, quotient
from jlens.geometry.space import Space
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.compaction import sort_with_order
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import DeviceGroup

CURVE_END = 2**30
_PATCHES = 32  # Of a territory, at most, along each axis.


def z_order(cells: Any) -> Any:
    """The places along a Z-order curve of cells with three coordinates below 1024, in NumPy or JAX."""
    place = 0
    for axis, bits in enumerate(cells):
        for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
            bits = (bits | bits << shift) & mask
        place |= bits << axis
    return place


def along_curve(space: Space, points: Vec, centers: Vec) -> Int[Array, " points"]:
    """Each point's place along a curve that fills the cube around the filaments' `centers`."""
    centers = space.wrap(centers)
    low = centers.map(jnp.min)
    size = (centers.map(jnp.max) - low).array().max()
    scaled = (space.wrap(points) - low) * (1024 / jnp.where(size > 0, size, 1))
    return z_order(scaled.map(lambda x: jnp.clip(x.astype(jnp.int32), 0, 1023)))


def own_stretch(devices: DeviceGroup, places: Int[Array, " n"], work: Int[Array, " n"]) -> Bool[Array, " n"]:
    """Which objects fall to this device, when the curve is cut into stretches of equal work."""
    order = sort_with_order(places)[1]
    done = jnp.cumsum(take(work, order).astype(float))
    owner = jnp.clip((done * (devices.size / done[-1])).astype(jnp.int32), 0, devices.size - 1)
    return put(jnp.zeros(len(order), bool), order, owner == devices.index, True)


class Territory(NamedTuple):
    """A part of a grid, of any shape, as a mask over patches of cells."""

    patches: Bool[Array, " patches"]

    @classmethod
    def nothing(cls) -> "Territory":
        return cls(np.zeros(_PATCHES**3, bool))  # type: ignore[arg-type]

    def holds(self, grid: Grid, cell: Vec) -> Bool[Array, "..."]:
        return take(self.patches, _patch(grid, cell))

    def widened(self, space: Space, grid: Grid, patches: Vec) -> "Territory":
        mask = self.patches.reshape(3 * (_PATCHES,)).astype(jnp.float32)
        apart = jnp.abs(indices(_PATCHES)[:, None] - indices(_PATCHES)[None])
        for width, count, periodic in zip(patches, _patch_counts(grid), space.wraps, strict=True):
            near = (jnp.minimum(apart, jnp.abs(count - apart)) if periodic else apart) <= width
            mask = jnp.tensordot(mask, near.astype(jnp.float32), (0, 0))  # This moves the axis to the end.
        return Territory(mask.ravel() > 0)

    def may_meet(self, space: Space, grid: Grid, first: Vec, span: Vec) -> Bool[Array, " boxes"]:
        """True for at least those boxes of cells that have a cell in the territory."""
        half = span.map(lambda cells: cells // 2)
        width = (half.map(jnp.max) * _patch_counts(grid)).map(jnp.floor_divide, Vec.of(grid.shape)) + 1
        return self.widened(space, grid, width).holds(grid, first + half)


def _patch_counts(grid: Grid) -> Vec:
    return Vec.of(jnp.minimum(grid.shape, _PATCHES))


def _patch(grid: Grid, cell: Vec) -> Int[Array, "..."]:
    x, y, z = (grid.fold(cell) * _patch_counts(grid)).map(quotient, Vec.of(grid.shape))
    return (x * _PATCHES + y) * _PATCHES + z


class LookupPoints(NamedTuple):
    """The points at which one device of a group of devices looks filaments up."""

    devices: DeviceGroup
    points: Vec
    present: Any
    """Which of them count."""

    def _cells(self, space: Space, grid: Grid) -> Vec:
        points = space.upright(self.points)
        return grid.span(space, points, points)[0]

    def territory(self, space: Space, grid: Grid) -> Territory:
        """Around them, with room to move."""
        occupied = put(
            jnp.zeros(_PATCHES**3, bool), _patch(grid, self._cells(space, grid)), self.present, True
        )
        return Territory(occupied).widened(space, grid, Vec(1, 1, 1))

    def have_left(self, territory: Territory, space: Space, grid: Grid) -> Bool[Array, ""]:
        return jnp.any(self.present & ~territory.holds(grid, self._cells(space, grid)))
