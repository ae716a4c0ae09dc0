"""The filaments that there are after a step's reactions, with a row of the chain table for each new one."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.chemistry import CREATING, Chemistry, Polymer
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.boundaries import reflect
from jlens.geometry.segments import perpendiculars
from jlens.geometry.space import Space
from jlens.numerics.arrays import indices, put, take, where
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.chemistry.borders import in_use
from jlens.physics.chemistry.channels import BARE, Channels
from jlens.physics.chemistry.compartments import point_in
from jlens.physics.chemistry.events import Changes
from jlens.physics.chemistry.lattice import Lattice
from jlens.physics.forces.branches import standoff


class Seeds(NamedTuple):
    """Nuclei, free or on a branch."""

    new: Bool[Array, " chains"]
    center: Vec
    direction: Vec


class Plan(NamedTuple):
    living: Bool[Array, " chains"]
    edges: Int[Array, "chains 2"]
    caps: Int[Array, "chains 2"]
    mother: Int[Array, " chains"]
    mother_site: Float[Array, " chains"]
    """These two are on the segments as they were."""
    source: Int[Array, " chains"]
    """The row that its monomers were in."""
    plus_part: Int[Array, " chains"]
    """The row that they go to from the cut on."""
    needed: Int[Array, ""]
    owned: Bool[Array, " chains"] | None
    """In a region, the rows that are now its own. A new filament is with its parent or its compartment."""
    seeds: Seeds | None = None


def plan_chains(model: Model, state: State, lattice: Lattice, changes: Changes, stream: RandomStream) -> Plan:
    chemistry, polymers, rows = model.chemistry, state.polymers, indices(len(lattice.size))
    assert chemistry and chemistry.polymer and polymers
    region, halo = state.region, state.region.of("chains")
    mother = jnp.where(changes.uncapped | ~changes.living, -1, polymers.mother)
    caps = jnp.where(changes.living[:, None], changes.caps, BARE)
    plan = Plan(
        changes.living,
        changes.edges,
        caps,
        mother,
        polymers.mother_site,
        rows,
        rows,
        jnp.int32(0),
        halo.owned,
    )
    if not chemistry.of_kind(*CREATING):
        return plan

    free, spare = true_indices(lattice.segments[:, 0] < 0, len(rows))
    births = changes.births
    number = put(jnp.full_like(rows, -1), free, rows < jnp.minimum(births.total, spare), rows)
    channel, site, monomer = take(births[:3], jnp.clip(number, 0, len(births.site) - 1))
    reaction, born, plus = Channels.of(chemistry).pick(channel), number >= 0, (indices(2) == 1)[None]
    free_standing = reaction.are("nucleation")
    segment, owned = region.halo.locate(jnp.where(free_standing, 0, site)), halo.owned
    if halo.is_divided:
        here = jnp.where(free_standing, region.of("compartments").locate(site), segment) >= 0
        own = here & (free_standing | take(region.halo.owned, jnp.maximum(segment, 0)))
        born, owned = born & here, jnp.where(born, own, owned)
    split = born & reaction.are("severing")
    seeded, branched = born & ~split, born & reaction.are("branching")
    segment = jnp.where(split | branched, segment, 0)
    source = jnp.where(split, take(lattice.chain, segment), rows)

    edges, caps, cut = take((changes.edges, caps, changes.cut), source)
    broken = jnp.where(plus, changes.severed[:, None], split[:, None])
    edges, caps = jnp.where(broken, cut[:, None], edges), jnp.where(broken, BARE, caps)
    own_cap = jnp.where(plus == (reaction.end == 1)[:, None], reaction.cap[:, None], BARE)
    plan = plan._replace(
        living=changes.living | born,
        edges=jnp.where(seeded[:, None], plus.astype(jnp.int32) * chemistry.polymer.nucleus, edges),
        caps=jnp.where(seeded[:, None], own_cap, caps),
        source=source,
        plus_part=put(rows, source, split, rows),
        needed=in_use(halo, lattice.segments[:, 0] >= 0) + births.total,
        owned=owned,
    )
    if not chemistry.of_kind("nucleation", "branching"):
        return plan

    halves = 2 * (monomer - take(lattice.first, segment)) + 1 - take(lattice.monomers, segment)
    along, chances = (
        chemistry.polymer.monomer_length / 2 * halves.astype(float),
        stream.uniform(Purpose.BIRTH, halo.in_whole(rows), 5),
    )
    places = where(
        branched,
        _on_mother(model, chemistry.polymer, state, segment, along, chances[0]),
        _at_random(model, chemistry, jnp.where(seeded & ~branched, site, 0), chances),
    )
    return plan._replace(
        mother=jnp.where(branched, segment, mother),
        mother_site=jnp.where(branched, along, plan.mother_site),
        seeds=Seeds(seeded, *once(places)),
    )


def _on_mother(
    model: Model, polymer: Polymer, state: State, segment: Array, site: Array, chance: Array
) -> tuple[Vec, Vec]:
    mother, turn = PackedTable.of(state.filaments.bodies()).pick(segment), 2 * math.pi * chance
    axes = perpendiculars(mother.direction, model.space.monolayer)
    if model.space.monolayer:
        outward = where(chance < 0.5, axes[0], -axes[0])
    else:
        outward = axes[0] * jnp.cos(turn) + axes[1] * jnp.sin(turn)
    direction = mother.direction * jnp.cos(polymer.branch_angle) + outward * jnp.sin(polymer.branch_angle)
    reach = standoff(polymer) + polymer.nucleus * polymer.monomer_length / 2
    return mother.point(site) + direction * reach, direction


def _at_random(model: Model, chemistry: Chemistry, compartment: Array, chances: Array) -> tuple[Vec, Vec]:
    space = model.space
    share = Vec(chances[2], chances[3], 0.5 if space.monolayer else chances[4])
    center = reflect(space, model.boundaries, point_in(space, chemistry.volume.shape, compartment, share))
    return center, random_direction(space, *chances[:2])


def random_direction(space: Space, first: Array, second: Array) -> Vec:
    """From two uniform numbers."""
    turn, height = 2 * math.pi * first, jnp.zeros_like(second) if space.monolayer else 2 * second - 1
    ring = jnp.sqrt(1 - height**2)
    return Vec(ring * jnp.cos(turn), ring * jnp.sin(turn), height)
