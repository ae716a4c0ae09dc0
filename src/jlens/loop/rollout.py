"""Many steps as one pure function."""

import functools
import math
import operator
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.stats import Stats, count_motors
from jlens.errors import InputError, JlensWarning, SimulationError
from jlens.loop.division import across, divide, whole
from jlens.numerics.arrays import indices, integer, real
from jlens.numerics.fusion import KEPT
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_one_system
from jlens.physics.step import advance_one

Observer = Callable[[Model, State], Any]

_KEEP_SOLUTIONS = jax.checkpoint_policies.save_only_these_names(KEPT)


class Sums(NamedTuple):
    """Running sums over the good steps since the last frame."""

    steps: Int[Array, ""]
    contact_stress: Float[Array, "3 3"]
    tether_stress: Float[Array, "3 3"]
    solver_iterations: Float[Array, ""]

    @classmethod
    def zero(cls) -> "Sums":
        return cls(integer(0), real(np.zeros((3, 3))), real(np.zeros((3, 3))), real(0))

    def means(self, model: Model, state: State) -> Stats:
        steps = jnp.maximum(self.steps, 1).astype(float)
        return Stats(*count_motors(model, state.motors), *(total / steps for total in self[1:]))


def step_and_sum(model: Model, state: State, sums: Sums, key: Array) -> tuple[State, Sums]:
    state, stats = advance_one(model, state, key)
    terms = (jnp.int32(1), stats.contact_stress, stats.tether_stress, stats.solver_iterations)
    return state, Sums(
        *(total + jnp.where(state.status.ok, term, 0) for total, term in zip(sums, terms, strict=True))
    )


def check_counts(steps: int, every: int | None) -> tuple[int, int]:
    """Validated `steps` and `every`, which defaults to one frame at the end."""
    steps = _whole("steps", steps, 0)
    return steps, max(steps, 1) if every is None else _whole("every", every, 1)


def _whole(name: str, value: Any, least: int) -> int:
    try:
        count = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number that is not traced, not {value!r}") from None
    if not least <= count < 2**31:
        raise InputError(f"{name} must be from {least} to {2**31 - 1}, not {count}")
    return count


def rollout(
    model: Model,
    state: State,
    key: PRNGKeyArray | int,
    steps: int,
    every: int | None = None,
    observe: Observer | None = None,
    *,
    mesh: Mesh | None = None,
) -> tuple[State, Any]:
    """Take `steps` steps. Pure, and open to `jit`, `vmap`, `grad` and `jvp`.

    Returns the last state and a trace with one frame after each `every` steps (by default one, at the
    end). A frame is `observe(model, state)`, any pytree of arrays, or else `Stats`. Reverse mode needs
    memory in proportion to the square root of `steps`. With a `mesh`, the system is divided over its devices.

    Buffers cannot grow here. After a failed step the state stands still, its status says why, and the
    floats of later frames are NaN.
    """
    state, trace = _rollout(
        model, state, as_key(key), *check_counts(steps, every), observe, for_one_system(mesh)
    )
    if not isinstance(state.status.code, jax.core.Tracer):
        try:
            state.check()
        except SimulationError as error:
            warnings.warn(str(error), JlensWarning, stacklevel=2)
    return state, trace


@eqx.filter_jit
def _rollout(
    model: Model,
    state: State,
    key: Array,
    steps: int,
    every: int,
    observe: Observer | None,
    mesh: Mesh | None,
) -> tuple[State, Any]:
    # Reverse mode stores the state once for each stretch of about √steps steps, and recomputes within it.
    # A stretch is part of a frame or several frames; where the counts do not divide, spare steps are skipped.
    stretch = max(math.isqrt(steps) + 1, 16)
    every = min(every, steps + 1)
    parts, part_steps = _factor(every, stretch)
    groups, group_frames = _factor(-(-steps // every), max(stretch // every, 1))
    padded = groups * group_frames * parts * part_steps != steps

    def take_steps(model: Model, state: State, sums: Sums, key: Array, wanted: Array) -> tuple[State, Sums]:
        @functools.partial(jax.checkpoint, prevent_cse=False, policy=_KEEP_SOLUTIONS)
        def advance(carry: tuple[State, Sums]) -> tuple[State, Sums]:
            return step_and_sum(model, *carry, key)

        def one_step(carry: tuple[State, Sums], wanted: Array) -> tuple[tuple[State, Sums], None]:
            return lax.cond(wanted, advance, lambda same: same, carry) if padded else advance(carry), None

        return lax.scan(one_step, (state, sums), wanted)[0]

    def frame(state: State, number: Array) -> tuple[State, Any]:
        def part(carry: tuple[State, Sums], first: Array) -> tuple[tuple[State, Sums], None]:
            wanted = first + indices(part_steps) < jnp.minimum(every, steps - number * every)
            return across(take_steps, model, *carry, key, wanted), None

        (state, sums), _ = lax.scan(_remat(part, parts), (state, Sums.zero()), indices(parts) * part_steps)
        seen = sums.means(model, whole(state)) if observe is None else observe(model, whole(state))
        return state, jax.tree.map(lambda leaf: _spoil(leaf, state.status.ok), seen)

    def group(state: State, first: Array) -> tuple[State, Any]:
        return lax.scan(frame, state, first + indices(group_frames))

    state, trace = lax.scan(
        _remat(group, groups if parts == 1 else 1), divide(state, mesh), indices(groups) * group_frames
    )
    return whole(state), jax.tree.map(
        lambda leaf: leaf.reshape(groups * group_frames, *leaf.shape[2:])[: steps // every], trace
    )


def _factor(count: int, size: int) -> tuple[int, int]:
    """A number of pieces, and a piece near `size`, that cover `count`: exactly if a divisor is close."""
    if count <= 2 * size:
        return 1, count
    divisors = [piece for piece in range(size // 2 + 1, 2 * size + 1) if count % piece == 0]
    piece = min(divisors, key=lambda piece: abs(piece - size), default=size)
    return -(-count // piece), piece


def _remat(function: Callable[..., Any], pieces: int) -> Callable[..., Any]:
    return jax.checkpoint(function, prevent_cse=False) if pieces > 1 else function


def _spoil(leaf: Any, ok: Array) -> Array:
    leaf = jnp.asarray(leaf)
    # A product, so that derivatives are spoiled too.
    return (
        leaf * jnp.where(ok, 1, jnp.nan).astype(leaf.dtype)
        if jnp.issubdtype(leaf.dtype, jnp.inexact)
        else leaf
    )
