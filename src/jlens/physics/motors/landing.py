"""Where a motor lands when its last head lets go, and the binding that balances that.

It lands uniformly in the capture sphere. Beside a boundary, aLENS's scheme mirrors the point. The long-step
scheme takes the first of a few points that is allowed, and holds on if none is. With a share f of the sphere
allowed, that raises the density of landings by 1 + (1 − f) + (1 − f)² + …, so binding is raised alike: it is
proposed once for each term, and the k-th proposal stands if k − 1 trial points are all beyond the boundary.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.geometry.boundaries import allows, reflect
from jlens.numerics.arrays import indices, safe_sqrt, where
from jlens.numerics.fusion import once
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates
from jlens.physics.motors.search import FreeHeads

TRIES = 5
TRIAL_NUMBERS = 1 + 3 * (TRIES - 1)
"""The random numbers that `proposal_stands` takes."""


def minds_boundaries(model: Model) -> bool:
    return model.takes_long_steps and bool(model.boundaries) and not all(model.motors.fixed_head)


def capture_radius(model: Model, species: Array) -> Array:
    radii = rates.capture_radius(model, SpeciesLookup(model.motors))
    return SpeciesLookup(model.motors, species).lookup(radii)


def _around(model: Model, species: Array, point: Vec, first: Array, second: Array, third: Array) -> Vec:
    """A uniform point of the capture sphere, from three uniform numbers."""
    height, angle = 2 * first - 1, 2 * math.pi * second
    ring, radius = safe_sqrt(1 - height**2), jnp.cbrt(third)
    if model.takes_long_steps and model.space.monolayer:
        ring, radius = jnp.ones_like(ring), jnp.sqrt(third)
    jump = once(Vec(ring * jnp.cos(angle), ring * jnp.sin(angle), height) * radius)
    return point + model.space.flatten(jump) * capture_radius(model, species)


def land(
    model: Model, species: Array, point: Vec, stream: RandomStream, index: Array
) -> tuple[Float[Array, "n 3"], Bool[Array, " n"]]:
    """For heads that let go at these points: where each motor lands, and whether it does."""
    if not minds_boundaries(model):
        landing = _around(model, species, point, *stream.uniform(Purpose.LANDING, index, 3))
        return reflect(model.space, model.boundaries, landing).array(), jnp.ones(index.shape, bool)
    numbers = stream.uniform(Purpose.LANDING, index, 3 * TRIES).reshape(3, TRIES, -1)
    trials = _around(model, species[None], point.map(lambda x: x[None]), *numbers)
    allowed = allows(model.space, model.boundaries, trials)
    for k in reversed(range(TRIES)):
        point = where(allowed[k], trials.map(lambda x, k=k: x[k]), point)
    return point.array(), allowed.any(axis=0)


def proposals(model: Model, free_heads: FreeHeads) -> Float[Array, " n"]:
    """How many times as often as its rate says each free head is to propose."""
    clear = allows(model.space, model.boundaries, free_heads.point, 2 * free_heads.outer)
    return jnp.where(free_heads.tethered | clear, 1, TRIES).astype(float)


def proposal_stands(model: Model, free_heads: FreeHeads, site: Vec, numbers: Array) -> Bool[Array, " n"]:
    earlier = jnp.ceil(numbers[0] * proposals(model, free_heads)).astype(jnp.int32) - 1
    point, numbers = site.map(lambda x: x[None]), numbers[1:].reshape(3, TRIES - 1, -1)
    allowed = allows(model.space, model.boundaries, _around(model, free_heads.species[None], point, *numbers))
    return ~jnp.any(allowed & (indices(TRIES - 1)[:, None] < earlier[None]), axis=0)
