"""Rigid bodies, and the clamps and traps that hold things. Both of those are motors that never let go."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.columns import as_column, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.building.motors import MotorBuilder
from jlens.core.species import Species, motor
from jlens.errors import InputError
from jlens.numerics.arrays import Floats


def spring(stiffness: Any, **options: Any) -> Species:
    """A species with no rest length, whose heads stay where they are put."""
    return motor(
        stiffness=stiffness,
        rest_length=0.0,
        between_axes=True,
        fixed_head=True,
        double_off_rate=0.0,
        double_association=0.0,
        energy_factor=0.0,
        end_pausing=True,
        holds_shrinking_end=True,
        **options,
    )


def sides(rods: FilamentBuilder, direction: Floats, side: Any) -> Floats:
    """A unit vector across each direction: the nearest to `side`, or at random."""
    if rods.placer.space.monolayer:
        return np.cross([0, 0, 1], direction)
    side = (
        rods.placer.rng.normal(size=direction.shape)
        if side is None
        else as_column("side", side, direction.shape)
    )
    side = side - direction * np.sum(side * direction, axis=1, keepdims=True)
    if np.any((size := np.linalg.norm(side, axis=1, keepdims=True)) < 1e-9):
        raise InputError("a body's side must not be zero, nor along its direction")
    return side / size


def check_side(rods: FilamentBuilder, direction: Any, side: Any) -> None:
    if direction is None:
        raise InputError("a body's side needs its direction too")
    count = row_count(None, (), (direction, side))
    sides(rods, rods.placer.unit(as_column("direction", direction, (count, 3))), side)


def along(lengths: Floats, segments: Any, distance: float) -> tuple[int, float]:
    """The segment and the site that are so many µm from the minus end of a filament, or its plus end."""
    segments = np.ravel(segments)
    lengths = lengths[segments]
    k = min(int(np.searchsorted(np.cumsum(lengths), distance)), len(segments) - 1)
    return int(segments[k]), float(np.clip(distance - lengths[:k].sum(), 0, lengths[k]) - lengths[k] / 2)


def points_of(rods: FilamentBuilder, segment: Any, site: Any) -> Floats:
    return rods.columns["center"][segment] + rods.columns["direction"][segment] * np.asarray(site)[..., None]


def add_clamps(
    rods: FilamentBuilder, motors: MotorBuilder, body: Any, filaments: Any, species: Species, distance: float
) -> NDArray[np.int_]:
    """Tie the point at this distance along each filament to where it now is on the body."""
    rows = [rods.indices("filaments", np.ravel(row), np.size(row), 0) for row in filaments]
    body = rods.indices("body", body, len(rows), 0)
    if not rows:
        return np.zeros(0, int)
    segment, site = map(
        np.array, zip(*(along(rods.columns["length"], row, distance) for row in rows), strict=True)
    )
    point = points_of(rods, segment, site)
    offset = np.einsum("nij,nj->ni", rods.frames(body), point - rods.columns["center"][body])
    return motors.add(species, len(rows), point, body, 0.0, segment, site, None, offset)
