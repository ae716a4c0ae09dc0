"""Turning masks, counts and keys into lists of indices.

Each operation has a parallel form, and for CPUs a scalar loop with the same result, which is several times as
fast as XLA's prefix sums, searches and sorts.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.numerics import kernels
from jlens.numerics.arrays import add_at, indices, put, take
from jlens.numerics.control import count_up, while_loop
from jlens.numerics.fusion import stored
from jlens.numerics.packing import entry, with_entry

_ZERO: Any = np.int32(0)
_WORD = 32
_DIGIT = 11


def _by_platform(serial: Callable[..., Any], parallel: Callable[..., Any], *arguments: Array) -> Any:
    return (kernels.as_kernel(serial) if kernels.is_serial() else parallel)(*arguments)


def running_total(counts: Int[Array, " n"]) -> Int[Array, " n"]:
    def serial(counts: Array) -> Array:
        def add(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total = stored(carry[0] + entry(carry[1], k))
            return total, with_entry(carry[1], k, total)

        return count_up(len(counts), add, (_ZERO, counts))[1] if len(counts) else counts

    return _by_platform(serial, lambda counts: jnp.cumsum(counts, dtype=jnp.int32), counts)


def true_indices(mask: Bool[Array, " n"], size: int) -> tuple[Int[Array, " size"], Int[Array, ""]]:
    """The indices at which `mask` is true, padded with zeros, and their number.

    If there are more than `size`, the last is any of the rest.
    """

    def serial(mask: Array) -> tuple[Array, Array]:
        # The flags are gathered into words, and the loop visits only the bits that are set.
        flags = stored(jnp.pad(stored(mask), (0, -len(mask) % _WORD))).reshape(-1, _WORD)
        bits = lax.shift_left(flags.astype(jnp.uint32), lax.broadcasted_iota(jnp.uint32, flags.shape, 1))
        words = lax.reduce(bits, np.uint32(0), lax.bitwise_or, (1,))

        def visit_word(position: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            def visit_bit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                word, found, total = carry
                index = position * _WORD + lax.population_count(~word & (word - 1)).astype(jnp.int32)
                return word & (word - 1), with_entry(found, total, index), total + 1

            return while_loop(lambda carry: carry[0] != 0, visit_bit, (entry(words, position), *carry))[1:]

        return count_up(len(words), visit_word, (jnp.zeros(size, jnp.int32), _ZERO))

    def parallel(mask: Array) -> tuple[Array, Array]:
        # `jnp.nonzero` would add every false entry into the row of the last true one.
        found = put(
            jnp.zeros(size, jnp.int32), running_total(mask.astype(jnp.int32)) - 1, mask, indices(len(mask))
        )
        return found, mask.sum(dtype=jnp.int32)

    return _by_platform(serial, parallel, mask)


def count_below(ordered: Int[Array, " n"], value: Int[Array, "..."]) -> Int[Array, "..."]:
    """How many of the ascending integers are less than each value."""

    def halve(turn: Array, position: Array) -> Array:
        further = position + (np.int32(1) << (len(ordered).bit_length() - 1 - turn))
        below = (further <= len(ordered)) & (take(ordered, jnp.minimum(further, len(ordered)) - 1) < value)
        return jnp.where(below, further, position)

    turns, start = len(ordered).bit_length(), jnp.zeros_like(value)
    if kernels.is_serial():
        return count_up(turns, halve, start)
    return functools.reduce(lambda position, turn: halve(turn, position), indices(turns), start)


def counting_table(ordered: Int[Array, " n"], top: Int[Array, ""]) -> Callable[[Array], Array]:
    """`count_below` for many values up to `top`. A table of every so many values leaves little to search."""
    size = 2 * len(ordered)
    shift = jnp.maximum(32 - lax.clz(top) - (size.bit_length() - 1), 0)
    coarse = jnp.minimum(ordered >> shift, size) + 1
    starts = running_total(add_at(jnp.zeros(size + 2, jnp.int32), coarse, 1, coarse <= size))

    def count(value: Int[Array, "..."]) -> Int[Array, "..."]:
        low, high = stored((take(starts, value >> shift), take(starts, (value >> shift) + 1)))
        turns = jnp.where(shift > 0, 32 - lax.clz(jnp.max(high - low)), 0)

        def halve(turn: Array, position: Array) -> Array:
            further = position + (np.int32(1) << (turns - 1 - turn))
            below = (further <= high) & (take(ordered, jnp.minimum(further, len(ordered)) - 1) < value)
            return jnp.where(below, further, position)

        return count_up(turns, halve, low)

    return count


def owners(
    ends: Int[Array, " n"], start: Int[Array, ""], size: int, earliest: Int[Array, ""]
) -> Int[Array, " size"]:
    """Who owns each of `size` items from `start` on, where owner k's items end at `ends[k]`.

    `earliest` is no later than the first answer. Items past the end go to the last owner.
    """
    last = np.int32(len(ends) - 1)

    def serial(ends: Array, start: Array, earliest: Array) -> Array:
        def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            slot, owner, found = carry
            over = ((entry(ends, owner) <= start + slot) & (owner < last)).astype(jnp.int32)
            return slot + 1 - over, owner + over, with_entry(found, slot, owner)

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

    def serial(keys: Array, values: Array, count: Array) -> tuple[Array, Array]:
        def tally(k: Array, sizes: Array) -> Array:
            following = entry(keys, k) + 1
            return with_entry(sizes, following, entry(sizes, following) + 1)

        def place(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            slot = stored(entry(carry[0], entry(keys, k)))
            return with_entry(carry[0], entry(keys, k), slot + 1), with_entry(
                carry[1], slot, entry(values, k)
            )

        starts = running_total(count_up(count, tally, jnp.zeros(groups + 1, jnp.int32)))
        return starts, count_up(count, place, (starts, jnp.zeros_like(values)))[1]

    def parallel(keys: Array, values: Array, count: Array) -> tuple[Array, Array]:
        keys = jnp.where(indices(len(keys)) < count, keys, groups)
        starts = running_total(jnp.zeros(groups + 1, jnp.int32).at[keys + 1].add(1, mode="drop"))
        keys, ordered = lax.sort((keys, values), num_keys=1)
        return starts, jnp.where(keys < groups, ordered, 0)

    return _by_platform(serial, parallel, keys, values, jnp.minimum(count, len(keys)))


def sort_with_order(keys: Int[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """Non-negative keys in order, and where each came from. Equal ones keep their order."""

    def serial(keys: Array) -> tuple[Array, Array]:
        def by_digit(turn: Array, order: Array) -> Array:
            digits = take(keys, order) >> (_DIGIT * turn) & (2**_DIGIT - 1)
            return group(digits, order, jnp.int32(len(keys)), 2**_DIGIT)[1]

        order = count_up((32 + _DIGIT - 1 - lax.clz(keys.max())) // _DIGIT, by_digit, indices(len(keys)))
        return take(keys, order), order

    def parallel(keys: Array) -> tuple[Array, Array]:
        ordered, order = lax.sort((keys, indices(len(keys))), num_keys=1)
        return ordered, order

    return _by_platform(serial, parallel, keys) if len(keys) else (keys, keys)
