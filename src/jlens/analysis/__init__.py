"""Measurements of a state or of a stored trajectory. All of them respect periodic boundaries.

A measurement of one moment is a function `f(model, state, ...)`, and `over_time` applies it to a trajectory.
A filament is a whole rod, chain or living filament, and never one segment or an empty slot.
"""

from jlens.analysis.asters import asters_by_crosslinks, asters_by_density
from jlens.analysis.bending import filament_strain, strain_energy, tangent_correlation
from jlens.analysis.contraction import weighted_divergence
from jlens.analysis.fields import local_fields
from jlens.analysis.filaments import filament_ends
from jlens.analysis.networks import (
    branch_angles,
    concentration,
    end_to_end_order,
    length_distribution,
    radius_of_gyration,
)
from jlens.analysis.order import director, local_order, nematic_order, polar_order
from jlens.analysis.profiles import profile
from jlens.analysis.series import kymograph, mean_squared_displacement, over_time, squared_displacement
from jlens.analysis.stresses import stress
from jlens.analysis.structure import radial_distribution, structure_factor

__all__ = [
    "asters_by_crosslinks",
    "asters_by_density",
    "branch_angles",
    "concentration",
    "director",
    "end_to_end_order",
    "filament_ends",
    "filament_strain",
    "kymograph",
    "length_distribution",
    "local_fields",
    "local_order",
    "mean_squared_displacement",
    "nematic_order",
    "over_time",
    "polar_order",
    "profile",
    "radial_distribution",
    "radius_of_gyration",
    "squared_displacement",
    "strain_energy",
    "stress",
    "structure_factor",
    "tangent_correlation",
    "weighted_divergence",
]
