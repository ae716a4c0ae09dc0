"""What a free head can reach: stretches of nearby filaments, under an envelope of its binding rate."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import reduce_together, safe_sqrt, where
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates


class FreeHeads(NamedTuple):
    """Motors with a free head: unbound ones at their position, singly bound ones at the bound head."""

    point: Vec
    direction: Vec
    """Of the bound head's filament."""
    inner: Array
    outer: Array
    """The radii of the shell around the point in which the free head binds."""
    species: Int[Array, "..."]
    tethered: Bool[Array, "..."]
    filament: Int[Array, "..."]
    """The bound head's, or -1."""

    @classmethod
    def of(cls, model: Model, motors: Motors, heads: Heads) -> "FreeHeads":
        kind, table = SpeciesLookup(model.motors, motors.species), SpeciesLookup(model.motors)
        tethered = heads.bound[0] | heads.bound[1]
        shortest = rates.crosslink_clearance(model, table)
        return cls(
            heads.points[0],
            where(heads.bound[0], heads.bodies[0].direction, heads.bodies[1].direction),
            jnp.where(tethered, kind.lookup(shortest), 0),
            jnp.where(
                tethered,
                kind.lookup(rates.crosslink_reach(model, table)),
                kind.lookup(rates.capture_radius(model, table)),
            ),
            motors.species,
            tethered,
            jnp.maximum(motors.filament[:, 0], motors.filament[:, 1]),
        )


class Reach(NamedTuple):
    """The stretches of one filament that a free head can bind: one on each side of the nearest point."""

    nearest: Array
    axis_distance: Array
    starts: tuple[Array, Array]
    lengths: tuple[Array, Array]
    weight: Array
    """Their length, or a sphere's area, times the polarity factor."""
    half_length: Array | None
    """Of the filament, if the stretches can go on beyond its ends. A head there binds at the end."""

    def site(self, uniform: Array) -> Array:
        along = uniform * (self.lengths[0] + self.lengths[1])
        site = jnp.where(
            along < self.lengths[0], self.starts[0] + along, self.starts[1] + along - self.lengths[0]
        )
        return site if self.half_length is None else jnp.clip(site, -self.half_length, self.half_length)


def reach(
    model: Model, bodies: PackedTable[Segments], free_heads: FreeHeads, filament: Int[Array, "..."]
) -> Reach:
    """Of each free head on the given filament, which may be -1 for none."""
    kind, body = SpeciesLookup(model.motors, free_heads.species), bodies.pick(jnp.maximum(filament, 0))
    separation = model.space.nearest_image(free_heads.point - body.center)
    sphere = body.half_length == 0
    nearest = jnp.where(sphere, 0, separation.dot(body.direction))
    square = separation.dot(separation) - nearest**2
    axis_distance, inner, outer = safe_sqrt(square), free_heads.inner, free_heads.outer
    if any(model.motors.surface_tether):
        shortest, longest = map(kind.lookup, rates.tether_range(model, SpeciesLookup(model.motors)))
        slant = 1 / jnp.maximum(rates.surface_share(model, axis_distance), 1e-6)
        applies = kind.surface_tether & free_heads.tethered
        outer = jnp.where(applies, jnp.clip(longest * slant, 0, outer), outer)
        inner = jnp.where(applies, jnp.clip(shortest * slant, 0, outer), inner)

    half_length = None
    if any(model.motors.has_binding_jump):
        half_length = body.half_length
        body = body._replace(half_length=jnp.where(sphere, 0, half_length + rates.end_reach(kind)))
    near, far = safe_sqrt(inner**2 - square), safe_sqrt(outer**2 - square)
    ends = [body.clamp(nearest + offset) for offset in (-far, -near, near, far)]
    lengths = (ends[1] - ends[0], ends[3] - ends[2])
    area = jnp.where((near == 0) & (far > 0), 4 * math.pi * body.radius**2, 0)
    weight = jnp.where(sphere, area, lengths[0] + lengths[1])
    if any(model.motors.has_binding_range):  # One chance for each rod, at its nearest point.
        foot, ranged = body.clamp(nearest), kind.has_binding_range
        ends, lengths = where(ranged, ([foot] * 4, (0 * foot, 0 * foot)), (ends, lengths))
        weight = jnp.where(ranged, (square + (foot - nearest) ** 2 <= outer**2).astype(float), weight)
    parallel, antiparallel = (
        kind.lookup(rates.polarity_share(SpeciesLookup(model.motors), sign)) for sign in (1, -1)
    )
    polarity = jnp.where(free_heads.direction.dot(body.direction) > 0, parallel, antiparallel)
    weight = jnp.where(free_heads.filament >= 0, weight * polarity, weight)
    weight = jnp.where((filament >= 0) & (filament != free_heads.filament), weight, 0)
    return Reach(nearest, axis_distance, (ends[0], ends[2]), lengths, weight, half_length)


def largest_sizes(bodies: Segments, present: Array | None = None) -> Array:
    """The area of the largest sphere, and half the length of the longest rod."""
    spheres = bodies.half_length == 0 if present is None else (bodies.half_length == 0) & present
    areas = jnp.where(spheres, 4 * math.pi * bodies.radius**2, 0)
    return jnp.stack(reduce_together(maxima=[areas, bodies.half_length]))


def past_ends(model: Model, free_heads: FreeHeads, length: Array) -> Array:
    """`length`, plus how far each head's stretches go on beyond an end."""
    if not any(model.motors.has_binding_jump):
        return length
    return length + rates.end_reach(SpeciesLookup(model.motors, free_heads.species))


def largest_weight(model: Model, sizes: Array, free_heads: FreeHeads) -> Array:
    """A bound on the weight of any one filament."""
    most = jnp.maximum(2 * jnp.minimum(free_heads.outer, past_ends(model, free_heads, sizes[1])), sizes[0])
    if any(model.motors.has_binding_range):
        return jnp.where(SpeciesLookup(model.motors, free_heads.species).has_binding_range, 1, most)
    return most


def acceptance(model: Model, free_heads: FreeHeads, found: Reach, site: Array) -> Array:
    """The binding rate at a site over the envelope's."""
    kind = SpeciesLookup(model.motors, free_heads.species)
    distance = jnp.sqrt(found.axis_distance**2 + (site - found.nearest) ** 2)
    share = rates.crosslink_share(
        model, kind, rates.tether_stretch(model, kind, distance, found.axis_distance)
    )
    return jnp.where(free_heads.tethered, share, 1)


def within_reach(model: Model, body: Segments, point: Vec, outer: Array) -> Bool[Array, "..."]:
    """A quick test that is true wherever `reach` could find anything for a free head at this point."""
    separation = model.space.nearest_image(point - body.center)
    along = separation.dot(body.direction)
    site = body.clamp(along)
    return separation.dot(separation) - site * (2 * along - site) <= outer**2
