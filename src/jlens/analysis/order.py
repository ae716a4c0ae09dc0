"""Polar and nematic order. Spheres have no orientation, and are left out.

Each whole filament counts once, and a chain with the means of p and of p ⊗ p over its length.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.analysis.arguments import axis_index, check_system
from jlens.analysis.filaments import WholeFilaments
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import safe_sqrt


class LocalOrder(NamedTuple):
    """Of whole filaments, in the rows of `filament_ends`. An empty slot has orders of NaN."""

    polar: Float[Array, " filaments"]
    """The length of the mean direction."""
    nematic: Float[Array, " filaments"]
    """√(3/2 Q:Q), with Q = ⟨p ⊗ p⟩ − 1/3; in a monolayer √(2 Q:Q), with Q in the plane."""
    neighbours: Int[Array, " filaments"]
    """The number of other filaments that are crosslinked to this one. With none, a rod's orders are 1."""


def polar_order(model: Model, state: State, axis: Any = None) -> Float[Array, ""]:
    """The length of the mean direction, from 0 to 1, or its component along `axis`, from −1 to 1.

    Each whole filament counts once.

    Args:
        model, state: the system.
        axis: `"x"`, `"y"`, `"z"` or a `[3]` vector.
    """
    check_system(model, state)
    mean = _moments(WholeFilaments.of(model, state), state)[0]
    return safe_sqrt(mean @ mean) if axis is None else mean @ _unit(axis)


def nematic_order(model: Model, state: State, axis: Any = None) -> Float[Array, ""]:
    """⟨3 cos²θ − 1⟩/2 about `axis`, or about the director. In a monolayer it is ⟨2 cos²θ − 1⟩.

    Each whole filament counts once. The order is negative when
    filaments lie across it.

    Args:
        model, state: the system.
        axis: `"x"`, `"y"`, `"z"` or a `[3]` vector.
    """
    check_system(model, state)
    second = _moments(WholeFilaments.of(model, state), state)[1]
    # The largest eigenvalue is stationary in the director, whose own derivative can be infinite.
    along = _leading(jax.lax.stop_gradient(second)) if axis is None else _unit(axis)
    return order_about(model, along @ second @ along)


def director(model: Model, state: State) -> Float[Array, "3"]:
    """The unit vector about which the nematic order is largest. Its largest component is positive.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    return _leading(_moments(WholeFilaments.of(model, state), state)[1])


def local_order(model: Model, state: State) -> LocalOrder:
    """For each whole filament, the order of it and of those that motors join to it, each counted once.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    return _local_order(model, WholeFilaments.of(model, state), state)


def order_about(model: Model, mean_square_cosine: Any) -> Any:
    dimensions = 2 if model.space.monolayer else 3
    return (dimensions * mean_square_cosine - 1) / (dimensions - 1)


def order_of_tensor(model: Model, second: Float[Array, "... 3 3"]) -> Array:
    """The nematic order from ⟨p ⊗ p⟩ with no need of a director, as in the paper's figure 5."""
    return safe_sqrt(order_about(model, jnp.sum(second**2, axis=(-2, -1))))


def _filament_moments(whole: WholeFilaments, state: State) -> list[Array]:
    """1, p and p ⊗ p for each filament, and zeros for a sphere."""
    rod = (~state.filaments.is_sphere).astype(state.filaments.direction.dtype)
    direction = state.filaments.direction * rod[:, None]
    return [whole.mean(moment) for moment in (rod, direction, direction[:, :, None] * direction[:, None, :])]


@jax.jit
def _moments(whole: WholeFilaments, state: State) -> tuple[Array, Array]:
    count, first, second = (moment.sum(axis=0) for moment in _filament_moments(whole, state))
    return first / count, second / count


@jax.jit
def _leading(tensor: Float[Array, "3 3"]) -> Float[Array, "3"]:
    vector = jnp.linalg.eigh(tensor)[1][:, -1]
    return vector * jnp.sign(vector[jnp.argmax(jnp.abs(vector))])


@jax.jit
def _local_order(model: Model, whole: WholeFilaments, state: State) -> LocalOrder:
    heads, rows = (
        jnp.where(state.motors.filament >= 0, whole.row[state.motors.filament], -1),
        len(whole.exists),
    )
    low, high = jax.lax.sort((heads.min(axis=1), heads.max(axis=1)), num_keys=2)
    repeated = (low == jnp.roll(low, 1)) & (high == jnp.roll(high, 1)) & (jnp.arange(len(low)) > 0)
    # Indices past the end drop out of the sums.
    low, high = (jnp.where((low >= 0) & ~repeated, index, rows) for index in (low, high))

    def from_neighbours(values: Array) -> Array:
        total = jnp.zeros_like(values).at[low].add(values[high], mode="drop")
        return total.at[high].add(values[low], mode="drop")

    count, first, second = (moment + from_neighbours(moment) for moment in _filament_moments(whole, state))
    count = jnp.maximum(count, 1)
    return LocalOrder(
        whole.or_nan(safe_sqrt(jnp.sum(first**2, axis=1)) / count),
        whole.or_nan(order_of_tensor(model, second / count[:, None, None])),
        from_neighbours(jnp.ones(rows, jnp.int32)),
    )


def _unit(axis: Any) -> Any:
    if not np.shape(axis):
        return np.eye(3)[axis_index(axis)]
    if np.shape(axis) != (3,) or not (isinstance(axis, jax.core.Tracer) or np.any(np.asarray(axis))):
        raise InputError(f"axis must be 'x', 'y', 'z' or three numbers that are not all zero, not {axis!r}")
    vector = jnp.asarray(axis, float)
    return vector / jnp.linalg.norm(vector)
