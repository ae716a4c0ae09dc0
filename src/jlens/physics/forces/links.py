"""Springs from the plus end of one filament to the minus end of another."""

from jaxtyping import Array, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import Segments
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import Rows


class Links(Force):
    name = "links"
    items = "links"

    def anchors(self, state: State) -> Int[Array, " links"]:
        return state.links[:, 0]

    def rows_per_item(self, model: Model) -> int:
        return 1

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        rods, (first, second) = state.filaments, state.links.T
        axes = PackedTable.of(
            Segments(Vec.of(rods.center), Vec.of(rods.direction), rods.length / 2, rods.radius)
        )
        a, b = axes.pick(first), axes.pick(second)
        between = model.space.nearest_image(a.point(a.half_length) - b.point(-b.half_length))
        distance, normal = between.length_and_unit(-a.direction)
        gap = distance - a.radius - b.radius - model.link_gap
        sites = a.half_length, -b.half_length
        return [
            Rows.of(first, second, sites, normal, gap, distance=distance, compliance=1 / model.link_stiffness)
        ]
