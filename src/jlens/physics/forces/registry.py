"""The forces in a step, by kind of row, and the rows that they belong to."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.core.status import Status
from jlens.geometry.pairs import PairList
from jlens.numerics.arrays import indices, take
from jlens.numerics.compaction import true_indices
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.branches import branch_rows
from jlens.physics.forces.contacts import boundary_rows, collision_bodies, contact_rows, once_per_joint
from jlens.physics.forces.joints import joint_rows
from jlens.physics.forces.rows import Rows, join
from jlens.physics.forces.tethers import link_rows, tether_rows


class Forces(NamedTuple):
    """Rows in the order joints, contacts, boundaries, links, branches, tethers, and their forces in pN."""

    rows: Rows
    force: Float[Array, " rows"]


def last_forces(model: Model, state: State) -> Forces:
    """The forces that `state` remembers from its last step, on rows measured where things are now."""
    joints, others = joint_rows(model, state), iterated_forces(at_strain(model, state.strain), state)
    if state.chains is None:
        return others
    return Forces(join(joints[0], others.rows), jnp.concatenate([joints[1], others.force]))


def iterated_forces(model: Model, state: State) -> Forces:
    """Those of every row but the joints'."""
    contacts = _contact_forces(model, state)
    tethers = tether_rows(model, PackedTable.of(state.filaments.bodies()), state.motors)
    return _joined(
        [contacts.rows, fixed_rows(model, state), tethers], [contacts.force, standing_forces(state)]
    )


def obstacle_forces(model: Model, state: State) -> Forces:
    """Those of contacts and boundaries."""
    contacts = _contact_forces(model, state)
    return _joined(
        [contacts.rows, _wall_rows(model, state)], [contacts.force, state.workspace.boundary_force]
    )


def _joined(rows: list[Rows], forces: list[Array]) -> Forces:
    together = join(*rows)
    return Forces(together, jnp.where(together.live, jnp.concatenate(forces), 0))


def _contact_forces(model: Model, state: State) -> Forces:
    workspace, bodies = state.workspace, collision_bodies(model, state.filaments)
    pairs, contacts, contact_force = workspace.pairs, Rows.none(), workspace.pairs.force
    if pairs.capacity:
        first, second, live = pairs.first, pairs.second, jnp.full(pairs.capacity, model.sterics)
        if pairs.holds_all_pairs:
            live &= ~topology.are_joined(first, second) if (topology := state.topology) else True
        else:
            slots, count = true_indices(pairs.force > 0, workspace.contact_capacity)
            live, spare = indices(len(slots)) < count, indices(len(slots)) % state.filaments.count
            first, second = (jnp.where(live, take(index, slots), spare) for index in (first, second))
            contact_force = jnp.where(live, take(pairs.force, slots), 0)
        contacts = once_per_joint(
            contact_rows(model.space, PackedTable.of(bodies), first, second, live), bodies, state.topology
        )
    return Forces(contacts, contact_force)


def fixed_rows(model: Model, state: State) -> Rows:
    """The rows that need no search: boundaries, links and branches. In a group of devices, this device's."""
    partition, links = state.workspace.partition, state.links
    if partition and len(links):
        springs = link_rows(model, state.filaments, take(links, jnp.minimum(partition.links, len(links) - 1)))
        springs = springs._replace(live=partition.links < len(links))
    else:
        springs = link_rows(model, state.filaments, links)
    return join(_wall_rows(model, state), springs, branch_rows(model, state))


def _wall_rows(model: Model, state: State) -> Rows:
    bodies, partition, count = (
        collision_bodies(model, state.filaments),
        state.workspace.partition,
        state.filaments.count,
    )
    if partition is None:
        walls = boundary_rows(model.space, model.boundaries, bodies)
    else:
        own = jnp.minimum(partition.filaments, count - 1)
        walls = boundary_rows(model.space, model.boundaries, take(bodies, own))
        if len(own):
            present = take(partition.filaments < count, walls.first)
            walls = walls._replace(first=take(own, walls.first), live=walls.live & present)
    return once_per_joint(walls, bodies, state.topology)


def standing_forces(state: State) -> Array:
    """Those in the fixed rows and then in the motors'."""
    workspace = state.workspace
    branches = [] if workspace.branch_force is None else [workspace.branch_force]
    return jnp.concatenate([workspace.boundary_force, workspace.link_force, *branches, -state.motors.tension])


def remember(state: State, pairs: PairList, standing: Array, status: Status) -> State:
    """`state` with new forces: those in the pair list, and those of the fixed rows and then the motors."""
    workspace, walls = state.workspace, len(state.workspace.boundary_force)
    boundary, link, branch, tether = jnp.split(
        standing, [walls, walls + len(workspace.link_force), len(standing) - state.motors.count]
    )
    workspace = dataclasses.replace(
        workspace,
        pairs=pairs,
        boundary_force=boundary,
        link_force=link,
        branch_force=None if workspace.branch_force is None else workspace.devices.sum(branch),
    )
    motors = dataclasses.replace(state.motors, tension=-tether)
    return dataclasses.replace(state, workspace=workspace, motors=motors, status=status)
