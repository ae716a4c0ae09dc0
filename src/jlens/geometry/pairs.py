"""Which filaments are near each other: a list of pairs, complete within a cover around each body.

Most bodies stay within their cover for many steps, and a few leave it at once. So the list is mended for
those that have to be covered anew, and a step's cost does not depend on the fastest of a million.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.geometry.grid import FEW_FILAMENTS, Anywhere, Coverage, choose_slack
from jlens.geometry.pair_search import Wanted, find_new_pairs, ordinary_extent
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.numerics.arrays import indices, put, take, untouched_zeros, where
from jlens.numerics.blocks import Collected, append, block_size, collect_into, for_blocks, for_selected, when
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import read, write

SLACK_STEPS = 4.0
_NEARLY_USED = 0.8
"""The share of its slack after which a body is covered anew, if any has to be."""
_MOST_MENDED = 0.4
"""The share of the bodies beyond which it is quicker to find all pairs again."""


class PairList(NamedTuple):
    first: Int[Array, " capacity"]
    second: Int[Array, " capacity"]
    distance: Float[Array, " capacity"]
    """At most the distance between the two axes of `coverage`."""
    force: Float[Array, " capacity"]
    """The contact force of the last step, from which the next solve starts. Zero in unused slots."""
    total: Int[Array, ""]
    coverage: Coverage

    @classmethod
    def empty(cls, filaments: int, capacity: int) -> "PairList":
        """Host arrays for a list that the next step will build, or for all pairs of a few filaments."""
        few = filaments <= FEW_FILAMENTS
        first, second = (
            np.array(np.triu_indices(filaments, 1), np.int32)
            if few
            else [untouched_zeros(capacity, np.int32) for _ in "ij"]
        )
        fields: tuple[Any, ...] = (
            first,
            second,
            untouched_zeros(len(first), float),
            untouched_zeros(len(first), float),
            np.array(len(first) if few else 0, np.int32),
            Coverage.nothing(0 if few else filaments),
        )
        return cls(*fields)

    @property
    def capacity(self) -> int:
        return self.first.shape[-1]

    @property
    def holds_all_pairs(self) -> bool:
        return self.coverage.radius.shape[-1] == 0


def pair_slack(bodies: Segments, travel: Float[Array, " n"]) -> Float[Array, " n"]:
    least = jnp.minimum(bodies.radius, (bodies.half_length + bodies.radius) / 2)
    return choose_slack(bodies, travel, least, SLACK_STEPS)


@as_kernel
def update_pairs(
    pairs: PairList,
    space: Space,
    bodies: Segments,
    reach: Float[Array, " n"],
    may_move: Bool[Array, ""],
    needed: Bool[Array, ""],
    most_loaded: int,
    present: Bool[Array, " n"] | None = None,
    wanted: Wanted = lambda first, second: first < second,
    anywhere: Anywhere = lambda flag: flag,
) -> PairList:
    """The list with every `wanted` pair that could touch while each body moves by at most its `reach`.

    Nothing is done unless it is `needed`. Unless pairs `may_move` to other slots, covers only grow, and new
    pairs go after the old ones.
    """
    old, slack = pairs.coverage, pair_slack(bodies, reach)
    used = stored(old.used(bodies))
    outrun = used + reach > old.radius
    stale = jnp.where(may_move, old.is_stale(space, bodies, reach, slack), outrun.any())
    worn = used - bodies.radius > _NEARLY_USED * (old.radius - bodies.radius)
    due = stored(outrun | worn | (old.radius - bodies.radius > 2 * slack))
    extent = bodies.half_length + bodies.radius + slack
    surplus = (due | (extent > ordinary_extent(extent, present))).astype(float) - _MOST_MENDED
    many = jnp.sum(surplus if present is None else jnp.where(present, surplus, 0)) > 0
    stale, everything = when(may_move, anywhere, jnp.stack([stale, many | ~old.is_in(space)]))

    def mend(pairs: PairList) -> PairList:
        old, renewed = pairs.coverage, stored(may_move & (due | everything))
        wider = old._replace(radius=jnp.where(outrun, used + 2 * reach, old.radius))
        coverage = stored(wider.renewed(space, bodies, slack, renewed))
        former = stored(jnp.where(renewed, -jnp.inf, old.radius))

        none = jnp.zeros(most_loaded, jnp.int32)
        first = pairs._replace(coverage=coverage), _Loads(none, none, jnp.zeros(most_loaded))
        pairs, loads = when(may_move, lambda both: _without(both[0], renewed, most_loaded), first)
        box, covered, growth = coverage.search_in(space)
        found = Collected((pairs.first, pairs.second, pairs.distance), pairs.total)
        columns, total = find_new_pairs(box, covered, former * growth, found, present, wanted, 1 / growth)
        mended = PairList(*columns, pairs.force, total, coverage)  # type: ignore[arg-type, call-arg]
        return when(may_move, functools.partial(_with_loads, loads, pairs.total), mended)

    return as_kernel(when)(stale & needed, mend, pairs)


@as_kernel
def renumbered(pairs: PairList, index: Int[Array, " n"]) -> PairList:
    """With the forces on the bodies' new indices, or gone for -1. The list is then to be built anew."""

    def move(slot: Array, exists: Array, pairs: PairList) -> PairList:
        i, j, force = take((pairs.first, pairs.second, pairs.force), slot)
        i, j = take(index, i), take(index, j)
        i, j, force = stored((jnp.maximum(i, 0), jnp.maximum(j, 0), jnp.where((i >= 0) & (j >= 0), force, 0)))
        return pairs._replace(
            first=put(pairs.first, slot, exists, i),
            second=put(pairs.second, slot, exists, j),
            force=put(pairs.force, slot, exists, force),
        )

    return for_selected(pairs.force != 0, 128, move, pairs)


