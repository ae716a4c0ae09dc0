"""The forces that oppose the growth of each end."""

import dataclasses

import jax.numpy as jnp
from jax import lax

from jlens.core.model import Model
from jlens.core.parts import Filaments
from jlens.core.state import State
from jlens.numerics.arrays import add_at, take
from jlens.numerics.vectors import Vec
from jlens.physics.chemistry.lattice import Lattice
from jlens.physics.forces.registry import all_forces, last_forces


def with_end_loads(model: Model, state: State, unmoved: Filaments) -> State:
    """`state`, in which the ends remember how hard contacts and boundaries pushed on them in this step.

    A contact on a segment's side is across its axis, so the sign of the axial part says which end was hit.
    """
    if state.polymers is None:
        return state
    fixed_model, solved = lax.stop_gradient((model, dataclasses.replace(state, filaments=unmoved)))
    obstacles = [force for force in all_forces(fixed_model) if force.obstructs]
    (rows, force), loads = last_forces(fixed_model, solved, obstacles), jnp.zeros(2 * unmoved.count)
    for segment, push in ((rows.first, force), (rows.second, jnp.where(rows.second < 0, 0, -force))):
        segment = jnp.maximum(segment, 0)
        axial = push * rows.normal.dot(Vec.of(take(solved.filaments.direction, segment)))
        loads = add_at(loads, 2 * segment + (axial < 0).astype(jnp.int32), jnp.abs(axial), rows.live)
    lattice = Lattice.of(state)
    own = state.region.of("chains").summed(
        take(loads, 2 * lattice.tips + jnp.arange(2, dtype=jnp.int32)[None])
    )
    polymers = dataclasses.replace(state.polymers, load=jnp.where(lattice.living[:, None], own, 0))
    return dataclasses.replace(state, polymers=polymers)
