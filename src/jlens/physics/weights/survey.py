"""Each free head's whole rate of binding, which the kinetics never add up, and one of its ways to bind."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.heads import locate_heads
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import add_at, indices, least_at, put, take
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.physics.motors import landing
from jlens.physics.motors.candidates import Candidates, for_pairs
from jlens.physics.motors.conditions import may_hold, tracks_of
from jlens.physics.motors.search import acceptance, largest_sizes, reach
from jlens.physics.motors.tally import Sample

_OVERSAMPLING = 8.0
"""So many times as many pairs are looked at as could bind."""


class _Found(NamedTuple):
    hazard: Array
    clock: Array
    target: Array
    """Twice the filament plus the head."""
    site: Array


def survey(
    model: Model, state: State, bodies: PackedTable[Segments], free: Sample, stream: RandomStream
) -> Sample:
    """From the time that each motor was `free`, an unbiased estimate of its hazard of binding."""
    motors = dataclasses.replace(state.motors, filament=free.filament, site=free.site, position=free.position)
    heads, cells = locate_heads(model, bodies, motors), state.workspace.cells
    seed, duration = stream.bits(Purpose.TALLY, indices(motors.count), 1)[0], _OVERSAMPLING * free.total
    halo, present = state.region.halo, state.region.of("motors").owned
    sizes = halo.largest(largest_sizes(bodies.unpack(), halo.held))
    candidates = Candidates.of(model, bodies, motors, heads, cells, present, duration, seed, sizes)[0]
    near_boundaries, stream = landing.minds_boundaries(model), stream.branch(jnp.int32(-1))

    topology = tracks_of(model, state)

    def visit(index: Array, filament: Array, exists: Array, found: _Found) -> _Found:
        own = candidates.pick(index)
        within = reach(model, bodies, own.free_heads, filament)
        numbers = stream.pair_uniform(
            index, filament, jnp.int32(0), 3 + landing.TRIAL_NUMBERS * near_boundaries
        )
        site = within.site(numbers[0])
        hazard = own.hazard * within.weight * acceptance(model, own.free_heads, within, site)
        head, target = (
            (numbers[2] > own.first_head_share).astype(jnp.int32),
            (filament, bodies.pick(filament)),
        )
        exists &= may_hold(model, topology, own.free_heads, within, target, head, site)
        if near_boundaries:
            exists &= landing.proposal_stands(
                model, own.free_heads, bodies.pick(filament).point(site), numbers[3:]
            )
        hazard = jnp.where(exists & (hazard > 0), hazard / (_OVERSAMPLING * jnp.minimum(own.bound, 1)), 0)
        mine = jnp.where(hazard > 0, -jnp.log(numbers[1]) / hazard, jnp.inf)
        clock = least_at(found.clock, index, mine, exists)
        wins = (hazard > 0) & (mine == take(clock, index))
        return _Found(
            add_at(found.hazard, index, hazard, exists),
            clock,
            put(found.target, index, wins, 2 * filament + head),
            put(found.site, index, wins, site),
        )

    zero = jnp.zeros(motors.count)
    none = _Found(zero, zero + jnp.inf, zero.astype(jnp.int32), zero)
    found = for_pairs(model, bodies, cells, candidates, stream, topology, visit, none)
    binds = (found.hazard > 0)[:, None] & (found.target[:, None] & 1 == indices(2)[None])
    return free._replace(
        total=found.hazard,
        filament=jnp.where(binds, found.target[:, None] >> 1, free.filament),
        site=jnp.where(binds, found.site[:, None], free.site),
        head=found.target & 1,
    )
