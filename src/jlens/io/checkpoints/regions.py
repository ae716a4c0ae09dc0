"""A divided state in a checkpoint: its records, for any mesh, and its regions, for going on bit for bit."""

import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jlens.core.model import Model
from jlens.core.region import Margins, Region, Room
from jlens.core.state import State
from jlens.core.status import BUFFERS, LISTS, Status
from jlens.io import pytrees
from jlens.io.checkpoints.states import WORKSPACE_LAYOUT
from jlens.io.checkpoints.store import Snapshot, named_arrays
from jlens.io.laws import path_name
from jlens.io.pieces import describe_piece
from jlens.loop.buffers import Capacity, new_workspace
from jlens.loop.division import Parts, blueprint, outline_of, put_together
from jlens.loop.layout import has_device_axis
from jlens.loop.parcels import Places, Records
from jlens.loop.pieces import dealt_out, own_piece, with_counts
from jlens.loop.tables import Columns, tables_of
from jlens.parallel.collectives import DeviceGroup
from jlens.parallel.mesh import (
    agree,
    from_all,
    own_blocks,
    own_devices,
    place_blocks,
    process_count,
    process_rank,
)


def describe_regions(state: State, arrays: dict[str, Any]) -> dict[str, Any]:
    """JSON for a divided state. The regions on this process's devices go into `arrays`."""
    region = state.region
    info = {
        "capacity": Capacity.of(state)._asdict(),
        "layout": WORKSPACE_LAYOUT,
        "grid": region.halo.devices.shape,
    }
    if not int(state.status.code):  # A failed step may have spoiled them.
        arrays["regions"] = {
            path_name(path): own_blocks(leaf, region.mesh) if has_device_axis(path) else np.asarray(leaf)
            for path, leaf in jax.tree.leaves_with_path(state)
        }
        arrays["devices"], info["room"] = np.array(own_devices(region.mesh)), region.room._asdict()
    return info


