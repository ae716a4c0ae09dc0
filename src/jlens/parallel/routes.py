"""Sending entries of tables between devices, in as many messages as there is something to send.

JAX fixes the size of a message and who gets it. So messages have one of a few sizes, each goes the same
offset across the grid of devices, and a loop sends as many as the route needs. Reverse mode cannot follow
such a loop, so sending is a primitive whose transpose sends the other way.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Int

from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import block_size, for_blocks
from jlens.numerics.compaction import count_below, running_total, sort_with_order, true_indices
from jlens.numerics.control import count_up
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import blank, entry, read, with_entry, write
from jlens.parallel.collectives import DeviceGroup

Tree = TypeVar("Tree")
Choose = Callable[[Int[Array, ""]], Bool[Array, " entries"]]
"""Says which entries of a table concern a device."""

_SIZES = (1, 3, 6, 12, 20, 32)
"""Of messages, in 32nds of the largest."""


class Runs(NamedTuple):
    """Indices into a table, in one run for each offset."""

    entries: Int[Array, " room"]
    starts: Int[Array, " offsets_and_one"]

    @classmethod
    def of(cls, devices: DeviceGroup, choose: Choose, sign: int, room: int) -> "Runs":
        """The last of `starts` may exceed the room."""
        here, entries = devices.index, jax.eval_shape(choose, jnp.int32(0)).size

        def append(offset: Array, runs: Runs) -> Runs:
            index, count = true_indices(choose(devices.further(here, offset, sign)), entries)
            start = entry(runs.starts, offset)
            return Runs(write(runs.entries, start, index), with_entry(runs.starts, offset + 1, start + count))

        none = Runs(jnp.zeros(room + entries, jnp.int32), jnp.zeros(devices.size + 1, jnp.int32))
        runs = as_kernel(count_up)(devices.size, append, none)
        return runs._replace(entries=runs.entries[:room])

    @as_kernel
    def only(self, kept: Bool[Array, " entries"]) -> "Runs":
        wanted = take(kept, self.entries) & (indices(len(self.entries)) < self.starts[-1])
        places, count = true_indices(wanted, len(self.entries))
        starts = count_below(jnp.where(indices(len(places)) < count, places, len(places)), self.starts)
        return Runs(take(self.entries, places), jnp.minimum(starts, count))

    @property
    def counts(self) -> Int[Array, " offsets"]:
        return jnp.diff(self.starts)


class Route(NamedTuple):
    """The k-th source of a run goes to the k-th target of that run, on the device at the run's offset."""

    sources: Runs
    targets: Runs
    longest: Int[Array, " offsets"]
    """Each run's length on the device where it is longest."""

    @classmethod
    def between(cls, devices: DeviceGroup, sends: Choose, gets: Choose, rooms: tuple[int, int]) -> "Route":
        """For entries that both sides know, and have in the same order."""
        sources = Runs.of(devices, sends, 1, rooms[0])
        targets = sources if gets is sends else Runs.of(devices, gets, -1, rooms[1])
        return cls(sources, targets, devices.max(sources.counts))

    @classmethod
    def sorting(
        cls, devices: DeviceGroup, keys: Int[Array, " n"], sends: Choose, rooms: tuple[int, int], last: int
    ) -> tuple["Route", Int[Array, " room"]]:
        """Into tables in the order of the keys, and those. A slot that nothing goes to has the key `last`."""
        sources, offsets = Runs.of(devices, sends, 1, rooms[0]), indices(devices.size)
        counts, slots = devices.gather(sources.counts), indices(rooms[1])
        arriving = counts[devices.further(devices.index, offsets, -1), offsets]
        starts = jnp.pad(running_total(arriving), (1, 0))
        route = cls(sources, Runs(slots, starts), counts.max(axis=0))
        keys, order = sort_with_order(
            jnp.where(slots < starts[-1], send(devices, route, keys, rooms[1]), last)
        )
        return route._replace(targets=Runs(put(slots, order, slots >= 0, slots), starts)), keys


def _relay(
    devices: DeviceGroup, route: Route, table: Array | None, into: Array, back: bool, how: str
) -> Array:
    """Combine rows of `table` with those of `into` that they go to. With no table, `into` is that too."""
    sources, targets = route[1::-1] if back else route[:2]
    # A face of a region fits in about one message.
    unit = 4 * math.ceil(len(route.targets.entries) ** (2 / 3) / 32)
    size, sign = unit * _SIZES[-1], -1 if back else 1
    block = math.gcd(block_size(128, size), size)
    counts = (route.longest + (size - 1)) // size
    ends = running_total(counts)

    def message(length: int, rows: Array, offset: Array) -> Array:
        return jnp.pad(devices.pass_on(rows[:length], offset, sign), ((0, size - length), (0, 0)))

    def one(number: Array, into: Array) -> Array:
        offset = jnp.sum(ends <= number, dtype=jnp.int32)
        first = (number - entry(ends - counts, offset)) * size
        length = jnp.minimum(entry(route.longest, offset) - first, size)

        def places(runs: Runs, at: Array, none: int) -> Array:
            rank = first + at + indices(block)
            index = take(runs.entries, jnp.minimum(entry(runs.starts, offset) + rank, len(runs.entries) - 1))
            return jnp.where(rank < entry(runs.counts, offset), index, none)

        def load(at: Array, rows: Array) -> Array:
            return write(rows, at, take(into if table is None else table, places(sources, at, 0)))

        def unload(at: Array, into: Array) -> Array:
            return getattr(into.at[places(targets, at, len(into))], how)(
                read(rows, at, block), mode="drop", wrap_negative_indices=False
            )

        too_small = jnp.sum(unit * np.array(_SIZES[:-1], np.int32) < length, dtype=jnp.int32)
        rows = for_blocks(length, block, load, blank(into, size))
        rows = lax.switch(
            too_small, [functools.partial(message, unit * each) for each in _SIZES], rows, offset
        )
        return for_blocks(length, block, unload, into)

    return count_up(ends[-1], one, into)


