"""The rule for the columns that were not used: each is shown to be harmless, or is named."""

import re

import numpy as np
from scipy.special import fdtrc

from jlens.errors import InputError
from jlens.io.tables.columns import OTHER_VELOCITIES, is_even
from jlens.io.tables.headings import CONDITIONS, SPREADS, Heading
from jlens.io.tables.numbers import Floats
from jlens.io.tables.sheets import Indices
from jlens.io.tables.table import SAMPLED_ROWS, Levels, Table, combined

GROUPING = (None, "setting", "category", "level", *CONDITIONS)
"""The roles of columns that can tell experiments apart."""

_NAMES = ("track", "label", "repeat", "batch", "unheaded")
_GROUPS_OF_TRACKS = ("repeat", "batch", "category", "setting")
_CONSTANT = "not used, the same in every row"
_DESCRIBES = "not used, names and measurements of each row"
_ALIKE = "pooled, since the velocities agree"
_FEW_LEVELS = 12
_CHANCE = 0.01


class Unused:
    """Judges the columns that have no use. `named` says that the user chose velocity and condition."""

    def __init__(self, table: Table, has_condition: bool, has_errors: bool, named: bool) -> None:
        self.table, self.has_condition, self.has_errors, self.named = table, has_condition, has_errors, named
        self.of_tracks = any(h.role == "track" for h in table.headings)
        self.of_tracker = any(h.words in ("track id", "trackid", "tid") for h in table.headings)

    def check(self, headings: list[Heading], points: Indices, speeds: Floats) -> None:
        """`points` says which point each row goes into, and `speeds` is its velocity."""
        table = self.table
        refusals: list[str] = []
        self.points, self.speeds, self.pooled = points, speeds, int(points.max()) + 1 < len(points)
        for heading in headings:
            use = self._harmless(heading)
            if use is None:
                message, is_grave = self._complaint(heading)
                (refusals if is_grave and not self.named else table.warnings).append(message)
            table.use("not used, in doubt" if use is None else use, heading)
        if refusals:
            raise InputError("\n".join(refusals))

    def _harmless(self, heading: Heading) -> str | None:
        """Why a column cannot change the result."""
        table, role = self.table, heading.role
        if role in SPREADS:
            return OTHER_VELOCITIES
        if role == "note" or (role in ("measure", "coordinate") and self.of_tracker):
            return _DESCRIBES
        sample = table.sample(heading)
        is_measured = role not in (*GROUPING, *_NAMES, "count") and sample.numeric
        if is_measured and sample.count > _FEW_LEVELS:
            return _DESCRIBES
        if role in ("track", "label") and sample.count == SAMPLED_ROWS and sample.is_serial:
            return _DESCRIBES
        levels = table.levels(heading)
        if not levels.varies:
            return _CONSTANT if levels.filled or role != "unheaded" else ""
        if self._could_count(heading, levels):
            is_equal = combined(self.points, levels.codes).max() == self.points.max()
            return _DESCRIBES if is_equal or self.of_tracks or levels.is_index else None
        if is_measured:
            was_set = levels.repeats and self._differ(levels, 0.0 if role in ("size", "time") else 0.5)
            return None if was_set else _DESCRIBES
        if role == "unheaded" and levels.numeric and not self._is_index(heading, levels):
            return None
        if role not in GROUPING:
            return self._harmless_name(heading, levels)
        if not levels.numeric:
            names_rows = levels.count == len(self.points) and role != "setting"
            is_alone = not self.pooled and role != "category"
            return _DESCRIBES if names_rows and (is_alone or (role is None and self._is_id(levels))) else None
        return self._harmless_number(heading, levels)

    def _could_count(self, heading: Heading, levels: Levels) -> bool:
        """By its heading, or as whole numbers beside the bins of a histogram."""
        if heading.role not in (None, "measure", "size") or self.of_tracks or not self.pooled:
            return heading.role == "count"
        are_bins = all(is_even(self.speeds[self.points == point]) for point in range(self.points.max() + 1))
        return are_bins and levels.numeric and not (levels.is_ordered or np.any(levels.numbers % 1))

    def _is_id(self, levels: Levels) -> bool:
        return not (self.has_errors and not self.has_condition) and (levels.is_serial or self.of_tracks)

    def _is_index(self, heading: Heading, levels: Levels) -> bool:
        """Whether a column with no heading is an index, which pandas and ImageJ write first."""
        used = [h.column for h in self.table.uses if self.table.uses[h] == "velocity"]
        is_first = heading.column < min(used, default=1) and bool(np.all(levels.numbers % 1 == 0))
        has_more = self.has_condition or len(self.table.headings) > 2 + self.has_errors
        is_plain = has_more or levels.names[0] in ("0", "1") or len(self.points) > _FEW_LEVELS
        return levels.is_index or (is_first and is_plain)

    def _harmless_name(self, heading: Heading, levels: Levels) -> str | None:
        if levels.count == len(self.points):
            is_name = levels.is_serial or self.of_tracks or heading.role == "repeat" or not self.pooled
            return _DESCRIBES if is_name else None
        if not (levels.is_serial or heading.role in ("repeat", "track") or heading.words == "day"):
            return None
        groups = [self.points, levels.codes]
        if heading.role in ("track", "label"):  # Each movie numbers its own.
            groups += [self.table.levels(h).codes for h in self.table.headings if h.role in _GROUPS_OF_TRACKS]
        rows = combined(*groups).max() + 1
        if rows == len(self.points) or (heading.role == "label" and 4 * rows > 3 * len(self.points)):
            return _DESCRIBES
        return None if self._differ(levels) else _ALIKE

    def _harmless_number(self, heading: Heading, levels: Levels) -> str | None:
        rows, points = len(self.points), int(self.points.max()) + 1
        follows = (
            self.has_condition and levels.count == points == combined(self.points, levels.codes).max() + 1
        )
        if heading.role is not None:
            if follows:  # The condition again, in another unit?
                varied = next(h for h, use in self.table.uses.items() if use == "condition")
                pair = [self.table.values(h, optional=True) for h in (heading, varied)]
                is_same = np.allclose(pair[0] * pair[1].max(), pair[1] * pair[0].max(), rtol=0.01, atol=0)
                is_same |= varied.role == "active_fraction" and "motors" in heading.words
                return _DESCRIBES if is_same else None
            return _DESCRIBES if levels.is_index and heading.role == "category" and rows > 2 else None
        if follows or levels.is_index:
            return _DESCRIBES
        scattered = np.count_nonzero(np.diff(levels.codes)) > rows / 2 and not levels.is_ordered
        if levels.count > 20 and scattered:
            return _DESCRIBES
        if levels.repeats or (self.pooled and self.has_errors and not (self.has_condition or self.of_tracks)):
            return None
        of_filaments = any(h.role in ("track", "label", "measure") for h in self.table.headings)
        is_measured = scattered and levels.count > min(4, rows - 1) and (of_filaments or self.has_condition)
        return _DESCRIBES if is_measured or not self.pooled else None

    def _differ(self, levels: Levels, least_share: float = 0.0) -> bool:
        """Whether the velocities of one point differ between the levels, by an analysis of variance."""
        scatter, groups = [], []
        for codes in (self.points, combined(self.points, levels.codes)):
            means = np.bincount(codes, self.speeds) / np.bincount(codes)
            scatter.append(float(np.sum((self.speeds - means[codes]) ** 2)))
            groups.append(len(means))
        between, within = groups[1] - groups[0], len(self.speeds) - groups[1]
        explained = scatter[0] - scatter[1]
        if not between or explained <= max(least_share * scatter[0], 1e-20 * np.sum(self.speeds**2)):
            return False
        if not within or not scatter[1]:
            return True
        return bool(fdtrc(between, within, explained / between / (scatter[1] / within)) < _CHANCE)

    def _complaint(self, heading: Heading) -> tuple[str, bool]:
        """What to say of a column, and whether it plainly tells experiments apart."""
        levels, role = self.table.levels(heading), heading.role
        start = f"{self.table.place}: the column {heading.text!r}"
        if self._could_count(heading, levels):
            return (
                f"{start} seems to count what is behind each row, but the rows were given equal weights; "
                "weight them with the option count, or keep that with the option ignore"
            ), False
        if role == "unheaded" and levels.numeric:
            return (
                f"{start} has numbers but no heading, and was not used; name it in the option velocity, as a "
                "replicate, or in the option error, count, condition or ignore"
            ), False
        is_repeat = role in _NAMES and levels.count < len(self.points)
        is_repeat &= levels.is_serial or role in ("track", "repeat")
        example = re.sub(r"(.*[^\w=.-].*)", r"'\1'", f"{heading.text}={levels.filled[0]}")
        message = (
            f"{start} divides the rows into {levels.names[:10]}"
            + f" and {levels.count - 10:,} more" * (levels.count > 10)
            + ", whose velocities differ" * is_repeat
            + f"; choose with the option where, as in {example}, "
            + "average each first with the option track, " * is_repeat
            + "vary it with the option condition, " * (levels.numeric and not is_repeat)
            + "or pool them with the option ignore"
        )
        if role in _NAMES and role != "batch":
            return message, False
        is_known = role in GROUPING and role is not None
        in_means = self.pooled and self.has_errors and not (self.has_condition or self.of_tracks)
        shared = levels.count < len(self.points) if not levels.numeric else levels.repeats
        if role not in GROUPING and levels.numeric:
            return message, False
        is_grave = in_means or (shared and (is_known or not levels.numeric or self.has_condition))
        is_grave |= is_known and self.pooled and not self.has_condition and not self.of_tracks
        return message, is_grave and len(levels.filled) > 1 and not is_repeat
