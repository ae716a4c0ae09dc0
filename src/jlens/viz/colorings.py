"""The numbers that filaments are coloured by."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jlens.analysis import local_order
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import Floats
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.registry import last_forces
from jlens.physics.forces.rows import Rows, join
from jlens.physics.forces.tethers import link_rows, tether_rows

_ROUNDING = 1e-6  # pN. A relaxed spring is not stretched by exactly nothing.


class Coloring(NamedTuple):
    label: str
    measure: Callable[[Model, State], Any]
    limits: tuple[float, float] | None = None
    is_magnitude: bool = False

    def values(self, model: Model, state: State) -> Floats:
        """`[filaments]`, with NaN where there is none."""
        measured, count = self.measure(model, state), state.filaments.count
        try:
            values = np.asarray(measured, float)
            if values.shape == (count,):
                return values
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"color must give one number for each of {count} filaments, not {str(measured)[:80]}"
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
        order = jax.device_get(local_order(model, state))
        return np.where((order.neighbours > 0) & ~_is_sphere(state), getattr(order, field), np.nan)

    return measure


def _is_sphere(state: State) -> Any:
    return jax.device_get(state.filaments).is_sphere


def _on_filaments(count: int, rows: Rows, force: Array) -> Array:
    """The sum of the sizes of the forces on each filament. The spare last entry is the outside."""
    size = jnp.where(rows.live, jnp.abs(force), 0)
    return jnp.zeros(count + 1).at[rows.first].add(size).at[rows.second].add(size)[:count]


@jax.jit
def _spring_force(model: Model, state: State) -> Array:
    # From the stretch, because `.dat` frames hold no tensions.
    model = at_strain(model, state.strain)
    tethers = tether_rows(model, PackedTable.of(state.filaments.bodies()), state.motors)
    rows = join(tethers, link_rows(model, state.filaments, state.links))
    return _on_filaments(state.filaments.count, rows, rows.gap / rows.compliance)


@jax.jit
def _contact_force(model: Model, state: State) -> Array:
    rows, force = last_forces(model, state)
    return _on_filaments(state.filaments.count, rows, jnp.where(rows.unilateral, force, 0))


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
