"""Making room in the pool of living filaments, on the host. Room is added at the end, so nothing moves."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jlens.core.fields import extended
from jlens.core.parts import Chains, Filaments, Polymers
from jlens.core.state import RowForces, State


class Pool(NamedTuple):
    """Of one system or of a batch."""

    filaments: Filaments
    chains: Chains
    polymers: Polymers

    @property
    def room(self) -> tuple[int, ...]:
        """For segments, for chains, and for segments in one chain."""
        return self.filaments.count, *self.chains.segments.shape[-2:]

    def with_room(self, *room: int) -> "Pool":
        slots, rows, places = (max(new - old, 0) for new, old in zip(room, self.room, strict=True))
        # A ring of ages is as long as a whole number of segments; see `Polymer.most_monomers`.
        monomers = self.polymers.aged.shape[-1] // (self.room[2] + 2) * places
        more = dict(filaments=slots, chains=rows, segments=places, joints=places, monomers=monomers)
        return jax.device_put(Pool(*(table.extended(more) for table in self)))  # type: ignore[arg-type]


def widened(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With zeros added so that the last axes are at least `shape`: a frame from before a buffer grew."""
    wanted = (0,) * (values.ndim - len(shape)) + shape
    more = [max(size - have, 0) for size, have in zip(wanted, values.shape, strict=True)]
    return extended(values, more) if any(more) else values


def pool_of(state: State) -> Pool | None:
    return Pool(state.filaments, state.chains, state.polymers) if state.chains and state.polymers else None


def with_pool_room(state: State, *room: int) -> State:
    """With at least this room, and a workspace that fits it but for the neighbour lists."""
    old, workspace = pool_of(state), state.workspace
    if old is None or all(wanted <= have for wanted, have in zip(room, old.room, strict=True)):
        return state
    pool = old.with_room(*room)
    counts = dict(zip(("filaments", "chains"), pool.room, strict=False))

    def cleared(memory: RowForces) -> RowForces:
        shape = list(memory.values.shape)
        shape[memory.item_axis - 2] = counts[memory.items]
        return dataclasses.replace(memory, values=jax.device_put(np.zeros(shape, memory.values.dtype)))

    forces = {
        name: cleared(each) if each.items in counts else each for name, each in workspace.forces.items()
    }
    workspace = dataclasses.replace(workspace, forces=forces)
    return dataclasses.replace(state, workspace=workspace, **pool._asdict())
