"""The rods and links of a system that is being built."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlens.building.columns import append_rows, as_column, new_ids, row_count
from jlens.building.placement import Placer
from jlens.core.parts import Filaments
from jlens.errors import InputError
from jlens.loop.memory import MemoryBudget
from jlens.numerics.arrays import Floats


class FilamentBuilder:
    """Every rigid body: rods, spheres, and the segments of chains and of living filaments."""

    def __init__(self, placer: Placer, budget: MemoryBudget, diameter: float) -> None:
        self.placer, self.budget, self._diameter = placer, budget, diameter
        self.columns: dict[str, NDArray[Any]] = {}
        self.links = np.zeros((0, 2), int)
        self.sides: dict[int, Floats] = {}
        """Of each that is a rigid body with three axes."""

    @property
    def count(self) -> int:
        return len(self.columns.get("id", []))

    def radius(self, given: Any, shape: tuple[int, ...]) -> Floats:
        return as_column("radius", self._diameter / 2 if given is None else given, shape)

    def place(self, length: Floats, radius: Floats, center: Any, direction: Any) -> tuple[Floats, Floats]:
        return self.placer.rods(
            length,
            radius,
            None if center is None else as_column("center", center, (len(length), 3)),
            None if direction is None else as_column("direction", direction, (len(length), 3)),
        )

    def indices(self, name: str, value: ArrayLike, count: int, least: int) -> NDArray[np.int_]:
        index = as_column(name, value, (count,), int)
        wrong = index[(index < least) | (index >= self.count)]
        if wrong.size:
            raise InputError(f"`{name}` names filament {wrong[0]}, but {self.count} have been added so far")
        return index

    def add(
        self,
        count: Any,
        length: Any,
        radius: Any,
        center: Any,
        direction: Any,
        immovable: Any,
        force: Any = 0.0,
        torque: Any = 0.0,
        group: Any = -1,
        id: Any = None,
    ) -> NDArray[np.int_]:
        count = row_count(count, scalars=(length, radius, immovable), vectors=(center, direction))
        with self.budget.adding(filaments=count):
            length, radius = as_column("length", length, (count,)), self.radius(radius, (count,))
            center, direction = self.place(length, radius, center, direction)
            return append_rows(
                self.columns,
                center=center,
                direction=direction,
                length=length,
                radius=radius,
                immovable=as_column("immovable", immovable, (count,), bool),
                force=as_column("force", force, (count, 3)),
                torque=as_column("torque", torque, (count, 3)),
                group=as_column("group", group, (count,), int),
                id=new_ids(self.columns, id, count),
            )

    def frames(self, bodies: NDArray[np.int_]) -> Floats:
        """`[bodies, 3, 3]`: each one's direction, its side, and the axis across both."""
        for index in set(bodies.tolist()) - self.sides.keys():
            raise InputError(
                f"filament {index} is not one of add_bodies, so nothing can be anchored off its axis"
            )
        direction, side = (
            self.columns["direction"][bodies],
            np.reshape([self.sides[k] for k in bodies], (-1, 3)),
        )
        return np.stack([direction, side, np.cross(direction, side)], axis=1)

    def add_links(self, first: ArrayLike, second: ArrayLike) -> None:
        count = row_count(None, scalars=(first, second))
        with self.budget.adding(links=count):
            pairs = [self.indices("first", first, count, 0), self.indices("second", second, count, 0)]
            self.links = np.concatenate([self.links, np.stack(pairs, axis=1)])

    def stand_in(self, radius: float) -> "FilamentBuilder":
        """One body, to be the empty slot of a system that has no filament."""
        spare = FilamentBuilder(self.placer, self.budget, self._diameter)
        spare.add(1, 0.0, radius, self.placer.low, [1, 0, 0], True)
        return spare

    def filaments(self, monomers: int | None) -> Filaments:
        rods = self.columns
        if len(np.unique(rods["id"])) < self.count:
            raise InputError("two filaments have the same id")
        columns = {name: column for name, column in rods.items() if name not in ("force", "torque")}
        if self.sides:
            columns["side"] = np.zeros((self.count, 3))
            columns["side"][list(self.sides)] = list(self.sides.values())
        return Filaments.of(**columns, monomers=None if monomers is None else np.full(self.count, monomers))
