"""The chains of a system that is being built."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.columns import as_column, axes_of, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.core.model import Elasticity
from jlens.core.parts import Chains
from jlens.errors import InputError
from jlens.numerics.arguments import array, number
from jlens.numerics.arrays import Floats, integer, real


class ChainBuilder:
    def __init__(self, rods: FilamentBuilder, thermal_energy: float, bending: str) -> None:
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
        if axes_of(length) or axes_of(segment_length):
            raise InputError(
                "length and segment_length must be one positive number each; add other lengths in other calls"
            )
        length = number("length", length, above=0)
        segments = max(round(min(length / number("segment_length", segment_length, above=0), 1e30)), 1)
        self._check_memory(max(count, 1), segments)
        along = np.linspace(-length / 2, length / 2, segments + 1)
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
        if axes_of(points) not in (2, 3):
            raise InputError(f"points must have the shape [chains, segments + 1, 3], not {str(points)[:80]}")
        sizes = np.shape(array("points", points))
        count = row_count(sizes[0] if count is None and len(sizes) == 3 else count, scalars=())
        self._check_memory(count, sizes[-2] - 1)
        nodes = self._rods.placer.in_plane(as_column("points", points, (count, sizes[-2], 3)))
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

    def _check_memory(self, count: int, segments: int) -> None:
        shapes = [(count, segments), *(each[0].shape for each in self._added)]
        joints = sum(rows for rows, _ in shapes) * (max(longest for _, longest in shapes) - 1)
        self._rods.budget.check(filaments=count * segments, joints=joints)

    def parts(self, living: list[NDArray[np.int_]] | None) -> tuple[Elasticity | None, Chains | None]:
        """For the model and the state. `living` is the segments of each living filament, given a polymer."""
        if not self._added and living is None:
            return None, None
        bending, stretch = (np.concatenate([[], *(each[k] for each in self._added)]) for k in (1, 2))
        tables = [rows for rows, _, _ in self._added] + [row[None] for row in living or ()]
        tables.append(np.zeros((0, 2), int))
        longest = max(rows.shape[1] for rows in tables)
        self._rods.budget.check(joints=sum(map(len, tables)) * (longest - 1))
        segments = np.concatenate(
            [np.pad(rows, ((0, 0), (0, longest - rows.shape[1])), constant_values=-1) for rows in tables]
        )
        none = real(np.zeros((len(segments), longest - 1, 3)))
        return Elasticity(real(bending), real(stretch), self._bending), Chains(integer(segments), none, none)
