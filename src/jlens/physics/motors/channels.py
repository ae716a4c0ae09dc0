"""The rates of each head's transitions, in the state and at the place that its motor is in."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.topology import Topology
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates
from jlens.physics.motors.tethers import waits_at_end


def off_rates(
    model: Model, motors: Motors, heads: Heads, stretch: Array, topology: Topology | None
) -> list[Float[Array, " motors"]]:
    """1/s, and zero for a head that cannot let go."""
    found = []
    for head, own in enumerate(SpeciesLookup(model.motors, motors.species).heads):
        off = jnp.where(
            heads.bound[1 - head], rates.crosslink_off_rate(model, own, stretch), own.single_off_rate
        )
        if any(model.motors.has_end_off_rate):
            at_end = own.end_off_rate
            if any(model.motors.has_binding_jump):
                at_end = at_end * rates.jump_share(model, own, stretch)
            off = jnp.where(own.has_end_off_rate & waits_at_end(motors, heads, head, topology), at_end, off)
        off = off * rates.local_factor(model, own, "unbinding_factor", heads.points[head])
        found.append(jnp.where(rates.free_to_bind(own) & heads.bound[head], off, 0))
    return found


def peak_on_rates(
    model: Model, species: Array, bound: tuple[Array, Array], point: Vec
) -> list[Float[Array, " motors"]]:
    """1/s for each µm of filament at the likeliest distance, and zero for a head that cannot bind."""
    kind, table = SpeciesLookup(model.motors, species), SpeciesLookup(model.motors)
    capture, crosslink = rates.capture_rate(model, table), rates.peak_crosslink_rate(model, table)
    factor = rates.local_factor(model, kind, "binding_factor", point)
    return [
        jnp.where(
            rates.free_to_bind(own) & ~bound[head],
            jnp.where(bound[1 - head], own.lookup(crosslink), own.lookup(capture)) * factor,
            0,
        )
        for head, own in enumerate(kind.heads)
    ]
