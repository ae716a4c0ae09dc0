"""Splitting a compiled step's time by stage, with the profiler and the step's named scopes."""

import collections
import math
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

# An operation belongs to the first of these that is among its scopes.
SCOPES = {
    "stepping": "stepping",
    "cells": "lists",
    "pairs": "lists",
    "kinetics": "kinetics",
    "screening": "screening",
    "solver": "solver",
    "mechanics": "rows",
}
STAGES = list(dict.fromkeys(SCOPES.values()))
_INSTRUCTION = re.compile(r'\s*(?:ROOT )?%(\S+) = .*? (?:fusion|call|sort|dot)\(.*op_name="([^"]*)"')
_COLLECTIVE = re.compile(
    r'\s*(?:ROOT )?%(\S+) = (.*?) (all-reduce|all-gather|collective-permute)\(.*op_name="([^"]*)"'
)


def _events(run: Callable[[], object]) -> Iterator[tuple[str, float]]:
    """The name and the nanoseconds of each operation that `run` executes."""
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            jax.block_until_ready(run())
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    for plane in profile.planes:
        for line in plane.lines:
            for event in line.events:
                yield event.name, event.duration_ns


def shares(program: str, run: Callable[[], object]) -> dict[str, float]:
    """The share of each stage while `run` executes the program with this text. A small system has one."""
    stage_of = {}
    lines = (line for line in program.splitlines() if " call(" not in line or "small_call" in line)
    for match in filter(None, map(_INSTRUCTION.match, lines)):
        stage_of[match[1]] = next(
            (stage for scope, stage in SCOPES.items() if f"/{scope}/" in match[2]), None
        )
    totals: collections.Counter[str | None] = collections.Counter()
    for name, nanoseconds in _events(run):
        totals[stage_of.get(name)] += nanoseconds
    whole = sum(totals[name] for name in STAGES)
    return {stage: totals[stage] / whole for stage in STAGES if totals[stage]}


def traffic(program: str, run: Callable[[], object]) -> collections.Counter[str]:
    """Messages and their bytes, over all devices: in solver iterations, and in the rest of the steps."""
    counts, totals = collections.Counter(name for name, _ in _events(run)), collections.Counter()
    for name, result, _, scopes in (m.groups() for m in map(_COLLECTIVE.match, program.splitlines()) if m):
        arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", result)
        size = sum(
            int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(","))))
            for bits, shape in arrays
        )
        place = "iteration" if "/iteration/" in scopes else "step"
        totals.update({f"{place}_bytes": size * counts[name], f"{place}_messages": counts[name]})
    return totals
