"""What a force tells the engine. The solver, the derivative, stress, buffers and meshes need nothing else."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.core.model import Model
from jlens.core.state import RowForces, State
from jlens.numerics.arrays import indices
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.rows import Rows


class Forces(NamedTuple):
    rows: Rows
    force: Float[Array, " rows"]
    """pN."""


class Force(eqx.Module):
    """A kind of row. Any fields are parameters of the model, and it goes in `Model.forces`.

    Most forces have the same number of rows for each of their items. Such a force gives a `name`,
    `rows_per_item` and `rows_of`, and its last forces are kept, grown and moved between regions for it.
    """

    name: ClassVar[str]
    items: ClassVar[str] = "filaments"
    """What has rows. It is `"filaments"`, `"chains"` or `"links"`."""
    item_axis: ClassVar[int] = 1
    """With 0, an item's rows are neighbours in the QP; with 1, the first rows of all items come first."""
    obstructs: ClassVar[bool] = False
    """Whether it slows a growing end that it pushes on."""
    results: ClassVar[tuple[tuple[str, str], ...]] = ()
    """Where in the state it leaves forces that users see and differentiate, as a part and its field."""

    def anchors(self, state: State) -> Int[Array, " items"]:
        """The filament at which each item lies."""
        return indices(state.filaments.count)

    def rows_per_item(self, model: Model) -> int:
        return 0

    def rows_of(self, model: Model, state: State) -> list[Rows]:
        """`rows_per_item` sets, each with a row for every item."""
        return []

    def memory(self, model: Model, state: State) -> RowForces | None:
        """The first entry for `workspace.forces`, or None if the force has no items here."""
        shape = [self.rows_per_item(model)]
        shape.insert(self.item_axis, jax.eval_shape(self.anchors, state).size if shape[0] else 0)
        return RowForces(np.zeros(shape), self.items, self.item_axis) if all(shape) else None  # type: ignore[arg-type]

    def own(self, state: State) -> Bool[Array, " items"] | bool:
        """Which items have their rows in this region."""
        owned = state.region.of(self.items).owned
        return True if owned is None else owned

    def capacity(self, model: Model, state: State) -> int:
        return len(self.recall(state))

    def rows(self, model: Model, state: State) -> Rows:
        if self.name not in state.workspace.forces:
            return Rows.none()
        sets = [rows._replace(live=rows.live & self.own(state)) for rows in self.rows_of(model, state)]
        return jax.tree.map(lambda *parts: jnp.stack(parts, axis=1 - self.item_axis).ravel(), *sets)

    def lookup(self, model: Model, state: State) -> tuple[Bool[Array, " rows"], Callable[[Array], Rows]]:
        """Which rows are live, and a function that gives any block of them."""
        rows = PackedTable.of(self.rows(model, state))
        return rows.unpack().live, rows.pick

    def recall(self, state: State) -> Float[Array, " rows"]:
        """The forces of the last step, from which the next solve starts."""
        memory = state.workspace.forces.get(self.name)
        return jnp.zeros(0) if memory is None else memory.values.ravel()

    def last(self, model: Model, state: State) -> Forces:
        """Those forces, on rows measured where things are now."""
        return Forces(self.rows(model, state), self.recall(state))

    def remember(self, model: Model, state: State, force: Float[Array, " rows"], rows: Rows | None) -> State:
        """`state` with this step's forces. `rows` is None for those that came through `lookup`."""
        memory = state.workspace.forces[self.name]
        memory = dataclasses.replace(memory, values=force.reshape(memory.values.shape))
        workspace = dataclasses.replace(state.workspace, forces=state.workspace.forces | {self.name: memory})
        return dataclasses.replace(state, workspace=workspace)
