"""Dividing a system over the devices of a mesh, and giving its regions more room."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.region import Margins, Region, Room
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.geometry.regions import grid_shape
from jlens.loop.borders import first_margins
from jlens.loop.buffers import Capacity, empty_lists, grow, needed_capacity, traced_lists, with_capacity
from jlens.loop.layout import BY_DEVICE, EVERYWHERE, has_device_axis, leave, on_regions, placed
from jlens.loop.migration import room_needed, settle
from jlens.loop.parcels import Parcel, pack
from jlens.loop.reunion import collect
from jlens.loop.rooms import NO_ROOM, first_reserve, larger_room, room_for, sure_room
from jlens.loop.tables import counts_of, parameters_of, tables_of, with_tables, without_parameters
from jlens.numerics.arrays import indices
from jlens.parallel.collectives import SPACE, DeviceGroup
from jlens.parallel.halo import Halo
from jlens.parallel.mesh import place
from jlens.physics.forces.hinges import names_places


class Parts(NamedTuple):
    """A system between two ways of being laid out."""

    outline: State
    """What all regions have in common: one entry of each table, no lists, and the whole system's counts."""
    parcel: Parcel
    """With a first axis of devices, each of which may have any of the records."""
    margins: Margins


def divide(
    model: Model, state: State, mesh: Mesh | None, least: Room = NO_ROOM, devices: DeviceGroup | None = None
) -> State:
    """`state` over the mesh's axis `space`, with empty lists, and with the room that it needs now."""
    if mesh is None or not is_divisible(state, mesh):
        return state
    return put_together(model, take_apart(model, state, devices or grid_for(model, state, mesh), mesh), least)


def divide_for_good(model: Model, state: State, mesh: Mesh | None) -> State:
    """The same under a trace, with tables that it cannot outgrow."""
    if mesh is None or not is_divisible(state, mesh):
        return state
    parts = take_apart(model, state, grid_for(model, state, mesh), mesh)
    room = sure_room(counts_of(state), mesh.shape[SPACE], state.polymers is not None)
    state = _settle(without_parameters(model), with_room(parts, room))
    return with_empty_lists(state, traced_lists)


def is_divisible(state: State, mesh: Mesh | None) -> bool:
    if mesh is None or mesh.shape[SPACE] == 1 or state.workspace.region:
        return False
    if (count := state.filaments.count) <= FEW_FILAMENTS or count < mesh.shape[SPACE]:
        message = f"A system of {count} filaments is too small to divide over {mesh.shape[SPACE]} devices"
        warn(f"{message}, and runs whole.")
        return False
    return True


def grid_for(model: Model, state: State, mesh: Mesh) -> DeviceGroup:
    """The grid of devices that suits the filaments, or under a trace a cube of them."""
    if model.force_tolerance is not None:
        raise InputError("a system with a force_tolerance cannot be divided. Give mesh=jlens.make_mesh(1)")
    if model.chemistry and model.chemistry.dynamics and model.chemistry.dynamics.nucleators:
        raise InputError("a system with nucleators cannot be divided. Give mesh=jlens.make_mesh(1)")
    if names_places(model):
        raise InputError("a system with hinges or angles cannot be divided. Give mesh=jlens.make_mesh(1)")
    sides, center, space = np.ones(3), state.filaments.center, model.space
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in (center, space.low, space.high)):
        size = np.asarray(space.high) - np.asarray(space.low)
        sides = np.minimum(np.ptp(np.asarray(center), axis=0), np.where(space.wraps, size, np.inf))
    sides = sides * [state.strain is None, 1, not space.monolayer]
    return DeviceGroup(grid_shape(mesh.shape[SPACE], sides.tolist()))


