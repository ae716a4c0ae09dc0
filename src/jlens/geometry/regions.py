"""Cutting space into boxes of equal work, one for each device.

Places are integers here, so that all devices come to the same answer about whose region a thing is in. Each
axis is a ring of `PERIOD` units. An open one uses the middle half, and what lies beyond counts to its ends.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.geometry.space import Space
from jlens.numerics.arrays import take
from jlens.numerics.fusion import stored
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import DeviceGroup
from jlens.parallel.ranking import Ranking

_BITS = 20
PERIOD = 2**_BITS
JITTER = 128
"""Units by which points are scattered, so that many in one place can be divided too."""
_FIRST, _LAST = PERIOD // 4, 3 * PERIOD // 4 - 1


class Boxes(NamedTuple):
    """From the first unit to the last along each axis. One may reach beyond the ring, and so wrap around."""

    low: Vec
    high: Vec

    @classmethod
    def of(cls, array: Int[Array, "... 6"]) -> "Boxes":
        return cls(Vec.of(array[..., :3]), Vec.of(array[..., 3:]))

    def array(self) -> Int[Array, "... 6"]:
        return jnp.stack(jnp.broadcast_arrays(*self.low, *self.high), axis=-1)

    def contain(self, point: Vec) -> Bool[Array, "..."]:
        x, y, z = point.map(_within, *self)
        return x & y & z

    def meet(self, other: "Boxes") -> Bool[Array, "..."]:
        x, y, z = other.low.map(_within, *self).map(jnp.logical_or, self.low.map(_within, *other))
        return x & y & z

    def beside(self, other: "Boxes") -> "Boxes":
        """The images of the other boxes that are nearest to these."""
        apart = other.low + other.high - self.low - self.high
        shift = apart.map(lambda twice: (twice + PERIOD) >> _BITS + 1 << _BITS)
        return Boxes(other.low - shift, other.high - shift)

    def common_point(self, other: "Boxes") -> Vec:
        """The middle of what two boxes share, if they meet."""
        other = self.beside(other)
        twice = self.low.map(jnp.maximum, other.low) + self.high.map(jnp.minimum, other.high)
        return twice.map(lambda sum: sum >> 1)


def _within(place: Array, low: Array, high: Array) -> Array:
    return (place - low) & (PERIOD - 1) <= high - low


class Tiling(NamedTuple):
    origin: Float[Array, "3"]
    unit: Float[Array, "3"]
    """µm."""
    regions: Int[Array, "devices 6"]

    @classmethod
    def whole(cls, space: Space, low: Float[Array, "3"], high: Float[Array, "3"]) -> "Tiling":
        """One region, in which open axes are resolved from `low` to `high`."""
        periodic, size = np.array(space.wraps), jnp.where(high > low, high - low, 1)
        origin = jnp.where(periodic, space.low, low - size / 2)
        regions = jnp.array([[0] * 3 + [PERIOD - 1] * 3], jnp.int32)
        return cls(origin, jnp.where(periodic, space.size, 2 * size) / PERIOD, regions)

    def region(self, device: Int[Array, "..."]) -> Boxes:
        return Boxes.of(take(self.regions, device))

    def boxes(self, space: Space, center: Vec, extent: Vec) -> Boxes:
        """That reach at least `extent` from each centre, wherever `points` has put what lies within that."""

        def ends(middle: Array, half: Array, periodic: bool) -> tuple[Array, Array]:
            if periodic:
                middle, half = middle - PERIOD * jnp.floor(middle / PERIOD), jnp.minimum(half, PERIOD / 2)
            low, high = (
                end if periodic else jnp.clip(end, _FIRST, _LAST) for end in (middle - half, middle + half)
            )
            return jnp.floor(low).astype(jnp.int32) - JITTER - 2, jnp.floor(high).astype(
                jnp.int32
            ) + JITTER + 2

        scale = Vec.of(1 / self.unit)
        both = ((center - Vec.of(self.origin)) * scale).map(ends, extent * scale, Vec(*space.wraps))
        return Boxes(*(Vec(*side) for side in zip(*both, strict=True)))

    def points(self, space: Space, point: Vec, seeds: Int[Array, " n"] | None = None) -> Vec:
        """With `seeds`, each is moved by up to `JITTER`."""
        place = self.boxes(space, point, Vec(0.0, 0.0, 0.0)).low + (JITTER + 2)
        if seeds is not None:
            bits = (seeds.astype(jnp.uint32) * np.uint32(0x9E3779B9) >> 8).astype(jnp.int32)
            place += Vec(*((bits >> shift & 2 * JITTER - 1) - JITTER for shift in (0, 8, 16)))
        return place.map(lambda along: along & PERIOD - 1)

    def excess(self, space: Space, outer: Boxes, inner: Boxes) -> Float[Array, "..."]:
        """µm by which each inner box sticks out of its outer one, along the axes that are cut."""
        cut = jnp.any(self.regions[:, 3:] - self.regions[:, :3] < PERIOD - 1, axis=0)
        nearest, found = outer.beside(inner), []
        for axis, (periodic, low, high) in enumerate(zip(space.wraps, *outer, strict=True)):
            first, last = (list(side)[axis] for side in (nearest if periodic else inner))
            if periodic:
                units = jnp.where(high - low < PERIOD - 1, jnp.maximum(low - first, last - high), -PERIOD)
            else:
                below = jnp.where(low > _FIRST - JITTER - 2, low - first, -PERIOD)
                units = jnp.maximum(below, jnp.where(high < _LAST + JITTER + 2, last - high, -PERIOD))
            found.append(jnp.where(cut[axis], units.astype(float) * self.unit[axis], -jnp.inf))
        return jnp.maximum(jnp.maximum(found[0], found[1]), found[2])

    def divided(
        self, devices: DeviceGroup, points: Vec, weights: Int[Array, " n"], sides: Float[Array, "3"]
    ) -> "Tiling":
        """Into slabs of equal weight, then columns, then boxes, each cut across the longest side."""
        regions, part = self.regions, jnp.zeros_like(weights)
        for count in devices.shape:
            axis = jnp.argmax(sides).astype(jnp.int32)
            along, chosen = (
                jnp.where(axis == 0, points.x, jnp.where(axis == 1, points.y, points.z)),
                np.arange(3) == axis,
            )
            ranking = Ranking.of(devices, stored(part * PERIOD + along), weights)
            starts = np.arange(len(regions) + 1, dtype=np.int32)[:, None] * PERIOD
            before = ranking.below(jnp.asarray(starts))
            wanted = (
                before[:-1] + jnp.diff(before, axis=0) // count * np.arange(1, count, dtype=np.int32)[None]
            )
            low, high = (
                jnp.sum(side * chosen[None], axis=1, keepdims=True, dtype=jnp.int32)
                for side in jnp.split(regions, 2, 1)
            )
            cuts = jnp.clip(
                ranking.limit(wanted, jnp.asarray(starts[:-1]), _BITS) - starts[:-1], low, high + 1
            )
            part = part * count + jnp.sum(along[:, None] >= take(cuts, part), axis=1, dtype=jnp.int32)
            ends = jnp.concatenate([low, cuts], axis=1), jnp.concatenate([cuts - 1, high], axis=1)
            regions = jnp.concatenate(
                [
                    jnp.where(chosen[None], new.reshape(-1, 1), jnp.repeat(old, count, axis=0))
                    for new, old in zip(ends, jnp.split(regions, 2, 1), strict=True)
                ],
                axis=1,
            )
            sides = jnp.where(chosen, sides / count, sides)
        return self._replace(regions=regions)


def grid_shape(count: int, sides: Sequence[float]) -> tuple[int, ...]:
    """Into how many parts to cut each side, the longest first, so that `count` regions are compact."""
    shapes = [
        (a, b, count // (a * b))
        for a in range(1, count + 1)
        for b in range(1, count // a + 1)
        if count % (a * b) == 0
    ]
    lengths = np.maximum(sorted(sides, reverse=True), 1e-12)
    best = min(
        shapes,
        key=lambda shape: (
            round(float(np.sum(np.where(np.greater(shape, 1), shape, 0) * lengths[0] / lengths)), 6),
            -shape[0],
            -shape[1],
        ),
    )
    return tuple(sorted((parts for parts in best if parts > 1), reverse=True))
