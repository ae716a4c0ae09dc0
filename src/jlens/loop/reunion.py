"""The ordinary state that a divided one stands for, with its last forces and with stale lists."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jlens.core.state import State
from jlens.loop.buffers import Capacity, empty_lists, traced_lists
from jlens.loop.layout import has_device_axis, map_own
from jlens.loop.tables import in_whole_numbers, with_tables
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.compaction import true_indices
from jlens.parallel.mesh import to_host


def whole(state: State) -> State:
    """Under a trace."""
    if (region := state.workspace.region) is None:
        return state
    state, loaded = _joined(state)
    pairs, cells = traced_lists(empty_lists(region.halo.count, Capacity(*region.capacity)))
    for name, values in loaded.items():
        pairs = pairs._replace(
            **{name: getattr(pairs, name).at[: len(values)].set(values) if values.ndim else values}
        )
    return state.with_lists(pairs, cells)


def collect(state: State) -> State:
    """From the mesh to this process's default device. All processes must call it."""
    if (region := state.workspace.region) is None:
        return state
    pairs = state.workspace.pairs._replace(distance=None, coverage=None)  # type: ignore[arg-type]
    state, loaded = _joined(to_host(state.with_lists(pairs, None)))
    pairs, cells = empty_lists(region.halo.count, Capacity(*region.capacity))
    for name, values in loaded.items():
        getattr(pairs, name)[(slice(len(values)),) if values.ndim else ()] = np.asarray(values)
    return state.with_lists(*jax.device_put((pairs, cells)))


@jax.jit
def _joined(state: State) -> tuple[State, dict[str, Any]]:
    """Without lists, and the start of its pair list."""
    region, capacity = state.region, Capacity(*state.region.capacity)
    axes = jax.tree.map_with_path(lambda path, _: 0 if has_device_axis(path) else None, state)
    records, pairs = jax.vmap(lambda own: (in_whole_numbers(own), _loaded_pairs(own)), [axes])(state)

    def joined(table: str, leaf: Array) -> Array:
        number, count = records[table][0].ravel(), region.of(table).count
        values = leaf.reshape(len(number), *leaf.shape[2:])
        return put(jnp.zeros((count, *values.shape[1:]), leaf.dtype), number, number < count, values)

    tables = {
        table: jax.tree.map(functools.partial(joined, table), each[1]) for table, each in records.items()
    }
    state = with_tables(map_own(lambda leaf: leaf[0], state.with_lists(None, None)), tables)
    workspace, loaded = (
        dataclasses.replace(state.workspace, contact_capacity=capacity.contacts, region=None),
        {},
    )
    if pairs:
        room = min(pairs["force"].size, capacity.pairs)
        slots, total = true_indices(pairs["force"].ravel() > 0, room)
        loaded = {
            name: jnp.where(indices(room) < total, take(each.ravel(), slots), 0)
            for name, each in pairs.items()
        }
        loaded["total"] = jnp.minimum(total, room)
    return dataclasses.replace(state, workspace=workspace), loaded


def _loaded_pairs(state: State) -> dict[str, Array]:
    pairs, room, halo = state.workspace.pairs, state.workspace.contact_capacity, state.region.halo
    if not pairs.capacity:
        return {}
    slots, total = true_indices(pairs.force > 0, room)
    first, second, force = take((pairs.first, pairs.second, pairs.force), slots)
    force = jnp.where((indices(room) < total) & state.status.ok, force, 0)
    return {"first": halo.in_whole(first), "second": halo.in_whole(second), "force": force}
