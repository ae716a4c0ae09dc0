"""Finding a velocity table among the titles, comments and notes of a file."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from jlens.errors import InputError, JlensWarning
from jlens.io.tables.headings import Heading
from jlens.io.tables.sheets import Row, Sheet, is_missing, is_numeric, read_sheets

_SUMMARY = re.compile(
    r"(grand )?(total|sum|mean|average|avg|median|sd|std|stdev|sem|min|max|count|n):?", re.I
)
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/A")
_TITLE_ROWS = 200


class Layout(NamedTuple):
    path: Path
    sheet: Sheet
    header: Row
    headings: list[Heading]
    rows: list[Row]

    @property
    def place(self) -> str:
        return f"{self.path}" + (f", sheet {self.sheet.name!r}" if self.sheet.name else "")

    @property
    def titles(self) -> str:
        return " ".join(
            text for row in self.sheet.rows if row.line < self.header.line for text in _texts(row)
        )

    def at(self, row: Row, heading: Heading | None = None) -> str:
        place = f"{self.place}, {'row' if self.sheet.name else 'line'} {row.line}"
        return place + (f", column {heading.text!r}" if heading else "")


def find_table(path: Path, velocity: str | None, sheet_name: str | None) -> Layout:
    """The table that has a heading for velocities, or the heading `velocity`."""
    found, names = [], []
    for sheet in read_sheets(path):
        names.append(sheet.name)
        if sheet_name in (None, sheet.name) and (layout := _search(path, sheet, velocity)):
            found.append(layout)
            if sheet.name is None:
                break
    if sheet_name is not None and sheet_name not in names:
        raise InputError(
            f"{path}: there is no sheet {sheet_name!r}" + (f", only {names}" if all(names) else "")
        )
    if len(found) > 1:
        sheets = [layout.sheet.name for layout in found]
        raise InputError(f"{path}: the sheets {sheets} all hold velocities; choose one with the option sheet")
    if not found:
        wanted = repr(velocity) if velocity else "such as 'velocity (nm/s)' or 'speed (µm/s)'"
        raise InputError(
            f"{path}: found no heading {wanted} with numbers below it; name the column with the option "
            "velocity"
        )
    return found[0]._replace(rows=_data_rows(found[0]))


def _search(path: Path, sheet: Sheet, velocity: str | None) -> Layout | None:
    """The first row that names a velocity and has numbers below it."""
    filled = [row for row in sheet.rows if _texts(row)]
    for k, header in enumerate(filled[:_TITLE_ROWS]):
        texts = [str(cell) for cell in header.cells]
        texts[0] = texts[0].strip("# ")
        if _has_numbers(header) or not _names_velocity(texts, velocity):
            continue
        # NumPy writes its header as a comment, which then stands right above the numbers.
        if _is_comment(header) and any(map(_is_comment, filled[k + 1 : k + 2])):
            continue
        rows = [row for row in filled[k + 1 :] if not _is_comment(row)]
        if len(rows) > 1 and _holds_units(rows[0], header, velocity):
            units = [str(rows[0].cell(j)).strip("()[]") for j in range(len(texts))]
            texts = [
                text if is_missing(unit) else f"{text} ({unit})"
                for text, unit in zip(texts, units, strict=True)
            ]
            rows = rows[1:]
        headings = [Heading(j, " ".join(text.split())) for j, text in enumerate(texts) if text]
        if not rows or not _has_numbers(rows[0]):
            continue
        if len(headings) == 1 and len(_texts(rows[0])) > 1 + (headings[0].column > 0):
            continue  # A title, or text cut at the wrong delimiter.
        if sheet.delimiter and len(texts) == 1:
            continue  # A single column is tried last.
        if sheet.delimiter in (" ", "  ") and len(rows[0].cells) != len(texts):
            continue
        return Layout(path, sheet, header, headings, rows)
    return None


def _data_rows(layout: Layout) -> list[Row]:
    """Without repeated headers, a spreadsheet's totals, and notes below the table."""
    header, last, rows = layout.header, layout.headings[-1], []
    for row in layout.rows:
        if _SUMMARY.fullmatch(first := _texts(row)[0]):
            warnings.warn(f"{layout.at(row)}: left out the {first!r} row", JlensWarning, stacklevel=4)
        elif _texts(row) != _texts(header):
            rows.append(row)
    while len(rows) > 1 and _is_note(rows[-1], len(layout.headings)):
        rows.pop()
    for row in rows if layout.sheet.name is None else ():
        long = any(cell and not str(cell).startswith("#") for cell in row.cells[len(header.cells) :])
        if long or len(row.cells) < last.column + (last.role != "label"):
            commas = long and layout.sheet.delimiter == ","
            raise InputError(
                f"{layout.at(row)}: {len(row.cells)} cells, but the headings on line {header.line} have "
                f"{len(header.cells)}"
                + ("; decimal commas need semicolons or tabs between cells" if commas else "")
            )
    return rows


def _texts(row: Row) -> list[str]:
    return [str(cell) for cell in row.cells if cell != ""]


def _has_numbers(row: Row) -> bool:
    return any(map(is_numeric, row.cells))


def _names_velocity(texts: list[str], velocity: str | None) -> bool:
    headings = [Heading(0, text) for text in texts]
    return any(
        heading.is_called(velocity) if velocity else heading.role == "velocity" for heading in headings
    )


def _is_comment(row: Row) -> bool:
    first = _texts(row)[0]
    return first.startswith(("#", "//", "% ", "```")) and not _FAILED_FORMULA.fullmatch(first)


def _holds_units(row: Row, header: Row, velocity: str | None) -> bool:
    """Whether the row under a header is its units, and neither data nor the true header under a title."""
    words = [re.sub(r"\S*(/|-1|⁻¹)\S*", "", text) for text in _texts(row)]
    return not (_has_numbers(row) or _names_velocity(words, velocity) or len(words) > len(_texts(header)))


def _is_note(row: Row, columns: int) -> bool:
    return not _has_numbers(row) and _texts(row)[0][0].isalpha() and len(_texts(row)) < columns
