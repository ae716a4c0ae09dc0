"""Checks of what a measurement is given."""

import math
from numbers import Real
from typing import Any

import jax
import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import Floats

Axis = int | np.integer | str

_PLACES = ("center", "minus_end", "plus_end")


def check_system(model: Model, state: State) -> None:
    if not isinstance(model, Model) or not isinstance(state, State):
        raise InputError(
            f"expected a Model and a State, not {type(model).__name__} and {type(state).__name__}. "
            "For a trajectory, use analysis.over_time(trajectory, function)"
        )
    if state.filaments.center.ndim != 2:
        raise InputError("this takes one state, not a batch; use jax.vmap")


def is_traced(model: Model, state: State) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((model, state)))


def check_on_host(name: str, model: Model, state: State) -> None:
    check_system(model, state)
    if is_traced(model, state):
        raise InputError(
            f"{name} runs on the host, so not in observe, jit, vmap or grad. Apply it to a run's last state, "
            "or to stored frames with analysis.over_time"
        )
    if state.strain is not None and model.space.wraps[1] and float(state.strain):
        raise InputError(f"{name} needs a rectangular periodic box, and this one is sheared")


def check_lasting(name: str, state: State) -> None:
    if state.polymers is not None:
        raise InputError(f"{name} follows each rod, and the segments of living filaments come and go")


def check_length(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")


def axis_index(axis: Axis) -> int:
    if not isinstance(axis, int | str | np.integer) or axis not in (0, 1, 2, "x", "y", "z"):
        raise InputError(f"axis must be 'x', 'y' or 'z', or 0, 1 or 2, not {axis!r}")
    return "xyz".index(axis) if isinstance(axis, str) else int(axis)


def chosen_points(state: State, points: Any) -> Floats:
    """`[points, 3]` from the name of a place on each filament, or from coordinates.

    With living filaments, there is a centre for each segment, and an end for each whole filament.
    """
    if isinstance(points, str) and points in _PLACES:
        chosen, topology = np.array(state.filaments.present), state.topology
        if state.polymers and topology and points != "center":
            chosen &= np.asarray(topology.previous if points == "minus_end" else topology.next) < 0
        return np.asarray(getattr(state.filaments, points), float)[chosen]
    try:
        array = np.asarray(points, float)
        if array.ndim == 2 and array.shape[1] == 3 and np.isfinite(array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"points must be one of {', '.join(map(repr, _PLACES))} or finite coordinates of shape [points, 3], "
        f"not {str(points)[:80]}"
    )
