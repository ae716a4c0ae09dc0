"""Declaring what living filaments are made of."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jlens.core.chemistry import MONOMER, Polymer
from jlens.core.dynamics import Dynamics
from jlens.core.fields import declared
from jlens.core.species import PerHead
from jlens.errors import InputError
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import shaped

ARP23_ANGLE = math.radians(70)
_FINEST = 0.001
"""µm by which the length of a dynamic filament changes at a time."""


def polymer(
    monomer: str,
    *,
    monomer_length: float,
    radius: float,
    segment_length: float,
    bending_modulus: PerHead,
    stretch_modulus: PerHead = math.inf,
    nucleus: int | None = None,
    branch_angle: ArrayLike = ARP23_ANGLE,
    branch_stiffness: ArrayLike = 1e4,
    branch_bending: ArrayLike = 0.5,
    branch_dihedral: ArrayLike = 0.5,
) -> Polymer:
    """The material of living filaments. A pair of moduli is for fresh and for aged monomers.

    Args:
        monomer: the solute that reactions take monomers from and return them to, unless they name another.
        monomer_length: µm that one monomer adds to a filament.
        radius: µm.
        segment_length: µm between joints, rounded to whole monomers.
        bending_modulus: pN·µm², kT times the persistence length.
        stretch_modulus: pN, the tension that would double the length.
        nucleus: the monomers of the shortest filament; by default the fewest that are as long as it is thick.
        branch_angle: radians between mother and daughter.
        branch_stiffness: pN/µm that hold a daughter on its branch point.
        branch_bending: pN·µm, the ε of an energy ε(1 − cos) in the departure from that angle.
        branch_dihedral: pN·µm, likewise in the angle by which the link leaves the plane of the two.
    """
    if not isinstance(monomer, str):
        raise InputError(f"monomer must be the name of a solute, not {monomer!r}")
    monomer_length = number("monomer_length", monomer_length, above=0)
    radius, segment_length = (
        number("radius", radius, above=0),
        number("segment_length", segment_length, above=0),
    )
    nucleus = math.floor(2 * radius / monomer_length) + 1 if nucleus is None else nucleus
    scalars = dict(
        monomer_length=monomer_length,
        radius=radius,
        branch_angle=branch_angle,
        branch_stiffness=branch_stiffness,
        branch_bending=branch_bending,
        branch_dihedral=branch_dihedral,
    )
    leaves: dict[str, Any] = {name: shaped(name, value, ()) for name, value in scalars.items()}
    return Polymer(
        **leaves,
        bending_modulus=shaped("bending_modulus", bending_modulus, (2,)),
        stretch_modulus=shaped("stretch_modulus", stretch_modulus, (2,)),
        monomer=monomer,
        segment_monomers=whole_number(
            "the monomers in a segment_length", np.round(segment_length / monomer_length), 0, 2**31
        ),
        nucleus=whole_number("nucleus", nucleus),
    )


def dynamic_polymer(
    *,
    growing_speed: PerHead = 0.0,
    shrinking_speed: PerHead = 0.0,
    growing_force: PerHead = math.inf,
    catastrophe_rate: PerHead = 0.0,
    stalled_catastrophe_rate: PerHead | None = None,
    hydrolysis_rate: PerHead | None = None,
    unit_length: ArrayLike = 0.008,
    rescue_rate: PerHead = 0.0,
    rebirth_rate: PerHead | None = None,
    min_length: ArrayLike = 0.03,
    max_length: ArrayLike = math.inf,
    total_length: ArrayLike = math.inf,
    radius: float = 0.0125,
    segment_length: float = 0.5,
    bending_modulus: ArrayLike = 20.0,
    stretch_modulus: ArrayLike = math.inf,
    group: int = -1,
) -> Polymer:
    """Filaments that grow and shrink at given speeds, such as microtubules. A pair is for the minus end and
    the plus end. Each end is still, growing or shrinking, as `System.add_polymers` starts it.

    Args:
        growing_speed: µm/s with no load. A negative one shortens the filament.
        shrinking_speed: µm/s, positive.
        growing_force: pN. A load on the end slows its growth by exp(−load / this).
        catastrophe_rate: 1/s at which a growing end starts to shrink.
        stalled_catastrophe_rate: 1/s, the same for an end that is stopped. Between the two, the mean wait
            is linear in the speed.
        hydrolysis_rate, unit_length: 1/s and µm. They add the catastrophes of a cap of two units, each of
            which is hydrolysed at this rate. For a fast end that is 3 × rate² × unit_length / speed.
        rescue_rate: 1/s at which a shrinking end starts to grow.
        rebirth_rate: 1/s at which an end that has shrunk to `min_length` grows again; it may be infinite.
            Without one, the filament vanishes there.
        min_length, max_length: µm. No filament is shorter than it is thick.
        total_length: µm. Growth is slowed by the share of this that all the filaments together have.
        radius, segment_length, bending_modulus, stretch_modulus: as for `polymer`.
        group: of its filaments.
    """
    given, segment_length = dict(locals()), number("segment_length", segment_length, above=0)
    given["unit_length"] = None if hydrolysis_rate is None else unit_length
    numbers: dict[str, Any] = {
        field.name: None
        if given[field.name] is None
        else shaped(field.name, given[field.name], (2,) * len(array.axes))
        for field in dataclasses.fields(Dynamics)
        if (array := declared(field))
    }
    material = polymer(
        MONOMER,
        monomer_length=min(_FINEST, segment_length / 100),
        radius=radius,
        segment_length=segment_length,
        bending_modulus=bending_modulus,
        stretch_modulus=stretch_modulus,
    )
    return dataclasses.replace(material, dynamics=Dynamics(**numbers), group=whole_number("group", group, -1))
