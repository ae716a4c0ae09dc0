"""The devices that share one system, and the messages between them."""

import dataclasses
import functools
import math
from typing import Any, TypeVar

import jax
from jax import lax
from jaxtyping import Array, Int

from jlens.numerics.fusion import never_cached

Tree = TypeVar("Tree")

SPACE = "space"
"""The axis of a mesh along which a system is divided."""
ENSEMBLE = "ensemble"


@dataclasses.dataclass(frozen=True)
class DeviceGroup:
    """Devices on a periodic grid. With one, every reduction returns its argument.

    All devices must make the same calls, so whatever decides a loop around one has to be reduced first.

    They must also make them in the same order. XLA sees to that on a CPU, but a program that it loads from
    the cache has lost the order between messages in different loops, and may hang or mix them up.
    """

    shape: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def index(self) -> Int[Array, ""]:
        return lax.axis_index(SPACE)

    def further(self, device: Any, offset: Any, sign: int = 1) -> Any:
        """The device that lies from `device` as `offset` does from device 0, times the `sign`."""
        found, stride = 0, self.size
        for count in self.shape:
            stride //= count
            found += (device // stride + sign * (offset // stride)) % count * stride
        return found

    def sum(self, tree: Tree) -> Tree:
        return lax.psum(never_cached(tree), SPACE) if self.size > 1 else tree

    def max(self, value: Array) -> Array:
        # `lax.pmax` may drop a NaN.
        return self.gather(value).max(axis=0) if self.size > 1 else value

    def gather(self, values: Tree) -> Tree:
        """Everyone's, along a new first axis."""
        if self.size == 1:
            return jax.tree.map(lambda leaf: leaf[None], values)
        return lax.all_gather(never_cached(values), SPACE)

    def pass_on(self, values: Array, offset: Int[Array, ""], sign: int = 1) -> Array:
        """Every device gives `values` to the one that is `further` by the same offset."""
        # XLA's permutation waits for the whole mesh, and the other systems on it send other messages.
        if lax.axis_size(ENSEMBLE) > 1:
            return self.gather(values)[self.further(self.index, offset, -sign)]

        def by(offset: int, values: Array) -> Array:
            pairs = [(device, self.further(device, offset, sign)) for device in range(self.size)]
            return lax.ppermute(never_cached(values), SPACE, pairs) if offset else values

        return lax.switch(offset, [functools.partial(by, k) for k in range(self.size)], values)
