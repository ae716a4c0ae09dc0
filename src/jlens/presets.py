"""Motors of aLENS (Yan et al. 2022, Appendix 1) and of AFINES, and the parts of MEDYAN's actomyosin
(Popov et al. 2016), with the values of its own example.

Keywords of `jlens.motor`, or of `jlens.polymer`, override values.
"""

import math
from typing import Any

import jax

from jlens import reactions
from jlens.building.polymer import polymer
from jlens.building.system import ROOM_TEMPERATURE
from jlens.core.chemistry import MICROMOLAR, Polymer, Reaction
from jlens.core.law import Law
from jlens.core.species import Species, motor
from jlens.errors import InputError
from jlens.numerics.arguments import array, number, read_by_annotation
from jlens.physics.motors.minifilament import parallel_cluster_speed, parallel_cluster_unbinding
from jlens.physics.motors.rates import explored_area

__all__ = [
    "actin",
    "actin_turnover",
    "afines_crosslinker",
    "afines_motor",
    "alpha_actinin",
    "dynein",
    "inactive_kinesin1",
    "kinesin1",
    "kinesin5",
    "myosin_minifilament",
]

ACTIN_DIAMETER = 0.007
_SEGMENT, _SITE_DENSITY = 0.108, 1 / 0.027


def kinesin5(**overrides: Any) -> Species:
    """Two equal heads that walk to the minus end at 0.1 µm/s and pause there.

    Args:
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        end_pausing=True,
        energy_factor=0.258,
        rest_length=0.053,
        capture_radius=0.039,
        stiffness=300.0,
        stall_force=5.0,
        site_density=1625.0,
        max_speed=-0.1,
        single_association=90.9,
        double_association=90.9,
        single_off_rate=0.11,
        double_off_rate=0.11,
    )
    return motor(**values | overrides)


def dynein(**overrides: Any) -> Species:
    """A fixed head, and one that walks to the minus end at 1 µm/s.

    Args:
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        fixed_head=True,
        rest_length=0.04,
        capture_radius=0.033,
        stall_force=1.0,
        max_speed=(0.0, -1.0),
        single_association=100.0,
        double_association=100.0,
        single_off_rate=0.1,
        double_off_rate=0.1,
    )
    return motor(**values | overrides)


def kinesin1(**overrides: Any) -> Species:
    """A fixed head, and one that walks to the plus end at 1 µm/s.

    Args:
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        fixed_head=True,
        stall_force=7.0,
        max_speed=(0.0, 1.0),
        single_diffusivity=(0.0, 0.01),
        double_diffusivity=(0.0, 0.01),
        single_association=(0.0, 10.0),
        double_association=(0.0, 10.0),
        single_off_rate=(0.0, 1.0),
        double_off_rate=(0.0, 1.0),
    )
    return motor(**values | overrides)


def inactive_kinesin1(**overrides: Any) -> Species:
    """Kinesin-1 that does not move and stays bound ten times as long.

    Args:
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        max_speed=0.0,
        single_diffusivity=0.0,
        double_diffusivity=0.0,
        single_off_rate=(0.0, 0.1),
        double_off_rate=(0.0, 0.1),
    )
    return kinesin1(**values | overrides)


@read_by_annotation
def afines_crosslinker(
    on_rate: float = 1.0, off_rate: float = 0.1, *, cutoff: float | None = None, **overrides: Any
) -> Species:
    """The filamin of Freedman et al. 2017, for a monolayer at 300 K, with AFINES's two rates in 1/s.

    There a free head jumps at `on_rate` to a link within `cutoff` µm, by default √(kT/stiffness), and jumps
    back at `off_rate`. The constants here give the same mean rates of first and second binding. As there,
    tension slows both jumps, and both heads may hold one filament. `rest_length` is between surfaces.

    Args:
        on_rate, off_rate: 1/s, AFINES's `kon` and `koff`.
        cutoff: µm, AFINES's `cut`.
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    if not (on_rate >= 0 and off_rate > 0):
        raise InputError(f"on_rate must be zero or more and off_rate positive, not {on_rate} and {off_rate}")
    values: dict[str, Any] = (
        dict(
            rest_length=0.15,
            stiffness=1.0,
            energy_factor=0.0,
            capture_radius=0.15,
            unbound_diffusivity=0.436,
            site_density=1.0,
            same_filament=True,
        )
        | overrides
    )
    width, rest = (
        math.sqrt(ROOM_TEMPERATURE / _stiffness(values)),
        number("rest_length", values["rest_length"]),
    )
    area = explored_area(rest, width, math)
    reach = width if cutoff is None else number("cutoff", cutoff, above=0)
    affinity = on_rate / off_rate * 2 * reach / _divisor(values, "site_density")
    rates: dict[str, Any] = dict(
        single_off_rate=off_rate,
        double_off_rate=off_rate,
        single_association=affinity * 4 / 3 * array("capture_radius", values["capture_radius"]) * MICROMOLAR,
        double_association=affinity / area,
        binding_jump=reach,
    )
    return motor(**rates | values)


@read_by_annotation
def afines_motor(on_rate: float = 1.0, off_rate: float = 0.1, **overrides: Any) -> Species:
    """The myosin minifilament of the same paper. With `fixed_head=True` it is anchored to the surface.

    Args:
        on_rate, off_rate: 1/s, AFINES's `kon` and `koff`.
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        rest_length=0.5, max_speed=1.0, stall_force=0.5, speed_limit=2.0, end_off_rate=10 * off_rate
    )
    return afines_crosslinker(on_rate, off_rate, **values | overrides)


