"""Which filaments pass near a point: a table from cells to the filaments within reach of them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.geometry.grid import Anywhere, Coverage, Grid, choose_slack, quotient
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.numerics.arrays import reduce_together, take, untouched_zeros
from jlens.numerics.blocks import collect, collect_into, when
from jlens.numerics.compaction import group
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec

SLACK_STEPS = 8.0


class CellTable(NamedTuple):
    """Cells share a bucket when there are more cells than buckets, so empty space costs no memory.

    A table with no room stands for a system so small that every filament is a candidate everywhere.
    """

    grid: Grid
    starts: Int[Array, " buckets_and_one"]
    filament: Int[Array, " capacity"]
    """A filament is repeated if two of its cells share the bucket."""
    total: Int[Array, ""]
    coverage: Coverage

    @classmethod
    def empty(cls, filaments: int, capacity: int) -> "CellTable":
        """Host arrays for a table that the next step will build."""
        grid: tuple[Any, ...] = np.zeros(3), np.ones(3), np.ones(3, np.int32)
        total: Any = np.zeros((), np.int32)
        lists: list[Any] = [untouched_zeros(size, np.int32) for size in ((capacity // 4 | 1) + 1, capacity)]
        return cls(
            Grid(*grid),
            lists[0],
            lists[1],
            total,
            Coverage.nothing(filaments if capacity else 0),
        )

    @property
    def capacity(self) -> int:
        return self.filament.shape[-1]

    def _bucket(self, cell: Vec) -> Int[Array, "..."]:
        return (self.grid.number(cell).astype(jnp.uint32) % np.uint32(len(self.starts) - 1)).astype(jnp.int32)

    def lookup(self, space: Space, point: Vec, filaments: int) -> tuple[Array, Array]:
        """Where each point's candidates start, and how many there are."""
        if not self.capacity:
            return jnp.zeros(point.x.shape, jnp.int32), jnp.full(point.x.shape, filaments, jnp.int32)
        cell = self.grid.coordinates(space.upright(point))
        bucket = self._bucket(cell)
        start = take(self.starts, bucket)
        count = take(self.starts, bucket + 1) - start
        for along, cells, periodic in zip(cell, Vec.of(self.grid.shape), space.wraps, strict=True):
            count = count if periodic else jnp.where((along >= 0) & (along < cells), count, 0)
        return start, count

    def candidate(self, slot: Int[Array, "..."]) -> Int[Array, "..."]:
        return take(self.filament, jnp.minimum(slot, self.capacity - 1)) if self.capacity else slot


def refresh_cells(
    table: CellTable,
    space: Space,
    bodies: Segments,
    travel: Array,
    wanted: Array,
    present: Array | None = None,
    motors: int = 0,
    anywhere: Anywhere = lambda flag: flag,
) -> CellTable:
    """A table complete to `bodies.radius` around every axis. `travel`, one step's, sizes the slack.

    Bodies that are not `present` are left out.
    """
    slack = table_slack(bodies, bodies.radius, travel, motors)
    stale = table.coverage.is_stale(space, bodies, 0.0, slack)
    stale = wanted & anywhere(stale)
    return as_kernel(when)(stale, lambda old: _build(old, space, bodies, slack, present), table)


def table_slack(
    bodies: Segments, reach: Array, travel: Float[Array, " n"], motors: int
) -> Float[Array, " n"]:
    """Slack spares rebuilds, which cost by the filament, and widens each motor's search."""
    share = min(2 * len(travel) / max(motors, 1), 1)
    return choose_slack(bodies, share * travel, jnp.maximum(reach, bodies.radius) / 8, SLACK_STEPS)


def cell_spacing(cover: Array, half_length: Array) -> Array:
    """Smaller cells would make the table longer, and larger ones each list of candidates."""
    all_covers, all_lengths, longest = reduce_together([cover, half_length], [half_length])
    return jnp.maximum(jnp.maximum(all_covers, all_lengths / 4) / len(cover), longest / 50)


def _build(
    table: CellTable,
    space: Space,
    bodies: Segments,
    slack: Float[Array, " n"],
    present: Array | None,
) -> CellTable:
    coverage = Coverage.of(space, bodies, slack)
    covered = coverage.search_in(space)[1]
    extent = space.flatten(abs(covered.half_axis) + covered.radius)
    low, high = covered.center - extent, covered.center + extent
    grid = Grid.covering(space, low, high, cell_spacing(covered.radius, covered.half_length))
    first, span = grid.span(space, low, high)
    table, spacing = table._replace(grid=grid, coverage=coverage), Vec.of(grid.spacing)
    records, cells = PackedTable.of((covered, first, span)), span.x * span.y * span.z
    if present is not None:
        cells = jnp.where(present, cells, 0)

    def touches(owner: Array, rank: Array) -> tuple[Array, tuple[Array, ...]]:
        body, corner, (width, depth, _) = records.pick(owner)
        line = quotient(rank, width)
        layer = quotient(line, depth)
        cell = corner + Vec(rank - line * width, line - layer * depth, layer)
        middle = Vec.of(grid.origin) + cell.map(lambda k: k.astype(float) + 0.5) * spacing
        separation = space.flatten(middle - body.center)
        offset = separation - body.direction * body.clamp(separation.dot(body.direction))
        # The cell misses the body if it lies wholly beyond it along the line between them.
        square = offset.dot(offset)
        beyond = jnp.maximum(square - abs(offset).dot(spacing) / 2, 0)
        near = beyond**2 <= body.radius**2 * square
        return near, (table._bucket(cell), owner)

    (bucket, filament), total = collect(cells, touches, collect_into(table.capacity, jnp.int32, jnp.int32))
    starts, filament = group(bucket, filament, total, len(table.starts) - 1)
    return table._replace(starts=starts, filament=filament, total=total)
