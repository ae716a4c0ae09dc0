"""Groups of motors that are alike, and sums over them in the whole system."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import FACTORS
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import add_at, take
from jlens.numerics.vectors import Vec
from jlens.parallel.halo import Halo
from jlens.physics.motors.tethers import waits_at_end
from jlens.physics.weights.linear import ratio

_MOTORS_IN_A_CELL = 64


class Pools(NamedTuple):
    number: Int[Array, " motors"]
    size: int
    """Each motor's pool, and how many pools there are."""
    member: Float[Array, " motors"]
    """1, or 0 for a motor that does not count."""
    halo: Halo

    def totals(self, *columns: Array) -> Float[Array, "pools columns"]:
        values = jnp.stack([column * self.member for column in columns], axis=1)
        return self.halo.total(add_at(jnp.zeros((self.size, len(columns))), self.number, values))

    def sums(self, *columns: Array) -> list[Float[Array, " motors"]]:
        """Over each motor's own pool."""
        return list(take(self.totals(*columns), self.number).T)

    def means(self, *columns: Array) -> list[Float[Array, " motors"]]:
        """Of columns that have no derivative."""
        size, *sums = self.sums(self.member, *columns)
        return [ratio(total, size) for total in sums]

    def split(self, index: Array, count: int) -> "Pools":
        return self._replace(number=self.number * count + index.astype(jnp.int32), size=self.size * count)

    def among(self, chosen: Bool[Array, " motors"]) -> "Pools":
        return self._replace(member=jnp.where(chosen, self.member, 0))


def by_state(model: Model, species: Pools, bound: tuple[Array, Array], waiting: Array) -> Pools:
    """By which heads are bound, and by whether one waits at an end if that changes its rate."""
    pools = species.split(bound[0], 2).split(bound[1], 2)
    return pools.split(waiting, 2) if any(model.motors.has_end_off_rate) else pools


def any_head_waits(motors: Motors, heads: Heads, topology: Topology | None) -> Bool[Array, " motors"]:
    first, second = ((motors.filament[:, k] >= 0) & waits_at_end(motors, heads, k, topology) for k in (0, 1))
    return first | second


def spread(model: Model, pools: Pools, point: Vec) -> tuple[Vec, Vec]:
    """Each point from the middle of its pool, and the pool's variance along each axis."""
    point = model.space.wrap(point)
    offset = point - Vec(*pools.means(*point))
    return offset, Vec(*pools.means(*offset * offset))


class Places(NamedTuple):
    """What motors must share to be pooled: a whole filament, and a cell of a grid if they are on none or if
    their laws depend on where they are."""

    chain: Int[Array, " filaments"]
    filaments: int
    """Indices and their number in the whole system."""
    cell: Int[Array, " motors"]
    buckets: int
    everywhere: bool

    @classmethod
    def of(cls, model: Model, everyone: Pools, chain: Array, point: Vec, motor_count: int) -> "Places":
        cells, cell = motor_count // _MOTORS_IN_A_CELL, jnp.zeros_like(everyone.number)
        if cells > 1:
            offset, variance = spread(model, everyone, point)
            x, y, z = variance.map(lambda part: jnp.sqrt(12 * part))
            # Motors may fill a volume, a plane or a line.
            longest, largest = (
                jnp.maximum(jnp.maximum(x, y), z),
                jnp.maximum(jnp.maximum(x * y, y * z), z * x),
            )
            edge = jnp.maximum(
                jnp.maximum(longest / cells, jnp.sqrt(largest / cells)), jnp.cbrt(x * y * z / cells)
            )
            for part, prime in zip(offset, (1, 1009, 1_000_003), strict=True):
                cell += jnp.floor(ratio(part, edge)).astype(jnp.int32) * np.int32(prime)
        return cls(
            everyone.halo.in_whole(chain),
            everyone.halo.whole_count(len(chain)),
            cell,
            4 * cells + 1,
            model.motors.has_laws(*FACTORS),
        )

    def split(self, pools: Pools, rod: Int[Array, " motors"]) -> Pools:
        """`rod` is the one that each motor counts to, or -1."""
        chain, size = take(self.chain, jnp.maximum(rod, 0)), self.buckets + self.filaments
        if self.everywhere:  # A few pairs of a filament and a cell share a pool.
            return pools.split(
                (self.cell + jnp.where(rod >= 0, (chain + 1) * 7919, 0)) % (4 * size + 1), 4 * size + 1
            )
        return pools.split(jnp.where(rod >= 0, self.buckets + chain, self.cell % self.buckets), size)


def state_count(model: Model) -> int:
    """The pools that `by_state` makes of each species."""
    return 8 if any(model.motors.has_end_off_rate) else 4
