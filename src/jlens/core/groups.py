"""What sets one group of filaments apart from the rest."""

import functools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.numerics.arrays import take

NUMBERS = (
    "viscosity",
    "drag_radius",
    "drag_length",
    "wall_height",
    "bead_radius",
    "turning_radius",
    "contact_radius",
    "attraction_range",
    "propulsion",
)
POINT_FORCES = ("minus_end_force", "middle_force", "plus_end_force")


class Groups(eqx.Module):
    """A row for each group from 0 on. `System.add_group` describes the columns."""

    viscosity: Float[Array, " groups"]
    drag_radius: Float[Array, " groups"]
    drag_length: Float[Array, " groups"]
    wall_height: Float[Array, " groups"]
    bead_radius: Float[Array, " groups"]
    turning_radius: Float[Array, " groups"]
    contact_radius: Float[Array, " groups"]
    attraction_range: Float[Array, " groups"]
    propulsion: Float[Array, " groups"]
    minus_end_force: Float[Array, "groups 3"]
    middle_force: Float[Array, "groups 3"]
    plus_end_force: Float[Array, "groups 3"]
    given: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    """For each group, the columns that act in it, and perhaps `"immovable"` or `"passes_through"`."""

    def have(self, name: str) -> np.ndarray:
        return np.array([name in own for own in self.given])


def members(numbers: Any, group: Int[Array, " n"]) -> Bool[Array, " n"]:
    """Which of these filaments are in one of the groups with these numbers."""
    return functools.reduce(jnp.logical_or, (group == int(k) for k in numbers), jnp.zeros(group.shape, bool))


def is_given(groups: Groups | None, name: str) -> bool:
    return groups is not None and bool(groups.have(name).any())


def having(groups: Groups | None, name: str, group: Int[Array, " n"]) -> Bool[Array, " n"]:
    return members(np.flatnonzero(groups.have(name)) if groups else (), group)


def of_group(groups: Groups | None, name: str, group: Int[Array, " n"], default: Any) -> Any:
    """A column's entry for each of these filaments, or `default` where its group has none."""
    if groups is None or not is_given(groups, name):
        return default
    own = take(getattr(groups, name), jnp.clip(group, 0, len(groups.given) - 1))
    applies = having(groups, name, group)
    return jnp.where(applies[:, None] if own.ndim > 1 else applies, own, default)
