"""From the keys of a deck's YAML files to the arguments of `System` and `motor`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jlens.core.head_options import MOST_GROUPS
from jlens.core.species import PER_HEAD, Species, motor
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.io.alens import keys
from jlens.io.alens.config import PAIR, Section, plain_value


def override(run: Section, overrides: Mapping[str, Any] | None, ignore_unknown: bool = False) -> None:
    """Put in a caller's values, in the spelling and type that aLENS reads, and check the file's keys."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(
            f'overrides must be a dictionary such as {{"dt": 1e-4}}, not {str(overrides)[:80]!r}'
        )
    given = plain_value(overrides or {})
    for other, key in keys.SPELLINGS.items():
        if other in given and key not in given:
            given[key] = given.pop(other)
        if key in given:
            run.values.pop(other, None)
    run.values.update(given)
    run.overridden.update(given)
    run.check_keys(keys.RUN_KEYS, ignore_unknown)
    run.read_octal(keys.WHOLE_KEYS)
    for key in given:
        if key == "boundaries":
            run.values[key] = [_boundary_entry(each, ignore_unknown) for each in run.sections(key)]
        elif key in keys.ONE_OR_THREE and isinstance(run.values[key], list):
            run.values[key] = run.get(key, float, 3)
        else:
            run.values[key] = run.get(key, *keys.RUN_KEYS[key])


def system_settings(run: Section, ignore_unknown: bool = False) -> dict[str, Any]:
    for key in (*keys.IDLE_KEYS, "timeTotal", "timeSnap"):
        run.get(key, float, default=0)
    numbers = {}
    for key, (name, default) in keys.RUN_NUMBERS.items():
        spelled = [other for other in run.values if keys.SPELLINGS.get(other, other) == key] or [key]
        if len(spelled) > 1:
            raise run.error(spelled[1], f"and {spelled[0]} are two spellings of one key; keep one")
        numbers[name] = run.get(spelled[0], float, default=default, like=name)
    if run.get("conSolverChoice", int, default=0) not in (0, 1):
        raise run.error("conSolverChoice", "must be 0 or 1")
    low, high = run.get("simBoxLow", float, 3), run.get("simBoxHigh", float, 3)
    if np.any(np.less_equal(high, low)):
        raise run.error("simBoxHigh", f"must be above simBoxLow, {low}, along every axis")
    return dict(
        box=[low, high],
        periodic=run.get("simBoxPBC", bool, 3),
        monolayer=run.get("monolayer", bool, default=False),
        boundaries=[
            _boundary(_boundary_entry(section, ignore_unknown)) for section in run.sections("boundaries")
        ],
        brownian=max(run.get("KBT", float), 0.0),
        seed=run.count("rngSeed", default=0, below=2**32),
        **numbers,
    )


def _boundary_entry(section: Section, ignore_unknown: bool) -> dict[str, Any]:
    kind = section.get("type", str)
    if kind not in keys.BOUNDARIES:
        raise section.error("type", f"must be wall, sphere or tube, not {kind[:40]}")
    fields, entry = keys.BOUNDARIES[kind][1], {"type": kind}
    section.check_keys(("type", *fields), ignore_unknown)
    for key, name in fields.items():
        value_type, size = {"inside": (bool, None), "radius": (float, None)}.get(key, (float, 3))
        entry[key] = section.get(key, value_type, size, like=name)
        if key in ("norm", "axis") and not any(entry[key]):
            raise section.error(key, "must not be zero")
    return entry


def _boundary(entry: dict[str, Any]) -> Boundary:
    make, fields = keys.BOUNDARIES[entry["type"]]
    return make(**{name: entry[key] for key, name in fields.items()})


def read_species(section: Section, ignore_unknown: bool, kinetics: bool = True) -> Species:
    section.check_keys(keys.PROTEIN_KEYS, ignore_unknown)
    section.read_octal(keys.WHOLE_KEYS)
    values = {
        name: section.get(key, float, PAIR if name in PER_HEAD else None, like=name)
        for key, name in keys.PROTEIN_NUMBERS.items()
    }
    antiparallel = section.get("vmaxAP", float, PAIR, None)
    group = section.count("group_bind", default=-1, least=-1, below=MOST_GROUPS)
    values |= {} if kinetics else {"single_off_rate": 0.0, "double_off_rate": 0.0}
    return motor(
        **values,
        antiparallel_speed=None if antiparallel == values["max_speed"] else antiparallel,
        end_pausing=not section.get("walkOff", bool),
        fixed_head=section.get("fixedEnd0", bool),
        force_drift=section.get("vdrag", bool, PAIR, False),
        binding_volume=section.get("useBindVol", bool, default=False),
        surface_tether=section.count("lookupType", default=0, below=2) == 1,
        binds=None if group < 0 else [group],
        tag=section.count("tag"),
    )
