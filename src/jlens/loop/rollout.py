"""Many steps as one pure function."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.stats import Stats
from jlens.errors import InputError, SimulationError, warn
from jlens.loop.division import divide_for_good
from jlens.loop.entry import check_match, prepared
from jlens.loop.layout import across, of_whole
from jlens.loop.means import DIVERGED, read_memory, watching, with_memory, without_memory
from jlens.loop.reunion import whole
from jlens.loop.steps import Sums, as_step, take_steps
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import indices
from jlens.numerics.control import on_callers_mesh, scan
from jlens.numerics.functions import current
from jlens.numerics.growth import announced
from jlens.numerics.implicit import unless_failed
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_one_system
from jlens.physics.step import advance_one

Observer = Callable[[Model, State], Any]


def check_counts(steps: int, every: int | None) -> tuple[int, int]:
    """Validated `steps` and `every`, which defaults to one frame at the end."""
    steps = whole_number("steps", steps, 0, 2**31)
    return steps, max(steps, 1) if every is None else whole_number("every", every, 1, 2**31)


def current_observer(observe: Observer | None, model: Model, state: State) -> Observer | None:
    """`observe` with the values that the variables it reads have now."""
    if observe is not None and not callable(observe):
        raise InputError(f"observe must be a function of (model, state), or None, not {observe!r}")
    return None if observe is None else current(observe, model, state)


def means_of(model: Model, state: State, sums: Sums) -> Stats:
    """Of a whole state or a divided one."""
    return of_whole(lambda model, state, sums: sums.means(model, state), model, state, sums)


def step(model: Model, state: State, key: PRNGKeyArray | int) -> tuple[State, Stats]:
    """Advance by `model.time_step`. Pure, and open to `jit`, `vmap`, `grad` and `jvp`.

    Pass the same key at every step: the random numbers depend on it and on `state.step`. If the step
    fails, the system stays as it was, its derivatives are NaN, and `state.status` says why; `state.check()`
    raises that.

    Args:
        model, state: the system.
        key: a whole number or a JAX random key, from which all randomness follows.
    """
    return on_callers_mesh(_step, *prepared(model, state), as_key(key))


@jax.jit
def _step(model: Model, state: State, key: Array) -> tuple[State, Stats]:
    check_match(model, state)
    state, stats = as_step(advance_one, state)(model, state, key)
    return _doubted(state), unless_failed(stats, state.status.ok)


def _doubted(state: State) -> State:
    """A state that stands still after a failure has a derivative, but not the one that was asked for."""
    system = unless_failed(dataclasses.replace(state, workspace=None), state.status.ok)  # type: ignore[arg-type]
    return dataclasses.replace(system, workspace=state.workspace)


def rollout(
    model: Model,
    state: State,
    key: PRNGKeyArray | int,
    steps: int,
    every: int | None = None,
    observe: Observer | None = None,
    *,
    mesh: Mesh | None = None,
    gradient: str = "path",
    memory: ArrayLike | None = None,
) -> tuple[State, Any]:
    """Take many steps. Pure, and open to `jit`, `vmap`, `grad` and `jvp`.

    Returns the last state and a trace of the frames. Reverse mode needs memory in proportion to the square
    root of `steps`. A derivative that has diverged is NaN, with a warning outside `jit`.
    `jlens.check_gradient` measures its bias and noise.

    Buffers cannot grow here. After a failed step the state stands still, its status says why, and the floats
    of later frames are NaN, as are its derivatives.

    Args:
        model, state: the system.
        key: a whole number or a JAX random key, from which all randomness follows.
        steps: how many time steps to take.
        every: the steps between frames. By default there is one frame, at the end.
        observe: `f(model, state)`, which makes a frame: any pytree of arrays. By default a frame is `Stats`.
        mesh: devices to divide the system over.
        gradient: what a derivative is, which changes no value. `"path"` holds every binding and unbinding
            fixed, which is exact for this run and wrong for a mean over runs. `"mean"` estimates the
            derivative of that mean, with noise, so average it over keys. The counts of `Stats` are then
            floats; in `observe`, count motors by summing `state.motors.weight`.
        memory: s for which a motor's own past counts, by default three lifetimes of its state. A longer one
            has less bias and more noise.
    """
    model, state = prepared(model, state)
    observe = current_observer(observe, model, state)
    (steps, every), mesh = check_counts(steps, every), for_one_system(mesh)

    def roll(model: Model, state: State, key: Array, memory: Array | None) -> tuple[State, Any]:
        return roll_out(model, state, key, memory, steps, every, observe, mesh)

    seconds = read_memory(model, gradient, memory)
    announce = functools.partial(announced, warning=DIVERGED) if gradient == "mean" else lambda same: same
    model, state = announce((model, state))
    arguments = model, state, as_key(key), seconds
    state, trace = announce(roll(*arguments) if mesh else on_callers_mesh(roll, *arguments))
    if not isinstance(state.status.code, jax.core.Tracer):
        try:
            state.check()
        except SimulationError as error:
            warn(str(error))
    return state, trace


@eqx.filter_jit
def roll_out(
    model: Model,
    state: State,
    key: Array,
    memory: Array | None,
    steps: int,
    every: int,
    observe: Observer | None,
    mesh: Mesh | None,
    lengths: Array | None = None,
) -> tuple[State, Any]:
    """With `lengths`, each frame takes only so many of its `every` steps."""
    check_match(model, state)
    # Reverse mode stores the state once for each stretch of about √steps steps, and recomputes within it.
    # A stretch is part of a frame or several frames; where the counts do not divide, spare steps are skipped.
    stretch = max(math.isqrt(steps) + 1, 16)
    every = min(every, steps + 1)
    parts, part_steps = _factor(every, stretch)
    groups, group_frames = _factor(-(-steps // every), max(stretch // every, 1))
    padded = groups * group_frames * parts * part_steps != steps

    def frame(state: State, number: Array) -> tuple[State, Any]:
        def part(carry: tuple[State, Sums], first: Array) -> tuple[tuple[State, Sums], None]:
            count = jnp.minimum(every, steps - number * every) - first if padded else None
            if lengths is not None:
                count = jnp.where(number < len(lengths), lengths[number], 0) - first
            advance = functools.partial(take_steps, most=part_steps)
            return watching(lambda state: across(advance, model, state, carry[1], key, count), carry[0]), None

        (state, sums), _ = scan(_remat(part, parts), (state, Sums.zero()), indices(parts) * part_steps)
        seen = (
            means_of(model, state, sums) if observe is None else observe(model, without_memory(whole(state)))
        )
        return state, jax.tree.map(lambda leaf: _spoil(leaf, state.status.ok), seen)

    def group(state: State, first: Array) -> tuple[State, Any]:
        return scan(frame, state, first + indices(group_frames))

    state = with_memory(model, state, memory, steps if lengths is None else lengths.sum())
    state = divide_for_good(model, state, mesh)
    state, trace = scan(_remat(group, groups if parts == 1 else 1), state, indices(groups) * group_frames)
    return _doubted(without_memory(whole(state))), jax.tree.map(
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
