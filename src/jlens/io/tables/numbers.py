"""The numbers in the cells of a table, with either decimal mark."""

import contextlib
import functools
import math
import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.io.tables.sheets import Cells, Indices, Sheet, among, distinct

Floats = NDArray[np.float64]

_MISSING = frozenset(["", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d."])
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_DIGIT = among(b"0123456789")
_SAMPLED_CELLS = 20_000


def is_missing(cell: str) -> bool:
    """Prism puts a star after a value that its user has excluded."""
    return cell.lower() in _MISSING or (cell.endswith("*") and is_numeric(cell[:-1]))


def is_numeric(cell: str) -> bool:
    return bool(readings(cell))


def readings(cell: str) -> dict[str, float]:
    """The number under each decimal mark that gives one."""
    # Without a percent sign, and without the marks that make a spreadsheet keep a number as text.
    text = re.sub(r'^(?:\'|=?"?)(.*?)"?\s*%?$', r"\1", cell)
    return {mark: value for mark in ".," if (value := _read(text, mark)) is not None}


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

    def __init__(self, sheet: Sheet, rows: Indices, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
        self._sheet, self._rows, self._given = sheet, rows, decimal
        self._usual = "," if sheet.delimiter == ";" else "."

    @functools.cached_property
    def _proven(self) -> set[str]:
        """The marks that some cell can only have as its decimal mark."""
        if self._usual == "." and b"," not in self._sheet.text:
            return set()
        width = int(self._sheet.widths[self._rows].max())
        for rows in (self._rows[:: 1 + len(self._rows) * width // _SAMPLED_CELLS], self._rows):
            cells = {cell for j in range(width) for cell in self._sheet.column(j, rows).tolist()}
            found = (readings(cell.decode(errors="ignore")) for cell in cells if not cell.endswith(b"%"))
            if proven := {mark for marks in found if len(marks) == 1 for mark in marks}:
                break
        return proven

    def column(self, cells: Cells, place: Callable[[int], str]) -> Floats:
        """With NaN for a missing value. `place` says where a cell is, for an error."""
        values = np.full(len(cells), np.nan)
        block = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
        for mark in self._given or ".,":
            if not np.isnan(values).any():
                break
            quick = among(b"\x000123456789+-eE" + mark.encode())[block].all(axis=1)
            quick &= np.isnan(values) & _DIGIT[block[:, :3]].any(axis=1)
            pointed = np.where(block[quick] == ord(mark), np.uint8(ord(".")), block[quick])
            with contextlib.suppress(ValueError):
                values[quick] = pointed.view(cells.dtype)[:, 0].astype(float)
            # Cells like 1.234 are all read as the first of them is.
            doubtful = quick & (np.abs(values) >= 1) & (np.abs(values) < 1000)
            doubtful &= np.strings.find(cells, mark.encode()) == np.strings.str_len(cells) - 4
            doubtful &= np.strings.str_len(cells) > 4
            for k in np.flatnonzero(doubtful).tolist():
                if len(readings(cells[k].decode())) == 2:
                    if self._one(cells[k].decode(), place(k)) != values[k]:
                        values[doubtful] = np.inf
                    break
        rest = np.flatnonzero(~np.isfinite(values))
        texts, codes = distinct(cells[rest])
        first = rest[np.unique(codes, return_index=True)[1]]
        read = [
            self._one(text.decode(errors="ignore"), place(k)) for text, k in zip(texts, first, strict=True)
        ]
        values[rest] = np.array(read)[codes]
        return values

    def _one(self, cell: str, place: str) -> float:
        cell = re.sub(r"\s+#.*", "", cell).removeprefix("±").strip()
        if is_missing(cell):
            return np.nan
        found = {mark: value for mark, value in readings(cell).items() if self._given in (None, mark)}
        if not found:
            hint = "; put the error in a column of its own" if "±" in cell or "+/-" in cell else ""
            raise InputError(f"{place}: {cell[:40]!r} is not a number{hint}")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        # What is left is like 1.234 or 1,234. A decimal mark needs no proof where it is the usual one.
        mark = "." if "." in cell else ","
        if self._proven == {mark} or (not self._proven and mark == self._usual):
            return found[mark]
        if self._proven == {"."} and self._sheet.delimiter == ",":
            return found["."]
        raise InputError(
            f"{place}: {cell!r} could be {found['.']:g} or {found[',']:g}; say which mark is the decimal "
            "one with the option decimal"
        )