@functools.partial(jax.jit, static_argnums=(2, 3, 4))
def take_apart(
    model: Model, state: State, devices: DeviceGroup, mesh: Mesh, shares: int | None = None
) -> Parts:
    """A whole state, with its records dealt out to all the devices, or in so many shares."""
    counts, shares = counts_of(state), shares or devices.size
    halos = {
        table: Halo(devices, size, indices(size), jnp.ones(size, bool)) for table, size in counts.items()
    }
    state = state.with_region(
        Region(halos, parameters_of(model, state), mesh=mesh, capacity=Capacity.of(state))
    )

    def dealt(leaf: Array, fill: int = 0) -> Array:
        size = -(-len(leaf) // shares)
        widths = [(0, size * shares - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, widths, constant_values=fill).reshape(shares, size, *leaf.shape[1:])

    parcel = {
        table: jax.tree.map(dealt, records)._replace(number=dealt(records.number, counts[table]))
        for table, records in pack(model, state).items()
    }
    return Parts(outline_of(state), parcel, first_margins(model, state))


@jax.jit
def take_regions_apart(model: Model, state: State) -> Parts:
    """A divided state, with each device's own records."""

    def in_region(model: Model, state: State) -> Parts:
        parcel = jax.tree.map(lambda leaf: leaf[None], pack(model, state))
        return Parts(outline_of(state), parcel, state.region.margins)

    return on_regions(in_region, Parts(EVERYWHERE, BY_DEVICE, EVERYWHERE), model, state)  # type: ignore[arg-type]


def outline_of(state: State) -> State:
    tables = jax.tree.map(lambda leaf: jnp.zeros((1, *leaf.shape[1:]), leaf.dtype), tables_of(state))
    state = with_tables(state, tables).with_lists(None, None, 0)
    region = state.region
    halos = {table: Halo(halo.devices, halo.count) for table, halo in region.halos.items()}
    return state.with_region(Region(halos, region.parameters, mesh=region.mesh, capacity=region.capacity))


def with_room(parts: Parts, room: Room) -> Parts:
    return parts._replace(
        outline=parts.outline.with_region(dataclasses.replace(parts.outline.region, room=room))
    )


def put_together(model: Model, parts: Parts, least: Room = NO_ROOM) -> State:
    """The divided state, with at least this room."""
    mesh, least = (
        parts.outline.region.mesh,
        least._replace(reserve=max(least.reserve, first_reserve(parts.outline))),
    )
    model = place(without_parameters(model), mesh)
    parts = place(parts, mesh, Parts(EVERYWHERE, BY_DEVICE, EVERYWHERE))  # type: ignore[arg-type]
    held, owned = np.asarray(_room_needed(model, with_room(parts, NO_ROOM._replace(reserve=least.reserve))))
    room = room_for(parts.outline, held, owned, least)
    while (wider := larger_room(state := _settle(model, with_room(parts, room)))) != room:
        room = wider
    return with_empty_lists(state)


def blueprint(model: Model, parts: Parts, room: Room) -> State:
    """The shapes of the divided state with this room."""
    return with_empty_lists(jax.eval_shape(_settle, without_parameters(model), with_room(parts, room)))


def _on_parcels(function: Callable[..., Any], results: Any, model: Model, parts: Parts) -> Any:
    def on_device(model: Model, parts: Parts) -> Any:
        return function(model, parts.outline, jax.tree.map(lambda leaf: leaf[0], parts.parcel), parts.margins)

    layout, mesh = (EVERYWHERE, Parts(EVERYWHERE, BY_DEVICE, EVERYWHERE)), parts.outline.region.mesh  # type: ignore[arg-type]
    return jax.shard_map(on_device, mesh=mesh, in_specs=layout, out_specs=results, check_vma=False)(
        model, parts
    )


@jax.jit
def _room_needed(model: Model, parts: Parts) -> Array:
    return _on_parcels(room_needed, EVERYWHERE, model, parts)


@jax.jit
def _settle(model: Model, parts: Parts) -> State:
    structures = []

    # The state's structure is known only once it has been traced, so its leaves come out as two lists.
    def settled(*arguments: Any) -> tuple[list[Any], list[Any]]:
        leaves, structure = jax.tree.flatten_with_path(leave(settle(*arguments)))
        structures.append(structure)
        own = [leaf if has_device_axis(path) else None for path, leaf in leaves]
        return own, [None if has_device_axis(path) else leaf for path, leaf in leaves]

    own, shared = _on_parcels(settled, (BY_DEVICE, EVERYWHERE), model, parts)
    return jax.tree.unflatten(
        structures[-1], (b if a is None else a for a, b in zip(own, shared, strict=True))
    )


def with_empty_lists(state: State, allocate: Callable[[Any], Any] = lambda on_host: on_host) -> State:
    region = state.region
    capacity = Capacity(*region.capacity).part(region)
    pairs, cells = allocate(empty_lists(region.room.filaments, capacity, region.halo.devices.size))
    return state.with_lists(pairs, cells, capacity.contacts)


def with_more_room(model: Model, state: State) -> State:
    """After an overflow, of a whole state or a divided one."""
    region = state.workspace.region
    if region is None:
        return grow(state)
    room, capacity = larger_room(state), needed_capacity(state)
    if capacity[3:] != region.capacity[3:]:  # New slots of a pool are made in the whole.
        return divide(model, with_capacity(collect(state), capacity), region.mesh, room, region.halo.devices)
    state = with_capacity(state, capacity)
    return (
        state if room == region.room else put_together(model, take_regions_apart(*placed(model, state)), room)
    )
