"""Velocity tables as experimentalists save them."""

import collections
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError, JlensWarning
from jlens.io.tables.headings import Heading, is_scaled, speed_units
from jlens.io.tables.layout import Layout, find_table
from jlens.io.tables.sheets import Cell, Numbers, Row, is_missing, is_numeric
from jlens.io.tables.velocities import Velocities

_CONDITIONS = ("active_fraction", "load")


def read_velocities(
    path: str | os.PathLike[str],
    *,
    velocity: str | None = None,
    error: str | None = None,
    condition: str | None = None,
    where: Mapping[str, Any] | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Velocities:
    """Read a CSV, TSV or Excel table with a row for each condition, or for each filament, into µm/s.

    Columns are known by their headings. Rows with the same condition are averaged. Whatever is ambiguous is
    an `InputError` that names it and the argument that settles it.

    Args:
        velocity: the heading of the velocities.
        error: the heading of their standard errors, or of standard deviations beside a count.
        condition: the heading of what the experiment varies.
        where: keep only the rows with this value, or one of these, in each column: `{"atp": "2mM"}`.
        unit: of the velocities, such as `"nm/s"`, if the heading has none.
        decimal: `"."` or `","`.
        sheet: of a workbook.
    """
    layout = find_table(Path(path), velocity, sheet)
    table = _Table(layout, decimal)
    filters = {table.named(name, "where"): wanted for name, wanted in (where or {}).items()}
    for heading, wanted in filters.items():
        table.keep(heading, wanted)
    speeds = table.named(velocity, "velocity") if velocity else table.only("velocity", "velocity")
    assert speeds is not None
    spread = table.named(error, "error") if error else table.spread(speeds)
    varied = table.named(condition, "condition") if condition else table.condition({speeds, spread, *filters})
    table.drop_blanks(speeds)
    table.refuse_mixtures({speeds, spread, varied, *filters}, numbers_too=spread is not None, varied=varied)

    scale = table.speed_unit(speeds, unit)
    values = scale * table.column(speeds)
    conditions = None if varied is None else table.conditions(varied)
    labels: dict[str, Any] = {
        "condition_name": varied and (varied.role if varied.role in _CONDITIONS else varied.text),
        "source": Path(path).name,
        "simulated": bool(re.search(r"(?<!not )\bsimulated\b", layout.titles, re.I)),
    }
    pooled = Velocities.from_samples(values, conditions, **labels)
    if spread is None:
        return pooled
    errors = table.errors(spread, scale)
    if len(pooled) < len(values):
        # The mean of repeats is as uncertain as their own errors say, or as their scatter says.
        groups = (
            [errors] if conditions is None else [errors[conditions == level] for level in pooled.condition]
        )
        errors = np.fmax([np.sqrt(np.sum(group**2)) / len(group) for group in groups], pooled.error)
        labels["samples"] = pooled.samples
    elif conditions is not None:
        errors = errors[np.argsort(conditions)]
    return Velocities(pooled.velocity, errors, None if conditions is None else pooled.condition, **labels)


class _Table:
    """The meaning of a table's columns, over the rows that are still kept."""

    def __init__(self, layout: Layout, decimal: str | None) -> None:
        self.headings, self.rows, self.place, self.at = layout.headings, layout.rows, layout.place, layout.at
        self.numbers = Numbers(
            (cell for row in self.rows for cell in row.cells), layout.sheet.delimiter, decimal
        )

    def named(self, name: str, option: str) -> Heading:
        found = [heading for heading in self.headings if heading.is_called(name)]
        if len(found) != 1:
            raise InputError(
                f"{self.place}: {option} must name one of the columns {_listed(self.headings)}, and {name!r} "
                f"names {len(found)}"
            )
        return found[0]

    def _one(self, found: list[Heading], option: str) -> Heading | None:
        if len(found) > 1:
            raise InputError(
                f"{self.place}: the {option} could be any of the columns {_listed(found)}; choose with the "
                f"option {option}"
            )
        return found[0] if found else None

    def only(self, role: str, option: str) -> Heading | None:
        return self._one([heading for heading in self.headings if heading.role == role], option)

    def spread(self, speeds: Heading) -> Heading | None:
        for role in ("error", "deviation"):
            found = [
                heading
                for heading in self.headings
                if heading.role == role
                and heading != speeds
                and not re.search(r"\b(load|force|pn|fraction|length)\b", heading.words)
            ]
            if found:
                return self._one(found, "error")
        return None

    def condition(self, used: set[Heading | None]) -> Heading | None:
        free = [heading for heading in self.headings if heading not in used]
        known = [heading for heading in free if heading.role in _CONDITIONS]
        if known:
            return self._one([h for h in known if len(self._levels(h)) > 1] or known[:1], "condition")
        unknown = [h for h in free if h.role is None and len(self._levels(h)) > 1 and self._all_numeric(h)]
        # A tracker's output has an index or many other measurements, and no errors.
        if None in used and len(unknown) != 1:
            return None
        return self._one(unknown, "condition")

    def _levels(self, heading: Heading) -> "collections.Counter[Cell]":
        return collections.Counter(
            row.cell(heading.column) for row in self.rows if row.cell(heading.column) != ""
        )

    def _all_numeric(self, heading: Heading) -> bool:
        return all(is_numeric(cell) or is_missing(cell) for cell in self._levels(heading))

    def keep(self, heading: Heading, wanted: Any) -> None:
        def matches(row: Row, choice: Any) -> bool:
            cell = row.cell(heading.column)
            if (
                is_numeric(cell)
                and re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", str(choice))
                and is_numeric(str(choice))
            ):
                return self.numbers(cell, self.at(row, heading)) == float(choice)
            return "".join(str(cell).casefold().split()) == "".join(str(choice).casefold().split())

        choices = wanted if isinstance(wanted, list | tuple | set) else [wanted]
        for choice in choices:
            if not any(matches(row, choice) for row in self.rows):
                raise InputError(
                    f"{self.place}: no row has {choice!r} in the column {heading.text!r}, which holds "
                    f"{list(self._levels(heading))[:10]}"
                )
        self.rows = [row for row in self.rows if any(matches(row, choice) for choice in choices)]

    def drop_blanks(self, speeds: Heading) -> None:
        blank = [row for row in self.rows if is_missing(row.cell(speeds.column))]
        if len(blank) == len(self.rows):
            raise InputError(f"{self.place}: the column {speeds.text!r} holds no numbers")
        if blank:
            warnings.warn(
                f"{self.at(blank[0])}: no velocity; left out {len(blank)} such rows",
                JlensWarning,
                stacklevel=3,
            )
        self.rows = [row for row in self.rows if not is_missing(row.cell(speeds.column))]

    def refuse_mixtures(self, used: set[Heading | None], numbers_too: bool, varied: Heading | None) -> None:
        """A column that is not used must not divide the rows into different experiments."""
        for heading in self.headings:
            levels = self._levels(heading)
            if heading in used or heading.role not in (None, *_CONDITIONS) or len(levels) < 2:
                continue
            text = not self._all_numeric(heading)
            repeats = len(levels) < levels.total() if text else 2 * len(levels) <= levels.total()
            suspect = numbers_too or varied is not None or text
            if (repeats and suspect) or (numbers_too and varied is None):
                raise InputError(
                    f"{self.place}: the column {heading.text!r} divides the rows into {list(levels)[:10]}; "
                    "choose "
                    f"with the option where, as in {heading.text}={next(iter(levels))}, or list several to "
                    "pool them"
                )

    def column(self, heading: Heading, optional: bool = False) -> NDArray[np.float64]:
        values = []
        for row in self.rows:
            cell = row.cell(heading.column)
            if isinstance(cell, str):
                cell = re.sub(r"\s+#.*", "", cell).removeprefix("±").strip()
                if cell.endswith("%") and heading.role != "active_fraction":
                    raise InputError(f"{self.at(row, heading)}: {cell!r} is a percentage, not a number")
            values.append(
                np.nan if optional and is_missing(cell) else self.numbers(cell, self.at(row, heading))
            )
        return np.array(values)

    def speed_unit(self, heading: Heading, given: str | None) -> float:
        stated, told = speed_units(heading.text), speed_units(given or "")
        if given is not None and len(told) != 1:
            raise InputError(f"unit must be a speed such as 'nm/s' or 'µm/min', not {given!r}")
        if len(stated) == 1 and told - stated:
            raise InputError(f"{self.place}: the column {heading.text!r} is not in {given}")
        if not told and (len(stated) != 1 or is_scaled(heading.text)):
            raise InputError(
                f"{self.place}: the column {heading.text!r} needs one plain unit of speed, such as nm/s or "
                "µm/s, "
                "in its heading or in the option unit"
            )
        return (told or stated).pop()

    def errors(self, heading: Heading, velocity_unit: float) -> NDArray[np.float64]:
        own = (
            speed_units(heading.text)
            or heading.in_percent
            or (heading.has_unit and not re.search(r"\((s\.?e\.?m?\.?|s\.?d\.?)\)", heading.text, re.I))
        )
        errors = self.column(heading, optional=True) * (
            self.speed_unit(heading, None) if own else velocity_unit
        )
        if np.any(errors < 0):
            raise InputError(
                f"{self.at(self.rows[np.argmax(errors < 0)], heading)}: an error cannot be negative"
            )
        if heading.role != "deviation":
            return errors
        counts = [other for other in self.headings if other.role == "count"]
        if len(counts) != 1 or np.any(self.column(counts[0]) < 1):
            raise InputError(
                f"{self.place}: {heading.text!r} is a standard deviation, so it needs one column 'n' with "
                "the "
                "number of filaments in each row; or head it 'sem' if it is the error of the mean"
            )
        return errors / np.sqrt(self.column(counts[0]))

    def conditions(self, heading: Heading) -> NDArray[np.float64]:
        values = self.column(heading)
        if heading.role == "load":
            return values * heading.force_unit(self.place)
        if heading.role != "active_fraction":
            return values
        marked = np.array([str(row.cell(heading.column)).endswith("%") for row in self.rows])
        if heading.in_percent and not marked.any() and 0 < values.max() <= 1:
            raise InputError(
                f"{self.place}: the column {heading.text!r} says percent, but no value is above 1"
            )
        values = np.where(marked | heading.in_percent, values / 100, values)
        if np.any(wrong := (values < 0) | (values > 1)):
            raise InputError(
                f"{self.at(self.rows[np.argmax(wrong)], heading)}: a fraction must be from 0 to 1; if these "
                "are "
                "percentages, put % in the heading"
            )
        return values


def _listed(headings: list[Heading]) -> str:
    return ", ".join(repr(heading.text) for heading in headings)
