"""The units in headings, and the pixels and frames that need a calibration."""

import re
import unicodedata
from typing import NamedTuple

from jlens.errors import InputError

PIXEL, FRAME = "px|pix|pixels?", "frames?|slices?"
LENGTHS = {
    "nm|nanomet(?:er|re)s?": 1e-3,
    "um|microns?|micromet(?:er|re)s?": 1.0,
    "mm|millimet(?:er|re)s?": 1e3,
}
TIMES = {"ms|msec": 1e-3, "s|secs?|seconds?": 1.0, "min|minutes?": 60.0, "h|hr|hours?": 3600.0}
FORCES = {"fn": 1e-3, "pn": 1.0, "piconewtons": 1.0, "nn": 1e3}


class Calibration(NamedTuple):
    """The options `unit`, `pixel_size` and `frame_interval`."""

    unit: str | None
    pixel_size: float | None
    frame_interval: float | None

    @property
    def told(self) -> tuple[str, str] | None:
        """The length and the time in `unit`."""
        if self.unit is None:
            return None
        if len(found := speed_units(str(self.unit))) != 1:
            raise InputError(f"unit must be a speed such as 'nm/s' or 'µm/min', not {self.unit!r}")
        return found.pop()

    def scale(self, length: str, time: str, place: str) -> float:
        """Of a length over a time, in µm/s."""
        needs = {"pixel_size (µm)": (length == PIXEL, self.pixel_size)}
        needs["frame_interval (s)"] = (time == FRAME, self.frame_interval)
        if lacking := [option for option, (needed, given) in needs.items() if needed and given is None]:
            raise InputError(f"{place} is not calibrated; give the option {' and '.join(lacking)}")
        if idle := [option for option, (needed, given) in needs.items() if given and not needed]:
            raise InputError(f"{place} is calibrated already; leave out the option {' and '.join(idle)}")
        return (self.pixel_size or LENGTHS[length]) / (self.frame_interval or TIMES[time])


def folded(text: str) -> str:
    """Lower case, with u for micro, also where UTF-8 was once read as Windows-1252."""
    text = unicodedata.normalize("NFKC", re.sub("Âµ|Î¼", "u", text))
    return text.casefold().replace("μ", "u").replace("−", "-")


def speed_units(text: str) -> set[tuple[str, str]]:
    """The length and the time of every unit of speed that is written in `text`."""
    text = folded(text)
    return {
        (length, time)
        for length in (*LENGTHS, PIXEL)
        for time in (*TIMES, FRAME)
        if re.search(
            rf"(?<![a-z])(?:{length})(?:(?:\s*/\s*|[ _]per[ _]|[ _])(?:{time})"
            rf"|[ _.·*⋅]*(?:{time})\^?[({{]?-1)"
            r"(?![a-z\d^/]|-[02-9])",
            text,
        )
    }


def is_calibrated(unit: tuple[str, str]) -> bool:
    return unit[0] != PIXEL and unit[1] != FRAME


def last_unit(words: str, units: list[str]) -> str | None:
    """Which of `units` these words end with."""
    return next((unit for unit in units if re.search(rf"\b({unit})$", words)), None)


def is_scaled(text: str) -> bool:
    """Whether a heading holds a factor, as in `speed (10^-3 µm/s)`."""
    text = re.sub(r"[\d.]+ ?([pnum]m(?![/ _]*(s|min)\b)|[fpn]n|%)", "", folded(text))  # A level, as 10 µM.
    return bool(re.search(r"(?<![a-z\d])(x ?|× ?)?(10+|1e-?\d)|[x×*] ?10", text))
