"""The rows that head a table: names, and below them units or the parts of a title."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from jlens.io.tables.headings import REPLICATE, Heading, role_of, words
from jlens.io.tables.numbers import is_missing, is_numeric, readings
from jlens.io.tables.sheets import Sheet
from jlens.io.tables.units import FORCES, LENGTHS, PIXEL, last_unit, speed_units

FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A")


class Header(NamedTuple):
    row: int
    end: int
    """The first row below it."""
    width: int
    headings: list[Heading]


class Wanted(NamedTuple):
    """What makes a row a header: one of these names, or else a velocity, or a position and a time."""

    names: list[str]
    positions: bool = False

    def is_in(self, cells: list[str]) -> bool:
        if self.names:
            return any(Heading(-1, cell).is_called(name) for cell in cells for name in self.names)
        roles = set(map(role_of, cells))
        if self.positions:
            return "coordinate" in roles and bool(roles & {"time", "frame"})
        return "velocity" in roles


def texts(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def lead(cells: list[str]) -> int:
    """The first column that is filled."""
    return next((j for j, cell in enumerate(cells) if cell), 0)


def has_numbers(cells: list[str]) -> bool:
    return any(map(is_numeric, cells))


def is_comment(cells: list[str]) -> bool:
    first, line = cells[lead(cells)], "".join(cells)
    is_rule = "---" in line or "===" in line
    marked = first.startswith(("#", "//", "% ", "```")) and not FAILED_FORMULA.fullmatch(first)
    return marked or (is_rule and not line.strip("-=:+| "))


def header_at(sheet: Sheet, row: int, wanted: Wanted) -> Header | None:
    """The header that starts in this row, if the row holds what is wanted and has numbers below it."""
    top = sheet.row(row)
    commented, top[0] = is_comment(top), top[0].strip("# ") or top[0].strip()
    position, end = int(np.searchsorted(sheet.filled, row)), row + 1
    keyed = _is_keyed([top, *map(sheet.row, sheet.filled[position + 1 : position + 2])])
    if has_numbers(top) or not (wanted.is_in(top) or (keyed and wanted.names)):
        return None
    below: list[list[str]] = []
    for k in sheet.filled[position + 1 :]:
        first = sheet.row(k)
        if is_comment(first):
            # NumPy writes its header as a comment, which then stands right above the numbers.
            if commented and k == sheet.filled[position + 1]:
                return None
        elif has_numbers(first) or _lacks_velocity(first, top):
            break
        elif len(below) == 3 or (
            not keyed and wanted.is_in(first if wanted.names else [*map(_without_unit, first)])
        ):
            return None
        elif not _is_section(first, top):
            if not keyed and not _can_divide(top, first):
                return None
            below.append(first)
            end = k + 1
    else:
        return None
    if len(texts(top)) == 1 and not below and _is_title(top, first):
        return None
    if len(top) == 1 and top[0] != top[0].strip(",;"):  # Then 100,330,320 is not one number.
        return None
    if sheet.delimiter in (" ", "  ") and len(first) != len(top):
        return None
    speeds = [cell for cell in top if role_of(cell) == "velocity"]
    above = sheet.row(sheet.filled[position - 1]) if position else []
    if len(set(speeds)) < len(speeds) and len(texts(above)) > 1 and len(above) > lead(top) + 1:
        top, below = above, [top, *below]  # Titles that tell equal headings apart.
    return header_of(sheet, row, end, [top, *below], first)


def header_of(sheet: Sheet, row: int, end: int, rows: list[list[str]], first: list[str]) -> Header:
    """The headings that these rows spell, over the first row of numbers."""
    width = int(sheet.widths[row:].max()) if sheet.name else max(map(len, rows))
    top, *below = [[" ".join(cell.split()) for cell in cells] + [""] * width for cells in rows]
    headings, titles = [], top[:width]
    for j in range(1, width):
        titles[j] = titles[j] or titles[j - 1]
    for j, title in enumerate(titles):
        cells = [cells[j] for cells in below if not is_missing(cells[j])]
        aliases, part = (top[j], *cells), ""
        if _is_keyed(rows):
            aliases += tuple(f"{name} {cells[-1]}" for name in cells[:-1])
            cells = [cell for cell in cells if re.fullmatch(r"\(.*\)", cell) or speed_units(cell)]
        elif cells and title and titles.count(title) > 1:
            is_divided = any(below[0][k] for k in range(width) if titles[k] == title and k != j)
            aliases, part = (title, *cells), cells[0] * is_divided
        cells = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in cells]
        name, *details = texts([title if top[j] or cells else "", *cells]) or [f"column {j + 1}"]
        text = name + "".join(f" ({detail})" for detail in details)
        headings.append(Heading(j, text, tuple(texts([*aliases])), title, part))
    return Header(row, end, width, _with_unit_column(headings, first))


def _is_keyed(rows: list[list[str]]) -> bool:
    """TrackMate repeats its keys as names, and then as short names."""
    return len(rows) > 1 and all("track id" in map(words, cells) for cells in rows[:2])


def _with_unit_column(headings: list[Heading], first: list[str]) -> list[Heading]:
    """Imaris states the unit in a column."""
    units = [cell for h, cell in zip(headings, first, strict=False) if h.words in ("unit", "units")]
    if len(units) != 1:
        return headings
    role = "velocity" if speed_units(units[0]) else None
    role = role or ("coordinate" if last_unit(words(units[0]), [*LENGTHS, PIXEL]) else "")
    return [
        dataclasses.replace(h, text=f"{h.text} ({units[0]})")
        if h.role == role or (role == "velocity" and h.words == "value")
        else h
        for h in headings
    ]


def _without_unit(cell: str) -> str:
    return re.sub(r"[^\s(\[_]*(/|-1|⁻¹)\S*", "", cell)


def _lacks_velocity(cells: list[str], top: list[str]) -> bool:
    """Whether a row of data says that it has no velocity."""
    pairs = zip(cells, top, strict=False)
    return any(cell.strip("-") and is_missing(cell) and role_of(name) == "velocity" for cell, name in pairs)


def _is_section(cells: list[str], top: list[str]) -> bool:
    """Whether a row under a header is a title for the rows that follow, and not a unit."""
    first = cells[lead(cells)]
    is_unit = first[0] in "([%" or words(first) in (*FORCES, "um", "mm", "nm", "s") or speed_units(first)
    return len(texts(cells)) == 1 < len(texts(top)) and lead(cells) == lead(top) and not is_unit


def _can_divide(top: list[str], cells: list[str]) -> bool:
    """Whether a row is the units or the parts of the one above, and not the true header under a title."""
    if len(texts(cells)) <= len(texts(top)) or lead(top) > lead(cells):
        return True
    under = cells[lead(top)]
    if not under or speed_units(under) or re.fullmatch(rf"mean|average|avg|{REPLICATE}", words(under)):
        return True
    return len(texts(top)) > 1 and role_of(top[lead(top)]) != "velocity"


def _is_title(top: list[str], first: list[str]) -> bool:
    """Whether a lone heading is the title of several columns that are not replicates, or is badly cut."""
    if len(texts(first)) <= 1 + (lead(top) > 0):
        return False
    sizes = [abs(value) for cell in first[lead(top) :] for value in list(readings(cell).values())[:1]]
    return len(top) < len(first) or not sizes or max(sizes) > 2 * min(sizes)