@dataclasses.dataclass(frozen=True)
class _Transfer:
    devices: DeviceGroup
    entries: int
    size: int
    back: bool = False

    @property
    def transposed(self) -> "_Transfer":
        return _Transfer(self.devices, self.size, self.entries, not self.back)

    def __call__(self, route: Route, table: Array) -> Array:
        nothing = jnp.zeros((self.size, table.shape[1]), table.dtype)
        return _relay(self.devices, route, table, nothing, self.back, "add" if self.back else "set")


@dataclasses.dataclass(frozen=True)
class _Pooling:
    devices: DeviceGroup
    size: int
    how: str

    @property
    def transposed(self) -> "_Pooling":
        return self

    def __call__(self, route: Route, table: Array) -> Array:
        table = _relay(self.devices, route, None, table, True, self.how)
        return table if self.devices.size == 2 else _relay(self.devices, route, None, table, False, "set")


def send(devices: DeviceGroup, route: Route, tables: Tree, size: int) -> Tree:
    """Tables of this size with the entries that arrive, and zeros elsewhere."""
    return _apply(_Transfer(devices, len(jax.tree.leaves(tables)[0]), size), route, tables)


def pool(devices: DeviceGroup, route: Route, tables: Tree, how: str = "add") -> Tree:
    """Give each source and all its targets their sum, or their `"min"` or `"max"`, which have no derivative.

    Two devices trade in one step, along a route that has each shared entry on both sides.
    """
    return _apply(_Pooling(devices, len(jax.tree.leaves(tables)[0]), how), route, tables)


_SEND = Primitive("jlens_send")
_SEND.multiple_results = True
_ROUTE: Any = jax.tree.structure(Route(Runs(0, 0), Runs(0, 0), 0))  # type: ignore[arg-type]
_FIRST = _ROUTE.num_leaves


def _apply(operation: Any, route: Route, tables: Tree) -> Tree:
    leaves, structure = jax.tree.flatten(tables)
    return jax.tree.unflatten(structure, _SEND.bind(*jax.tree.leaves(route), *leaves, operation=operation))


def _side_by_side(*arrays: Array, operation: Any) -> list[Array]:
    """All floats travel as one table, and all else as another."""
    route, leaves = _ROUTE.unflatten(arrays[:_FIRST]), arrays[_FIRST:]
    results = [jnp.zeros((operation.size, *leaf.shape[1:]), leaf.dtype) for leaf in leaves]
    for kind in (float, jnp.int32):
        places = [
            k for k, leaf in enumerate(leaves) if leaf.size and (leaf.dtype.kind == "f") == (kind is float)
        ]
        if columns := [leaves[k].reshape(len(leaves[k]), -1).astype(kind) for k in places]:
            table = operation(route, jnp.concatenate(columns, axis=1))
            parts = jnp.split(table, np.cumsum([column.shape[1] for column in columns])[:-1], axis=1)
            for k, part in zip(places, parts, strict=True):
                results[k] = part.reshape(results[k].shape).astype(results[k].dtype)
    return results


def _shapes(*arrays: Any, operation: Any) -> list[Any]:
    return [leaf.update(shape=(operation.size, *leaf.shape[1:]), weak_type=False) for leaf in arrays[_FIRST:]]


def _on_nonzero(route: Sequence[Array], values: Sequence[Any], operation: Any) -> list[Any]:
    given = [value for value in values if type(value) is not ad.Zero]
    sent = iter(_SEND.bind(*route, *given, operation=operation) if given else ())
    return [None if type(value) is ad.Zero else next(sent) for value in values]


def _differentiate(arrays: Sequence[Array], tangents: Sequence[Any], operation: Any) -> tuple[Any, Any]:
    results = _SEND.bind(*arrays, operation=operation)
    changes = zip(results, _on_nonzero(arrays[:_FIRST], tangents[_FIRST:], operation), strict=True)
    return results, [ad.Zero(jax.typeof(x).to_tangent_aval()) if dx is None else dx for x, dx in changes]


def _transpose(cotangents: Sequence[Any], *arrays: Any, operation: Any) -> list[Any]:
    found = [None] * _FIRST + _on_nonzero(arrays[:_FIRST], cotangents, operation.transposed)
    return [
        each if ad.is_undefined_primal(array) else None for each, array in zip(found, arrays, strict=True)
    ]


def _member_by_member(arrays: Sequence[Array], axes: Sequence[Any], operation: Any) -> tuple[Any, Any]:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    arrays = [batching.bdim_at_front(array, axis, size) for array, axis in zip(arrays, axes, strict=True)]
    results = lax.map(lambda member: _SEND.bind(*member, operation=operation), arrays)
    return results, [0] * len(results)


def _lowered(*arrays: Array, operation: Any) -> list[Array]:
    return as_kernel(lambda: _side_by_side(*arrays, operation=operation))()


_SEND.def_abstract_eval(_shapes)
ad.primitive_jvps[_SEND] = _differentiate
ad.primitive_transposes[_SEND] = _transpose
batching.primitive_batchers[_SEND] = _member_by_member
mlir.register_lowering(_SEND, mlir.lower_fun(_lowered, multiple_results=True))
