"""Whole filaments, be they rods, chains or living, and the solutes around them (Popov et al. 2016)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.analysis.arguments import check_system
from jlens.analysis.filaments import WholeFilaments
from jlens.analysis.order import order_about
from jlens.core.chemistry import MICROMOLAR
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import number, plain, whole_number
from jlens.numerics.arrays import safe_sqrt


class LengthDistribution(NamedTuple):
    length: Float[Array, " bins"]
    """The middle of each bin, µm."""
    filaments: Int[Array, " bins"]
    """How many there are. The last bin has all the longer ones too."""
    mean: Float[Array, ""]
    """µm."""


def _lengths(state: State) -> Array:
    return jnp.where(state.filaments.is_sphere, 0, state.filaments.length)


def radius_of_gyration(model: Model, state: State) -> Float[Array, ""]:
    """µm: the rms distance of the filaments' length from its centre. It needs a box that is not periodic.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    if any(model.space.wraps):
        raise InputError("a periodic box has no centre, and so no radius of gyration")
    rods = state.filaments
    weight = rods.length / rods.length.sum()
    squares = jnp.sum((rods.center - weight @ rods.center) ** 2, axis=1) + rods.length**2 / 12
    return safe_sqrt(weight @ squares)


def end_to_end_order(model: Model, state: State) -> Float[Array, ""]:
    """The nematic order of the lines from each filament's minus end to its plus end (the paper's eq. 14).

    Args:
        model, state: the system.
    """
    check_system(model, state)
    span = WholeFilaments.of(model, state).sum(_lengths(state)[:, None] * state.filaments.direction)
    square = jnp.sum(span**2, axis=1)
    second = span.T @ (span / jnp.where(square > 0, square, 1)[:, None]) / jnp.sum(square > 0)
    return order_about(model, jnp.linalg.eigvalsh(second)[-1])


def length_distribution(model: Model, state: State, longest: float, bins: int = 20) -> LengthDistribution:
    """A histogram of the lengths of whole filaments. Spheres are left out.

    Args:
        model, state: the system.
        longest: µm, where the last bin ends. The first begins at 0.
        bins: their number.
    """
    check_system(model, state)
    longest, bins = number("longest", longest, above=0), whole_number("bins", bins)
    length, width = WholeFilaments.of(model, state).sum(_lengths(state)), longest / bins
    place = jnp.minimum(length / width, bins - 1).astype(jnp.int32)
    count = jnp.zeros(bins, jnp.int32).at[place].add((length > 0).astype(jnp.int32))
    return LengthDistribution(width * (jnp.arange(bins) + 0.5), count, length.sum() / count.sum())


def branch_angles(model: Model, state: State) -> Float[Array, " chains"]:
    """Radians between each chain's first segment and the mother that it hangs from, or NaN with none.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    if state.polymers is None or state.chains is None:
        raise InputError("branch_angles needs a system with living filaments; see System.add_polymers")
    direction, mother = state.filaments.direction, state.polymers.mother
    cosine = jnp.sum(direction[state.chains.segments[:, 0]] * direction[mother], axis=1)
    return jnp.where(mother >= 0, jnp.arccos(jnp.where(mother >= 0, cosine, 0)), jnp.nan)


def concentration(model: Model, state: State, solute: str) -> Float[Array, ""]:
    """µM of a free solute, over the whole volume inside the boundaries.

    Args:
        model, state: the system.
        solute: its name.
    """
    check_system(model, state)
    solute = plain(solute)
    if model.chemistry is None or state.solutes is None or solute not in state.solutes:
        raise InputError(f"there is no solute {solute!r}. There are: {', '.join(state.solutes or ['none'])}")
    molecules = model.chemistry.molecules(solute, state.solutes[solute])
    return molecules.sum() / (MICROMOLAR * model.chemistry.volume.sum())
