"""The values of a Cytosim or AFINES file, read by type. Whatever cannot be used is told in one message."""

import contextlib
import difflib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jlens.errors import InputError
from jlens.io.text import MEGABYTE
from jlens.numerics.arguments import plain

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
_SWITCHES = dict.fromkeys(("0", "off", "no", "false"), False) | dict.fromkeys(
    ("1", "on", "yes", "true"), True
)
_MOST_LISTED = 200
MOST_BYTES = 4 * MEGABYTE
Choice = TypeVar("Choice")


class Text(NamedTuple):
    """A stretch of a file, with no comments. One on line 0 is a caller's override."""

    content: str
    path: str
    line: int

    def part(self, start: int, stop: int | None = None) -> "Text":
        return Text(self.content[start:stop], self.path, self.line + self.content.count("\n", 0, start))

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}" if self.line else f"{self.path} (as overridden)"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


def as_number(word: str) -> float | None:
    return float(word) if _NUMBER.fullmatch(word) else None


def overridden(overrides: Any, path: str) -> dict[str, Text]:
    """A caller's values as a file would have them."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides must be a dictionary of names and values, not {str(overrides)[:80]!r}")

    def written(value: Any) -> str:
        value = plain(value)
        return (
            ", ".join(map(written, value))
            if np.ndim(value)
            else str(int(value) if value is True or value is False else value)
        )

    return {str(name): Text(written(value), path, 0) for name, value in (overrides or {}).items()}


class Refusals:
    def __init__(self) -> None:
        self._causes: dict[str, tuple[str, int]] = {}

    def add(self, where: Text, cause: str) -> None:
        self._causes.setdefault(f"{where.place}: {cause}", (where.path, where.line))

    @contextlib.contextmanager
    def collecting(self, where: Text) -> Iterator[None]:
        """An `InputError` in the block is one more cause."""
        try:
            yield
        except InputError as error:
            if found := re.match(r"(.*?)(?:, line (\d+)| \(as overridden\)): ", str(error)):
                self._causes.setdefault(str(error), (found[1], int(found[2] or 0)))
            else:
                self.add(where, str(error))

    def check(self, path: object) -> None:
        if causes := sorted(self._causes, key=self._causes.__getitem__):
            more = [f"and {len(causes) - _MOST_LISTED} more"] * (len(causes) > _MOST_LISTED)
            raise InputError("\n  ".join([f"{path} cannot be run:", *causes[:_MOST_LISTED], *more]))


class Options:
    """The keys of one block. A bad value is refused and read as the default, so that reading goes on."""

    def __init__(self, values: Mapping[str, Text], owner: str, where: Text, refusals: Refusals) -> None:
        self.values, self.owner, self.where, self.refusals = values, owner, where, refusals
        self._used: set[str] = set()

    def refuse(self, key: str, cause: str) -> None:
        self._used.add(key)
        self.refusals.add(self.values.get(key, self.where), f"{self.owner}{key[:60]} {cause}")

    def text(self, key: str) -> Text | None:
        self._used.add(key)
        return self.values.get(key)

    def word(self, key: str, default: str = "") -> str:
        return default if (text := self.text(key)) is None else text.content

    def number(
        self,
        key: str,
        default: float | None = None,
        least: float = 0,
        *,
        above: float = -math.inf,
        most: float = 1e30,
    ) -> float:
        """With no default it is required. An infinite default, or `most`, lets it be infinite."""
        fallback = 1.0 if default is None else default
        if (text := self.text(key)) is None:
            if default is None:
                self.refuse(key, "is missing")
            return fallback
        value, most = as_number(text.content), math.inf if default == math.inf else most
        if value is None or not max(least, -1e30) <= value <= most or value <= above:
            bound = f" above {above:g}" if above >= least else f" of at least {least:g}" * (least > -math.inf)
            bound += f", up to {most:g}" if most < 1e30 else ""
            self.refuse(key, f"must be a number{bound}, not {text.content[:40]!r}")
            return fallback
        return value

    def count(self, key: str, default: int | None = None, least: int = 0, most: float = 2**31 - 1) -> int:
        value = self.number(key, default, least, most=most)
        if value % 1:
            self.refuse(key, f"must be a whole number, not {value:g}")
        return int(value)

    def vector(self, key: str) -> list[float]:
        """Up to three numbers. Those left out are zero."""
        parts = [as_number(word) for word in self.word(key).split()]
        if not 1 <= len(parts) <= 3 or not all(part is not None and abs(part) < 1e9 for part in parts):
            self.refuse(key, f"must be up to three numbers, not {self.word(key)[:40]!r}")
            parts = []
        return [part or 0.0 for part in [*parts, 0, 0, 0][:3]]

    def choice(self, key: str, choices: Mapping[str, Choice], default: Choice) -> Choice:
        if (text := self.text(key)) is None:
            return default
        if text.content not in choices:
            self.refuse(key, f"= {text.content[:40]} is not supported. It can be {', '.join(choices)}")
        return choices.get(text.content, default)

    def switch(self, key: str, default: bool = False) -> bool:
        return self.choice(key, _SWITCHES | {"True": True, "False": False}, default)

    def only(self, key: str, *idle: str | float) -> None:
        """A feature that jlens lacks, which these values leave switched off."""
        if (text := self.text(key)) and text.content not in idle and as_number(text.content) not in idle:
            self.refuse(key, f"= {text.content[:40]} is not supported")

    def skip(self, *names: str) -> None:
        """These keys, with any index, change no physics."""
        self._used |= {key for key in self.values if key.partition("[")[0] in names}

    def finish(self) -> None:
        """Refuse each key that nothing has read."""
        known, left = sorted(self._used), [key for key in self.values if key not in self._used]
        for key in left:
            if "[" not in key or key.partition("[")[0] not in left:
                near = difflib.get_close_matches(key[:60], known, n=1, cutoff=0.9) if len(left) < 50 else []
                self.refuse(key, "is not supported" + "".join(f"; did you mean {name}?" for name in near))
