"""Passive systems whose equilibrium is known."""

import math

import numpy as np

from jlens.building.placement import generator, in_spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.numerics.arguments import read_by_annotation
from jlens.scenarios.layout import along_lanes, both_ways, check_between, check_size, rod_volume

_LENGTH, _DIAMETER = 5.0, 1.0


@read_by_annotation
def hard_rods(
    filaments: int = 2000, *, packing_fraction: float = 0.33, time_step: float = 1e-4, seed: int = 0
) -> tuple[Model, State]:
    """Brownian spherocylinders with an axis of 5 µm and a diameter of 1 µm in a periodic cube, and no motors.

    They start along ±x with no overlap. Below a `packing_fraction` of about 0.4 that order melts.

    Args:
        filaments: how many there are.
        packing_fraction: the share of the volume that they fill.
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_between("packing_fraction", packing_fraction, 0.001, 0.45)
    pitch, volume = _LENGTH + _DIAMETER, rod_volume(_LENGTH, _DIAMETER)
    check_size(filaments, math.ceil((2 * pitch) ** 3 * packing_fraction / volume), 0)
    edge, rng = (filaments * volume / packing_fraction) ** (1 / 3), generator(seed)
    side = math.ceil(math.sqrt(filaments / int(edge / pitch)))
    along = along_lanes(side**2, edge, pitch, rng)
    across = np.repeat(np.indices((side, side)).reshape(2, -1).T + 0.5, along.shape[1], axis=0) * edge / side
    system = System(edge, periodic=True, filament_diameter=_DIAMETER, time_step=time_step, seed=seed)
    system.add_rods(
        length=_LENGTH,
        center=in_spatial_order(rng.permutation(np.column_stack([along.ravel(), across]))[:filaments]),
        direction=np.outer(both_ways(filaments, rng), [1, 0, 0]),
    )
    return system.build()


@read_by_annotation
def binding(
    filaments: int = 1, *, diffusivity: float = 1.0, time_step: float = 1e-4, seed: int = 0
) -> tuple[Model, State]:
    """Appendix 2, figure 2: passive crosslinkers bind with one head to immovable filaments of 1 µm.

    For each filament there are 4,000 crosslinkers, unbound at first, and 8 µm³ of a periodic cube.

    Args:
        filaments: how many there are.
        diffusivity: µm²/s, of an unbound crosslinker.
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_size(filaments, 1, 4000)
    edge, rng = 2.0 * filaments ** (1 / 3), generator(seed)
    system = System(edge, periodic=True, brownian=False, time_step=time_step, seed=seed)
    center, position = (in_spatial_order(rng.uniform(0, edge, (n, 3))) for n in (filaments, 4000 * filaments))
    system.add_rods(length=1.0, center=center, direction=[1, 0, 0], immovable=True)
    crosslinker = motor(
        rest_length=0.05,
        capture_radius=0.0375,
        site_density=27.0,
        single_association=90.9,
        single_off_rate=5.0,
        double_association=0.0,
        unbound_diffusivity=diffusivity,
    )
    system.add_motors(crosslinker, position=position)
    return system.build()
