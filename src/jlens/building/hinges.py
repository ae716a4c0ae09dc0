"""The hinges and angles of a system that is being built."""

from typing import Any

import numpy as np

from jlens.building.columns import as_column, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.errors import InputError
from jlens.numerics.arrays import real
from jlens.physics.forces.hinges import Angles, Hinges
from jlens.physics.forces.protocol import Force


class HingeBuilder:
    def __init__(self, rods: FilamentBuilder) -> None:
        self._rods = rods
        self._hinges: list[tuple[Any, ...]] = []
        self._angles: list[tuple[Any, ...]] = []

    def _rows(self, members: dict[str, Any], bending: Any, **switches: Any) -> list[tuple[Any, ...]]:
        count = row_count(None, (*members.values(), bending, *switches.values()))
        index = np.stack(
            [self._rods.indices(name, value, count, 0) for name, value in members.items()], axis=1
        )
        if np.any(np.diff(np.sort(index), axis=1) == 0):
            raise InputError(f"{', '.join(members)} must be different filaments")
        columns = [as_column(name, value, (count,), bool).tolist() for name, value in switches.items()]
        return list(
            zip(as_column("bending", bending, (count,)), map(tuple, index.tolist()), *columns, strict=True)
        )

    def add_hinges(self, first: Any, second: Any, bending: Any, pinned: Any, collide: Any) -> None:
        rows = self._rows(dict(first=first, second=second), bending, pinned=pinned, collide=collide)
        self._hinges += [(*row[:3], not row[3]) for row in rows]

    def add_angles(self, first: Any, middle: Any, last: Any, bending: Any) -> None:
        self._angles += self._rows(dict(first=first, middle=middle, last=last), bending)

    def forces(self) -> list[Force]:
        tables: Any = ((Hinges, self._hinges), (Angles, self._angles))
        columns = [(kind, list(zip(*rows, strict=True))) for kind, rows in tables if rows]
        return [kind(real(own[0]), *own[1:]) for kind, own in columns]
