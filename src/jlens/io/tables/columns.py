"""Which columns hold the velocities, their errors, their counts and the condition."""

import re

import numpy as np

from jlens.errors import InputError
from jlens.io.tables.headings import CONDITIONS, SPREADS, Heading
from jlens.io.tables.numbers import Floats
from jlens.io.tables.table import Table
from jlens.io.tables.units import FORCES, speed_units

OTHER_VELOCITIES = "not used, other velocities and statistics"

_LEVEL = re.compile(r"(?<![\w.,])(\d+(?:[.,]\d+)?) ?(([fpn]N|[pnuµμm]M|%|°C)(?![A-Za-z/])[^()\[\]]*)")
_POOL = ", or list several if they are replicates"


def velocity_columns(table: Table, names: list[str]) -> list[Heading]:
    """Several are replicates, or each has its condition in its heading. None leaves the positions."""
    found = []
    for name in names:
        called = table.all_named(name, "velocity")
        means = [h for h in called if h.role not in (*SPREADS, "count", "statistic", "note")]
        found += _replicates(table, means or called)
    if not names:
        found = _tracker_mean(table) or table.free("velocity") or _unnamed_velocities(table)
        others = table.free(*SPREADS, "count", *CONDITIONS, "setting")
        if others or "condition" in table.uses.values() or not conditions_in_headings(found):
            found = _replicates(table, found)
    if len(found) == 1 and found[0].role != "unheaded":
        found += _unheaded_replicates(table, found[0])
    found = list(dict.fromkeys(found))
    table.use("velocity", *found)
    for heading in found:
        for cell in heading.aliases[heading.role == "velocity" or bool(names) :]:
            is_name = heading.part or heading.role == "level" or heading.unnumbered != heading.words
            if re.search(r"(?i)\d|^#|^\W?inf", cell) and not (is_name or speed_units(cell)):
                table.warnings.append(f"{table.place}: {cell!r} is not a number, and was taken for a heading")
    if found and found[0].role != "velocity":
        table.use(OTHER_VELOCITIES, *_other_data_sets(table, found[0]))
    table.use(OTHER_VELOCITIES, *table.free("velocity"))
    groups = {h.group for h, use in table.uses.items() if use == OTHER_VELOCITIES}
    groups -= {"", *(h.group for h in found)}
    table.use(OTHER_VELOCITIES, *(h for h in table.free() if h.group in groups))
    return found


def _tracker_mean(table: Table) -> list[Heading]:
    """Among the statistics of a track's speed that TrackMate, Imaris and MTrackJ write."""
    mean = r"track mean speed|track speed mean" + "|mean v" * any(h.text == "TID" for h in table.headings)
    return [h for h in table.free("velocity") if re.match(rf"({mean})\b", h.words)]


def _unnamed_velocities(table: Table) -> list[Heading]:
    """Without a heading that says so: numbered replicates, a column for each condition, or the only one."""
    if table.free("coordinate") and table.free("time", "frame"):
        return []
    filled = [h for h in table.free() if table.sample(h).filled]
    replicates = [h for h in filled if h.unnumbered != h.words]
    levels = [h for h in filled if h.role == "level"]
    only = [h for h in filled if len(filled) == 1 and h.role in (None, "unheaded", "category")]
    return replicates or levels or only


def _replicates(table: Table, found: list[Heading]) -> list[Heading]:
    side_by_side = len({h.column - k for k, h in enumerate(found)}) == 1
    if not (side_by_side and len({h.unnumbered for h in found}) == 1):
        table.one(found, "velocity", _POOL)
    return found


def _unheaded_replicates(table: Table, first: Heading) -> list[Heading]:
    """The columns with no heading that follow the first, if they are of its size, as an error is not."""
    found: list[Heading] = []
    for heading in table.headings[first.column + 1 :]:
        if heading not in table.free("unheaded") or not table.sample(heading).filled:
            break
        if not table.sample(heading).numeric:
            break
        pairs = np.abs([table.values(h, optional=True) for h in (first, heading)])
        size, other = pairs[:, np.isfinite(pairs).all(axis=0)].sum(axis=1)
        if not 0.6 * size <= other <= size / 0.6:
            return []
        found.append(heading)
    return found


def conditions_in_headings(speeds: list[Heading]) -> tuple[str, Floats] | None:
    """The name and the values of a condition, from headings such as `1 pN` and `3 pN`."""
    found = [level for h in speeds if (level := _LEVEL.search(h.text))]
    values = np.array([float(level[1].replace(",", ".")) for level in found])
    rests = {h.text.replace(level[0], level[2]) for h, level in zip(speeds, found, strict=False)}
    if len(found) < len(speeds) or len(set(values)) < 2 or len(rests) > 1:
        return None
    if found[0][3].lower() in FORCES and found[0][3][1] == "N":
        return "load", values * FORCES[found[0][3].lower()]
    if found[0][3] == "%" and "active" in speeds[0].words:
        return "active_fraction", values / 100
    return found[0][2].strip(), values


