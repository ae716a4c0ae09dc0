"""The groups and the confinements of a system that is being built."""

import math
from typing import Any

import numpy as np

from jlens.building.columns import as_column
from jlens.core.groups import NUMBERS, POINT_FORCES, Groups
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.numerics.arguments import array, number, plain, switch
from jlens.numerics.arrays import real
from jlens.physics.forces.confinement import SIDES, Confinement, Confinements
from jlens.physics.forces.protocol import Force


def _checked(name: str, value: Any) -> Any:
    if name in POINT_FORCES:
        return as_column(name, value, (3,))
    if name == "drag_length" and plain(value) == math.inf:
        return value
    if name == "propulsion":
        return number(name, value)
    if (value := number(name, value, least=0)) == 0 and name != "attraction_range":
        raise InputError(f"{name} must be positive, not 0")
    return value


class GroupBuilder:
    def __init__(self) -> None:
        self._rows: list[dict[str, Any]] = []
        self._confinements: list[Confinement] = []

    def add(self, numbers: dict[str, Any], sterics: Any, immovable: Any) -> int:
        row = {name: _checked(name, value) for name, value in numbers.items() if value is not None}
        if "drag_radius" in row and "bead_radius" in row:
            raise InputError("drag_radius and bead_radius are two laws of drag; give one")
        for name in row.keys() & {"drag_length", "wall_height"} if "drag_radius" not in row else ():
            raise InputError(f"{name} is part of the law of drag_radius; give that too")
        switches = {
            "passes_through": not switch("sterics", sterics),
            "immovable": switch("immovable", immovable),
        }
        self._rows.append(row | {name: 1.0 for name, on in switches.items() if on})
        return len(self._rows) - 1

    def confine(self, shape: Any, stiffness: Any, side: Any, groups: Any, whole_body: Any) -> int:
        if not isinstance(shape, Boundary):
            raise InputError(f"shape must be a boundary such as jlens.Sphere, not {str(shape)[:60]!r}")
        if not isinstance(side, str) or side not in SIDES:
            raise InputError(f"side must be one of {', '.join(SIDES)}, not {side!r}")
        if not getattr(shape, "inside", True):
            raise InputError(
                "give a confinement's shape as a container, and side='outside' to keep out of it"
            )
        chosen = (
            None if groups is None else tuple(np.ravel(array("groups", groups, int)).astype(int).tolist())
        )
        stiffness = real(number("stiffness", stiffness, least=0))
        self._confinements.append(
            Confinement(shape, stiffness, side, chosen, switch("whole_body", whole_body))
        )
        return len(self._confinements) - 1

    def groups(self) -> Groups | None:
        columns = {name: real([row.get(name, 1.0) for row in self._rows]) for name in NUMBERS}
        columns |= {name: real([row.get(name, np.zeros(3)) for row in self._rows]) for name in POINT_FORCES}
        return Groups(**columns, given=tuple(map(tuple, self._rows))) if self._rows else None

    def forces(self) -> list[Force]:
        return [Confinements(tuple(self._confinements))] if self._confinements else []
