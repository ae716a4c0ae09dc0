"""aLENS's `.dat` files: two header lines, then a record for each filament, link or motor."""

import itertools
import re
from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError, warn
from jlens.io.text import MEGABYTE, plain, read_text

MOST_BYTES = 1024 * MEGABYTE

_FILAMENT = ("id", "radius", "minus_x", "minus_y", "minus_z", "plus_x", "plus_y", "plus_z", "[group]")
_LAYOUTS = {
    "C": _FILAMENT,
    "S": _FILAMENT,
    "A": _FILAMENT,
    **dict.fromkeys("LEPB", ("id_prev", "id_next")),
    "T": ("id", "id_prev", "id_next"),
}
_MOTOR_LAYOUTS = {"P": ("id", "tag", "x0", "y0", "z0", "x1", "y1", "z1", "filament0", "filament1")}
_WHOLE = ("id", "id_prev", "id_next", "tag", "filament0", "filament1", "[group]")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_LINES_AT_ONCE = 4096


class FilamentRecords(NamedTuple):
    """From a file, in order of id."""

    id: NDArray[Any]
    immovable: NDArray[Any]
    radius: NDArray[Any]
    minus_end: NDArray[Any]
    plus_end: NDArray[Any]
    group: NDArray[Any]
    links: NDArray[Any]
    """Pairs of indices."""
    anchors: Any = False
    joined: Mapping[str, NDArray[Any]] = MappingProxyType({})
    """Of aLENS's branches: which are `A` records, and the indices in those of each other letter."""


class MotorRecords(NamedTuple):
    """From a file, in order of id and then tag."""

    id: NDArray[Any]
    tag: NDArray[Any]
    points: NDArray[Any]
    filament: NDArray[Any]
    """Indices, or -1."""

    @property
    def position(self) -> NDArray[Any]:
        """Of head 0, or as in aLENS the middle of a motor that is on no filament."""
        free = self.filament.max(axis=1, keepdims=True) < 0
        return np.where(free, self.points.mean(axis=1), self.points[:, 0])


class _Table(NamedTuple):
    """Records of one layout, and the line of each."""

    path: Path
    values: NDArray[Any]
    lines: NDArray[Any]

    def refuse(self, wrong: NDArray[Any], cause: str, shown: NDArray[Any]) -> None:
        """Raise for the first record with a `wrong` entry, putting that entry of `shown` into `cause`."""
        if wrong.any():
            place = np.argwhere(wrong)[np.argmin(self.lines[np.nonzero(wrong)[0]])]
            value = f"{shown[tuple(place)]:.10g}"
            raise InputError(f"{self.path}, line {self.lines[place[0]]}: {cause.format(value)}")

    def sorted_by(self, *columns: int) -> "_Table":
        order = np.lexsort([self.values[:, column] for column in reversed(columns)])
        return _Table(self.path, self.values[order], self.lines[order])

    def look_up(self, ends: NDArray[Any], ids: NDArray[Any], free: bool) -> NDArray[Any]:
        """The indices in the sorted `ids` of two filaments a record. With `free`, -1 stands for none."""
        index, unbound = np.minimum(np.searchsorted(ids, ends), len(ids) - 1), free & (ends == -1)
        self.refuse((ids[index] != ends) & ~unbound, "there is no filament with id {}", ends)
        self.refuse((ends[:, 0] == ends[:, 1]) & ~unbound[:, 0], "both ends are on filament {}", ends[:, 0])
        return np.where(unbound, -1, index)


