"""Objects' numbers side by side in memory, and buffers of them.

Storing a few columns as the rows of one array gives one kernel for all of them, and makes looking up an
object one read of one cache line.
"""

from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Integer

from jlens.numerics.arrays import take

Tree = TypeVar("Tree")

_WIDEST = 8  # XLA does not fuse a concatenation of more.


class PackedTable(eqx.Module, Generic[Tree]):
    """A pytree of equally long vectors, stored with each object's numbers side by side."""

    tables: tuple[Array, ...]
    structure: Any = eqx.field(static=True)
    dtypes: tuple[Any, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, tree: Tree) -> "PackedTable[Tree]":
        leaves, structure = jax.tree.flatten(tree)
        leaves = jnp.broadcast_arrays(*leaves)
        dtypes = tuple(leaf.dtype for leaf in leaves)
        tables = tuple(
            jnp.stack([leaves[k].astype(dtype) for k in columns], axis=-1)
            for dtype, columns in _layout(dtypes)
        )
        return cls(tables, structure, dtypes)

    def _with(self, tables: Any) -> "PackedTable[Tree]":
        return PackedTable(tuple(tables), self.structure, self.dtypes)

    def __len__(self) -> int:
        return len(self.tables[0])

    def unpack(self) -> Tree:
        leaves = {
            k: table[..., position].astype(self.dtypes[k])
            for table, (_, columns) in zip(self.tables, _layout(self.dtypes), strict=True)
            for position, k in enumerate(columns)
        }
        return self.structure.unflatten(leaves[k] for k in range(len(leaves)))

    def pick(self, index: Integer[Array, "..."]) -> Tree:
        return self._with(take(self.tables, index)).unpack()


def _layout(dtypes: tuple[Any, ...]) -> list[tuple[Any, list[int]]]:
    floats = [k for k, dtype in enumerate(dtypes) if jnp.issubdtype(dtype, jnp.floating)]
    others = [k for k in range(len(dtypes)) if k not in floats]
    return [
        (dtype, columns[start : start + _WIDEST])
        for dtype, columns in ((float, floats), (jnp.int32, others))
        for start in range(0, len(columns), _WIDEST)
    ]


def read(buffer: Tree, start: Array | int, size: int) -> Tree:
    """`size` entries of each leaf, from `start` on."""
    return jax.tree.map(
        lambda leaf: (
            leaf
            if len(leaf) == size
            else lax.dynamic_slice_in_dim(leaf, start, size, allow_negative_indices=False)
        ),
        buffer,
    )


def write(buffer: Tree, start: Array | int, block: Tree) -> Tree:
    """`buffer` with `block` from `start` on."""
    return jax.tree.map(
        lambda old, new: (
            new
            if len(old) == len(new)
            else lax.dynamic_update_slice_in_dim(old, new, start, 0, allow_negative_indices=False)
        ),
        buffer,
        block,
    )


def entry(buffer: Tree, index: Array) -> Tree:
    """One entry of each leaf. XLA clamps an unsigned index in half the instructions."""
    index = lax.convert_element_type(index, jnp.uint32)
    return jax.tree.map(
        lambda leaf: lax.dynamic_index_in_dim(leaf, index, keepdims=False, allow_negative_indices=False),
        buffer,
    )


def with_entry(buffer: Tree, index: Array, value: Tree) -> Tree:
    index = lax.convert_element_type(index, jnp.uint32)
    return jax.tree.map(
        lambda old, new: lax.dynamic_update_index_in_dim(old, new, index, 0, allow_negative_indices=False),
        buffer,
        value,
    )


def blank(example: Tree, size: int) -> Tree:
    """Zeros like `example`, which may be abstract, with `size` entries."""
    return jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape[1:]), leaf.dtype), example)
