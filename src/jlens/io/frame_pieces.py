"""The frames of a system that spans processes. Each writes what it owns, and the first names the pieces."""

import contextlib
import heapq
import itertools
import operator
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.io import trajectory
from jlens.io.alens import dat, frames, vtk
from jlens.io.files import write_file
from jlens.io.pieces import describe_piece
from jlens.loop.layout import BY_DEVICE, map_own, on_regions, placed
from jlens.loop.pieces import own_piece
from jlens.parallel.mesh import own_blocks, own_devices, process_count, process_rank

_TABLES = ("filaments", "links", "motors")


class FramePiece:
    """One process's part of a frame. All processes make one at the same time."""

    def __init__(self, model: Model, state: State, formats: Collection[str]) -> None:
        self.model, self.formats, self.mesh = model, formats, state.region.mesh
        self.described = describe_piece(own_piece(model, state)) if "trajectory" in formats else None
        self.filaments, self.motors = state.region.halo.count, state.region.of("motors").count
        self.regions: list[tuple[int, State, frames.Points, frames.Loads | None]] = []
        self.indices: list[vtk.Lines] = []
        self.shown = 0
        if {"dat", "vtk"} & set(formats):
            seen, shown = _seen(*placed(model, state), with_loads="vtk" in formats)
            seen, self.shown = own_blocks(seen), int(shown)
            state = jax.device_get(map_own(own_blocks, state.with_lists(None, None)))
            for k, device in enumerate(own_devices(self.mesh)):
                pick = operator.itemgetter(k)
                points, loads = jax.tree.map(pick, seen)
                self.regions.append((device, map_own(pick, state), points, loads))

    def write(self, paths: dict[str, list[Path]]) -> list[Path]:
        """Beside the files of a whole frame. Returns those that stay."""
        written = []
        if self.described:
            written.append(trajectory.piece_path(paths["trajectory"][0], process_rank(self.mesh)))
            trajectory.write_arrays(written[-1], {}, self.described.piece)
        for device, state, points, loads in self.regions:
            if "dat" in self.formats:
                for table, (numbers, chunks) in zip(
                    _TABLES, _own_lines(self.model, state, points), strict=True
                ):
                    text = (line for chunk in chunks for line in chunk.splitlines(keepends=True))
                    numbered = (b"%010d%s" % both for both in zip(numbers.tolist(), text, strict=True))
                    write_file(_part(paths, table, device), numbered)
            if loads:
                for piece, lines in zip(
                    paths["vtk"][1::2], frames.vtk_lines(self.model, state, points, loads), strict=True
                ):
                    written.append(vtk.piece_path(piece, device))
                    vtk.write_piece(written[-1], lines)
                    self.indices.append(lines)
        return written

    def finish(self, paths: dict[str, list[Path]], time: float) -> None:
        """In the first process, once all have written. The text files get the whole system's order."""
        devices = range(self.mesh.size)
        if "dat" in self.formats:
            for path, count, tables in (
                (paths["dat"][1], self.motors, _TABLES[2:]),
                (paths["dat"][0], self.shown, _TABLES[:2]),
            ):
                merged = (_merged([_part(paths, table, device) for device in devices]) for table in tables)
                write_file(path, itertools.chain([dat.heading(count, time)], *merged))
            for table, device in itertools.product(_TABLES, devices):
                _part(paths, table, device).unlink()
        for index, piece, lines in zip(paths["vtk"][::2], paths["vtk"][1::2], self.indices, strict=False):
            vtk.write_index(index, [vtk.piece_path(piece, device) for device in devices], lines)
        if self.described:
            tree, layout, head, _ = self.described
            header = {"tree": tree, "tables": layout, "pieces": process_count(self.mesh)}
            trajectory.write_arrays(paths["trajectory"][0], header, head)


@jax.jit(static_argnames="with_loads")
def _seen(model: Model, state: State, with_loads: bool) -> tuple[Any, jax.Array]:
    def in_region(model: Model, state: State) -> tuple[Any, jax.Array]:
        seen, halo = (
            (frames.wrapped_points(model, state), frames.last_loads(model, state) if with_loads else None),
            state.region.halo,
        )
        return jax.tree.map(lambda leaf: leaf[None], seen), halo.total(
            (halo.owned & state.filaments.present).sum()
        )

    return on_regions(in_region, (BY_DEVICE, jax.sharding.PartitionSpec()), model, state)


def _own_lines(model: Model, state: State, points: frames.Points) -> list[tuple[np.ndarray, Iterator[bytes]]]:
    """For each of the tables, the entries' indices in the whole system and their lines."""
    (rods, motors), found = frames.records(model, state, points), []
    lines = {
        "filaments": lambda own: dat.filament_lines(rods, own),
        "links": lambda own: dat.link_lines(rods, own),
        "motors": lambda own: dat.motor_lines(motors, rods.id, own),
    }
    for table in _TABLES:
        halo, listed = (
            state.region.of(table),
            state.filaments.present if table == "filaments" else slice(None),
        )
        numbers, own = (
            (halo.numbers[listed], halo.owned[listed])
            if halo.is_divided
            else (np.zeros(0, int), np.zeros(0, bool))
        )
        found.append((numbers[own], lines[table](own)))
    return found


def _part(paths: dict[str, list[Path]], table: str, device: int) -> Path:
    return paths["dat"][0].with_name(f".{table}-r{device}-{paths['dat'][0].name}")


def _merged(parts: list[Path]) -> Iterator[bytes]:
    with contextlib.ExitStack() as stack:
        yield from (
            line[10:] for line in heapq.merge(*(stack.enter_context(part.open("rb")) for part in parts))
        )