def read_filaments(path: Path) -> FilamentRecords:
    tables = dict(zip(_LAYOUTS, _read_tables(path, _LAYOUTS), strict=True))
    flagged = [np.insert(tables[letter].values, 9, kind, axis=1) for kind, letter in enumerate("CSA")]
    rods = _Table(
        path, np.concatenate(flagged), np.concatenate([tables[own].lines for own in "CSA"])
    ).sorted_by(0)
    if not len(rods.lines):
        raise InputError(f"{path}: there is no filament in it")
    values, ids, radius = rods.values, rods.values[:, 0].astype(int), rods.values[:, 1]
    rods.refuse(ids < 0, "id must not be negative, and is {}", ids)
    rods.refuse(np.diff(ids, prepend=-1) == 0, "filament id {} is used twice", ids)
    rods.refuse(radius <= 0, "radius must be positive, not {}", radius)
    links = {letter: tables[letter].sorted_by(0, 1) for letter in "LEPBT"}
    joined = {letter: own.look_up(own.values, ids, free=False) for letter, own in links.items()}
    columns = ids, values[:, 9] > 0, radius, values[:, 2:5], values[:, 5:8], values[:, 8].astype(int)
    return FilamentRecords(*columns, joined.pop("L"), values[:, 9] == 2, joined)


def read_motors(path: Path, filament_ids: NDArray[Any], tags: tuple[int, ...]) -> MotorRecords:
    motors = _read_tables(path, _MOTOR_LAYOUTS)[0].sorted_by(0, 1)
    ids, tag = motors.values[:, :2].astype(int).T
    motors.refuse(~np.isin(tag, tags), f"tag {{}} is not one of ProteinConfig.yaml's, {list(tags)}", tag)
    for k in np.flatnonzero((np.diff(ids) == 0) & (np.diff(tag) == 0))[:1]:
        message = f"{path}, line {motors.lines[k + 1]}: motor id {ids[k]} is used twice with tag {tag[k]}"
        warn(f"{message}; both motors are kept")
    filament = motors.look_up(motors.values[:, 8:], filament_ids, free=True)
    return MotorRecords(ids, tag, motors.values[:, 2:8].reshape(-1, 2, 3), filament)


def read_time(path: Path) -> float:
    """The time in a frame's header, without reading the rest."""
    try:
        with path.open("rb") as file:
            file.readline(1000)
            return float(file.readline(1000))
    except ValueError:
        raise InputError(f"{path}, line 2: a frame has its time here") from None


