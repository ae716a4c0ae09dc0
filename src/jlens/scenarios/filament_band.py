"""A band of microtubules that dynein turns into an extensile bundle (Yan et al. 2022, figure 5)."""

import math

import numpy as np

from jlens import presets
from jlens.building.placement import generator, in_spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arguments import read_by_annotation
from jlens.scenarios.layout import DIAMETER, check_between, check_size, in_ball, in_tube

_PER_LENGTH = 100_000 / 600
_RADIUS, _HALF_WIDTH = 0.15, 5.0


@read_by_annotation
def bundle(
    filaments: int = 100_000,
    *,
    length: float = 0.5,
    time_step: float = 1e-4,
    relax_steps: int = 100,
    seed: int = 0,
) -> tuple[Model, State]:
    """Figure 5: isotropic, athermal microtubules along the x axis, each with five dyneins fixed on it.

    The centres start in a cylinder 0.3 µm wide that spans the periodic box, which is 600 × 10 × 10 µm for
    100,000 filaments and shorter in proportion for fewer.

    Args:
        filaments: how many there are.
        length: µm, of each, which the paper does not give.
        time_step: s.
        relax_steps: quiet steps that remove overlaps before the start.
        seed: for whatever is placed at random.
    """
    check_between("length", length, 2 * DIAMETER, _HALF_WIDTH - DIAMETER)
    check_size(filaments, math.ceil((2 * length + 8 * DIAMETER) * _PER_LENGTH), 5)
    period, rng = filaments / _PER_LENGTH, generator(seed)
    system = System(
        [[0, -_HALF_WIDTH, -_HALF_WIDTH], [period, _HALF_WIDTH, _HALF_WIDTH]],
        periodic=True,
        brownian=False,
        time_step=time_step,
        seed=seed,
    )
    center = in_spatial_order(in_tube(filaments, period, _RADIUS, rng))
    rods = system.add_rods(length=length, center=center, direction=in_ball(filaments, 1, 1, rng))
    sites = rng.uniform(-length / 2, length / 2, 5 * filaments)
    system.add_motors(presets.dynein(), on=np.repeat(rods, 5), site=sites, position=[0, 0, 0])
    return system.build(relax_steps)
