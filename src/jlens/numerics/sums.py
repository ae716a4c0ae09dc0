"""Sums over steps that keep what rounding drops. In float32 a small step on a large value is lost whole."""

from typing import Any

from jax import lax
from jaxtyping import Array


def add_step(total: Array, dropped: Array | None, increment: Any) -> tuple[Array, Any]:
    """`total + increment`, and what rounding has dropped so far (Kahan 1965). With None, a plain sum."""
    if dropped is None:
        return total + increment, None
    increment = increment + dropped
    new = total + increment
    return new, lax.stop_gradient(increment - (new - total))
