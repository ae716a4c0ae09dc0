"""Polarity sorting between two concentric spheres (Yan et al. 2022, figures 4 and 6)."""

import math

import numpy as np

from jlens import presets
from jlens.building.placement import generator, in_spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.boundaries import Sphere
from jlens.numerics.arguments import read_by_annotation
from jlens.numerics.arrays import Floats
from jlens.scenarios.layout import DIAMETER, both_ways, check_between, check_size, in_ball, motor_count

_LENGTH, _GAP, _LAYERS = 0.25, 0.102, 3
_FULL_FILAMENTS, _FULL_RADIUS = 100_000, 5.0


@read_by_annotation
def shell(
    filaments: int = _FULL_FILAMENTS,
    *,
    motors_per_filament: float = 2,
    end_pausing: bool = False,
    time_step: float = 1e-5,
    seed: int = 0,
) -> tuple[Model, State]:
    """Figure 6: Brownian microtubules of 0.25 µm along the meridians of a thin shell, and free kinesin-5.

    The shell is about the origin, with its poles on z. It is 0.102 µm thick and packed to 40%, so its inner
    radius is 5 µm for 100,000 filaments. Half of them point north. The motors walk to the minus end at
    1 µm/s, and leave it unless they have `end_pausing`.

    Args:
        filaments: how many there are.
        motors_per_filament: how many motors there are for each filament.
        end_pausing: whether motors wait at the minus end.
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_between("motors_per_filament", motors_per_filament, 0)
    check_size(filaments, 1000, motors_per_filament)
    motors = motor_count("motors_per_filament", motors_per_filament * filaments)
    # The shell's volume is 4π·gap·(middle radius² + gap²/12).
    square = ((_FULL_RADIUS + _GAP / 2) ** 2 + _GAP**2 / 12) * filaments / _FULL_FILAMENTS
    inner = math.sqrt(square - _GAP**2 / 12) - _GAP / 2
    outer, rng = inner + _GAP, generator(seed)
    system = System(
        [[-outer] * 3, [outer] * 3],
        boundaries=[Sphere([0, 0, 0], outer), Sphere([0, 0, 0], inner, inside=False)],
        time_step=time_step,
        seed=seed,
    )
    center = in_spatial_order(_rings(filaments, inner, outer, rng))
    southward = np.cross(np.cross([0, 0, 1.0], center), center)
    system.add_rods(length=_LENGTH, center=center, direction=southward * both_ways(filaments, rng)[:, None])
    system.add_motors(
        presets.kinesin5(max_speed=-1.0, end_pausing=end_pausing),
        position=in_spatial_order(in_ball(motors, inner, outer, rng)),
    )
    return system.build()


@read_by_annotation
def scaling(filaments: int = 1_000_000, *, time_step: float = 1e-5, seed: int = 0) -> tuple[Model, State]:
    """Figure 4, the paper's largest system: `shell` with three motors for each filament.

    Args:
        filaments: how many there are.
        time_step: s.
        seed: for whatever is placed at random.
    """
    return shell(filaments, motors_per_filament=3, time_step=time_step, seed=seed)


def _rings(count: int, inner: float, outer: float, rng: np.random.Generator) -> Floats:
    """Centres of meridional rods, side by side in rings of latitude, in layers that are out of step.

    A random start at this density would take a long relaxation. Here no rods overlap in a shell of 10,000
    or more. In a smaller one the layers cut slightly into each other, which the first step undoes.
    """
    highest = math.sqrt((outer - DIAMETER / 2) ** 2 - (_LENGTH / 2) ** 2)
    layers = []
    for layer, radius in enumerate(np.linspace(inner + DIAMETER / 2, highest, _LAYERS)):
        pitch = 2 * math.atan((_LENGTH + DIAMETER) / 2 / radius)
        rings = int(math.pi / pitch)
        polar = (np.arange(rings + 1) + (layer + 0.5) / _LAYERS - 0.5) * math.pi / rings
        # A ring is tightest at the ends that face the pole.
        tightest = radius * np.sin(polar) - _LENGTH / 2 * np.abs(np.cos(polar))
        room = np.floor(math.pi / np.arcsin(DIAMETER / 2 / np.maximum(tightest, DIAMETER / 2)))
        layers.append([np.full(rings + 1, radius), polar, np.where(tightest > DIAMETER, room, 0)])
    radii, polar, room = np.concatenate(layers, axis=1)
    counts = np.diff(np.round(np.cumsum(room) * count / room.sum()), prepend=0).astype(int)
    ring = np.repeat(np.arange(len(counts)), counts)
    spare = np.maximum(1 - counts / np.maximum(room, 1), 0)
    turns = (np.arange(count) + spare[ring] * rng.random(count)) / counts[ring] + rng.random(len(counts))[
        ring
    ]
    azimuth, sine = 2 * math.pi * turns, np.sin(polar)[ring]
    return radii[ring, None] * np.stack(
        [sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(polar)[ring]], 1
    )
