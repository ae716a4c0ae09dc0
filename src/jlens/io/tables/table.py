"""The columns of a table over the rows that are still kept, and the record of what became of each."""

import dataclasses
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.io.tables.headings import Heading, listed
from jlens.io.tables.layout import Layout
from jlens.io.tables.numbers import Floats, Numbers, is_missing, readings
from jlens.io.tables.sheets import Cells, Indices, distinct

SAMPLED_ROWS = 500

_MOST_LEVELS = 1000


@dataclasses.dataclass(frozen=True)
class Levels:
    """The different values of a column. A missing value is `""`."""

    names: list[str]
    """The first thousand."""
    codes: Indices
    count: int
    numeric: bool

    @property
    def filled(self) -> list[str]:
        return [name for name in self.names if name]

    @property
    def varies(self) -> bool:
        """A value that is written in the first row alone holds for all."""
        once = self.names[1:] == [""] and bool(np.all(self.codes[1:] == 1))
        return self.count > 1 and not once

    @property
    def repeats(self) -> bool:
        return 2 * self.count <= len(self.codes)

    @property
    def numbers(self) -> Floats:
        return np.array([float(name) for name in self.filled] if self.numeric else [])

    @property
    def is_ordered(self) -> bool:
        """Whether the numbers only rise or only fall down the rows, as those that were set do."""
        steps = np.diff(self.numbers)
        return self.numeric and bool(np.all(np.diff(self.codes) >= 0) and len(set(steps > 0)) <= 1)

    @property
    def is_index(self) -> bool:
        counts = self.count == len(self.codes) and self.names[0] in ("0", "1")
        return self.numeric and counts and bool(np.all(np.diff(self.numbers) == 1))

    @property
    def is_serial(self) -> bool:
        """Whether the values differ only in their digits, as `MT1` and `MT2`, or are single letters."""
        stems = {re.sub(r"\d+|^[A-Za-z]$", "", name) for name in self.filled}
        with_unit = any(re.search(r"\d ?([pnuµμm]M|pN|°?C|%)(?![a-z])", name) for name in self.filled)
        return self.numeric or (len(stems) == 1 and not with_unit)


def combined(*codes: Indices) -> Indices:
    """One code for each combination."""
    joint = codes[0]
    for more in codes[1:]:
        joint = np.unique(joint * (int(more.max()) + 1) + more, return_inverse=True)[1]
    return joint


