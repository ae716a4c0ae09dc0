"""The actomyosin network of MEDYAN (Popov et al. 2016)."""

from jlens import presets
from jlens.building.system import System
from jlens.core.chemistry import MICROMOLAR
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Box
from jlens.numerics.arguments import read_by_annotation
from jlens.presets import ACTIN_DIAMETER
from jlens.scenarios.layout import check_between, check_size, motor_count

_HEADS = 22.5
_SEED_MONOMERS = 20


@read_by_annotation
def actomyosin(
    filaments: int = 50,
    *,
    crosslinker_ratio: float = 0.1,
    motor_ratio: float = 0.02,
    turnover: float = 1.0,
    concentration: float = 20.0,
    time_step: float = 0.1,
    seed: int = 0,
) -> tuple[Model, State]:
    """Short actin filaments that grow in a cube, among α-actinin (species 0) and myosin (species 1).

    The cube holds 50 filaments to the µm³, and `concentration` µM of actin in all. The ratios are of
    molecules to actin's; myosin's have two heads, and 22.5 heads make a minifilament. `turnover` multiplies
    the four rates at the ends.
    """
    for name, value in dict(
        crosslinker_ratio=crosslinker_ratio, motor_ratio=motor_ratio, turnover=turnover
    ).items():
        check_between(name, value, 0)
    check_size(filaments, 1, concentration * MICROMOLAR / 50 * (crosslinker_ratio + 2 * motor_ratio / _HEADS))
    edge = (filaments / 50) ** (1 / 3)
    actin = concentration * MICROMOLAR * edge**3
    if not filaments * _SEED_MONOMERS <= actin < 2**30:
        raise InputError(
            f"concentration must be at least {50 * _SEED_MONOMERS / MICROMOLAR:.3g} µM, and give "
            "fewer than 2³⁰ molecules"
        )
    system = System(
        edge,
        boundaries=[Box(0, edge)],
        time_step=time_step,
        viscosity=20.0,
        brownian=False,
        filament_diameter=ACTIN_DIAMETER,
        tolerance=3e-4,
        seed=seed,
    )
    system.add_solute("actin", count=round(actin) - filaments * _SEED_MONOMERS, diffusivity=20.0)
    system.add_polymers(presets.actin(), filaments, monomers=_SEED_MONOMERS)
    system.add_reactions(**presets.actin_turnover(turnover))
    system.add_motors(presets.alpha_actinin(), motor_count("crosslinker_ratio", crosslinker_ratio * actin))
    system.add_motors(
        presets.myosin_minifilament(_HEADS), motor_count("motor_ratio", 2 * motor_ratio * actin / _HEADS)
    )
    return system.build()
