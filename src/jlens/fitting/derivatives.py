"""What an assay observes, differentiated by JAX: through the mean-field balance, or through a rollout."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jlens.assays.bench import Bench, Parameter, Trial, with_values
from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Code
from jlens.loop.buffers import Capacity, grow, with_capacity
from jlens.loop.means import read_memory
from jlens.loop.rollout import roll_out
from jlens.numerics.arrays import Floats, integer, real
from jlens.runtime.ensemble import work_through

_FEW = 8
"""Numbers by which a path is differentiated in forward mode, which compiles sooner, whatever it observes."""


def differentiate(
    bench: Bench,
    route: str,
    trials: Sequence[Trial],
    names: Sequence[str],
    tick: Callable[[float], object],
    draft: bool = False,
) -> Floats:
    """`[trials, observed numbers, entries of the named parameters]`. NaN where a run fails or diverges."""
    assay, slopes = bench.assay, list[Any]([None] * len(trials))
    parameters = tuple(Parameter(p.places, scale=p.scale) for p in map(bench.parameter, names))
    memory = read_memory(bench.model, "mean", assay.memory) if route == "mean" else None

    def job(number: int) -> Iterator[float]:
        model, state, key = bench.member(trials[number], draft)
        values = jax.tree.map(real, [trials[number].values[name] for name in names])
        if route == "mean_field" and assay.mean_field:
            slopes[number] = _mean_field_slopes(assay.mean_field, parameters, values, model, state)
            return
        lengths = np.array(bench.steps(model.time_step))
        while True:
            if Capacity.of(state) != (capacity := Capacity.of(bench.roomiest)):
                state = with_capacity(state, capacity)
            found, last = _rollout_slopes(
                bench.observe,
                parameters,
                values,
                model,
                state,
                key,
                memory,
                integer(lengths),
                int(lengths.max()),
            )
            if int(last.status.code) != Code.OVERFLOW:
                break
            if capacity == Capacity.of(bench.roomiest):
                bench.roomiest = grow(last, 1.5)
        slopes[number] = np.asarray(found)
        yield 1

    # The first runs alone, so that one thread compiles.
    for first, stop in ((0, 1), (1, len(trials))):
        work_through(map(job, range(first, stop)), tick, stop - first, None)
    return np.array(slopes, float)


def _with_flat(model: Model, parameters: tuple[Parameter, ...], values: list[Any]) -> tuple[Array, Any]:
    """The values as one vector, and the model as a function of that."""
    flat, unravel = ravel_pytree(values)
    named = {str(k): parameter for k, parameter in enumerate(parameters)}
    return flat, lambda flat: with_values(model, named, dict(zip(named, unravel(flat), strict=True)))


@eqx.filter_jit
def _mean_field_slopes(
    velocity: Callable[..., Array],
    parameters: tuple[Parameter, ...],
    values: list[Any],
    model: Model,
    state: State,
) -> Array:
    flat, model_at = _with_flat(model, parameters, values)
    return jax.jacfwd(lambda flat: jnp.ravel(velocity(model_at(flat), state)))(flat)


def _whole_state(model: Model, state: State) -> State:
    return state


@eqx.filter_jit
def _rollout_slopes(
    observe: Callable[..., Array],
    parameters: tuple[Parameter, ...],
    values: list[Any],
    model: Model,
    state: State,
    key: Any,
    memory: Array | None,
    lengths: Array,
    longest: int,
) -> tuple[Array, State]:
    flat, model_at = _with_flat(model, parameters, values)

    def run(flat: Array) -> tuple[Array, State]:
        model, steps = model_at(flat), len(lengths) * longest
        last, frames = roll_out(model, state, key, memory, steps, longest, _whole_state, None, lengths)
        before, later = (jax.tree.map(lambda leaf, k=k: leaf[k], frames) for k in (0, slice(1, None)))
        return jax.vmap(lambda now: observe(model, before, now))(later).astype(float).ravel(), last

    observed = len(lengths[1:]) * np.prod(jax.eval_shape(observe, model, state, state).shape, dtype=int)
    if len(flat) <= max(observed, _FEW * (memory is None)):
        slopes, last = jax.jacfwd(run, has_aux=True)(flat)
    elif observed > 1:
        slopes, last = jax.jacrev(run, has_aux=True)(flat)
    else:  # A batch of one would cost more.
        _, pull, last = jax.vjp(run, flat, has_aux=True)
        slopes = pull(jnp.ones(1))[0][None]
    return jnp.where(last.status.ok, slopes, jnp.nan), last
