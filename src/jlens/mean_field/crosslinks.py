"""The motor's laws, evaluated on a grid of crosslinks."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.geometry.boundaries import allows
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates

_LATTICE = 100


class Crosslinks(NamedTuple):
    """By head, species and point of the grid. A fixed head's motion and rates are zero."""

    force: Float[Array, "3 species points"]
    """On head 0, pN."""
    velocity: Float[Array, "2 species points"]
    """Along the head's own filament."""
    on_rate: Float[Array, "2 species points"]
    """Per µm of the head's filament, while the other head is bound."""
    off_rate: Float[Array, "2 species points"]


def crosslinks(model: Model, between: Vec, axes: Float[Array, "2 3"], anchored: bool = False) -> Crosslinks:
    """For tethers from head 0 to head 1, on filaments along `axes`. An `anchored` head 0 has no filament."""
    species, points = model.motors.count, len(between.x)
    kind = SpeciesLookup(model.motors, jnp.asarray(np.repeat(np.arange(species, dtype=np.int32), points)))
    between, first, second = (
        between.map(lambda part: jnp.tile(part, species)),
        Vec.of(axes[0]),
        Vec.of(axes[1]),
    )
    distance, direction = between.length_and_unit(second)
    # Each head binds with the distance from the other head to its own axis.
    stretches = [
        rates.tether_stretch(model, kind, distance, safe_sqrt(distance**2 - between.dot(axis) ** 2))
        for axis in (first, second)
    ]
    force = direction * (kind.stiffness * stretches[1])
    pull = jnp.stack([force.dot(first), -force.dot(second)])

    alignment = first.dot(second)
    reverse = kind.has_antiparallel_speed & (alignment < 0) & (not anchored)
    speed = jnp.where(reverse[None], kind.antiparallel_speed, kind.max_speed)
    velocity = rates.stepping_speed(kind, speed, jnp.where(speed < 0, -pull, pull))
    velocity += jnp.where(kind.force_drift, kind.double_diffusivity * pull / model.thermal_energy, 0)

    # The Monte Carlo cutoff, at 1e-4 of the peak, is left out because it is a step.
    share = jnp.stack([rates.crosslink_share(model, kind, stretch) for stretch in stretches])
    share = jnp.where((kind.surface_tether & (distance > rates.crosslink_reach(model, kind)))[None], 0, share)
    polarity = jnp.ones_like(distance) if anchored else rates.polarity_share(kind, alignment)
    on_rate = rates.peak_crosslink_rate(model, kind) * share * polarity[None]
    off_rate = rates.crosslink_off_rate(model, kind, stretches[1])
    by_head = (jnp.where(rates.free_to_bind(kind), part, 0) for part in (velocity, on_rate, off_rate))
    return Crosslinks(*(part.reshape(-1, species, points) for part in (force.array().T, *by_head)))


def first_binding(model: Model) -> Float[Array, "2 species"]:
    """The rate at which an unbound motor binds, per µm of filament, if it is anywhere that it can be."""
    kind, space = SpeciesLookup(model.motors), model.space
    radius, room = rates.capture_radius(model, kind), space.volume * _share_inside(model)
    within = np.pi * radius**2 * (space.size[2] if space.monolayer else 4 / 3 * radius)
    return jnp.where(kind.fixed_head[None], 0, rates.capture_rate(model, kind) * within[None] / room)


def _share_inside(model: Model) -> Array | float:
    """Of the box, inside the boundaries, from a lattice of points."""
    if not model.boundaries or all(model.motors.fixed_head):
        return 1.0
    space, along = model.space, (jnp.arange(_LATTICE) + 0.5) / _LATTICE
    shares = jnp.meshgrid(along, along, jnp.full(1, 0.5) if space.monolayer else along)
    points = Vec.of(space.low) + Vec(*shares) * Vec.of(space.size)
    return jnp.mean(allows(space, model.boundaries, points), dtype=float)


def unless_fixed(model: Model, column: Float[Array, "species 2"]) -> Float[Array, "2 species"]:
    return jnp.where(rates.free_to_bind(SpeciesLookup(model.motors)), column.T, 0)
