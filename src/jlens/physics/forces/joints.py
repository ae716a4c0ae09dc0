"""The rows that make chains of segments (Yan et al. 2022, Appendix 7).

A joint has one row along the mean tangent, which may stretch, and rigid ones across it. Bending takes either
a couple for each direction across the tangent, or one compressed spring between the segments' centres.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.core.model import Elasticity, Model
from jlens.core.state import RowForces, State
from jlens.geometry.segments import perpendiculars
from jlens.numerics.arrays import put, take, with_tangent_of
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.protocol import Force, Forces
from jlens.physics.forces.rows import Rows

_FOLDED = 0.7
"""The cosine of half the angle from which a joint counts as folded."""


class Layout(NamedTuple):
    """The rows of the joints are an array of this shape, flattened."""

    joints: int
    rows: int
    chains: int

    @classmethod
    def of(cls, model: Model, state: State) -> "Layout":
        if model.chains is None or state.chains is None:
            return cls(0, 0, 0)
        across = 1 if model.space.monolayer else 2
        bending = 1 if model.chains.bending == "springs" else across
        chains = state.workspace.forces[Joints.name].values.shape[1]
        return cls(state.chains.segments.shape[1] - 1, 1 + across + bending, chains)

    @property
    def size(self) -> int:
        return self.joints * self.rows * self.chains


class Joints(Force):
    """Their forces stay with the chains, as vectors, since the axes of the rows turn from step to step."""

    name = "joints"
    items = "chains"
    results = (("chains", "force"), ("chains", "bending_force"))

    def anchors(self, state: State) -> Int[Array, " chains"]:
        return first_segments(state)

    def memory(self, model: Model, state: State) -> RowForces | None:
        if state.chains is None:
            return None
        return RowForces(np.zeros((0, len(state.chains.segments))), self.items)  # type: ignore[arg-type]

    def capacity(self, model: Model, state: State) -> int:
        return Layout.of(model, state).size

    def last(self, model: Model, state: State) -> Forces:
        return Forces(*_rows(model, state, self.own(state))) if state.chains else super().last(model, state)

    def remember(self, model: Model, state: State, force: Array, rows: Rows | None) -> State:
        assert state.chains and rows
        vectors = (rows.normal * jnp.where(rows.live, force, 0)).array().reshape(*Layout.of(model, state), 3)
        force, bending = [
            part.sum(axis=1).swapaxes(0, 1)
            for part in jnp.split(vectors, [2 if model.space.monolayer else 3], axis=1)
        ]
        return dataclasses.replace(
            state, chains=dataclasses.replace(state.chains, force=force, bending_force=bending)
        )


def first_segments(state: State) -> Int[Array, " chains"]:
    assert state.chains
    return jnp.maximum(state.chains.segments[:, 0], 0)


def joint_elasticity(model: Model, state: State) -> Elasticity:
    """The moduli as `[chains, joints]`, or `[chains, 1]` where they cannot vary along a chain.

    Fresh and aged monomers are springs in series, so a living joint has their mean compliance.
    """
    assert model.chains and state.chains
    moduli = jax.tree.map(lambda leaf: leaf[:, None], model.chains)
    if state.polymers is None or model.chemistry is None or (polymer := model.chemistry.polymer) is None:
        return moduli
    segments = jnp.maximum(state.chains.segments, 0)
    assert state.filaments.monomers is not None
    share, monomers = take((state.polymers.aged_share, state.filaments.monomers), segments)
    ordinary = (monomers[:, :1] < 0) & (state.chains.segments[:, :1] >= 0)
    aged = (share[:, 1:] + share[:, :-1]) / 2

    def mixed(others: Array, own: Array) -> Array:
        compliance = (1 - aged) / own[0] + aged / own[1]
        living = jnp.where(compliance > 0, 1 / jnp.where(compliance > 0, compliance, 1), jnp.inf)
        return jnp.where(
            ordinary, jnp.pad(others, ((0, len(living) - len(others)), (0, 0)), constant_values=1), living
        )

    return Elasticity(
        mixed(moduli.bending_modulus, polymer.bending_modulus),
        mixed(moduli.stretch_modulus, polymer.stretch_modulus),
        moduli.bending,
    )


def _rows(model: Model, state: State, present: Array | bool) -> tuple[Rows, Float[Array, " rows"]]:
    """The rows, in the order of `Layout`, and the forces that `state` remembers for them."""
    chains, elastic = state.chains, joint_elasticity(model, state)
    assert chains
    segments, planar = chains.segments.T, model.space.monolayer
    live = (segments[1:] >= 0) & jnp.atleast_1d(present)[None]
    idle = jnp.maximum(segments[:1], 0)
    earlier, later = (jnp.where(live, index, idle) for index in (segments[:-1], segments[1:]))
    bodies = PackedTable.of(state.filaments.bodies())
    a, b = bodies.pick(earlier), bodies.pick(later)

    size, tangent = (a.direction + b.direction).length_and_unit(a.direction, 1e-6)
    tangent, cosine = once((tangent, jnp.maximum(size / 2, 1e-3)))
    apart, length = b.point(-b.half_length) - a.point(a.half_length), a.half_length + b.half_length
    length = length if state.occupied is None else jnp.where(live, length, 1)
    zero, modulus = jnp.zeros_like(length), elastic.bending_modulus.T

    def row(
        normal: Vec,
        sites: tuple[Array, Array],
        distance: Array,
        gap: Array,
        compliance: Array,
        couple: bool = False,
    ) -> Rows:
        return Rows.of(
            later,
            earlier,
            sites,
            normal,
            gap,
            distance=distance,
            compliance=compliance,
            live=live,
            couple=couple,
        )

    if elastic.bending == "springs":
        # Compressed by its own length, a spring between the centres gives this stiffness to small angles.
        distance, normal = (b.center - a.center).length_and_unit(tangent)
        bends = [row(normal, (zero, zero), distance, distance - 2 * length, length**3 / (4 * modulus))]
        prestress = 4 * modulus / length**2
    else:
        turn = (b.direction - a.direction) * length
        bends = [
            row(axis, (length, length), turn.dot(axis), turn.dot(axis), length**3 / modulus, couple=True)
            for axis in _bending_axes(turn, tangent, planar)
        ]
        prestress = zero

    # A stretched joint lengthens both segments along their own axes until they meet, so it cannot shear.
    extension, compliance = apart.dot(tangent) / (2 * cosine), length / elastic.stretch_modulus.T
    if state.workspace.memory:  # Where a joint has folded back, this would amplify derivatives without bound.
        share = jnp.minimum(jax.lax.stop_gradient(cosine) / _FOLDED, 1) ** 2
        extension = with_tangent_of(extension, jnp.multiply, extension, share)
    sites = -b.half_length - extension, a.half_length + extension
    holds = [row(tangent, sites, zero, apart.dot(tangent) + prestress * compliance, compliance * cosine**2)]
    holds += [row(axis, sites, zero, apart.dot(axis), zero) for axis in perpendiculars(tangent, planar)]

    forces = [
        Vec(*load.T).dot(part.normal)
        for load, parts in ((chains.force, holds), (chains.bending_force, bends))
        for part in parts
    ]
    return jax.tree.map(
        lambda *parts: jnp.stack(parts, axis=1).ravel(), *zip(holds + bends, forces, strict=True)
    )


def _bending_axes(turn: Vec, tangent: Vec, planar: bool) -> list[Vec]:
    """Across the tangent. The first lies in the plane of the bend, as the stress of a row supposes."""
    axes = perpendiculars(tangent, planar)
    if planar:
        return axes
    inward = once(turn.length_and_unit(axes[0], float(jnp.finfo(turn.x.dtype).eps) ** 0.4)[1])
    return [inward, tangent.cross(inward)]


def steadying_drag(model: Model, state: State) -> Float[Array, " filaments"] | None:
    """The least drag against rotation with which a step is stable under the forces in a segment's joints.

    Tension turns a segment back in line with a stiffness of tension × length. The rows are linear in the
    motion and miss that, so a step would overshoot where it exceeds the drag over the time step.
    """
    if state.chains is None:
        return None
    segments, force = state.chains.segments, Vec.of(state.chains.force)
    load = force.norm()
    if model.takes_long_steps:  # Compression turns a segment out of line, and must not be slowed.
        direction = Vec.of(take(state.filaments.direction, jnp.maximum(segments[:, 1:], 0)))
        load = jnp.maximum(-force.dot(direction), 0)
    largest = jnp.maximum(jnp.pad(load, ((0, 0), (1, 0))), jnp.pad(load, ((0, 0), (0, 1)))).ravel()
    length = state.filaments.length
    return (
        model.time_step
        * length
        * put(jnp.zeros_like(length), segments.ravel(), segments.ravel() >= 0, largest)
    )
