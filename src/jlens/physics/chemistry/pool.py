"""Cutting living filaments into segments again after a step's reactions.

One rule serves growth, shrinkage, severing and death. Every new segment lies along the old one that held its
part of the filament. Of those that come from one old segment, the largest keeps its slot in the pool, and the
others take empty slots. An end segment splits when the part beyond a joint's place is two stubs long, and
merges into its neighbour when it is shorter than one, so that it does not flicker.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.chemistry import Polymer
from jlens.core.parts import Chains, Filaments
from jlens.core.region import Region
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import stored
from jlens.numerics.sums import add_step
from jlens.physics.chemistry.births import Plan
from jlens.physics.chemistry.borders import in_use, running_totals
from jlens.physics.chemistry.events import Changes
from jlens.physics.chemistry.lattice import Lattice, middle


class Division(NamedTuple):
    """The new segments, and where they come from."""

    old: Lattice
    segments: Int[Array, "chains places"]
    size: Int[Array, " chains"]
    block: Int[Array, " chains"]
    shift: Int[Array, " chains"]
    """A segment's old place in its chain less its new one."""
    first: Int[Array, " filaments"]
    monomers: Int[Array, " filaments"]
    chain: Int[Array, " filaments"]
    source: Int[Array, " filaments"]
    """The slot whose axis it continues."""
    added: Bool[Array, " filaments"]
    needed: Int[Array, ""]
    """Slots, with those that are only now being left, and those of segments that the table cannot hold."""
    taken: Int[Array, ""]
    """Of the empty slots, in the whole system."""
    owned: Bool[Array, " filaments"] | None
    """In a region, the slots that are now its own."""


