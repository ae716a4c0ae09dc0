"""Rows that keep bodies out of each other. Their forces stay in the pair list."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.core.groups import of_group
from jlens.core.model import Model
from jlens.core.parts import Filaments
from jlens.core.state import State
from jlens.geometry.segments import Segments, closest_sites, parting_direction
from jlens.geometry.space import Space
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, take, with_tangent_of
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.protocol import Force, Forces
from jlens.physics.forces.rows import Rows
from jlens.physics.forces.surfaces import Surfaces, warm_start

_PARALLEL = 0.3
"""The sine of an angle below which rods count as nearly parallel."""


class Contacts(Force):
    """A few filaments have a row for every pair. With a pair list, these are the pairs that carried force."""

    name = "contacts"
    obstructs = True

    def capacity(self, model: Model, state: State) -> int:
        pairs = state.workspace.pairs
        return (
            pairs.capacity
            if pairs.holds_all_pairs or not pairs.capacity
            else state.workspace.contact_capacity
        )

    def last(self, model: Model, state: State) -> Forces:
        pairs, bodies, topology = (
            state.workspace.pairs,
            collision_bodies(model, state.filaments),
            state.topology,
        )
        if not pairs.capacity:
            return Forces(Rows.none(), pairs.force)
        first, second, force, live = (
            pairs.first,
            pairs.second,
            pairs.force,
            jnp.full(pairs.capacity, model.sterics),
        )
        if pairs.holds_all_pairs:
            live &= ~topology.are_joined(first, second) if topology else True
        else:
            slots, count = true_indices(force != 0, self.capacity(model, state))
            live, spare = indices(len(slots)) < count, indices(len(slots)) % state.filaments.count
            first, second = (jnp.where(live, take(index, slots), spare) for index in (first, second))
            force = take(force, slots)
        rows = contact_rows(model.space, PackedTable.of(bodies), first, second, live)
        if state.workspace.memory:
            rows = _steadied(rows, bodies)
        rows = Surfaces.of(model, state).applied(once_per_joint(rows, bodies, topology))
        return Forces(rows, warm_start(model, rows, force))

    def remember(self, model: Model, state: State, force: Array, rows: Rows | None) -> State:
        """With a pair list, the search has put them there already."""
        pairs = state.workspace.pairs
        pairs = pairs._replace(force=force) if pairs.holds_all_pairs else pairs
        return dataclasses.replace(state, workspace=dataclasses.replace(state.workspace, pairs=pairs))


def _steadied(rows: Rows, bodies: Segments) -> Rows:
    """For the derivative of a mean: without the swing of a contact along rods that are nearly parallel.

    The least tilt sends it from one end to the other, which makes a bundle chaotic and changes no mean.
    """
    a, b = lax.stop_gradient((take(bodies, rows.first), take(bodies, rows.second)))
    square = 1 - a.direction.dot(b.direction) ** 2
    share = jnp.where((a.half_length > 0) & (b.half_length > 0), square / (square + _PARALLEL**2), 1)
    parts = rows.first_site, rows.second_site, rows.normal
    first, second, normal = with_tangent_of(
        parts, lambda parts, share: jax.tree.map(lambda part: part * share, parts), parts, share
    )
    return rows._replace(first_site=first, second_site=second, normal=normal)


def collision_bodies(model: Model, filaments: Filaments) -> Segments:
    bodies = filaments.bodies(model.collision_length_ratio, model.collision_radius_ratio)
    return bodies._replace(radius=of_group(model.groups, "contact_radius", filaments.group, bodies.radius))


def contact_rows(
    space: Space,
    bodies: PackedTable[Segments],
    first: Int[Array, " n"],
    second: Int[Array, " n"],
    live: Bool[Array, " n"],
) -> Rows:
    a, b = bodies.pick(first), bodies.pick(second)
    separation = space.separation(
        a.center, b.center, a.remainder and b.remainder and a.remainder - b.remainder
    )
    site, other_site, between = once(closest_sites(separation, a, b))
    # Below this the axes intersect, and the direction of what is left is rounding error.
    resolution = float(jnp.finfo(site.dtype).eps) ** 0.75 * (a.half_length + b.half_length + a.radius)
    fallback = parting_direction(a, b, site, other_site, space.monolayer)
    distance, normal = between.length_and_unit(fallback, resolution)
    gap = distance - a.radius - b.radius
    return Rows.of(
        first, second, (site, other_site), normal, gap, distance=distance, unilateral=True, live=live
    )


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
