"""The motors of a system that is being built."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.columns import append_rows, as_column, new_ids, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.core.parts import Motors
from jlens.core.species import Species, combine
from jlens.errors import InputError
from jlens.numerics.arrays import Floats


class MotorBuilder:
    def __init__(self, rods: FilamentBuilder) -> None:
        self._rods, self._placer = rods, rods.placer
        self._species: list[Species] = []
        self._columns: dict[str, NDArray[Any]] = dict(
            species=np.zeros(0, int),
            filament=np.zeros((0, 2), int),
            site=np.zeros((0, 2)),
            position=np.zeros((0, 3)),
            id=np.zeros(0, int),
            offset=np.zeros((0, 3)),
        )

    def add(
        self,
        species: Any,
        count: Any,
        position: Any,
        on: Any,
        site: Any,
        to: Any,
        to_site: Any,
        id: Any,
        offset: Any = None,
    ) -> NDArray[np.int_]:
        if not isinstance(species, Species) or species.count != 1:
            raise InputError("species must be one kind of motor, from jlens.motor(...) or jlens.presets")
        count = row_count(count, scalars=(on, site, to, to_site), vectors=(position, offset))
        with self._rods.budget.adding(motors=count):
            heads, sites = zip(
                self._head("on", on, "site", site, count),
                self._head("to", to, "to_site", to_site, count),
                strict=True,
            )
            position = (
                self._placer.points(count)
                if position is None
                else as_column("position", position, (count, 3))
            )
            ids = new_ids(self._columns, id, count)
            if offset is not None:
                if not species.fixed_head[0]:
                    raise InputError(
                        "an offset is that of a head which is fixed to a body, so it needs fixed_head"
                    )
                self._rods.frames(heads[0].astype(int))
            offset = as_column("offset", 0.0 if offset is None else offset, (count, 3))
            return append_rows(
                self._columns,
                species=np.full(count, self.number(species)),
                filament=np.stack(heads, axis=1),
                site=np.stack(sites, axis=1),
                position=self._placer.in_plane(position),
                id=ids,
                offset=offset * [1, 1, not self._placer.space.monolayer],
            )

    @property
    def count(self) -> int:
        return len(self._columns["id"])

    def number(self, species: Species) -> int:
        """Its row in the table, which it enters if it is new."""
        if not any(species is known for known in self._species):
            self._species.append(species)
        return [species is known for known in self._species].index(True)

    def _head(
        self, name: str, index: Any, site_name: str, site: Any, count: int
    ) -> tuple[NDArray[np.int_], Floats]:
        filament = self._rods.indices(name, -1 if index is None else index, count, -1)
        length, radius = (
            np.append(self._rods.columns.get(key, []), 0)[filament] for key in ("length", "radius")
        )
        half = np.where(length < 2 * radius, 0, length / 2)
        drawn = site is None
        site = (
            half * self._placer.rng.uniform(-1, 1, count) if drawn else as_column(site_name, site, (count,))
        )
        if np.any((filament >= 0) & (np.abs(site) > length / 2 * (1 + 1e-9))):
            raise InputError(
                f"a site must lie within half a length of the centre of the filament in `{name}`"
            )
        return filament, np.clip(site, -half, half)

    def species(self) -> Species:
        table = combine(self._species)
        if len(set(table.tag)) < table.count:
            raise InputError(f"two species have the same tag: {table.tag}")
        return table

    def motors(self) -> Motors:
        return Motors.of(**self._columns | ({} if self._columns["offset"].any() else {"offset": None}))
