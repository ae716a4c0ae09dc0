"""The cells of a text table or an Excel workbook."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.io.text import MEGABYTE, plain, read_text

_TEXT_LIMIT = 1024 * MEGABYTE
_WORKBOOK_LIMIT = 64 * MEGABYTE
_MOST_CELLS = 5_000_000
_LONGEST_CELL = 256
_SEPARATOR = "\x1f"  # `plain` leaves none in the text.
_GAPS = {"  ": r"[ \t]{2,}", " ": r"[ \t]+(?![(\[ \t])"}

Cells = NDArray[np.bytes_]
Indices = NDArray[np.integer]


def among(characters: bytes) -> NDArray[np.bool_]:
    """For each byte, whether it is one of these."""
    return np.isin(np.arange(256), list(characters))


_SPACE, _NUMBER_START, _NUMBER_END = among(b" \t"), among(b"0123456789+-."), among(b"0123456789.%")


class Sheet:
    """A sheet of a workbook, or text cut at one delimiter. Row `k` is line `k + 1`.

    Cells stay in one array of bytes, since a tracker writes tens of millions and few of them are needed.
    """

    def __init__(self, text: str, name: str | None = None, delimiter: str | None = None) -> None:
        self.name, self.delimiter = name, delimiter
        self.text = b"".join([text.encode(), b"\n", bytes(_LONGEST_CELL)])
        self._bytes = data = np.frombuffer(self.text, np.uint8)
        ends = np.flatnonzero((data == ord(_SEPARATOR)) | (data == ord("\n"))).astype(np.int32)
        starts = np.insert(ends[:-1] + 1, 0, 0)
        self._first = np.insert(np.flatnonzero(data[ends] == ord("\n")) + 1, 0, 0)
        for edge, step, offset in ((starts, 1, 0), (ends, -1, -1)):
            padded = np.flatnonzero(_SPACE[data[edge + offset]])
            while len(padded := padded[starts[padded] < ends[padded]]):
                edge[padded] += step
                padded = padded[_SPACE[data[edge[padded] + offset]]]
        self._starts, self._ends = starts, ends
        self.widths = np.diff(self._first)
        self.filled = np.flatnonzero(np.logical_or.reduceat(starts < ends, self._first[:-1]))
        self.seems_numeric = np.logical_or.reduceat(
            _NUMBER_START[data[starts]] & _NUMBER_END[data[ends - 1]], self._first[:-1]
        )

    def row(self, row: int) -> list[str]:
        cells = slice(self._first[row], self._first[row + 1])
        bounds = zip(self._starts[cells].tolist(), self._ends[cells].tolist(), strict=True)
        return [self.text[start:end].decode() for start, end in bounds]

    def column(self, column: int, rows: Indices) -> Cells:
        present = column < self.widths[rows]
        cells = self._first[rows] + column * present
        starts = self._starts[cells]
        lengths = np.minimum((self._ends[cells] - starts) * present, _LONGEST_CELL)
        width = -(-int(lengths.max(initial=1)) // 8) * 8
        block = np.lib.stride_tricks.sliding_window_view(self._bytes, width)[starts]
        block *= np.arange(width, dtype=np.int16) < lengths.astype(np.int16)[:, None]
        return block.view(f"S{width}")[:, 0]


def distinct(cells: Cells) -> tuple[Cells, Indices]:
    """The different cells of a column in the order of their first rows, and each row's index into them."""
    # Sorting a 64-bit hash is ten times quicker than sorting text.
    key = np.zeros(len(cells), np.uint64)
    for word in cells.view(np.uint64).reshape(len(cells), cells.itemsize // 8).T:
        key = (key ^ word) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(32)
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    return cells[np.sort(first)], np.argsort(np.argsort(first))[codes]


def is_workbook(path: Path) -> bool:
    if path.suffix.lower() == ".xls" and path.is_file():
        with path.open("rb") as file:  # ImageJ gives this ending to text.
            if file.read(4) == b"\xd0\xcf\x11\xe0":
                raise InputError(f"{path}: the old Excel format cannot be read; save it as .xlsx or .csv")
    return path.is_file() and (path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path))


def table_text(path: Path) -> str:
    text = plain(read_text(path, _TEXT_LIMIT))
    if '"' in text and "#" in text:  # A stray quote in a comment must not swallow the lines after it.
        text = re.sub(r"\n *#.*", lambda line: line[0].replace('"', ""), "\n" + text)[1:]
    return text


def delimiters(text: str) -> list[str]:
    """In the order in which to try them. The last leaves a single column."""
    return [*(delimiter for delimiter in "\t;,|" if delimiter in text), *_GAPS, ""]


def cut(path: Path, text: str, delimiter: str) -> Sheet:
    if delimiter in _GAPS or not delimiter:
        text = re.sub(r"\n# +", "\n#", "\n".join(["", *map(str.strip, text.split("\n"))]))[1:]
        if delimiter:
            text = re.sub(_GAPS[delimiter], _SEPARATOR, text)
        if '"' in text:
            text = re.sub(r'"([^"\n]*)"', lambda quoted: quoted[1].replace(_SEPARATOR, " "), text)
        return Sheet(text, None, delimiter)
    # Only the lines up to the last quote need a parser.
    end = (text.find("\n", text.rfind('"')) + 1 or len(text)) if '"' in text else 0
    reader = csv.reader(io.StringIO(text[:end]), delimiter=delimiter, skipinitialspace=True)
    lines: list[str] = []
    try:
        for cells in reader:
            lines.append(_SEPARATOR.join(cells).replace("\n", " "))
            lines += [""] * (reader.line_num - len(lines))
    except csv.Error as error:
        raise InputError(f"{path}, line {len(lines) + 1}: {error}; is a quote left open?") from None
    return Sheet("\n".join([*lines, text[end:].replace(delimiter, _SEPARATOR)]), None, delimiter)


def workbook_sheets(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _WORKBOOK_LIMIT:
                raise InputError(
                    f"{path}: unpacks to more than the limit of {_WORKBOOK_LIMIT // MEGABYTE} MB; "
                    "save it as .csv"
                )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
            sheets, cells = [], 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows():
                    rows.append(_SEPARATOR.join(map(_workbook_cell, row)))
                    if (cells := cells + len(row) + 1) > _MOST_CELLS:
                        raise InputError(f"{path}: more than the limit of {_MOST_CELLS:,} cells")
                sheets.append(Sheet("\n".join(rows), sheet.title))
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl reports a damaged file with many kinds.
        raise InputError(f"{path}: not a readable Excel workbook ({error})") from None


def _workbook_cell(cell: Any) -> str:
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return "" if cell.value is None else plain(str(cell.value)).replace("\n", " ")
    percent = "%" in (cell.number_format or "")  # A cell shown as 80% holds 0.8.
    value = round(100 * cell.value, 12) if percent else cell.value
    # 1.25 becomes 125e-2, which reads the same whatever decimal mark the cells of text have.
    whole, _, decimals = np.format_float_positional(value).partition(".")
    return whole + f"{decimals}e-{len(decimals)}" * bool(decimals) + "%" * percent
