"""What the heading of a column in a velocity table says: its role and its unit."""

import re
import unicodedata
from typing import NamedTuple

from jlens.errors import InputError

_LENGTHS = {
    "nm|nanomet(?:er|re)s?": 1e-3,
    "um|microns?|micromet(?:er|re)s?": 1.0,
    "mm|millimet(?:er|re)s?": 1e3,
}
_TIMES = {"ms|msec": 1e-3, "s|secs?|seconds?": 1.0, "min|minutes?": 60.0, "h|hr|hours?": 3600.0}
_FORCES = {"fn": 1e-3, "pn": 1.0, "piconewtons": 1.0, "nn": 1e3}

# In order: the first that matches is the role.
_ROLES = {
    "other": r"\b(ci|confidence|iqr|variance|var|quartile|percentile|cv|angular|rel|relative)\b",
    "error": r"\b(sem|se|s e m?|stderr|sterr|(std?|standard) err(or)?)\b",
    "deviation": r"\b(sd|s d|std|stdev|stddev|st dev|deviation)\b",
    "error ": r"\b(err|errors?|uncertainty)\b|^±",
    "velocity": r"\b(velocity|velocities|speeds?|vel|v)\b",
    "count": r"^(n|count|runs|replicas|replicates|repeats|samples|sample size|"
    r"((n|no|num|number)( of)? )(filaments|microtubules|mts|tracks|runs|samples)|"
    r"filaments|microtubules|tracks)$",
    "active_fraction": r"\bactive\b|^(fraction|frac|na n|n a n)$",
    "load": r"\b(load|force)\b",
    "label": r"^(|(filament|microtubule|mt|track|particle|run|row|replicate|replica|trial)( (id|no|number))?|"
    r"id|no|index|label|notes?|comments?|remarks?|date|time stamp|timestamp|unnamed \d+)$",
}


class Heading(NamedTuple):
    column: int
    text: str

    @property
    def words(self) -> str:
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", self.text)
        return " ".join(re.findall(r"[^\W_]+|±", _folded(spaced).replace("+/-", "±")))

    def is_called(self, name: str) -> bool:
        return self.words.replace(" ", "") == Heading(0, name).words.replace(" ", "")

    @property
    def role(self) -> str | None:
        role = next(
            (name.strip() for name, pattern in _ROLES.items() if re.search(pattern, self.words)), None
        )
        if role == "deviation" and re.search(r"\bsqrt\b|√", self.text):
            return "error"
        if role == "active_fraction" and re.search(
            r"\b(non|not|number|count|motors per)\b|^n active", self.words
        ):
            return None
        if role in (None, "label") and speed_units(self.text):
            return "velocity"
        return role

    @property
    def in_percent(self) -> bool:
        return "%" in self.text or bool(re.search(r"\b(percent|percentage|pct)\b", self.words))

    @property
    def has_unit(self) -> bool:
        """Whether it seems to state a unit, known or not."""
        stated = re.search(r"[(\[]|/(?! *sqrt)", self.text.replace("+/-", ""))
        return bool(stated or re.search(r"\b(per|px|pixels?|frames?|s|sec|min|nm|um|mm)$", self.words))

    def force_unit(self, place: str) -> float:
        """In pN."""
        found = {_FORCES[word] for word in self.words.split() if word in _FORCES}
        if len(found) != 1:
            raise InputError(f"{place}: the column {self.text!r} needs a unit of force, as in 'load (pN)'")
        return found.pop()


def _folded(text: str) -> str:
    """Lower case, with u for micro, also where UTF-8 was once read as Windows-1252."""
    text = unicodedata.normalize("NFKC", re.sub("Âµ|Î¼", "u", text))
    return text.casefold().replace("μ", "u").replace("−", "-")


def speed_units(text: str) -> set[float]:
    """Every unit of speed that is written in `text`, in µm/s."""
    text = _folded(text)
    return {
        length / time
        for lengths, length in _LENGTHS.items()
        for times, time in _TIMES.items()
        if re.search(
            rf"(?<![a-z])(?:{lengths})(?:(?:\s*/\s*|[ _]per[ _]|[ _])(?:{times})"
            rf"|[ _.·*⋅]*(?:{times})\^?[({{]?-1)"
            r"(?![a-z\d^/]|-[02-9])",
            text,
        )
    }


def is_scaled(text: str) -> bool:
    """Whether a heading holds a factor, as in `speed (10^-3 µm/s)`."""
    return bool(re.search(r"(?<![a-z\d])(x ?|× ?)?(10+|1e-?\d)|[x×*] ?10", _folded(text)))
