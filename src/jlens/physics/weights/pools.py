"""Groups of motors that are alike, and sums over them on all devices."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import add_at, take
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import DeviceGroup
from jlens.physics.motors.tethers import waits_at_end
from jlens.physics.weights.linear import ratio

_MOTORS_IN_A_CELL = 64


class Pools(NamedTuple):
    number: Int[Array, " motors"]
    size: int
    """Each motor's pool, and how many pools there are."""
    member: Float[Array, " motors"]
    """1, or 0 for a motor that does not count."""
    devices: DeviceGroup

    def totals(self, *columns: Array) -> Float[Array, "pools columns"]:
        values = jnp.stack([column * self.member for column in columns], axis=1)
        return self.devices.sum(add_at(jnp.zeros((self.size, len(columns))), self.number, values))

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


def by_place(
    model: Model, pools: Pools, everyone: Pools, motors: Motors, heads: Heads, chain: Array, motor_count: int
) -> Pools:
    """By the whole filament that a motor is on, and one that is on none by a cell of a grid."""
    rod, cells = (
        jnp.where(motors.filament[:, 1] >= 0, motors.filament[:, 1], motors.filament[:, 0]),
        motor_count // _MOTORS_IN_A_CELL,
    )
    cell = jnp.zeros_like(rod)
    if cells > 1:
        offset, variance = spread(model, everyone, heads.points[0])
        x, y, z = variance.map(lambda part: jnp.sqrt(12 * part))
        # Motors may fill a volume, a plane or a line.
        longest, largest = jnp.maximum(jnp.maximum(x, y), z), jnp.maximum(jnp.maximum(x * y, y * z), z * x)
        edge = jnp.maximum(
            jnp.maximum(longest / cells, jnp.sqrt(largest / cells)), jnp.cbrt(x * y * z / cells)
        )
        for part, prime in zip(offset, (1, 1009, 1_000_003), strict=True):
            cell += jnp.round(ratio(part, edge)).astype(jnp.int32) * np.int32(prime)
    buckets = 4 * cells + 1
    place = jnp.where(rod >= 0, buckets + take(chain, jnp.maximum(rod, 0)), cell % buckets)
    return pools.split(place, buckets + len(chain))


def state_count(model: Model) -> int:
    """The pools that `by_state` makes of each species."""
    return 8 if any(model.motors.has_end_off_rate) else 4
