"""Making up for the collisions that a Brownian step misses.

A random walk that is stopped at a wall only after each step behaves as if the wall were further off, by
−ζ(1/2)/√(2π) of the step's standard deviation. So the long-step scheme closes each contact that much sooner.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.rows import Rows
from jlens.physics.mechanics.mobility import Mobility

WALL_SHIFT = 0.5826
THICKEST = 0.15
"""As a share of a body's radius. Tethers and joints calm a body's steps, which its own mobility does not
show, so a thicker skin would hold bundles apart."""


class Skins(NamedTuple):
    shift: Mobility
    """Scaled so that its response is the square of a skin."""
    thickest: Array

    @classmethod
    def of(cls, model: Model, state: State) -> "PackedTable[Skins] | None":
        if not model.takes_long_steps:
            return None
        rods, mobility = state.filaments.bodies(), Mobility.of(model, state)
        along, across, turning = (
            WALL_SHIFT * safe_sqrt(2 * model.brownian_energy) * x for x in mobility[1:4]
        )
        most = safe_sqrt(along**2 + (turning * rods.half_length) ** 2)
        shift = Mobility(mobility.direction, along, across, turning)
        return PackedTable.of(cls(shift, jnp.minimum(most, THICKEST * rods.radius)))


def with_skins(rows: Rows, skins: PackedTable[Skins] | None) -> Rows:
    """A skin keeps bodies from coming closer and never parts them, so whatever fitted still does."""
    if skins is None or not len(rows.gap):
        return rows
    a, b, pair = skins.pick(rows.first), skins.pick(jnp.maximum(rows.second, 0)), rows.second >= 0
    square = a.shift.response(rows.normal, rows.first_site)
    square += jnp.where(pair, b.shift.response(rows.normal, rows.second_site), 0)
    skin = jnp.minimum(safe_sqrt(square), a.thickest + jnp.where(pair, b.thickest, 0))
    gap = jnp.where(rows.gap > skin, rows.gap - skin, jnp.where((rows.gap > 0) & (skin > 0), 0, rows.gap))
    # The stress is that of bodies that touch, as they do when they collide.
    return rows._replace(gap=gap, distance=rows.distance - rows.gap)
