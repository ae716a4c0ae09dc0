"""Velocity tables as experimentalists and their trackers save them."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jlens.errors import InputError, warn
from jlens.io.tables import columns, quantities, tracks
from jlens.io.tables.headings import CONDITIONS, Heading
from jlens.io.tables.layout import find_table, no_heading
from jlens.io.tables.means import Samples, counts_bins, means
from jlens.io.tables.numbers import Floats
from jlens.io.tables.table import Table
from jlens.io.tables.units import Calibration
from jlens.io.tables.unused import GROUPING, Unused
from jlens.io.tables.velocities import Velocities
from jlens.numerics.arguments import number, plain, whole_number


def read_velocities(
    path: str | os.PathLike[str],
    *,
    velocity: str | Sequence[str] | None = None,
    error: str | None = None,
    condition: str | None = None,
    count: str | None = None,
    track: str | None = None,
    where: Mapping[str, Any] | None = None,
    ignore: str | Sequence[str] | None = None,
    unit: str | None = None,
    pixel_size: float | None = None,
    frame_interval: float | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    table: int | str | Sequence[int | str] | None = None,
) -> Velocities:
    """Read a CSV, TSV or Excel table with a row for each condition, filament or tracked spot, into µm/s.

    Columns are known by their headings. Rows with the same condition are averaged. Every column is used, is
    shown to be harmless, or is named in an `InputError` or a warning with the argument that settles it.
    Printing the result shows what was read. An argument names a column by its heading, or as `"column 2"`.

    Args:
        path: the file.
        velocity: the column of the velocities, or several that are replicates.
        error: the column of their standard errors, or of standard deviations beside a count.
        condition: the column of what the experiment varies.
        count: the column with the number of filaments behind each row, which weights it.
        track: the column that names the tracks. The rows of each are averaged first.
        where: keep only the rows with this value, or one of these, in each column: `{"atp": "2mM"}`.
        ignore: columns to pass over. Rows that differ in them are pooled.
        unit: of the velocities, such as `"nm/s"`, if the heading has none.
        pixel_size: in µm, for a table in pixels.
        frame_interval: in s, for a table in frames.
        decimal: `"."` or `","`.
        sheet: of a workbook.
        table: of several in one file, by its title or its number from 1. A list pools them.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must map columns to values, as {{'atp': '2mM'}}, not {where!r}")
    names = _several(velocity or None if isinstance(velocity, str) else velocity)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"velocity takes the heading of a column, or 'column 2', not {velocity!r}")
    sizes = (("pixel_size", pixel_size), ("frame_interval", frame_interval))
    calibration = Calibration(unit, *(None if v is None else number(name, v, above=0) for name, v in sizes))
    chosen = [k if isinstance(k, str) else whole_number("table", k) for k in _several(table)]
    cells = Table(find_table(Path(path), names, plain(sheet), chosen, plain(decimal)), plain(decimal))
    for name in _several(ignore):
        cells.use("ignored", *cells.all_named(name, "ignore"))
    for name, wanted in (where or {}).items():
        cells.select(cells.named(name, "where"), _several(wanted) or [wanted])
    given = {"error": error, "condition": condition, "count": count, "track": track}
    named = {use: cells.named(plain(name), use) for use, name in given.items() if name not in (None, "")}
    for use, heading in named.items():
        cells.use(use, heading)

    samples = _samples(cells, names, named, calibration)
    simulated = bool(re.search(r"(?<!not )\bsimulated\b", cells.layout.titles, re.I))
    found = means(samples, source=Path(path).name, simulated=simulated, account=cells.account)
    for message in cells.warnings:
        warn(message)
    return found


def _several(given: Any) -> list[Any]:
    given = plain(given)
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return [plain(item) for item in given]


