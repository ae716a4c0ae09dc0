"""The pairs of a free head and a filament that might bind. A pair's first random number rules most out."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jlens.core.heads import Heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.cells import CellTable
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, take
from jlens.numerics.blocks import TILE, block_size, for_items, for_selected
from jlens.numerics.fusion import stored
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import RandomStream, spawn_uniform
from jlens.physics.motors import landing
from jlens.physics.motors.channels import peak_on_rates
from jlens.physics.motors.search import FreeHeads, largest_sizes, largest_weight, past_ends, within_reach

Carry = TypeVar("Carry")

FEW_MOTORS = 256  # So few that most steps have no event.


class Candidates(NamedTuple):
    """Hazards are expected numbers of events in one step."""

    free_heads: FreeHeads
    hazard: Array
    """The envelope for binding, for a unit of weight within reach."""
    first_head_share: Array
    bound: Array
    """On the hazard of binding any one filament."""
    seed: Array
    start: Array
    length: Array
    """Of the motor's candidates in the cell table."""

    @classmethod
    def of(
        cls,
        model: Model,
        bodies: PackedTable[Segments],
        motors: Motors,
        heads: Heads,
        cells: CellTable,
        present: Array | None,
        duration: Array,
        seed: Array,
        sizes: Array | None = None,
    ) -> tuple[PackedTable["Candidates"], Array]:
        """The table, and its hazards. `sizes` are the `largest_sizes`, if not of these bodies."""
        first, second = (
            rate * duration for rate in peak_on_rates(model, motors.species, heads.bound, heads.points[0])
        )
        free_heads, hazard = FreeHeads.of(model, motors, heads), first + second
        share = first / jnp.where(hazard > 0, hazard, 1)
        if landing.minds_boundaries(model):
            hazard *= landing.proposals(model, free_heads)
        start, count = cells.lookup(model.space, free_heads.point, len(bodies))
        bound = hazard * largest_weight(
            model, largest_sizes(bodies.unpack()) if sizes is None else sizes, free_heads
        )
        count = jnp.where(hazard > 0 if present is None else (hazard > 0) & present, count, 0)
        return PackedTable.of(
            cls(free_heads, hazard, share, bound, seed.astype(jnp.int32), start, count)
        ), hazard


def event_block(motors: int) -> int:
    return min(max(motors // 16, 4), 64)


def for_pairs(
    model: Model,
    bodies: PackedTable[Segments],
    cells: CellTable,
    candidates: PackedTable[Candidates],
    stream: RandomStream,
    topology: Topology | None,
    body: Callable[[Array, Array, Array, Carry], Carry],
    carry: Carry,
) -> Carry:
    """Call `body(motor, filament, exists, carry)` on blocks of the pairs whose number is within `bound`."""
    motors, every = len(candidates), candidates.unpack()
    outer = past_ends(model, every.free_heads, every.free_heads.outer)
    spheres = stored(PackedTable.of((every.free_heads.point, outer)))
    searches = stored(PackedTable.of((every.bound, every.seed, every.start, every.length)))

    def visit_near(index: Array, target: Array, exists: Array, carry: Carry) -> Carry:
        def visit(slot: Array, exists: Array, carry: Carry) -> Carry:
            motor, filament = stored(take((index, target), slot))
            own = candidates.pick(motor).free_heads
            kind = SpeciesLookup(model.motors, own.species)
            own_chain = kind.same_filament if any(model.motors.same_filament) else None
            exists &= filament != own.filament
            exists &= topology.may_bind(own.filament, filament, own_chain) if topology else True
            return body(motor, filament, exists, carry)

        near = exists & within_reach(model, bodies.pick(target), *spheres.pick(index))
        return for_selected(near, min(event_block(motors), 32), visit, carry)

    def sift(motor: Int[Array, "n 1"], rank: Int[Array, "n k"], exists: Array, carry: Carry) -> Carry:
        bound, seed, start, length = stored(searches.pick(motor))
        filament = stored(cells.candidate(start + rank))

        def visit(slot: Array, exists: Array, carry: Carry) -> Carry:
            index = take(motor[:, 0], lax.div(slot, np.int32(rank.shape[1])))
            return visit_near(*stored((index, take(filament.ravel(), slot))), exists, carry)

        # The waiting time, -log(1 - u), is never less than u.
        passed = exists & (rank < length) & (spawn_uniform(seed, stream.partner(filament)) <= bound)
        return for_selected(passed.ravel(), 4 * event_block(motors), visit, carry)

    if not cells.capacity:
        everything = jnp.broadcast_to(indices(len(bodies)), (motors, len(bodies)))
        return sift(indices(motors)[:, None], everything, jnp.ones((), bool), carry)

    def visit_tiles(motor: Array, tile: Array, exists: Array, carry: Carry) -> Carry:
        return sift(motor[:, None], tile[:, None] * TILE + indices(TILE)[None], exists[:, None], carry)

    tiles = (every.length + (TILE - 1)) // TILE
    return for_items(tiles, block_size(min(max(motors // 4, 16), 1024), 4 * motors + 16), visit_tiles, carry)
