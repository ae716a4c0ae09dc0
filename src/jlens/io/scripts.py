"""What a Cytosim or an AFINES file asks for: stretches of a run, and tables of text to be written in them."""

import bisect
import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.io.files import write_file

LOG = ".jlens-tables"


class Table(NamedTuple):
    file: str
    """Its path in the output folder."""
    steps: range
    """Of the stretch, after which a block is added."""
    block: Callable[[Model, State], str]


class Stretch(NamedTuple):
    """Steps in which nothing is changed from outside."""

    steps: int
    every: int
    tables: list[Table]


class Script(Protocol):
    seed: int
    stretches: list[Stretch]

    def system(self, number: int, earlier: tuple[Model, State] | None, scheme: str) -> tuple[Model, State]:
        """At the start of a stretch, given the end of the one before. Stretches are asked for in order."""

    def report(self, what: str) -> Callable[[Model, State], str]:
        """The blocks of a table that the file itself does not ask for."""


class ParameterNames:
    """Collects `Model.names`."""

    def __init__(self) -> None:
        self._places: dict[str, list[tuple[str, float]]] = {}

    def add(self, name: str, *paths: str, factor: float = 1.0) -> None:
        self._places.setdefault(name, []).extend((path, factor) for path in paths)

    def on(self, model: Model) -> Model:
        names = tuple((name, tuple(places)) for name, places in self._places.items() if places)
        return dataclasses.replace(model, names=names)


def runs_of(mask: Any) -> list[str]:
    """The slices, as in a path, in which a mask is true."""
    edges = np.flatnonzero(np.diff(np.asarray(mask, int), prepend=0, append=0))
    return [f"[{start}:{stop}]" for start, stop in edges.reshape(-1, 2)]


class TableWriter:
    """Adds blocks to their files. A log has where each began, so that a resumed run can cut them back."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.number, self.tables = folder, 0, list[Table]()
        self._has_begun = False

    def next_due(self, steps: int) -> float:
        later = (own.steps[bisect.bisect_right(own.steps, steps) :] for own in self.tables)
        return min((due[0] for due in later if due), default=math.inf)

    def is_due(self, steps: int) -> bool:
        return any(steps in own.steps for own in self.tables)

    def write(self, steps: int, model: Model, state: State) -> None:
        if not self._has_begun:
            self.cut_back((self.number, steps))
        for own in (own for own in self.tables if steps in own.steps):
            block, path = own.block(model, state), self.folder / own.file
            if own.file == "*":
                print(block, end="", flush=True)
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            with (self.folder / LOG).open("a", encoding="utf-8") as log, path.open("ab") as file:
                log.write(json.dumps([self.number, steps, own.file, file.tell()]) + "\n")
                log.flush()
                file.write(block.encode())

    def cut_back(self, start: tuple[int, int]) -> None:
        """Remove the blocks from this stretch and step on."""
        self._has_begun, log, kept = True, self.folder / LOG, []
        for line in reversed(log.read_text("utf-8").splitlines(keepends=True) if log.exists() else []):
            with contextlib.suppress(ValueError, TypeError, OSError):  # A kill can cut the last line short.
                number, steps, file, size = json.loads(line)
                if (number, steps) < start:
                    kept.append(line.encode())
                elif (path := self.folder / file).resolve().is_relative_to(self.folder.resolve()):
                    os.truncate(path, min(size, path.stat().st_size))
        if log.exists():
            write_file(log, reversed(kept))


def whole_filaments(state: State) -> list[NDArray[np.int_]]:
    """The segments of each from its minus end: rods and chains as they were added, then the living by row."""
    rods, table = jax.device_get((state.filaments, state.chains and state.chains.segments))
    rows = [row[row >= 0] for row in (() if table is None else table)]
    alone, is_living = np.array(rods.length >= 0 if rods.monomers is None else rods.monomers < 0), []
    for row in rows:
        is_living.append(not len(row) or not alone[row[0]])
        alone[row] = False
    lasting = [
        *np.flatnonzero(alone)[:, None],
        *(row for row, lives in zip(rows, is_living, strict=True) if not lives),
    ]
    return sorted(lasting, key=lambda row: row[0]) + [
        row for row, lives in zip(rows, is_living, strict=True) if lives
    ]
