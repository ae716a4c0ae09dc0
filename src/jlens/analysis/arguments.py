"""Checks of what a measurement is given."""

from typing import Any

import jax
import numpy as np

from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import plain

Axis = int | np.integer | str


def check_system(model: Model, state: State) -> None:
    if not isinstance(model, Model) or not isinstance(state, State):
        raise InputError(
            f"expected a Model and a State, not {type(model).__name__} and {type(state).__name__}. "
            "For a trajectory, use analysis.over_time(trajectory, function)"
        )
    if state.filaments.center.ndim != 2:
        raise InputError("this takes one state, not a batch; use jax.vmap")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def on_host(name: str, model: Model, state: State) -> Model:
    """`model`, with its periodic images where the state's shear has taken them."""
    check_system(model, state)
    if is_traced(model, state):
        raise InputError(
            f"{name} runs on the host, so not in observe, jit, vmap or grad. Apply it to a run's last state, "
            "or to stored frames with analysis.over_time"
        )
    return at_strain(model, state.strain)


def check_lasting(name: str, state: State) -> None:
    if state.polymers is not None:
        raise InputError(f"{name} follows each rod, and the segments of living filaments come and go")


def axis_index(axis: Axis) -> int:
    axis = plain(axis)
    if type(axis) not in (int, str) or axis not in (0, 1, 2, "x", "y", "z"):
        raise InputError(f"axis must be 'x', 'y' or 'z', or 0, 1 or 2, not {axis!r}")
    return "xyz".index(axis) if isinstance(axis, str) else int(axis)
