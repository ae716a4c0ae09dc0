"""What aLENS's branches add to a deck. A deck does not say which it is for, so its records tell."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.alens.config import Section
from jlens.io.alens.dat import FilamentRecords
from jlens.loop.advance import advance
from jlens.loop.steps import Sums
from jlens.numerics.random import as_key

_BENDING = {"B": ("bendLinkKappa", 100.0), "T": ("tribendLinkKappa", 0.1)}
_EXTEND_GAP = 1e-4
"""The default of the branches that have `E`."""
_MOST_GROUP = 1000


def _bending(run: Section, letter: str) -> float:
    key, default = _BENDING[letter]

    def three(name: str, default: float) -> Any:
        size = 3 if isinstance(run.values.get(name), list) else None
        return np.atleast_1d(run.get(name, float, size, default, like="rate" if name == key else "center"))

    if three("preferredCurvature", 0.0).any():
        raise run.error(
            "preferredCurvature", "must be 0: jlens has no bend that is fixed in the laboratory's axes"
        )
    if np.ptp(stiffness := three(key, default)):
        raise run.error(key, "must be the same about all three axes")
    return float(stiffness[0])


def has_extended_links(rods: FilamentRecords) -> bool:
    return any(len(rods.joined.get(letter, ())) for letter in "EPBT")


def link_settings(run: Section, rods: FilamentRecords) -> dict[str, float]:
    is_default = len(rods.joined.get("E", ())) and not {"linkGap", "extendLinkGap"} & run.values.keys()
    return {"link_gap": _EXTEND_GAP} if is_default else {}


def groups_of(system: System, rods: FilamentRecords) -> NDArray[Any]:
    """Anchors meet nothing, so they get a group of their own, after those of the file."""
    if not np.any(rods.anchors):
        return rods.group
    if (own := max(rods.group.max() + 1, 0)) > _MOST_GROUP:
        raise InputError(f"with A records, groups must be below {_MOST_GROUP}")
    for group in range(own + 1):
        system.add_group(sterics=group < own)
    return np.where(rods.anchors, own, rods.group)


def add_joints(system: System, run: Section, rods: FilamentRecords) -> None:
    none = np.zeros((0, 2), int)
    springs, pins, bends, angles = (rods.joined.get(letter, none) for letter in "EPBT")
    system.add_links(*springs.T)
    system.add_hinges(*pins.T)
    if run.get("ignoreLinkCollision", bool, default=False):
        system.add_hinges(*springs.T, pinned=False)
    if len(bends):
        system.add_hinges(*bends.T, bending=_bending(run, "B"), pinned=False, collide=True)
    if len(angles):
        system.add_angles(*angles.T[[1, 0, 2]], bending=_bending(run, "T"))


def equilibrated(model: Model, state: State, steps: int, seed: int) -> State:
    """After steps in which no head binds, lets go or walks, with the clock set back."""
    names = (
        "single_off_rate",
        "double_off_rate",
        "max_speed",
        "antiparallel_speed",
        "single_diffusivity",
        "double_diffusivity",
    )
    still = dataclasses.replace(model.motors, **{name: 0 * getattr(model.motors, name) for name in names})
    later = advance(dataclasses.replace(model, motors=still), state, Sums.zero(), as_key(~seed), steps)[0]
    later.check()
    return dataclasses.replace(later, step=state.step, time=state.time).replace({"workspace.time_error": 0})
