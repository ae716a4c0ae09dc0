"""The blocks of `txt_stack/`, in AFINES's columns."""

from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.core.model import Model, at_strain
from jlens.core.state import State, compiled_head_positions
from jlens.io.scripts import whole_filaments
from jlens.numerics.arrays import Floats
from jlens.numerics.vectors import Vec


def _block(state: State, reals: Floats, whole: Any) -> str:
    rows = (
        "\t".join([*(f"{x:.6g}" for x in own), *map(str, rest)])
        for own, rest in zip(reals, whole, strict=True)
    )
    return "\n".join([f"t = {float(state.time):.9g}\tN = {len(reals)}", *rows]) + "\n"


def _wrapped(model: Model, state: State, points: Floats) -> Floats:
    space = jax.device_get(at_strain(model, state.strain).space)
    return np.column_stack(list(space.wrap(Vec(*points.T)))[:2])


def _links(state: State) -> tuple[Any, NDArray[np.int_], NDArray[np.int_], NDArray[np.int_]]:
    """The filaments on the host, and the slot and numbers of each link or lone bead in AFINES's order."""
    rods = jax.device_get(state.filaments)
    rows = [row[::-1] for row in whole_filaments(state) if rods.group[row[0]] >= 0]
    columns = [(row, np.full(len(row), k), np.arange(len(row))) for k, row in enumerate(rows)]
    return rods, *(np.concatenate([np.zeros(0, int), *(own[k] for own in columns)]) for k in range(3))  # type: ignore[return-value]


def actins(model: Model, state: State) -> str:
    assert model.groups
    rods, slots, filament, link = _links(state)
    half = rods.direction[slots] * rods.length[slots, None] / 2
    ends = np.stack([rods.center[slots] + half, rods.center[slots] - half], axis=1)
    beads = np.column_stack([link == 0, rods.length[slots] > 0])
    points, radius = _wrapped(model, state, ends[beads]), float(model.groups.bead_radius[0])
    return _block(
        state,
        np.column_stack([points, np.full(len(points), radius)]),
        np.repeat(filament, beads.sum(axis=1))[:, None],
    )


def links(model: Model, state: State) -> str:
    rods, slots, filament, _ = _links(state)
    slots, filament = (each[rods.length[slots] > 0] for each in (slots, filament))
    span = -rods.direction[slots] * rods.length[slots, None]
    return _block(
        state,
        np.column_stack([_wrapped(model, state, rods.center[slots] - span / 2), span[:, :2]]),
        filament[:, None],
    )


def motors(species: int, swapped: bool, model: Model, state: State) -> str:
    """jlens's head 0 is the one that can be anchored, so where AFINES's head 1 is, they are `swapped`."""
    rods, slots, filament, link = _links(state)
    numbers = np.full((len(rods.length) + 1, 2), -1)
    numbers[slots] = np.column_stack([filament, link])
    own, order = np.asarray(state.motors.species) == species, [1, 0] if swapped else [0, 1]
    heads = (
        np.asarray(compiled_head_positions(state, model))[own][:, order] if own.any() else np.zeros((0, 2, 3))
    )
    held = numbers[np.asarray(state.motors.filament)[own][:, order]].swapaxes(1, 2).reshape(-1, 4)
    return _block(
        state,
        np.column_stack([_wrapped(model, state, heads[:, 0]), (heads[:, 1] - heads[:, 0])[:, :2]]),
        held,
    )
