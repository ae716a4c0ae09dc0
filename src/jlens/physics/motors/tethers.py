"""The tether between a motor's heads."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.fusion import store_tangents
from jlens.numerics.vectors import Vec
from jlens.physics.motors.rates import tether_stretch


class Tether(NamedTuple):
    distance: Float[Array, " motors"]
    direction: Vec
    """From head 0 to head 1."""
    stretch: Float[Array, " motors"]
    """Zero unless both heads are bound."""


def waits_at_end(
    motors: Motors, heads: Heads, head: int, topology: Topology | None
) -> Bool[Array, " motors"]:
    site, half = motors.site[:, head], heads.bodies[head].half_length
    at_end = (jnp.abs(site) >= half) & (half > 0)
    return at_end & (topology.beyond(motors.filament[:, head], site) < 0) if topology else at_end


def measure_tethers(model: Model, kind: SpeciesLookup, heads: Heads) -> Tether:
    between, body = store_tangents(heads.between), heads.bodies[1]
    distance, direction = between.length_and_unit(body.direction)
    along = jnp.where(body.half_length > 0, between.dot(body.direction), 0)
    stretch = tether_stretch(model, kind, distance, safe_sqrt(between.dot(between) - along**2))
    return Tether(distance, direction, jnp.where(heads.crosslinking, stretch, 0))


def head_loads(kind: SpeciesLookup, heads: Heads, tether: Tether) -> tuple[Array, Array]:
    """The tether's force on each head, in pN toward the plus end of its filament."""
    tension, (first, second) = kind.stiffness * tether.stretch, (body.direction for body in heads.bodies)
    return tension * tether.direction.dot(first), -tension * tether.direction.dot(second)
