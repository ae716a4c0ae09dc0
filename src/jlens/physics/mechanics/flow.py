"""Simple shear, as a stage of its own that carries everything along before the rest of the step."""

import dataclasses

from jaxtyping import Array, Float

from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.vectors import Vec


def carry_with_flow(model: Model, state: State) -> State:
    """Points move along x in proportion to their y from the box's middle, and axes turn as material lines."""
    if model.shear_rate is None or state.strain is None:
        return state
    strain, middle = model.shear_rate * model.time_step, (model.space.low[1] + model.space.high[1]) / 2

    def sheared(vectors: Float[Array, "n 3"], origin: Array | float) -> Vec:
        x, y, z = Vec.of(vectors)
        return Vec(x + strain * (y - origin), y, z)

    rods, motors = state.filaments, state.motors
    return dataclasses.replace(
        state,
        filaments=dataclasses.replace(
            rods,
            center=sheared(rods.center, middle).array(),
            direction=sheared(rods.direction, 0.0).unit().array(),
        ),
        motors=dataclasses.replace(motors, position=sheared(motors.position, middle).array()),
        strain=state.strain + strain,
    )


def with_flow_velocity(model: Model, before: State, after: State) -> State:
    """`after`, with velocities that include the flow's."""
    if after.strain is None:
        return after
    old, new = before.filaments, after.filaments
    turn = Vec.of(old.direction).cross(Vec.of(new.direction)).array()
    rods = dataclasses.replace(
        new, velocity=(new.center - old.center) / model.time_step, angular_velocity=turn / model.time_step
    )
    return dataclasses.replace(after, filaments=rods)
