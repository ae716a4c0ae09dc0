"""The chains of a system that is being built."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.columns import as_column, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.core.model import Elasticity
from jlens.core.parts import Chains
from jlens.errors import InputError
from jlens.numerics.arrays import Floats, integer, real


class ChainBuilder:
    def __init__(self, rods: FilamentBuilder, thermal_energy: Any, bending: str) -> None:
        self._rods, self._thermal_energy, self._bending = rods, thermal_energy, bending
        self._added: list[tuple[NDArray[np.int_], Floats, Floats]] = []

    def straight(
        self,
        count: Any,
        length: Any,
        segment_length: Any,
        center: Any,
        direction: Any,
        radius: Any,
        moduli: Any,
    ) -> Floats:
        """The ends and joints of straight chains."""
        count = row_count(count, scalars=moduli, vectors=(center, direction))
        for name, value in (("length", length), ("segment_length", segment_length)):
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(
                    f"{name} must be one positive number, not {value!r}; add other lengths in other calls"
                )
        along = np.linspace(-length / 2, length / 2, max(round(length / segment_length), 1) + 1)
        center, direction = self._rods.place(
            np.full(count, np.ptp(along)), self._rods.radius(radius, (count,)), center, direction
        )
        return center[:, None] + along[:, None] * direction[:, None]

    def add(
        self,
        count: Any,
        points: Any,
        persistence_length: Any,
        stretch_modulus: Any,
        radius: Any,
        immovable: Any,
        force: Any,
        group: Any,
    ) -> NDArray[np.int_]:
        if np.ndim(points) not in (2, 3):
            raise InputError(f"points must have the shape [chains, segments + 1, 3], not {np.shape(points)}")
        count = row_count(count, scalars=(), vectors=(np.asarray(points)[..., 0, :],))
        nodes = self._rods.placer.in_plane(as_column("points", points, (count, np.shape(points)[-2], 3)))
        axes = np.diff(nodes, axis=1)
        shape, lengths = axes.shape[:2], np.linalg.norm(axes, axis=2)
        radius = self._rods.radius(radius, (count,))[:, None]
        if shape[1] < 2 or np.any(lengths < 2 * radius):
            raise InputError("a chain needs at least two segments, each at least as long as it is thick")
        moduli = (
            as_column("persistence_length", persistence_length, (count,)) * self._thermal_energy,
            np.full(count, np.inf)
            if stretch_modulus is None
            else as_column("stretch_modulus", stretch_modulus, (count,)),
        )
        segments = self._rods.add(
            lengths.size,
            lengths.ravel(),
            np.repeat(radius, shape[1]),
            center=(nodes[:, :-1] + axes / 2).reshape(-1, 3),
            direction=axes.reshape(-1, 3),
            immovable=as_column("immovable", immovable, shape, bool).ravel(),
            force=as_column("force", force, (*shape, 3)).reshape(-1, 3),
            group=group,
        ).reshape(shape)
        self._added += [(segments, *moduli)] * bool(count)
        return segments

    def parts(self, living: list[NDArray[np.int_]] | None) -> tuple[Elasticity | None, Chains | None]:
        """For the model and the state. `living` is the segments of each living filament, given a polymer."""
        if not self._added and living is None:
            return None, None
        bending, stretch = (np.concatenate([[], *(each[k] for each in self._added)]) for k in (1, 2))
        tables = [rows for rows, _, _ in self._added] + [row[None] for row in living or ()]
        tables.append(np.zeros((0, 2), int))
        longest = max(rows.shape[1] for rows in tables)
        segments = np.concatenate(
            [np.pad(rows, ((0, 0), (0, longest - rows.shape[1])), constant_values=-1) for rows in tables]
        )
        none = real(np.zeros((len(segments), longest - 1, 3)))
        return Elasticity(real(bending), real(stretch), self._bending), Chains(integer(segments), none, none)
