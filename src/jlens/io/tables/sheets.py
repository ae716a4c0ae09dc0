"""The cells of a text table or an Excel workbook, and the numbers in them."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jlens.errors import InputError
from jlens.io.text import MEGABYTE, plain, read_text

_LIMIT = 64 * MEGABYTE
_MOST_CELLS = 5_000_000
_MISSING = frozenset(["", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d."])
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")

Cell = str | float
"""Text, or a number that a workbook stores as one."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """One way to see a file as rows: a sheet of a workbook, or text cut at one delimiter."""

    name: str | None
    delimiter: str | None
    rows: list[Row]


def read_sheets(path: Path) -> Iterator[Sheet]:
    if path.is_file() and (path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path)):
        yield from _workbook(path)
        return
    if path.suffix.lower() == ".xls":
        raise InputError(f"{path}: the old Excel format cannot be read; save it as .xlsx or .csv")
    text = plain(read_text(path, _LIMIT))
    # A stray quote in a comment must not swallow the lines after it.
    text = re.sub(r"(?m)^ *#.*$", lambda line: line[0].replace('"', ""), text)
    for delimiter in "\t;,|":
        if delimiter in text:
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            rows, line = [], 1
            try:
                for cells in reader:
                    rows.append(Row(line, [cell.strip() for cell in cells]))
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None
            yield Sheet(None, delimiter, rows)
    for delimiter, gap in (("  ", r"\s{2,}"), (" ", r"\s+(?![(\[])"), ("", "$^")):
        lines = enumerate(text.split("\n"), 1)
        yield Sheet(
            None,
            delimiter,
            [Row(k, list(re.split(gap, re.sub(r"^# +", "#", line.strip())))) for k, line in lines],
        )


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LIMIT:
                raise InputError(f"{path}: unpacks to more than the limit of {_LIMIT // MEGABYTE} MB")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter here.
            sheets, cells = [], 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                sheets.append(Sheet(sheet.title, None, []))
                for line, row in enumerate(sheet.iter_rows(), 1):
                    sheets[-1].rows.append(Row(line, [_workbook_cell(cell) for cell in row]))
                    if (cells := cells + len(row) + 1) > _MOST_CELLS:
                        raise InputError(f"{path}: more than the limit of {_MOST_CELLS:,} cells")
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl reports a damaged file with many kinds.
        raise InputError(f"{path}: not a readable Excel workbook ({error})") from None


def _workbook_cell(cell: Any) -> Cell:
    if isinstance(cell.value, int | float) and not isinstance(cell.value, bool):
        # A cell shown as 80% holds 0.8.
        return f"{100 * cell.value:.12e}%" if "%" in (cell.number_format or "") else float(cell.value)
    return "" if cell.value is None else plain(str(cell.value)).strip()


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or any(_read(_bare(cell), mark) is not None for mark in ".,")


def _bare(cell: str) -> str:
    """Without a percent sign, and without the marks that make a spreadsheet keep a number as text."""
    return re.sub(r'^(?:\'|=?"?)(.*?)"?\s*%?$', r"\1", cell)


def _read(text: str, decimal: str) -> float | None:
    """The number under this decimal mark, where the other mark, a space or an apostrophe groups thousands."""
    grouping = "[" + ("," if decimal == "." else ".") + " ']"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+(\{decimal}\d*)?", text):
        text = re.sub(grouping, "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


class Numbers:
    """Reads the numbers of one table, which all have the same decimal mark."""

    def __init__(self, cells: Iterable[Cell], delimiter: str | None, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
        proven = set()
        for text in {_bare(cell) for cell in cells if isinstance(cell, str) and not cell.endswith("%")}:
            possible = [mark for mark in ".," if _read(text, mark) is not None]
            if len(possible) == 1:
                proven |= set(possible)
        self._given, self._proven, self._delimiter = decimal, proven, delimiter

    def __call__(self, cell: Cell, place: str) -> float:
        if isinstance(cell, float):
            return cell
        text = _bare(cell)
        readings = {mark: value for mark in self._given or ".," if (value := _read(text, mark)) is not None}
        if not readings:
            hint = "; put the error in a column of its own" if "±" in cell or "+/-" in cell else ""
            raise InputError(f"{place}: {cell[:40]!r} is not a number{hint}")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # What is left is like 1.234 or 1,234. A decimal mark needs no proof where it is the usual one.
        mark = "." if "." in text else ","
        usual = "," if self._delimiter == ";" else "."
        if self._proven == {mark} or (not self._proven and mark == usual):
            return readings[mark]
        if self._proven == {"."} and self._delimiter == ",":
            return readings["."]
        raise InputError(
            f"{place}: {cell!r} could be {readings['.']:g} or {readings[',']:g}; say which mark is the "
            "decimal "
            "one with the option decimal"
        )
