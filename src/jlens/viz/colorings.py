"""The numbers that filaments are coloured by."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jlens.analysis import local_order
from jlens.analysis.filaments import WholeFilaments
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import Floats
from jlens.physics.forces.links import Links
from jlens.physics.forces.registry import last_forces
from jlens.physics.forces.rows import Rows, join
from jlens.physics.forces.tethers import Tethers

_ROUNDING = 1e-6  # pN. A relaxed spring is not stretched by exactly nothing.


class Coloring(NamedTuple):
    label: str
    measure: Callable[[Model, State], Any]
    limits: tuple[float, float] | None = None
    is_magnitude: bool = False

    def values(self, model: Model, state: State) -> Floats:
        """For each slot, with NaN where there is none. `measure` may give one for each whole filament."""
        measured, (row, _, exists) = (
            self.measure(model, state),
            jax.device_get(WholeFilaments.of(model, state)),
        )
        try:
            values = np.asarray(measured, float)
        except (TypeError, ValueError):
            values = np.zeros(())
        if values.shape == exists.shape and (len(exists) != len(row) or np.isnan(values[~exists]).all()):
            return np.append(values, np.nan)[row]
        if values.shape == row.shape:
            return np.where(row < len(exists), values, np.nan)
        if values.shape == (exists.sum(),):
            return np.append(values, np.nan)[np.append(np.cumsum(exists) - 1, -1)[row]]
        segments = f", or for each of {len(row)} slots for segments" * bool(len(row) != exists.sum())
        raise InputError(
            f"color must give one number for each of {exists.sum()} filaments{segments}, "
            f"not {str(measured)[:80]}"
        )

    def scale(self, model: Model, states: list[State]) -> tuple[float, float]:
        """Limits that suit these states."""
        if self.limits:
            return self.limits
        values = np.concatenate([self.values(model, state) for state in states])
        values = values[np.isfinite(values) & ((values > _ROUNDING) | (not self.is_magnitude))]
        if not len(values):
            return 0.0, 1.0
        # A few outlying forces would leave all the others in one colour.
        low, high = (0.0, np.quantile(values, 0.98)) if self.is_magnitude else (values.min(), values.max())
        return (float(low), float(high)) if low < high else (float(low) - 0.5, float(high) + 0.5)


def _order(field: str) -> Callable[[Model, State], Floats]:
    def measure(model: Model, state: State) -> Floats:
        order, whole = jax.device_get(local_order(model, state)), WholeFilaments.of(model, state)
        rod = np.asarray(whole.sum(1.0 - state.filaments.is_sphere)) > 0
        return np.where((order.neighbours > 0) & rod, getattr(order, field), np.nan)

    return measure


def _on_filaments(model: Model, state: State, rows: Rows, force: Array) -> Array:
    """The sum of the sizes of the forces on each segment's whole filament."""
    size, count = jnp.where(rows.live, jnp.abs(force), 0), state.filaments.count
    # The spare last entry is the outside.
    on_segments = jnp.zeros(count + 1).at[rows.first].add(size).at[rows.second].add(size)[:count]
    whole = WholeFilaments.of(model, state)
    return whole.sum(on_segments)[whole.row]


@jax.jit
def _spring_force(model: Model, state: State) -> Array:
    # From the stretch, because `.dat` frames hold no tensions.
    model = at_strain(model, state.strain)
    rows = join(Tethers().rows(model, state), Links().rows(model, state))
    return _on_filaments(model, state, rows, rows.gap / rows.compliance)


@jax.jit
def _contact_force(model: Model, state: State) -> Array:
    rows, force = last_forces(model, state)
    return _on_filaments(model, state, rows, jnp.where(rows.unilateral, force, 0))


COLORINGS = {
    "order": Coloring("local nematic order", _order("nematic"), (0.0, 1.0)),
    "polar_order": Coloring("local polar order", _order("polar"), (0.0, 1.0)),
    "force": Coloring("force of motors and links (pN)", _spring_force, is_magnitude=True),
    "contact_force": Coloring("force of contacts (pN)", _contact_force, is_magnitude=True),
}


def coloring_for(color: Any) -> Coloring | None:
    """None stands for polarity, which has two colours and no scale."""
    if callable(color):
        name = getattr(color, "__name__", "")
        return Coloring(name.replace("_", " ") if name.isidentifier() else "value", color)
    if not isinstance(color, str):
        return Coloring("value", lambda model, state: color)
    if color != "polarity" and color not in COLORINGS:
        raise InputError(
            f"color must be one of {', '.join(map(repr, ['polarity', *COLORINGS]))}, a number for each "
            f"filament or a function that gives those, not {color!r}"
        )
    return COLORINGS.get(color)
