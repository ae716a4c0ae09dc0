"""Loops whose cost follows how much of a buffer is in use, not how large the buffer is.

JAX fixes every shape, so variable work is cut into blocks of one shape and a loop runs as many as it
needs. Nothing here can be differentiated in reverse mode: use it on values without derivatives.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.numerics import kernels
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.compaction import owners, running_total, true_indices
from jlens.numerics.control import while_loop
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import read

Carry = TypeVar("Carry")

TILE = 8
"""Neighbouring items that `collect` tests together."""


@jax.custom_batching.custom_vmap
def batch_max(value: Array) -> Array:
    """`value`; under `vmap`, its maximum over the batch, so that a branch or a loop on it stays one."""
    return value


@batch_max.def_vmap
def _(axis_size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(value.max(axis=0) if batched[0] else value), False


def when(condition: Bool[Array, ""], change: Callable[[Carry], Carry], value: Carry) -> Carry:
    """`change(value)` where `condition` holds. A batch skips the work unless some member needs it.

    This is a loop of at most one turn, because XLA copies whatever passes through a `cond` unchanged.
    """
    return while_loop(lambda c: c[0], lambda c: (jnp.zeros((), bool), change(c[1])), (condition, value))[1]


def block_size(preferred: int, capacity: int) -> int:
    """`preferred` fits a CPU's cache; an accelerator needs far more work in each launch."""
    return max(1, min(capacity, preferred if kernels.is_serial() else 1024 * preferred))


def whole_blocks(size: int, block: int) -> int:
    return max(-(-size // block), 1) * block


@as_kernel
def for_blocks(
    count: Int[Array, ""],
    block: int,
    body: Callable[[Array, Carry], Carry],
    carry: Carry,
    capacity: int | None = None,
) -> Carry:
    """Call `body(start, carry)` for blocks that cover `count` items. It may be given blocks beyond them."""
    if capacity == block:
        return body(jnp.int32(0), carry)
    stop = batch_max(count)
    return while_loop(lambda c: c[0] < stop, lambda c: (c[0] + block, body(*c)), (jnp.int32(0), carry))[1]


@as_kernel
def for_selected(
    mask: Bool[Array, " n"], block: int, body: Callable[[Array, Array, Carry], Carry], carry: Carry
) -> Carry:
    """Call `body(index, exists, carry)` on blocks of the indices where `mask` is true, padded with zeros."""
    block = block_size(block, len(mask))
    size = whole_blocks(len(mask), block)
    found, total = true_indices(mask, size)
    return for_blocks(
        total, block, lambda at, c: body(read(found, at, block), at + indices(block) < total, c), carry
    )


@as_kernel
def for_items(
    counts: Int[Array, " owners"],
    block: int,
    body: Callable[[Array, Array, Array, Carry], Carry],
    carry: Carry,
) -> Carry:
    """Call `body(owner, rank, exists, carry)` on blocks of all the items of owners with `counts` items."""
    ends = running_total(counts)

    def visit(start: Array, both: tuple[Array, Carry]) -> tuple[Array, Carry]:
        owner, slot = owners(ends, start, block, both[0]), start + indices(block)
        exists = slot < ends[-1]
        rank = jnp.where(exists, slot - take(ends, owner) + take(counts, owner), 0)
        return owner[-1], body(owner, rank, exists, both[1])

    return for_blocks(ends[-1], block, visit, (jnp.int32(0), carry))[1]


class Collected(NamedTuple):
    """Columns of a buffer, and how many entries were offered to it, which may be more than fit."""

    columns: tuple[Array, ...]
    total: Int[Array, ""]


def collect_into(capacity: int, *dtypes: type) -> Collected:
    """An empty buffer for `collect`."""
    return Collected(tuple(jnp.zeros(capacity, dtype) for dtype in dtypes), jnp.int32(0))


def append(passed: Bool[Array, " n"], values: Any, collected: Collected, refine: Any = None) -> Collected:
    """With the values of those that have passed, and that then pass `refine` if there is one."""

    def visit(index: Array, exists: Array, collected: Collected) -> Collected:
        columns = take(values, index)
        if refine:
            near, columns = refine(*stored(columns))
            return append(exists & near, columns, collected)
        slots, both = collected.total + indices(len(index)), zip(collected.columns, columns, strict=True)
        total = collected.total + exists.sum(dtype=jnp.int32)
        return Collected(tuple(put(column, slots, exists, values) for column, values in both), total)

    return for_selected(passed, 64, visit, collected)


def collect(
    counts: Int[Array, " owners"],
    test: Callable[[Array, Array], tuple[Array, tuple[Array, ...]]],
    collected: Collected,
    refine: Callable[..., tuple[Array, tuple[Array, ...]]] | None = None,
) -> Collected:
    """Test every item of every owner, and append the values of those that pass.

    `test(owner, rank)` gets `[n, 1]` owners and `[n, TILE]` ranks, and returns a mask and the columns. A
    costly test goes in `refine`, which gets the columns of those that passed, and returns the same again.
    """

    def visit(owner: Array, tile: Array, exists: Array, collected: Collected) -> Collected:
        rank, count = (
            tile[:, None] * TILE + indices(TILE)[None],
            jnp.where(exists, take(counts, owner), 0)[:, None],
        )
        passed, values = test(owner[:, None], jnp.where(rank < count, rank, 0))
        flat = tuple(jnp.broadcast_to(value, rank.shape).ravel() for value in values)
        return append((passed & (rank < count)).ravel(), flat, collected, refine)

    return for_items((counts + (TILE - 1)) // TILE, block_size(128, 4 * len(counts)), visit, collected)
