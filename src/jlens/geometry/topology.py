"""Which segments are joined to which."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.numerics.arrays import indices, put, take


class Topology(NamedTuple):
    """For each of the system's rods. One that is in no chain is a chain of its own."""

    previous: Int[Array, " filaments"]
    next: Int[Array, " filaments"]
    """Toward the minus end and toward the plus end, or -1 at the chain's end."""
    chain: Int[Array, " filaments"]
    """The first segment of its chain."""
    present: Bool[Array, " filaments"] | None = None
    """If some are empty slots."""
    group: Any = None
    before: Any = None
    after: Any = None
    last: Any = None
    """Where heads mind them: its group, the µm of its chain on either side of it, and the last segment."""

    @classmethod
    def of(cls, segments: Int[Array, "chains segments"], filaments: int) -> "Topology":
        earlier, later = segments[:, :-1].ravel(), segments[:, 1:].ravel()
        none, joined = jnp.full(filaments, -1, jnp.int32), later >= 0
        first = jnp.repeat(segments[:, 0], segments.shape[1] - 1)
        return cls(
            put(none, later, joined, earlier),
            put(none, earlier, joined, later),
            put(indices(filaments), later, joined, first),
        )

    def measured(self, segments: Int[Array, "chains segments"], lengths: Array) -> "Topology":
        """With `before`, `after` and `last`."""
        used, slots = segments >= 0, jnp.maximum(segments, 0)
        length = jnp.where(used, take(lengths, slots), 0)
        total = jnp.cumsum(length, axis=1)
        last = slots[indices(len(slots)), jnp.maximum(used.sum(axis=1, dtype=jnp.int32) - 1, 0)]

        def spread(alone: Array, values: Array) -> Array:
            return put(alone, slots.ravel(), used.ravel(), values.ravel())

        return self._replace(
            before=spread(0 * lengths, total - length),
            after=spread(0 * lengths, total[:, -1:] - total),
            last=spread(indices(len(lengths)), last[:, None] + 0 * slots),
        )

    def are_joined(self, first: Int[Array, " n"], second: Int[Array, " n"]) -> Bool[Array, " n"]:
        return (take(self.next, first) == second) | (take(self.previous, first) == second)

    def may_bind(
        self, held: Int[Array, " n"], target: Int[Array, " n"], own_chain: Array | None = None
    ) -> Bool[Array, " n"]:
        """Whether a motor that holds one rod, or -1, can bind another. Some can in their `own_chain`."""
        other = (held < 0) | (take(self.chain, jnp.maximum(held, 0)) != take(self.chain, target))
        other = other if own_chain is None else other | own_chain
        return other if self.present is None else other & take(self.present, target)

    def beyond(self, filament: Int[Array, " n"], site: Array) -> Int[Array, " n"]:
        """The segment past the end of `filament` that `site` is nearer to, or -1."""
        previous, following = take((self.previous, self.next), jnp.maximum(filament, 0))
        return jnp.where(site > 0, following, previous)
