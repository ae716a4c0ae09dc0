"""What a rollout adds to its state for the derivative of a mean."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jlens.core.model import Model, at_strain, at_time
from jlens.core.state import Memory, State
from jlens.errors import InputError
from jlens.numerics.arguments import number, plain
from jlens.numerics.arrays import real, shaped
from jlens.numerics.growth import new_record, watched
from jlens.physics.weights.pools import state_count
from jlens.physics.weights.stage import first_overhang

DIVERGED = (
    'A derivative with gradient="mean" is NaN. Unless a step failed, it diverged. Give a shorter memory, or '
    "average more runs that are shorter; jlens.check_gradient tells which serves."
)
_DELAYS_IN_A_ROLLOUT = 6
"""At least, so that little of the weights' loads is still pending at its end."""


def read_memory(model: Model, gradient: Any, memory: Any) -> Array | None:
    """None for the path's derivative. Otherwise the memory in s, with zero for the system's own."""
    if not (isinstance(plain(gradient), str) and gradient in ("path", "mean")):
        raise InputError(f'gradient must be "path" or "mean", not {gradient!r}')
    if gradient == "path":
        if memory is not None:
            raise InputError('memory has no effect with gradient="path". Give gradient="mean" too')
        return None
    if reason := uncovered(model):
        raise InputError(
            f'gradient="mean" does not cover {reason}. Take differences of runs, or hold the events fixed '
            'with gradient="path"'
        )
    if memory is None or isinstance(memory, jax.core.Tracer):
        return real(0.0) if memory is None else shaped("memory", memory, ())
    return real(memory if plain(memory) == float("inf") else number("memory", memory, above=0))


def uncovered(model: Model) -> str | None:
    """The events of this model whose rates the derivative of a mean would miss."""
    if model.chemistry and (reactions := model.chemistry.reactions):
        return f"reactions and growth, and this model has {', '.join(reactions)}"
    if model.chemistry and model.chemistry.dynamics:
        return "filaments that grow and shrink"
    if np.any(model.motors.follows_end):
        return "heads that follow an end"
    if np.any(model.motors.walks_off):
        return "species in which only one head pauses at an end"
    if max(model.motors.site_group, default=-1) >= 0:
        return "heads that exclude each other in a site_group"
    if any(model.motors.has_step_size):
        return "heads with a step_size"
    if any(model.motors.release_together):
        return "heads that release_together"
    return None


def with_memory(model: Model, state: State, time: Array | None, steps: Array | int) -> State:
    if time is None:
        return state
    if state.motors.offset is not None:
        raise InputError(
            'gradient="mean" does not cover motors that are anchored off the centre of a body. Take '
            'differences of runs, or hold the events fixed with gradient="path"'
        )
    memory = Memory(
        jax.lax.stop_gradient(time),
        jnp.asarray(steps, float) / _DELAYS_IN_A_ROLLOUT,
        jnp.zeros((model.motors.count * state_count(model), 5)),
        jnp.zeros((2, state.filaments.count, 6)),
        new_record(model),
    )
    motors = state.motors
    if motors.count:
        overhang = first_overhang(at_time(at_strain(model, state.strain), state.time), state)
        motors = dataclasses.replace(motors, overhang=overhang, slack=jnp.zeros_like(motors.position))
    return dataclasses.replace(
        state, motors=motors, workspace=dataclasses.replace(state.workspace, memory=memory)
    )


def without_memory(state: State) -> State:
    motors, workspace = (
        dataclasses.replace(state.motors, overhang=None, slack=None),
        dataclasses.replace(state.workspace, memory=None),
    )
    return dataclasses.replace(state, motors=motors, workspace=workspace)


def watching(advance: Callable[[State], tuple[State, Any]], state: State) -> tuple[State, Any]:
    """`advance(state)`, after which derivatives are NaN if they have diverged."""
    if state.workspace.memory is None:
        return advance(state)

    def parts(state: Any) -> tuple[Array, ...]:
        return (
            state.workspace.memory.growth,
            state.motors.weight,
            state.filaments.center,
            state.filaments.direction,
        )

    def watch(state: State, opens: bool) -> State:
        record, *arrays = parts(state)
        size = (state.filaments.length + 2 * state.filaments.radius).max()
        record, arrays = watched(record, arrays, [jnp.ones(()), size, jnp.ones(())], opens)
        return eqx.tree_at(parts, state, (record, *arrays))

    state, rest = advance(watch(state, True))
    return watch(state, False), rest
