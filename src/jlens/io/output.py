"""A run's output folder, laid out as aLENS's."""

import itertools
import re
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.stats import Stats
from jlens.errors import InputError, warn
from jlens.io import trajectory
from jlens.io.alens import frames, vtk
from jlens.io.alens.dat import format_filaments, format_motors
from jlens.io.alens.deck_writer import Configs
from jlens.io.alens.yaml_text import format_yaml
from jlens.io.files import flush_to_disk, remove, write_file
from jlens.io.frame_pieces import FramePiece
from jlens.parallel.mesh import leads, together

FORMATS = ("dat", "vtk", "trajectory")
FRAMES_PER_FOLDER = 400
SUMMARY, RESULT = "summary.csv", "result"

_STATS = (
    "unbound",
    "singly_bound",
    "doubly_bound",
    "contact_pressure",
    "tether_pressure",
    "solver_iterations",
)
_HEADER = ",".join(("step", "time", *_STATS, "frame")) + "\n"
_VTK_KINDS = ("Sylinder", "Protein", "ConBlock")
_AS_RUN = "# As run by jlens (format 1, checksum {:08x}).\n"


class Frame(NamedTuple):
    """All that a frame's files need from the device, so that another thread can write them."""

    number: int
    state: State
    stats: Stats
    points: frames.Points | None
    loads: frames.Loads | None


