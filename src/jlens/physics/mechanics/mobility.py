"""Drag, and the coordinates in which the step's mobility is the identity.

A filament has five modes: it slides along its axis, and shifts and tilts along each of two directions
across it. In a monolayer it has three. Rigid bodies in space add a sixth, the spin about the axis.

Each mode is scaled by √(time step × mobility), so that a force's
weight on a mode and the motion that the mode causes have the same coefficient, and the QP's matrix is BᵀB.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.core.groups import Groups, having, is_given, of_group
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import Segments, end_travel, perpendiculars
from jlens.numerics.arrays import add_at, indices, safe_sqrt, take
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec

Modes = Float[Array, "filaments modes"]


def whole_lengths(state: State) -> Float[Array, " filaments"]:
    """Of the filament that each rod is, or is a segment of."""
    length, topology = state.filaments.length, state.topology
    return (
        take(add_at(jnp.zeros_like(length), topology.chain, length), topology.chain) if topology else length
    )


def drag(model: Model, state: State) -> list[Float[Array, " filaments"]]:
    """Along the axis, across it, and against rotation."""
    filaments = state.filaments
    sphere, radius = filaments.is_sphere, filaments.length / 2 + filaments.radius
    length = jnp.where(sphere, 2 * filaments.radius, filaments.length)
    # With the logarithm of the whole, the drags of a straight chain's segments add up to those of one rod.
    whole = jnp.where(sphere, length, whole_lengths(state)) if model.takes_long_steps else length
    slenderness = -(1 + 2 * jnp.log(filaments.radius / whole))
    rod = [4 * length / slenderness, 8 * length / (slenderness + 2), 2 * length**3 / (3 * (slenderness + 2))]
    if model.isotropic_drag:  # That of a string of beads that touch, each with Stokes's drag.
        rod = [3 * length, 3 * length, length**3 / 4]
    rod = _by_group(model.groups, state, length, rod)
    if model.chemistry and (polymer := model.chemistry.polymer) and filaments.monomers is not None:
        # A nucleus would tumble through many radians in a step, so a short segment turns as a whole one does.
        ratio = jnp.maximum(polymer.segment_monomers * polymer.monomer_length / length, 1)
        rod[2] *= jnp.where(filaments.monomers > 0, ratio**3, 1)
    groups, group = model.groups, filaments.group
    shifting = of_group(groups, "bead_radius", group, of_group(groups, "drag_radius", group, radius))
    ball = [6 * shifting, 6 * shifting, 8 * of_group(groups, "turning_radius", group, radius) ** 3]
    viscosity = of_group(groups, "viscosity", group, model.viscosity)
    return [math.pi * viscosity * jnp.where(sphere, *both) for both in zip(ball, rod, strict=True)]


def _by_group(groups: Groups | None, state: State, length: Array, rod: list[Array]) -> list[Array]:
    """Cytosim's and AFINES's drags over πη: isotropic, and carried by the two ends of each segment."""
    if not (is_given(groups, "drag_radius") or is_given(groups, "bead_radius")):
        return rod
    group, topology = state.filaments.group, state.topology
    whole, pieces = jnp.where(state.filaments.is_sphere, length, whole_lengths(state)), jnp.ones_like(length)
    if topology:
        pieces = jnp.maximum(take(add_at(0 * pieces, topology.chain, pieces), topology.chain), 1)
    radius = of_group(groups, "drag_radius", group, 1.0)
    screened = jnp.minimum(whole, of_group(groups, "drag_length", group, jnp.inf))
    cylinder = jnp.maximum(3 * whole / (jnp.log(jnp.maximum(screened / (2 * radius), 1)) + 0.32), 6 * radius)
    if is_given(groups, "wall_height"):
        near_wall = 2 * whole / jnp.arccosh(1 + of_group(groups, "wall_height", group, 1.0) / radius)
        cylinder = jnp.where(having(groups, "wall_height", group), near_wall, cylinder)
    beads = 6 * of_group(groups, "bead_radius", group, 1.0) * (1 + 1 / pieces)
    is_beaded = having(groups, "bead_radius", group)
    own, applies = (
        jnp.where(is_beaded, beads, cylinder * length / whole),
        is_beaded | having(groups, "drag_radius", group),
    )
    return [jnp.where(applies, *both) for both in zip((own, own, own * length**2 / 4), rod, strict=True)]


def brownian_travel(model: Model, state: State) -> Float[Array, " filaments"]:
    """How far noise alone typically takes each filament's faster end in a step."""
    rods, (along, across, turning) = state.filaments, drag(model, state)
    spread = (
        2
        * model.brownian_energy
        * model.time_step
        * (1 / along + 2 / across + rods.length**2 / (2 * turning))
    )
    return jnp.where(rods.immovable, 0, 1.1 * safe_sqrt(spread))


