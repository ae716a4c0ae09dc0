"""A state as the records and lines that aLENS's files hold."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.core.model import Model, at_strain
from jlens.core.parts import Filaments
from jlens.core.state import State
from jlens.geometry.segments import rotate
from jlens.io.alens.dat import FilamentRecords, MotorRecords
from jlens.io.alens.vtk import Lines
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.vectors import Vec
from jlens.physics.forces.potentials import external_loads
from jlens.physics.forces.registry import Forces, last_forces
from jlens.physics.mechanics.flow import carry_with_flow, with_flow_velocity
from jlens.physics.mechanics.mobility import drag
from jlens.physics.mechanics.stress import row_stress


class Points(NamedTuple):
    """In the periodic image that has each filament's centre, and each motor's middle, in the box."""

    center: Any
    heads: Any


class Loads(NamedTuple):
    """Of the last step, where it solved for them. A pair is a force and a torque, or their two velocities."""

    forces: Forces
    stress: Any
    center: Any
    direction: Any
    drag: Any
    external: Any
    flow: Any
    by_rows: Any


@jax.jit
def wrapped_points(model: Model, state: State) -> Points:
    model = at_strain(model, state.strain)
    heads = state.head_positions(model) if state.motors.count else jnp.zeros((0, 2, 3))
    # aLENS unbinds the heads of a motor whose middle is given outside the box.
    middle = heads.mean(axis=1)
    center, wrapped = (model.space.wrap(Vec.of(x)).array() for x in (state.filaments.center, middle))
    return Points(center, heads + (wrapped - middle)[:, None])


@jax.jit
def last_loads(model: Model, state: State) -> Loads:
    start = _before_move(model, state)
    carried = with_flow_velocity(model, start, carry_with_flow(model, start)).filaments
    solved = dataclasses.replace(start, filaments=carried)
    forces, flow = last_forces(model, solved), jnp.stack([carried.velocity, carried.angular_velocity])
    return Loads(
        forces,
        row_stress(carried, *forces),
        carried.center,
        carried.direction,
        drag(model, solved),
        jnp.stack(external_loads(model, solved)),
        jnp.zeros_like(flow) if state.strain is None else flow,
        _row_loads(solved, forces),
    )


def _before_move(model: Model, state: State) -> State:
    """With the filaments taken back along their velocities. Motors move first in a step, so they stay."""
    rods, direction = state.filaments, Vec.of(state.filaments.direction)
    tilt = direction.cross(Vec.of(rods.angular_velocity)) * model.time_step
    if state.strain is None:
        direction = rotate(direction, tilt)
    else:  # In a flow, the angular velocity holds the angle's sine.
        direction = direction * safe_sqrt(1 - tilt.dot(tilt)) + tilt
    center = rods.center - rods.velocity * model.time_step
    rods = dataclasses.replace(rods, center=center, direction=direction.array())
    return dataclasses.replace(state, filaments=rods, time=jnp.maximum(state.time - model.time_step, 0))


def records(model: Model, state: State, points: Points) -> tuple[FilamentRecords, MotorRecords]:
    rods, motors, links, (center, heads) = jax.device_get(
        (state.filaments, state.motors, state.links, points)
    )
    half = rods.length[:, None] / 2 * rods.direction
    columns = rods.id, rods.immovable, rods.radius, center - half, center + half, rods.group
    # Empty slots are left out. The last entry keeps -1 for no filament.
    index = np.append(np.cumsum(rods.present) - 1, -1)
    return (
        FilamentRecords(*(column[rods.present] for column in columns), links=index[links]),  # type: ignore[misc]
        MotorRecords(
            motors.id, np.array(model.motors.tag, int)[motors.species], heads, index[motors.filament]
        ),
    )


def vtk_lines(model: Model, state: State, points: Points, loads: Loads) -> tuple[Lines, Lines, Lines]:
    """Of filaments, motors, and the rows that carry a force or are springs. A region shows its own."""
    rods, motors = records(model, state, points)
    (rows, force), stress = jax.device_get(loads[:2])
    used = np.flatnonzero(rows.live & ((force != 0) | ~rows.unilateral))
    forces = jax.tree.map(lambda column: column[used], Forces(rows, force))
    loads = jax.device_get(loads._replace(forces=forces, stress=stress[..., used]))
    filaments = jax.device_get(state.filaments)
    arrays = {
        "gid": filaments.id,
        "group": filaments.group,
        "isImmovable": filaments.immovable.astype(np.uint8),
        "radius": filaments.radius,
        "radiusCollision": filaments.radius * np.asarray(model.collision_radius_ratio),
        "length": filaments.length,
        "lengthCollision": filaments.length * np.asarray(model.collision_length_ratio),
        **_motion_arrays(model, filaments, loads, moved=bool(np.asarray(state.step))),
        "znorm": filaments.direction,
    }
    halo, motor_halo = state.region.halo, state.region.of("motors")
    rod_lines, motor_lines = (
        Lines(
            np.stack([rods.minus_end, rods.plus_end], axis=1),
            {"endLabel": np.tile(np.array([0, 1], np.uint8), len(rods.id))},
            {name: values[filaments.present] for name, values in arrays.items()},
        ),
        Lines(
            motors.points,
            {"idBind": np.append(rods.id, -1)[motors.filament].ravel()},
            {"gid": motors.id, "tag": motors.tag},
        ),
    )
    numbers = halo.numbers if halo.is_divided else np.cumsum(filaments.present) - 1
    return (
        rod_lines.only(halo.owned[filaments.present]) if halo.is_divided else rod_lines,
        motor_lines.only(motor_halo.owned) if motor_halo.is_divided else motor_lines,
        _row_lines(filaments, numbers, np.asarray(points.center), loads),
    )


def _motion_arrays(model: Model, filaments: Filaments, loads: Loads, moved: bool) -> dict[str, NDArray[Any]]:
    """Forces, torques and velocities, as wholes and by their causes."""
    by_contacts, by_others = loads.by_rows.transpose(1, 2, 0, 3)
    applied = {"Collision": by_contacts, "Bilateral": by_others, "NonBrown": loads.external}
    free = moved & ~filaments.immovable & filaments.present
    along, across, turning = (np.where(free, 1 / value, 0)[:, None] for value in loads.drag)
    axis, planar = loads.direction, model.space.monolayer

    def response(force: NDArray[Any], torque: NDArray[Any]) -> NDArray[Any]:
        pull, twist = (axis * np.einsum("ij,ij->i", axis, load)[:, None] for load in (force, torque))
        velocity, turn = along * pull + across * (force - pull), turning * (torque - twist)
        return np.stack([velocity * [1, 1, not planar], turn * [not planar, not planar, 1]])

    whole = np.stack([filaments.velocity, filaments.angular_velocity])
    motion = {cause: response(*load) for cause, load in applied.items()} | {"Brown": np.zeros_like(whole)}
    motion["NonBrown"] += moved * loads.flow
    # The kicks are not stored. With no noise, what is left is the steadying of segments under tension.
    motion["Brown" if np.asarray(model.brownian_energy) > 0 else "Bilateral"] += whole - sum(motion.values())
    pairs = {
        ("vel", "omega"): {"": whole, **motion},
        ("force", "torque"): {"": sum(applied.values()), **applied},
    }
    return {
        name + cause: values
        for names, parts in pairs.items()
        for cause, pair in parts.items()
        for name, values in zip(names, pair, strict=True)
    }


def _row_loads(state: State, forces: Forces) -> Array:
    """`[filaments, cause, 2, 3]`: the force and the torque from contacts, and from all other rows."""
    (rows, force), rods = forces, state.filaments
    push, sums = (rows.normal * force).array(), jnp.zeros((rods.count, 2, 2, 3))
    for index, site, sign in ((rows.first, rows.first_site, 1), (rows.second, rows.second_site, -1)):
        weights = sign * jnp.stack([(~rows.couple).astype(float), site], axis=1)
        place = jnp.where(rows.live & (index >= 0), index, rods.count), (~rows.unilateral).astype(jnp.int32)
        sums = sums.at[place].add(weights[:, :, None] * push[:, None], mode="drop")
    sums = state.region.halo.summed(sums)
    return sums.at[:, :, 1].set(jnp.cross(rods.direction[:, None], sums[:, :, 1]))


def _row_lines(filaments: Filaments, numbers: NDArray[Any], center: NDArray[Any], loads: Loads) -> Lines:
    """A couple acts at no point, so it has no line."""
    shown = ~loads.forces.rows.couple
    rows, force = jax.tree.map(lambda column: column[shown], loads.forces)
    normal, outside = np.stack(list(rows.normal), axis=1), rows.second < 0
    # As in aLENS, a row to the outside repeats its filament's values at the second point.
    index = np.stack([rows.first, np.where(outside, rows.first, rows.second)], axis=1)
    site = np.stack([rows.first_site, np.where(outside, rows.first_site, rows.second_site)], axis=1)[
        ..., None
    ]
    normals = np.stack([normal, np.where(outside[:, None], normal, -normal)], axis=1)
    arm, on_filament = site * loads.direction[index], np.stack([np.ones_like(outside), ~outside], axis=1)
    # Each end is drawn where its filament has since taken it.
    travel = (filaments.center - loads.center)[index] + site * filaments.direction[index] - arm
    ends = travel * on_filament[..., None]
    ends += (center[rows.first] + site[:, 0] * filaments.direction[rows.first] - travel[:, 0])[:, None]
    ends[:, 1] -= rows.distance[:, None] * normal
    return Lines(
        ends,
        {
            "gid": np.where(on_filament, filaments.id[index], -1).ravel(),
            "globalIndex": numbers[index].ravel(),
            "posIJ": arm.reshape(-1, 3),
            "normIJ": normals.reshape(-1, 3),
        },
        {
            "oneSide": outside,
            "bilateral": ~rows.unilateral,
            "delta0": rows.gap,
            "gamma": force,
            "kappa": 1 / np.where(rows.compliance > 0, rows.compliance, np.inf),
            "Stress": loads.stress[..., shown].reshape(9, -1).T,
        },
    )
