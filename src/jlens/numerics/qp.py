"""The differentiable solver on its own."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jlens.errors import InputError
from jlens.numerics.arrays import real, shaped
from jlens.numerics.implicit import response, unless_failed
from jlens.numerics.solver import Operator, conjugate_gradients, descend


class Solution(NamedTuple):
    value: Float[Array, " n"]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    residual: Float[Array, ""]
    """The largest projected gradient."""


def solve_qp(
    hessian: ArrayLike | Callable[[Array], Array],
    linear: ArrayLike,
    nonnegative: ArrayLike = True,
    *,
    initial: ArrayLike = 0.0,
    diagonal: ArrayLike | None = None,
    tolerance: ArrayLike | None = None,
    max_iterations: ArrayLike = 100_000,
) -> Solution:
    """Minimise `x @ H @ x / 2 + linear @ x`, with `x >= 0` where `nonnegative` is true.

    The `value` of the result is differentiable in forward and reverse mode, by `linear` and by the Hessian
    or whatever its function closes over. The derivative is NaN if this solve, or its own, did not converge.

    Args:
        hessian: a symmetric positive semidefinite `[n, n]` matrix, or the function `x -> H @ x`.
        linear: `[n]`.
        nonnegative: one boolean, or `[n]`.
        initial: a warm start.
        diagonal: of the Hessian, to scale the unknowns. Taken from a matrix if it is not given.
        tolerance: on the largest projected gradient; by default 1e-10, or 1e-5 in float32.
        max_iterations: after these, `converged` is false.
    """
    linear = real(linear)
    if linear.ndim != 1:
        raise InputError(f"linear must be a vector, not of shape {linear.shape}; use jax.vmap for a batch")
    if callable(hessian):
        product = hessian
    else:
        matrix = real(hessian)
        if matrix.shape != 2 * linear.shape:
            raise InputError(
                f"hessian must have shape {2 * linear.shape} to match linear, not {matrix.shape}"
            )
        product, diagonal = matrix.__matmul__, jnp.diag(matrix) if diagonal is None else diagonal
    if not linear.size:
        return Solution(linear, jnp.ones((), bool), jnp.int32(0), jnp.zeros(()))
    bounded = _flags(nonnegative, linear.shape)
    start, scale = (
        shaped("initial", initial, linear.shape),
        shaped("diagonal", 1 if diagonal is None else diagonal, linear.shape),
    )
    default = 1e-10 if linear.dtype == jnp.float64 else 1e-5
    settings = (
        start,
        scale,
        linear,
        shaped("tolerance", default if tolerance is None else tolerance, ()),
        shaped("max_iterations", max_iterations, ()),
    )
    start, scale, fixed_linear, tolerance, limit = lax.stop_gradient(settings)
    closed, constants = jax.closure_convert(lambda x: product(x), start)
    constants = lax.stop_gradient(constants)

    def operator(free: Array | bool) -> Operator:
        def pull(load: Array, *_: Array) -> Array:
            return jnp.where(free, closed(load, *constants), 0)

        return Operator(
            lambda load, _, change: load + change,
            pull,
            jnp.where(scale > 0, scale, 1),
            jnp.int32(len(start)),
            len(start),
        )

    start = jnp.where(bounded, jnp.maximum(start, 0), start)
    gradient = fixed_linear + closed(start, *constants)
    found, _, residual, iterations = descend(
        operator(True), bounded, start, gradient, start, jnp.int32(0), tolerance, limit
    )
    free = ~bounded | (found > 0)

    def solve_free(right: Array) -> Array:
        return conjugate_gradients(operator(free), jnp.zeros_like(right), right, real(default), limit)

    value = lax.custom_root(
        lambda x: product(x) + linear,
        found,
        lambda _, solved: solved,
        lambda linearised, right: response(right, free, linearised, solve_free),
    )
    converged = residual <= tolerance
    return Solution(unless_failed(value, converged), converged, iterations, residual)


def _flags(nonnegative: ArrayLike, shape: tuple[int, ...]) -> Bool[Array, " n"]:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(nonnegative))
    if not traced and (
        np.asarray(nonnegative).dtype.kind not in "biuf" or not np.isin(nonnegative, (0, 1)).all()
    ):
        raise InputError(f"nonnegative must be True or False, or one for each unknown, not {nonnegative!r}")
    return shaped("nonnegative", (jnp if traced else np).asarray(nonnegative).astype(float), shape) > 0
