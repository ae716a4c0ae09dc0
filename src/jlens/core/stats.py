"""What a step reports."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.core.heads import bound_heads
from jlens.core.model import Model
from jlens.core.parts import Motors


class Stats(eqx.Module):
    """Counts of motors at the end of a step, and its stress in pN/µm², positive when extensile.

    In a trace the counts are those at each frame, and the rest are means over the steps since the last.
    """

    unbound: Int[Array, "*frames"]
    singly_bound: Int[Array, "*frames"]
    doubly_bound: Int[Array, "*frames"]
    contact_stress: Float[Array, "*frames 3 3"]
    tether_stress: Float[Array, "*frames 3 3"]
    """Of motors and links."""
    solver_iterations: Float[Array, "*frames"]

    @property
    def contact_pressure(self) -> Float[Array, "*frames"]:
        return self.contact_stress.trace(axis1=-2, axis2=-1) / 3

    @property
    def tether_pressure(self) -> Float[Array, "*frames"]:
        return self.tether_stress.trace(axis1=-2, axis2=-1) / 3


def count_motors(model: Model, motors: Motors) -> tuple[Array, Array, Array]:
    """Unbound, singly bound and doubly bound."""
    if not motors.count:
        return jnp.int32(0), jnp.int32(0), jnp.int32(0)
    first, second = bound_heads(model, motors)
    singly, doubly = jnp.sum(first ^ second, dtype=jnp.int32), jnp.sum(first & second, dtype=jnp.int32)
    return motors.count - singly - doubly, singly, doubly
