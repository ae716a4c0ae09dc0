"""The devices that share one system, and the messages between them."""

import dataclasses
import functools
import math
from typing import Any, TypeVar

import jax
from jax import lax
from jaxtyping import Array, Int

Tree = TypeVar("Tree")

SPACE = "space"
"""The axis of a mesh along which a system is divided."""


@dataclasses.dataclass(frozen=True)
class DeviceGroup:
    """Devices on a periodic grid. With one, every reduction returns its argument.

    All devices must make the same calls, so whatever decides a loop around one has to be reduced first.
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
        return lax.psum(tree, SPACE) if self.size > 1 else tree

    def max(self, value: Array) -> Array:
        # `lax.pmax` may drop a NaN.
        return self.gather(value).max(axis=0) if self.size > 1 else value

    def gather(self, values: Tree) -> Tree:
        """Everyone's, along a new first axis."""
        return lax.all_gather(values, SPACE) if self.size > 1 else jax.tree.map(lambda x: x[None], values)

    def pass_on(self, values: Array, offset: Int[Array, ""], sign: int = 1) -> Array:
        """Every device gives `values` to the one that is `further` by the same offset."""

        def by(offset: int, values: Array) -> Array:
            pairs = [(device, self.further(device, offset, sign)) for device in range(self.size)]
            return lax.ppermute(values, SPACE, pairs) if offset else values

        return lax.switch(offset, [functools.partial(by, k) for k in range(self.size)], values)