class _Loads(NamedTuple):
    """The pairs that carried force among those that have left the list, and then zeros."""

    first: Int[Array, " n"]
    second: Int[Array, " n"]
    force: Float[Array, " n"]


def _for_slots(
    pairs: PairList, first: Array, test: Callable[[Array, Any], Array], body: Callable[..., Any], carry: Any
) -> Any:
    """Call `body(slot, exists, carry)` on the pairs from `first` on that pass `test(slot, carry)`."""
    block, end = block_size(2048, pairs.capacity), jnp.minimum(pairs.total, pairs.capacity)

    def sift(offset: Array, carry: Any) -> Any:
        slots = first + offset + indices(block)
        passed = (slots < end) & test(jnp.minimum(slots, pairs.capacity - 1), carry)
        return for_selected(passed, 64, lambda some, *rest: body(first + offset + some, *rest), carry)

    return for_blocks(end - first, block, sift, carry)


def _without(pairs: PairList, bodies: Bool[Array, " n"], most_loaded: int) -> tuple[PairList, _Loads]:
    """The pairs of other bodies, a block at a time."""
    block, end = block_size(1024, pairs.capacity), jnp.minimum(pairs.total, pairs.capacity)

    def keep(start: Array, carry: tuple[Any, Array, Collected]) -> tuple[Any, Array, Collected]:
        columns, total, loads = carry
        at = jnp.minimum(start, pairs.capacity - block)
        slots, old = at + indices(block), stored(read(columns, at, block))
        listed = (slots >= start) & (slots < end)
        leaves = stored(take(bodies, old[0]) | take(bodies, old[1]))
        loads = append(listed & leaves & (old[3] != 0), (old[0], old[1], old[3]), loads)
        staying, count = true_indices(listed & ~leaves, block)
        # The blocks that are written may overlap each other, and the one that was read.
        at = jnp.minimum(total, pairs.capacity - block)
        place = indices(block) - (total - at)
        new = take(old, take(staying, jnp.maximum(place, 0)))
        new = stored(where((place >= 0) & (place < count), new, read(columns, at, block)))
        return write(columns, at, new), total + count, loads

    none = collect_into(most_loaded, jnp.int32, jnp.int32, float)
    columns, total, loads = for_blocks(end, block, keep, (tuple(pairs[:4]), jnp.int32(0), none))

    def clear(slot: Array, exists: Array, force: Array) -> Array:
        return put(force, slot, exists, 0)

    force = _for_slots(pairs, total, lambda slot, force: take(force, slot) != 0, clear, columns[3])
    return PairList(*columns[:3], force, total, pairs.coverage), _Loads(*loads.columns)  # type: ignore[call-arg, arg-type]


def _with_loads(loads: _Loads, kept: Int[Array, ""], pairs: PairList) -> PairList:
    """Look up the loads of the pairs after the `kept` ones. A hash collision costs a warm start."""
    bits = len(loads.force).bit_length() + 1

    def bucket(i: Array, j: Array) -> Array:
        mixed = (i.astype(jnp.uint32) * np.uint32(0x9E3779B1) ^ j.astype(jnp.uint32)) * np.uint32(0x85EBCA6B)
        return (mixed >> np.uint32(32 - bits)).astype(jnp.int32)

    def enter(slot: Array, exists: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        i, j = take(loads[:2], slot)
        return put(both[0], bucket(i, j), exists, slot), put(put(both[1], i, exists, True), j, exists, True)

    def look_up(index: Array, exists: Array, force: Array) -> Array:
        i, j = take(pairs[:2], index)
        earlier = take(loads, take(table, bucket(i, j)))
        return put(force, index, exists & (earlier.first == i) & (earlier.second == j), earlier.force)

    def is_touched(slot: Array, _: Array) -> Array:
        return take(touched, take(pairs.first, slot)) & take(touched, take(pairs.second, slot))

    none = jnp.zeros(2**bits, jnp.int32), jnp.zeros(len(pairs.coverage.radius), bool)
    table, touched = for_selected(loads.force != 0, 128, enter, none)
    return pairs._replace(force=_for_slots(pairs, kept, is_touched, look_up, pairs.force))
