"""The actomyosin network of MEDYAN (Popov et al. 2016)."""

from jlens import presets
from jlens.building.system import System
from jlens.core.chemistry import MICROMOLAR
from jlens.core.model import Model
from jlens.core.species import Species
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Box
from jlens.numerics.arguments import read_by_annotation
from jlens.presets import ACTIN_DIAMETER
from jlens.scenarios.layout import check_between, check_size, motor_count

_HEADS = 22.5
_UNITS = {"head": 1.0, "molecule": 2.0, "minifilament": _HEADS}
_SEED_MONOMERS = 20


@read_by_annotation
def actomyosin(
    filaments: int = 50,
    *,
    crosslinker_ratio: float = 0.1,
    motor_ratio: float = 0.02,
    turnover: float = 1.0,
    concentration: float = 20.0,
    motor_unit: str = "molecule",
    crosslinker: Species | None = None,
    myosin: Species | None = None,
    viscosity: float = 20.0,
    force_tolerance: float | None = None,
    time_step: float = 0.1,
    seed: int = 0,
) -> tuple[Model, State]:
    """Short actin filaments that grow in a cube, among α-actinin (species 0) and myosin (species 1).

    Args:
        filaments: how many there are. The cube holds 50 to the µm³.
        crosslinker_ratio, motor_ratio: to the molecules of actin.
        turnover: a factor on the four rates at the ends.
        concentration: µM of actin in all.
        motor_unit: what `motor_ratio` counts: a `"head"`, a `"molecule"` of two, or a `"minifilament"` of
            22.5.
        crosslinker, myosin: in the place of `presets.alpha_actinin()` and `presets.myosin_minifilament()`.
        viscosity: pN·s/µm².
        force_tolerance: pN. Given one, there is no drag, as in MEDYAN.
        time_step: s.
        seed: for whatever is placed at random.
    """
    if not isinstance(motor_unit, str) or motor_unit not in _UNITS:
        raise InputError(f"motor_unit must be one of {', '.join(_UNITS)}, not {motor_unit!r}")
    for name, value in dict(
        crosslinker_ratio=crosslinker_ratio, motor_ratio=motor_ratio, turnover=turnover
    ).items():
        check_between(name, value, 0)
    minifilaments = motor_ratio * _UNITS[motor_unit] / _HEADS
    check_size(filaments, 1, concentration * MICROMOLAR / 50 * (crosslinker_ratio + minifilaments))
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
        viscosity=viscosity,
        force_tolerance=force_tolerance,
        brownian=False,
        filament_diameter=ACTIN_DIAMETER,
        tolerance=3e-4,
        seed=seed,
    )
    system.add_solute("actin", count=round(actin) - filaments * _SEED_MONOMERS, diffusivity=20.0)
    system.add_polymers(presets.actin(), filaments, monomers=_SEED_MONOMERS)
    system.add_reactions(**presets.actin_turnover(turnover))
    crosslinker = presets.alpha_actinin() if crosslinker is None else crosslinker
    myosin = presets.myosin_minifilament(_HEADS) if myosin is None else myosin
    system.add_motors(crosslinker, motor_count("crosslinker_ratio", crosslinker_ratio * actin))
    system.add_motors(myosin, motor_count("motor_ratio", minifilaments * actin))
    return system.build()
