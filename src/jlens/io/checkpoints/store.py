"""Numbered snapshots of a pytree on disk, through Orbax: atomic, checksummed, the last few kept."""

import contextlib
import errno
import json
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jlens.errors import InputError, warn
from jlens.io.checkpoints.arrays import read_arrays, write_arrays
from jlens.io.files import NO_ROOM, flush_to_disk, remove
from jlens.io.laws import path_name
from jlens.parallel.mesh import agree, leads, process_count, process_rank, together

MANIFEST = "jlens.json"
_SPARE_BYTES = 2**20
_ALL = slice(None)


class DamagedError(InputError):
    """A snapshot that is incomplete, or differs from what was written."""


class Snapshot(NamedTuple):
    path: Path
    number: int
    version: int
    info: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    """By the names that `named_arrays` gives, such as `state.filaments.center`."""
    pieces: int = 0
    """One from each process, if they each saved arrays of their own."""

    def piece(self, rank: int) -> dict[str, NDArray[Any]]:
        store = _piece_store(self.path, rank)
        return store.read(store.folder / str(self.number)).arrays

    def like(self, template: Any, prefix: str) -> Any:
        """`template` with the arrays saved under `prefix`, in their own shapes, where there are any."""

        def restore(path: Any, leaf: Any) -> Any:
            name = ".".join(filter(None, (prefix, path_name(path))))
            value = np.asarray(self.arrays.get(name, leaf), getattr(leaf, "dtype", None))
            return jax.device_put(value) if isinstance(leaf, jax.Array) else value

        return jax.tree.map_with_path(restore, template)

    def fits(self, template: Any, prefix: str, axes: slice = _ALL) -> bool:
        """Whether a saved part has the names, types and ranks of `template`, and its sizes along `axes`."""

        def layout(arrays: Mapping[str, Any]) -> dict[str, Any]:
            names = (name for name in arrays if f"{name}.".startswith(f"{prefix}."))
            return {name: (arrays[name].dtype, arrays[name].ndim, arrays[name].shape[axes]) for name in names}

        return layout(self.arrays) == layout(named_arrays({prefix: template}))


