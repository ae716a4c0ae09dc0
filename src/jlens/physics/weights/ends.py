"""Heads that a change of the parameters takes past an end of their filament.

Their number is the density of heads at the end times their shift. The density is that over a zone before the
end, so each head in the zone has an overhang: its shift over the zone's length. That much of it is gone.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.topology import Topology
from jlens.physics.motors import stepping
from jlens.physics.motors.tethers import waits_at_end
from jlens.physics.weights.linear import change, ratio
from jlens.physics.weights.pools import Pools, any_head_waits, by_state

ZONE = 0.1
"""As a share of the whole filament."""


def overhang(
    topology: Topology | None,
    filament: Array,
    site: Array,
    half: Array,
    whole: Array,
    stride: Array | float = 0.0,
) -> Float[Array, " motors"]:
    """At the end that each site is near, for heads that take at most a `stride` in a step."""
    place, room = lax.stop_gradient((site, half))
    zone = jnp.minimum(jnp.maximum(ZONE * whole, 2 * stride), room)
    inside = (filament >= 0) & (jnp.abs(place) > room - zone)
    if topology:
        inside &= topology.beyond(filament, place) < 0
    return jnp.where(inside, ratio(change(jnp.sign(place) * site - half), zone), 0)


def _stops_freely(model: Model) -> bool:
    """A head that pauses at an end, and keeps its rates there, needs no more than its path's derivative."""
    table = model.motors
    return all(
        pauses and not rate for pauses, rate in zip(table.end_pausing, table.has_end_off_rate, strict=True)
    )


def approaching(
    model: Model, motors: Motors, heads: Heads, topology: Topology | None, whole: Array
) -> tuple[Float[Array, "motors 2"], Bool[Array, "motors 2"]]:
    """The overhang of each head at the end that it walks to, and whether it is still on its way."""
    shares, walking = [], []
    for k, own in enumerate(SpeciesLookup(model.motors, motors.species).heads):
        speed = lax.stop_gradient(stepping.unloaded_speed(model, own, heads, motors))
        filament, site = motors.filament[:, k], motors.site[:, k]
        walks = stepping.can_move(own, heads, motors) & (~own.end_pausing | own.has_end_off_rate)
        walks &= ~waits_at_end(motors, heads, k, topology)
        stride = jnp.abs(speed) * lax.stop_gradient(model.time_step)
        share = overhang(topology, filament, site, heads.bodies[k].half_length, whole[filament], stride)
        shares.append(jnp.where(walks & (speed * site > 0), share, 0))
        walking.append(walks)
    return jnp.stack(shares, axis=1), jnp.stack(walking, axis=1)


def hand_over(
    model: Model, species: Pools, motors: Motors, heads: Heads, topology: Topology | None, gone: Array
) -> Float[Array, " motors"]:
    """The change of each weight as `gone`, `[motors, 2]`, goes to the motors in the state beyond the end.

    A head that then does walk off arrives with that much less, which evens it out.
    """
    if _stops_freely(model):
        return jnp.zeros(motors.count)
    waits, pauses = (
        any_head_waits(motors, heads, topology),
        SpeciesLookup(model.motors, motors.species).end_pausing,
    )
    states, (first, second) = by_state(model, species, heads.bound, waits), heads.bound
    beyond = [
        by_state(model, species, bound, pauses)
        for bound in ((first & pauses, second), (first, second & pauses))
    ]
    sizes, given = (
        states.totals(states.member)[:, 0],
        beyond[0].totals(gone[:, 0]) + beyond[1].totals(gone[:, 1]),
    )
    # Where nobody is in that state, it is a short one, and the whole species takes the weight.
    spare = jnp.where(sizes > 0, 0, given[:, 0]).reshape(species.size, -1).sum(axis=1)
    shared = ratio(spare, sizes.reshape(species.size, -1).sum(axis=1))
    return ratio(given[:, 0], sizes)[states.number] + shared[species.number] - gone.sum(axis=1)
