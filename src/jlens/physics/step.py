"""One time step."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.model import Model, at_strain, at_time
from jlens.core.state import State
from jlens.core.stats import Stats, count_motors
from jlens.numerics.arrays import where
from jlens.numerics.random import RandomStream
from jlens.numerics.sums import add_step
from jlens.physics.chemistry.loads import with_end_loads
from jlens.physics.chemistry.stage import react
from jlens.physics.mechanics.flow import carry_with_flow, with_flow_velocity
from jlens.physics.mechanics.motion import move_filaments
from jlens.physics.mechanics.resting import move_to_rest
from jlens.physics.mechanics.stress import as_tensor
from jlens.physics.motors.stage import update_motors
from jlens.physics.motors.walking import walk_and_move_filaments


def advance_one(
    model: Model,
    before: State,
    key: Array,
    regroup: Callable[[Model, State], tuple[Model, State]] = lambda *same: same,
    reconcile: Callable[[Model, State], State] = lambda _, same: same,
) -> tuple[State, Stats]:
    """A part of a divided system gives the two stages in which it trades filaments with its neighbours."""
    stream, state = RandomStream.for_step(key, before.step), carry_with_flow(model, before)
    model, weighting = at_time(at_strain(model, state.strain), state.time), None
    if model.chemistry:
        state = react(model, state, stream)
    model, state = regroup(model, state)
    if state.motors.count:
        state, weighting = update_motors(model, state, stream)

    def move(model: Model, state: State) -> tuple[State, Array, Array]:
        stage = walk_and_move_filaments if model.takes_long_steps and state.motors.count else move_filaments
        moved, stress, iterations = stage(model, state, stream, weighting)
        return with_end_loads(model, moved, state.filaments), stress, iterations

    with jax.named_scope("mechanics"):
        has_drag = model.force_tolerance is None
        state, stress, iterations = move(model, state) if has_drag else move_to_rest(move, model, state)
    state = commit(model, before, with_flow_velocity(model, before, reconcile(model, state)))
    contact, tether = state.region.halo.total(stress) / model.space.volume
    return state, Stats(
        *count_motors(model, state.motors), as_tensor(contact), as_tensor(tether), iterations.astype(float)
    )


def commit(model: Model, before: State, after: State) -> State:
    """Count the step if it went well, and otherwise keep the last good system."""
    ok, last = after.status.ok, before.workspace
    time, error = add_step(before.time, last.time_error, model.time_step)
    after = dataclasses.replace(after, step=before.step + 1, time=time)
    names = [field.name for field in dataclasses.fields(State) if field.name not in ("status", "workspace")]
    system = {name: where(ok, getattr(after, name), getattr(before, name)) for name in names}
    workspace = dataclasses.replace(after.workspace, time_error=jnp.where(ok, error, last.time_error))
    return dataclasses.replace(after, workspace=workspace, **system)
