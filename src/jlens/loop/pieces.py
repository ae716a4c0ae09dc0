"""A system of which each process has a piece on its host, and none the whole."""

import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.buffers import Capacity
from jlens.loop.division import Parts, grid_for, put_together, take_apart, take_regions_apart
from jlens.loop.layout import placed
from jlens.loop.parcels import Parcel, Records
from jlens.loop.tables import column_at, counts_of, parameters_of, with_parameters, without_parameters
from jlens.parallel.collectives import DeviceGroup
from jlens.parallel.halo import Halo
from jlens.parallel.mesh import (
    agree,
    check_alike,
    from_all,
    leads,
    own_blocks,
    own_devices,
    place_blocks,
    process_rank,
)


def own_piece(model: Model, state: State) -> Parts:
    """Of a divided state: the records that this process owns, in host arrays with no axis of devices."""
    outline, parcel, margins = take_regions_apart(*placed(model, state))
    outline, margins = jax.device_get((outline, margins))
    return Parts(outline, _existing(own_blocks(parcel), outline), margins)


def whole_piece(model: Model, state: State, mesh: Mesh) -> Parts:
    """The same of a whole state that every process has, all of which goes to the first."""
    outline, parcel, margins = jax.device_get(take_apart(model, state, grid_for(model, state, mesh), mesh, 1))
    return Parts(outline, jax.tree.map(lambda leaf: leaf[0, : None if leads(mesh) else 0], parcel), margins)


def _existing(parcel: Parcel, outline: State) -> Parcel:
    def only(records: Records, count: int) -> Records:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[np.asarray(records.number) < count], records)

    return {table: only(records, outline.region.of(table).count) for table, records in parcel.items()}


def dealt_out(parts: Parts) -> Parts:
    """Every process's piece, on its own devices."""
    region = parts.outline.region
    mesh, parcel, shares = region.mesh, {}, len(own_devices(region.mesh))
    for table in sorted(parts.parcel):
        records = parts.parcel[table]
        size = agree(mesh, max(-(-len(records.number) // shares), 1))

        def dealt(leaf: Any, fill: int = 0, size: int = size) -> jax.Array:
            widths = [(0, size * shares - len(leaf))] + [(0, 0)] * (leaf.ndim - 1)
            return place_blocks(
                np.pad(leaf, widths, constant_values=fill).reshape(shares, size, *leaf.shape[1:]), mesh
            )

        parcel[table] = jax.tree.map(dealt, records)._replace(
            number=dealt(records.number, region.of(table).count)
        )
    return parts._replace(parcel=parcel)


def with_counts(outline: State, counts: Mapping[str, int], devices: DeviceGroup, capacity: Capacity) -> State:
    halos = {table: Halo(devices, count) for table, count in counts.items()}
    return outline.with_region(dataclasses.replace(outline.region, halos=halos, capacity=capacity))


def join(model: Model, state: State, mesh: Mesh) -> tuple[Model, State]:
    """The whole model and the divided state of the systems that the processes have built, end to end."""
    if model.chemistry:
        raise InputError("a system with solutes or living filaments cannot be built in pieces")
    if agree(mesh, state.filaments.count <= FEW_FILAMENTS):
        raise InputError(f"each piece of a system needs more than {FEW_FILAMENTS} filaments")
    counts, width = counts_of(state), state.chains.segments.shape[1] if state.chains else 0
    kinds = [table in counts for table in ("motors", "links", "chains")]
    cause = (
        "must have the same settings and species, all or none links, and longest chains of as many segments"
    )
    check_alike(mesh, (without_parameters(model), kinds, width), f"the pieces of a system {cause}")
    digests = from_all(mesh, np.int32(zlib.crc32(np.asarray(state.filaments.center).tobytes()) >> 1))
    if len(set(digests.tolist())) < len(digests):
        raise InputError("two processes have added the same filaments. Give each piece's System its own seed")
    everyone = from_all(mesh, np.array([*counts.values(), *Capacity.of(state)]))
    starts = dict(zip(counts, everyone[: process_rank(mesh)].sum(axis=0).tolist(), strict=False))
    totals = everyone.sum(axis=0).tolist()
    # A piece need not look like the whole, so the grid goes by the box.
    corners = dataclasses.replace(state.filaments, center=np.stack([model.space.low, model.space.high]))  # type: ignore[arg-type]
    devices = grid_for(model, dataclasses.replace(state, filaments=corners), mesh)
    outline, parcel, margins = jax.device_get(take_apart(model, state, devices, mesh, 1))

    def renumbered(table: str, records: Records) -> Records:
        columns: dict[str, Any] = dict(records.columns)
        for name, values in columns.items():
            if (column := column_at(outline, name)) and column.refers:
                columns[name] = np.where(values >= 0, values + starts["filaments"], -1)
            elif name.endswith(".id") and np.array_equal(values, records.number):
                columns[name] = values + starts[table]
        return records._replace(number=records.number + starts[table], columns=columns)

    parcel = {table: renumbered(table, records) for table, records in _existing(parcel, outline).items()}
    capacity = Capacity(*totals[len(counts) :])
    outline = with_counts(outline, dict(zip(counts, totals, strict=False)), devices, capacity)
    margins = jax.tree.map(lambda leaf: from_all(mesh, leaf).max(axis=0), margins)

    def of_whole(table: str, own: Any) -> jax.Array:
        sizes = everyone[:, list(counts).index(table)]
        padded = np.pad(own, [(0, sizes.max() - len(own))] + [(0, 0)] * (own.ndim - 1))
        return jax.device_put(
            np.concatenate([part[:size] for part, size in zip(from_all(mesh, padded), sizes, strict=True)])
        )

    parameters = {
        table: {name: of_whole(table, values) for name, values in columns.items()}
        for table, columns in parameters_of(model, state).items()
    }
    model = with_parameters(model, parameters)
    return model, put_together(model, dealt_out(Parts(outline, parcel, margins)))
