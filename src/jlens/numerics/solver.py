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

    @property
    def devices(self) -> Any:
        """With the reductions `sum`, `max` and `sums_and_max`."""

    def of_load(self, load: Any) -> Any:
        """The shared part of a load on which the devices agree."""

    def exchange(self, load: Any, agreed: Any) -> tuple[Any, Any]:
        """`load` with what the others have added since it was `agreed`, and its shared part."""


class _Alone:
    """The exchange of an operator that has all the unknowns."""

    devices = property(lambda self: self)
    sum = max = sums_and_max = of_load = staticmethod(lambda value: value)
    exchange = staticmethod(lambda load, agreed: (load, agreed))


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
    """What `pull` sees of a load, once unknowns that have been eliminated have answered it."""

    def over_blocks(self, body: Callable[[Array, Any], Any], carry: Any) -> Any:
        return for_blocks(self.used, self.block, body, carry, len(self.diagonal))


class Descent(NamedTuple):
    value: Float[Array, " capacity"]
    gradient: Float[Array, " capacity"]
    spare: tuple[Array, Array]
    """Room for an iteration's change and its earlier gradient. XLA would copy a buffer that served twice."""
    load: Any
    step_size: Float[Array, ""]
    residual: Float[Array, ""]
    """The largest projected gradient."""
    iterations: Int[Array, ""]


FIRST_STEP_SIZE = 0.7
"""As a share of the step that would solve each unknown on its own."""


def violation(value: Array, gradient: Array, bounded: Array) -> Array:
    """The size of the projected gradient."""
    return jnp.where(bounded & (value <= 0), jnp.maximum(-gradient, 0), jnp.abs(gradient))


def descend(
    operator: Operator,
    linear: Array,
    bounded: Bool[Array, " capacity"],
    start: Descent,
    tolerance: Array,
    limit: Array,
) -> Descent:
    """Projected gradient descent with alternating Barzilai-Borwein steps, scaled by the operator's diagonal.

    It runs until the residual is within `tolerance` or `iterations` has reached `limit`.
    """
    block, halo = operator.block, operator.halo

    @jax.named_scope("iteration")
    def iterate(both: tuple[Descent, Any]) -> tuple[Descent, Any]:
        now, agreed = both

        def move(at: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
            values, changes, earlier, load = carry
            value, gradient, diagonal, floor = read(
                (values, now.gradient, operator.diagonal, bounded), at, block
            )
            stride = -now.step_size * gradient / diagonal
            changes = write(changes, at, jnp.where(floor, jnp.maximum(stride, -value), stride))
            change = read(changes, at, block)
            return (
                write(values, at, value + change),
                changes,
                write(earlier, at, gradient),
                operator.push(load, at, change),
            )

        values, changes, earlier, load = operator.over_blocks(move, (now.value, *now.spare, now.load))
        load, agreed = halo.exchange(load, agreed)
        seen = operator.respond(load)

        def measure(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, change, old, diagonal, floor = read(
                (values, changes, earlier, operator.diagonal, bounded), at, block
            )
            gradients = write(carry[0], at, read(linear, at, block) + operator.pull(seen, at, value))
            gradient = read(gradients, at, block)
            # Unknowns that sit on their bound say nothing about the curvature along the step.
            difference = jnp.where(change != 0, gradient - old, 0)
            products = [change**2 * diagonal, change * difference, difference**2 / diagonal]
            found = jnp.stack(reduce_together(products, [violation(value, gradient, floor)]))
            return gradients, jnp.where(jnp.arange(4) < 3, carry[1] + found, jnp.maximum(carry[1], found))

        gradients, totals = operator.over_blocks(measure, (now.gradient, jnp.zeros(4, values.dtype)))
        totals = halo.devices.sums_and_max(totals)
        long = now.iterations & 1 == 0
        top, bottom = jnp.where(long, totals[0], totals[1]), jnp.where(long, totals[1], totals[2])
        curved = (top > 0) & (bottom > 0)
        step_size = jnp.where(curved, jnp.minimum(top / jnp.where(curved, bottom, 1), 1e8), FIRST_STEP_SIZE)
        iterations = now.iterations + 1
        return Descent(values, gradients, (changes, earlier), load, step_size, totals[3], iterations), agreed

    def unfinished(both: tuple[Descent, Any]) -> Array:
        return (both[0].residual > tolerance) & (both[0].iterations.astype(float) < limit)

    return while_loop(unfinished, iterate, (start, halo.of_load(start.load)))[0]


def conjugate_gradients(
    operator: Operator, no_load: Any, right: Array, tolerance: Array, limit: Array
) -> Array:
    """Solve a semidefinite system to a relative `tolerance`, or return NaN.

    The diagonal is raised by a hair. Where the system is singular, that picks one of its solutions; where
    it has none, the excess goes into forces that cancel and move nothing.
    """
    block, epsilon = operator.block, float(jnp.finfo(right.dtype).eps)
    halo, devices = operator.halo, operator.halo.devices
    shift, size = max(1e-10, 30 * epsilon), devices.max(reduce_together(maxima=[jnp.abs(right)])[0])
    right = right / jnp.where(size > 0, size, 1)
    first, at_rest = devices.sum(reduce_together([right**2 / operator.diagonal])[0]), halo.of_load(no_load)
    goal = jnp.maximum(tolerance, 30 * epsilon) ** 2 * first

    def iterate(now: tuple[Array, ...]) -> tuple[Array, ...]:
        values, residuals, directions, images, norm, last_norm, iterations = now

        def turn(at: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
            residual, direction, diagonal = read((residuals, carry[0], operator.diagonal), at, block)
            turned = write(carry[0], at, residual / diagonal + norm / last_norm * direction)
            return turned, operator.push(carry[1], at, read(turned, at, block))

        directions, load = operator.over_blocks(turn, (directions, no_load))
        load = operator.respond(halo.exchange(load, at_rest)[0])

        def apply(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            direction, diagonal = read((directions, operator.diagonal), at, block)
            mapped = write(carry[0], at, operator.pull(load, at, direction) + shift * diagonal * direction)
            return mapped, carry[1] + reduce_together([direction * read(mapped, at, block)])[0]

        images, curvature = operator.over_blocks(apply, (images, jnp.zeros_like(norm)))
        stride = norm / devices.sum(curvature)

        def move(at: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            value, residual, direction, image = read((*carry[:2], directions, images), at, block)
            moved, left = write(carry[:2], at, (value + stride * direction, residual - stride * image))
            residual, diagonal = read((left, operator.diagonal), at, block)
            return moved, left, carry[2] + reduce_together([residual**2 / diagonal])[0]

        values, residuals, new_norm = operator.over_blocks(move, (values, residuals, jnp.zeros_like(norm)))
        return values, residuals, directions, images, devices.sum(new_norm), norm, iterations + 1

    zero = jnp.zeros_like(right)
    start: tuple[Array, ...] = zero, right, zero, zero, first, jnp.ones_like(first), jnp.zeros_like(first)
    values, _, _, _, norm, _, _ = while_loop(lambda now: (now[4] > goal) & (now[6] < limit), iterate, start)
    return jnp.where(norm <= goal, values * size, jnp.nan)
