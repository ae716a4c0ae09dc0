"""Numbers that are zero, and have a derivative."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")


def change(tree: Tree) -> Tree:
    """Zeros with the derivative of `tree`."""
    return jax.tree.map(lambda leaf: leaf - lax.stop_gradient(leaf), tree)


def log_change(value: Array) -> Array:
    """Zeros with the derivative of the logarithm, and with none where `value` is not positive."""
    fixed = lax.stop_gradient(value)
    return (value - fixed) * jnp.where(fixed > 0, 1 / jnp.where(fixed > 0, fixed, 1), 0)


def ratio(top: Array, bottom: Array) -> Array:
    """Zero where `bottom`, which has no derivative, is not positive."""
    return top * jnp.where(bottom > 0, 1 / jnp.where(bottom > 0, bottom, 1), 0)
