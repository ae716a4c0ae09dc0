"""One time step."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jlens.core.heads import head_bodies, heads_on
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.core.stats import Stats, count_motors
from jlens.core.status import Code
from jlens.geometry.cells import refresh_cells
from jlens.geometry.regions import LookupPoints
from jlens.numerics.arrays import where
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import RandomStream
from jlens.numerics.sums import add_step
from jlens.physics.chemistry.loads import with_end_loads
from jlens.physics.chemistry.stage import react
from jlens.physics.mechanics.flow import carry_with_flow, with_flow_velocity
from jlens.physics.mechanics.motion import move_filaments
from jlens.physics.mechanics.stress import as_tensor
from jlens.physics.motors.exclusion import one_head_a_site
from jlens.physics.motors.kinetics import bind_and_unbind
from jlens.physics.motors.rates import search_radius
from jlens.physics.motors.stepping import move_motors


@jax.jit
def advance_one(model: Model, before: State, key: Array) -> tuple[State, Stats]:
    stream, state = RandomStream.for_step(key, before.step), carry_with_flow(model, before)
    model = at_strain(model, state.strain)
    if model.chemistry:
        state = react(model, state, stream)
    if state.motors.count:
        state = update_motors(model, state, stream)
    with jax.named_scope("mechanics"):
        moved, stress, iterations = move_filaments(model, state, stream)
        state = with_end_loads(model, moved, state.filaments)
    state = commit(model, before, with_flow_velocity(model, before, state))
    contact, tether = stress / model.space.volume
    return state, Stats(
        *count_motors(model, state.motors), as_tensor(contact), as_tensor(tether), iterations.astype(float)
    )


def update_motors(model: Model, state: State, stream: RandomStream) -> State:
    """Move the motors, then bind and unbind them."""
    partition, devices, bodies = (
        state.workspace.partition,
        state.workspace.devices,
        PackedTable.of(state.filaments.bodies()),
    )
    held, topology, present = head_bodies(bodies, state.motors), state.topology, None
    if partition:
        stream, present = stream._replace(numbers=partition.motors), partition.motors < partition.motor_count
    with jax.named_scope("stepping"):
        motors = move_motors(model, bodies, held, state.motors, topology, stream)
        heads = heads_on(model, head_bodies(bodies, motors) if topology else held, motors)
    with jax.named_scope("cells"):
        state = find_neighbours(
            model,
            state,
            LookupPoints(devices, lax.stop_gradient(heads.points[0]), present) if partition else None,
        )
    with jax.named_scope("kinetics"):
        motors, finite = bind_and_unbind(
            model, bodies, motors, heads, state.workspace.cells, stream, present, topology
        )
    status = state.status.record(Code.NOT_FINITE, devices.max(~finite))
    return dataclasses.replace(state, motors=one_head_a_site(model, state, motors), status=status)


def find_neighbours(model: Model, state: State, lookups: LookupPoints | None) -> State:
    """Bring the table in which motors look up filaments up to date."""
    workspace = state.workspace
    if not workspace.cells.capacity:
        return state
    fixed, filaments = lax.stop_gradient((model, state.filaments))
    reach = search_radius(fixed)
    bodies = filaments.bodies()._replace(radius=jnp.full_like(filaments.radius, reach))
    travel, wanted = filaments.last_travel(fixed.time_step), state.status.ok & (reach > 0)
    present = None if state.polymers is None else filaments.present
    cells = refresh_cells(workspace.cells, fixed.space, bodies, travel, wanted, lookups, present)
    return dataclasses.replace(
        state,
        workspace=dataclasses.replace(workspace, cells=cells),
        status=workspace.require(state.status, "cell entries", cells.total, cells.capacity),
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
