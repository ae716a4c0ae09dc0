"""The rows that hold a branch on its mother (Popov et al. 2016, eqs. 5 to 8), and the loads on growing ends.

A short link runs from the branch point to the daughter's minus end. Two rows keep it at its length and along
the daughter, a couple keeps the angle, and the dihedral row keeps link, mother and daughter in one plane.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.chemistry import Polymer
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import perpendiculars
from jlens.numerics.arrays import indices
from jlens.numerics.packing import PackedTable, once
from jlens.numerics.vectors import Vec
from jlens.physics.forces.rows import Rows

ROWS_PER_BRANCH = 4


def standoff(polymer: Polymer) -> Float[Array, ""]:
    """The link's length, which leaves a little room between the two filaments' surfaces."""
    return 2.4 * polymer.radius / jnp.maximum(jnp.sin(polymer.branch_angle), 0.2)


def branch_rows(model: Model, state: State) -> Rows:
    """For every chain, and live for branches. Devices take the chains in turn."""
    if state.workspace.branch_force is None:
        return Rows.none()
    assert model.chemistry and model.chemistry.polymer and state.chains and state.polymers
    polymer, devices, bodies = (
        model.chemistry.polymer,
        state.workspace.devices,
        PackedTable.of(state.filaments.bodies()),
    )
    live, site = state.polymers.mother >= 0, state.polymers.mother_site
    if devices.size > 1:
        live &= indices(len(live)) % devices.size == devices.index
    first = jnp.maximum(state.chains.segments[:, 0], 0)
    second = jnp.where(live, state.polymers.mother, first)
    daughter, mother, link = bodies.pick(first), bodies.pick(second), standoff(polymer)

    anywhere, zero = perpendiculars(daughter.direction, model.space.monolayer)[0], jnp.zeros_like(site)
    chord, turn = once((daughter.direction - mother.direction).length_and_unit(anywhere, 1e-6))
    normal = mother.direction.cross(daughter.direction).length_and_unit(
        anywhere.cross(daughter.direction), 1e-6
    )
    across, root = once(normal[1]), -daughter.half_length - link
    apart = model.space.nearest_image(daughter.point(root) - mother.point(site))

    def hold(normal: Vec, compliance: Array, wanted: bool = True) -> Rows:
        gap, never = apart.dot(normal), jnp.zeros_like(live)
        return Rows(
            first, second, root, site, normal, zero, gap, zero + compliance, never, live & wanted, never
        )

    arm, half_angle = zero + polymer.segment_monomers * polymer.monomer_length, polymer.branch_angle / 2
    angle = hold(turn, (arm * jnp.cos(half_angle)) ** 2 / polymer.branch_bending)._replace(
        first_site=arm,
        second_site=arm,
        distance=arm * chord,
        gap=arm * (chord - 2 * jnp.sin(half_angle)),
        couple=jnp.ones_like(live),
    )
    rows = (
        hold(daughter.direction, 1 / polymer.branch_stiffness),
        hold(across.cross(daughter.direction), 1 / polymer.branch_stiffness),
        hold(across, link**2 / polymer.branch_dihedral, not model.space.monolayer),
        angle,
    )
    return jax.tree.map(lambda *parts: jnp.stack(parts, axis=1).ravel(), *rows)
