"""Simple shear, as a stage of its own that carries everything along before the rest of the step."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.sums import add_step
from jlens.numerics.vectors import Vec


def carry_with_flow(model: Model, state: State) -> State:
    """Points move along x in proportion to their y from the box's middle, and axes turn as material lines."""
    if model.shear_rate is None or state.strain is None:
        return state
    strain, middle = model.shear_rate * model.time_step, (model.space.low[1] + model.space.high[1]) / 2

    def carried(
        points: Float[Array, "n 3"], dropped: Array | None, origin: Array | float
    ) -> tuple[Array, Any]:
        return add_step(points, dropped, Vec(strain * (points[:, 1] - origin), 0.0, 0.0).array())

    rods, motors = state.filaments, state.motors
    center, center_rounding = carried(rods.center, rods.center_rounding, middle)
    direction, direction_rounding = carried(rods.direction, rods.direction_rounding, 0.0)
    if direction_rounding is None:
        direction = Vec.of(direction).unit().array()
    else:
        excess = 1 - lax.rsqrt(jnp.sum(direction**2, axis=1, keepdims=True))
        direction, direction_rounding = add_step(direction, direction_rounding, -excess * direction)
    position, position_rounding = carried(motors.position, motors.position_rounding, middle)
    total, strain_error = add_step(state.strain, state.workspace.strain_error, strain)
    return dataclasses.replace(
        state,
        filaments=dataclasses.replace(
            rods,
            center=center,
            direction=direction,
            center_rounding=center_rounding,
            direction_rounding=direction_rounding,
        ),
        motors=dataclasses.replace(motors, position=position, position_rounding=position_rounding),
        strain=total,
        workspace=dataclasses.replace(state.workspace, strain_error=strain_error),
    )


def with_flow_velocity(model: Model, before: State, after: State) -> State:
    """`after`, with velocities that include the flow's."""
    if after.strain is None:
        return after
    old, new = before.filaments, after.filaments
    shift, turn = new.center - old.center, Vec.of(old.direction).cross(Vec.of(new.direction)).array()
    if old.center_rounding is not None and old.direction_rounding is not None:
        assert new.center_rounding is not None and new.direction_rounding is not None
        shift += new.center_rounding - old.center_rounding
        turn = jnp.cross(
            old.direction, (new.direction - old.direction) + (new.direction_rounding - old.direction_rounding)
        )
    rods = dataclasses.replace(new, velocity=shift / model.time_step, angular_velocity=turn / model.time_step)
    return dataclasses.replace(after, filaments=rods)
