"""A table of which each device owns some entries, and holds copies of others as ghosts."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import for_blocks, whole_blocks
from jlens.numerics.compaction import count_below, true_indices
from jlens.numerics.packing import read
from jlens.parallel.collectives import DeviceGroup
from jlens.parallel.routes import Route, pool, send

Tree = TypeVar("Tree")


class Halo(eqx.Module):
    """With no arguments it is that of a whole system, and its methods add nothing to a program."""

    devices: DeviceGroup = eqx.field(static=True, default=DeviceGroup())
    count: int = eqx.field(static=True, default=0)
    """Of the entries in the whole system."""
    numbers: Any = None
    """Each entry's index in the whole system, ascending. Padding comes last, and has `count`."""
    owned: Any = None
    route: Route | None = None
    """From the owners to the ghosts, if the table has any. With two devices, back too."""
    shared: Any = None
    """Which entries other devices hold too."""

    @property
    def is_divided(self) -> bool:
        return self.numbers is not None

    @property
    def held(self) -> Bool[Array, " entries"] | None:
        return self.numbers < self.count if self.is_divided else None

    def in_whole(self, index: Int[Array, "..."]) -> Int[Array, "..."]:
        """The whole system's indices for these. -1 stays."""
        return (
            jnp.where(index >= 0, take(self.numbers, jnp.maximum(index, 0)), -1) if self.is_divided else index
        )

    def whole_count(self, own: int) -> int:
        return self.count if self.is_divided else own

    def locate(self, numbers: Int[Array, "..."]) -> Int[Array, "..."]:
        """The inverse of `in_whole`, with -1 for an entry that is not here."""
        if not self.is_divided:
            return numbers
        index = jnp.minimum(count_below(self.numbers, numbers), len(self.numbers) - 1)
        return jnp.where((take(self.numbers, index) == numbers) & (numbers < self.count), index, -1)

    def total(self, values: Tree) -> Tree:
        return self.devices.sum(values)

    def largest(self, values: Array) -> Array:
        return self.devices.max(values)

    def total_and_largest(self, terms: Array, value: Array) -> tuple[Array, Array]:
        """Of a vector and of a number, in one message."""
        if not self.is_divided:
            return terms, value
        everyone = self.devices.gather(jnp.append(terms, value))
        return everyone[:, :-1].sum(axis=0), everyone[:, -1].max()

    def own_part(self, tables: Tree) -> Tree:
        """With zeros for the ghosts, so that `summed` gives the tables back."""
        return self._mixed(tables, jax.tree.map(jnp.zeros_like, tables)) if self.is_divided else tables

    def summed(self, tables: Tree) -> Tree:
        """For each entry, the sum over the devices that hold it."""
        return pool(self.devices, self.route, tables) if self.route else tables

    def least(self, tables: Tree) -> Tree:
        return pool(self.devices, self.route, tables, "min") if self.route else tables

    def from_owners(self, tables: Tree) -> Tree:
        """With each ghost's entry as its owner has it."""
        if self.route is None:
            return tables
        sent = send(self.devices, self.route, tables, len(self.numbers))
        return self._mixed(tables, sent, self.owned | (self.numbers >= self.count))

    def narrowed(self, kept: Bool[Array, " entries"]) -> "Halo":
        """Exchanging only these entries, on which their holders agree."""
        assert self.route
        sources, targets = (runs.only(kept) for runs in self.route[:2])
        longest = sources.counts if self.devices.size == 2 else self.largest(sources.counts)
        return dataclasses.replace(self, route=Route(sources, targets, longest))

    def assembled(self, tables: Tree) -> Tree:
        """The whole system's tables, on every device. Unlike the rest, this costs what the whole does."""

        def whole(leaf: Array) -> Array:
            kind = jnp.int32 if leaf.dtype == bool else leaf.dtype
            own = put(
                jnp.zeros((self.count, *leaf.shape[1:]), kind), self.numbers, self.owned, leaf.astype(kind)
            )
            return self.total(own).astype(leaf.dtype)

        return jax.tree.map(whole, tables) if self.is_divided else tables

    def everyones(self, tables: Tree) -> Tree:
        """Each device's short tables, one after another."""
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), self.devices.gather(tables))

    def with_others(
        self,
        values: Int[Array, " n"],
        told: Bool[Array, " n"],
        visit: Callable[[Array, Array, Tree], Tree],
        carry: Tree,
    ) -> Tree:
        """Call `visit(values, exists, carry)` on blocks of the values that the other devices have `told`."""
        block = min(len(values), 1024)
        index, count = true_indices(told, whole_blocks(len(values), block))
        foreign = indices(self.devices.size * block) // block != self.devices.index

        def share(at: Array, carry: Tree) -> Tree:
            theirs = self.everyones(
                jnp.where(at + indices(block) < count, take(values, read(index, at, block)), -1)
            )
            return visit(theirs, foreign & (theirs >= 0), carry)

        return for_blocks(self.largest(count), block, share, carry)

    def picked(self, tables: Tree) -> Tree:
        """This device's entries of the whole system's tables."""
        return take(tables, jnp.minimum(self.numbers, self.count - 1)) if self.is_divided else tables

    def _mixed(self, chosen: Tree, others: Tree, which: Array | None = None) -> Tree:
        which = self.owned if which is None else which
        return jax.tree.map(
            lambda a, b: jnp.where(lax.broadcast_in_dim(which, a.shape, (0,)), a, b), chosen, others
        )
