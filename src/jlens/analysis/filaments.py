"""Whole filaments, be they rods, chains or living, from the segments in a state's slots."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.analysis.arguments import check_lasting, check_system, is_traced
from jlens.analysis.region import nearest_image, periods, wrapped
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import Floats, indices, put

_PLACES = ("center", "minus_end", "plus_end")
_DOUBTFUL_JUMP = 0.25  # Of a periodic box.


class WholeFilaments(NamedTuple):
    """A row for each rod and chain in the order of adding, then one for each living filament's slot."""

    row: Int[Array, " slots"]
    """Of each segment's filament. That of an empty slot is past the end."""
    share: Float[Array, " slots"]
    """Of its filament's length: 1 for a rod or a sphere, and 0 in an empty slot."""
    exists: Bool[Array, " filaments"]

    @classmethod
    def of(cls, model: Model, state: State) -> "WholeFilaments":
        rods, rows = state.filaments, state.filaments.count
        if state.chains is None or model.chains is None:
            return _whole_filaments(state, 0, rows)
        ordinary, segments = len(model.chains.bending_modulus), state.chains.segments
        # Shapes alone do not tell how many rods are in no chain, so a traced state gets a bound.
        if not is_traced(segments, rods.monomers):
            rows = rows if rods.monomers is None else int(np.sum(np.asarray(rods.monomers) < 0))
            rows -= int(np.sum(np.asarray(segments)[:ordinary, 1:] >= 0))
        return _whole_filaments(state, ordinary, rows + len(segments) - ordinary)

    def sum(self, values: Array) -> Array:
        """Over each filament's segments."""
        total = jnp.zeros((len(self.exists), *values.shape[1:]), values.dtype)
        return total.at[self.row].add(values, mode="drop")

    def mean(self, values: Array) -> Array:
        """Over each filament's length."""
        return self.sum(jnp.einsum("s,s...->s...", self.share, values))

    def or_nan(self, values: Array) -> Array:
        return jnp.where(self.exists.reshape(-1, *[1] * (values.ndim - 1)), values, jnp.nan)


def _topology(state: State) -> Topology:
    none = jnp.full(state.filaments.count, -1, jnp.int32)
    return state.topology or Topology(none, none, indices(len(none)))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _whole_filaments(state: State, ordinary: int, rows: int) -> WholeFilaments:
    rods, topology = state.filaments, _topology(state)
    lasting = rods.present if rods.monomers is None else rods.monomers < 0
    rank = jnp.cumsum(lasting & (topology.previous < 0), dtype=jnp.int32)
    row = jnp.where(lasting, rank[topology.chain] - 1, rows)
    if state.chains is not None:
        living = state.chains.segments[ordinary:]
        own = jnp.repeat(rank[-1] + indices(len(living)), living.shape[1])
        row = put(row, living.ravel(), living.ravel() >= 0, own)
    total = jnp.zeros(rows).at[row].add(rods.length, mode="drop")[row]
    share = jnp.where(total > 0, rods.length / jnp.where(total > 0, total, 1), 1)
    return WholeFilaments(
        row, jnp.where(row < rows, share, 0), put(jnp.zeros(rows, bool), row, row < rows, True)
    )


@jax.jit
def free_ends(state: State) -> Bool[Array, "2 slots"]:
    """Whether each segment's minus end, and its plus end, is an end of its filament and not a joint."""
    topology = _topology(state)
    return (jnp.stack([topology.previous, topology.next]) < 0) & state.filaments.present[None]


def filament_ends(
    model: Model, state: State
) -> tuple[Float[Array, "filaments 3"], Float[Array, "filaments 3"]]:
    """The minus ends and the plus ends of whole filaments, in µm and not wrapped into a periodic box.

        minus, plus = jlens.analysis.filament_ends(model, state)

    Rods, spheres and chains come in the order in which they were added. A row follows for each slot of the
    pool of living filaments, with NaN if it is empty. Under `jit`, `vmap` or `observe`, where only shapes are
    known, a system with chains has further rows of NaN at the end.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    return _places(WholeFilaments.of(model, state), state)[1:]


@jax.jit
def _places(whole: WholeFilaments, state: State) -> tuple[Array, Array, Array]:
    rods, (first, last) = state.filaments, free_ends(state)[..., None]
    minus, plus = (whole.sum(jnp.where(*end, 0)) for end in ((first, rods.minus_end), (last, rods.plus_end)))
    return whole.or_nan(whole.mean(rods.center)), whole.or_nan(minus), whole.or_nan(plus)


def chosen_points(model: Model, state: State, points: Any) -> Floats:
    """`[points, 3]` from the name of a place on each whole filament, or from coordinates.

    Empty slots are left out, also from coordinates that are laid out as those of `filament_ends`.
    """
    whole = WholeFilaments.of(model, state)
    exists = np.asarray(whole.exists)
    if isinstance(points, str) and points in _PLACES:
        return np.asarray(_places(whole, state)[_PLACES.index(points)], float)[exists]
    try:
        array = np.asarray(points, float)
        if array.shape == (len(exists), 3) and np.isnan(array[~exists]).all():
            array = array[exists]
        if array.ndim == 2 and array.shape[1] == 3 and np.isfinite(array).all():
            return array
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"points must be one of {', '.join(map(repr, _PLACES))} or finite coordinates of shape [points, 3], "
        f"not {str(points)[:80]}"
    )


def is_wrapped(model: Model, state: State) -> bool:
    """Whether a state could be a `.dat` frame, which has no velocities and all its centres in the box."""
    center = np.asarray(state.filaments.center, float)
    resting = not np.any(np.asarray(state.filaments.velocity))
    return resting and np.allclose(wrapped(model, center), center, rtol=0, atol=1e-5)


def warn_of_jumps(name: str, model: Model, jumps: Floats) -> None:
    size = periods(model)
    largest = np.max(np.abs(jumps) / np.where(size > 0, size, np.inf), initial=0)
    if largest > _DOUBTFUL_JUMP:
        warn(
            f"{name} may be wrong: centres in .dat frames are wrapped into the periodic box, so it takes the "
            f"nearest image, and one seems to jump {largest:.2f} of the box between two frames. Use frames "
            "that are closer in time, or the format 'trajectory', which is exact."
        )


def displacement(name: str, model: Model, state: State, start: State) -> Float[Array, "slots 3"]:
    """Of each segment of `state` since `start`. Frames of aLENS may list them in different orders."""
    for each in (state, start):
        check_system(model, each)
        check_lasting(name, each)
    if start.filaments.count != state.filaments.count:
        raise InputError(
            f"{name} needs two states of one system, and these have {start.filaments.count} and "
            f"{state.filaments.count} rods"
        )
    shift = _shift(state, start)
    if is_traced(model, shift, state, start):
        return shift
    later = max(state, start, key=lambda each: int(each.step))
    if not int(later.step) or not is_wrapped(model, later):
        return shift
    warn_of_jumps(name, model, np.asarray(shift))
    return jnp.asarray(nearest_image(model, np.asarray(shift)), shift.dtype)


@jax.jit
def _shift(state: State, start: State) -> Array:
    now, then = (jnp.argsort(each.filaments.id) for each in (state, start))
    return state.filaments.center.at[now].subtract(start.filaments.center[then])
