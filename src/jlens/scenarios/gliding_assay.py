"""A microtubule gliding on kinesin-1 (Scharrel et al. 2014; Yan et al. 2022, figure 2)."""

import numpy as np

from jlens import presets
from jlens.building.placement import generator
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.loop.memory import check_memory
from jlens.numerics.arguments import read_by_annotation, whole_number

_LENGTH = 20.0
_HEIGHT = 0.07
_LAWN = 2.0  # Motors stand within this distance of the middle.
# Of the offset between a motor's heads, as binding leaves it. Inactive motors remember their start for
# seconds: with one offset for all they resist together, and hold a microtubule that would glide.
_SPREAD = 0.035


@read_by_annotation
def gliding(
    active_fraction: float = 1.0, *, motors: int = 100, time_step: float = 1e-4, seed: int = 0
) -> tuple[Model, State]:
    """A 20 µm microtubule (filament 1) on motors that are fixed to an immovable track (filament 0).

    Species 0 is active kinesin-1 and species 1 inactive. The motors start bound, within 2 µm of
    the middle, and the microtubule glides toward −x; it leaves the first of them after 8 µm. States for
    different fractions and seeds have the same shapes, so they can be stacked.

    Args:
        active_fraction: the share of the motors that walk, from 0 to 1.
        motors: how many there are.
        time_step: s.
        seed: for whatever is placed at random.
    """
    if not 0 <= active_fraction <= 1:
        raise InputError(f"active_fraction must be from 0 to 1, not {active_fraction}")
    check_memory(2, whole_number("motors", motors, 0))
    system = System([_LENGTH, 1, 1], time_step=time_step, viscosity=1.0, brownian=False)
    centers = [[_LENGTH / 2, 0.5, 0.5], [_LENGTH / 2, 0.5, 0.5 + _HEIGHT]]
    track, microtubule = system.add_rods(
        length=_LENGTH, center=centers, direction=[1, 0, 0], immovable=[True, False]
    )
    rng, active = generator(seed), np.arange(motors) < round(active_fraction * motors)
    sites, offsets = rng.uniform(-_LAWN, _LAWN, motors), rng.normal(0, _SPREAD, motors)
    for species, mine in ((presets.kinesin1(), active), (presets.inactive_kinesin1(), ~active)):
        system.add_motors(
            species, on=track, site=sites[mine], to=microtubule, to_site=(sites + offsets)[mine]
        )
    return system.build()
