"""Rows that keep bodies out of each other and on the allowed side of boundaries."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.core.model import Model
from jlens.core.parts import Filaments
from jlens.geometry.boundaries import Boundary, surfaces
from jlens.geometry.segments import Segments, closest_sites, parting_direction
from jlens.geometry.space import Space
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, take
from jlens.numerics.packing import PackedTable, once
from jlens.physics.forces.rows import Rows, join


def collision_bodies(model: Model, filaments: Filaments) -> Segments:
    return filaments.bodies(model.collision_length_ratio, model.collision_radius_ratio)


def contact_rows(
    space: Space,
    bodies: PackedTable[Segments],
    first: Int[Array, " n"],
    second: Int[Array, " n"],
    live: Bool[Array, " n"],
) -> Rows:
    a, b = bodies.pick(first), bodies.pick(second)
    site, other_site, between = once(closest_sites(space.nearest_image(a.center - b.center), a, b))
    # Below this the axes intersect, and the direction of what is left is rounding error.
    resolution = float(jnp.finfo(site.dtype).eps) ** 0.75 * (a.half_length + b.half_length + a.radius)
    fallback = parting_direction(a, b, site, other_site, space.monolayer)
    distance, normal = between.length_and_unit(fallback, resolution)
    gap = distance - a.radius - b.radius
    return Rows(
        first,
        second,
        site,
        other_site,
        normal,
        distance,
        gap,
        jnp.zeros_like(gap),
        jnp.ones_like(live),
        live,
        jnp.zeros_like(live),
    )


def boundary_rows(space: Space, boundaries: tuple[Boundary, ...], bodies: Segments) -> Rows:
    index, zero = indices(len(bodies.radius)), jnp.zeros_like(bodies.radius)
    always, outside = jnp.ones(len(index), bool), jnp.full_like(index, -1)
    parts = []
    for boundary in surfaces(boundaries):
        offset = boundary.offset(space, bodies.center)
        for end, site in enumerate(boundary.test_sites(offset, bodies)):
            distance, normal = boundary.clearance(offset + bodies.direction * site)
            live = bodies.half_length > 0 if end else always  # A sphere's two ends are one point.
            parts.append(
                Rows(
                    index,
                    outside,
                    site,
                    zero,
                    normal,
                    distance,
                    distance - bodies.radius,
                    zero,
                    always,
                    live,
                    ~always,
                )
            )
    return join(*parts)


def once_per_joint(rows: Rows, bodies: Segments, topology: Topology | None) -> Rows:
    """Without contacts on empty slots, or at a minus end for whose joint the segment before it stands.

    Two rows at one point differ only by rounding and curvature, and the solver would trade force between them
    for thousands of iterations.
    """
    if topology is None or not len(rows.live):
        return rows
    limit = jnp.where(topology.previous >= 0, -bodies.half_length, -jnp.inf)
    if topology.present is not None:
        limit = jnp.where(topology.present, limit, jnp.inf)
    other = (rows.second < 0) | (rows.second_site > take(limit, jnp.maximum(rows.second, 0)))
    own = (rows.first_site > take(limit, rows.first)) & other
    return rows._replace(live=rows.live & own)
