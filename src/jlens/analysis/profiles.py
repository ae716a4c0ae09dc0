"""Densities and order in slabs across an axis (Yan et al. 2022, Appendix 6)."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.analysis.arguments import Axis, axis_index, check_system
from jlens.analysis.filaments import WholeFilaments, free_ends
from jlens.analysis.order import order_about
from jlens.analysis.region import allowed, even_points, motor_places
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import whole_number

_VOLUME_POINTS, _LEAST_VOLUME_POINTS = 2**20, 2**12  # In the box, and in a slab.


class Profile(NamedTuple):
    """Densities are over the volume inside the boundaries. A mean over nothing is NaN."""

    position: Float[Array, " bins"]
    """The middle of each slab, µm."""
    packing_fraction: Float[Array, " bins"]
    polar_order: Float[Array, " bins"]
    """Along the axis. Each filament counts by its length in the slab."""
    nematic_order: Float[Array, " bins"]
    """About the axis."""
    polarity_divergence: Float[Array, " bins"]
    """1/µm: minus ends less plus ends of whole filaments, over their length in the slab. This is ∇·(ρp)/ρ."""
    motor_density: Float[Array, " bins"]
    """1/µm³, of all motors."""
    crosslink_density: Float[Array, " bins"]
    """1/µm³, of the doubly bound."""


def profile(model: Model, state: State, axis: Axis = "x", bins: int = 50) -> Profile:
    """Means in `bins` equal slabs across `axis`, from one face of the box to the other.

    A filament's volume is spread evenly along its axis. What lies beyond an open face is left out.

    Args:
        model, state: the system.
        axis: `"x"`, `"y"` or `"z"`.
        bins: the number of slabs.
    """
    check_system(model, state)
    if state.strain is not None and model.space.wraps[1] and axis_index(axis) == 0:
        raise InputError("a sheared periodic box has no profile along x; choose y or z")
    return _profile(at_strain(model, state.strain), state, axis_index(axis), whole_number("bins", bins))


@jax.jit
def segment_volume(model: Model, state: State) -> Float[Array, " slots"]:
    """A cylinder, and its share of the round ends of its filament."""
    bodies, share = state.filaments.bodies(), WholeFilaments.of(model, state).share
    return math.pi * bodies.radius**2 * (2 * bodies.half_length + 4 / 3 * bodies.radius * share)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _profile(model: Model, state: State, axis: int, bins: int) -> Profile:
    rods, space = state.filaments, model.space
    low, width, periodic = space.low[axis], space.size[axis] / bins, space.wraps[axis]
    length, cosine = 2 * rods.bodies().half_length, rods.direction[:, axis]
    middle, half = (rods.center[:, axis] - low) / width, length * cosine / (2 * width)

    def count(places: list[Array], weights: list[Array]) -> Float[Array, "bins columns"]:
        """One scatter for all columns, since each costs its own compilation."""
        slab = jnp.floor(jnp.concatenate(places)).astype(jnp.int32)
        slab = slab % bins if periodic else jnp.where(slab < 0, bins, slab)
        weight = jnp.concatenate(weights).astype(float)
        return jnp.zeros((bins, weight.shape[1])).at[slab].add(weight, mode="drop")

    def per(total: Array, amount: Array) -> Array:
        # Steps that cancel leave rounding in an empty slab.
        some = amount > 100 * jnp.finfo(amount.dtype).eps * amount.max()
        return jnp.where(some, total / jnp.where(some, amount, 1), jnp.nan)

    # A rod puts a part in the slab of each end, and a level in those between: a step up and a step down.
    weight = jnp.stack([segment_volume(model, state), length, length * cosine, length * cosine**2], axis=1)
    start, end = middle - jnp.abs(half), middle + jnp.abs(half)
    first, last = jnp.floor(start), jnp.floor(end)
    density = weight / jnp.where(first < last, end - start, 1)[:, None]
    tail = density * jnp.where(first < last, end - last, 0)[:, None]
    level = density * (last - first > 1)[:, None]
    head = weight - tail - level * (last - first - 1)[:, None]
    turns = jnp.floor(last / bins) - jnp.floor((first + 1) / bins) if periodic else (first < -1) & (last >= 0)
    steps = jnp.cumsum(count([first + 1, last], [level, -level]), axis=0)
    filled, in_slab, polar, nematic = (
        count([first, last], [head, tail]) + steps + (turns.astype(float) @ level)[None]
    ).T

    places, crosslinking = motor_places(model, state)
    minus, plus = (jnp.outer(free & (length > 0), jnp.array([1, 0, 0])) for free in free_ends(state))
    excess, motors, crosslinks = count(
        [middle - half, middle + half, (places[:, axis] - low) / width],
        [minus, -plus, jnp.array([[0, 1, 0]]) + jnp.outer(crosslinking, jnp.array([0, 0, 1]))],
    ).T
    volume = _slab_volumes(model, axis, bins)
    return Profile(
        low + width * (jnp.arange(bins) + 0.5),
        per(jnp.maximum(filled, 0), volume),
        per(polar, in_slab),
        order_about(model, per(nematic, in_slab)),
        per(excess, in_slab),
        per(motors, volume),
        per(crosslinks, volume),
    )


def _slab_volumes(model: Model, axis: int, bins: int) -> Float[Array, " bins"]:
    space = model.space
    if not model.boundaries:
        return jnp.full(bins, space.volume / bins)
    points = jnp.asarray(even_points(min(max(_VOLUME_POINTS // bins, _LEAST_VOLUME_POINTS), 2**15)))

    def share(slab: Array) -> Array:
        return allowed(
            model, space.low + space.size * points.at[:, axis].set((points[:, axis] + slab) / bins)
        ).mean(dtype=float)

    return jax.lax.map(share, jnp.arange(bins)) * space.volume / bins
