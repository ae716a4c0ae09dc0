"""Matrix-free iterations for a convex quadratic programme in which some unknowns cannot be negative.

Both work block by block on the unknowns that are in use, through an `Operator`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.numerics.arrays import reduce_together
from jlens.numerics.blocks import for_blocks
from jlens.numerics.control import while_loop
from jlens.numerics.packing import read, write

METHODS = ("working_set", "bbpgd")
"""The default, and the paper's plain Barzilai-Borwein projected gradient descent."""


Respond = Callable[[Any], Any]


class Exchange(Protocol):
    """What joins the operators of several devices, each of which has some of the unknowns."""

    def total(self, value: Any) -> Any: ...

    def largest(self, value: Array) -> Array: ...

    def summed(self, load: Any) -> Any:
        """`load` with the others' parts of it."""


class _Alone:
    """The exchange of an operator that has all the unknowns."""

    total = largest = summed = staticmethod(lambda value: value)


class Operator(NamedTuple):
    """The Hessian in two halves, with whatever it accumulates between them called the load."""

    push: Callable[[Any, Array, Array], Any]
    """`push(load, start, change)` adds the effect of a change in one block of unknowns."""
    pull: Callable[[Any, Array, Array], Array]
    """`pull(load, start, values)` is that block of the Hessian times the unknowns."""
    diagonal: Float[Array, " capacity"]
    used: Int[Array, ""]
    block: int
    halo: Exchange = _Alone()  # type: ignore[assignment]
    respond: Respond = lambda load: load
    """What `pull` sees of a load, once unknowns that have been eliminated have answered it. It is linear."""

    def over_blocks(self, body: Callable[[Array, Any], Any], carry: Any) -> Any:
        return for_blocks(self.used, self.block, body, carry, len(self.diagonal))


class _Step(NamedTuple):
    """A change of the unknowns, and what it changes in the gradient and in the load."""

    value: Float[Array, " capacity"]
    gradient: Float[Array, " capacity"]
    load: Any


class _Descent(NamedTuple):
    point: _Step
    last: _Step
    trial: tuple[Array, Array]
    """Room for the next step and its change of the gradient."""
    step_size: Float[Array, ""]
    residual: Float[Array, ""]
    iterations: Int[Array, ""]


_FIRST_STEP_SIZE = 0.7
"""As a share of the step that would solve each unknown on its own."""
_INDEPENDENT, _FLAT = 1e-5, 1e-7
"""The least squared sine between two steps, and the least scaled curvature, that rounding leaves alone."""


def violation(value: Array, gradient: Array, bounded: Array) -> Array:
    """The size of the projected gradient."""
    return jnp.where(bounded & (value <= 0), jnp.maximum(-gradient, 0), jnp.abs(gradient))


