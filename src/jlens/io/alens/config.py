"""Typed reading of a deck's YAML files, with errors that name the file, the line and the key."""

import difflib
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jlens.building.checks import requirement
from jlens.errors import InputError, warn
from jlens.io.alens.yaml_text import MOST_BYTES, ZeroPadded, parse_yaml
from jlens.io.text import read_text

_FORK_KEYS = ("tubulin", "attKappa")
_NOUNS = {float: "number", int: "whole number", bool: "true or false value", str: "word"}
REQUIRED: Any = object()
ANY_NUMBER = -1
PAIR = 2
"""A value for each head, or one for both."""


class Section:
    """One mapping of a YAML file."""

    def __init__(self, values: dict[str, Any], path: Path, name: str = "") -> None:
        self.values, self.path, self.name = values, path, name
        self.overridden: set[str] = set()

    @classmethod
    def read(cls, path: Path) -> "Section":
        values = parse_yaml(read_text(path, MOST_BYTES), path)
        if not isinstance(values, dict):
            found = "nothing" if values is None else _shown(values)
            raise InputError(f"{path}: expected `key: value` lines, and found {found}")
        return cls(values, path)

    def describe(self, key: str, cause: str) -> str:
        # A key that is missing is placed at the entry that lacks it.
        start = getattr(self.values, "line", 0) if self.name else 0
        line = getattr(self.values, "lines", {}).get(key, start)
        where = " (as overridden)" if key in self.overridden else f", line {line}" if line else ""
        return f"{self.path}{where}: {self.name + '.' if self.name else ''}{str(key)[:80]} {cause}"

    def error(self, key: str, cause: str) -> InputError:
        return InputError(self.describe(key, cause))

    def warn(self, key: str, cause: str) -> None:
        warn(self.describe(key, cause))

    def read_octal(self, whole_keys: Collection[str]) -> None:
        """Give these keys the values that aLENS reads, where they are written with a leading zero."""
        for key in whole_keys:
            if isinstance(decimal := self.values.get(key), ZeroPadded):
                self.values[key] = octal = int(str(decimal), 8)
                if octal != decimal:
                    remedy = f"For {decimal}, remove the zero"
                    self.warn(
                        key, f"has a leading zero, so it is octal and means {octal}, as in aLENS. {remedy}"
                    )

    def check_keys(self, known: Collection[str], ignore_unknown: bool) -> None:
        for key in self.values:
            if key in known:
                continue
            if str(key).startswith(_FORK_KEYS):
                raise self.error(key, "is from a fork of aLENS, whose physics jlens lacks; remove it to run")
            if not ignore_unknown or key in self.overridden:
                lower = {name.lower(): name for name in known}
                (nearest,) = difflib.get_close_matches(str(key)[:80].lower(), lower, n=1, cutoff=0)
                remedy = ". To run anyway, use --ignore-unknown (ignore_unknown=True in Python)"
                remedy *= key not in self.overridden
                raise self.error(key, f"is not a known key; the nearest is {lower[nearest]}{remedy}")

    def get(
        self, key: str, kind: type, size: int | None = None, default: Any = REQUIRED, like: str = "center"
    ) -> Any:
        """A value of `kind`, or a list of `size` of them. Numbers obey the rule for the field `like`."""
        value = self.values.get(key)
        if value is None:
            if key in self.values and size != ANY_NUMBER:
                raise self.error(key, "has no value")
            if default is REQUIRED:
                raise self.error(key, "is missing")
            return default
        items = [value] if size is None else [value] * 2 if size == PAIR and _is(value, kind) else value
        sized = isinstance(items, list) and size in (None, ANY_NUMBER, len(items))
        if not (sized and all(_is(item, kind) for item in items)):
            count = "" if size == ANY_NUMBER else f"{size} "
            wanted = f"a {_NOUNS[kind]}" if size is None else f"a list of {count}{_NOUNS[kind]}s"
            wanted += ", or one for both heads" * (size == PAIR)
            comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+(e.*)?", value, re.IGNORECASE)
            hint = "; write decimals with a point, and no thousands separator" if comma else ""
            raise self.error(key, f"must be {wanted}, not {_shown(value)}{hint}")
        if kind in (float, int):
            allowed, rule = requirement(like, items)
            if not allowed.all():
                raise self.error(key, f"must be {rule}, not {_shown(value)}")
        return kind(value) if size is None else [kind(item) for item in items]

    def count(self, key: str, default: Any = REQUIRED, least: int = 0, below: float = 2**31) -> int:
        """A whole number, by default one that fits the engine's integers."""
        value = self.get(key, int, default=default)
        if not least <= value < below:
            bound = f"at least {least}" if value < least else f"below {below:,}"
            raise self.error(key, f"must be {bound}, not {value:,}")
        return value

    def sections(self, key: str) -> list["Section"]:
        items = self.values.get(key)
        items = [] if items is None else items
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise self.error(key, "must be a list of entries, each a dash and then `key: value` lines")
        return [Section(item, self.path, f"{key}[{k}]") for k, item in enumerate(items)]


def plain_value(value: Any) -> Any:
    """A caller's value as YAML would give it."""
    if isinstance(value, Mapping):
        return {plain_value(key): plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


def _is(value: Any, kind: type) -> bool:
    if kind is str or not isinstance(value, int | float):
        return isinstance(value, kind)
    if kind is bool or isinstance(value, bool):
        return kind is bool and value in (0, 1)
    return kind is float or isinstance(value, int) or value.is_integer()


def _shown(value: Any) -> str:
    """Briefly, without expanding what aliases have made large."""
    if isinstance(value, list):
        items = ("…" if isinstance(item, list | dict) else _shown(item) for item in value[:8])
        return f"[{', '.join(items)}{', …' * (len(value) > 8)}]"
    return "a mapping" if isinstance(value, dict) else repr(value)[:80]
