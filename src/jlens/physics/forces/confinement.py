"""Springs that pull the ends and joints of filaments, and the centres of spheres, to a surface."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.groups import members
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.boundaries import Boundary
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import OUTSIDE, Rows
from jlens.physics.mechanics.mobility import brownian_travel

SIDES = ("inside", "outside", "surface")
_STEPS_AHEAD = 4
"""A point has a row if so many steps like the last, or like a Brownian one, could take it to the surface."""


class Confinement(eqx.Module):
    """`System.add_confinement` describes the fields."""

    shape: Boundary
    stiffness: Float[Array, ""]
    side: str = eqx.field(static=True)
    groups: tuple[int, ...] | None = eqx.field(static=True)
    whole_body: bool = eqx.field(static=True)

    @property
    def parts(self) -> tuple[Boundary, ...]:
        return self.shape.parts if self.side == "inside" else (self.shape,)


class Confinements(Force):
    """A spring that is a step late only lets its point in a little further, so distant points need no row."""

    name = "confinements"
    obstructs = True
    each: tuple[Confinement, ...]

    def rows_per_item(self, model: Model) -> int:
        return sum(2 * len(own.parts) for own in self.each)

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        rods, topology, sets = state.filaments, state.topology, []
        bodies, index = rods.bodies(), self.anchors(state)
        ahead = _STEPS_AHEAD * (brownian_travel(model, state) + rods.last_travel(model.time_step))
        # A joint is counted once, as a plus end, and a sphere's two ends are one point.
        counted: tuple[Any, Any] = (
            (bodies.half_length > 0) & (topology.previous < 0 if topology else True),
            True,
        )
        for own in self.each:
            applies = rods.present if own.groups is None else rods.present & members(own.groups, rods.group)
            for part in own.parts:
                offset = part.offset(model.space, bodies.center)
                for site, counts in zip((-bodies.half_length, bodies.half_length), counted, strict=True):
                    distance, normal = part.clearance(offset + bodies.direction * site)
                    sense, pulls = -1.0 if own.side == "outside" else 1.0, own.side == "surface"
                    gap = sense * distance - bodies.radius * float(own.whole_body)
                    live = applies & counts & (own.stiffness > 0) & (pulls | (gap <= ahead))
                    compliance = 1 / jnp.where(own.stiffness > 0, own.stiffness, 1)
                    options: dict[str, Any] = dict(compliance=compliance, unilateral=not pulls, live=live)
                    sets.append(Rows.of(index, OUTSIDE, (site, 0), normal * sense, gap, **options))
        return sets
