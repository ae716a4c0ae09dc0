"""Bounding the noise of the derivatives, on the time scales of the motors' own turnover."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.state import Memory, State
from jlens.numerics.arrays import add_at, take
from jlens.physics.motors.channels import off_rates
from jlens.physics.motors.tally import Tally
from jlens.physics.weights.linear import change, ratio
from jlens.physics.weights.pools import Pools

LIFETIMES = 3.0
"""The default memory, in lifetimes of the state that a motor is in."""
DELAY = 2.0
"""Of the weights' loads at that memory, in lifetimes of a crosslink."""
_FEW, _MANY = 4.0, 10.0
"""Crosslinks on a filament. Under few its mobility changes with each one, and no load can be put off."""


class Turnover(NamedTuple):
    """For each species and state, in the order of `pools.by_state`, over the rollout so far."""

    crosslinks: Float[Array, " states"]
    """The steps that motors began as crosslinks."""
    rate: Float[Array, " states"]
    """Of leaving the state, in each step."""
    steepness: Float[Array, " states"]
    """The share of that rate that is due to load."""
    crowded: Float[Array, ""]
    """From 0, where a crosslink has few others beside it, to 1."""

    @classmethod
    def of(cls, memory: Memory) -> "Turnover":
        steps, crosslinks, events, unloaded, company = memory.turnover.T
        crowded = jnp.clip((ratio(company.sum(), crosslinks.sum()) - _FEW) / (_MANY - _FEW), 0, 1)
        return cls(
            crosslinks, ratio(events, steps), ratio(jnp.maximum(events - unloaded, 0), events), crowded
        )

    def forgetting(self, memory: Memory, time_step: Array) -> Float[Array, " states"]:
        """In each step."""
        return jnp.where(memory.time > 0, ratio(time_step, memory.time), self.rate / LIFETIMES)

    def delay(self, memory: Memory, time_step: Array) -> Float[Array, ""]:
        """In steps, as a mean over the crosslinks. A longer memory shortens it."""
        each = ratio(DELAY * LIFETIMES * self.forgetting(memory, time_step), self.rate**2)
        return self.crowded * jnp.minimum(
            ratio(self.crosslinks @ each, self.crosslinks.sum()), memory.longest_delay
        )


def with_step(model: Model, state: State, states: Pools, heads: Heads, tally: Tally, chain: Array) -> Memory:
    """The memory with one more step, which began at `state`."""
    motors, memory, linked = state.motors, state.workspace.memory, heads.crosslinking
    assert memory
    relaxed = sum(off_rates(model, motors, heads, jnp.zeros(motors.count), state.topology)) * model.time_step
    events = jnp.where(linked, tally.broke >= 0, tally.changed).astype(float)
    rod = jnp.maximum(motors.filament, 0)
    moves = linked[:, None] & (motors.filament >= 0) & ~take(state.filaments.immovable, rod)
    counts = state.region.halo.summed(
        add_at(jnp.zeros(len(chain)), take(chain, rod), moves.astype(float), moves)
    )
    company = jnp.where(moves, take(counts, take(chain, rod)), 2 * _MANY).min(axis=1).clip(max=2 * _MANY)
    columns = (
        linked.astype(float),
        events,
        jnp.where(linked, -jnp.expm1(-relaxed), events),
        jnp.where(linked, company, 0),
    )
    return dataclasses.replace(memory, turnover=memory.turnover + states.totals(states.member, *columns))


def forget(
    pools: Pools, motors: Motors, heads: Heads, rate: Array, steepness: Array
) -> tuple[Float[Array, " motors"], Float[Array, "motors 2"]]:
    """The weights and sites after a share of what sets each motor apart from its pool has gone.

    That leaves the number of motors in a pool, and the sum of their offsets, as they were. Offsets matter
    only where they change the off-rate.
    """
    assert motors.overhang is not None
    fixed = lax.stop_gradient(heads)
    axis = fixed.bodies[1].direction * (fixed.crosslinking & (fixed.bodies[1].half_length > 0)).astype(float)
    offset, weight = (
        change(heads.between.dot(axis)),
        motors.weight + motors.overhang.sum(1),
    )
    pools = pools.split((motors.filament[:, 0] >= 0) & (fixed.bodies[0].direction.dot(axis) < 0), 2)
    (size,), (weights, offsets) = pools.sums(pools.member), pools.sums(weight, offset)
    loss = (weight - ratio(weights, size)) * -jnp.expm1(-rate)
    slip = (offset - ratio(offsets, size)) * -jnp.expm1(-LIFETIMES * steepness * rate)
    return motors.weight - loss, motors.site - jnp.stack([jnp.zeros_like(slip), slip], axis=1)
