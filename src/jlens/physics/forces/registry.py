"""The forces of a model, in the order of their rows, and what is done with all of them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.model import Model, at_strain
from jlens.core.state import RowForces, State
from jlens.physics.forces.boundaries import Boundaries
from jlens.physics.forces.branches import Branches
from jlens.physics.forces.contacts import Contacts
from jlens.physics.forces.joints import Joints
from jlens.physics.forces.links import Links
from jlens.physics.forces.protocol import Force, Forces
from jlens.physics.forces.rows import Rows, join
from jlens.physics.forces.tethers import Tethers

ELIMINATED, SEARCHED = Joints(), Contacts()
"""The rows that are solved exactly, and those that have to be found through the pair list."""


def standing(model: Model) -> list[Force]:
    """The others."""
    tethers = [] if any(isinstance(force, Tethers) for force in model.forces) else [Tethers()]
    return [Boundaries(), Links(), Branches(), *model.forces, *tethers]


def all_forces(model: Model) -> list[Force]:
    return [ELIMINATED, SEARCHED, *standing(model)]


def new_memory(model: Model, state: State) -> dict[str, RowForces]:
    memories = {force.name: force.memory(model, state) for force in all_forces(model)}
    return {name: memory for name, memory in memories.items() if memory is not None}


def last_forces(model: Model, state: State, kinds: Sequence[Force] | None = None) -> Forces:
    """The forces that `state` remembers from its last step, on rows measured where things are now."""
    model = at_strain(model, state.strain)
    parts = [kind.last(model, state) for kind in (all_forces(model) if kinds is None else kinds)]
    rows = join(*(part.rows for part in parts))
    return Forces(rows, jnp.where(rows.live, jnp.concatenate([part.force for part in parts]), 0))


def remember(
    model: Model, state: State, kinds: Sequence[Force], force: Float[Array, " rows"], rows: Rows | None = None
) -> State:
    """`state` with new forces in the rows of these kinds."""
    start = 0
    for kind in kinds:
        if size := kind.capacity(model, state):
            own = slice(start, start := start + size)
            state = kind.remember(model, state, *jax.tree.map(lambda leaf, own=own: leaf[own], (force, rows)))
    return state