class OutputFolder:
    def __init__(self, folder: Path, formats: Collection[str]) -> None:
        names = [formats] if isinstance(formats, str) or not isinstance(formats, Iterable) else list(formats)
        for name in names:
            if not isinstance(name, str) or name not in FORMATS:
                raise InputError(f"the output formats are {', '.join(FORMATS)}, and not {name!r}")
        self.folder, self.formats = folder, set(names)
        self._unflushed: list[Path] = []

    def earlier_results(self) -> list[Path]:
        """An empty folder is no result: aLENS's users make `result` before a run, often as a link."""
        paths = [self.folder / name for name in (RESULT, trajectory.FOLDER, SUMMARY)]
        return [path for path in paths if path.exists() and not (path.is_dir() and not any(path.iterdir()))]

    def start(self, model: Model, kept: int) -> None:
        """Get ready for frame number `kept`. Later frames are what a killed run left, and are removed."""
        # Frames go first, to make room on a disk that was full.
        for folder in [
            *self.folder.glob(f"{RESULT}/result*-*"),
            *self.folder.glob(f"{trajectory.FOLDER}/*-*"),
        ]:
            span = re.fullmatch(r"(?:result)?\d+-(\d+)", folder.name)
            for path in list(folder.iterdir()) if span and int(span[1]) >= kept else ():
                match = re.search(r"_(\d+)\.", path.name)
                if match and _as_whole(path.name) in self._names_from(int(match[1]), kept):
                    path.unlink()
        write_file(self.folder / SUMMARY, itertools.chain([_HEADER.encode()], self._summary_rows(kept)))
        if "trajectory" in self.formats:
            (self.folder / trajectory.FOLDER).mkdir(exist_ok=True)
            trajectory.write_archive(self.folder / trajectory.FOLDER / trajectory.MODEL_FILE, model)
        if "vtk" in self.formats:
            (self.folder / RESULT).mkdir(exist_ok=True)
            vtk.write_box(
                self.folder / RESULT / "simBox.vtk", *jax.device_get((model.space.low, model.space.high))
            )
        for k, kind in enumerate(_VTK_KINDS):
            if "vtk" in self.formats or self._collection(kind).exists():
                rows = (row.split(b",") for row in self._summary_rows(kept))
                listed = ((float(row[1]), self._paths(int(row[-1]))["vtk"][2 * k]) for row in rows)
                vtk.write_collection(self._collection(kind), (entry for entry in listed if entry[1].exists()))

    def write_configs(self, configs: Configs, note: str = "", deck: Path | None = None) -> None:
        """Write the YAML files as run, beside any that is the deck's own or that jlens did not write."""
        for name, values in configs.items():
            path, body = self.folder / name, (note + format_yaml(values)).encode()
            if path.exists() and (not _is_as_run(path) or (deck and path.samefile(deck / name))):
                path = path.with_suffix(".as-run.yaml")
            write_file(path, [_AS_RUN.format(zlib.crc32(body)).encode(), body])

    def keep_configs(self, step: int) -> None:
        """Before a run goes on with other physics, keep a copy of what made its frames so far."""
        for path in [*self.folder.glob("*Config.yaml"), *self.folder.glob("*Config.as-run.yaml")]:
            copy = path.with_name(f"{path.name.partition('.')[0]}.until-step-{step}.yaml")
            if _is_as_run(path) and not copy.exists():
                write_file(copy, [path.read_bytes()])

    def capture(self, number: int, model: Model, state: State, stats: Stats) -> Frame:
        points = frames.wrapped_points(model, state) if self.formats & {"dat", "vtk"} else None
        loads = frames.last_loads(model, state) if "vtk" in self.formats else None
        return Frame(number, state, stats, points, loads)

    def write(self, model: Model, frame: Frame) -> None:
        number, state, stats, points, loads = frame
        paths, time = self._made_paths(number), float(np.asarray(state.time))
        if points and "dat" in self.formats:
            rods, motors = frames.records(model, state, points)
            # Readers go by the filaments' files, so those come second.
            write_file(paths["dat"][1], format_motors(time, motors, rods.id))
            write_file(paths["dat"][0], format_filaments(time, rods))
        if points and loads:
            for k, lines in enumerate(frames.vtk_lines(model, state, points, loads)):
                vtk.write_lines(paths["vtk"][2 * k], paths["vtk"][2 * k + 1], lines)
        if "trajectory" in self.formats:
            trajectory.write_archive(paths["trajectory"][0], state)
        self._list(number, state, stats)

    def write_in_pieces(self, number: int, model: Model, state: State, stats: Stats) -> None:
        """Of a state that spans processes, all of which call this."""
        piece, mesh = FramePiece(model, state, self.formats), state.region.mesh
        with together(mesh):
            self._unflushed += piece.write(paths := self._made_paths(number))
        with together(mesh):
            if leads(mesh):
                piece.finish(paths, float(np.asarray(state.time)))
                self._list(number, state, stats)

    def _list(self, number: int, state: State, stats: Stats) -> None:
        """The summary's row comes last, so a frame that it lists is whole."""
        stats, time = jax.device_get(stats), float(np.asarray(state.time))
        for kind, index in zip(
            _VTK_KINDS, self._paths(number)["vtk"][::2] * ("vtk" in self.formats), strict=False
        ):
            vtk.extend_collection(self._collection(kind), time, index)
        numbers = ",".join(f"{getattr(stats, column):.10g}" for column in _STATS)
        with (self.folder / SUMMARY).open("ab") as summary:
            summary.write(f"{np.asarray(state.step)},{time:.12g},{numbers},{number}\n".encode())

    def flush_pieces(self) -> None:
        """Wait until those that this process has written would survive a power cut."""
        flush_to_disk(self._unflushed)
        self._unflushed.clear()

    def flush(self, numbers: range) -> None:
        """Wait until these frames would survive a power cut."""
        files = (path for number in numbers for paths in self._paths(number).values() for path in paths)
        folders = (paths[0].parent for number in numbers for paths in self._paths(number).values())
        everything = itertools.chain(files, set(folders), [self.folder / SUMMARY, self.folder])
        flush_to_disk(path for path in everything if path.exists())

    def remove_results(self) -> None:
        for path in self.earlier_results():
            remove(path)
        for path in self.folder.glob("*Config.*.yaml"):
            if _is_as_run(path):
                path.unlink()

    def _paths(self, number: int) -> dict[str, list[Path]]:
        """The files of a frame in each format."""
        first = number // FRAMES_PER_FOLDER * FRAMES_PER_FOLDER
        span = f"{first}-{first + FRAMES_PER_FOLDER - 1}"
        folder = self.folder / RESULT / f"result{span}"
        pairs = ((f"{kind}_{number}.pvtp", f"{kind}_r0_{number}.vtp") for kind in _VTK_KINDS)
        return {
            "dat": [folder / f"{kind}Ascii_{number}.dat" for kind in _VTK_KINDS[:2]],
            "vtk": [folder / name for pair in pairs for name in pair],
            "trajectory": [self.folder / trajectory.FOLDER / span / f"frame_{number}.npz"],
        }

    def _made_paths(self, number: int) -> dict[str, list[Path]]:
        paths = self._paths(number)
        for name in self.formats:
            paths[name][0].parent.mkdir(parents=True, exist_ok=True)
        return paths

    def _names_from(self, number: int, least: int) -> set[str]:
        """The names of a frame's files, if its number is at least `least`."""
        return {path.name for paths in self._paths(number).values() for path in paths if number >= least}

    def _collection(self, kind: str) -> Path:
        return self.folder / RESULT / f"{kind}pvtp.pvd"

    def _summary_rows(self, kept: int) -> Iterator[bytes]:
        """The whole rows of the frames before `kept`."""
        path, last = self.folder / SUMMARY, -1
        if kept and path.exists():
            with path.open("rb") as file:
                for row in file:
                    match = re.fullmatch(rb"\d+,[-+.\de]+,.*,(\d+)\r?\n", row)
                    if match and int(match[1]) < kept:
                        last = int(match[1])
                        yield row
        if last != kept - 1:
            warn(f"{path} has lost the rows of frames {last + 1} to {kept - 1}")


def _as_whole(name: str) -> str:
    """The name of the file of a whole frame that this is, or is a piece or an unfinished form of."""
    name = re.sub(r"^\w+-r\d+-", "", name.strip(".").removesuffix(".partial"))
    return re.sub(r"_r\d+_", "_r0_", re.sub(r"^piece_r\d+_", "frame_", name))


def _is_as_run(path: Path) -> bool:
    """Whether jlens wrote this file and nobody has edited it since."""
    first, newline, body = path.read_bytes().partition(b"\n")
    return first + newline == _AS_RUN.format(zlib.crc32(body)).encode()