def _other_data_sets(table: Table, speeds: Heading) -> list[Heading]:
    """Beside a column that is named for its sample, as `WT`, those of other samples, as `Mutant`."""
    size, found = np.abs(table.sample(speeds).numbers), table.free("level")
    if re.search(r"\b(mean|average|avg|median|value|rate|slope|y)\b", speeds.words) and not speeds.part:
        return found
    for heading in table.free(None, "category"):
        levels = table.sample(heading)
        if len(values := np.abs(levels.numbers)) > 1 and len(size) and not levels.repeats:
            is_narrow = values.std() < 0.3 * values.mean() and not (len(values) > 2 and is_even(values))
            if 0.1 * size.mean() < values.mean() < 10 * size.mean() and (
                is_narrow or "" in levels.names or (heading.column > speeds.column and not levels.is_ordered)
            ):
                found.append(heading)
                if heading.column < speeds.column and levels.is_ordered and "" not in levels.names:
                    table.warnings.append(
                        f"{table.place}: {heading.text!r} was taken for other velocities; settle it with the "
                        "option condition or the option ignore"
                    )
    return found


def is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return len(values) > 2 and steps[0] != 0 and bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))


def belonging(table: Table, speeds: Heading, role: str) -> list[Heading]:
    """The errors, deviations or counts of these velocities, and not those of another column."""
    others = [h for h in table.headings if table.uses.get(h) == OTHER_VELOCITIES and h.role != role]
    velocities = [speeds, *(h for h in others if h.role not in (*SPREADS, "count", "statistic"))]
    found = []
    for heading in table.free(role):
        owners = [h for h in velocities if heading.part and h.group == heading.group]
        if not owners and heading.subject and role != "count":
            rest = [h for h in table.free(None, "category") if h.column < heading.column]
            owners = [h for h in (*velocities, *rest) if h.subject == heading.subject]
        if not owners:  # Then it is of the velocities that stand before it.
            before = sorted((h for h in velocities if h.column < heading.column), key=lambda h: -h.column)
            owners = [h for k, h in enumerate(before) if h.column == before[0].column - k]
        if speeds in owners or not owners or (role == "count" and len(table.free(role)) == 1):
            found.append(heading)
        else:
            table.use(OTHER_VELOCITIES, heading)
    return found


def condition_column(table: Table, speeds: list[Heading], are_means: bool, per_frame: bool) -> Heading | None:
    """A load or an active fraction, or else a setting such as a concentration, or else the only other."""
    first = speeds[0] if speeds else None
    known = table.free(*CONDITIONS)
    candidates = [
        h
        for h in table.free(
            None, "setting", "category", "size", "time", "frame", "batch", "measure", "coordinate"
        )
        if (h.role == "setting" or not per_frame) and table.sample(h).numeric and _varies(table, h)
    ]
    settings = [h for h in candidates if h.role == "setting"]
    if len(candidates) > 1 and table.free("track") and not are_means:  # Else it was logged, not set.
        settings = [h for h in settings if table.levels(h).repeats]
    varying = [h for h in known if table.levels(h).varies]
    if len(settings) > 1 and not (varying or are_means):
        return known[0] if known else None  # Each is then named as dividing the rows.
    if found := table.one(varying or settings or known[:1], "condition"):
        return _unless_counts(table, found, first) if found.role != "load" else found
    if len(speeds) > 1 and table.headings[0] in table.free("unheaded"):  # The row titles of Prism.
        titles = table.levels(table.headings[0])
        if titles.numeric and titles.varies and not titles.is_index:
            return table.headings[0]
    if are_means and not table.free("track"):
        return table.one(candidates, "condition")
    if len(candidates) == 1 and first:
        return _if_it_was_set(table, _unless_counts(table, candidates[0], first), first)
    return None


def _varies(table: Table, heading: Heading) -> bool:
    return len(table.sample(heading).filled) > 1 or len(table.levels(heading).filled) > 1


def _unless_counts(table: Table, heading: Heading, speeds: Heading | None) -> Heading:
    """A histogram must not be read as velocities against their counts."""
    if speeds and not table.free(*SPREADS, "track") and is_even(table.sample(speeds).numbers):
        levels, follows = table.levels(heading), heading.column > speeds.column
        could_count = follows or (
            heading.role is None and not (levels.is_ordered or np.any(levels.numbers % 1))
        )
        if could_count and table.levels(speeds).count == len(table.rows) and not levels.is_index:
            message = (
                f"{table.place}: the velocities are evenly spaced, like the bins of a histogram; say what "
                f"{heading.text!r} is with the option count or the option condition"
            )
            if not levels.is_ordered and heading.role is None:
                raise InputError(message)
            if heading.role is None or not levels.is_ordered or heading.words in ("fraction", "density"):
                table.warnings.append(f"{message}. It was taken for the condition")
    return heading


def _if_it_was_set(table: Table, heading: Heading, speeds: Heading) -> Heading | None:
    """The only other column of numbers is the condition, unless it was measured with each velocity."""
    levels, of_tracks = table.levels(heading), bool(table.free("track"))
    comes_first, is_unknown = heading.column < speeds.column, heading.role in (None, "category")
    doubt = f"{table.place}: {heading.text!r} could be the condition or a measurement, and was taken for "
    remedy = "; settle it with the option condition or the option ignore"
    if levels.repeats and (is_unknown or (comes_first and heading.role in ("size", "time"))):
        return heading
    if not of_tracks and comes_first and (is_unknown or (levels.is_ordered and not levels.repeats)):
        return heading
    if not of_tracks and (is_unknown or heading.role in ("size", "time")):
        if not levels.is_ordered:
            table.warnings.append(f"{doubt}the condition{remedy}")
        return heading
    if is_unknown and comes_first and levels.is_ordered:
        return heading
    if is_unknown:
        table.warnings.append(f"{doubt}a measurement{remedy}")
        table.use("not used, in doubt", heading)
    return None
