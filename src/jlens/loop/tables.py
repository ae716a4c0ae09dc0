"""The arrays of a state that have an entry for each filament, chain, link or motor, table by table."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.fields import Table
from jlens.core.model import Model
from jlens.core.state import State

Columns = dict[str, Array]
"""By their paths in a state, with the entries along the first axis."""

_LOADS, _MODULI = ("external_force", "external_torque"), ("bending_modulus", "stretch_modulus")


class Column(NamedTuple):
    table: str
    axis: int = 0
    empty: Any = 0
    refers: bool = False
    """Whether its values are indices of filaments, or -1."""


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def column_at(state: State, name: str) -> Column | None:
    match name.split("."):
        case ["links"]:
            return Column("links", refers=True)
        case [part, field] if isinstance(table := getattr(state, part), Table):
            declared = table.columns()[field]
            return Column(declared.axes[0], 0, declared.empty, declared.refers)
        case ["workspace", "forces", force, "values"]:
            return Column(state.workspace.forces[force].items, state.workspace.forces[force].item_axis)
        case ["workspace", "memory", "pending"]:
            return Column("filaments", 1)
        case ["workspace", "region", "parameters", table, _]:
            return Column(table, empty=int(table == "chains"))
    return None


def tables_of(state: State) -> dict[str, Columns]:
    """Those that have entries."""
    tables: dict[str, Columns] = {}
    for path, leaf in jax.tree.leaves_with_path(state):
        if (column := column_at(state, _name(path))) and leaf.shape[column.axis]:
            tables.setdefault(column.table, {})[_name(path)] = jnp.moveaxis(leaf, column.axis, 0)
    return tables


def counts_of(state: State) -> dict[str, int]:
    """The entries in each table of a whole state, and its compartments."""
    counts = {
        table: next(iter(each.values())).shape[0] for table, each in jax.eval_shape(tables_of, state).items()
    }
    return counts | ({"compartments": next(iter(state.solutes.values())).size} if state.solutes else {})


def with_tables(state: State, tables: Mapping[str, Columns]) -> State:
    given = {name: values for columns in tables.values() for name, values in columns.items()}

    def replaced(path: Any, leaf: Array) -> Array:
        column = column_at(state, name := _name(path))
        return jnp.moveaxis(given[name], 0, column.axis) if column and name in given else leaf

    return jax.tree.map_with_path(replaced, state)


def in_whole_numbers(state: State) -> dict[str, tuple[Array, Columns]]:
    """Of a region: each entry's index in the whole system, or one past the end if it is not owned, and the
    columns as the whole system has them."""
    found, region = {}, state.region
    for table, columns in tables_of(state).items():
        halo = region.of(table)
        for name in columns:
            if (column := column_at(state, name)) and column.refers:
                columns[name] = region.halo.in_whole(columns[name])
        found[table] = jnp.where(halo.owned, halo.numbers, halo.count), columns
    return found


def parameters_of(model: Model, state: State) -> dict[str, Columns]:
    """The model's own columns, for every entry of a pool too."""

    def padded(values: Array, count: int, fill: int) -> Array:
        return jnp.pad(
            values, [(0, count - len(values))] + [(0, 0)] * (values.ndim - 1), constant_values=fill
        )

    found = {"filaments": {name: padded(getattr(model, name), state.filaments.count, 0) for name in _LOADS}}
    if state.chains:
        rows = len(state.chains.segments)
        found["chains"] = {name: padded(getattr(model.chains, name), rows, 1) for name in _MODULI}
    return found


def with_parameters(model: Model, parameters: Mapping[str, Mapping[str, Any]]) -> Model:
    chains = model.chains and dataclasses.replace(model.chains, **parameters["chains"])
    return dataclasses.replace(model, chains=chains, **parameters["filaments"])


def without_parameters(model: Model) -> Model:
    """For a divided state, which has them."""
    return with_parameters(model, {"filaments": dict.fromkeys(_LOADS), "chains": dict.fromkeys(_MODULI)})
