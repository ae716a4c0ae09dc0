"""One filament that glides along a row of anchored motors with a low duty ratio."""

import math

import numpy as np
from jaxtyping import Array

from jlens.assays.assay import Assay
from jlens.assays.bench import Parameter
from jlens.assays.builtin import gliding_velocity
from jlens.building.placement import generator
from jlens.building.system import ROOM_TEMPERATURE, System
from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import number

_STIFFNESS, _STALL_FORCE = 100.0, 5.0
_STEPS_IN_AN_ATTACHMENT = 5


def _odds(position: Array, time: Array, duty_ratio: Array) -> Array:
    return duty_ratio / (1 - duty_ratio)


def _saturation(position: Array, time: Array, atp: Array, michaelis_constant: Array) -> Array:
    return atp / (michaelis_constant + atp)


def motility(
    *,
    max_speed: float = 2.0,
    off_rate: float = 100.0,
    duty_ratio: float = 0.1,
    density: float = 20.0,
    michaelis_constant: float | None = None,
    longest: float = 8.0,
    settle: float = 0.04,
    duration: float = 0.4,
) -> Assay:
    """The speed of a filament against its `length` in µm, on motors that let go after a stroke.

    The filament stands still while no head holds it. The parameters are `max_speed` and `duty_ratio`, and any
    `michaelis_constant`. Speeds tell only of duty ratio × density, and hardly of the off-rate.

    Args:
        max_speed: of a bound head, µm/s.
        off_rate: 1/s. The time step is a fifth of an attachment.
        duty_ratio: the share of the time for which a head under the filament is bound.
        density: motors that can reach each µm of filament.
        michaelis_constant: µM. With one, `atp` in µM is a second condition. The speed and the off-rate then
            follow Michaelis and Menten, and the values above are those at saturation.
        longest: filament that there is room for, µm.
        settle, duration: s.
    """
    max_speed, off_rate = number("max_speed", max_speed, above=0), number("off_rate", off_rate, above=0)
    density, longest = number("density", density, above=0), number("longest", longest, above=0)
    if not 0 < number("duty_ratio", duty_ratio) < 1:
        raise InputError(f"duty_ratio must be between 0 and 1, not {duty_ratio}")
    parameters = {
        "max_speed": Parameter("motors.max_speed[0, 1]", "µm/s"),
        "duty_ratio": Parameter("motors.binding_factor[0].parameters.duty_ratio"),
    }
    laws, places = {}, [f"motors.{name}_factor[0].parameters" for name in ("speed", "unbinding")]
    if michaelis_constant is not None:
        law = Law(
            _saturation, atp=1.0, michaelis_constant=number("michaelis_constant", michaelis_constant, above=0)
        )
        laws = {"speed_factor": law, "unbinding_factor": law}
        parameters["michaelis_constant"] = Parameter(
            [f"{place}.michaelis_constant" for place in places], "µM"
        )
    head = motor(
        fixed_head=True,
        max_speed=(0.0, max_speed),
        stall_force=_STALL_FORCE,
        speed_limit=2.0,
        stiffness=_STIFFNESS,
        rest_length=0.0,
        energy_factor=0.0,
        site_density=1.0,
        double_association=math.sqrt(
            _STIFFNESS / (2 * math.pi * ROOM_TEMPERATURE)
        ),  # Binding as fast as release.
        double_off_rate=off_rate,
        binding_factor=Law(_odds, duty_ratio=duty_ratio),
        **laws,  # type: ignore[arg-type]
    )
    travel = 2 * max_speed * (number("settle", settle, least=0) + number("duration", duration, above=0))
    motors = math.ceil(density * (longest + travel + 0.2))

    def build(length: float, *rest: float) -> tuple[Model, State]:
        if not 0.02 <= length <= longest:
            raise InputError(
                f"a length must be from 0.02 µm to `longest`, which is {longest:g} µm, not {length:g}"
            )
        step = 1 / (_STEPS_IN_AN_ATTACHMENT * off_rate)
        # The anchors lie on the axis, so that the filament stays on its line. Drag hardly slows it.
        system = System(
            1.0, time_step=step, viscosity=0.002 / max_speed, brownian=False, filament_diameter=0.0
        )
        system.add_rods(length=length, radius=0.004, center=[-0.1 - length / 2, 0, 0], direction=[1, 0, 0])
        along = -(np.arange(motors) + generator(int(rest[-1])).random(motors)) / density
        system.add_motors(head, position=np.outer(along, [1, 0, 0]))
        model, state = system.build()
        return model.replace({f"{place}.atp": rest[0] for place in places} if laws else {}), state

    return Assay(
        name="motility",
        build=build,
        velocity=gliding_velocity,
        settle=settle,
        duration=duration,
        condition=("length", "atp") if laws else "length",
        parameters=parameters,
    )
