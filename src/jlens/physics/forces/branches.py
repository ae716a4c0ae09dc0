"""The rows that hold a branch on its mother (Popov et al. 2016, eqs. 5 to 8).

A short link runs from the branch point to the daughter's minus end. Two rows keep it at its length and along
the daughter, a couple keeps the angle, and the dihedral row keeps link, mother and daughter in one plane.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.core.chemistry import Polymer
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import Segments, perpendiculars
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.joints import first_segments
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import Rows


def standoff(polymer: Polymer) -> Float[Array, ""]:
    """The link's length, which leaves a little room between the two filaments' surfaces."""
    return 2.4 * polymer.radius / jnp.maximum(jnp.sin(polymer.branch_angle), 0.2)


class Branches(Force):
    """Every chain has the rows, and they are live for branches."""

    name = "branches"
    items = "chains"
    item_axis = 0

    def anchors(self, state: State) -> Int[Array, " chains"]:
        return first_segments(state)

    def rows_per_item(self, model: Model) -> int:
        return 4 if model.chemistry and model.chemistry.of_kind("branching") else 0

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        assert model.chemistry and model.chemistry.polymer and state.polymers
        held = self.anchors(state), state.polymers.mother, state.polymers.mother_site
        return _rows(model, model.chemistry.polymer, PackedTable.of(state.filaments.bodies()), *held)


def _rows(
    model: Model, polymer: Polymer, bodies: PackedTable[Segments], first: Array, second: Array, site: Array
) -> list[Rows]:
    live = second >= 0
    second = jnp.where(live, second, first)
    daughter, mother, link = bodies.pick(first), bodies.pick(second), standoff(polymer)

    anywhere, zero = perpendiculars(daughter.direction, model.space.monolayer)[0], jnp.zeros_like(site)
    chord, turn = once((daughter.direction - mother.direction).length_and_unit(anywhere, 1e-6))
    normal = mother.direction.cross(daughter.direction).length_and_unit(
        anywhere.cross(daughter.direction), 1e-6
    )
    across, root = once(normal[1]), -daughter.half_length - link
    apart = model.space.nearest_image(daughter.point(root) - mother.point(site))

    def hold(normal: Vec, compliance: Array, wanted: bool = True) -> Rows:
        return Rows.of(
            first, second, (root, site), normal, apart.dot(normal), compliance=compliance, live=live & wanted
        )

    arm, half_angle = zero + polymer.segment_monomers * polymer.monomer_length, polymer.branch_angle / 2
    angle = hold(turn, (arm * jnp.cos(half_angle)) ** 2 / polymer.branch_bending)._replace(
        first_site=arm,
        second_site=arm,
        distance=arm * chord,
        gap=arm * (chord - 2 * jnp.sin(half_angle)),
        couple=jnp.ones_like(live),
    )
    return [
        hold(daughter.direction, 1 / polymer.branch_stiffness),
        hold(across.cross(daughter.direction), 1 / polymer.branch_stiffness),
        hold(across, link**2 / polymer.branch_dihedral, not model.space.monolayer),
        angle,
    ]
