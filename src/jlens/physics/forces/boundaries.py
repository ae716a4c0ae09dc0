"""Rows that keep bodies on the allowed side of boundaries."""

from jaxtyping import Array, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.boundaries import Boundary, surfaces
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.physics.forces.contacts import collision_bodies, once_per_joint
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import OUTSIDE, Rows
from jlens.physics.forces.skins import Skins, with_skins


class Boundaries(Force):
    name = "boundaries"
    obstructs = True

    def rows_per_item(self, model: Model) -> int:
        return sum(boundary.rows_per_filament for boundary in model.boundaries) * model.hard_boundaries

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        bodies = collision_bodies(model, state.filaments)
        return boundary_rows(model.space, model.boundaries, bodies, self.anchors(state))

    def rows(self, model: Model, state: State) -> Rows:
        rows = once_per_joint(
            super().rows(model, state), collision_bodies(model, state.filaments), state.topology
        )
        return with_skins(rows, Skins.of(model, state))


def boundary_rows(
    space: Space, boundaries: tuple[Boundary, ...], bodies: Segments, index: Int[Array, " n"] | int = 0
) -> list[Rows]:
    """A set for each point of a body that can touch a surface first. `index` numbers the bodies."""
    sets = []
    for boundary in surfaces(boundaries):
        offset = boundary.offset(space, bodies.center)
        for end, site in enumerate(boundary.test_sites(offset, bodies)):
            distance, normal = boundary.clearance(offset + bodies.direction * site)
            live = bodies.half_length > 0 if end else True  # A sphere's two ends are one point.
            gap = distance - bodies.radius
            sets.append(
                Rows.of(index, OUTSIDE, (site, 0), normal, gap, distance=distance, unilateral=True, live=live)
            )
    return sets
