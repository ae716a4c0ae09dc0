"""Declaring what living filaments are made of."""

import math

import numpy as np
from jaxtyping import ArrayLike

from jlens.core.chemistry import Polymer
from jlens.core.species import PerHead
from jlens.errors import InputError
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import shaped

ARP23_ANGLE = math.radians(70)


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
    return Polymer(
        **{name: shaped(name, value, ()) for name, value in scalars.items()},
        bending_modulus=shaped("bending_modulus", bending_modulus, (2,)),
        stretch_modulus=shaped("stretch_modulus", stretch_modulus, (2,)),
        monomer=monomer,
        segment_monomers=whole_number(
            "the monomers in a segment_length", np.round(segment_length / monomer_length), 0, 2**31
        ),
        nucleus=whole_number("nucleus", nucleus),
    )