def _stiffness(values: dict[str, Any]) -> float:
    return number("stiffness", values["stiffness"], above=0)


def _divisor(values: dict[str, Any], name: str) -> Any:
    value = array(name, values[name])
    if not isinstance(value, jax.core.Tracer) and not (value > 0).all():
        raise InputError(
            f"{name} must be positive, since this preset derives its binding from it, not {value}"
        )
    return value


def actin(**overrides: Any) -> Polymer:
    """Monomers of 2.7 nm from the solute `actin`, in 108 nm segments. The persistence length is 17.7 µm.

    Args:
        overrides: any keyword of `jlens.polymer`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        monomer="actin",
        monomer_length=0.0027,
        radius=ACTIN_DIAMETER / 2,
        segment_length=_SEGMENT,
        bending_modulus=0.672 * _SEGMENT,
        stretch_modulus=1e5 * _SEGMENT,
    )
    return polymer(**values | overrides)


@read_by_annotation
def actin_turnover(factor: float = 1.0) -> dict[str, Reaction]:
    """Growth and shrinkage at both ends, `factor` times as fast, for `add_reactions(**...)`.

    Args:
        factor: on all four rates.
    """
    return dict(
        plus_on=reactions.polymerization("plus", 11.6 * factor),
        plus_off=reactions.depolymerization("plus", 1.4 * factor),
        minus_on=reactions.polymerization("minus", 1.3 * factor),
        minus_off=reactions.depolymerization("minus", 0.8 * factor),
    )


def _bridge(pair_rate: float, tolerance: float, lone_affinity: float, **values: Any) -> Species:
    """Two heads that make crosslinks as often as a molecule that binds pairs of sites in one go.

    That has `pair_rate` (µm³/s) for each pair whose distance is within a window of `tolerance` µm. Here the
    first head binds a site with `lone_affinity` (1/µM), and the second makes up the rate.
    """
    values = dict(site_density=_SITE_DENSITY, energy_factor=0.0, single_association=lone_affinity) | values
    window = math.sqrt(2 * math.pi * ROOM_TEMPERATURE / _stiffness(values))
    second = (
        pair_rate
        * tolerance
        * MICROMOLAR
        / (4 * lone_affinity * window * _divisor(values, "double_off_rate"))
    )
    return motor(**dict(double_association=second) | values)


def alpha_actinin(**overrides: Any) -> Species:
    """A slip bond of 35 nm between actin's axes, for a `filament_diameter` of 7 nm. A site holds one head.

    Args:
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    values: dict[str, Any] = dict(
        rest_length=0.035 - ACTIN_DIAMETER,
        stiffness=8000.0,
        double_off_rate=0.3 / 2,
        single_off_rate=2.5,
        unbinding_length=0.00024,
        capture_radius=0.1,
        unbound_diffusivity=0.015,
        site_group=0,
    )
    return _bridge(0.01 * 0.5**3, 0.01, 0.1, **values | overrides)


@read_by_annotation
def myosin_minifilament(heads: float = 22.5, **overrides: Any) -> Species:
    """Myosin IIA of so many `heads`, 200 nm long: a catch bond that walks to plus ends and waits there.

    Args:
        heads: their mean number, which sets the rates, the stall force and the stiffness.
        overrides: any keyword of `jlens.motor`, in place of the value here.
    """
    if heads < 1:
        raise InputError(f"heads must be at least 1, not {heads}")
    on, off = 0.2, 1.7
    duty = on / (on + off)
    values: dict[str, Any] = dict(
        rest_length=0.2 - ACTIN_DIAMETER,
        stiffness=2500.0 * duty * heads,
        max_speed=0.006 * on * (1 - duty) / duty,
        stall_force=50.0,
        force_velocity=Law(parallel_cluster_speed, curvature=0.2),
        double_off_rate=on * heads / ((1 + on / off) ** heads - 1) / 2,
        unbinding=Law(parallel_cluster_unbinding, heads=heads, duty_ratio=duty, catch_force=12.62),
        single_off_rate=2.5,
        end_pausing=True,
        capture_radius=0.12,
        unbound_diffusivity=0.015,
        site_group=1,
    )
    return _bridge(0.01 * 0.5**3, 0.05, 0.25, **values | overrides)
