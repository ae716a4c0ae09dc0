"""Ball joints and bending between any bodies, which are named by their places among the filaments."""

import itertools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import Segments, perpendiculars
from jlens.numerics.arrays import take
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import Rows


def _columns(members: tuple[tuple[int, ...], ...]) -> list[Array]:
    return [jnp.asarray(column, jnp.int32) for column in zip(*members, strict=True)]


class Hinges(Force):
    """From the plus end of one rod to the minus end of another. `System.add_hinges` describes the fields."""

    name = items = "hinges"
    bending: Float[Array, " hinges"]
    pairs: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    pinned: tuple[bool, ...] = eqx.field(static=True)
    passing: tuple[bool, ...] = eqx.field(static=True)
    """Whether the two do not collide."""

    def anchors(self, state: State) -> Int[Array, " hinges"]:
        return _columns(self.pairs)[0]

    def rows_per_item(self, model: Model) -> int:
        return 3 if model.space.monolayer else 5

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        rods, (earlier, later), planar = state.filaments, _columns(self.pairs), model.space.monolayer
        axes = PackedTable.of(
            Segments(Vec.of(rods.center), Vec.of(rods.direction), rods.length / 2, rods.radius)
        )
        a, b = axes.pick(earlier), axes.pick(later)
        tangent = once((a.direction + b.direction).length_and_unit(a.direction, 1e-6)[1])
        apart = model.space.nearest_image(b.point(-b.half_length) - a.point(a.half_length))
        across, sites, pinned = (
            perpendiculars(tangent, planar),
            (-b.half_length, a.half_length),
            np.array(self.pinned),
        )
        pins = [
            Rows.of(later, earlier, sites, axis, apart.dot(axis), live=pinned) for axis in (tangent, *across)
        ]
        arm, bends = a.half_length + b.half_length + a.radius, self.bending > 0
        couple: dict[str, Any] = dict(
            compliance=arm**2 / jnp.where(bends, self.bending, 1), live=bends, couple=True
        )
        turn = (b.direction - a.direction) * arm
        return pins + [
            Rows.of(later, earlier, (arm, arm), axis, turn.dot(axis), distance=turn.dot(axis), **couple)
            for axis in across
        ]

    def partners(self, filaments: int) -> NDArray[np.int32]:
        """`[filaments, most]`: those that each does not collide with, and then -1."""
        own: list[list[int]] = [[] for _ in range(filaments)]
        for first, second in itertools.compress(self.pairs, self.passing):
            own[first].append(second)
        most = max(1, *map(len, own))
        return np.array([row + [-1] * (most - len(row)) for row in own], np.int32)


class Angles(Force):
    """Of two bonds between the centres of three bodies.

    A row joins two bodies, so each bond has rows that carry the angle's force at the start of the step, with
    the stiffness of the worst case. That is stable at any step, and exact at rest.
    """

    name = items = "angles"
    bending: Float[Array, " angles"]
    triples: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    """The middle one comes second."""

    def anchors(self, state: State) -> Int[Array, " angles"]:
        return _columns(self.triples)[1]

    def rows_per_item(self, model: Model) -> int:
        return 2 if model.space.monolayer else 4

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        (first, middle, last), center, sets = _columns(self.triples), Vec.of(state.filaments.center), []
        bonds = [
            model.space.nearest_image(take(center, end) - take(center, middle)).length_and_unit(
                Vec(sign, 0.0, 0.0)
            )
            for end, sign in ((first, -1.0), (last, 1.0))
        ]
        for end, (length, own), (_, other) in zip((first, last), bonds, bonds[::-1], strict=True):
            bends = (self.bending > 0) & (length > 0)
            spring = dict(
                compliance=jnp.where(bends, length**2 / (2 * jnp.where(bends, self.bending, 1)), 1),
                live=bends,
            )
            sets += [
                Rows.of(end, middle, (0, 0), axis, length / 2 * other.dot(axis), **spring)
                for axis in perpendiculars(own, model.space.monolayer)
            ]
        return sets


def names_places(model: Model) -> bool:
    """Whether a force would lose its bodies if the filaments were numbered anew."""
    return any(isinstance(force, Hinges | Angles) for force in model.forces)
