"""The derivative of a QP's solution, by the implicit function theorem."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Map = Callable[[Array], Array]


def response(
    right: Float[Array, " n"], free: Bool[Array, " n"], hessian: Map, solve_free: Map
) -> Float[Array, " n"]:
    """Solve the Hessian's block of free unknowns for `right`; the others stay at zero.

    At a solution the gradient is zero on the free unknowns, so this turns the change in the gradient into
    minus the change in the solution. It can be transposed, so one rule serves forward and reverse mode.
    `solve_free` does the work, and `hessian` serves higher derivatives.
    """

    def matrix(x: Array) -> Array:
        return jnp.where(free, hessian(jnp.where(free, x, 0)), x)

    def solve(_: Map, right: Array) -> Array:
        return jnp.where(free, solve_free(jnp.where(free, right, 0)), right)

    return lax.custom_linear_solve(matrix, jnp.where(free, right, 0), solve, symmetric=True)
