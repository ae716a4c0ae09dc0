"""A system's place in a larger one that is divided over devices.

A device's part is an ordinary state, with ghosts of its neighbours' filaments and padding at the end of each
table. Every motor and every row of the QP is in one region. This is all that the physics knows of the others,
and for a whole system every method here returns what it is given.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.status import Status
from jlens.geometry.regions import Boxes, Tiling
from jlens.geometry.space import Space
from jlens.numerics.arrays import take
from jlens.numerics.random import RandomStream
from jlens.numerics.vectors import Vec
from jlens.parallel.halo import Halo


class Room(NamedTuple):
    """Entries on each device."""

    filaments: int
    chains: int
    links: int
    motors: int
    compartments: int
    reserve: int
    """The lowest empty slots and rows of a pool, which all devices hold, since any may fill them next."""


class Margins(NamedTuple):
    """µm. A last axis of 2 is for filaments, which stay in their boxes, and motors, near their region."""

    skin: Float[Array, "2"]
    """How far they may go before the system has to be divided anew."""
    used: Float[Array, "2"]
    jump: Float[Array, "2"]
    """How much more of it recent steps have used, at most."""
    least: Float[Array, ""]
    reach: Float[Array, ""]
    """From any filament to whatever may refer to it."""
    spare: Float[Array, ""]
    """The room that is left for ghosts, over those that there are."""
    steps: Int[Array, ""]
    due: Bool[Array, ""]


class Region(eqx.Module):
    halos: dict[str, Halo] = eqx.field(default_factory=dict)
    """By the names of `Room`."""
    parameters: Any = None
    """The model's arrays that have an entry for each filament or chain, by table and name."""
    tiling: Tiling | None = None
    device: Any = None
    boxes: Any = None
    """`[filaments, 6]`, in which each filament stays until the next division."""
    margins: Any = None
    strayed: Any = None
    """µm: the furthest that a motor has been outside the region in this step."""
    needed: Any = None
    """The `Room` that the fullest device needs."""
    mesh: Any = eqx.field(static=True, default=None)
    room: Any = eqx.field(static=True, default=None)
    capacity: tuple[int, ...] = eqx.field(static=True, default=())
    """Of the whole system's buffers."""

    @property
    def halo(self) -> Halo:
        return self.of("filaments")

    def of(self, table: str) -> Halo:
        return self.halos.get(table, Halo())

    def numbered(self, stream: RandomStream, table: str) -> RandomStream:
        """Random numbers for a table's entries, as the whole system would draw them."""
        return stream._replace(numbers=self.of(table).numbers, partners=self.halo.numbers)

    def worst(self, status: Status, flag: Array | bool = False) -> tuple[Status, Any]:
        """The failure of any region, and whether any has the flag. Loops around a `Halo` must go by these."""
        if not self.halo.is_divided:
            return status, flag
        found = self.halo.largest(jnp.append(jnp.stack([jnp.int32(flag), status.code]), status.needed))
        return Status(found[1], found[2:]), found[0] > 0

    def after_births(self, filaments: Array | None, chains: Array | None, taken: Int[Array, ""]) -> "Region":
        """Owning these entries, now that so many of the reserve have been taken."""
        owned = {"filaments": filaments, "chains": chains}
        halos = self.halos | {
            table: dataclasses.replace(self.halos[table], owned=owned[table]) for table in owned
        }
        return dataclasses.replace(self, halos=halos, needed=self.needed.at[-1].set(taken))

    def owns_pairs(self, first: Int[Array, " n"], second: Int[Array, " n"]) -> Bool[Array, " n"]:
        """A pair belongs where the boxes of its filaments overlap, and so to a region that holds both."""
        if self.tiling is None:
            return jnp.ones(first.shape, bool)
        a, b = (Boxes.of(take(self.boxes, index)) for index in (first, second))
        return self.tiling.region(self.device).contain(a.common_point(b))

    def outside(self, space: Space, points: Vec, counted: Array | None) -> Float[Array, ""] | None:
        """µm by which the furthest of the `counted` motors' points lies beyond the region."""
        if self.tiling is None or counted is None:
            return None
        place = self.tiling.points(space, points)
        excess = self.tiling.excess(space, self.tiling.region(self.device), Boxes(place, place))
        return jnp.where(counted, excess, 0).max(initial=0)
