"""Ends that grow and shrink at given speeds, and switch at random (Dogterom and Leibler 1993).

Within a step each filament lives through its switches at their exact times. The lattice takes whole monomers
from the result, and each end keeps the rest as its excess. That also carries the derivative of its length.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jlens.core.chemistry import Polymer
from jlens.core.dynamics import GROWING, SHRINKING, STILL, WAITING, Dynamics
from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arrays import add_at, indices, take, with_tangent_of
from jlens.numerics.control import fori_loop
from jlens.numerics.fusion import keep, stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.random import Purpose, RandomStream, spawn_uniform
from jlens.physics.chemistry.events import Changes
from jlens.physics.chemistry.lattice import Lattice

_MOST_SWITCHES = 6
"""Of one filament in a step. For what is left of the step after them, its ends rest."""


class Grown(NamedTuple):
    changes: Changes
    phase: Int[Array, "chains 2"]
    excess: Float[Array, "chains 2"]


class _Course(NamedTuple):
    phase: Int[Array, "chains 2"]
    growing: Float[Array, "chains 2"]
    shrinking: Float[Array, "chains 2"]
    """s spent in each."""
    left: Float[Array, " chains"]
    spare: Float[Array, " chains"]
    """µm above the least length."""
    stopped: Bool[Array, "chains 2"]
    """Whether this end has shrunk to that."""


def growing_speeds(dynamics: Dynamics, load: Array, polymerised: Array) -> Float[Array, "chains 2"]:
    """A load and the want of tubulin slow growth. They do not slow an end whose speed is negative."""
    free = jnp.maximum(1 - polymerised * (1 / dynamics.total_length), 0)
    unloaded = dynamics.growing_speed[None]
    return unloaded * jnp.where(unloaded > 0, free * jnp.exp(-load * (1 / dynamics.growing_force[None])), 1)


def catastrophe_rates(dynamics: Dynamics, speed: Float[Array, "chains 2"]) -> Float[Array, "chains 2"]:
    rate, speed = dynamics.catastrophe_rate[None] + 0 * speed, jnp.maximum(speed, 0)
    if dynamics.stalled_catastrophe_rate is not None:
        # The mean wait is linear in speed (Janson et al. 2003).
        unloaded, stalled = dynamics.growing_speed[None], dynamics.stalled_catastrophe_rate[None]
        share = speed / jnp.where(unloaded > 0, unloaded, 1)
        divisor = rate * (1 - share) + stalled * share
        slowed = jnp.where(
            divisor > 0, rate * stalled / jnp.where(divisor > 0, divisor, 1), stalled * (1 - share)
        )
        rate = jnp.where(stalled > 0, slowed, rate)
    if dynamics.hydrolysis_rate is not None and dynamics.unit_length is not None:
        # One over the mean life of a cap of two units (Brun et al. 2009).
        adding, losing = speed / dynamics.unit_length, dynamics.hydrolysis_rate[None]
        divisor = (adding + losing) ** 2 + losing * (3 * adding + 2 * losing)
        rate += losing**2 * (3 * adding + 2 * losing) / jnp.where(divisor > 0, divisor, 1)
    return rate


def grow(model: Model, polymer: Polymer, state: State, changes: Changes, stream: RandomStream) -> Grown:
    dynamics, polymers, unit = polymer.dynamics, state.polymers, polymer.monomer_length
    assert dynamics and polymers and polymers.phase is not None and polymers.excess is not None
    (low, high), living, halo = changes.edges.T, changes.living, state.region.of("chains")
    length = jnp.where(living, unit * ((high - low).astype(float) + polymers.excess.sum(axis=1)), 0)
    speed = growing_speeds(dynamics, polymers.load, halo.total(halo.own_part(length).sum()))
    least = jnp.maximum(dynamics.min_length, (polymer.nucleus + 2) * unit)
    first = _Course(
        polymers.phase,
        jnp.zeros_like(speed),
        jnp.zeros_like(speed),
        jnp.where(living, model.time_step, 0),
        jnp.maximum(length - least, 0),
        jnp.zeros(speed.shape, bool),
    )
    seed = state.region.numbered(stream, "chains").bits(Purpose.SWITCH, indices(len(low)), 1)[0]
    course = keep(_live_through(*lax.stop_gradient((dynamics, speed, first)), seed))
    gain = speed * course.growing - dynamics.shrinking_speed[None] * course.shrinking
    gained = jnp.maximum(gain, 0)
    room = jnp.maximum(dynamics.max_length - length, 0) - (gain - gained).sum(axis=1)
    capped = gained.sum(axis=1) > room
    share = jnp.where(capped, room, 1) / jnp.where(capped, gained.sum(axis=1), 1)
    total = polymers.excess + (gain - gained * (1 - share[:, None])) / unit
    # The least length does not depend on the way there, so such an end forgets its derivative.
    moved = total - lax.stop_gradient(total)
    total -= jnp.where(course.stopped, moved + jnp.where(course.stopped, 0, moved)[:, ::-1], 0)
    whole = jnp.floor(lax.stop_gradient(total))
    edges = changes.edges + whole.astype(jnp.int32) * jnp.array([[-1, 1]], jnp.int32)
    kept = jnp.where(
        indices(2)[None] == 0, jnp.maximum(changes.kept, edges), jnp.minimum(changes.kept, edges)
    )
    if dynamics.rebirth_rate is None:
        living &= ~course.stopped.any(axis=1)
    return Grown(
        changes._replace(edges=edges, kept=kept, living=living),
        jnp.where(living[:, None], course.phase, STILL),
        jnp.where(living[:, None], total - whole, 0),
    )


@as_kernel
def _live_through(dynamics: Dynamics, speed: Array, first: _Course, seed: Array) -> _Course:
    rebirth = 0 * speed if dynamics.rebirth_rate is None else dynamics.rebirth_rate[None]
    catastrophe = catastrophe_rates(dynamics, speed)

    def until_next_switch(turn: Array, now: _Course) -> _Course:
        grows, shrinks, waits = (now.phase == phase for phase in (GROWING, SHRINKING, WAITING))
        velocity = jnp.where(grows, speed, jnp.where(shrinks, -dynamics.shrinking_speed[None], 0))
        rate = jnp.where(
            grows, catastrophe, jnp.where(shrinks, dynamics.rescue_rate[None], jnp.where(waits, rebirth, 0))
        )
        chance = spawn_uniform(seed[:, None], 2 * jnp.asarray(turn, jnp.int32) + indices(2)[None])
        wait, net = (
            jnp.where(rate > 0, -jnp.log(chance) / jnp.where(rate > 0, rate, 1), jnp.inf),
            velocity.sum(axis=1),
        )
        to_least = jnp.where(net < 0, now.spare / jnp.where(net < 0, -net, 1), jnp.inf)
        time = stored(jnp.minimum(jnp.minimum(wait.min(axis=1), to_least), now.left))
        early = (time < now.left)[:, None]
        switches, stops = (
            early & (wait <= time[:, None]),
            early & (to_least <= time)[:, None] & (velocity < 0),
        )
        phase = jnp.where(switches, jnp.where(grows, SHRINKING, GROWING), now.phase)
        return _Course(
            jnp.where(stops, jnp.where(shrinks, WAITING, STILL), phase).astype(jnp.int32),
            now.growing + jnp.where(grows, time[:, None], 0),
            now.shrinking + jnp.where(shrinks, time[:, None], 0),
            now.left - time,
            jnp.maximum(now.spare + net * time, 0),
            now.stopped | stops,
        )

    return fori_loop(0, _MOST_SWITCHES + 1, until_next_switch, first)


def with_excess(polymer: Polymer, state: State, sign: float) -> State:
    """The same state, whose end segments have gained or lost the derivative of their excess."""
    assert state.polymers and state.polymers.excess is not None
    rods, motors, lattice = state.filaments, state.motors, Lattice.of(state)
    center, length, site = with_tangent_of(
        (rods.center, rods.length, motors.site),
        _lengthened,
        (rods.center, rods.direction, rods.length, motors.filament, motors.site),
        (lattice.tips, lattice.living),
        state.polymers.excess * (sign * polymer.monomer_length),
    )
    return dataclasses.replace(
        state,
        filaments=dataclasses.replace(rods, center=center, length=length),
        motors=dataclasses.replace(motors, site=site),
    )


def _lengthened(
    parts: tuple[Array, ...], ends: tuple[Array, Array], gain: Array
) -> tuple[Array, Array, Array]:
    (center, direction, length, filament, site), (tips, living) = parts, ends
    gain = jnp.where(living[:, None], gain - lax.stop_gradient(gain), 0)
    minus, plus = (add_at(jnp.zeros_like(length), tips[:, end], gain[:, end]) for end in (0, 1))
    shift = (plus - minus) / 2
    along = jnp.where(filament >= 0, take(shift, jnp.maximum(filament, 0)), 0)
    return center + direction * shift[:, None], length + minus + plus, site - along
