"""Sizing and growing the buffers of a state. All of this runs on the host."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import cKDTree

from jlens.core.model import Model
from jlens.core.parts import Filaments
from jlens.core.region import Region
from jlens.core.state import State, Workspace
from jlens.core.status import Code, Status
from jlens.errors import InputError
from jlens.geometry import cells, pairs
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.memory import check_memory
from jlens.loop.pools import pool_of, with_pool_room
from jlens.numerics.arguments import number
from jlens.numerics.arrays import real
from jlens.physics.forces.registry import new_memory
from jlens.physics.mechanics.mobility import brownian_travel
from jlens.physics.mechanics.screening import MARGIN
from jlens.physics.motors.rates import search_radius

_HEADROOM = 1.5


class Capacity(NamedTuple):
    pairs: int
    cell_entries: int
    contacts: int
    segments: int = 0
    chains: int = 0
    longest: int = 0
    """These three are of a pool of living filaments."""

    @classmethod
    def of(cls, state: State) -> "Capacity":
        workspace = state.workspace
        if workspace.region:
            return cls(*workspace.region.capacity)
        room = pool.room if (pool := pool_of(state)) else ()
        return cls(workspace.pairs.capacity, workspace.cells.capacity, workspace.contact_capacity, *room)

    def part(self, region: Region) -> "Capacity":
        """For one region. Pairs are shared out, and the cell table goes by the filaments that it holds."""
        held = region.room.filaments / region.halo.count
        share = min((2 if held >= 1 else 1) / region.halo.devices.size, 1)
        sizes = self.pairs * share, self.cell_entries * held, self.contacts * share
        return Capacity(*(math.ceil(size) for size in sizes))


def _round_up(size: float) -> int:
    """To one of four sizes in each doubling, so that similar systems share a compiled program."""
    unit = 2 ** max(math.ceil(size).bit_length() - 3, 6)
    return max(math.ceil(size / unit), 1) * unit


@jax.jit
def _scales(model: Model, state: State) -> tuple[Any, ...]:
    filaments = state.filaments
    travel = brownian_travel(model, state)
    bodies, reach = filaments.bodies(), search_radius(model) if model.motors.count else jnp.zeros(())
    cover = reach + cells.table_slack(bodies, reach, travel, state.motors.count)
    slack = pairs.pair_slack(bodies, (1 + 2 * MARGIN) * travel)
    return (
        bodies.half_length,
        bodies.radius,
        travel,
        slack,
        cover,
        cells.cell_spacing(cover, bodies.half_length),
    )


def estimate_capacity(model: Model, state: State) -> Capacity:
    """Room for the start of a run, from the local density and the Brownian step, with some to spare.

    A small system gets plenty: spare room costs it little, and growing costs a compilation. Living filaments
    rebuild their lists at most steps, where spare room does cost.
    """
    filaments, motors = state.filaments, state.motors.count
    count, planar = filaments.count, model.space.monolayer
    if count <= FEW_FILAMENTS:
        return Capacity(count * (count - 1) // 2, 0, 0)
    filaments, plenty = _filled(model, filaments), filaments.monomers is None
    scales = _scales(model, dataclasses.replace(state, filaments=filaments))
    half, radius, travel, slack, cover, spacing = map(np.asarray, scales)
    extent = float(np.mean(half + radius + slack))
    size = np.where(model.space.periodic, np.asarray(model.space.size), 0)
    centers = np.asarray(filaments.center, float) - np.asarray(model.space.low)
    centers = np.where(
        size > 0, np.minimum(centers % np.where(size > 0, size, 1), np.nextafter(size, 0)), centers
    )
    near = cKDTree(centers, boxsize=size).query_ball_point(
        centers[:: count // 500 + 1], 2 * extent, return_length=True
    )
    density = (np.mean(near) - 1) / _swept(0, 2 * extent, planar)

    def pairs_within(reach: np.ndarray) -> float:
        length, distance = 2 * float(half.mean()), 2 * float(reach.mean())
        crossing = 2 / math.pi * length**2 if planar else math.pi / 2 * length**2 * distance
        return count * density * (crossing + _swept(2 * length, distance, planar)) / 2

    most = count * (count - 1) // 2
    entries = np.sum(_swept(2 * half, cover + 0.75 * spacing, planar)) / spacing ** (2 if planar else 3)
    return Capacity(
        _round_up(min(2 * pairs_within(radius + slack) + 8 * count + min(128 * count, 65536) * plenty, most))
        * model.sterics,
        _round_up(_HEADROOM * entries + min(2 * entries, 16384) * plenty) if motors else 0,
        _round_up(min(pairs_within(radius + travel / 2) + count + min(8 * count, 2048) * plenty, most))
        * model.sterics,
    )


def _filled(model: Model, filaments: Filaments) -> Filaments:
    """With a whole segment in each slot of a pool, and the empty ones spread over the box."""
    if model.chemistry is None or (polymer := model.chemistry.polymer) is None:
        return filaments
    rods, space = jax.device_get((filaments, model.space))
    anywhere = np.random.default_rng(0).uniform(space.low, space.high, rods.center.shape)
    return dataclasses.replace(
        filaments,
        center=real(np.where(rods.present[:, None], rods.center, anywhere)),
        length=real(
            np.where(rods.monomers >= 0, polymer.segment_monomers * polymer.monomer_length, rods.length)
        ),
    )


def _swept(length: Any, distance: Any, planar: bool) -> Any:
    """The area or volume within a distance of a segment."""
    if planar:
        return 2 * length * distance + math.pi * distance**2
    return math.pi * distance**2 * (length + 4 / 3 * distance)


def new_workspace(model: Model, state: State, capacity: Capacity) -> Workspace:
    """For a state whose own workspace is not looked at."""
    zero: Any = np.zeros(())
    rounds = state.strain is not None and state.strain.dtype == np.float32
    lists, forces = empty_lists(state.filaments.count, capacity), new_memory(model, state)
    return jax.device_put(Workspace(*lists, forces, zero, capacity.contacts, None, zero if rounds else None))


def empty_lists(filaments: int, capacity: Capacity, *batch: int) -> tuple[pairs.PairList, cells.CellTable]:
    """Host arrays for the two neighbour lists."""
    lists = (
        pairs.PairList.empty(filaments, capacity.pairs),
        cells.CellTable.empty(filaments, capacity.cell_entries),
    )
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, batch + leaf.shape), lists) if batch else lists


def traced_lists(lists: Any) -> Any:
    """Under `jit`, host arrays would become constants of the program, each as large as its list."""
    return jax.tree.map(
        lambda leaf: jnp.full(
            leaf.shape, leaf.flat[0] if leaf.size else 0, jax.dtypes.canonicalize_dtype(leaf.dtype)
        ),
        lists,
    )


def with_capacity(state: State, capacity: Capacity) -> State:
    """`state`, or a batch of states, with empty lists of this size. An overflow is forgotten.

    A pool of living filaments only ever grows, and only in a whole state.
    """
    region, batch = state.workspace.region, state.step.shape
    if region:
        own, region = capacity.part(region), dataclasses.replace(region, capacity=capacity)
        check_memory(region.room.filaments, region.room.motors, *own[:3])
        # These go from the host straight to their devices.
        pair_list, table = empty_lists(region.room.filaments, own, *batch, region.halo.devices.size)
    else:
        check_memory(capacity.segments, 0)
        state, own = with_pool_room(state, *capacity[3:]), capacity
        check_memory(state.filaments.count, state.motors.count, *own[:3])
        pair_list, table = jax.device_put(empty_lists(state.filaments.count, own, *batch))
    workspace = dataclasses.replace(
        state.workspace, pairs=pair_list, cells=table, contact_capacity=own.contacts, region=region
    )
    code = np.asarray(state.status.code)
    status = Status(
        *jax.device_put((code * (code != Code.OVERFLOW), np.zeros(state.status.needed.shape, np.int32)))
    )
    return dataclasses.replace(state, workspace=workspace, status=status)


def needed_capacity(state: State, factor: float = 1.0) -> Capacity:
    room, needed = Capacity.of(state), np.asarray(state.status.needed)
    needed = needed.reshape(-1, needed.shape[-1]).max(axis=0)
    pool = [
        math.ceil(max(size * factor, _HEADROOM * need))
        for size, need in zip(room[3:], needed[3:], strict=False)
    ]
    filaments = state.region.halo.whole_count(state.filaments.count)
    count, needed = pool[0] if pool else filaments, needed[:3]
    # More segments will need longer lists, and each growth costs a compilation.
    current, factor = room[:3], max(factor, count / filaments)
    limits = (count * (count - 1) // 2, math.inf, count * (count - 1) // 2)
    sizes = (max(have * factor, _HEADROOM * int(need)) for have, need in zip(current, needed, strict=True))
    # In a divided system, the fullest device can need more than its part of all the pairs that there are.
    return Capacity(
        *(
            max(_round_up(min(size, max(limit * factor, _HEADROOM * int(need)))), have)
            if size > have
            else have
            for size, limit, have, need in zip(sizes, limits, current, needed, strict=True)
        ),
        *pool,
    )


def grow(state: State, factor: float = 1.0) -> State:
    """A state, or a batch of them, with room for what overflowed and `factor` times the room for the rest.

    `run` does this by itself. Before a long `rollout` in which filaments will crowd, call it with a factor.

    Args:
        state: one state, or a batch.
        factor: at least 1.
    """
    factor = number("factor", factor, least=1)
    if state.filaments.count <= FEW_FILAMENTS:
        return state
    return with_capacity(state, needed_capacity(state, factor))


def stack(members: Sequence[Any]) -> Any:
    """Models, states, or `(model, state)` pairs as one batch for `jax.vmap`, with buffers of one size.

    Args:
        members: a list of any one of those, whose other shapes are alike.
    """

    def is_state(node: Any) -> bool:
        return isinstance(node, State)

    if not members:
        raise InputError("there is nothing to stack")
    sizes = {Capacity.of(node) for node in jax.tree.leaves(list(members), is_leaf=is_state) if is_state(node)}
    if len(sizes) > 1:
        shared = Capacity(*map(max, zip(*sizes, strict=True)))
        members = jax.tree.map(
            lambda node: with_capacity(node, shared) if is_state(node) else node,
            list(members),
            is_leaf=is_state,
        )
    try:
        return jax.tree.map(lambda *leaves: jax.device_put(np.stack(leaves)), *members)
    except ValueError as error:
        raise InputError(
            "the members of a batch need the same switches and the same numbers of filaments, motors, "
            f"species and links: {str(error)[:200]}"
        ) from None
