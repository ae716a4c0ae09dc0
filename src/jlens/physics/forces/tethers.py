"""Rows that pull as well as push: motor tethers and links."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jlens.core.heads import locate_heads
from jlens.core.model import Model
from jlens.core.parts import Filaments, Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import indices
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.rows import Rows
from jlens.physics.motors.tethers import measure_tethers


def tether_rows(model: Model, bodies: PackedTable[Segments], motors: Motors) -> Rows:
    """One for each motor. Head 1 comes first, because only head 0 can be fixed to the outside."""
    if not motors.count:
        return Rows.none()
    kind, heads = SpeciesLookup(model.motors, motors.species), locate_heads(model, bodies, motors)
    tether, live = measure_tethers(model, kind, heads), heads.crosslinking
    return Rows(
        jnp.where(live, motors.filament[:, 1], indices(motors.count) % len(bodies)),
        motors.filament[:, 0],
        motors.site[:, 1],
        motors.site[:, 0],
        tether.direction,
        tether.distance,
        tether.stretch,
        kind.lookup(1 / model.motors.stiffness),
        jnp.zeros_like(live),
        live,
        jnp.zeros_like(live),
    )


def link_rows(model: Model, filaments: Filaments, links: Int[Array, "links 2"]) -> Rows:
    if not len(links):
        return Rows.none()
    first, second = links[:, 0], links[:, 1]
    axes = PackedTable.of(
        Segments(
            Vec.of(filaments.center), Vec.of(filaments.direction), filaments.length / 2, filaments.radius
        )
    )
    a, b = axes.pick(first), axes.pick(second)
    between = model.space.nearest_image(a.point(a.half_length) - b.point(-b.half_length))
    distance, normal = between.length_and_unit(-a.direction)
    gap = distance - a.radius - b.radius - model.link_gap
    compliance, live = jnp.full_like(gap, 1 / model.link_stiffness), jnp.ones(len(links), bool)
    return Rows(
        first, second, a.half_length, -b.half_length, normal, distance, gap, compliance, ~live, live, ~live
    )
