"""Where the monomers of living filaments are.

Each has a number that it keeps for life, and that rises toward the plus end. Joints lie where the number is a
multiple of `segment_monomers`, so growth and severing never move one.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.core.state import State
from jlens.numerics.arrays import indices, put, take


class Lattice(NamedTuple):
    segments: Int[Array, "chains places"]
    size: Int[Array, " chains"]
    """Of a living filament's segments; zero in other rows."""
    edges: Int[Array, "chains 2"]
    """The number of its first monomer, and one more than that of its last."""
    tips: Int[Array, "chains 2"]
    """The segments at its minus and plus ends."""
    first: Int[Array, " filaments"]
    monomers: Int[Array, " filaments"]
    chain: Int[Array, " filaments"]
    """Of each segment. Other rods have no monomers."""

    @classmethod
    def of(cls, state: State) -> "Lattice":
        assert state.chains and state.polymers and state.filaments.monomers is not None
        segments, first = state.chains.segments, state.polymers.first_monomer
        monomers, slots = jnp.maximum(state.filaments.monomers, 0), jnp.maximum(segments, 0)
        used = (segments >= 0) & (take(monomers, slots) > 0)
        count, rows = used.sum(axis=1, dtype=jnp.int32), indices(len(segments))
        minus, plus = slots[:, 0], slots[rows, jnp.maximum(count - 1, 0)]
        edges = jnp.stack([take(first, minus), take(first + monomers, plus)], axis=1)
        chain = put(jnp.zeros_like(first), slots.ravel(), used.ravel(), jnp.repeat(rows, segments.shape[1]))
        edges = jnp.where(count[:, None] > 0, edges, 0)
        return cls(segments, count, edges, jnp.stack([minus, plus], axis=1), first, monomers, chain)

    @property
    def living(self) -> Bool[Array, " chains"]:
        return self.size > 0

    def first_block(self, size: int) -> Int[Array, " chains"]:
        """The first joint's number over `size`, less one. With no joint, the middle monomer's over `size`."""
        joint = take(self.first, jnp.maximum(self.segments[:, 1], 0))
        return jnp.where(self.size > 1, joint // size - 1, middle(self.edges) // size)


def middle(edges: Int[Array, "chains 2"]) -> Int[Array, " chains"]:
    return edges[:, 0] + (edges[:, 1] - edges[:, 0]) // 2
