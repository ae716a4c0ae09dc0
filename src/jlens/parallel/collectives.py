"""The devices that share one system, and what they tell each other."""

import dataclasses
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jlens.numerics.arrays import indices, take, where
from jlens.numerics.compaction import sort_with_order
from jlens.numerics.packing import read

Tree = TypeVar("Tree")

SPACE = "space"
"""The axis of a mesh along which a system is divided."""


@dataclasses.dataclass(frozen=True)
class DeviceGroup:
    """With one device, every reduction returns its argument and adds nothing to the program.

    All devices must make the same calls, so whatever decides a loop around one has to be reduced first.
    """

    size: int = 1

    @property
    def index(self) -> Int[Array, ""]:
        return lax.axis_index(SPACE)

    def sum(self, tree: Tree) -> Tree:
        return lax.psum(tree, SPACE) if self.size > 1 else tree

    def max(self, value: Array) -> Array:
        # `lax.pmax` may drop a NaN.
        return lax.all_gather(value, SPACE).max(axis=0) if self.size > 1 else value

    def gather(self, values: Array) -> Array:
        """Everyone's, one after another."""
        return lax.all_gather(values, SPACE, tiled=True) if self.size > 1 else values

    def sums_and_max(self, values: Array) -> Array:
        """The sums of all but the last of a few numbers, and the maximum of the last, in one exchange."""
        if self.size == 1:
            return values
        everyone = lax.all_gather(values, SPACE)
        return jnp.append(everyone[:, :-1].sum(axis=0), everyone[:, -1].max())

    def from_neighbour(self, tree: Tree, offset: int) -> Tree:
        """The `tree` of the device `offset` places further around a ring."""
        return lax.ppermute(tree, SPACE, [((k + offset) % self.size, k) for k in range(self.size)])

    def fetch(self, blocks: Tree, index: Int[Array, " n"]) -> Tree:
        """Entries of arrays of which each device has a block. The blocks pass by one at a time."""
        if not len(index):
            return blocks
        source, place = jnp.divmod(index, len(index))

        def visit(carry: tuple[Tree, Tree], turn: Array) -> tuple[tuple[Tree, Tree], None]:
            passing = self.from_neighbour(carry[0], 1)
            here = source == (self.index + turn) % self.size
            found = jax.tree.map(
                lambda new, old: jnp.where(lax.broadcast_in_dim(here, old.shape, (0,)), new, old),
                take(passing, place),
                carry[1],
            )
            return (passing, found), None

        return lax.scan(visit, (blocks, take(blocks, place)), indices(self.size)[1:])[0][1]

    def sort(self, keys: Int[Array, " n"]) -> Int[Array, " n"]:
        """This device's block of the order that sorts everyone's non-negative keys.

        Neighbours pool their blocks and keep a half each, which sorts in as many turns as there are devices.
        """
        size = len(keys)

        def trade(turn: Array, mine: tuple[Array, Array]) -> tuple[Array, Array]:
            lower = (self.index + turn) % 2 == 0
            pair = where(lower, (mine, self.from_neighbour(mine, 1)), (self.from_neighbour(mine, -1), mine))
            pooled = jax.tree.map(lambda *halves: jnp.concatenate(halves), *pair)
            half = read(sort_with_order(pooled[0])[1], jnp.where(lower, 0, size), size)
            return where(
                jnp.where(lower, self.index + 1 < self.size, self.index > 0), take(pooled, half), mine
            )

        places = self.index * size + indices(size)
        return lax.fori_loop(jnp.int32(0), jnp.int32(self.size), trade, (keys, places))[1]


ALONE = DeviceGroup()
