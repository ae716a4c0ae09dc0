"""The few kinds of VTK file that aLENS writes. The `vtk` package is too large to require for these."""

import base64
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.io.files import write_file

_TYPES = {"<f8": "Float64", "<f4": "Float32", "<i4": "Int32", "|u1": "UInt8"}
_START = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{}" version="1.0" byte_order="LittleEndian" header_type="UInt32">\n'
)
_COLLECTION_END = b"</Collection>\n</VTKFile>\n"


class Lines(NamedTuple):
    """Objects drawn as two-point lines, with named arrays for the points and for the lines."""

    ends: NDArray[Any]
    """`[lines, 2, 3]`."""
    point_data: dict[str, NDArray[Any]]
    cell_data: dict[str, NDArray[Any]]

    def only(self, shown: NDArray[np.bool_]) -> "Lines":
        points = {name: values[shown.repeat(2)] for name, values in self.point_data.items()}
        return Lines(
            self.ends[shown], points, {name: values[shown] for name, values in self.cell_data.items()}
        )


def write_lines(index: Path, piece: Path, lines: Lines) -> None:
    """Write a `.vtp` piece, and the `.pvtp` index beside it that names it."""
    write_piece(piece, lines)
    write_index(index, [piece], lines)


def piece_path(first: Path, rank: int) -> Path:
    return first.with_name(first.name.replace("_r0_", f"_r{rank}_"))


def _groups(lines: Lines) -> dict[str, dict[str, NDArray[Any]]]:
    return {
        "Points": {"position": lines.ends.reshape(-1, 3).astype("<f8")},
        "PointData": _narrowed(lines.point_data),
        "CellData": _narrowed(lines.cell_data),
    }


def write_piece(piece: Path, lines: Lines) -> None:
    count, groups = len(lines.ends), _groups(lines)
    topology = _narrowed({"connectivity": np.arange(2 * count), "offsets": 2 * np.arange(1, count + 1)})

    def piece_chunks() -> Iterator[bytes]:
        yield _START.format("PolyData").encode()
        yield f'<PolyData>\n<Piece NumberOfPoints="{2 * count}" NumberOfLines="{count}">\n'.encode()
        for group, arrays in {**groups, "Lines": topology}.items():
            yield f"<{group}>\n".encode()
            for name, values in arrays.items():
                yield f'<DataArray {_attributes(name, values)} format="binary">\n'.encode()
                yield base64.b64encode(values.nbytes.to_bytes(4, "little") + values.tobytes())
                yield b"\n</DataArray>\n"
            yield f"</{group}>\n".encode()
        yield b"</Piece>\n</PolyData>\n</VTKFile>\n"

    write_file(piece, piece_chunks())


def write_index(index: Path, pieces: list[Path], like: Lines) -> None:
    text = _START.format("PPolyData") + '<PPolyData GhostLevel="0">\n'
    for group, arrays in _groups(like).items():
        entries = "".join(f"<PDataArray {_attributes(name, values)}/>\n" for name, values in arrays.items())
        text += f"<P{group}>\n{entries}</P{group}>\n"
    text += "".join(f'<Piece Source="{piece.name}"/>\n' for piece in pieces)
    write_file(index, [f"{text}</PPolyData>\n</VTKFile>\n".encode()])


def _narrowed(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """In aLENS's types."""
    return {
        name: values.astype({"f": "<f4", "u": "|u1"}.get(values.dtype.kind, "<i4"))
        for name, values in arrays.items()
    }


def _attributes(name: str, values: NDArray[Any]) -> str:
    components = values.shape[1] if values.ndim > 1 else 1
    return f'Name="{name}" type="{_TYPES[values.dtype.str]}" NumberOfComponents="{components}"'


def write_collection(path: Path, frames: Iterable[tuple[float, Path]]) -> None:
    """Write a `.pvd` file, which lists frames with their times."""
    entries = (_entry(path, *frame) for frame in frames)
    write_file(path, [(_START.format("Collection") + "<Collection>\n").encode(), *entries, _COLLECTION_END])


def extend_collection(path: Path, time: float, frame: Path) -> None:
    """Add one frame in place, so that the cost does not grow with the run."""
    with path.open("r+b") as file:
        file.seek(-len(_COLLECTION_END), os.SEEK_END)
        file.write(_entry(path, time, frame) + _COLLECTION_END)


def _entry(collection: Path, time: float, frame: Path) -> bytes:
    name = frame.relative_to(collection.parent).as_posix()
    return f'<DataSet timestep="{time:.12g}" file="{name}"/>\n'.encode()


def write_box(path: Path, low: Iterable[float], high: Iterable[float]) -> None:
    text = (
        "# vtk DataFile Version 3.0\nThe simulation box\nASCII\nDATASET RECTILINEAR_GRID\nDIMENSIONS 2 2 2\n"
    )
    for axis, start, end in zip("XYZ", low, high, strict=True):
        text += f"{axis}_COORDINATES 2 double\n{start:.12g} {end:.12g}\n"
    write_file(path, [text.encode()])
