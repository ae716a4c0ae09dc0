"""The self-straining network (Fürthauer et al. 2019; Yan et al. 2022, figure 3)."""

import math

import numpy as np

from jlens.building.placement import generator, in_spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Tube
from jlens.numerics.arguments import read_by_annotation
from jlens.scenarios.layout import DIAMETER, both_ways, check_size, motor_count, tube_lanes

_LENGTH = 0.5
_FULL_FILAMENTS, _FULL_PERIOD, _FULL_RADIUS = 3000, 3.0, 0.5
_SHORTEST_PERIOD = 1.2  # Two filaments must not meet in two periodic images.
_FEWEST = 8


@read_by_annotation
def straining(
    filaments: int = _FULL_FILAMENTS,
    *,
    motors_per_filament: float = 25,
    time_step: float = 1e-4,
    seed: int = 0,
) -> tuple[Model, State]:
    """Microtubules of 0.5 µm along ±x in a periodic tube, crosslinked by the kinesin-14 XCTK2.

    With 3,000 filaments the tube is the paper's, 3 µm long and 1 µm wide. With fewer it shrinks at the same
    packing fraction of 32%, in proportion until it is 1.2 µm long and from there in width alone. Half the
    filaments point each way. Each motor starts with its passive head 0 on a filament; head 1 walks to the
    minus end at 46 nm/s.

    Args:
        filaments: how many there are.
        motors_per_filament: how many motors there are for each filament.
        time_step: s.
        seed: for whatever is placed at random.
    """
    if not motors_per_filament > 0:
        raise InputError(f"motors_per_filament must be positive, not {motors_per_filament}")
    check_size(filaments, _FEWEST, motors_per_filament)
    motors = motor_count("motors_per_filament", motors_per_filament * filaments)
    share, rng = filaments / _FULL_FILAMENTS, generator(seed)
    period = max(_FULL_PERIOD * share ** (1 / 3), _SHORTEST_PERIOD)
    radius = _FULL_RADIUS * math.sqrt(share * _FULL_PERIOD / period)
    axis = np.array([0, radius, radius])
    system = System(
        [period, 2 * radius, 2 * radius],
        periodic=[True, False, False],
        boundaries=[Tube(center=axis.tolist(), axis=[1, 0, 0], radius=radius)],
        time_step=time_step,
        viscosity=1.0,
        brownian=False,
        filament_diameter=DIAMETER,
        seed=seed,
    )
    polarity = both_ways(filaments, rng)
    rods = system.add_rods(
        length=_LENGTH,
        center=axis + in_spatial_order(tube_lanes(filaments, _LENGTH, period, radius - DIAMETER / 2, rng)),
        direction=np.outer(polarity, [1, 0, 0]),
    )
    xctk2 = motor(
        max_speed=(0.0, -0.046),
        stall_force=0.2,
        rest_length=0.025,
        capture_radius=0.025,
        single_association=5.0,
        double_association=5.0,
        single_off_rate=(0.3, 0.1),
        double_off_rate=(0.3, 0.1),
        single_diffusivity=(0.0, 1e-3),
        double_diffusivity=(0.0, 1e-3),
    )
    system.add_motors(xctk2, on=np.resize(rods, motors), position=axis)
    return system.build()
