"""The numbers of the chosen columns, in the units of jlens."""

import re

import numpy as np

from jlens.errors import InputError
from jlens.io.tables.columns import belonging
from jlens.io.tables.headings import Heading
from jlens.io.tables.numbers import Floats
from jlens.io.tables.table import Table
from jlens.io.tables.units import Calibration, is_calibrated, is_scaled, speed_units


def spread_and_count(
    table: Table, speeds: list[Heading], named: dict[str, Heading]
) -> tuple[Heading | None, Heading | None]:
    spread, count = named.get("error"), named.get("count")
    if len(speeds) > 1 and spread:
        raise InputError(f"{table.place}: replicates give their own error; leave out the option error")
    if len(speeds) != 1:
        return None, count
    errors, deviations, counts = (
        belonging(table, speeds[0], role) for role in ("error", "deviation", "count")
    )
    if spread is None and (errors or len(deviations) == 1 or counts or not table.free("track")):
        spread = table.one(errors or deviations, "error")
    if count is None and (len(counts) == 1 or (spread and spread.role == "deviation")):
        count = table.one(counts, "count")
    return spread, count


def speed_scale(table: Table, heading: Heading, calibration: Calibration) -> float:
    """The unit of a column, in µm/s."""
    stated, told = speed_units(heading.text), calibration.told
    place = f"{table.place}: the column {heading.text!r}"
    if not (stated or told or heading.has_unit):
        titles = re.findall(r"(?i)(?:speed|velocit)\w* *([(\[].*?[)\]])", table.layout.titles)
        stated = speed_units(" ".join(titles))
    own = next(iter(stated)) if len(stated) == 1 and not is_scaled(heading.text) else None
    needs = (
        f"{place} needs one plain unit of speed, such as nm/s or µm/s, in its heading or in the option unit"
    )
    if own and not is_calibrated(own) and not (calibration.pixel_size or calibration.frame_interval):
        if not told:
            raise InputError(
                f"{needs}; for pixels and frames, give the options pixel_size and frame_interval"
            )
        if is_calibrated(told):
            table.warnings.append(
                f"{place} is not calibrated, but was read as {calibration.unit}; convert it with the options "
                "pixel_size and frame_interval"
            )
    elif own and not is_calibrated(own):
        told = None
    elif len(stated) == 1 and told and not np.isclose(_size(told, place), _size(min(stated), place)):
        raise InputError(f"{place} is not in {calibration.unit}")
    if not (unit := told or own):
        raise InputError(needs)
    return calibration.scale(*unit, place)


def _size(unit: tuple[str, str], place: str) -> float:
    return Calibration(None, None, None).scale(*unit, place) if is_calibrated(unit) else np.nan


def without_blanks(table: Table, speeds: list[Heading]) -> Floats:
    """The velocities, `[rows, columns]`. The table keeps only the rows that have one."""
    values = np.stack([table.values(heading, optional=True) for heading in speeds], axis=1)
    blank = np.isfinite(values).sum(axis=1) == 0
    if blank.all():
        raise InputError(f"{table.place}: the column {speeds[0].text!r} holds no numbers")
    if starred := sum(np.strings.endswith(table.cells(heading), b"*").sum() for heading in speeds):
        table.warnings.append(f"{table.place}: left out {starred} velocities that a star marks as excluded")
    if blank.any():
        # A column that is only shorter than those of other data sets lacks nothing.
        is_shorter = speeds[0].role != "velocity" and not np.any(blank[:-1] & ~blank[1:])
        if not (is_shorter and "condition" not in table.uses.values()):
            table.warnings.append(
                f"{table.at(np.argmax(blank))}: no velocity; left out {blank.sum()} such rows"
            )
        table.keep(~blank)
    return values[~blank]


def errors(
    table: Table, spread: Heading, count: Heading | None, scale: float, calibration: Calibration
) -> Floats:
    """Standard errors, in the unit `scale` of the velocities unless they have their own."""
    if units := speed_units(spread.text):
        calibration = Calibration(None, None, None) if all(map(is_calibrated, units)) else calibration
    if units or spread.in_percent or spread.has_unit:
        scale = speed_scale(table, spread, calibration._replace(unit=None))
    found = scale * table.values(spread, optional=True)
    if np.any(found < 0):
        raise InputError(f"{table.at(np.argmax(found < 0), spread)}: an error cannot be negative")
    if spread.role != "deviation":
        return found
    if count is None or np.any(table.values(count) < 1):
        raise InputError(
            f"{table.place}: {spread.text!r} is a standard deviation, so it needs one column 'n', or the "
            "option count, with the number of filaments in each row; head it 'sem' if it is the error of the "
            "mean, or pass over it with the option ignore"
        )
    return found / np.sqrt(table.values(count))


def counts(table: Table, heading: Heading) -> Floats:
    found = table.values(heading)
    if np.any(found < 0) or not found.any():
        raise InputError(f"{table.at(np.argmin(found), heading)}: counts cannot be negative, or all zero")
    return found


def counts_filaments(heading: Heading, found: Floats | None) -> bool:
    """Whether a histogram gives numbers of filaments, and not shares."""
    is_share = heading.in_percent or re.search(r"\b(rel|relative|weights?|probability)\b", heading.words)
    return found is not None and not is_share and not np.any(found % 1)


def conditions(table: Table, heading: Heading | None) -> Floats:
    if heading is None:
        return np.zeros(len(table.rows))
    if not (levels := table.sample(heading)).numeric and not any(
        name[0] in "#0123456789" for name in levels.filled
    ):
        raise InputError(
            f"{table.place}: a condition is a number, and the column {heading.text!r} holds "
            f"{levels.names[:10]}; read one of them at a time with the option where"
        )
    values = table.values(heading)
    if heading.role == "load":
        return values * heading.force_unit(table.place)
    if heading.role != "active_fraction":
        return values
    marked = np.strings.endswith(table.cells(heading), b"%")
    if heading.in_percent and not marked.any() and 0 < values.max() <= 1:
        raise InputError(f"{table.place}: the column {heading.text!r} says percent, but no value is above 1")
    values = np.where(marked | heading.in_percent, values / 100, values)
    if np.any(wrong := (values < 0) | (values > 1)):
        raise InputError(
            f"{table.at(np.argmax(wrong), heading)}: a fraction must be from 0 to 1; if these are "
            "percentages, put % in the heading"
        )
    return values