def divide_chains(
    polymer: Polymer, old: Lattice, plan: Plan, present: Bool[Array, " filaments"], region: Region
) -> Division:
    size, stub, (low, high) = polymer.segment_monomers, polymer.stub, plan.edges.T
    (rows, places), slots = old.segments.shape, indices(len(present))
    old_block, old_count, old_segments = take((old.first_block(size), old.size, old.segments), plan.source)
    block = jnp.clip(old_block, (low + stub - 1) // size, (low + 2 * stub - 1) // size)
    last = jnp.clip(old_block + old_count - 1, (high - 2 * stub) // size, (high - stub) // size)
    count = stored(jnp.where(plan.living, jnp.maximum(last - block + 1, 1), 0))
    block = stored(jnp.where(last < block, middle(plan.edges) // size, block))

    place, shift = indices(places)[None], block - old_block
    start = jnp.where(place == 0, low[:, None], (block[:, None] + place) * size).ravel()
    stop = jnp.where(place == count[:, None] - 1, high[:, None], (block[:, None] + place + 1) * size).ravel()
    exists, entries = (place < count[:, None]).ravel(), indices(rows * places)
    old_place = jnp.clip(shift[:, None] + place, 0, jnp.maximum(old_count - 1, 0)[:, None])
    source = stored(old_segments[indices(rows)[:, None], old_place].ravel())
    inherits, known = exists & (source >= 0), jnp.maximum(source, 0)

    old_start, old_stop = take((old.first, old.first + old.monomers), known)
    overlap = jnp.maximum(jnp.minimum(stop, old_stop) - jnp.maximum(start, old_start), 0)
    overlap = stored(jnp.where(inherits, overlap, -1))
    largest = take(jnp.zeros_like(slots).at[known].max(overlap), known)
    heir = (
        jnp.full_like(slots, len(entries)).at[known].min(jnp.where(overlap == largest, entries, len(entries)))
    )
    moves = exists & (take(heir, known) != entries)
    free, spare = true_indices(~present, len(slots))
    rank, taken = running_totals(region, moves.astype(jnp.int32).reshape(rows, places), plan.owned)
    slot = stored(jnp.where(moves, take(free, jnp.clip(rank.ravel() - 1, 0, len(slots) - 1)), known))

    entry = put(jnp.full_like(slots, -1), slot, exists, entries)
    own, entry = entry >= 0, jnp.maximum(entry, 0)
    others = jnp.where(old.living[:, None], -1, old.segments)
    excess, owned = jnp.maximum(count - places, 0), None
    if plan.owned is not None:
        stays = put(region.halo.owned, free, slots < jnp.minimum(taken, spare), False)
        excess, owned = (
            jnp.where(plan.owned, excess, 0),
            jnp.where(own, take(plan.owned, entry // places), stays),
        )
    return Division(
        old=old,
        segments=jnp.where(exists.reshape(rows, places), slot.reshape(rows, places), others),
        size=count,
        block=block,
        shift=shift,
        first=stored(jnp.where(own, take(start, entry), 0)),
        monomers=stored(jnp.where(own, take(stop - start, entry), 0)),
        chain=entry // places,
        source=stored(jnp.where(own & take(inherits, entry), take(known, entry), slots)),
        added=own & ~present,
        needed=in_use(region.halo, present) + taken + region.halo.total(excess.sum(dtype=jnp.int32)),
        taken=taken,
        owned=owned,
    )


def _displacement(polymer: Polymer, new: Division, before: Array, after: Array) -> Float[Array, "..."]:
    """From the centre of an old segment to that of a new one, along the filament."""
    start, size = take((new.old.first, new.old.monomers), before)
    new_start, new_size = take((new.first, new.monomers), after)
    return polymer.monomer_length / 2 * (2 * (new_start - start) + new_size - size).astype(float)


def laid_out(polymer: Polymer, rods: Filaments, plan: Plan, new: Division) -> Filaments:
    assert rods.monomers is not None
    living, pooled, slots = new.monomers > 0, rods.monomers >= 0, indices(rods.count)
    center, dropped, direction = take((rods.center, rods.center_rounding, rods.direction), new.source)
    shift = direction * jnp.where(living, _displacement(polymer, new, new.source, slots), 0)[:, None]
    center, dropped = add_step(center, dropped, shift)
    if plan.seeds:
        seeds = take(plan.seeds, new.chain)
        seeded = (seeds.new & living)[:, None]
        along = (2 * new.first + new.monomers - take(plan.edges[:, 1], new.chain)).astype(float)
        place = seeds.center + seeds.direction * (polymer.monomer_length / 2 * along)
        center = jnp.where(seeded, place.array(), center)
        direction = jnp.where(seeded, seeds.direction.array(), direction)
    return dataclasses.replace(
        rods,
        center=center,
        center_rounding=dropped,
        direction=direction,
        length=jnp.where(pooled, new.monomers.astype(float) * polymer.monomer_length, rods.length),
        radius=jnp.where(pooled, polymer.radius, rods.radius),
        immovable=jnp.where(pooled, ~living | (rods.immovable & ~new.added), rods.immovable),
        monomers=jnp.where(pooled, new.monomers, -1),
        group=rods.group if polymer.group < 0 else jnp.where(pooled, polymer.group, rods.group),
        side=None if rods.side is None else jnp.where(pooled[:, None], 0, rods.side),
    )


def rejoined(chains: Chains, plan: Plan, new: Division) -> Chains:
    """Joints keep their forces, and new ones have none."""
    joints, places = chains.force.shape[1], indices(chains.force.shape[1])[None]
    old = places + jnp.where(plan.living, new.shift, 0)[:, None]
    stays = (old >= 0) & (old < joints) & (new.segments[:, 1:] >= 0)
    force, bending = (
        jnp.where(stays[..., None], load[plan.source[:, None], jnp.clip(old, 0, joints - 1)], 0)
        for load in (chains.force, chains.bending_force)
    )
    return Chains(new.segments, force, bending)


def follow(
    polymer: Polymer,
    changes: Changes,
    plan: Plan,
    new: Division,
    segment: Array,
    site: Array,
    holds: Array | None = None,
) -> tuple[Array, Array]:
    """The same material points on the new segments. One whose monomer has left is on segment -1, unless
    it `holds` on to the end."""
    old, known = new.old, jnp.maximum(segment, 0)
    first, size, chain = take((old.first, old.monomers, old.chain), known)
    along = jnp.floor(site / polymer.monomer_length + size.astype(float) / 2).astype(jnp.int32)
    monomer, on_living = first + jnp.clip(along, 0, size - 1), (segment >= 0) & (size > 0)
    living, kept, severed, cut = take((changes.living, changes.kept, changes.severed, changes.cut), chain)
    if holds is not None:
        monomer = jnp.where(holds, jnp.clip(monomer, kept[..., 0], kept[..., 1] - 1), monomer)
    stays = living & (kept[..., 0] <= monomer) & (monomer < kept[..., 1])
    chain = jnp.where(severed & (monomer >= cut), take(plan.plus_part, chain), chain)
    place = jnp.clip(
        monomer // polymer.segment_monomers - take(new.block, chain), 0, take(new.size, chain) - 1
    )
    target = stored(jnp.maximum(new.segments[chain, jnp.maximum(place, 0)], 0))
    half = polymer.monomer_length / 2 * take(new.monomers, target).astype(float)
    moved = site - _displacement(polymer, new, known, target)
    moved = jnp.where(jnp.abs(moved) > half, jnp.sign(moved) * half, moved)
    return jnp.where(on_living, jnp.where(stays, target, -1), segment), jnp.where(
        on_living & stays, moved, site
    )
