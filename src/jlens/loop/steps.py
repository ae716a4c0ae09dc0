"""The loop over steps. Every rollout, run, sweep, fit and relaxation goes through it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.stats import Stats, count_motors
from jlens.core.status import Code
from jlens.loop.borders import advance_region
from jlens.numerics.arrays import indices, integer, real, where
from jlens.numerics.blocks import batch_max
from jlens.numerics.control import cond, scan, while_loop
from jlens.numerics.fusion import KEPT
from jlens.numerics.kernels import as_kernel
from jlens.numerics.sums import add_step
from jlens.physics.step import advance_one

_KEEP_SOLUTIONS = jax.checkpoint_policies.save_only_these_names(KEPT)


class Sums(NamedTuple):
    """Running sums over the good steps since the last frame."""

    steps: Int[Array, ""]
    contact_stress: Float[Array, "3 3"]
    tether_stress: Float[Array, "3 3"]
    solver_iterations: Float[Array, ""]
    dropped: tuple[Array | None, ...] = (None,) * 3
    """By rounding, from those three in float32."""

    @classmethod
    def zero(cls) -> "Sums":
        zeros = real(np.zeros((3, 3))), real(np.zeros((3, 3))), real(0)
        return cls(integer(0), *zeros, zeros if zeros[0].dtype == np.float32 else (None,) * 3)

    def plus(self, stats: Stats, ok: Array) -> "Sums":
        terms = (
            jnp.where(ok, term, 0)
            for term in (stats.contact_stress, stats.tether_stress, stats.solver_iterations)
        )
        (contact, tether, iterations), dropped = zip(
            *map(add_step, self[1:4], self.dropped, terms), strict=True
        )
        return Sums(self.steps + ok.astype(jnp.int32), contact, tether, iterations, dropped)

    def means(self, model: Model, state: State) -> Stats:
        steps = jnp.maximum(self.steps, 1).astype(float)
        own = state.region.of("motors")
        counts = own.total(count_motors(model, state.motors, state.workspace.memory is not None, own.owned))
        return Stats(*counts, *(total / steps for total in self[1:4]))


Carry = tuple[State, Sums | None]


def as_step(function: Callable[..., Any], state: State) -> Callable[..., Any]:
    """For a function that takes one step. Reverse mode computes again whatever it does not `keep`."""
    kept = jax.checkpoint(function, prevent_cse=False, policy=_KEEP_SOLUTIONS)
    # Between the stages of a small system, launching kernels would take longer than the arithmetic.
    return as_kernel(kept, whole=state.workspace.pairs.holds_all_pairs)


@functools.partial(jax.jit, static_argnums=0)
def _one_step(
    advance: Callable[..., Any], model: Model, state: State, sums: Sums | None, key: Array
) -> Carry:
    def step() -> Carry:
        after, stats = advance(model, state, key)
        return after, sums and sums.plus(stats, after.step > state.step)

    return as_step(step, state)()


def take_steps(
    model: Model, state: State, sums: Sums | None, key: Array, count: Array | None, most: int | None = None
) -> Carry:
    """Take `count` steps. Without `sums` they skip their stresses.

    Reverse mode needs a bound, `most`; a `count` of None then means all of those. With no bound, one program
    serves every count, and it ends at a failure. Under `vmap` an overflow ends it for the whole batch.
    """

    def step(carry: Carry) -> Carry:
        return _one_step(advance_region if state.workspace.region else advance_one, model, *carry, key)

    if most is not None and state.workspace.region:
        return _with_repeats(
            step, (state, sums), state.step + (most if count is None else jnp.clip(count, 0, most)), most
        )
    if most is not None:

        def turn(carry: Carry, number: Array) -> tuple[Carry, None]:
            if count is None:
                return step(carry), None
            return cond(number < count, step, lambda same: same, carry), None

        return scan(turn, (state, sums), indices(most))[0]

    assert count is not None
    until = state.step + count

    def left(state: State) -> Array:
        return jnp.where(state.status.ok, until - state.step, 0)

    def going(carry: Carry) -> Array:
        return (batch_max(left(carry[0])) > 0) & ~batch_max(carry[0].status.code == int(Code.OVERFLOW))

    def catch_up(carry: Carry) -> Carry:
        # A member that replays an overflowed step catches up alone. So buffers grow at the same step of
        # every member, and results are the same, however the run is sliced.
        steps = left(carry[0])
        return where(steps == batch_max(steps), step(carry), carry)

    return while_loop(going, catch_up, (state, sums))


def _with_repeats(step: Callable[[Carry], Carry], carry: Carry, until: Array, most: int) -> Carry:
    """A region's step may have to be taken again, so this loop has some turns to spare."""

    def unfinished(state: State) -> Array:
        return state.status.ok & (state.step < until)

    def turn(carry: Carry, _: None) -> tuple[Carry, None]:
        going = unfinished(carry[0])
        return cond(
            batch_max(going), lambda now: where(going, step(now), now), lambda same: same, carry
        ), None

    state, sums = scan(turn, carry, length=most + 4 + most // 8)[0]
    return dataclasses.replace(state, status=state.status.record(Code.OUTRAN, unfinished(state))), sums
