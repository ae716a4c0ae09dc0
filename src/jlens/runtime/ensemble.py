"""Stepping many systems from the host: batches of one size under `vmap`, spread over the cores."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.region import Room
from jlens.core.state import State
from jlens.core.status import Code
from jlens.loop.advance import Pace
from jlens.loop.buffers import Capacity, grow, stack, with_capacity
from jlens.loop.division import divide, grid_for, is_divisible
from jlens.loop.layout import enter, leave, specs
from jlens.loop.reunion import collect
from jlens.loop.rooms import NO_ROOM, larger_room
from jlens.loop.steps import Sums, take_steps
from jlens.numerics.blocks import whole_blocks
from jlens.parallel.collectives import ENSEMBLE
from jlens.parallel.machine import usable_cores
from jlens.parallel.mesh import place, to_host

_CPU_MEMBERS = 32
_CPU_BYTES = 2**19  # Of state in a batch. Beyond the cache, a batch is no faster than its members in turn.
_WORKING_COPIES = 64  # A generous ratio of a step's temporaries to its state.

BAR = "{l_bar}{bar}| {n:.0f}/{total} runs [{elapsed}<{remaining}]"

Member = tuple[Model, State, np.ndarray]
"""A system and the two words of its key."""


class Batch(NamedTuple):
    """Systems that step together. Without `sums` the step skips its stresses.

    With a mesh, members are spread along its axis `ensemble`. Every process can read all of them.
    """

    models: Model
    states: State
    keys: Array
    sums: Sums | None = None
    mesh: Mesh | None = None

    @classmethod
    def of(
        cls, members: Sequence[Member], size: int, capacity: Capacity, mesh: Mesh | None = None
    ) -> "Batch":
        """Filled up to `size` with copies of the last, so that every batch runs the same program."""
        alike = [
            (model, state if Capacity.of(state) == capacity else with_capacity(state, capacity), key)
            for model, state, key in members
        ]
        models, states, keys = stack(alike + alike[-1:] * (size - len(alike)))
        return cls(models, states, keys, mesh=mesh).with_states(states)

    def with_states(self, states: State, room: Room = NO_ROOM) -> "Batch":
        """With these whole states, divided if the mesh says so."""
        if self.mesh is None or not is_divisible(states, self.mesh):
            return self._replace(states=states)
        members = list(
            zip(_members(self.models, len(self.keys)), _members(states, len(self.keys)), strict=True)
        )
        devices, divided = grid_for(*members[0], self.mesh), list[State]()
        while len(divided) < len(members):
            state = divide(*members[len(divided)], self.mesh, room, devices)
            # All must have the same room, so one that needs more starts the others again.
            divided, room = (
                [*divided, state] if state.region.room == room or not divided else [],
                state.region.room,
            )
        return self._replace(states=jax.tree.map(lambda *leaves: np.stack(leaves), *to_host(divided)))

    @property
    def whole_states(self) -> State:
        if self.states.workspace.region is None:
            return self.states
        return stack([collect(state) for state in _members(self.states, len(self.keys))])

    def _grown(self) -> "Batch":
        if self.states.workspace.region is None:
            return self._replace(states=grow(self.states))
        return self.with_states(grow(self.whole_states), larger_room(self.states))

    def with_new_sums(self) -> "Batch":
        return self._replace(sums=stack([Sums.zero()] * len(self.keys)))

    def advance(self, steps: int | np.ndarray) -> "Batch":
        """Take steps, growing buffers as needed. A member that fails stands still."""
        batch, until = self, (np.asarray(self.states.step) + steps).astype(np.int32)
        while True:
            if batch.mesh is None:
                states, sums = _advance_batch(batch.models, batch.states, batch.sums, batch.keys, until)
                batch = batch._replace(states=states, sums=sums)
            else:
                batch = _advance_spread(batch.mesh, batch, until)
            code = np.asarray(batch.states.status.code)
            if np.any(code == Code.OVERFLOW):
                batch = batch._grown()
            elif np.all((code != Code.OK) | (np.asarray(batch.states.step) >= until)):
                return batch

    def slices(self, steps: int | np.ndarray) -> Iterator[tuple["Batch", int]]:
        """Advance in slices short enough to interrupt, yielding the batch and the steps of each."""
        batch, left, pace = self, np.asarray(steps), Pace(self.mesh, 16, self.states)
        while left.max() > 0:
            count = min(pace.size, int(left.max()))
            with pace.timing(count):
                batch, left = batch.advance(np.clip(left, 0, count)), left - count
            yield batch, count


def _members(batch: Any, size: int) -> list[Any]:
    batch = to_host(batch)
    return [jax.tree.map(operator.itemgetter(k), batch) for k in range(size)]


def _advance_spread(mesh: Mesh, batch: Batch, until: np.ndarray) -> Batch:
    """`_advance_batch` on a mesh. Copies of the last member fill the devices that the others leave."""
    size, arguments = len(until), (batch.models, batch.states, batch.sums, batch.keys, until)
    members = np.minimum(np.arange(whole_blocks(size, mesh.shape[ENSEMBLE])), size - 1)
    if len(members) > size:
        arguments = jax.tree.map(lambda leaf: np.asarray(leaf)[members], arguments)
    models, *_, keys, _ = arguments = place(arguments, mesh, _batch_specs(batch.states))
    states, sums = spread_program(mesh, *arguments)
    if len(members) == size and not mesh.is_multi_process:
        return Batch(models, states, keys, sums, mesh)
    states, sums = jax.tree.map(lambda leaf: leaf[:size], to_host((states, sums)))
    return batch._replace(states=states, sums=sums)


def _batch_specs(states: State) -> tuple[Any, ...]:
    spread = PartitionSpec(ENSEMBLE)
    return spread, specs(states, batch=True), spread, spread, spread


@functools.partial(jax.jit, static_argnums=0)
def spread_program(mesh: Mesh, *arguments: Any) -> tuple[State, Sums | None]:
    def on_device(models: Model, states: State, *rest: Any) -> tuple[State, Sums | None]:
        states, sums = _advance_batch(models, jax.vmap(enter)(states), *rest)
        return jax.vmap(leave)(states), sums

    layout = _batch_specs(arguments[1])
    return jax.shard_map(on_device, mesh=mesh, in_specs=layout, out_specs=layout[1:3], check_vma=False)(
        *arguments
    )


@jax.jit
def _advance_batch(
    models: Model, states: State, sums: Sums | None, keys: Array, until: Array
) -> tuple[State, Sums | None]:
    arguments = models, states, sums, keys, until - states.step
    if len(keys) > 1:
        return jax.vmap(take_steps)(*arguments)
    # Alone, a member skips the branches that it does not take, which `vmap` would run and compile.
    return jax.tree.map(lambda leaf: leaf[None], take_steps(*jax.tree.map(lambda leaf: leaf[0], arguments)))


def choose_batch_size(state: State, members: int, mesh: Mesh | None = None) -> int:
    """The size that splits `members` such systems evenly into the fewest batches that suit the devices."""
    size = sum(leaf.nbytes for leaf in jax.tree.leaves(state))
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if limit:
        most = limit // (_WORKING_COPIES * size)
    else:
        # With neighbour lists, a batch would save no time, and all its members would get the largest buffers.
        most = min(_CPU_BYTES // size, _CPU_MEMBERS) if state.workspace.pairs.holds_all_pairs else 1
    batches = -(-members // (max(most, 1) * (1 if mesh is None else mesh.shape[ENSEMBLE])))
    return -(-members // batches)


def member_key(key: Array, *numbers: int) -> np.ndarray:
    """The words of an independent key for each sequence of numbers."""
    return np.random.SeedSequence(np.asarray(key).tolist(), spawn_key=numbers).generate_state(2)


def seed_of(key: np.ndarray) -> int:
    """For the first configuration of the member with this key."""
    return int(key[0] ^ key[1]) >> 1


def available_cores() -> int:
    return usable_cores() if jax.default_backend() == "cpu" else 1


def work_through(
    jobs: Iterable[Iterator[float]], tick: Callable[[float], object], count: int, mesh: Mesh | None
) -> None:
    """Exhaust `count` jobs, one on each core, calling `tick` on this thread with whatever one yields.

    A small system keeps one core busy, and compiled code releases the interpreter, so threads are enough.
    On a mesh, one job fills all the devices.
    """
    waiting, workers = iter(jobs), min(available_cores(), count)
    if workers <= 1 or mesh is not None:
        for job in waiting:
            for amount in job:
                tick(amount)
        return
    precision = jax.config.read("jax_enable_x64")

    def resume(job: Iterator[float]) -> tuple[Iterator[float], float | None]:
        with jax.enable_x64(precision):  # The caller's setting may be local to its thread.
            return job, next(job, None)

    with ThreadPoolExecutor(workers) as pool:
        running = {pool.submit(resume, job) for _, job in zip(range(workers), waiting, strict=False)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                job, work = future.result()
                if work is not None:
                    tick(work)
                if following := (next(waiting, None) if work is None else job):
                    running.add(pool.submit(resume, following))
