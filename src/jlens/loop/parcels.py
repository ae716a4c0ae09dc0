"""A system as records that say where they are, so that any device can send each to those that need it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jlens.core.groups import of_group
from jlens.core.heads import locate_heads
from jlens.core.model import Model, at_strain
from jlens.core.parts import Filaments
from jlens.core.state import State
from jlens.loop.tables import Columns, in_whole_numbers
from jlens.numerics.arrays import add_at, indices, put, take
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.contacts import collision_bodies
from jlens.physics.forces.skins import THICKEST

FILAMENT_WORK, MOTOR_WORK = 8, 4
"""The weights that regions share equally. Half of the filaments' goes by their numbers of neighbours."""


class Places(NamedTuple):
    """In µm. A motor or a link has only a point."""

    point: Float[Array, "n 3"]
    work: Int[Array, " n"]
    span: Float[Array, " n"]
    """From where it is owned to the filaments that it refers to."""
    extent: Any = None
    """Half of the box around the point. Negative for an empty slot or row."""
    chain: Any = None
    """Of each segment's chain, which is held whole: the point that owns it, and its box's middle and half."""


class Records(NamedTuple):
    number: Int[Array, " n"]
    """In the whole system. A larger one stands for nothing."""
    columns: Columns
    places: Places


Parcel = dict[str, Records]


def extents(model: Model, filaments: Filaments) -> Vec:
    """Half of the box around each filament's centre, beyond which nothing touches it."""
    bodies, solid = filaments.bodies(), collision_bodies(model, filaments)
    length = jnp.maximum(bodies.half_length, solid.half_length)
    reach = (1 + THICKEST) * solid.radius + of_group(model.groups, "attraction_range", filaments.group, 0)
    return abs(bodies.direction) * length + jnp.maximum(bodies.radius, reach)


def pack(model: Model, state: State) -> Parcel:
    """What a region owns."""
    fixed_model, fixed = lax.stop_gradient((at_strain(model, state.strain), state))
    places = as_kernel(_places)(fixed_model, fixed, _work(state))
    return {table: Records(*entries, places[table]) for table, entries in in_whole_numbers(state).items()}


def _work(state: State) -> Int[Array, " filaments"]:
    pairs, halo = state.workspace.pairs, state.region.halo
    if not pairs.capacity or halo.route is None:
        return jnp.full(state.filaments.count, FILAMENT_WORK, jnp.int32)

    @as_kernel
    def neighbours() -> Array:
        # Every eighth pair is enough for sums over thousands of filaments.
        first, second, listed = (each[::8] for each in (*pairs[:2], indices(pairs.capacity) < pairs.total))
        counts = add_at(jnp.zeros(state.filaments.count), first, listed.astype(float), listed)
        return add_at(counts, second, listed.astype(float), listed)

    counts = halo.own_part(halo.summed(neighbours()))
    mean = halo.total(counts.sum()) / halo.count
    share = jnp.where(mean > 0, counts / jnp.where(mean > 0, mean, 1), 1)
    return jnp.round(FILAMENT_WORK / 2 * (1 + share)).astype(jnp.int32)


def _places(model: Model, state: State, work: Array) -> dict[str, Places]:
    rods, space = state.filaments, model.space
    present, bodies = rods.present, PackedTable.of(rods.bodies())
    extent = jnp.where(present[:, None], extents(model, rods).array(), -1)
    found = {"filaments": Places(rods.center, jnp.where(present, work, 0), jnp.zeros(rods.count), extent)}

    def only(point: Vec, work: int, between: Vec) -> Places:
        return Places(
            point.array(), jnp.full(len(point.x), work, jnp.int32), space.nearest_image(between).norm()
        )

    if state.motors.count:
        heads = locate_heads(model, bodies, state.motors)
        found["motors"] = only(heads.points[0], MOTOR_WORK, heads.between)
        if heads.arm:
            found["motors"] = found["motors"]._replace(span=found["motors"].span + heads.arm.norm())
    if len(state.links):
        start, end = Vec.of(take(rods.plus_end, state.links[:, 0])), take(rods.minus_end, state.links[:, 1])
        found["links"] = only(start, 0, Vec.of(end) - start)
    if state.chains:
        segments = state.chains.segments
        used, slots = segments >= 0, jnp.maximum(segments, 0)
        center, half = take((rods.center, extent), jnp.where(used, slots, slots[:, :1]))
        low, high = (center - half).min(axis=1), (center + half).max(axis=1)
        root = Vec.of(take(rods.minus_end, slots[:, 0]))
        chain = root.array(), (low + high) / 2, jnp.where(used[:, :1], (high - low) / 2, -1)
        between = root * 0.0
        if state.polymers:
            mother = bodies.pick(jnp.maximum(state.polymers.mother, 0)).point(state.polymers.mother_site)
            between = (mother - root) * (state.polymers.mother >= 0).astype(float)
        found["chains"] = only(root, 0, between)._replace(extent=chain[2], chain=chain)
        row = put(
            jnp.full(rods.count, -1, jnp.int32),
            slots.ravel(),
            used.ravel(),
            indices(slots.size) // slots.shape[1],
        )
        own = jax.tree.map(
            lambda shared, alone: jnp.where((row >= 0)[:, None], take(shared, jnp.maximum(row, 0)), alone),
            chain,
            (rods.center, rods.center, extent),
        )
        found["filaments"] = found["filaments"]._replace(chain=own)
    return found
