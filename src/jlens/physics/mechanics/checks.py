"""What makes the mechanics of a step fail."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.core.model import Model
from jlens.core.status import Code, Status
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import reduce_together


def check_residual(model: Model, residual: Float[Array, ""], status: Status) -> Status:
    status = status.record(Code.NOT_FINITE, ~jnp.isfinite(residual))
    return status.record(Code.NOT_CONVERGED, residual > model.tolerance)


def check_travel(model: Model, bodies: Segments, travel: Float[Array, " n"], status: Status) -> Status:
    half_box = jnp.where(np.array(model.space.wraps), model.space.size / 2, jnp.inf).min()
    furthest = jnp.minimum(200 * (bodies.half_length + bodies.radius), half_box)
    total, excess = reduce_together([travel], [travel - furthest])
    return status.record(Code.NOT_FINITE, ~jnp.isfinite(total)).record(Code.RUNAWAY, excess > 0)
