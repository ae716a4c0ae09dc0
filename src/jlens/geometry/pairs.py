"""Which filaments are near each other: a list of pairs with a skin, found through a cell list."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.geometry.grid import FEW_FILAMENTS, Coverage, Grid, choose_slack, quotient
from jlens.geometry.regions import along_curve, own_stretch
from jlens.geometry.segments import Segments, closest_sites
from jlens.geometry.space import Space
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import add_at, indices, put, reduce_together, take
from jlens.numerics.blocks import Collected, block_size, collect, collect_into, for_items, for_selected
from jlens.numerics.compaction import count_below, sort_with_order
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import ALONE, DeviceGroup

SLACK_STEPS = 6.0
LEAN_FILAMENTS, LEAN_SLACK_STEPS = 500_000, 2.0
"""Beyond this many, memory counts for more than rebuilds: the list is a third as long."""


class PairList(NamedTuple):
    first: Int[Array, " capacity"]
    second: Int[Array, " capacity"]
    distance: Float[Array, " capacity"]
    """At most the distance between the two axes when the list was built; infinite in unused slots."""
    force: Float[Array, " capacity"]
    """The contact force of the last step, from which the next solve starts."""
    total: Int[Array, ""]
    coverage: Coverage

    @classmethod
    def empty(cls, filaments: int, capacity: int) -> "PairList":
        """Host arrays for a list that the next step will build, or for all pairs of a few filaments."""
        few = filaments <= FEW_FILAMENTS
        first, second = np.array(np.triu_indices(filaments, 1) if few else np.zeros((2, capacity)), np.int32)
        fields: tuple[Any, ...] = (
            first,
            second,
            np.full(len(first), 0.0 if few else np.inf),
            np.zeros(len(first)),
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
    return choose_slack(
        bodies, travel, least, SLACK_STEPS if len(travel) <= LEAN_FILAMENTS else LEAN_SLACK_STEPS
    )


@as_kernel
def rebuild_pairs(
    old: PairList,
    space: Space,
    bodies: Segments,
    slack: Float[Array, " n"],
    devices: DeviceGroup = ALONE,
    topology: Topology | None = None,
) -> PairList:
    """Every pair that could touch while each body stays within its slack, with its force from `old`.

    In a group of devices, each pair is on one device. Segments that are joined count as infinitely far apart.
    """
    coverage = Coverage.of(space, bodies, slack)
    space, covered, growth = coverage.search_in(space, bodies)
    listed, none = (indices(old.capacity) < old.total).astype(jnp.int32), jnp.zeros(len(slack), jnp.int32)
    earlier = devices.sum(add_at(add_at(none, old.first, listed), old.second, listed))
    columns, total = _search(
        space,
        covered,
        collect_into(old.capacity, jnp.int32, jnp.int32, float),
        devices,
        earlier,
        topology.present if topology else None,
    )
    used = indices(old.capacity) < total
    first, second, distance = (jnp.where(used, column[: old.capacity], 0) for column in columns)
    force = _carried_force(old, first, second, used)
    can_touch = used & ~topology.are_joined(first, second) if topology else used
    return PairList(first, second, jnp.where(can_touch, distance / growth, jnp.inf), force, total, coverage)


def _search(
    space: Space,
    bodies: Segments,
    found: Collected,
    devices: DeviceGroup,
    earlier: Int[Array, " n"],
    present: Array | None,
) -> Collected:
    """Pairs that overlap, each once. Devices divide the work by each body's number of `earlier` pairs.

    Bodies are sorted by the cell of their centre, so a line of cells along x, where they are thin, is one run
    of bodies. Cells suit the ordinary bodies, which look only at those sorted after them. A body that is much
    larger looks further, and at all smaller ones, so that a few long ones do not make the search quadratic.
    """
    extent = bodies.half_length + bodies.radius
    all_extents, largest = reduce_together([extent], [extent])
    ordinary = jnp.minimum(
        largest,
        1.25 * all_extents / (len(extent) if present is None else jnp.maximum(present.sum(dtype=float), 1)),
    )
    grid = Grid.covering(space, bodies.center, bodies.center, ordinary * jnp.array([0.25, 1, 1]))
    shape = Vec.of(grid.shape)
    numbers = grid.number(grid.coordinates(bodies.center))
    # Empty slots are sorted past the last cell, where no run reaches them.
    numbers, order = sort_with_order(numbers if present is None else jnp.where(present, numbers, 2**30))
    bodies = PackedTable.of(bodies).pick(order)
    extent = bodies.half_length + bodies.radius
    large = extent > ordinary
    reach = abs(bodies.half_axis) + (bodies.radius + jnp.maximum(extent, ordinary))
    first, span = grid.span(space, bodies.center - reach, bodies.center + reach)
    own_layer = numbers // (shape.x * shape.y)
    skipped = jnp.where(
        large | (first.z < 0) | (first.z + span.z > shape.z), 0, jnp.maximum(own_layer - first.z, 0)
    )
    first, span = grid.fold(first + Vec(0, 0, skipped)), (span - Vec(0, 0, skipped)).map(jnp.minimum, shape)
    wraps = first.x + span.x > shape.x
    boxes, records = PackedTable.of((first, span, large)), PackedTable.of(bodies)
    spheres = PackedTable.of((bodies.center, extent))

    def visit(body: Array, rank: Array, exists: Array, found: Collected) -> Collected:
        (x, y, z), (width, depth, height), is_large = boxes.pick(body)
        layer = quotient(rank, depth)
        wrapped = layer >= height
        line = grid.number(
            Vec(0 * x, y + rank - layer * depth, z + jnp.where(wrapped, layer - height, layer))
        )
        low, high = (
            jnp.where(wrapped, 0, x),
            jnp.where(wrapped, x + width - shape.x, jnp.minimum(x + width, shape.x)),
        )
        begin, end = count_below(numbers, jnp.stack([line + low, line + high]))
        begin = jnp.where(is_large, begin, jnp.maximum(begin, body + 1))

        def is_near(run: Array, rank: Array) -> tuple[Array, tuple[Array, ...]]:
            i, j = take(body, run), jnp.minimum(take(begin, run) + rank, len(extent) - 1)
            (center, size), (other_center, other) = spheres.pick(i), spheres.pick(j)
            mine = jnp.where(size > ordinary, (other < size) | ((other == size) & (j > i)), other <= ordinary)
            between = space.nearest_image(center - other_center)
            return mine & (between.dot(between) <= (size + other) ** 2), (i, j)

        return collect(jnp.where(exists, jnp.maximum(end - begin, 0), 0), is_near, found, overlaps)

    def overlaps(i: Array, j: Array) -> tuple[Array, tuple[Array, ...]]:
        a, b, (first, second) = records.pick(i), records.pick(j), (take(order, i), take(order, j))
        distance = stored(_least_distance(space, a, b))
        pair = jnp.minimum(first, second), jnp.maximum(first, second)
        return distance <= a.radius + b.radius, (*pair, distance)

    runs = span.y * span.z * (1 + wraps.astype(jnp.int32))
    if present is not None:
        runs = jnp.where(take(present, order), runs, 0)
    if devices.size > 1:
        # Before there is a list to count from, a body's pairs go as the number of bodies in its cell.
        begin, end = count_below(numbers, jnp.stack([numbers, numbers + 1]))
        work = jnp.where(earlier.any(), 1 + take(earlier, order), end - begin)
        runs = jnp.where(
            own_stretch(devices, along_curve(space, bodies.center, bodies.center), work), runs, 0
        )
    return for_items(runs, block_size(512, 8 * len(extent)), visit, found)


def _least_distance(space: Space, a: Segments, b: Segments) -> Float[Array, "..."]:
    """A lower bound on the distance between two axes in any image: exact unless the box is tight."""
    separation = space.nearest_image(a.center - b.center)
    between = closest_sites(separation, a, b)[2]
    square = between.dot(between)
    other_images = Vec.of(space.size) - abs(separation) - abs(a.half_axis) - abs(b.half_axis)
    for distance, periodic in zip(other_images, space.wraps, strict=True):
        square = jnp.minimum(square, jnp.maximum(distance, 0) ** 2) if periodic else square
    return jnp.sqrt(square)


def _carried_force(old: PairList, first: Array, second: Array, used: Array) -> Float[Array, " capacity"]:
    """Look the new pairs up in a hash table of the loaded old ones. A collision costs one warm start."""
    bits = old.capacity.bit_length()

    def bucket(i: Array, j: Array) -> Array:
        mixed = (i.astype(jnp.uint32) * np.uint32(0x9E3779B1) ^ j.astype(jnp.uint32)) * np.uint32(0x85EBCA6B)
        return (mixed >> np.uint32(32 - bits)).astype(jnp.int32)

    def enter(slot: Array, exists: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        i, j = take(old[:2], slot)
        return put(both[0], bucket(i, j), exists, slot), put(put(both[1], i, exists, True), j, exists, True)

    def look_up(index: Array, exists: Array, force: Array) -> Array:
        i, j = take((first, second), index)
        earlier = take(old[:4], take(table, bucket(i, j)))
        return put(force, index, exists & (earlier[0] == i) & (earlier[1] == j), earlier[3])

    none = jnp.zeros(2**bits, jnp.int32), jnp.zeros(len(old.coverage.radius), bool)
    table, touched = for_selected(old.force > 0, 128, enter, none)
    return for_selected(
        used & take(touched, first) & take(touched, second), 128, look_up, jnp.zeros(old.capacity)
    )
