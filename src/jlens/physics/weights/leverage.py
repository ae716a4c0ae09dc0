"""What a crosslink more or less does, where there are few.

A weight on a tether's force acts on a network in which the tether itself resists. That gives 1 − ℓ of the
effect of the tether's absence, where ℓ is its leverage (Sherman and Morrison). The network without the tether
is at hand once it lets go. So a share of the weight acts then, as one impulse with the mean of the tether's
force over its life. Only the choice of that share needs ℓ, and a rough one serves.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.heads import bound_heads
from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.numerics.arrays import add_at, take
from jlens.physics.mechanics.mobility import drag
from jlens.physics.motors import rates

_SLOWEST = 1e-3
"""1/s at which a crosslink is taken to yield, if it never does."""


class Frictions(NamedTuple):
    """pN·s/µm."""

    own: Float[Array, " motors"]
    """Of each motor as a crosslink."""
    counted: Float[Array, " motors"]
    """The same, for those that are one."""
    fluid: Float[Array, " filaments"]
    crosslinks: Float[Array, " filaments"]
    """On the whole filament that each rod is part of. The fluid's is infinite for an immovable rod."""

    @classmethod
    def of(cls, model: Model, state: State, chain: Array, off_rate: Array) -> "Frictions":
        motors, kind = state.motors, SpeciesLookup(model.motors, state.motors.species)
        drift = jnp.where(kind.force_drift, kind.double_diffusivity, 0) / model.thermal_energy
        give = jnp.where(
            rates.free_to_bind(kind), jnp.abs(kind.max_speed) / kind.stall_force[None] + drift, 0
        )
        own = 1 / (give.sum(axis=0) + (off_rate + _SLOWEST) / kind.stiffness)
        counted, none = jnp.where(jnp.logical_and(*bound_heads(model, motors)), own, 0), jnp.zeros(len(chain))
        rods = take(chain, jnp.maximum(motors.filament, 0))
        crosslinks = add_at(
            none, rods, jnp.where(motors.filament >= 0, counted[:, None], 0), motors.filament >= 0
        )
        fluid = take(add_at(none, chain, drag(model, state)[0]), chain)
        total = take(state.region.halo.summed(crosslinks), chain)
        return cls(own, counted, jnp.where(state.filaments.immovable, jnp.inf, fluid), total)

    def unopposed(self, filament: Array, crowded: Array) -> Float[Array, " motors"]:
        """1 − ℓ for crosslinks between these filaments, were their other neighbours held still.

        Where they are `crowded` it is 1, since a load that is put off finds its own tether gone.
        """
        fluid, crosslinks = take((self.fluid, self.crosslinks), jnp.maximum(filament, 0))
        others = fluid + jnp.maximum(crosslinks - self.counted[:, None], 0)
        return 1 / (1 + (1 - crowded) * self.own * jnp.where(filament >= 0, 1 / others, 0).sum(axis=1))
