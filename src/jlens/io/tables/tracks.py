"""One speed for each track, from a tracker's row for each frame."""

import re

import numpy as np

from jlens.errors import InputError
from jlens.io.tables.headings import Heading, listed
from jlens.io.tables.numbers import Floats
from jlens.io.tables.sheets import Indices
from jlens.io.tables.table import Table, combined
from jlens.io.tables.units import FRAME, LENGTHS, PIXEL, TIMES, Calibration, last_unit
from jlens.io.tables.unused import GROUPING


def track_column(table: Table, has_speeds: bool) -> Heading | None:
    """The column that names the tracks, if they have a row for each frame."""
    found = table.free("track")
    if not found or not table.free("frame", "time"):
        return None
    track = next((h for h in found if h.words.endswith("id")), found[0])
    if not has_speeds:
        return track
    levels = table.levels(track)
    if levels.count == len(table.rows) or len(levels.filled) == 0:
        return None
    others = [h for h in table.free() if h.role not in ("track", "label", "note", "unheaded")]
    if len(others) == 1 and others[0].role == "time" and table.levels(others[0]).repeats:
        table.warnings.append(
            f"{table.place}: the tracks were averaged at each {others[0].text!r}; keep that with the option "
            f"condition, or average each of {track.text!r} over time with the option track"
        )
        return None
    return track


def track_codes(table: Table, track: Heading | None, varied: Heading | None) -> Indices:
    """Each row's track. Rows in none are left out. Another movie or condition may use a name again."""
    loose = np.zeros(len(table.rows), bool)
    if track:
        loose = np.isin(table.cells(track), [b"", b"None", b"NaN", b"nan", b"NA"])
    if loose.all():
        raise InputError(f"{table.place}: no row belongs to a track")
    if loose.any():
        table.remarks.append(f"left out: {loose.sum():,} rows that belong to no track")
        table.keep(~loose)
    # Where tables were joined, as FIESTA's are, each is a track or holds its own.
    codes: list[Indices] = [np.searchsorted(table.layout.blocks, table.rows, "right") - 1]
    codes += [table.levels(heading).codes for heading in (track, varied) if heading]
    tracks, clocks = combined(*codes, codes[0]), table.free("frame", "time")
    if clocks:
        others = [h for h in table.headings if h.role in ("batch", "repeat", *GROUPING) and h != varied]
    else:
        is_batch = track and track.role not in ("track", "label")
        others = [] if is_batch else [h for h in table.headings if h.role in ("batch", "repeat")]
    groups = [table.levels(h) for h in others if table.sample(h).repeats or len(table.rows) < 4]
    if not (groups := [levels for levels in groups if levels.varies]):
        return tracks
    if clocks and combined(tracks, table.levels(clocks[0]).codes).max() + 1 == len(tracks):
        return tracks
    return combined(tracks, *(levels.codes for levels in groups))


def link_speeds(table: Table, tracks: Indices, calibration: Calibration) -> Floats:
    """At each spot the distance from the one before over the time between them, in µm/s."""
    axes = [h for h in table.free("coordinate") if table.sample(h).filled]
    times, frames = table.free("time"), [h for h in table.free("frame") if h.words != "pid"]
    timed = [h for h in times if last_unit(h.words, [*TIMES])]
    counts_frames = calibration.frame_interval or not (timed or calibration.unit)
    clocks = (frames or times) if counts_frames else (timed or times or frames)
    if not (axes and clocks):
        raise InputError(f"{table.place}: without velocities, a table needs a position and a time")
    axes = [h for h in axes if re.search(r"\b(pos|position)?[xyz]\b", h.words)] or axes
    clock, told = clocks[0], calibration.told or (None, None)
    lengths = {last_unit(h.words, [*LENGTHS, PIXEL]) for h in axes}
    stated = (lengths.pop(), FRAME if clock.role == "frame" else last_unit(clock.words, [*TIMES, FRAME]))
    place = f"{table.place}: the speed from {listed([*axes, clock])}"
    if lengths or any(h.has_unit and not last_unit(h.words, [*LENGTHS, PIXEL]) for h in axes):
        raise InputError(f"{place} needs one known unit of length; drop others with the option ignore")
    if any(
        own and given and own != given and own not in (PIXEL, FRAME)
        for own, given in zip(stated, told, strict=True)
    ):
        raise InputError(f"{place} is not in {calibration.unit}")
    length = stated[0] or (PIXEL if calibration.pixel_size else told[0])
    time = stated[1] or (FRAME if calibration.frame_interval else told[1])
    if not (length and time):
        raise InputError(
            f"{place} has no unit; give the option unit if it is calibrated, as 'µm/s', or else the options "
            "pixel_size (µm) and frame_interval (s)"
        )
    scale, moments = calibration.scale(length, time, place), table.values(clock)
    if not stated[1] and time == FRAME and np.any(moments % 1):
        raise InputError(f"{place}: {clock.text!r} does not count frames; give its unit with the option unit")
    positions = np.array([table.values(h, optional=True) for h in axes])
    if length == PIXEL and len(axes) > 2 and np.ptp(positions, axis=1).all():
        table.warnings.append(f"{place} takes one pixel_size for all axes; drop one with the option ignore")
    order = np.lexsort((moments, tracks))
    if np.any(lost := np.isnan(positions).any(axis=0)):
        table.warnings.append(f"{table.at(np.argmax(lost))}: no position; left out {lost.sum()} such rows")
        order = order[~lost[order]]
    linked = np.diff(tracks[order]) == 0
    before, after = order[:-1][linked], order[1:][linked]
    if np.any(twice := moments[after] == moments[before]):
        raise InputError(
            f"{table.at(after[np.argmax(twice)], clock)}: a track has two spots at this time; name the "
            "column of the tracks with the option track, choose one movie with the option where, or read the "
            "tracker's table of tracks or edges if they split"
        )
    speeds = np.full(len(tracks), np.nan)
    distances = np.linalg.norm(positions[:, after] - positions[:, before], axis=0)
    speeds[after] = scale * distances / (moments[after] - moments[before])
    table.use("position", *axes)
    table.use("time", clock)
    return speeds


def without_placeholders(table: Table, speeds: Floats, tracks: Indices, scale: float) -> Floats:
    """A track's first row has no speed. ImageJ's Manual Tracking writes -1 there."""
    first = np.unique(tracks, return_index=True)[1]
    if np.all(speeds[first] == -scale):
        speeds[first] = np.nan
    blank = np.isnan(speeds)
    if np.bincount(tracks, blank).max() > 1:
        blank[first] = False
        table.warnings.append(f"{table.at(np.argmax(blank))}: no velocity; left out {blank.sum()} such rows")
    return speeds


def track_means(table: Table, speeds: Floats, tracks: Indices) -> tuple[Floats, Indices]:
    """The mean over each track's rows, as TrackMate and MTrackJ take it, and one row of each track."""
    known = np.flatnonzero(np.isfinite(speeds))
    if not len(known):
        raise InputError(f"{table.place}: no track has a speed, for which it needs two spots")
    found, first, sizes = np.unique(tracks[known], return_index=True, return_counts=True)
    table.remarks.append(f"averaged first within each of {len(found):,} tracks")
    if lone := int(tracks.max()) + 1 - len(found):
        table.remarks.append(f"left out: {lone:,} tracks with no speed")
    order = np.argsort(first)
    return (np.bincount(tracks[known], speeds[known])[found] / sizes)[order], known[first[order]]
