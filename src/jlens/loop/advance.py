"""Stepping from the host, with buffers that grow."""

import contextlib
import time
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Code
from jlens.loop.division import with_more_room
from jlens.loop.layout import across, placed
from jlens.loop.steps import Sums, take_steps
from jlens.parallel.mesh import agree, process_count

_CHUNK_SECONDS, _LONGEST_CHUNK = 0.5, 10.0
_BYTES_A_SECOND = 2e7
"""Each call copies the state and asks the system for fresh memory, so a large state gets longer calls."""


class Pace:
    """How many steps the host asks for at a time: few enough to show progress and to answer a signal."""

    def __init__(self, mesh: Mesh | None = None, size: int = 1, state: State | None = None) -> None:
        held = sum(leaf.nbytes for leaf in jax.tree.leaves(state)) / process_count(mesh)
        self.mesh, self.size = mesh, size
        self.seconds = min(max(held / _BYTES_A_SECOND, _CHUNK_SECONDS), _LONGEST_CHUNK)

    @contextlib.contextmanager
    def timing(self, steps: int) -> Iterator[None]:
        began = time.perf_counter()
        yield
        fitting = int(steps * self.seconds / (time.perf_counter() - began))
        self.size = agree(self.mesh, max(1, min(8 * self.size, fitting)))


@jax.jit
def advance_program(model: Model, state: State, sums: Sums, key: Array, until: Array) -> tuple[State, Sums]:
    return across(take_steps, model, state, sums, key, until - state.step)


def advance(model: Model, state: State, sums: Sums, key: Array, until: int) -> tuple[State, Sums]:
    """Step until `state.step` is `until` or a step fails for a reason other than an overflow.

    One compiled program serves any number of steps. A step that overflows is replayed with larger buffers,
    so buffers grow at the same step, and results are the same, however a run is cut into calls.
    """
    while True:
        state, sums = advance_program(*placed(model, state, sums, key, np.int32(until)))
        if int(state.status.code) == Code.OVERFLOW:
            state = with_more_room(model, state)
        else:
            return state, sums
