"""Where each motor's heads are."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import where, with_tangent_of
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec


class Heads(NamedTuple):
    bound: tuple[Bool[Array, " motors"], Bool[Array, " motors"]]
    """On a filament, or fixed in space."""
    bodies: tuple[Segments, Segments]
    """Each head's filament; any filament for a head that has none."""
    points: tuple[Vec, Vec]
    between: Vec
    """From head 0 to head 1, more exactly than float32 has their points."""

    arm: Vec | None = None
    """From the centre of a rigid body to a head 0 on it."""

    @property
    def crosslinking(self) -> Bool[Array, " motors"]:
        return self.bound[0] & self.bound[1]


def bound_heads(model: Model, motors: Motors) -> tuple[Bool[Array, " motors"], Bool[Array, " motors"]]:
    first, second = motors.filament[:, 0] >= 0, motors.filament[:, 1] >= 0
    return first | SpeciesLookup(model.motors, motors.species).fixed_head, second


def head_bodies(bodies: PackedTable[Segments], motors: Motors) -> tuple[Segments, Segments]:
    first, second = (bodies.pick(jnp.maximum(motors.filament[:, head], 0)) for head in (0, 1))
    return first, second


def locate_heads(model: Model, bodies: PackedTable[Segments], motors: Motors) -> Heads:
    return heads_on(model, head_bodies(bodies, motors), motors)


def heads_on(model: Model, bodies: tuple[Segments, Segments], motors: Motors) -> Heads:
    """As `locate_heads`, when each head's filament has been looked up already."""
    bound = bound_heads(model, motors)
    start = where(motors.filament[:, 0] >= 0, bodies[0].point(motors.site[:, 0]), Vec.of(motors.position))
    arm = None
    if motors.offset is not None:
        arm = bodies[0].arm(Vec.of(motors.offset))
        start += arm
    end = where(bound[1], bodies[1].point(motors.site[:, 1]), start)
    start = where(bound[0], start, end)
    end = start + model.space.nearest_image(end - start)
    if motors.slack is not None:
        end = with_tangent_of(end, lambda end, slack: end + Vec.of(slack), end, motors.slack)
    between, (a, b) = end - start, bodies
    if a.remainder and b.remainder:
        arms = b.direction * motors.site[:, 1] - a.direction * motors.site[:, 0]
        arms = arms if arm is None else arms - arm
        exact = model.space.nearest_image(
            model.space.separation(b.center, a.center, b.remainder - a.remainder) + arms
        )
        held = (motors.filament[:, 0] >= 0) & bound[1]
        between += lax.stop_gradient(where(held, exact, between) - between)
    return Heads(bound, bodies, (start, end), between, arm)
