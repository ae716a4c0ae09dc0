"""Making room in the pool of living filaments, on the host. Room is added at the end, so nothing moves."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jlens.core.parts import Chains, Filaments, Polymers
from jlens.core.state import State
from jlens.physics.forces.branches import ROWS_PER_BRANCH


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
        (rods, chains, polymers), batch = jax.device_get(tuple(self)), self.filaments.length.ndim - 1

        def padded(leaf: Any, *more: int, fill: int | None = 0) -> Any:
            widths = (
                [(0, 0)] * batch + [(0, size) for size in more] + [(0, 0)] * (leaf.ndim - batch - len(more))
            )
            return (
                np.pad(leaf, widths, "edge") if fill is None else np.pad(leaf, widths, constant_values=fill)
            )

        ids = rods.id.max(axis=-1, keepdims=True) + 1 + np.arange(slots, dtype=np.int32)
        fills = dict(center=None, direction=None, radius=None, immovable=1, group=-1)
        columns = {name: padded(leaf, slots, fill=fills.get(name, 0)) for name, leaf in vars(rods).items()}
        columns["id"] = np.concatenate([rods.id, ids], axis=-1)
        # A ring of ages is as long as a whole number of segments; see `Polymer.most_monomers`.
        monomers = polymers.aged.shape[-1] // (self.room[2] + 2) * places
        return jax.device_put(
            Pool(
                Filaments(**columns),
                Chains(
                    padded(chains.segments, rows, places, fill=-1),
                    padded(chains.force, rows, places),
                    padded(chains.bending_force, rows, places),
                ),
                Polymers(
                    first_monomer=padded(polymers.first_monomer, slots),
                    aged_share=padded(polymers.aged_share, slots),
                    aged=padded(polymers.aged, rows, monomers),
                    cap=padded(polymers.cap, rows, fill=-1),
                    load=padded(polymers.load, rows),
                    mother=padded(polymers.mother, rows, fill=-1),
                    mother_site=padded(polymers.mother_site, rows),
                ),
            )
        )


def widened(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With zeros added so that the last axes are at least `shape`: a frame from before a buffer grew."""
    wanted = (0,) * (values.ndim - len(shape)) + shape
    widths = [(0, max(size - have, 0)) for size, have in zip(wanted, values.shape, strict=True)]
    return np.pad(values, widths) if any(more for _, more in widths) else values


def pool_of(state: State) -> Pool | None:
    return Pool(state.filaments, state.chains, state.polymers) if state.chains and state.polymers else None


def with_pool_room(state: State, *room: int) -> State:
    """With at least this room, and a workspace that fits it but for the neighbour lists."""
    old, workspace = pool_of(state), state.workspace
    if old is None or all(wanted <= have for wanted, have in zip(room, old.room, strict=True)):
        return state
    pool, batch = old.with_room(*room), state.step.shape
    slots, rows, _ = pool.room
    walls = workspace.boundary_force.shape[-1] // old.room[0] * slots
    changes: dict[str, Any] = {"boundary_force": np.zeros((*batch, walls), state.time.dtype)}
    if workspace.branch_force is not None:
        changes["branch_force"] = np.zeros((*batch, ROWS_PER_BRANCH * rows), state.time.dtype)
    if partition := workspace.partition:
        device_count = workspace.devices.size
        filaments, chains = (
            np.zeros((*batch, device_count, -(-size // device_count)), np.int32)
            for size in (slots * bool(walls), rows)
        )
        unchosen: Any = np.full(batch, -1, np.int32)
        changes["partition"] = dataclasses.replace(
            partition, filaments=filaments, chains=chains, step=unchosen
        )  # type: ignore[arg-type]
    workspace = dataclasses.replace(workspace, **jax.device_put(changes))
    return dataclasses.replace(state, workspace=workspace, **pool._asdict())
