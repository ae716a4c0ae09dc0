"""Meshes of devices, which may span processes, and moving arrays on and off them."""

import contextlib
import errno
import functools
import os
import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jlens.errors import InputError, SimulationError
from jlens.numerics.arguments import whole_number
from jlens.parallel.collectives import ENSEMBLE, SPACE
from jlens.parallel.machine import take_turns

Tree = TypeVar("Tree")

_NOT_ALIKE = (
    "the processes differ in their model, state, key, steps or checkpoint. "
    "Give all the same seed, files and folder"
)


def make_mesh(devices: int | None = None, *, space: int = 1) -> Mesh:
    """A mesh for `run`, `rollout`, `sweep` and `fit`, of this many devices or of all.

    `run` and `rollout` divide their system over the whole mesh. `sweep` and `fit` spread their runs over it,
    and divide each over `space` devices. Without accelerators, JAX is asked for that many CPU devices, which
    it grants only before its first computation.

    Args:
        devices: how many; by default all.
        space: how many of them share one system in a sweep or a fit.
    """
    if devices is not None and not jax.distributed.is_initialized():
        offer_cpu_devices(devices)
    found = jax.devices()
    count = len(found) if devices is None else whole_number("devices", devices)
    if count > len(found):
        remedy = ". To make CPU devices, call make_mesh before anything else in JAX" * (
            found[0].platform == "cpu"
        )
        raise InputError(
            f"{count} devices were asked for, and JAX has {len(found)} ({found[0].platform}){remedy}"
        )
    if count % whole_number("space", space):
        raise InputError(f"{count} devices cannot be put in groups of space={space}")
    return Mesh(np.reshape(found[:count], (-1, space)), (ENSEMBLE, SPACE))  # type: ignore[call-overload]


def offer_cpu_devices(count: int) -> None:
    """Let this process have `count` CPU devices, unless JAX has started or is set to have more."""
    if whole_number("devices", count) > jax.config.values["jax_num_cpu_devices"]:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", count)


def for_ensemble(mesh: Mesh | None) -> Mesh | None:
    """Any mesh as our two axes: `space` if it has that, and the others together. None for one device."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh) or mesh.empty:
        raise InputError(f"mesh must be a jax.sharding.Mesh, such as jlens.make_mesh(2), not {mesh!r}")
    if jax.process_index() not in {device.process_index for device in mesh.devices.flat}:
        raise InputError(f"process {jax.process_index()} has no device in the mesh")
    if mesh.is_multi_process and mesh.devices.flat[0].platform == "cpu":
        # Only the first process would find programs in the cache. See `DeviceGroup` for why none may.
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        take_turns()
    devices = (
        np.moveaxis(mesh.devices, mesh.axis_names.index(SPACE), -1) if SPACE in mesh.shape else mesh.devices
    )
    return Mesh(devices.reshape(-1, mesh.shape.get(SPACE, 1)), (ENSEMBLE, SPACE)) if mesh.size > 1 else None


def for_one_system(mesh: Mesh | None) -> Mesh | None:
    """As `for_ensemble`, with every device along `space`."""
    mesh = for_ensemble(mesh)
    return None if mesh is None else Mesh(mesh.devices.reshape(1, -1), mesh.axis_names)


def place(tree: Tree, mesh: Mesh, specs: Any = PartitionSpec()) -> Tree:  # noqa: B008
    """`tree`, of which every process has a copy, on the mesh. `specs` is a prefix of the tree."""

    def put(spec: PartitionSpec, leaf: Any) -> jax.Array:
        sharding = NamedSharding(mesh, spec)
        if (
            isinstance(leaf, jax.Array)
            and leaf.committed
            and leaf.sharding.is_equivalent_to(sharding, leaf.ndim)
        ):
            return leaf
        return jax.make_array_from_callback(np.shape(leaf), sharding, to_host(leaf).__getitem__)

    return jax.tree.map(lambda spec, part: jax.tree.map(functools.partial(put, spec), part), specs, tree)


def to_host(tree: Tree) -> Tree:
    """`tree` in NumPy arrays. Where it spans processes, all of them must call this."""

    def fetch(leaf: Any) -> np.ndarray:
        if isinstance(leaf, jax.Array) and not (leaf.is_fully_addressable or leaf.is_fully_replicated):
            leaf = _replicator(leaf.sharding.mesh)(leaf)  # type: ignore[attr-defined]
        return np.asarray(leaf)

    return jax.tree.map(fetch, tree)


@functools.cache
def _replicator(mesh: Mesh) -> Callable[[Any], Any]:
    return jax.jit(lambda array: array, out_shardings=NamedSharding(mesh, PartitionSpec()))


def spans_processes(mesh: Mesh | None) -> bool:
    return mesh is not None and mesh.is_multi_process


def leads(mesh: Mesh | None) -> bool:
    """Whether this is the process that writes files and shows progress."""
    return mesh is None or mesh.devices.flat[0].process_index == jax.process_index()


def _processes(mesh: Mesh) -> list[int]:
    return list(dict.fromkeys(device.process_index for device in mesh.devices.flat))


def process_count(mesh: Mesh | None) -> int:
    return 1 if mesh is None else len(_processes(mesh))


def process_rank(mesh: Mesh | None) -> int:
    """This process's place among those of the mesh."""
    return 0 if mesh is None else _processes(mesh).index(jax.process_index())


