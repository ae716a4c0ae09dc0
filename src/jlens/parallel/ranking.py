"""Weighted quantiles of integer keys that are spread over devices. No key leaves its device."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jlens.numerics.arrays import indices, take
from jlens.numerics.compaction import count_below, running_total, sort_with_order
from jlens.numerics.control import count_up
from jlens.numerics.kernels import as_kernel
from jlens.parallel.collectives import DeviceGroup

_BITS = 5
"""Of a quantile, that one message settles."""


class Ranking(NamedTuple):
    devices: DeviceGroup
    keys: Int[Array, " n"]
    before: Int[Array, " n_and_one"]

    @classmethod
    def of(cls, devices: DeviceGroup, keys: Int[Array, " n"], weights: Int[Array, " n"]) -> "Ranking":
        keys, order = sort_with_order(keys)
        return cls(devices, keys, jnp.pad(running_total(take(weights, order)), (1, 0)))

    def below(self, limits: Int[Array, "..."]) -> Int[Array, "..."]:
        """The weight of everyone's keys that are less than each limit."""
        return self.devices.sum(as_kernel(lambda: take(self.before, count_below(self.keys, limits)))())

    def limit(self, weight: Int[Array, "..."], start: Int[Array, "..."], bits: int) -> Int[Array, "..."]:
        """The largest of the 2^`bits` limits from `start` on that has at most this weight below it."""
        turns = -(-bits // _BITS)

        def refine(turn: Array, found: Array) -> Array:
            stride = jnp.int32(1) << _BITS * (turns - 1 - turn)
            trials = found[..., None] + jnp.expand_dims(stride * indices(2**_BITS)[1:], range(found.ndim))
            return found + stride * jnp.sum(self.below(trials) <= weight[..., None], axis=-1, dtype=jnp.int32)

        return count_up(turns, refine, jnp.broadcast_to(start, weight.shape))
