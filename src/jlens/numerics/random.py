"""Random numbers addressed by key, step, purpose and object.

An object's numbers depend on nothing else: not on which other objects draw, nor on buffer sizes or
devices. So the kinetics can draw for a few motors alone. The generator is JAX's own, Threefry-2x32
(Salmon et al. 2011), written without a loop so that it fuses into one kernel.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Integer, UInt32

from jlens.errors import InputError
from jlens.numerics.arguments import plain
from jlens.numerics.arrays import take
from jlens.numerics.fusion import keep, stored

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


class Purpose(enum.IntEnum):
    """What a number is for. The values fix every trajectory, so they never change."""

    FILAMENT_NOISE = 0
    MOTOR_NOISE = 1
    MOTOR_CLOCK = 2
    PROPOSAL = 3
    LANDING = 4
    DIFFUSION = 5
    REACTION = 6
    BIRTH = 7
    AGING = 8
    BRANCH = 9
    METROPOLIS = 10
    TETHER_NOISE = 11
    TALLY = 12
    STEPS = 13
    SWITCH = 14


def threefry(key: tuple[Array, Array], low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    words = (*key, key[0] ^ key[1] ^ _PARITY)
    low, high = jnp.broadcast_arrays(words[0] + low, words[1] + high)
    for turn in range(20):
        rotation = np.uint32(_ROTATIONS[turn % 8])
        low = lax.add(low, high)
        rotated = lax.bitwise_or(lax.shift_left(high, rotation), lax.shift_right_logical(high, 32 - rotation))
        high = lax.bitwise_xor(rotated, low)
        if turn % 4 == 3:
            injection = turn // 4 + 1
            low = low + words[injection % 3]
            high = high + (words[(injection + 1) % 3] + np.uint32(injection))
    return low, high


def as_key(key: Any) -> UInt32[Array, "2"]:
    """The two words of a JAX key, old style or new, or of the key with an integer seed."""
    key = key if isinstance(key, jax.Array) else plain(key)
    if isinstance(key, int) and not isinstance(key, bool):
        return jax.device_put(np.array([int(key) >> 32 & 0xFFFFFFFF, int(key) & 0xFFFFFFFF], np.uint32))
    if isinstance(key, jax.Array) and key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
        key = jax.random.key(key)
    if not _is_key(key):
        raise InputError(
            f"key must be one JAX random key, such as jax.random.key(0), or an integer, not {key!r}"
        )
    words = key if key.dtype == jnp.uint32 else jax.random.key_data(key)
    return jnp.asarray(words if words.shape == (2,) else words[-2:])


def _is_key(key: object) -> bool:
    if not isinstance(key, jax.Array | np.ndarray):
        return False
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key.shape == ()
    return key.dtype == jnp.uint32 and key.shape == (2,)


def _to_uniform(bits: Array) -> Array:
    """Uniform on (0, 1], in steps of 2⁻³¹."""
    return ((bits >> 1).astype(jnp.int32).astype(float) + 0.5) * 2.0**-31


def spawn_uniform(seed: Integer[Array, "..."], index: Integer[Array, "..."]) -> Float[Array, "..."]:
    """The `index`-th number of the sequence with a random `seed`, at a tenth of Threefry's cost.

    This is SplitMix (Steele et al. 2014) in 32 bits: a Weyl sequence through MurmurHash3's finaliser.
    """
    bits = seed.astype(jnp.uint32) + index.astype(jnp.uint32) * np.uint32(0x9E3779B9)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        bits = (bits ^ bits >> np.uint32(shift)) * np.uint32(factor)
    return _to_uniform(bits)


class RandomStream(NamedTuple):
    """The random numbers of one step. Each method returns `[count, objects]` numbers."""

    key: UInt32[Array, "2"]
    numbers: Integer[Array, " objects"] | None = None
    """Each object's index in the whole system, on a device that holds only some."""
    partners: Integer[Array, " partners"] | None = None
    """Likewise for the second of a pair."""

    @classmethod
    def for_step(cls, key: UInt32[Array, "2"], step: Integer[Array, ""]) -> "RandomStream":
        return cls(
            stored(threefry((key[0], key[1]), np.arange(2, dtype=np.uint32), step.astype(jnp.uint32))[0])
        )

    def branch(self, number: Integer[Array, ""]) -> "RandomStream":
        """An independent stream for one turn of a loop."""
        words = np.arange(2, dtype=np.uint32) + np.uint32(Purpose.BRANCH << 24)
        return self._replace(
            key=stored(threefry((self.key[0], self.key[1]), number.astype(jnp.uint32), words)[0])
        )

    def of_some(self, index: Integer[Array, " n"]) -> "RandomStream":
        """The same numbers, for these objects as objects 0, 1, 2, …"""
        return self._replace(numbers=index if self.numbers is None else take(self.numbers, index))

    def partner(self, index: Integer[Array, "..."]) -> Integer[Array, "..."]:
        return index if self.partners is None else take(self.partners, index)

    def _address(self, index: Integer[Array, " n"]) -> UInt32[Array, "1 n"]:
        return (index if self.numbers is None else take(self.numbers, index)).astype(jnp.uint32)[None]

    def bits(
        self,
        purpose: Purpose,
        index: Integer[Array, " n"],
        count: int,
        drawn: Integer[Array, " n"] | None = None,
    ) -> UInt32[Array, "count n"]:
        """With `drawn`, those that come after so many for each object."""
        draw = lax.iota(jnp.uint32, count) + np.uint32(purpose << 24)
        address, draw = self._address(index), draw[:, None]
        draw = draw if drawn is None else draw + drawn.astype(jnp.uint32)[None]
        return stored(threefry((self.key[0], self.key[1]), address, draw)[0])

    def uniform(self, purpose: Purpose, index: Integer[Array, " n"], count: int) -> Float[Array, "count n"]:
        return _to_uniform(self.bits(purpose, index, count))

    def pair_uniform(
        self, first: Integer[Array, " n"], second: Integer[Array, " n"], turn: Array, count: int
    ) -> Float[Array, "count n"]:
        """Numbers that belong to pairs of objects, and are new in each turn."""
        draw = turn.astype(jnp.uint32) * np.uint32(count) + lax.iota(jnp.uint32, count)
        key = self.key[0] + np.uint32(Purpose.PROPOSAL), (self.key[1] + draw)[:, None]
        return _to_uniform(
            stored(threefry(key, self._address(first), self.partner(second).astype(jnp.uint32)[None])[0])
        )

    def normal(self, purpose: Purpose, index: Integer[Array, " n"], count: int) -> Float[Array, "count n"]:
        """Standard normal, from 24 bits in either precision, so the tails end at 5.4."""
        whole = (self.bits(purpose, index, count) >> 8).astype(jnp.int32)
        centred = (2 * whole - (2**24 - 1)).astype(jnp.float32) * 2.0**-24
        return keep(stored(lax.erf_inv(centred))).astype(float) * 2**0.5
