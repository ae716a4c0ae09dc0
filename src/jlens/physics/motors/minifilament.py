"""The laws of a myosin minifilament's ensemble of heads, from the parallel cluster model.

The forms are those of Popov et al. 2016, after Erdmann et al. 2013.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array


def parallel_cluster_unbinding(
    off_rate: Array, tension: Array, heads: Array, duty_ratio: Array, catch_force: Array
) -> Array:
    """A catch bond: load recruits heads, at 2/`heads` a pN, and each holds longer, up to ten times."""
    load = jnp.maximum(tension, 0)
    bound = jnp.minimum(heads, duty_ratio * heads + 2 * load / heads)
    return off_rate * jnp.maximum(0.1, jnp.exp(-load / (bound * catch_force)))


def parallel_cluster_speed(max_speed: Array, load: Array, stall_force: Array, curvature: Array) -> Array:
    """Hill's relation. A load that helps does nothing."""
    hindering = jnp.maximum(-load, 0)
    return max_speed * jnp.maximum((stall_force - hindering) / (stall_force + hindering / curvature), 0)


OWN_LAWS: dict[str, Callable[..., Array]] = {
    law.__name__: law for law in (parallel_cluster_unbinding, parallel_cluster_speed)
}
"""Stored models name these, so the names never change."""
