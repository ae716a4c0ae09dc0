"""Finding the pairs of bodies that overlap, through a cell list."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jlens.geometry.grid import Grid, quotient
from jlens.geometry.segments import Segments, closest_sites
from jlens.geometry.space import Space
from jlens.numerics.arrays import reduce_together, take
from jlens.numerics.blocks import Collected, block_size, collect, for_items
from jlens.numerics.compaction import counting_table, sort_with_order
from jlens.numerics.fusion import stored
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec

Wanted = Callable[[Array, Array], Array]
"""Which pairs count, given the lower and the higher index of each."""


def ordinary_extent(extent: Float[Array, " n"], present: Array | None) -> Float[Array, ""]:
    """The half size up to which a body searches only the cells next to it."""
    all_extents, largest = reduce_together([extent], [extent])
    count = len(extent) if present is None else jnp.maximum(present.sum(dtype=float), 1)
    return jnp.minimum(largest, 1.25 * all_extents / count)


def find_new_pairs(
    space: Space,
    bodies: Segments,
    former: Float[Array, " n"],
    found: Collected,
    present: Bool[Array, " n"] | None,
    wanted: Wanted,
    scale: Array | float,
) -> Collected:
    """Append the pairs that overlap, and did not with their `former` radii, each once.

    A pair is two indices and their distance times `scale`.

    Bodies are sorted by the cell of their centre, so a line of cells along x, where they are thin, is one run
    of bodies. Cells suit the ordinary bodies, of which only those search that have changed. A body that is
    much larger looks further, and at all smaller ones, so that a few long ones do not make this quadratic.
    """
    ordinary = ordinary_extent(bodies.half_length + bodies.radius, present)
    grid = Grid.covering(space, bodies.center, bodies.center, ordinary * jnp.array([0.25, 1, 1]))
    shape = Vec.of(grid.shape)
    numbers = grid.number(grid.coordinates(bodies.center))
    # Empty slots are sorted past the last cell, where no run reaches them.
    numbers, order = sort_with_order(numbers if present is None else jnp.where(present, numbers, 2**30))
    count_below = counting_table(numbers, shape.x * shape.y * shape.z)
    bodies, former = PackedTable.of((bodies, former)).pick(order)
    changed = bodies.radius > former
    # When all search, each need look only at those that are sorted after it.
    halves = jnp.all(changed)
    extent = bodies.half_length + bodies.radius
    large = extent > ordinary
    reach = abs(bodies.half_axis) + (bodies.radius + jnp.maximum(extent, ordinary))
    first, span = grid.span(space, bodies.center - reach, bodies.center + reach)
    own_layer = numbers // (shape.x * shape.y)
    looks_back = large | ~halves
    keeps_layers = looks_back | (first.z < 0) | (first.z + span.z > shape.z)
    skipped = jnp.where(keeps_layers, 0, jnp.maximum(own_layer - first.z, 0))
    first, span = grid.fold(first + Vec(0, 0, skipped)), (span - Vec(0, 0, skipped)).map(jnp.minimum, shape)
    wraps = first.x + span.x > shape.x
    boxes, records = PackedTable.of((first, span, looks_back)), PackedTable.of(bodies)
    # The sign carries the flag, so that a body's numbers fill half a cache line.
    spheres = PackedTable.of((bodies.center, jnp.where(changed, extent, -extent)))

    def visit(body: Array, rank: Array, exists: Array, found: Collected) -> Collected:
        (x, y, z), (width, depth, height), backward = boxes.pick(body)
        layer = quotient(rank, depth)
        wrapped = layer >= height
        line = grid.number(
            Vec(0 * x, y + rank - layer * depth, z + jnp.where(wrapped, layer - height, layer))
        )
        low, high = (
            jnp.where(wrapped, 0, x),
            jnp.where(wrapped, x + width - shape.x, jnp.minimum(x + width, shape.x)),
        )
        begin, end = count_below(jnp.stack([line + low, line + high]))
        begin = jnp.where(backward, begin, jnp.maximum(begin, body + 1))

        def is_near(run: Array, rank: Array) -> tuple[Array, tuple[Array, ...]]:
            i, j = take(body, run), jnp.minimum(take(begin, run) + rank, len(extent) - 1)
            (center, size), (other_center, other) = spheres.pick(i), spheres.pick(j)
            fresh, other_fresh, size, other = size > 0, other > 0, jnp.abs(size), jnp.abs(other)
            smaller = ((other < size) | ((other == size) & (j > i))) & (fresh | other_fresh)
            mine = jnp.where(size > ordinary, smaller, (other <= ordinary) & ((j > i) | ~other_fresh))
            between = space.nearest_image(center - other_center)
            return mine & (between.dot(between) <= (size + other) ** 2), (i, j)

        return collect(jnp.where(exists, jnp.maximum(end - begin, 0), 0), is_near, found, overlaps)

    def overlaps(i: Array, j: Array) -> tuple[Array, tuple[Array, ...]]:
        first, second = take(order, i), take(order, j)
        # In a fixed order a pair's distance rounds alike, whichever of the two finds it.
        i, j = stored((jnp.where(first < second, i, j), jnp.where(first < second, j, i)))
        a, b, pair = (
            records.pick(i),
            records.pick(j),
            (jnp.minimum(first, second), jnp.maximum(first, second)),
        )
        distance = stored(_least_distance(space, a, b))
        new = (distance <= a.radius + b.radius) & (distance > take(former, i) + take(former, j))
        return new & wanted(*pair), (*pair, distance * scale)

    searches = changed | large if present is None else (changed | large) & take(present, order)
    runs = jnp.where(searches, span.y * span.z * (1 + wraps.astype(jnp.int32)), 0)
    return for_items(runs, block_size(512, 8 * len(extent)), visit, found)


def _least_distance(space: Space, a: Segments, b: Segments) -> Float[Array, "..."]:
    """A lower bound on the distance between two axes in any image: exact unless the box is tight."""
    separation = space.nearest_image(a.center - b.center)
    between = closest_sites(separation, a, b)[2]
    square = between.dot(between)
    if not any(space.wraps):
        return jnp.sqrt(square)
    both = abs(a.half_axis) + abs(b.half_axis)
    for distance, periodic in zip(Vec.of(space.size) - abs(separation) - both, space.wraps, strict=True):
        square = jnp.minimum(square, jnp.maximum(distance, 0) ** 2) if periodic else square
    # A pair within its former radii counts as listed. So this must be as sharp as the tests that rule pairs
    # out before it: those of their boxes, and of their spheres.
    x, y, z = abs(separation) - both
    spheres = separation.norm() - a.half_length - b.half_length
    return jnp.maximum(jnp.maximum(jnp.sqrt(square), spheres), jnp.maximum(x, jnp.maximum(y, z)))
