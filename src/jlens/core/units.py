"""The unit of each number in a model, a state or `Stats`."""

import re
from typing import Any

_FIELDS = {
    "µm": """low high center radius length size corners position site offset filament_diameter link_gap
        tolerance rest_length capture_radius unbinding_length step_size binding_jump binding_range end_zone
        drag_radius drag_length wall_height bead_radius turning_radius contact_radius attraction_range
        monomer_length min_length max_length total_length unit_length mother_site""",
    "s": "time time_step",
    "µm/s": "max_speed antiparallel_speed anchor_velocity velocity growing_speed shrinking_speed",
    "rad": "branch_angle",
    "rad/s": "angular_velocity",
    "1/s": """single_off_rate double_off_rate end_off_rate single_binding_rate double_binding_rate shear_rate
        catastrophe_rate stalled_catastrophe_rate rescue_rate rebirth_rate hydrolysis_rate""",
    "pN": """stall_force unbinding_force external_force force_tolerance stretch_modulus tension force load
        bending_force growing_force minus_end_force middle_force plus_end_force""",
    "pN/µm": "stiffness link_stiffness contact_stiffness attraction_stiffness branch_stiffness propulsion",
    "pN/µm²": "contact_stress tether_stress",
    "pN·µm": "thermal_energy brownian_energy external_torque branch_bending branch_dihedral",
    "pN·µm²": "bending_modulus",
    "pN·s/µm²": "viscosity",
    "µm/(pN·s)": "mobility",
    "µm²/s": "unbound_diffusivity single_diffusivity double_diffusivity diffusivity",
    "µm³": "volume",
    "1/µm": "site_density",
    "µM": "concentration",
    "1/µM": "single_association",
}
_UNITS = {field: unit for unit, fields in _FIELDS.items() for field in fields.split()}


def unit_of(path: str, names: Any = ()) -> str:
    """Empty for a pure number, and for one whose unit is the user's or varies. `names` are a model's."""
    path = next((places[0][0] for name, places in names if name == path), path)
    parts = re.sub(r"\[[^]]*\]", "", path).split(".")
    return "" if "parameters" in parts else _UNITS.get(parts[-1], "")
