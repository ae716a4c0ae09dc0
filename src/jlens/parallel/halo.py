"""The filaments that rows on more than one device act on. They are all that the solver exchanges."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import for_blocks, whole_blocks
from jlens.numerics.compaction import true_indices
from jlens.numerics.packing import blank, read, write
from jlens.parallel.collectives import ALONE, DeviceGroup


class Halo(NamedTuple):
    """Each device's load is right for the filaments that its own rows act on. Alone, nothing is done."""

    devices: DeviceGroup
    sharers: Any = None
    """For each filament, how many devices act on it, or 1 for none. With more, it is in the halo."""
    members: Any = None
    """Their indices, the same on every device."""
    used: Any = None

    @classmethod
    def of(cls, devices: DeviceGroup, touched: Int[Array, " filaments"]) -> "Halo":
        """`touched` is 1 for the filaments of this device's rows."""
        sharers, count = jnp.maximum(devices.sum(touched), 1), len(touched)
        return cls(devices, sharers, *true_indices(sharers > 1, whole_blocks(count, halo_block(count))))

    def _over_blocks(self, body: Callable[[Array, Array, Array, Any], Any], carry: Any) -> Any:
        block = halo_block(len(self.sharers))

        def visit(at: Array, carry: Any) -> Any:
            return body(at, read(self.members, at, block), at + indices(block) < self.used, carry)

        return for_blocks(self.used, block, visit, carry)

    def of_load(self, load: Any) -> Any:
        """The halo's part of a load on which the devices agree."""
        if self.devices.size == 1:
            return None
        return self._over_blocks(
            lambda at, index, _, agreed: write(agreed, at, take(load, index)), blank(load, len(self.members))
        )

    def exchange(self, load: Any, agreed: Any, mean: bool = False) -> tuple[Any, Any]:
        """`load` with the sum or the `mean` of what devices added since it was `agreed`, and its halo."""
        if self.devices.size == 1:
            return load, agreed

        def visit(at: Array, index: Array, exists: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
            old = read(both[1], at, len(index))
            added = self.devices.sum(jnp.where(exists[:, None], take(both[0], index) - old, 0))
            if mean:
                added /= take(self.sharers, index).astype(float)[:, None]
            agreed = write(both[1], at, old + added)
            return put(both[0], index, exists, read(agreed, at, len(index))), agreed

        return self._over_blocks(visit, (load, agreed))

    def largest(self, values: Int[Array, " filaments"]) -> Int[Array, " filaments"]:
        """`values`, and in the halo the largest that any device has."""
        if self.devices.size == 1:
            return values

        def visit(_: Array, index: Array, exists: Array, values: Array) -> Array:
            return put(values, index, exists, self.devices.max(take(values, index)))

        return self._over_blocks(visit, values)

    def everywhere(self, load: Array, before: Array) -> Array:
        """The load on every filament, given that all devices started from `before`."""
        if self.devices.size == 1:
            return load
        counted_by_another = (self.sharers > 1) & (self.devices.index > 0)
        return before + self.devices.sum(jnp.where(counted_by_another[:, None], 0, load - before))


NO_HALO = Halo(ALONE)


def halo_block(filaments: int) -> int:
    """Filaments in one message."""
    return max(filaments // 32, min(filaments, 256))
