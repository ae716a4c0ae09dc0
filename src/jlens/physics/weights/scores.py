"""How the parameters and the geometry change the rate of a transition: the derivative of its logarithm."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.core.heads import locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import safe_sqrt, where
from jlens.numerics.fusion import store_tangents
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates
from jlens.physics.motors.channels import off_rates
from jlens.physics.motors.tethers import measure_tethers
from jlens.physics.weights.ends import overhang
from jlens.physics.weights.linear import change, log_change, ratio

_SLIDE, _SLACK = 0.15, 2.0
"""Filaments count as crossing where this share of one's length, times the sine between them, exceeds the
reach. A motor follows a blunt crossing along its filament. At a sharp one that would amplify noise, so its
tether takes up the motion."""


class Scene(NamedTuple):
    """What the motors of a step meet."""

    model: Model
    bodies: PackedTable[Segments]
    topology: Topology | None
    whole: Float[Array, " filaments"]
    """The length of the filament that each rod is part of."""
    lawn: Vec
    """For each motor, the variance along each axis of where its species is anchored in space."""


class Release(NamedTuple):
    rates: Float[Array, "... 2 motors"]
    """Of each head."""
    pull: Vec
    """The tether's force on head 0."""


def release(scene: Scene, motors: Motors, fresh: Array) -> Release:
    """A `fresh` tether is as binding leaves one, wherever the filaments are."""
    model, kind = scene.model, SpeciesLookup(scene.model.motors, motors.species)
    heads = locate_heads(model, scene.bodies, motors)
    tether = measure_tethers(model, kind, heads)
    stretch = store_tangents(jnp.where(fresh, lax.stop_gradient(tether.stretch), tether.stretch))
    pull = lax.stop_gradient(tether.direction * (kind.stiffness * stretch))
    return Release(jnp.stack(off_rates(model, motors, heads, stretch, scene.topology)), pull)


def constant_scores(model: Model, species: Array) -> Float[Array, "2 motors 2"]:
    """Of each head's binding alone and as the second, as far as that is the same in any place."""
    table = SpeciesLookup(model.motors)
    # A wider capture sphere holds more filament, on average over where the motor is.
    sphere = log_change(rates.capture_radius(model, table)) * (2 if model.space.monolayer else 3)
    scores = log_change(rates.capture_rate(model, table)) + sphere[None]
    scores = jnp.stack([scores, log_change(rates.peak_crosslink_rate(model, table))])
    if any(model.motors.has_binding_range):  # Each head reaches the filaments in a strip or a tube.
        strip = log_change(table.binding_range) * (1 if model.space.monolayer else 2)
        ranged = log_change(jnp.stack([table.single_binding_rate, table.double_binding_rate])) + strip[None]
        scores = jnp.where(table.has_binding_range[None, None], ranged, scores)
    return SpeciesLookup(model.motors, species).lookup(scores).swapaxes(1, 2)


class Binding(NamedTuple):
    score: Float[Array, " motors"]
    """Beyond `constant_scores`."""
    tethered: Array
    site: Float[Array, "motors 2"]
    position: Float[Array, "motors 3"]
    slack: Float[Array, "motors 3"]


def binding(scene: Scene, motors: Motors, head: Array) -> Binding:
    """For motors whose `head` has just bound: the score of that, and their places with new derivatives.

    When a filament has moved, the motor that binds it is another one, further along the filament that crosses
    it, or elsewhere in a lawn or a solution. So the motor follows wherever its like are spread out, and only
    the rest of the motion, such as that between parallel filaments, changes the rate and the new tether.
    """
    model, kind, second = scene.model, SpeciesLookup(scene.model.motors, motors.species), head == 1
    (held, target), (held_site, site) = (
        (jnp.where(second, pair[:, 0], pair[:, 1]), jnp.where(second, pair[:, 1], pair[:, 0]))
        for pair in (motors.filament, motors.site)
    )
    a, b = (scene.bodies.pick(jnp.maximum(index, 0)) for index in (held, target))
    on_rod, site = held >= 0, lax.stop_gradient(site)
    tethered, point = on_rod | kind.fixed_head, where(on_rod, a.point(held_site), Vec.of(motors.position))
    track, axis = (
        lax.stop_gradient(body.direction * (body.half_length > 0).astype(float)) for body in (a, b)
    )
    table = SpeciesLookup(model.motors)
    blur = lax.stop_gradient(kind.lookup(rates.crosslink_reach(model, table))) ** 2

    moved = store_tangents(change(b.point(site) - point))
    along = moved.dot(axis)
    across = moved - axis * along
    extent = (_SLIDE * scene.whole[held]) ** 2
    slide = track.dot(across) * ratio(
        jnp.where(on_rod, extent, 0), extent * (1 - track.dot(axis) ** 2) + blur
    )
    shift = Vec.of(jnp.zeros_like(motors.position))
    if any(model.motors.fixed_head):
        lengthwise = scene.lawn.dot(axis * axis)
        shift = across * scene.lawn.map(lambda part: ratio(part**2, part**2 + blur**2))
        shift += axis * (along * ratio(lengthwise, lengthwise + scene.whole[target] ** 2 / 3 + blur))
    shift = where(on_rod, track * slide, where(tethered, shift, across))
    aside, wide = track - axis * track.dot(axis), (_SLACK * scene.whole[held]) ** 2
    slack = aside * (
        (across - shift).dot(aside) * ratio(jnp.where(on_rod, wide, 0), wide * aside.dot(aside) + blur)
    )
    point, slack = store_tangents((point + shift, slack))

    separation = model.space.nearest_image(point + slack - b.center)
    nearest = jnp.where(b.half_length > 0, separation.dot(b.direction), 0)
    site = site + change(nearest)
    square = separation.dot(separation) - nearest**2
    distance = safe_sqrt(square + lax.stop_gradient(site - nearest) ** 2)
    share = rates.crosslink_share(model, kind, rates.tether_stretch(model, kind, distance, safe_sqrt(square)))

    parallel, antiparallel = (kind.lookup(rates.polarity_share(table, sign)) for sign in (1, -1))
    polarity = jnp.where(lax.stop_gradient(a.direction.dot(b.direction)) > 0, parallel, antiparallel)
    score = (
        jnp.where(tethered, log_change(share), 0)
        + jnp.where(on_rod, log_change(polarity), 0)
        + jnp.where(b.half_length == 0, 2 * log_change(b.radius), 0)
        - overhang(scene.topology, target, site, b.half_length, scene.whole[target])
    )
    if model.motors.has_laws("binding_factor"):
        score += log_change(jnp.asarray(rates.local_factor(model, kind, "binding_factor", point)))
    slid, half = lax.stop_gradient(held_site) + slide, lax.stop_gradient(a.half_length)
    score -= overhang(scene.topology, held, slid, half, scene.whole[held])
    held_site = held_site + slide
    sites = jnp.stack([jnp.where(second, held_site, site), jnp.where(second, site, held_site)], axis=1)
    return Binding(
        score,
        tethered,
        sites,
        jnp.where(on_rod[:, None], motors.position, point.array()),
        slack.array() * jnp.where(second, -1.0, 1.0)[:, None],
    )
