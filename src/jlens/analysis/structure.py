"""Pair correlations of points, in real and in reciprocal space."""

import math
from typing import Any, NamedTuple

import numpy as np

from jlens.analysis.arguments import on_host
from jlens.analysis.filaments import chosen_points
from jlens.analysis.region import allowed_share, check_reach, slant, tree_of
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import Floats

_MOST_WAVES = 10**8
_POINTS_AT_ONCE = 4096


class RadialDistribution(NamedTuple):
    distance: Floats
    """`[bins]`, the middle of each, µm."""
    value: Floats


class StructureFactor(NamedTuple):
    wavenumber: Floats
    """`[bins]`, the middle of each, rad/µm."""
    value: Floats
    """NaN in a bin that holds no wave of the box."""


def radial_distribution(
    model: Model, state: State, points: Any = "center", *, reach: float | None = None, bins: int = 100
) -> RadialDistribution:
    """g(r): the pairs at each distance, over those of a uniform gas at the mean density in the boundaries.

    Args:
        model, state: the system.
        points: `"center"`, `"minus_end"` or `"plus_end"` of whole filaments, or `[points, 3]` in µm.
        reach: the largest distance, µm; by default half the box's shortest edge.
        bins: the number of distances.

    Walls and open faces are not corrected for, so there g falls below 1 with distance.
    """
    model = on_host("radial_distribution", model, state)
    points, size = _points(model, state, points)
    reach = float(size.min() / 2) if reach is None else number("reach", reach, above=0)
    check_reach(model, "reach", reach)
    edges = np.linspace(0, reach, whole_number("bins", bins) + 1)
    closer = tree_of(model, points).count_neighbors(tree_of(model, points, images=True), edges[1:])
    pairs = np.diff(closer, prepend=len(points))
    within = math.pi * edges**2 if model.space.monolayer else 4 / 3 * math.pi * edges**3
    uniform = len(points) * (len(points) - 1) * np.diff(within) / (size.prod() * allowed_share(model))
    return RadialDistribution((edges[1:] + edges[:-1]) / 2, _ratio(pairs, uniform))


def structure_factor(
    model: Model, state: State, points: Any = "center", *, limit: float | None = None, bins: int = 20
) -> StructureFactor:
    """S(q) = ⟨|Σ exp(i q·r)|²⟩ / N, over the waves that fit the box and have about the same length.

    Args:
        model, state: the system.
        points: as for `radial_distribution`.
        limit: the largest wavenumber, rad/µm; by default that of `bins` waves along the box's longest edge.
        bins: the number of wavenumbers.
    """
    model = on_host("structure_factor", model, state)
    points, size = _points(model, state, points)
    bins, slip = whole_number("bins", bins), slant(model)
    limit = float(2 * math.pi * bins / size.max()) if limit is None else number("limit", limit, above=0)
    # The waves that fit a sheared box are those of the upright one, sheared back.
    points, highest = points - points[:, 1:2] * slip, np.zeros(3)
    size = size * [1, math.hypot(1, slip[0]), 1][: len(size)]
    highest[: len(size)] = np.floor(limit * size / (2 * math.pi) + 1e-9)
    if np.prod(2 * highest + 1) > _MOST_WAVES:
        raise InputError(f"a limit of {limit:g} rad/µm takes {np.prod(2 * highest + 1):.1e} waves; lower it")
    x, y, z = (
        2 * math.pi / edge * np.arange(-most, most + 1)
        for most, edge in zip(highest, np.asarray(model.space.size, float), strict=True)
    )
    # A wave is a product of three, so the sum over points is a product of matrices.
    amplitude = np.zeros((len(x), len(y), len(z)), complex)
    for some in np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE)):
        first, second, third = (np.exp(1j * np.outer(waves, some[:, k])) for k, waves in enumerate((x, y, z)))
        for k in range(len(x) // 2, len(x)):
            amplitude[k] += (first[k] * second) @ third.T
    amplitude[: len(x) // 2] = amplitude[: len(x) // 2 : -1, ::-1, ::-1].conj()
    length = np.sqrt(x[:, None, None] ** 2 + (y[:, None] - slip[0] * x[:, None, None]) ** 2 + z**2)
    # A bin includes its upper edge, where the waves along an axis fall.
    index = np.ceil(length / limit * bins - 1e-9).astype(int).ravel()
    power, waves = (
        np.bincount(index, w, bins + 1)[1 : bins + 1] for w in (abs(amplitude.ravel()) ** 2, None)
    )
    return StructureFactor((np.arange(bins) + 0.5) * limit / bins, _ratio(power, waves * len(points)))


def _points(model: Model, state: State, points: Any) -> tuple[Floats, Floats]:
    """The coordinates, and the edges of the box in the two or three dimensions that they fill."""
    return chosen_points(model, state, points), np.asarray(model.space.size, float)[
        : 3 - model.space.monolayer
    ]


def _ratio(top: Any, bottom: Any) -> Floats:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
