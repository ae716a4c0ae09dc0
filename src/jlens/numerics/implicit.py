"""The derivative of a QP's solution, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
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


def unless_failed(tree: Any, ok: Bool[Array, ""]) -> Any:
    """`tree`, with derivatives that are NaN unless `ok`. The theorem holds only at a solution."""
    return jax.tree.map(
        lambda leaf: _checked(leaf, ok) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, tree
    )


@jax.custom_jvp
def _checked(value: Array, ok: Array) -> Array:
    return value


def _rule(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Any]:
    if isinstance(tangents[0], SymbolicZero):
        return _checked(*primals), tangents[0]
    return _checked(*primals), tangents[0] * jnp.where(primals[1], 1, jnp.nan).astype(primals[0].dtype)


_checked.defjvp(_rule, symbolic_zeros=True)