def own_devices(mesh: Mesh) -> list[int]:
    """The places in the mesh of this process's devices."""
    return [k for k, device in enumerate(mesh.devices.flat) if device.process_index == jax.process_index()]


def own_blocks(tree: Tree, mesh: Mesh | None = None) -> Tree:
    """Of arrays with a first axis of devices, the entries of `own_devices`. Host arrays need their `mesh`."""

    def blocks(leaf: Any) -> np.ndarray:
        if not isinstance(leaf, jax.Array) or leaf.is_fully_addressable:
            return np.asarray(leaf)[own_devices(mesh)] if spans_processes(mesh) and mesh else np.asarray(leaf)
        if leaf.is_fully_replicated:  # As XLA makes any array with no elements.
            return np.asarray(leaf)[own_devices(leaf.sharding.mesh)]  # type: ignore[attr-defined]
        shards = sorted(leaf.addressable_shards, key=lambda shard: shard.index[0].start)
        return np.concatenate([shard.data for shard in shards])

    return jax.tree.map(blocks, tree)


def place_blocks(blocks: np.ndarray, mesh: Mesh) -> jax.Array:
    """The inverse of `own_blocks`."""
    own, sharding = own_devices(mesh), NamedSharding(mesh, PartitionSpec(mesh.axis_names))
    shards = [jax.device_put(blocks[k : k + 1], mesh.devices.flat[device]) for k, device in enumerate(own)]
    return jax.make_array_from_single_device_arrays((mesh.size, *blocks.shape[1:]), sharding, shards)


def from_all(mesh: Mesh | None, values: Any) -> np.ndarray:
    """Every process's `values`, along a new first axis."""
    values = np.asarray(values)[None]
    if mesh is None or not mesh.is_multi_process:
        return values
    owners = [device.process_index for device in mesh.devices.flat]
    everyone: Any = to_host(place_blocks(values.repeat(len(own_devices(mesh)), axis=0), mesh))
    return everyone[list(map(owners.index, _processes(mesh)))]


def agree(mesh: Mesh | None, value: int) -> int:
    """The largest of the processes' values. Whatever they decide by their own clocks goes through this."""
    return int(from_all(mesh, np.int32(value)).max()) if spans_processes(mesh) else int(value)


def check_alike(mesh: Mesh | None, tree: Any, complaint: str = _NOT_ALIKE) -> None:
    """Each process builds its own copy of a system, and different ones would give nonsense or hang."""
    if spans_processes(mesh):
        digest = 0
        for leaf in jax.tree.leaves(tree):
            digest = zlib.crc32(np.asarray(leaf).tobytes(), digest)
        if np.ptp(from_all(mesh, np.int32(digest >> 1))):
            raise InputError(complaint)


@contextlib.contextmanager
def together(mesh: Mesh | None) -> Iterator[None]:
    """A context for writing files, which ends when all processes are done. If one fails, all do."""
    try:
        yield
    except OSError as error:
        agree(mesh, error.errno or errno.EIO)
        raise
    if code := agree(mesh, 0):
        raise OSError(code, f"{os.strerror(code)}, in another process")


@contextlib.contextmanager
def in_contact(mesh: Mesh | None) -> Iterator[None]:
    """A context in which the loss of another process is a `SimulationError`."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not spans_processes(mesh) or "gloo" not in str(error).lower():
            raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise SimulationError(
            f"Lost contact with another process ({cause}). "
            "Start them all again, and resume from the last checkpoint"
        ) from None
