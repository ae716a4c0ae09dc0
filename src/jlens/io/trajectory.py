"""A run's frames as a lazy sequence of states, from jlens's own store or from aLENS's `.dat` files."""

import dataclasses
import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io import pytrees
from jlens.io.alens.dat import read_time
from jlens.io.alens.deck import Deck
from jlens.io.files import Folder, as_folder, write_file
from jlens.io.laws import with_code
from jlens.io.pieces import joined
from jlens.numerics.arguments import whole_number

FORMAT_VERSION = 3
FOLDER, MODEL_FILE = "trajectory", "model.npz"
_DESCRIPTION = "jlens.json"


class Trajectory(Sequence[State]):
    """The frames of a run. A frame is a `State`, and is read when it is asked for. Slices are lazy too.

    Attributes:
        model: the run's `Model`.
    """

    def __init__(
        self, model: Model, files: list[Path], read: Callable[[Path], State], time: Callable[[Path], float]
    ) -> None:
        self.model, self._files, self._read, self._time = model, files, read, time

    @property
    def times(self) -> np.ndarray:
        """`[frames]`, in s. This opens every frame, but reads only its time."""
        return np.array([self._time(path) for path in self._files], float)

    def __len__(self) -> int:
        return len(self._files)

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> "Trajectory": ...
    def __getitem__(self, index: int | slice) -> "State | Trajectory":
        if isinstance(index, slice):
            return Trajectory(self.model, self._files[index], self._read, self._time)
        index = whole_number("a frame's index", index, least=-math.inf)
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no frame {index} in a trajectory of {len(self)}")
        return self._read(self._files[index])

    def __repr__(self) -> str:
        return f"<Trajectory of {len(self)} frames>"


def open_trajectory(folder: Folder) -> Trajectory:
    """The frames that are now in an output folder of jlens or of aLENS, as a sequence of states.

        trajectory = jlens.open_trajectory("out/asters")
        trajectory.model, trajectory.times, trajectory[-1].filaments.center

    Frames from jlens's `trajectory` store are exact. Those from `.dat` files have centres wrapped into a
    periodic box, and no velocities or tensions.

    Args:
        folder: the `out` of a run.
    """
    folder = as_folder("folder", folder)
    for place in (folder / FOLDER, folder):
        if files := _numbered(place.glob("*/frame_*.npz")):
            return _open_store(place, files)
    if files := _numbered(folder.glob("result/**/SylinderAscii_*.dat")):
        return _open_dat(folder, files)
    raise InputError(
        f"{folder}: found no frames. Give the folder of a run, which holds trajectory/ or result/ with "
        "SylinderAscii_*.dat files"
    )


def _numbered(paths: Any) -> list[Path]:
    matches = ((re.search(r"_(\d+)$", path.stem), path) for path in paths)
    return [path for _, path in sorted((int(match[1]), path) for match, path in matches if match)]


def _open_dat(folder: Path, files: list[Path]) -> Trajectory:
    deck = Deck(folder, ignore_unknown=True)

    def build(path: Path) -> tuple[Model, State]:
        motors = path.with_name(path.name.replace("Sylinder", "Protein"))
        return deck.build_frame(path, motors if deck.proteins.sections("proteins") else None)

    model, first = build(files[0])

    def read(path: Path) -> State:
        state, time = build(path)[1], read_time(path)
        if (state.filaments.count, state.links.shape) == (first.filaments.count, first.links.shape):
            # With buffers of one size, a compiled analysis serves every frame.
            state = dataclasses.replace(state, workspace=first.workspace)
        return state.replace(time=time, step=round(time / deck.time_step))

    return Trajectory(model, files, read, read_time)


def _open_store(folder: Path, files: list[Path]) -> Trajectory:
    model = _read_archive(folder / MODEL_FILE, lambda tree, arrays: with_code(pytrees.rebuild(tree, arrays)))
    last = None

    def read(path: Path) -> State:
        nonlocal last
        last = _read_archive(path, lambda tree, arrays: pytrees.rebuild_state(model, tree, arrays, last))
        return last

    return Trajectory(
        model,
        files,
        read,
        lambda path: _read_archive(path, lambda _, arrays: float(arrays["state.time"]), False),
    )


def _read_archive(path: Path, use: Callable[[Any, Any], Any], whole: bool = True) -> Any:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive[_DESCRIPTION])
            if header["version"] > FORMAT_VERSION:
                raise InputError(f"written in format {header['version']} by a later jlens. Upgrade jlens")
            if "pieces" not in header:
                return use(header["tree"], archive)
            pieces = (
                _read_archive(piece_path(path, k), lambda _, arrays: dict(arrays))
                for k in range(header["pieces"])
            )
            return use(header["tree"], joined(archive, header["tables"], pieces) if whole else archive)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: missing or damaged ({str(error)[:60]})") from None


def write_archive(path: Path, content: Model | State) -> None:
    """An `.npz` file with a description beside its arrays. Equal contents give equal bytes."""
    arrays: dict[str, Any] = {}
    tree = pytrees.describe(content, "state" if isinstance(content, State) else "model", arrays)
    write_arrays(path, {"tree": tree}, arrays)


def piece_path(frame: Path, rank: int) -> Path:
    return frame.with_name(frame.name.replace("frame_", f"piece_r{rank}_"))


def write_arrays(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = {"format": "jlens trajectory", "version": FORMAT_VERSION, "tree": None} | header
    buffer = io.BytesIO()
    # NumPy's own writer compresses at a level that is far slower, for a few percent.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open(_DESCRIPTION, "w") as member:
            member.write(json.dumps(header).encode())
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    write_file(path, [buffer.getvalue()])
