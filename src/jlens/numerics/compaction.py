"""Turning masks, counts and keys into lists of indices.

Each operation has a parallel form, and for CPUs a scalar loop with the same result. XLA compiles such a
loop into one kernel that is several times as fast as its prefix sums, searches and sorts.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.numerics.arrays import indices, take
from jlens.numerics.control import scan, while_loop
from jlens.numerics.fusion import stored

_ZERO: Any = np.int32(0)


def _by_platform(serial: Callable[..., Any], parallel: Callable[..., Any], *arguments: Array) -> Any:
    return lax.platform_dependent(*arguments, cpu=serial, default=parallel)


def _one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which `vmap` runs member by member: a batched scalar loop would be no scalar loop."""
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def _(size: int, batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        members = [
            a if mapped else jnp.broadcast_to(a, (size, *a.shape))
            for a, mapped in zip(arguments, batched, strict=True)
        ]
        result = lax.map(lambda member: wrapped(*member), members)
        return result, jax.tree.map(lambda _: True, result)

    return wrapped


def _at(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _set(array: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def running_total(counts: Int[Array, " n"]) -> Int[Array, " n"]:
    @_one_at_a_time
    def serial(counts: Array) -> Array:
        return scan(lambda total, count: (total + count, total + count), _ZERO, counts)[1]

    return _by_platform(serial, lambda counts: jnp.cumsum(counts, dtype=jnp.int32), counts)


def true_indices(mask: Bool[Array, " n"], size: int) -> tuple[Int[Array, " size"], Int[Array, ""]]:
    """The indices at which `mask` is true, padded with zeros, and their number.

    If there are more than `size`, the last is any of the rest.
    """

    @_one_at_a_time
    def visit_words(words: Array) -> tuple[Array, Array]:
        def visit_word(position: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            def visit_bit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                word, found, total = carry
                index = position * 32 + lax.population_count(~word & (word - 1)).astype(jnp.int32)
                return word & (word - 1), _set(found, total, index), total + 1

            return while_loop(lambda carry: carry[0] != 0, visit_bit, (_at(words, position), *carry))[1:]

        return _count_up(len(words), visit_word, (jnp.zeros(size, jnp.int32), _ZERO))

    def serial(mask: Array) -> tuple[Array, Array]:
        # One product gathers four bytes' flags into a nibble, and the loop visits only the bits that are set.
        flags = jnp.pad(stored(mask.astype(jnp.uint8)), (0, -len(mask) % 32))
        nibbles = lax.bitcast_convert_type(flags.reshape(-1, 8, 4), jnp.uint32) * np.uint32(
            0x10204080
        ) >> np.uint32(28)
        return visit_words(sum(nibbles[:, k] << np.uint32(4 * k) for k in range(8)))

    def parallel(mask: Array) -> tuple[Array, Array]:
        return jnp.nonzero(mask, size=size, fill_value=0)[0].astype(jnp.int32), mask.sum(dtype=jnp.int32)

    return _by_platform(serial, parallel, mask)


def _count_up(stop: Array | int, body: Callable[[Array, Any], Any], carry: Any) -> Any:
    return while_loop(lambda c: c[0] < stop, lambda c: (c[0] + 1, body(*c)), (_ZERO, carry))[1]


def count_below(ordered: Int[Array, " n"], value: Int[Array, "..."]) -> Int[Array, "..."]:
    """How many of the ascending integers are less than each value."""

    def halve(turn: Array, position: Array) -> Array:
        further = position + (np.int32(1) << (len(ordered).bit_length() - 1 - turn))
        below = (further <= len(ordered)) & (take(ordered, jnp.minimum(further, len(ordered)) - 1) < value)
        return jnp.where(below, further, position)

    return _count_up(len(ordered).bit_length(), halve, jnp.zeros_like(value))


def owners(
    ends: Int[Array, " n"], start: Int[Array, ""], size: int, earliest: Int[Array, ""]
) -> Int[Array, " size"]:
    """Who owns each of `size` items from `start` on, where owner k's items end at `ends[k]`.

    `earliest` is no later than the first answer. Items past the end go to the last owner.
    """
    last = np.int32(len(ends) - 1)

    @_one_at_a_time
    def serial(ends: Array, start: Array, earliest: Array) -> Array:
        def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            slot, owner, found = carry
            over = ((_at(ends, owner) <= start + slot) & (owner < last)).astype(jnp.int32)
            return slot + 1 - over, owner + over, _set(found, slot, owner)

        return while_loop(
            lambda carry: carry[0] < size, visit, (_ZERO, earliest, jnp.zeros(size, jnp.int32))
        )[2]

    def parallel(ends: Array, start: Array, earliest: Array) -> Array:
        return jnp.minimum(count_below(ends, start + indices(size) + 1), last)

    return _by_platform(serial, parallel, ends, start, earliest)


def group(
    keys: Int[Array, " n"], values: Int[Array, " n"], count: Int[Array, ""], groups: int
) -> tuple[Int[Array, " groups_and_one"], Int[Array, " n"]]:
    """Sort the first `count` values stably by key. Returns where each key's run starts, and the values."""
    keys = jnp.where(indices(len(keys)) < count, keys, groups)
    starts = running_total(jnp.zeros(groups + 1, jnp.int32).at[keys + 1].add(1, mode="drop"))

    @_one_at_a_time
    def serial(keys: Array, values: Array, starts: Array) -> Array:
        def place(k: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            # The slot is carried into the next turn, so that XLA sees each buffer read before it is written.
            cursors, ordered, slot = carry
            cursors = _set(cursors, _at(keys, k), slot + 1)
            return cursors, _set(ordered, slot, _at(values, k)), _at(cursors, _at(keys, k + 1))

        return _count_up(starts[-1], place, (starts, jnp.zeros_like(values), _at(starts, keys[0])))[1]

    def parallel(keys: Array, values: Array, starts: Array) -> Array:
        keys, ordered = lax.sort((keys, values), num_keys=1)
        return jnp.where(keys < groups, ordered, 0)

    return starts, _by_platform(serial, parallel, keys, values, starts)


def sort_with_order(keys: Int[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """Non-negative keys in order, and where each came from. Packed together they sort far faster."""
    if not jax.config.read("jax_enable_x64"):
        ordered, order = lax.sort((keys, indices(len(keys))), num_keys=1)
        return ordered, order
    packed = lax.sort(keys.astype(jnp.int64) << 32 | lax.iota(jnp.int64, len(keys)), is_stable=False)
    return (packed >> 32).astype(jnp.int32), (packed & 0xFFFFFFFF).astype(jnp.int32)
