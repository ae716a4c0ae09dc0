"""One system on several devices.

A divided state has a first axis of devices on whatever each has of its own: its lists, and a block of the
motors in their usual order. Filaments are on every device. Within `across`, each device fetches the motors of
its partition, and sees an ordinary state that the ordinary step advances.
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jlens.core.heads import locate_heads
from jlens.core.model import Model, at_strain
from jlens.core.state import Partition, RowForces, State
from jlens.errors import JlensWarning
from jlens.geometry.cells import CellTable
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.geometry.pairs import PairList
from jlens.geometry.regions import CURVE_END, along_curve
from jlens.loop.buffers import Capacity, empty_lists, has_device_axis
from jlens.numerics.arrays import indices, take
from jlens.numerics.blocks import when
from jlens.numerics.compaction import sort_with_order
from jlens.numerics.packing import PackedTable, read
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import SPACE
from jlens.parallel.mesh import ENSEMBLE, place, to_host
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.registry import all_forces

REBALANCE_STEPS = 100


def divide(state: State, mesh: Mesh | None) -> State:
    """`state` laid out for the mesh's axis `space`, with empty lists. The next step chooses the shares."""
    if mesh is None or mesh.shape[SPACE] == 1 or state.workspace.partition:
        return state
    device_count, count, capacity = mesh.shape[SPACE], state.filaments.count, Capacity.of(state)
    if count <= FEW_FILAMENTS or count < device_count:
        message = f"A system of {count} filaments is too small to divide over {device_count} devices"
        warnings.warn(f"{message}, and runs whole.", JlensWarning, stacklevel=3)
        return state

    def blocks(leaf: Array, fill: Any) -> Array:
        fill = 0 if isinstance(fill, str) else fill
        spare = jnp.full((-len(leaf) % device_count, *leaf.shape[1:]), fill, leaf.dtype)
        return jnp.concatenate([leaf, spare]).reshape(
            device_count, -(-len(leaf) // device_count), *leaf.shape[1:]
        )

    motors, workspace = state.motors, state.workspace

    def unchosen(size: int) -> Array:
        return jnp.zeros((device_count, -(-size // device_count)), jnp.int32)

    own, items = (
        unchosen(motors.count),
        {name: unchosen(each.count) for name, each in workspace.forces.items()},
    )
    partition = Partition(own, own, items, jnp.int32(-1), mesh, motors.count, capacity)
    columns = {
        name: blocks(getattr(motors, name), column.empty)
        for name, column in motors.columns().items()
        if getattr(motors, name) is not None
    }
    pairs, cells = _allocated(empty_lists(count, capacity, device_count), state)
    contacts = capacity.part(device_count, count).contacts
    return dataclasses.replace(
        state,
        motors=dataclasses.replace(motors, **columns),
        workspace=dataclasses.replace(
            workspace, pairs=pairs, cells=cells, contact_capacity=contacts, partition=partition
        ),
    )


def whole(state: State) -> State:
    """The ordinary state that a divided one stands for, with its last forces, and stale lists."""
    partition, own = state.workspace.partition, state.workspace.pairs
    if partition is None:
        return state
    capacity, count = Capacity(*partition.capacity), state.filaments.count
    pairs, cells = _allocated(
        (PairList.empty(count, 0), CellTable.empty(count, capacity.cell_entries)), state
    )
    first, second, distance, force = (
        jnp.pad(column.ravel(), (0, capacity.pairs - column.size)) for column in own[:4]
    )
    workspace = dataclasses.replace(
        state.workspace,
        pairs=pairs._replace(first=first, second=second, distance=distance, force=force),
        cells=cells,
        contact_capacity=capacity.contacts,
        partition=None,
    )
    motors = jax.tree.map(
        lambda leaf: jnp.asarray(leaf).reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:])[
            : partition.motor_count
        ],
        state.motors,
    )
    return dataclasses.replace(state, motors=motors, workspace=workspace)


def collect(state: State) -> State:
    """`whole`, from the mesh to this process's default device. All processes must call it."""
    return jax.device_put(_whole(to_host(state))) if state.workspace.partition else state


_whole = jax.jit(whole)


def _allocated(lists: Any, state: State) -> Any:
    """Under `jit`, host arrays would become constants of the program, each as large as its list."""
    if not isinstance(state.step, jax.core.Tracer):
        return lists
    return jax.tree.map(
        lambda leaf: jnp.full(
            leaf.shape, leaf.flat[0] if leaf.size else 0, jax.dtypes.canonicalize_dtype(leaf.dtype)
        ),
        lists,
    )


def specs(state: State, batch: bool = False) -> State:
    """How each leaf of a state, or of a batch that is spread along `ensemble`, lies on the mesh."""
    lead, divided = (ENSEMBLE,) * batch, state.workspace.partition is not None
    return jax.tree.map_with_path(
        lambda path, _: PartitionSpec(*lead, *(SPACE,) * (divided and has_device_axis(path))), state
    )


def placed(state: State, *replicated: Any) -> tuple[Any, ...]:
    """The arguments of a program on the mesh of a divided state."""
    partition = state.workspace.partition
    if partition is None:
        return state, *replicated
    return place(state, partition.mesh, specs(state)), *place(replicated, partition.mesh)


def next_pause(state: State, until: Any) -> Any:
    """`until`, or the next step at which shares are chosen anew. So they do not depend on a run's chunks."""
    if state.workspace.partition is None:
        return until
    return np.minimum(until, (np.asarray(state.step, np.int64) // REBALANCE_STEPS + 1) * REBALANCE_STEPS)


def across(
    advance: Callable[..., tuple[State, Any]], model: Model, state: State, *arguments: Any
) -> tuple[State, Any]:
    """`advance(model, state, *arguments) -> (state, anything)`; for a divided state, on each device."""
    if state.workspace.partition is None:
        return advance(model, state, *arguments)

    def on_device(model: Model, state: State, arguments: Any) -> tuple[State, Any]:
        state, result = advance(model, enter(model, state), *arguments)
        return leave(model, state), result

    everywhere, layout = PartitionSpec(), specs(state)
    return jax.shard_map(
        on_device,
        mesh=state.workspace.partition.mesh,
        in_specs=(everywhere, layout, everywhere),
        out_specs=(layout, everywhere),
        check_vma=False,
    )(model, state, arguments)


def enter(model: Model, state: State) -> State:
    """On one device, the state with the motors and the forces' items that fall to it."""
    if (partition := state.workspace.partition) is None:
        return state
    state = jax.tree.map_with_path(lambda path, leaf: leaf[0] if has_device_axis(path) else leaf, state)
    workspace, (fixed_model, fixed) = (
        state.workspace,
        lax.stop_gradient((at_strain(model, state.strain), state)),
    )
    due = state.status.ok & (state.step // REBALANCE_STEPS != partition.step // REBALANCE_STEPS)
    partition = when(
        due | (partition.step < 0), lambda old: _choose(fixed_model, fixed, old), workspace.partition
    )

    def own(name: str, memory: RowForces) -> RowForces:
        values = jnp.take(memory.values, partition.items[name], memory.item_axis, mode="fill", fill_value=0)
        return dataclasses.replace(memory, values=values)

    forces = {name: own(name, memory) for name, memory in workspace.forces.items()}
    return dataclasses.replace(
        state,
        motors=workspace.devices.fetch(state.motors, partition.motors),
        workspace=dataclasses.replace(workspace, partition=partition, forces=forces),
    )


def leave(model: Model, state: State) -> State:
    """The inverse of `enter`."""
    workspace, partition, devices = state.workspace, state.workspace.partition, state.workspace.devices
    if partition is None:
        return state

    def whole_memory(force: Force) -> RowForces:
        memory, count = workspace.forces[force.name], len(force.anchors(state))
        values = workspace.assembled(force.name, memory.values.swapaxes(0, memory.item_axis), count)
        return dataclasses.replace(memory, values=values.swapaxes(0, memory.item_axis))

    forces = {
        force.name: whole_memory(force) for force in all_forces(model) if force.name in workspace.forces
    }
    motors = devices.fetch(state.motors, partition.slots)
    state = dataclasses.replace(state, motors=motors, workspace=dataclasses.replace(workspace, forces=forces))
    return jax.tree.map_with_path(lambda path, leaf: leaf[None] if has_device_axis(path) else leaf, state)


def _choose(model: Model, state: State, old: Partition) -> Partition:
    """Equal numbers of motors, and of the items of each force, each in a stretch of the same curve."""
    devices, centers = state.workspace.devices, Vec.of(state.filaments.center)
    places = along_curve(model.space, centers, centers)

    def stretch(places: Array, size: int) -> Array:
        order = sort_with_order(
            jnp.pad(places, (0, size * devices.size - len(places)), constant_values=CURVE_END)
        )[1]
        return read(order, devices.index * size, size)

    motors, slots = old.motors, old.slots
    if size := state.motors.count:
        points = locate_heads(model, PackedTable.of(state.filaments.bodies()), state.motors).points[0]
        present = devices.index * size + indices(size) < old.motor_count
        motors = devices.sort(jnp.where(present, along_curve(model.space, points, centers), CURVE_END))
        slots = devices.sort(motors)
    items = {
        force.name: stretch(take(places, force.anchors(state)), len(old.items[force.name]))
        for force in all_forces(model)
        if force.name in old.items
    }
    return dataclasses.replace(old, motors=motors, slots=slots, items=items, step=state.step)
