"""The stress in a state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.analysis.arguments import check_system, is_traced
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.loop.advance import advance
from jlens.loop.rollout import Sums
from jlens.numerics.random import as_key
from jlens.physics.forces.registry import last_forces
from jlens.physics.mechanics.stress import as_tensor, stress_shapes, summed_stress


class Stress(NamedTuple):
    """pN/µm², over the volume of the box. Positive is extensile."""

    contact: Float[Array, "3 3"]
    tether: Float[Array, "3 3"]
    """Of motors and links."""

    @property
    def contact_pressure(self) -> Float[Array, ""]:
        return self.contact.trace(axis1=-2, axis2=-1) / 3

    @property
    def tether_pressure(self) -> Float[Array, ""]:
        return self.tether.trace(axis1=-2, axis2=-1) / 3


def stress(model: Model, state: State) -> Stress:
    """The stress of the forces in the step that led to `state`.

    A stored frame or a new state holds no contact forces. Outside `observe` and other transformations, such
    a state gets the stress of one trial step from it, which compiles the step.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    if is_traced(model, state) or np.any(np.asarray(state.workspace.pairs.force)):
        return _remembered(model, state)
    after, sums = advance(with_current_laws(model, state), state, Sums.zero(), as_key(0), int(state.step) + 1)
    after.check()
    return Stress(sums.contact_stress, sums.tether_stress)


@jax.jit
def _remembered(model: Model, state: State) -> Stress:
    (rows, force), fixed = last_forces(model, state), state.filaments.immovable
    # As in a step, whose QP has no row between immovable bodies.
    force = jnp.where(fixed[rows.first] & fixed[rows.second], 0, force)
    total = summed_stress(stress_shapes(state.filaments), rows, force) / model.space.volume
    return Stress(*(as_tensor(part) for part in total))
