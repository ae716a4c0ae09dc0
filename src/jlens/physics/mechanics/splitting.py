"""Filaments that have rows in several regions, while those sweep at the same time.

Each region would otherwise correct the same error. So such a filament yields more to a region than it truly
does, and between sweeps takes the motion that all their forces together give it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import block_size, for_blocks, whole_blocks
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import stored
from jlens.numerics.packing import read, write
from jlens.parallel.halo import Halo
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram, across_modes, row_block

_YIELDING = 0.75
"""For each region that has rows on a filament. With 1 it would take the mean of their motions, which is safe
and slow. Below half of a sweep's over-relaxation, 0.65, they would undo each other's work for ever."""


class Splitting(NamedTuple):
    yielding: Float[Array, " filaments"]
    """The factor on each filament's mobility, within a region's sweeps."""
    share: Float[Array, " filaments"]
    """Of this region in the mean over those that know each filament's motion."""
    halo: Halo
    split: Int[Array, " room"]
    total: Int[Array, ""]
    """These three are of the filaments that are split."""

    @classmethod
    def of(cls, program: QuadraticProgram, count: Int[Array, ""], halo: Halo) -> "Splitting":
        block, filaments = row_block(len(program.gap)), len(halo.numbers)

        def mark(at: Array, touched: Array) -> Array:
            first, second, live = read((program.first, program.second, program.live), at, block)
            live &= at + indices(block) < count
            return put(put(touched, first, live, 1), second, live, 1)

        touched = for_blocks(count, block, mark, jnp.zeros(filaments))
        sharers = halo.summed(touched)
        share = jnp.where(sharers > 0, touched / jnp.maximum(sharers, 1), halo.owned.astype(float))
        split = true_indices(sharers > 1, whole_blocks(filaments, block_size(128, filaments)))
        return cls(jnp.maximum(_YIELDING * sharers, 1), share, halo.narrowed(sharers > 1), *split)

    def joined(self, modes: Modes, moved: Array, sweep: Array, agreed: Modes) -> tuple[Modes, Array, Modes]:
        """Filaments that this shifts have `moved` in that sweep. `agreed` is the last motion of the split."""
        block = block_size(128, len(modes))

        def change(at: Array, modes: Modes) -> Modes:
            index, before = read((self.split, agreed), at, block)
            own = stored((take(modes, index) - before) / take(self.yielding, index)[:, None])
            return put(modes, index, at + indices(block) < self.total, own)

        def apply(at: Array, carry: tuple[Modes, Array, Modes]) -> tuple[Modes, Array, Modes]:
            (modes, moved, agreed), exists = carry, at + indices(block) < self.total
            index, before = read((self.split, agreed), at, block)
            total = stored(take(modes, index))
            new, shifted = stored((before + total, exists & (across_modes(jnp.abs(total)) > 0)))
            return put(modes, index, exists, new), put(moved, index, shifted, sweep), write(agreed, at, new)

        changes = self.halo.summed(for_blocks(self.total, block, change, modes))
        return for_blocks(self.total, block, apply, (changes, moved, agreed))
