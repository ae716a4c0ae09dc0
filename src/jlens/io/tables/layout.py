"""Finding a velocity table among the titles, comments, notes and other tables of a file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jlens.errors import InputError
from jlens.io.tables import sheets
from jlens.io.tables.header import (
    FAILED_FORMULA,
    Header,
    Wanted,
    has_numbers,
    header_at,
    header_of,
    is_comment,
    lead,
    texts,
)
from jlens.io.tables.headings import listed
from jlens.io.tables.numbers import is_missing, is_numeric
from jlens.io.tables.sheets import Indices, Sheet
from jlens.io.text import MEGABYTE

_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|s\.?d\.?|std|stdev|s\.?e\.?m\.?|min(imum)?|max(imum)?|"
    r"count|n|(std\.?|standard) (dev|deviation|error)( of (the )?mean)?|number of values):?",
    re.I,
)
_WORD_START = sheets.among(bytes(range(65, 91)) + bytes(range(97, 123)))
_TITLE_ROWS = 200


class Layout(NamedTuple):
    path: Path
    sheet: Sheet
    header: Header
    rows: Indices
    blocks: Indices
    """The first row of each of the tables that were joined into this one."""
    warnings: list[str]

    @property
    def place(self) -> str:
        return f"{self.path}" + (f", sheet {self.sheet.name!r}" if self.sheet.name else "")

    @property
    def titles(self) -> str:
        return " ".join(" ".join(self.sheet.row(k)) for k in range(self.header.row))

    def line(self, row: int) -> str:
        return f"{'row' if self.sheet.name else 'line'} {row + 1}"


class _Block(NamedTuple):
    """One of the tables of a sheet. It reaches from `start` to the next."""

    start: int
    header: Header | None
    title: str


def find_table(
    path: Path, names: list[str], sheet: str | None, tables: list[int | str], decimal: str | None
) -> Layout:
    """The table with one of these headings, or else with velocities, with positions, or with any numbers."""
    named = [name for name in names if not re.fullmatch(r"(?i)column ?\d+", name)]
    if sheets.is_workbook(path):
        text, views = None, sheets.workbook_sheets(path)
    else:
        text = sheets.table_text(path)
        start = "\n".join(text[:MEGABYTE].split("\n")[: 10 * _TITLE_ROWS])
        views = [sheets.cut(path, start, delimiter) for delimiter in sheets.delimiters(start)]
    if sheet is not None:
        known = [view.name for view in views]
        if not (views := [view for view in views if view.name == sheet]):
            raise InputError(f"{path}: there is no sheet {sheet!r}" + f", only {known}" * all(known))
    for wanted in [Wanted(named)] if named else [Wanted([]), Wanted([], positions=True), None]:
        found = ((view, head) for view in views if (head := _search(view, wanted, decimal)))
        if first := next(found, None):
            break
    else:
        raise no_heading(str(path), names)
    view, header = first
    if text is not None:
        view = sheets.cut(path, text, view.delimiter or "")
    elif others := [other.name for other, _ in found]:
        raise InputError(
            f"{path}: the sheets {[view.name, *others]} all hold velocities; choose one with the option sheet"
        )
    layout = Layout(path, view, header, view.filled[view.filled >= header.end], np.zeros(0, int), [])
    layout, blocks = _divided(layout, wanted or Wanted(named))
    return _checked(_chosen(layout, blocks, tables))


def no_heading(place: str, names: list[str]) -> InputError:
    wanted = " or ".join(map(repr, names)) or "such as 'velocity (nm/s)' or 'speed (µm/s)'"
    return InputError(
        f"{place}: found no heading {wanted} with numbers below it; name the column with the option "
        "velocity, by its heading or as 'column 2'"
    )


def _search(sheet: Sheet, wanted: Wanted | None, decimal: str | None) -> Header | None:
    rows = sheet.filled[:_TITLE_ROWS].tolist()
    if wanted:
        found = filter(None, (header_at(sheet, row, wanted) for row in rows))
        return next((header for header in found if header.width > 1 or not sheet.delimiter), None)
    above: list[str] = []
    for row in rows:
        if is_comment(first := sheet.row(row)):
            continue
        if has_numbers(first):
            if sheet.delimiter and (len(first) == 1 or sheet.delimiter == decimal):
                return None
            fits = (len(above) == len(first) or sheet.name) and not Wanted([]).is_in(above)
            return header_of(
                sheet, max(row - 1, 0), row, [above if above and fits else [""] * len(first)], first
            )
        above = first
    return None


def _unusual_rows(sheet: Sheet, rows: Indices) -> Indices:
    """Those that may be something else than data, found without a loop over all of them."""
    leads = sheet.column(0, rows)
    for column in range(1, int(sheet.widths[rows].max(initial=0))):
        if not (empty := leads == b"").any():
            break
        leads = np.where(empty, sheet.column(column, rows), leads)
    start, short = leads.view(np.uint8)[:: leads.itemsize], np.strings.str_len(leads) < 32
    worded = _WORD_START[start] & short & (np.strings.rstrip(leads, b"0123456789") == leads)
    totals = [cell for cell in set(leads[worded].tolist()) if _SUMMARY.fullmatch(cell.decode())]
    return rows[~sheet.seems_numeric[rows] | sheets.among(b"#/%`")[start] | np.isin(leads, totals)]


def _divided(layout: Layout, wanted: Wanted) -> tuple[Layout, list[_Block]]:
    """With only the rows of data, and the places where a title or a header starts another table."""
    sheet, header = layout.sheet, layout.header
    is_data, is_filled = np.zeros((2, len(sheet.widths) + 1), bool)
    is_data[layout.rows], is_filled[sheet.filled] = True, True
    above = [k for k in sheet.filled[: _TITLE_ROWS + 1] if k < header.row]
    blocks = [_Block(header.row, header, " ".join(texts(sheet.row(above[-1]))) if above else "")]
    sample = next(filter(has_numbers, map(sheet.row, layout.rows)), [])
    repeated = texts(sheet.row(header.row))
    for k, following in _with_next(sheet, _unusual_rows(sheet, layout.rows)):
        if not is_data[k]:
            continue
        cells, last = sheet.row(k), blocks[-1]
        first, title = cells[lead(cells)], " ".join(texts(cells))
        is_lone, is_apart = len(texts(cells)) == 1, not is_filled[k - 1] or not is_data[k - 1]
        if new := header_at(sheet, k, wanted):
            is_data[k : new.end] = False
            before = sheet.filled[np.searchsorted(sheet.filled, k) - 1]
            cells = [] if is_data[before] else texts(sheet.row(before))
            blocks.append(_Block(k, new, " ".join(cells) * (not has_numbers(cells[1:]))))
        elif is_comment(cells) or texts(cells) == repeated:
            is_data[k] = False
        elif _SUMMARY.fullmatch(first):
            is_data[k] = False
            layout.warnings.append(f"{layout.place}, {layout.line(k)}: left out the {first!r} row")
        elif has_numbers(cells) or all(map(is_missing, cells)) or FAILED_FORMULA.fullmatch(first):
            continue
        elif not has_numbers(following):
            is_note = len(texts(cells)) < len(texts(sample)) or is_apart
            is_title = is_lone and bool(following) and not all(map(is_missing, following))
            is_data[k] = not ((is_note and first[0].isalpha()) or is_title)
        elif is_lone and lead(cells) <= lead(sample):
            if is_apart or (len(texts(sample)) > 1 and is_numeric(sample[lead(sample)])):
                is_data[k] = False
                blocks.append(_Block(k, last.header, title))
        elif is_apart and not is_lone and not any(map(is_missing, texts(cells))):
            is_data[k] = False
            blocks.append(_Block(k, None, title))
    return layout._replace(rows=np.flatnonzero(is_data)), blocks


def _with_next(sheet: Sheet, rows: Indices) -> Iterator[tuple[int, list[str]]]:
    for row, position in zip(rows.tolist(), np.searchsorted(sheet.filled, rows) + 1, strict=True):
        yield row, sheet.row(sheet.filled[position]) if position < len(sheet.filled) else []


def _chosen(layout: Layout, blocks: list[_Block], choices: list[int | str]) -> Layout:
    """The tables that were asked for, or the only one, or those that plainly belong together."""
    parts = np.split(layout.rows, np.searchsorted(layout.rows, [block.start for block in blocks[1:]]))
    tables = []
    for (start, header, title), rows in zip(blocks, parts, strict=True):
        if header is None:
            where = f"{layout.place}, {layout.line(start)}"
            layout.warnings.append(f"{where}: left out the table {title[:60]!r}, which has no velocities")
        elif len(rows) and title != "tracking details":  # FIESTA repeats each frame of a filament there.
            tables.append((header, title, rows))
    if not tables:
        raise no_heading(layout.place, [])
    known = "; ".join(
        f"{k} at {layout.line(rows[0])}, {f'{title[:40]!r} with ' * bool(title)}{listed(header.headings, 3)}"
        for k, (header, title, rows) in enumerate(tables[:10], 1)
    )
    several = f"{layout.place} holds {len(tables)} tables ({known}); choose with the option table"
    if choices:
        keys = [(str(k), title.strip("# ").casefold()) for k, (_, title, _) in enumerate(tables, 1)]
        asked = {str(choice).strip("# ").casefold() for choice in choices}
        if unknown := asked - {key for pair in keys for key in pair}:
            raise InputError(f"there is no table {unknown.pop()!r}: {several}")
        tables = [table for table, pair in zip(tables, keys, strict=True) if asked & set(pair)]
    elif len(tables) == 2:
        tables = [a for a, b in (tables, tables[::-1]) if not _is_histogram(layout.sheet, a[0], a[2], b[2])]
    header, titles = tables[0][0], {title for _, title, _ in tables[1:]} - {"", tables[0][1]}
    if any([h.text for h in other.headings] != [h.text for h in header.headings] for other, _, _ in tables):
        raise InputError(several)
    roles = {heading.role for heading in header.headings}
    are_tracks = "coordinate" in roles and not roles & {"track", "velocity"}
    if titles and not choices and not are_tracks:
        if not all(is_comment([title]) for title in titles):
            raise InputError(f"{several}, or list several to pool them")
        layout.warnings.append(f"{several}. They were pooled")
    parts = [rows for _, _, rows in tables]
    return layout._replace(header=header, rows=np.concatenate(parts), blocks=np.array([p[0] for p in parts]))


def _is_histogram(sheet: Sheet, header: Header, rows: Indices, others: Indices) -> bool:
    """Whether a table only counts the rows of another, as FIESTA's statistics do."""
    if [heading.role for heading in header.headings] != ["velocity", "count"]:
        return False
    counts = sheet.column(1, rows)
    is_single = bool(np.all(sheet.column(1, others) == b""))
    return is_single and bool(np.strings.isdigit(counts).all()) and counts.astype(float).sum() == len(others)


def _checked(layout: Layout) -> Layout:
    """In text, a row with too many or too few cells would put its numbers under the wrong headings."""
    sheet, header, rows = layout.sheet, layout.header, layout.rows
    headed = [heading for heading in header.headings if heading.role != "unheaded"]
    if sheet.name is not None:
        return layout
    last = (headed or header.headings)[-1]
    short = sheet.widths[rows] < last.column + (last.role not in ("note", "label", "repeat", "track"))
    long = np.zeros(len(rows), bool)
    for column in range(header.width, int(sheet.widths[rows].max())):
        wide = np.flatnonzero(sheet.widths[rows] > column)
        cells = sheet.column(column, rows[wide])
        long[wide] |= (cells != b"") & ~np.strings.startswith(cells, b"#")
    if np.any(short | long):
        k = np.argmax(short | long)
        raise InputError(
            f"{layout.place}, {layout.line(rows[k])}: {sheet.widths[rows[k]]} cells, but the headings on "
            f"line {header.row + 1} have {header.width}"
            + "; decimal commas need semicolons or tabs between cells"
            * bool(long[k] and sheet.delimiter == ",")
        )
    return layout