class Store:
    """A folder with one subfolder for each snapshot.

    A snapshot is written under another name, flushed to the disk, read back and then renamed, so it is whole
    or absent. It holds arrays and JSON only, so loading runs no code.

    Args:
        kind: what is stored. A snapshot of another kind is refused.
        version: of the caller's layout. A later one is refused; the caller converts an earlier one.
        keep: how many snapshots stay.
        mesh: all of whose processes save and read together. The first writes, but for the pieces.
    """

    def __init__(
        self, folder: str | os.PathLike[str], kind: str, version: int, keep: int = 3, mesh: Mesh | None = None
    ) -> None:
        self.mesh = mesh
        self.folder, self.kind, self.version, self.keep = Path(folder), kind, version, keep

    def numbers(self) -> list[int]:
        """Of the snapshots that are there, ascending."""
        names = os.listdir(self.folder) if self.folder.is_dir() else []
        return sorted(int(name) for name in names if name.isdecimal() and name == str(int(name)))

    def clear(self) -> None:
        """Remove every snapshot, and nothing else."""
        for number in self.numbers():
            remove(self.folder / str(number))

    def save(self, number: int, tree: Any, info: Mapping[str, Any] | None = None, piece: Any = None) -> Path:
        """Store a pytree of arrays and numbers, with `info` that JSON can hold. Raises `OSError`.

        Snapshots with a higher number are of a future that has been given up, and are removed. A `piece` is a
        pytree of this process's own.
        """
        arrays = named_arrays(tree)
        manifest = {
            "format": f"jlens {self.kind}",
            "version": self.version,
            "number": int(number),
            "info": dict(info or {}),
            "arrays": {name: _signature(value) for name, value in arrays.items()},
        }
        manifest |= {} if piece is None else {"pieces": process_count(self.mesh)}
        text = json.dumps({**manifest, "checksum": _checksum(manifest)})
        partial, final = self.folder / ".partial", self.folder / str(number)
        with self._writing(partial, final):
            if leads(self.mesh):
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir(parents=True)
        if piece is not None:
            with self._writing(partial, final):
                _piece_store(partial, process_rank(self.mesh)).save(number, piece)
        with self._writing(partial, final):
            if leads(self.mesh):
                self._finish(partial, number, arrays, text)
        return final

    @contextlib.contextmanager
    def _writing(self, partial: Path, final: Path) -> Iterator[None]:
        try:
            with together(self.mesh):
                try:
                    yield
                except (OSError, ValueError) as error:
                    raise _as_os_error(error, final) from None
        except OSError as error:
            if leads(self.mesh):
                shutil.rmtree(partial, ignore_errors=True)
            raise OSError(error.errno, error.strerror, str(final)) from None

    def _finish(self, partial: Path, number: int, arrays: dict[str, NDArray[Any]], manifest: str) -> None:
        # The manifest describes an array with no elements in full.
        if filled := {name: value for name, value in arrays.items() if value.size}:
            _check_room(partial / "room", sum(value.nbytes for value in filled.values()) + _SPARE_BYTES)
            write_arrays(partial / "arrays", filled)
        (partial / MANIFEST).write_text(manifest)
        flush_to_disk([*partial.rglob("*"), partial])
        self._read_head(partial)
        remove(final := self.folder / str(number))
        partial.rename(final)
        flush_to_disk([self.folder])
        numbers = self.numbers()
        for other in set(numbers) - set([other for other in numbers if other <= number][-self.keep :]):
            remove(self.folder / str(other))

    def latest(self) -> Snapshot | None:
        """The newest snapshot that is sound, with a warning for each damaged one; None if there is none.

        If there are snapshots and all are damaged, that is an `InputError`.
        """
        numbers = self.numbers()
        for number in reversed(numbers):
            try:
                return self.read(self.folder / str(number))
            except DamagedError as error:
                if number == numbers[0]:
                    raise InputError(f"{error}, and there is no earlier one") from None
                warn(f"{error}; using the one before")
        return None

    def read(self, path: Path) -> Snapshot:
        """The snapshot in this folder. The processes share the checking of its pieces."""
        try:
            saved = self._read_head(path)
            for rank in range(process_rank(self.mesh), saved.pieces, process_count(self.mesh)):
                saved.piece(rank)
        except DamagedError:
            agree(self.mesh, True)
            raise
        if agree(self.mesh, False):
            raise DamagedError(f"{path}: the checkpoint is damaged, as another process has found")
        return saved

    def _read_head(self, path: Path) -> Snapshot:
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            if manifest.pop("checksum") != _checksum(manifest):
                raise ValueError(f"{MANIFEST} fails its checksum")
            kind, version = manifest["format"], int(manifest["version"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise _damaged(path, error) from None
        if kind != f"jlens {self.kind}":
            raise InputError(f"{path}: this is a checkpoint of a {kind}, not of a jlens {self.kind}")
        if version > self.version:
            raise InputError(
                f"{path}: written in format {version} by a later jlens, and this one reads up to format "
                f"{self.version}. Upgrade jlens"
            )
        try:
            empty = {
                name: np.zeros(shape, dtype)
                for name, (dtype, shape, _) in manifest["arrays"].items()
                if 0 in shape
            }
            some = len(empty) < len(manifest["arrays"])
            stored = read_arrays(path / "arrays") if some else {}
            arrays = {}
            for name, signature in manifest["arrays"].items():
                arrays[name] = empty[name] if name in empty else stored[name]
                if _signature(arrays[name]) != signature:
                    raise ValueError(f"{name} fails its checksum")
            return Snapshot(
                path, manifest["number"], version, manifest["info"], arrays, manifest.get("pieces", 0)
            )
        except (MemoryError, ImportError):
            raise
        except Exception as error:  # Orbax reports damage with many kinds, the bare Exception among them.
            raise _damaged(path, error) from None


def _piece_store(snapshot: Path, rank: int) -> Store:
    return Store(snapshot / "pieces" / str(rank), "piece", 1)


def named_arrays(tree: Any) -> dict[str, NDArray[Any]]:
    """The leaves of a pytree on the host, each named by its fields, keys and indices joined with dots."""
    arrays = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name, value = path_name(path), np.asarray(leaf)
        if value.dtype.kind not in "biufc" or name in arrays:
            raise InputError(f"{name} cannot be stored: it needs a name of its own, and numbers as its value")
        arrays[name] = value
    return arrays


def _signature(array: NDArray[Any]) -> list[Any]:
    return [array.dtype.name, list(array.shape), zlib.crc32(array.tobytes())]


def _checksum(manifest: dict[str, Any]) -> int:
    # Through JSON and back, so that tuples and keys look as they will when they are read.
    return zlib.crc32(json.dumps(json.loads(json.dumps(manifest)), sort_keys=True).encode())


def _check_room(path: Path, size: int) -> None:
    """Find a full disk or quota before Orbax does, since it prints a traceback for each failed write."""
    if not hasattr(os, "posix_fallocate"):
        return
    with path.open("wb") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno in NO_ROOM:  # Anything else means that the file system cannot tell.
                raise
    path.unlink()


def _damaged(path: Path, error: Exception) -> DamagedError:
    cause = str(error).strip().partition("\n")[0][:160]
    return DamagedError(f"{path}: the checkpoint is damaged ({cause or type(error).__name__})")


def _as_os_error(error: Exception, path: Path) -> OSError:
    """Orbax's storage layer reports the system's errors only as text."""
    if isinstance(error, DamagedError):
        return OSError(errno.EIO, f"it cannot be read back once it is written: {error}", str(path))
    named = (code for code in NO_ROOM if os.strerror(code) in str(error))
    code = getattr(error, "errno", None) or next(named, None)
    return OSError(code or errno.EIO, os.strerror(code) if code else str(error)[:300], str(path))