def descend(
    operator: Operator,
    bounded: Bool[Array, " capacity"],
    value: Array,
    gradient: Array,
    load: Any,
    iterations: Array,
    tolerance: Array,
    limit: Array,
    conjugate: bool = True,
) -> tuple[Array, Any, Array, Array]:
    """Projected gradient descent with alternating Barzilai-Borwein steps, scaled by the operator's diagonal.

    Where that meets no bound, a `conjugate` descent takes the best mix of this step and the last instead.
    While the same unknowns are free, that is the method of conjugate gradients. Returns the value, its load,
    the largest projected gradient and `iterations`, once that is within `tolerance` or they have reached
    `limit`.
    """
    block, halo = operator.block, operator.halo
    no_load, zero = jnp.zeros_like(load), jnp.zeros((), value.dtype)

    @jax.named_scope("iteration")
    def iterate(now: _Descent) -> _Descent:
        def propose(at: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            value, gradient, diagonal, floor = read((*now.point[:2], operator.diagonal, bounded), at, block)
            stride = -now.step_size * gradient / diagonal
            changes = write(carry[0], at, jnp.where(floor, jnp.maximum(stride, -value), stride))
            return changes, operator.push(carry[1], at, read(changes, at, block))

        changes, pushed = operator.over_blocks(propose, (now.trial[0], no_load))
        pushed = halo.summed(pushed)
        seen = operator.respond(pushed)

        def measure(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            change, gradient, diagonal = read((changes, now.point.gradient, operator.diagonal), at, block)
            images = write(carry[0], at, operator.pull(seen, at, change))
            image, last, last_image = read((images, *now.last[:2]), at, block)
            # Unknowns that sit on their bound say nothing about the curvature along the step.
            terms = [change**2 * diagonal, change * image, jnp.where(change != 0, image**2 / diagonal, 0)]
            terms += [change * last_image, last * last_image, change * gradient, last * gradient] * conjugate
            return images, carry[1] + jnp.stack(reduce_together(terms))

        images, sums = operator.over_blocks(measure, (now.trial[1], jnp.zeros(3 + 4 * conjugate, zero.dtype)))
        sums, trial = halo.total(sums), _Step(changes, images, pushed)
        share, last_share = best_mix(now, changes, sums) if conjugate else (1, 0)

        def mixed(new: Array, old: Array) -> Array:
            return share * new + last_share * old

        def move(at: Array, carry: tuple[Any, Any, Array]) -> tuple[Any, Any, Array]:
            last = write(carry[1], at, tuple(map(mixed, *read((trial[:2], carry[1]), at, block))))
            point = write(carry[0], at, tuple(map(jnp.add, *read((carry[0], last), at, block))))
            errors = violation(*read((*point, bounded), at, block))
            return point, last, jnp.maximum(carry[2], *reduce_together(maxima=[errors]))

        point, last, residual = operator.over_blocks(move, (now.point[:2], now.last[:2], zero))
        pushed, long = mixed(pushed, now.last.load), now.iterations & 1 == 0
        top, bottom = jnp.where(long, sums[0], sums[1]), jnp.where(long, sums[1], sums[2])
        curved = (top > 0) & (bottom > 0)
        return _Descent(
            _Step(point[0], point[1], now.point.load + pushed),
            _Step(last[0], last[1], pushed),
            trial[:2],
            jnp.where(curved, jnp.minimum(top / jnp.where(curved, bottom, 1), 1e8), _FIRST_STEP_SIZE),
            halo.largest(residual),
            now.iterations + 1,
        )

    def best_mix(now: _Descent, changes: Array, sums: Array) -> tuple[Array, Array]:
        _, own, _, cross, earlier, slope, earlier_slope = sums
        # With no last step, or one along this, only this one counts.
        independent = cross**2 < (1 - _INDEPENDENT) * own * earlier
        ratio = jnp.where(independent, cross / earlier, 0)
        share = (ratio * earlier_slope - slope) / (own - ratio * cross)
        last_share = jnp.where(independent, -(earlier_slope + share * cross) / earlier, 0)

        def check(at: Array, meets: Array) -> Array:
            value, change, last, floor = read((now.point.value, changes, now.last.value, bounded), at, block)
            lowest = value + jnp.minimum(change, share * change + last_share * last)
            crosses = floor & (lowest <= 0) & ((change != 0) | (last != 0))
            return meets | crosses.any()

        meets = halo.largest(operator.over_blocks(check, ~((own > _FLAT * sums[0]) & jnp.isfinite(share))))
        return jnp.where(meets, 1, share), jnp.where(meets, 0, last_share)

    def unfinished(now: _Descent) -> Array:
        return (now.residual > tolerance) & (now.iterations.astype(float) < limit)

    none, step_size = jnp.zeros_like(value), jnp.full_like(zero, _FIRST_STEP_SIZE)
    residual = halo.largest(reduce_together(maxima=[violation(value, gradient, bounded)])[0])
    first = _Descent(
        _Step(value, gradient, load),
        _Step(none, none, no_load),
        (none, none),
        step_size,
        residual,
        iterations,
    )
    end = while_loop(unfinished, iterate, first)
    return end.point.value, end.point.load, end.residual, end.iterations


def conjugate_gradients(
    operator: Operator, no_load: Any, right: Array, tolerance: Array, limit: Array
) -> Array:
    """Solve a semidefinite system to a relative `tolerance`, or return NaN.

    The diagonal is raised by a hair. Where the system is singular, that picks one of its solutions; where
    it has none, the excess goes into forces that cancel and move nothing.
    """
    block, epsilon = operator.block, float(jnp.finfo(right.dtype).eps)
    halo = operator.halo
    shift, size = max(1e-10, 30 * epsilon), halo.largest(reduce_together(maxima=[jnp.abs(right)])[0])
    right = right / jnp.where(size > 0, size, 1)
    first = halo.total(reduce_together([right**2 / operator.diagonal])[0])
    goal = jnp.maximum(tolerance, 30 * epsilon) ** 2 * first

    def iterate(now: tuple[Array, ...]) -> tuple[Array, ...]:
        values, residuals, directions, images, norm, last_norm, iterations = now

        def turn(at: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            residual, direction, diagonal = read((residuals, carry[0], operator.diagonal), at, block)
            turned = write(carry[0], at, residual / diagonal + norm / last_norm * direction)
            return turned, operator.push(carry[1], at, read(turned, at, block))

        directions, load = operator.over_blocks(turn, (directions, no_load))
        load = operator.respond(halo.summed(load))

        def apply(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            direction, diagonal = read((directions, operator.diagonal), at, block)
            mapped = write(carry[0], at, operator.pull(load, at, direction) + shift * diagonal * direction)
            return mapped, carry[1] + reduce_together([direction * read(mapped, at, block)])[0]

        images, curvature = operator.over_blocks(apply, (images, jnp.zeros_like(norm)))
        stride = norm / halo.total(curvature)

        def move(at: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            value, residual, direction, image = read((*carry[:2], directions, images), at, block)
            moved, left = write(carry[:2], at, (value + stride * direction, residual - stride * image))
            residual, diagonal = read((left, operator.diagonal), at, block)
            return moved, left, carry[2] + reduce_together([residual**2 / diagonal])[0]

        values, residuals, new_norm = operator.over_blocks(move, (values, residuals, jnp.zeros_like(norm)))
        return values, residuals, directions, images, halo.total(new_norm), norm, iterations + 1

    zero = jnp.zeros_like(right)
    start: tuple[Array, ...] = zero, right, zero, zero, first, jnp.ones_like(first), jnp.zeros_like(first)
    values, _, _, _, norm, _, _ = while_loop(lambda now: (now[4] > goal) & (now[6] < limit), iterate, start)
    return jnp.where(norm <= goal, values * size, jnp.nan)
