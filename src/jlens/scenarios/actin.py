"""Actin in a plane, as in AFINES (Freedman et al. 2017, table 1), but inextensible unless said otherwise."""

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from jlens import presets
from jlens.building.placement import generator
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import read_by_annotation
from jlens.numerics.arrays import Floats
from jlens.scenarios.layout import check_between, check_size, motor_count

PERSISTENCE_LENGTH = 17.0
_CROSSLINK_LENGTH = 0.15
_ANCHORED_OFF_RATE = 1.0


def _plane(edge: float, time_step: float, seed: int, **settings: Any) -> System:
    """Water, with no sterics. A box 1 µm thick makes a stress a tension in pN/µm."""
    return System(
        [edge, edge, 1],
        periodic=[True, True, False],
        monolayer=True,
        viscosity=1e-3,
        filament_diameter=0.0,
        sterics=False,
        isotropic_drag=True,
        time_step=time_step,
        seed=seed,
        **settings,
    )


def _add_actin(system: System, count: int, length: float, **options: Any) -> np.ndarray:
    return system.add_chains(
        count,
        length=length,
        segment_length=min(1.0, length / 2),
        persistence_length=PERSISTENCE_LENGTH,
        radius=0.0035,
        **options,
    )


@read_by_annotation
def actin_network(
    filaments: int = 500,
    *,
    motor_density: float = 0.2,
    crosslinker_density: float = 1.0,
    time_step: float = 4e-3,
    seed: int = 0,
) -> tuple[Model, State]:
    """Filaments of 10 µm with myosin (species 0) and filamin (species 1), which contract (figure 7).

    The box is 50 µm wide for 500 filaments, and other numbers keep their density.

    Args:
        filaments: how many there are.
        motor_density, crosslinker_density: 1/µm².
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_between("motor_density", motor_density, 0)
    check_between("crosslinker_density", crosslinker_density, 0)
    check_size(filaments, 1, 5 * (motor_density + crosslinker_density), segments=10)
    edge = 50 * math.sqrt(filaments / 500)
    system = _plane(edge, time_step, seed, tolerance=1e-4)
    _add_actin(system, filaments, 10.0)
    system.add_motors(presets.afines_motor(), motor_count("motor_density", motor_density * edge**2))
    system.add_motors(
        presets.afines_crosslinker(), motor_count("crosslinker_density", crosslinker_density * edge**2)
    )
    return system.build()


@read_by_annotation
def motility_assay(
    motor_density: float = 4.0,
    *,
    length: float = 15.0,
    duty_ratio: float = 0.5,
    edge: float = 50.0,
    time_step: float = 2e-3,
    seed: int = 0,
) -> tuple[Model, State]:
    """One filament that glides, minus end first, on myosin that is anchored at random (figure 6).

    Args:
        motor_density: 1/µm².
        length: µm, of the filament.
        duty_ratio: the on-rate over its sum with the off-rate of 1/s.
        edge: µm, of the periodic square.
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_between("motor_density", motor_density, 0)
    if not 0 <= duty_ratio < 1:
        raise InputError(f"duty_ratio must be at least 0 and below 1, not {duty_ratio}")
    motors = motor_count("motor_density", motor_density * (edge * edge))
    system = _plane(edge, time_step, seed, tolerance=1e-4)
    _add_actin(system, 1, length)
    on_rate = _ANCHORED_OFF_RATE * duty_ratio / (1 - duty_ratio)
    system.add_motors(presets.afines_motor(on_rate, _ANCHORED_OFF_RATE, fixed_head=True), motors)
    return system.build()


@read_by_annotation
def sheared_network(
    filaments: int = 500,
    *,
    crosslinker_stiffness: float = 20.0,
    shear_rate: float = 1.0,
    time_step: float = 1e-4,
    seed: int = 0,
) -> tuple[Model, State]:
    """Filaments of 15 µm with a relaxed, permanent crosslink at every crossing, under shear (figure 5).

    The box is 75 µm wide for 500 filaments, and keeps their density for other numbers, from 80 on. Filaments
    have the paper's stretch modulus of 1,000 pN.

    Args:
        filaments: how many there are.
        crosslinker_stiffness: pN/µm.
        shear_rate: 1/s.
        time_step: s.
        seed: for whatever is placed at random.
    """
    if filaments < 80:
        raise InputError(
            f"filaments must be at least 80, so that two cross in one periodic image only, not {filaments}"
        )
    check_size(filaments, 80, 6, segments=15)  # A filament crosses about 13 others.
    edge, length, rng = 75 * math.sqrt(filaments / 500), 15.0, generator(seed)
    system = _plane(edge, time_step, seed, shear_rate=shear_rate, tolerance=1e-4)
    centers, angles = rng.uniform(0, edge, (filaments, 2)), rng.uniform(0, 2 * math.pi, filaments)
    directions, flat = np.stack([np.cos(angles), np.sin(angles)], axis=1), ((0, 0), (0, 1))
    segments = _add_actin(
        system,
        filaments,
        length,
        center=np.pad(centers, flat),
        direction=np.pad(directions, flat),
        stretch_modulus=1000.0,
    )
    chains, arcs = _crossings(centers, directions, length, edge)
    arcs[1] -= np.copysign(_CROSSLINK_LENGTH, arcs[1])
    place = np.minimum((arcs + length / 2).astype(int), segments.shape[1] - 1)
    (on, to), (site, to_site) = segments[chains, place], arcs + length / 2 - place - 0.5
    filamin = motor(
        rest_length=_CROSSLINK_LENGTH,
        stiffness=crosslinker_stiffness,
        single_off_rate=0.0,
        double_off_rate=0.0,
    )
    system.add_motors(filamin, on=on, site=site, to=to, to_site=to_site)
    return system.build()


def _crossings(centers: Floats, directions: Floats, length: float, edge: float) -> tuple[np.ndarray, Floats]:
    """The two filaments at each crossing, and its distance from the middle of each: `[2, crossings]`."""
    near = cKDTree(centers, boxsize=edge).query_pairs(length, output_type="ndarray").T
    pairs = near[:, np.lexsort(near[::-1])]
    (p, q), apart = directions[pairs], centers[pairs[1]] - centers[pairs[0]]
    apart -= edge * np.round(apart / edge)

    def cross(a: Floats, b: Floats) -> Floats:
        return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]

    arcs = np.array([cross(apart, q), cross(apart, p)]) / cross(p, q)
    meet = np.all(np.abs(arcs) < length / 2, axis=0)
    return pairs[:, meet], arcs[:, meet]
