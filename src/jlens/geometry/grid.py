"""What the two neighbour lists share: a grid of cells, and a record of how far bodies may move."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.geometry.segments import Segments, end_travel
from jlens.geometry.space import Space
from jlens.numerics.arrays import reduce_together, where
from jlens.numerics.vectors import Vec

FEW_FILAMENTS = 12
"""Up to this many, every filament is a neighbour of everything, and no list is built."""

Anywhere = Callable[[Array], Array]
"""Whether any region has each flag. They build their lists together, or each would wait for all in turn."""

_MOST_CELLS = 1024  # Along one axis, so that a cell's number fits 32 bits.


class Grid(NamedTuple):
    """Cells that tile a periodic axis, and along an open axis the range that is occupied."""

    origin: Float[Array, "3"]
    spacing: Float[Array, "3"]
    shape: Int[Array, "3"]

    @classmethod
    def covering(cls, space: Space, low: Vec, high: Vec, spacing: Array) -> "Grid":
        origin, size = space.low, space.size
        if not all(space.wraps):
            periodic = np.array(space.wraps)
            origin = jnp.where(periodic, origin, low.array().min(axis=0) - spacing / 64)
            size = jnp.where(periodic, size, high.array().max(axis=0) + spacing / 64 - origin)
        shape = jnp.clip(jnp.round(size / spacing), 1, _MOST_CELLS)
        return cls(origin, size / shape, shape.astype(jnp.int32))

    def coordinates(self, point: Vec) -> Vec:
        """Cell coordinates, which lie beyond the shape for a point outside the grid."""
        scaled = (point - Vec.of(self.origin)) * Vec.of(1 / self.spacing)
        return scaled.map(lambda x: jnp.floor(jnp.clip(x, -(2.0**20), 2.0**20)).astype(jnp.int32))

    def fold(self, cell: Vec) -> Vec:
        shape = Vec.of(self.shape)
        return cell - shape * cell.map(quotient, shape)

    def number(self, cell: Vec) -> Int[Array, "..."]:
        """One integer for each cell, periodic images alike, in which x runs fastest."""
        x, y, z = self.fold(cell)
        return x + self.shape[0] * (y + self.shape[1] * z)

    def span(self, space: Space, low: Vec, high: Vec) -> tuple[Vec, Vec]:
        """The first cell, and the number of cells along each axis, of boxes from `low` to `high`."""

        def bounded(cell: Array, count: Array, periodic: bool) -> Array:
            return cell if periodic else jnp.clip(cell, 0, count - 1)

        first, last = (
            self.coordinates(corner).map(bounded, Vec.of(self.shape), Vec(*space.wraps))
            for corner in (low, high)
        )
        return first, last - first + 1


def quotient(a: Int[Array, "..."], b: Int[Array, "..."]) -> Int[Array, "..."]:
    """`a // b` for |a| below 2²¹, through floats, since a CPU has no vector integer division."""
    return jnp.floor((a.astype(jnp.float32) + 0.5) * (1 / b.astype(jnp.float32))).astype(jnp.int32)


class Coverage(NamedTuple):
    """Where the bodies were when a list was built, and how far around each axis the list is complete."""

    center: Float[Array, "n 3"]
    half_axis: Float[Array, "n 3"]
    radius: Float[Array, " n"]
    """Negative before the first build."""
    box: Float[Array, "3"]
    strain: Float[Array, ""]

    @classmethod
    def of(cls, space: Space, bodies: Segments, slack: Float[Array, " n"]) -> "Coverage":
        return cls(
            bodies.center.array(), bodies.half_axis.array(), bodies.radius + slack, space.size, space.slant
        )

    @classmethod
    def nothing(cls, count: int) -> "Coverage":
        fields: tuple[Any, ...] = (
            np.zeros((count, 3)),
            np.zeros((count, 3)),
            np.full(count, -1.0),
            np.zeros(3),
            np.zeros(()),
        )
        return cls(*fields)

    def renewed(self, space: Space, bodies: Segments, slack: Array, some: Bool[Array, " n"]) -> "Coverage":
        new = Coverage.of(space, bodies, slack)
        center, half_axis = where(some[:, None], new[:2], self[:2])
        return Coverage(center, half_axis, jnp.where(some, new.radius, self.radius), new.box, new.strain)

    def void_if(self, condition: Bool[Array, ""]) -> "Coverage":
        """So that the next step builds the list again."""
        return self._replace(radius=jnp.where(condition, -1, self.radius))

    def is_in(self, space: Space) -> Bool[Array, ""]:
        same = jnp.all(space.size == self.box)
        return same if space.strain is None else same & (space.slant == self.strain)

    def used(self, bodies: Segments) -> Float[Array, " n"]:
        """The distance from each recorded axis within which its body now lies."""
        moved = end_travel(bodies.center - Vec.of(self.center), bodies.half_axis - Vec.of(self.half_axis))
        return bodies.radius + moved

    def is_stale(
        self, space: Space, bodies: Segments, travel: Array | float, slack: Array
    ) -> Bool[Array, ""]:
        """Whether `travel` could take a body out of its cover, or the cover is far wider than `slack`."""
        surplus, excess = reduce_together(
            [self.radius - bodies.radius - 3 * slack], [self.used(bodies) + travel - self.radius]
        )
        return (surplus > 0) | (excess > 0) | ~self.is_in(space)

    def search_in(self, space: Space) -> tuple[Space, Segments, Array | float]:
        """A box with no shear, bodies in it that hold the covers, and the most that distances have grown."""
        half_length, direction = Vec.of(self.half_axis).length_and_unit(Vec(1.0, 0.0, 0.0))
        bodies = Segments(Vec.of(self.center), direction, half_length, self.radius)
        if space.strain is None:
            return space, bodies._replace(center=space.wrap(bodies.center)), 1.0
        growth, box = (
            (jnp.abs(space.slant) + jnp.sqrt(space.slant**2 + 4)) / 2,
            dataclasses.replace(space, strain=None),
        )
        axis = space.upright(bodies.direction)
        center = box.wrap(space.upright(bodies.center))
        return (
            box,
            Segments(center, axis.unit(), bodies.half_length * axis.norm(), bodies.radius * growth),
            growth,
        )


def choose_slack(
    bodies: Segments, travel: Float[Array, " n"], least: Array, steps: float
) -> Float[Array, " n"]:
    """Room for each body to move before a list is rebuilt, given how far each moves in one step.

    That is `steps` typical steps, up to a typical body's length, and more for a body that is fast now.
    """
    all_travel, all_sizes = reduce_together([travel, bodies.half_length + bodies.radius])
    typical = jnp.minimum(steps * all_travel, 2 * all_sizes) / len(travel)
    return jnp.maximum(jnp.maximum(least, typical), 1.5 * travel)
