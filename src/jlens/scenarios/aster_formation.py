"""End-pausing motors gather minus ends: in a sphere, in bulk and in a tube (Yan et al. 2022)."""

import math

import numpy as np

from jlens import presets
from jlens.building.placement import generator, in_spatial_order, spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.state import State
from jlens.geometry.boundaries import Sphere, Tube
from jlens.numerics.arguments import read_by_annotation
from jlens.scenarios.layout import (
    DIAMETER,
    both_ways,
    check_between,
    check_size,
    in_ball,
    in_tube,
    tube_lanes,
)

_CYLINDER_PACKING = 0.16
_CYLINDER_LENGTH = 0.25
_SHORTEST_PERIOD = 0.6  # Two filaments must not meet in two periodic images.


@read_by_annotation
def confined_asters(
    filaments: int = 3200, *, time_step: float = 1e-4, relax_steps: int = 20, seed: int = 0
) -> tuple[Model, State]:
    """Figure 1: Brownian microtubules of 1 µm in a sphere, each with three dyneins fixed at its minus end.

    The dyneins pause at the minus ends of the filaments that they walk on. The sphere is about the origin,
    with a radius of 3 µm for 3,200 filaments; the volume is in proportion to their number.

    Args:
        filaments: how many there are.
        time_step: s.
        relax_steps: quiet steps that remove overlaps before the start.
        seed: for whatever is placed at random.
    """
    check_size(filaments, 32, 3)
    radius, rng = 3.0 * (filaments / 3200) ** (1 / 3), generator(seed)
    system = System(
        [[-radius] * 3, [radius] * 3], boundaries=[Sphere([0, 0, 0], radius)], time_step=time_step, seed=seed
    )
    center, direction = np.zeros((0, 3)), np.zeros((0, 3))
    while len(center) < filaments:
        points, half = in_ball(4 * filaments, 0, radius, rng), in_ball(4 * filaments, 0.5, 0.5, rng)
        fits = np.linalg.norm([points - half, points + half], axis=2).max(axis=0) < radius - DIAMETER / 2
        center, direction = np.concatenate([center, points[fits]]), np.concatenate([direction, half[fits]])
    order = spatial_order(center[:filaments])
    rods = system.add_rods(length=1.0, center=center[order], direction=direction[order])
    system.add_motors(presets.dynein(end_pausing=True), on=np.repeat(rods, 3), site=-0.5, position=[0, 0, 0])
    return system.build(relax_steps)


@read_by_annotation
def asters(
    filaments: int = 40_000,
    *,
    brownian: bool | float = True,
    time_step: float = 1e-4,
    relax_steps: int = 20,
    seed: int = 0,
) -> tuple[Model, State]:
    """Figure 7: isotropic microtubules of 0.5 µm in a periodic cube, with two free kinesin-5 for each.

    The cube's edge is 10 µm for 40,000 filaments, and its volume is in proportion to their number.

    Args:
        filaments: how many there are.
        brownian: whether the filaments move thermally. Unbound motors always diffuse.
        time_step: s.
        relax_steps: quiet steps that remove overlaps before the start.
        seed: for whatever is placed at random.
    """
    check_size(filaments, 50, 2)
    edge, rng = 10.0 * (filaments / 40_000) ** (1 / 3), generator(seed)
    system = System(edge, periodic=True, brownian=brownian, time_step=time_step, seed=seed)
    center, position = (in_spatial_order(rng.uniform(0, edge, (n, 3))) for n in (filaments, 2 * filaments))
    system.add_rods(length=0.5, center=center, direction=in_ball(filaments, 1, 1, rng))
    system.add_motors(presets.kinesin5(), position=position)
    return system.build(relax_steps)


@read_by_annotation
def cylinder(
    filaments: int = 9216, *, diameter: float = 0.25, time_step: float = 1e-4, seed: int = 0
) -> tuple[Model, State]:
    """Figure 8: Brownian microtubules of 0.25 µm in a periodic tube, with three free kinesin-5 for each.

    The tube lies along the x axis, and is as long as a packing fraction of 16% needs: 144 µm for 9,216
    filaments and a `diameter` of 0.25 µm. The paper's other diameter is 0.75 µm. Half the filaments start
    along +x and half along −x.

    Args:
        filaments: how many there are.
        diameter: µm, of the tube.
        time_step: s.
        seed: for whatever is placed at random.
    """
    check_between("diameter", diameter, 4 * DIAMETER, 1e6)
    per_length = _CYLINDER_PACKING * (diameter / DIAMETER) ** 2 / _CYLINDER_LENGTH
    check_size(filaments, math.ceil(_SHORTEST_PERIOD * per_length), 3)
    period, radius, rng = filaments / per_length, diameter / 2, generator(seed)
    system = System(
        [[0, -radius, -radius], [period, radius, radius]],
        periodic=[True, False, False],
        boundaries=[Tube(center=[0, 0, 0], axis=[1, 0, 0], radius=radius)],
        time_step=time_step,
        seed=seed,
    )
    system.add_rods(
        length=_CYLINDER_LENGTH,
        center=in_spatial_order(tube_lanes(filaments, _CYLINDER_LENGTH, period, radius - DIAMETER / 2, rng)),
        direction=np.outer(both_ways(filaments, rng), [1, 0, 0]),
    )
    system.add_motors(
        presets.kinesin5(), position=in_spatial_order(in_tube(3 * filaments, period, radius, rng))
    )
    return system.build()
