"""What a step reports."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Real

from jlens.core.heads import bound_heads
from jlens.core.model import Model
from jlens.core.parts import Motors


class Stats(eqx.Module):
    """Counts of motors at the end of a step, and its stress in pN/µm², positive when extensile.

    In a trace the counts are those at each frame, and the rest are means over the steps since the last.
    """

    unbound: Real[Array, "*frames"]
    singly_bound: Real[Array, "*frames"]
    doubly_bound: Real[Array, "*frames"]
    """Integers, or with `gradient="mean"` floats."""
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


def count_motors(
    model: Model, motors: Motors, weighted: bool = False, counted: Array | None = None
) -> tuple[Array, Array, Array]:
    """Unbound, singly bound and doubly bound. `weighted` counts are floats, and have derivatives."""
    kind = float if weighted else jnp.int32
    if not motors.count:
        return (jnp.zeros((), kind),) * 3
    first, second = bound_heads(model, motors)
    weight = jnp.where(True if counted is None else counted, motors.weight if weighted else 1, 0)
    unbound, singly, doubly = (
        jnp.where(state, weight, 0).sum(dtype=kind)
        for state in (~(first | second), first ^ second, first & second)
    )
    return unbound, singly, doubly