class Table:
    def __init__(self, layout: Layout, decimal: str | None) -> None:
        self.layout, self.place, self.rows = layout, layout.place, layout.rows
        self.headings, self.warnings = layout.header.headings, layout.warnings
        self.uses: dict[Heading, str] = {}
        self.remarks: list[str] = []
        self._numbers = Numbers(layout.sheet, layout.rows, decimal)
        self._levels: dict[Heading, Levels] = {}

    def at(self, row: Any, heading: Heading | None = None) -> str:
        """The place of a row, counted among those that are kept."""
        column = f", column {heading.text!r}" if heading else ""
        return f"{self.place}, {self.layout.line(self.rows[row])}{column}"

    def use(self, use: str, *headings: Heading | None) -> None:
        self.uses |= {heading: use for heading in headings if heading}

    def free(self, *roles: str | None) -> list[Heading]:
        """The columns with one of these roles, or with any, that have no use yet."""
        return [h for h in self.headings if h not in self.uses and (h.role in roles or not roles)]

    def all_named(self, name: str, option: str) -> list[Heading]:
        if not isinstance(name, str):
            raise InputError(f"{option} takes the heading of a column, or 'column 2', not {name!r}")
        exact = [heading for heading in self.headings if heading.text == name]
        if found := exact or [heading for heading in self.headings if heading.is_called(name)]:
            return found
        raise InputError(
            f"{self.place}: {option} must name one of the columns {listed(self.headings)}, not {name!r}"
        )

    def named(self, name: str, option: str) -> Heading:
        found = self.one(self.all_named(name, option), option)
        assert found
        return found

    def one(self, found: list[Heading], option: str, more: str = "") -> Heading | None:
        if len(found) > 1:
            if len({heading.text for heading in found}) < len(found):
                more = f", by its place, as in 'column {found[0].column + 1}'{more}"
            raise InputError(
                f"{self.place}: the {option} could be any of the columns {listed(found)}; choose with the "
                f"option {option}{more}"
            )
        return found[0] if found else None

    def keep(self, rows: NDArray[Any]) -> None:
        self.rows, self._levels = self.rows[rows], {}

    def cells(self, heading: Heading) -> Cells:
        return self.layout.sheet.column(heading.column, self.rows)

    def levels(self, heading: Heading) -> Levels:
        if heading not in self._levels:
            self._levels[heading] = _levels(self.cells(heading))
        return self._levels[heading]

    def sample(self, heading: Heading) -> Levels:
        """The levels in a few hundred rows, which is enough to tell a measurement from a grouping."""
        if len(self.rows) <= SAMPLED_ROWS:
            return self.levels(heading)
        rows = np.sort(np.random.default_rng(0).choice(self.rows, SAMPLED_ROWS, replace=False))
        return _levels(self.layout.sheet.column(heading.column, rows))

    def values(self, heading: Heading, optional: bool = False) -> Floats:
        cells = self.cells(heading)
        if heading.role not in ("active_fraction", "count") and np.any(
            odd := np.strings.endswith(cells, b"%")
        ):
            cell = cells[np.argmax(odd)].decode()
            raise InputError(f"{self.at(np.argmax(odd), heading)}: {cell!r} is a percentage, not a number")
        values = self._numbers.column(cells, lambda row: self.at(row, heading))
        if not optional and np.isnan(values).any():
            row = np.argmax(np.isnan(values))
            raise InputError(f"{self.at(row, heading)}: {cells[row].decode()!r} is not a number")
        return values

    def select(self, heading: Heading, choices: list[Any]) -> None:
        """Keep the rows that have one of these values."""
        cells, codes = distinct(self.cells(heading))
        names = [cell.decode(errors="ignore") for cell in cells.tolist()]
        spelled, kept = np.array([_spelled(name) for name in names]), np.zeros(len(cells), bool)
        for choice in choices:
            found = spelled == _spelled(str(choice))
            if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", str(choice)):
                numeric = np.array([bool(readings(name)) for name in names])
                found[numeric] = self._numbers.column(cells[numeric], lambda _: self.place) == float(choice)
            if not found.any():
                raise InputError(
                    f"{self.place}: no row has {choice!r} in the column {heading.text!r}, which holds "
                    f"{self.levels(heading).names[:10]}"
                )
            kept |= found
        if np.any(blank := ((cells == b"") & ~kept)[codes]) and not kept[cells == b""].any():
            self.warnings.append(
                f"{self.at(np.argmax(blank), heading)}: no value for the option where to test; left out "
                f"{blank.sum()} such rows. If they belong to the value above them, fill it in"
            )
        self.keep(kept[codes])
        self.use(f"only the rows with {', '.join(map(str, choices[:10]))} in", heading)

    @property
    def account(self) -> str:
        rows, line = self.layout.rows, self.layout.line
        sheet = f" of sheet {self.layout.sheet.name!r}" * bool(self.layout.sheet.name)
        lines = [
            f"Read {len(rows):,} row{'s' * (len(rows) > 1)}, from {line(rows[0])} to {rows[-1] + 1}{sheet}"
        ]
        for use in filter(None, dict.fromkeys(self.uses.values())):
            lines.append(f"{use}: {listed([h for h in self.headings if self.uses.get(h) == use], 6)}")
        return "\n  ".join([*lines, *self.remarks])


def _spelled(text: str) -> str:
    return "".join(text.casefold().replace("μ", "u").split())


def _levels(cells: Cells) -> Levels:
    found, codes = distinct(cells)
    names, numeric = [], True
    for cell in found[:_MOST_LEVELS].tolist():
        text = cell.decode(errors="ignore")
        values = list(readings(text).values())
        missing = is_missing(text) and text.lower() != "none"  # A treatment can be "none".
        names.append("" if missing else f"{values[0] + 0:.15g}" if values else text)
        numeric &= missing or bool(values)
    if len(found) > _MOST_LEVELS:
        return Levels(names, codes, len(found), numeric)
    # 1 and 1.0 are one level, and so are WT and wt.
    first: dict[str, int] = {}
    merged = np.array([first.setdefault(_spelled(name), k) for k, name in enumerate(names)])
    kept, merged = np.unique(merged, return_inverse=True)
    return Levels([names[k] for k in kept], merged[codes], len(kept), numeric)