def _read_tables(path: Path, letters: Mapping[str, tuple[str, ...]]) -> list[_Table]:
    """A table for each letter."""
    text = plain(read_text(path, MOST_BYTES))
    count, records = _split_header(_lines(text))
    found = {letter: (array("d"), array("q")) for letter in letters}
    ungrouped = []
    for number, line in records:
        letter, *fields = line.split()
        if letter not in found:
            hint = "; separate values with spaces or tabs" * bool(re.search("[,;]", letter))
            cause = f"a record starts with {' or '.join(letters)}, not {letter[:20]!r}{hint}"
            raise InputError(f"{path}, line {number}: {cause}")
        names = letters[letter]
        if names is _FILAMENT and len(fields) == len(names) - 1:
            fields.append("-1")
            ungrouped.append(number)
        if len(fields) != len(names):
            raise InputError(
                f"{path}, line {number}: expected `{letter} {' '.join(names)}`, found {len(fields)} values"
            )
        try:
            if "_" in line:  # Python would read 1_0 as ten.
                raise ValueError
            found[letter][0].extend(map(float, fields))
        except ValueError:
            raise InputError(f"{path}, line {number}: {_first_misfit(names, fields)}") from None
        found[letter][1].append(number)

    total = sum(len(lines) for letter, (_, lines) in found.items() if len(letters[letter]) > 3)
    if total > 1 and ungrouped == [text.count("\n") + 1]:
        raise InputError(
            f"{path}, line {ungrouped[0]}: this last line alone has no group and no line end, so the file "
            "looks cut short. If it is whole, end the line"
        )
    _check_count(path, count, total)
    return [_checked(path, letters[letter], *found[letter]) for letter in letters]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. A comment becomes an empty line."""
    for number, match in enumerate(re.finditer("^.*$", text, re.MULTILINE), 1):
        if line := match[0].strip():
            yield number, line.partition("#")[0]


def _split_header(lines: Iterator[tuple[int, str]]) -> tuple[int | None, Iterator[tuple[int, str]]]:
    """The count, if there is one, and the records. Whatever looks like a record is never passed over."""
    numbers: list[tuple[int, str]] = []
    first = []
    for rank, (number, line) in enumerate(lines):
        record = re.match(r"[CSALEPBT][\s,;]+[-+]?\d", line, re.IGNORECASE) or len(_NUMBER.findall(line)) > 6
        if _NUMBER.fullmatch(line.strip()) and len(numbers) < 2:
            numbers.append((rank, line.strip()))
        elif line and (record or rank >= 2):
            first.append((number, line))
            break
    # A lone number under a comment may be the time.
    counted = (
        numbers and (len(numbers) == 2 or numbers[0][0] == 0) and re.fullmatch(r"\d{1,18}", numbers[0][1])
    )
    records = (record for record in itertools.chain(first, lines) if record[1])
    return int(numbers[0][1]) if counted else None, records


def _check_count(path: Path, count: int | None, total: int) -> None:
    if count is None and not total:
        raise InputError(f"{path}: there is no record in it. If that is meant, put the count 0 on line 1")
    if count is None or count == total:
        return
    message = f"{path}: the header counts {count} records, and there are {total}"
    if count > total:
        raise InputError(f"{message}. Either the file was cut short, or the count on line 1 needs correcting")
    warn(f"{message}; all are used")


def _first_misfit(names: tuple[str, ...], fields: list[str]) -> str:
    name, field = next(
        (name, field)
        for name, field in zip(names, fields, strict=True)
        if "," in field or not _NUMBER.fullmatch(field)
    )
    hint = "; write decimals with a point, and separate values with spaces or tabs" * ("," in field)
    return f"{name.strip('[]')} must be a number, not {field[:40]!r}{hint}"


def _checked(path: Path, names: tuple[str, ...], values: Any, lines: Any) -> _Table:
    table = _Table(path, np.asarray(values).reshape(-1, len(names)), np.asarray(lines))
    for name, column in zip(names, table.values.T, strict=True):
        wrong = ~(np.abs(column) < 2**31) | ((name in _WHOLE) & (column != np.round(column)))
        wanted = "whole" if name in _WHOLE else "finite"
        table.refuse(wrong, f"{name.strip('[]')} must be a {wanted} number below 2³¹, not {{}}", column)
    return table


def format_filaments(time: float, records: FilamentRecords, digits: int = 10) -> Iterator[bytes]:
    yield heading(len(records.id), time)
    yield from filament_lines(records, digits=digits)
    yield from link_lines(records)


def format_motors(
    time: float, records: MotorRecords, filament_ids: NDArray[Any], digits: int = 10
) -> Iterator[bytes]:
    yield heading(len(records.id), time)
    yield from motor_lines(records, filament_ids, digits=digits)


def heading(count: int, time: float) -> bytes:
    return f"{count}\n{time:.12g}\n".encode()


def filament_lines(records: FilamentRecords, some: Any = ..., digits: int = 10) -> Iterator[bytes]:
    letters = np.where(records.immovable, "S", "C")
    columns = (letters, records.id, records.radius, *records.minus_end.T, *records.plus_end.T, records.group)
    return _format("%s %d" + f" %.{digits}g" * 7 + " %d\n", [column[some] for column in columns])


def link_lines(records: FilamentRecords, some: Any = ...) -> Iterator[bytes]:
    return _format("L %d %d\n", records.id[records.links[some]].T)


def motor_lines(
    records: MotorRecords, filament_ids: NDArray[Any], some: Any = ..., digits: int = 10
) -> Iterator[bytes]:
    ids = np.append(filament_ids, -1)[records.filament]
    columns = (records.id, records.tag, *records.points.reshape(-1, 6).T, *ids.T)
    return _format("P %d %d" + f" %.{digits}g" * 6 + " %d %d\n", [column[some] for column in columns])


def _format(layout: str, columns: Any) -> Iterator[bytes]:
    for start in range(0, len(columns[0]), _LINES_AT_ONCE):
        rows = zip(*(column[start : start + _LINES_AT_ONCE].tolist() for column in columns), strict=True)
        yield "".join(layout % row for row in rows).encode()