def _samples(table: Table, names: list[str], named: dict[str, Heading], calibration: Calibration) -> Samples:
    speeds = columns.velocity_columns(table, names)
    if not speeds and not (table.free("coordinate") and table.free("time", "frame")):
        raise no_heading(table.place, names)
    spread, count = quantities.spread_and_count(table, speeds, named)
    is_scatter = spread is not None and spread.role == "deviation" and count is None
    are_means = spread is not None and not is_scatter
    track = named.get("track")
    if track is None and len(speeds) < 2 and not are_means:
        track = tracks.track_column(table, bool(speeds))
    per_frame = bool(track or not speeds)
    if per_frame and (len(speeds) > 1 or "error" in named or "count" in named):
        raise InputError(
            f"{table.place}: tracks are averaged from one velocity a row, with no error or count"
        )
    in_headings = None if names else columns.conditions_in_headings(speeds)
    varied = named.get("condition")
    if varied is None and in_headings is None:
        varied = columns.condition_column(table, speeds, are_means, per_frame)
    table.use("condition", varied)
    varies = varied is not None and table.levels(varied).varies
    unused = Unused(table, varies, are_means and not per_frame, bool(names and "condition" in named))

    if per_frame:
        spread = count = None
        values = _track_speeds(table, speeds, track, varied, calibration, unused)[:, None]
    else:
        own = [speeds[0] if heading.role == "unheaded" else heading for heading in speeds]
        scales = [quantities.speed_scale(table, heading, calibration) for heading in own]
        values = quantities.without_blanks(table, speeds) * scales
    conditions = quantities.conditions(table, varied)
    points = np.unique(conditions, return_inverse=True)[1]
    is_pooled = int(points.max()) + 1 < len(points)
    if is_scatter and is_pooled and "error" not in named and (table.free("track") or table.free("label")):
        spread = None  # It is within each track, and the error comes from the scatter between them.
    is_histogram = count is not None and not spread and counts_bins(table, count, values, points, named)
    weights = quantities.counts(table, count) if count and (is_histogram or "count" in named) else None
    if is_histogram and re.search(r"\b(start|end|lower|upper|from|to|edge|left|right)\b", speeds[0].words):
        table.warnings.append(f"{table.place}: {speeds[0].text!r} was taken for the centres of the bins")
    is_deviation = spread is not None and spread.role == "deviation"
    table.use("standard deviation" if is_deviation else "error", spread)
    table.use("count", count if weights is not None or is_deviation else None)
    unused.check(table.free(), points, np.nanmean(values, axis=1))

    errors = quantities.errors(table, spread, count, scales[0], calibration) if spread else None
    name = None if varied is None else varied.role if varied.role in CONDITIONS else varied.text
    name, levels = in_headings or (name, conditions[:, None])
    known = np.isfinite(values)
    return Samples(
        values[known],
        np.broadcast_to(levels, values.shape)[known] if name else None,
        name,
        errors,
        None if weights is None else np.broadcast_to(weights[:, None], values.shape)[known],
        is_histogram and count is not None and quantities.counts_filaments(count, weights),
        is_histogram,
    )


def _track_speeds(
    table: Table,
    speeds: list[Heading],
    track: Heading | None,
    varied: Heading | None,
    calibration: Calibration,
    unused: Unused,
) -> Floats:
    """The speed of each track. The table keeps one row of each."""
    table.use("track", track)
    codes = tracks.track_codes(table, track, varied)
    if speeds:
        scale = quantities.speed_scale(table, speeds[0], calibration)
        values = tracks.without_placeholders(table, scale * table.values(speeds[0], True), codes, scale)
    else:
        values = tracks.link_speeds(table, codes, calibration)
    table.use("time", *table.free("time", "frame"))
    # What changes within a track shows only while all its rows are there.
    points = np.unique(quantities.conditions(table, varied), return_inverse=True)[1]
    unused.check(table.free(*GROUPING), points, values)
    values, rows = tracks.track_means(table, values, codes)
    table.keep(rows)
    return values
