"""The limit of no drag: in each step the filaments go on moving until they are at rest.

Each implicit move lowers the energy, so repeating it is a minimisation by proximal steps. The viscosity then
sets only their length. What is left of the force on a filament is the drag on its last move.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Code
from jlens.errors import InputError
from jlens.numerics.control import while_loop
from jlens.physics.mechanics.mobility import drag

MOST_MOVES = 1000

Move = Callable[[Model, State], tuple[State, Float[Array, "2 6"], Int[Array, ""]]]


class _Progress(NamedTuple):
    state: State
    stress: Float[Array, "2 6"]
    iterations: Int[Array, ""]
    moves: Int[Array, ""]
    velocities: tuple[Array, Array]
    """Linear and angular, summed over the moves."""
    force: Float[Array, ""]


def move_to_rest(move: Move, model: Model, state: State) -> tuple[State, Float[Array, "2 6"], Int[Array, ""]]:
    """Repeat `move` until the drag is within `force_tolerance`. Heads walk only in the first."""

    assert model.force_tolerance is not None
    tolerance = model.force_tolerance

    def again(now: _Progress) -> _Progress:
        walks, table = (now.moves == 0).astype(float), model.motors
        table = dataclasses.replace(
            table, max_speed=walks * table.max_speed, antiparallel_speed=walks * table.antiparallel_speed
        )
        moved, stress, iterations = move(dataclasses.replace(model, motors=table), now.state)
        velocities = (
            now.velocities[0] + moved.filaments.velocity,
            now.velocities[1] + moved.filaments.angular_velocity,
        )
        total = now.iterations + iterations.astype(jnp.int32)
        return _Progress(moved, stress, total, now.moves + 1, velocities, _largest_drag(model, moved))

    def restless(now: _Progress) -> Array:
        return (now.force > tolerance) & now.state.status.ok & (now.moves < MOST_MOVES)

    zero, still = jnp.int32(0), jnp.zeros_like(state.filaments.velocity)
    first = _Progress(state, jnp.zeros((2, 6)), zero, zero, (still, still), jnp.full((), jnp.inf, float))
    last = while_loop(restless, again, first)
    filaments = dataclasses.replace(
        last.state.filaments,
        center=_without_derivative(last.state.filaments.center),
        velocity=last.velocities[0],
        angular_velocity=last.velocities[1],
    )
    status = last.state.status.record(Code.NEVER_AT_REST, last.force > tolerance)
    return dataclasses.replace(last.state, filaments=filaments, status=status), last.stress, last.iterations


def _largest_drag(model: Model, state: State) -> Float[Array, ""]:
    """pN, on one rod or segment: along it, across it, or as the force at each end that turns it."""
    rods, (along, across, turning) = state.filaments, drag(model, state)
    axial = jnp.sum(rods.velocity * rods.direction, axis=1)
    sideways = jnp.linalg.norm(rods.velocity - axial[:, None] * rods.direction, axis=1)
    twist = turning * jnp.linalg.norm(rods.angular_velocity, axis=1) / (rods.length + 2 * rods.radius)
    forces = jnp.maximum(jnp.hypot(along * axial, across * sideways), twist)
    return jnp.where(rods.present, forces, 0).max()


@jax.custom_jvp
def _without_derivative(value: Array) -> Array:
    return value


@_without_derivative.defjvp
def _refuse(*_: Any) -> NoReturn:
    raise InputError(
        "a system with a force_tolerance has no derivatives. Take differences of runs, or build it with a "
        "small viscosity instead"
    )