def describe_in_pieces(
    model: Model, state: State, head: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """JSON for a state that spans processes, and the arrays of this one's piece."""
    parts = own_piece(model, state)
    tree, tables, shared, piece = describe_piece(parts)
    head |= shared | {"margins": parts.margins, "time_error": parts.outline.workspace.time_error}
    for table, records in parts.parcel.items():
        piece |= {f"state.{name}": values for name, values in records.columns.items()}
        piece[f"places.{table}"] = records.places
    return {"state": tree, "tables": tables, **describe_regions(state, piece)}, piece


def is_current(saved: Snapshot) -> bool:
    return "grid" in saved.info and saved.info["layout"] == WORKSPACE_LAYOUT


def saved_grid(saved: Snapshot, mesh: Mesh) -> DeviceGroup | None:
    devices = DeviceGroup(tuple(saved.info["grid"])) if is_current(saved) else None
    return devices if devices and devices.size == mesh.size else None


def saved_parts(saved: Snapshot, model: Model, devices: DeviceGroup, mesh: Mesh) -> Parts:
    """This process's share of the records of a checkpoint in pieces, however many processes saved it."""
    tables, rank, count = saved.info["tables"], process_rank(mesh), process_count(mesh)
    shares: list[dict[str, np.ndarray]] = []
    for k in range(rank * saved.pieces // count, -(-(rank + 1) * saved.pieces // count)):
        arrays, own = saved.piece(k), {}
        # Lined up, the pieces are cut into as many equal stretches as there are processes now.
        low, high = (min(max(edge * saved.pieces - k * count, 0), count) for edge in (rank, rank + 1))
        for name, values in arrays.items():
            if name.partition(".")[0] in ("state", "numbers", "places"):
                own[name] = values[len(values) * low // count : len(values) * high // count]
        shares.append(own)
    arrays = {name: np.concatenate([share[name] for share in shares]) for name in shares[0]}
    outline = _outline(saved, model, arrays, mesh)

    def records(table: str, columns: Columns) -> Records:
        def place(name: str) -> Any:
            parts = [arrays.get(f"places.{table}.{name}.{k}") for k in range(3)]
            return arrays.get(f"places.{table}.{name}") if parts[0] is None else tuple(parts)

        columns = {name: arrays[f"state.{name}"] for name in columns}  # type: ignore[misc]
        return Records(arrays[f"numbers.{table}"], columns, Places(*map(place, Places._fields)))  # type: ignore[arg-type]

    parcel = {table: records(table, columns) for table, columns in tables_of(outline).items()}
    counts = {table: each["count"] for table, each in tables.items()}
    counts |= {"compartments": model.chemistry.volume.size} if model.chemistry else {}
    margins = Margins(*(saved.arrays[f"margins.{name}"] for name in Margins._fields))  # type: ignore[arg-type]
    return Parts(with_counts(outline, counts, devices, Capacity(**saved.info["capacity"])), parcel, margins)


def _outline(saved: Snapshot, model: Model, records: Mapping[str, np.ndarray], mesh: Mesh) -> State:
    def one_entry(values: np.ndarray) -> np.ndarray:
        return np.zeros((1, *values.shape[1:]), values.dtype)

    parts = pytrees.rebuild(
        saved.info["state"], saved.arrays | {n: one_entry(v) for n, v in records.items()}, State
    )
    status = Status(np.int32(0), np.zeros(len(BUFFERS if parts.get("polymers") else LISTS), np.int32))  # type: ignore[arg-type]
    state = State(**parts, status=status, workspace=None)  # type: ignore[arg-type]
    dropped: Any = saved.arrays["time_error"]
    workspace = dataclasses.replace(new_workspace(model, state, Capacity(0, 0, 0)), time_error=dropped)
    parameters: dict[str, Any] = {}
    for name, values in records.items():
        if name.startswith("state.workspace.region.parameters."):
            table, field = name.split(".")[-2:]
            parameters.setdefault(table, {})[field] = one_entry(values)
    region = Region(parameters=parameters, mesh=mesh)
    return outline_of(dataclasses.replace(state, workspace=workspace).with_region(region))


def restore_regions(saved: Snapshot, model: Model, parts: Parts) -> State:
    """The divided state of these parts: with the saved regions, if those lie on the mesh as they did."""
    mesh, state = parts.outline.region.mesh, None
    parts = dealt_out(parts) if parts.parcel["filaments"].number.ndim == 1 else parts
    if saved_grid(saved, mesh) and "room" in saved.info and saved.pieces in (0, process_count(mesh)):
        arrays = saved.piece(process_rank(mesh)) if saved.pieces else saved.arrays
        state = _as_saved(blueprint(model, parts, Room(**saved.info["room"])), arrays, mesh)
    return put_together(model, parts) if agree(mesh, state is None) or state is None else state


def _as_saved(template: State, arrays: Mapping[str, np.ndarray], mesh: Mesh) -> State | None:
    leaves, structure = jax.tree.flatten_with_path(template)
    devices, saved = own_devices(mesh), arrays["devices"].tolist()
    if not set(devices) <= set(saved):
        return None
    found = []
    for path, leaf in leaves:
        values, own = arrays.get(f"regions.{path_name(path)}"), has_device_axis(path)
        if values is None or values.shape != ((len(saved), *leaf.shape[1:]) if own else leaf.shape):
            return None
        found.append(
            place_blocks(values[list(map(saved.index, devices))], mesh) if own else jax.device_put(values)
        )
    return jax.tree.unflatten(structure, found)


def fingerprint(parts: Parts) -> dict[str, int]:
    """Of what a system's pieces say about the physics, as opposed to the moment, however they are cut."""
    mesh, found = parts.outline.region.mesh, dict[str, int]()
    lasting = ["filaments.length", "filaments.radius", "filaments.immovable", "motors.species", "links"]
    lasting += ["chains.segments"] * (parts.outline.polymers is None)
    for table, records in parts.parcel.items():
        columns = named_arrays(records.columns)
        lasts = columns.get("filaments.monomers", np.full(len(records.number), -1)) < 0
        found |= {table: int(lasts.sum())}
        for name in sorted(columns.keys() & set(lasting)):
            bits = (
                columns[name][lasts]
                .astype(np.float64)
                .reshape(-1, np.prod(columns[name].shape[1:], dtype=int))
                .view(np.uint64)
            )
            salt = (
                np.asarray(records.number)[lasts, None].astype(np.uint64) * 2
                + np.arange(bits.shape[1], dtype=np.uint64)[None] * 2**33
                + 1
            )
            found[name] = int(
                np.sum((bits ^ bits >> 29) * salt * np.uint64(zlib.crc32(name.encode()) | 1) >> 17) % 2**31
            )
    totals = from_all(mesh, np.array(list(found.values()), np.int32)).astype(np.int64).sum(axis=0) % 2**31
    return dict(zip(found, totals.tolist(), strict=True))
