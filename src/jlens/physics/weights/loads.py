"""The loads that the motors' weights put on the filaments.

Under a steep off-rate, a small shift of a filament takes much weight from the tethers that are about to
break. For a moment that is a negative stiffness, under which derivatives explode. So the loads act with a
delay. They pass two filters, of one and two delays, in such a mix that the whole has no mean delay and loses
nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.numerics.arrays import add_at
from jlens.numerics.vectors import Vec
from jlens.parallel.halo import Halo
from jlens.physics.forces.rows import Rows

Loads = Float[Array, "filaments 6"]
"""Forces, and forces times the sites at which they act."""


class Weighting(NamedTuple):
    tethers: Float[Array, " motors"]
    """The share by which each tether's force is raised: zero, with a derivative."""
    partings: Loads
    """Of this region's tethers that broke. They act at once."""
    pending: Float[Array, "2 filaments 6"]
    delay: Float[Array, ""]
    """In steps."""

    def loads(self, halo: Halo, tethers: Rows, force: Array) -> tuple[Loads, Array]:
        """Those that act in this step, and those that are then pending. A motor may have several rows."""
        tethers, force = lax.stop_gradient((tethers, force))
        share, pull = jnp.tile(self.tethers, len(force) // len(self.tethers)), tethers.normal * force
        ends = (tethers.first, tethers.first_site), (tethers.second, tethers.second_site)
        added, partings = halo.summed((between(len(self.partings), *ends, pull, share), self.partings))
        leak = -jnp.expm1(-1 / (lax.stop_gradient(self.delay) * jnp.array([1.0, 2.0])))[:, None, None]
        pending = self.pending + added[None]
        passed = leak * pending
        return partings + 2 * passed[0] - passed[1], pending - passed


def between(
    filaments: int, first: tuple[Array, Array], second: tuple[Array, Array], force: Vec, share: Array
) -> Loads:
    """`share` of forces on the first filaments and sites, with their reactions on the second, if any."""
    index = jnp.stack([first[0], second[0]])
    site, sense = jnp.stack([first[1], second[1]]), jnp.where(index >= 0, jnp.array([[1.0], [-1.0]]), 0)
    signed = force.map(lambda part: part[None] * sense)
    loads = jnp.stack([*signed, *signed * site], axis=-1) * share[None, :, None]
    return add_at(jnp.zeros((filaments, 6)), jnp.maximum(index, 0), loads, index >= 0)
