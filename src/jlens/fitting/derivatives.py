"""An assay's velocity differentiated by JAX: through the mean-field balance, or through a rollout."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.assays.assay import Bench, Trial
from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Code
from jlens.loop.buffers import Capacity, grow
from jlens.loop.steps import take_steps
from jlens.numerics.arrays import integer
from jlens.runtime.ensemble import Batch


def differentiate(
    bench: Bench, route: str, trials: Sequence[Trial], names: Sequence[str], draft: bool = False
) -> NDArray[np.float64]:
    """d velocity / d parameter, `[trials, names]`, in forward mode. NaN where a run or a solve fails."""
    assay, slopes = bench.assay, np.zeros((len(trials), len(names)))
    size = 1 if route == "mean_field" else min(bench.size, len(trials))
    for first in range(0, len(trials), size):
        members = [bench.member(trial, draft) for trial in trials[first : first + size]]
        batch = Batch.of(members, size, Capacity.of(bench.state))
        zero = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), members[0][0])
        # One parameter at a time, so that one program serves any choice of them.
        for column, name in enumerate(names):
            tangent = jax.device_put(bench.apply(zero, {name: 1.0}))
            if route == "mean_field" and assay.mean_field:
                found = _mean_field_slope(assay.mean_field, *members[0][:2], tangent)[None]
            else:
                steps = integer(np.stack(bench.steps(batch.models.time_step), axis=1))
                found, last = _rollout_slopes(assay.velocity, batch, steps, tangent)
                while np.any(np.asarray(last.status.code) == Code.OVERFLOW):
                    batch = batch._replace(states=grow(batch.states, 1.5))
                    found, last = _rollout_slopes(assay.velocity, batch, steps, tangent)
            slopes[first : first + len(members), column] = np.asarray(found)[: len(members)]
    return slopes


@eqx.filter_jit
def _mean_field_slope(velocity: Callable[..., Array], model: Model, state: State, tangent: Model) -> Array:
    return jax.jvp(lambda model: velocity(model, state), (model,), (tangent,))[1]


@eqx.filter_jit
def _rollout_slopes(
    velocity: Callable[..., Array], batch: Batch, steps: Array, tangent: Model
) -> tuple[Array, State]:
    def one(model: Model, start: State, key: Array, counts: Array) -> tuple[Array, State]:
        def run(model: Model) -> tuple[Array, State]:
            # One loop for both stages, so that the step is compiled once.
            def stage(state: State, count: Array) -> tuple[State, State]:
                state = take_steps(model, state, None, key, count)[0]
                return state, state

            after, both = lax.scan(stage, start, counts)
            return velocity(model, jax.tree.map(lambda leaf: leaf[0], both), after), after

        _, slope, last = jax.jvp(run, (model,), (tangent,), has_aux=True)
        return jnp.where(last.status.ok, slope, jnp.nan), last

    return jax.vmap(one)(batch.models, batch.states, batch.keys, steps)
