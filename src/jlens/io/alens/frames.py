"""A state as the records and lines that aLENS's files hold."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.io.alens.dat import FilamentRecords, MotorRecords
from jlens.io.alens.vtk import Lines
from jlens.numerics.vectors import Vec
from jlens.physics.forces.registry import Forces, last_forces
from jlens.physics.mechanics.stress import row_stress


class Points(NamedTuple):
    """In the periodic image that has each filament's centre, and each motor's middle, in the box."""

    center: Any
    heads: Any


class Loads(NamedTuple):
    forces: Forces
    stress: Any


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
    forces = last_forces(model, state)
    return Loads(forces, row_stress(state.filaments, *forces))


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
    """Of filaments, motors, and the rows that carry a force or are springs."""
    (rods, motors), filaments = records(model, state, points), jax.device_get(state.filaments)
    (rows, force), stress = jax.device_get(loads)
    shown = np.flatnonzero(rows.live & ~rows.couple & ((force != 0) | ~rows.unilateral))
    rows, force = jax.tree.map(lambda column: column[shown], (rows, force))
    normal = np.stack(list(rows.normal), axis=1)

    def ids(index: NDArray[Any]) -> NDArray[Any]:
        return np.where(index >= 0, filaments.id[index], -1)

    # The spare last row takes what acts on the outside, whose index is -1.
    total, push, present = np.zeros((filaments.count + 1, 3)), force[:, None] * normal, filaments.present
    total[: len(model.external_force)] = np.asarray(model.external_force)
    np.add.at(total, rows.first, push)
    np.add.at(total, rows.second, -push)
    start = np.asarray(points.center)[rows.first] + rows.first_site[:, None] * filaments.direction[rows.first]
    return (
        Lines(
            np.stack([rods.minus_end, rods.plus_end], axis=1),
            {"endLabel": np.tile(np.array([0, 1], np.uint8), len(rods.id))},
            {
                "gid": rods.id,
                "group": rods.group,
                "isImmovable": rods.immovable.astype(np.uint8),
                "radius": rods.radius,
                "length": filaments.length[present],
                "vel": filaments.velocity[present],
                "omega": filaments.angular_velocity[present],
                "force": total[:-1][present],
            },
        ),
        Lines(
            motors.points,
            {"idBind": ids(np.asarray(state.motors.filament)).ravel()},
            {"gid": motors.id, "tag": motors.tag},
        ),
        Lines(
            np.stack([start, start - rows.distance[:, None] * normal], axis=1),
            {"gid": ids(np.stack([rows.first, rows.second], axis=1)).ravel()},
            {
                "oneSide": rows.second < 0,
                "bilateral": ~rows.unilateral,
                "gamma": force,
                "Stress": stress[..., shown].reshape(9, -1).T,
            },
        ),
    )
