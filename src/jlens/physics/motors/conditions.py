"""Where a head may hold: on which groups, at which angles, and how near an end."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jlens.core.head_options import ANY_GROUP, MINUS_END, MOST_GROUPS, PLUS_END
from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, take
from jlens.numerics.sums import add_step
from jlens.numerics.vectors import Vec
from jlens.physics.motors.search import FreeHeads, Reach


def tracks_of(model: Model, state: State) -> Topology | None:
    """The state's topology, with whatever more the species' conditions ask about."""
    table, rods, topology = model.motors, state.filaments, state.topology
    minds_ends = np.any([table.binds_past_end, table.binds_near_end, table.follows_end])
    if not (minds_ends or np.any(np.array(table.binds) != ANY_GROUP)):
        return topology
    none, zero = jnp.full(rods.count, -1, jnp.int32), jnp.zeros(rods.count)
    topology = (topology or Topology(none, none, indices(rods.count), state.occupied))._replace(
        group=rods.group, before=zero, after=zero, last=indices(rods.count)
    )
    if not minds_ends or state.chains is None:
        return topology
    return topology.measured(state.chains.segments, lax.stop_gradient(rods.length))


def may_hold(
    model: Model,
    topology: Topology | None,
    free_heads: FreeHeads,
    within: Reach,
    target: tuple[Array, Segments],
    head: Array,
    site: Array,
) -> Array | bool:
    """Whether each `head` can bind its target, which is a filament's index and its body, at this site."""
    table, (filament, body) = model.motors, target
    kind = SpeciesLookup(table, free_heads.species)
    allowed: Any = True

    def own(values: Array) -> Array:
        return jnp.where(head == 0, values[0], values[1])

    if np.any(np.array(table.binds) != ANY_GROUP):
        assert topology
        mask, group = own(kind.binds).astype(jnp.int32), take(topology.group, filament)
        listed = (group >= 0) & (group < MOST_GROUPS) & (mask >> jnp.clip(group, 0, MOST_GROUPS - 1) & 1 == 1)
        allowed &= (mask == ANY_GROUP) | listed
    if any(each != (-1, 1) for each in table.alignment):
        cosine, (least, most) = jnp.clip(free_heads.direction.dot(body.direction), -1, 1), kind.alignment
        allowed &= (free_heads.filament < 0) | ((least <= cosine) & (cosine <= most))
    if any(table.has_binding_range):
        beside = jnp.abs(within.nearest) <= body.half_length
        if np.any(table.binds_past_end):
            assert topology
            end = jnp.where(within.nearest > 0, PLUS_END, MINUS_END)
            beside |= (own(kind.binds_past_end) & end > 0) & (topology.beyond(filament, within.nearest) < 0)
        near = within.axis_distance**2 + (site - within.nearest) ** 2 <= own(kind.binding_range) ** 2
        allowed &= ~kind.has_binding_range | (beside & near)
    if np.any(table.binds_near_end):
        assert topology
        end, (before, after) = own(kind.binds_near_end), take((topology.before, topology.after), filament)
        distance = body.half_length + jnp.where(end == PLUS_END, after - site, before + site)
        allowed &= (end == 0) | (distance <= own(kind.end_zone))
    return allowed


def carry_heads(model: Model, state: State, topology: Topology | None) -> State:
    """Anchors move at their velocity, and heads that follow an end go to where that is now."""
    table, motors = model.motors, state.motors
    kind = SpeciesLookup(table, motors.species)
    if any(table.has_anchor_velocity):
        moves = kind.has_anchor_velocity & (motors.filament[:, 0] < 0)
        shift = jnp.where(moves[:, None], kind.anchor_velocity.T * model.time_step, 0)
        position, rounding = add_step(
            motors.position, motors.position_rounding, model.space.flatten(Vec.of(shift)).array()
        )
        motors = dataclasses.replace(motors, position=position, position_rounding=rounding)
    if np.any(table.follows_end):
        assert topology
        end = kind.follows_end.T
        first, last = take((topology.chain, topology.last), jnp.maximum(motors.filament, 0))
        tip, follows = jnp.where(end == PLUS_END, last, first), (end > 0) & (motors.filament >= 0)
        half = take(state.filaments.bodies().half_length, tip)
        motors = dataclasses.replace(
            motors,
            filament=jnp.where(follows, tip, motors.filament),
            site=jnp.where(follows, jnp.where(end == PLUS_END, half, -half), motors.site),
        )
    return dataclasses.replace(state, motors=motors)