class Motion(NamedTuple):
    """Over one step: the shift of each centre, and the tilt of each direction."""

    shift: Vec
    tilt: Vec
    spin: Array | None = None
    """Radians about the axis, with rigid bodies in space."""

    def travel(self, bodies: Segments) -> Array:
        return end_travel(self.shift, self.tilt * bodies.half_length)

    def at(self, site: Array) -> Vec:
        return self.shift + self.tilt * site


class Mobility(NamedTuple):
    direction: Vec
    along: Array
    across: Array
    turning: Array
    """Each √(time step / drag), or zero for an immovable body."""
    spinning: Array | None = None
    """Likewise about the axis, and zero for a rod, which has no such orientation."""

    @classmethod
    def of(cls, model: Model, state: State, least_turning_drag: Array | None = None) -> "Mobility":
        root, drags, filaments = jnp.sqrt(model.time_step), drag(model, state), state.filaments
        if least_turning_drag is not None:
            drags[2] = jnp.maximum(drags[2], least_turning_drag)
        immovable = filaments.immovable
        if is_given(model.groups, "immovable"):
            immovable |= having(model.groups, "immovable", filaments.group)
        scales = [jnp.where(immovable, 0, root * lax.rsqrt(value)) for value in drags]
        if filaments.side is not None and not model.space.monolayer:
            scales.append(jnp.where(jnp.any(filaments.side != 0, axis=1), scales[2], 0))
        return cls(Vec.of(filaments.direction), *scales)

    def response(self, normal: Vec, site: Array) -> Array:
        """µm that an axis point moves along `normal` in a step, for each pN that pushes it that way."""
        axial = normal.dot(self.direction) ** 2
        return self.along**2 * axial + (self.across**2 + (self.turning * site) ** 2) * (1 - axial)

    def weights(
        self, force: Vec, moment: Vec, planar: bool, torque: Vec | None = None
    ) -> Float[Array, "n modes"]:
        """What a force does to each mode. `moment` is the force times the arc length at which it acts."""
        axes, spins = perpendiculars(self.direction, planar), []
        if torque:
            moment += torque.cross(self.direction)
        if self.spinning is not None:
            spins = [self.spinning * (torque.dot(self.direction) if torque else 0)]
        shifts = [self.along * force.dot(self.direction)] + [self.across * force.dot(axis) for axis in axes]
        return jnp.stack(shifts + [self.turning * moment.dot(axis) for axis in axes] + spins, axis=-1)

    def motion(self, modes: Modes) -> Motion:
        axes = perpendiculars(self.direction, planar=modes.shape[1] == 3)
        shift, tilt = self.direction * (self.along * modes[:, 0]), Vec(0, 0, 0)
        for k, axis in enumerate(axes, 1):
            shift += axis * (self.across * modes[:, k])
            tilt += axis * (self.turning * modes[:, k + len(axes)])
        spinning = self.spinning if modes.shape[1] == 6 else None
        return Motion(shift, tilt, None if spinning is None else spinning * modes[:, 5])


def free_modes(
    model: Model,
    mobility: Mobility,
    loads: tuple[Array, Array],
    stream: RandomStream,
    calm: Array | None = None,
) -> Modes:
    """Brownian motion, and that under `loads`. `calm` scales the kicks that turn each filament."""
    # Drawn in the laboratory's axes, the noise does not jump where the choice of axes across a rod does.
    noise = stream.normal(Purpose.FILAMENT_NOISE, indices(len(mobility.along)), 6)
    one, planar = jnp.ones(()), model.space.monolayer
    turning, twist = one if calm is None else calm, Vec(*noise[3:])
    unit = Mobility(mobility.direction, one, one, turning)
    kicks = unit.weights(Vec(*noise[:3]), twist, planar)
    if mobility.spinning is not None:  # Tilting leaves the part along the axis unused.
        kicks = jnp.concatenate([kicks, (turning * twist.dot(mobility.direction))[:, None]], axis=1)
    force, torque = map(Vec.of, loads)
    return safe_sqrt(2 * model.brownian_energy) * kicks + mobility.weights(
        force, Vec(0, 0, 0), planar, torque
    )
