"""Densities and order around chosen points (Yan et al. 2022, figure 6)."""

import math
from typing import Any, NamedTuple

import numpy as np

from jlens.analysis.arguments import on_host
from jlens.analysis.filaments import chosen_points, free_ends
from jlens.analysis.order import order_of_tensor
from jlens.analysis.profiles import segment_volume
from jlens.analysis.region import allowed, check_reach, even_points, motor_places, nearest_image, tree_of
from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arguments import number
from jlens.numerics.arrays import Floats

_VOLUME_POINTS, _POINTS_AT_ONCE = 8192, 256


class Fields(NamedTuple):
    """`[points]`, with the units and meanings of a `profile`."""

    packing_fraction: Floats
    polarity: Floats
    """`[points, 3]`, the mean direction."""
    nematic_order: Floats
    """As in `local_order`."""
    polarity_divergence: Floats
    motor_density: Floats
    crosslink_density: Floats


def local_fields(model: Model, state: State, points: Any = "center", *, radius: float = 0.25) -> Fields:
    """Means within `radius` µm of each of `points`, which are as for `radial_distribution`.

    Filaments count by their length in the region. In a monolayer that is a disc, with the height of the box.

    Args:
        model, state: the system.
        points: `"center"`, `"minus_end"` or `"plus_end"` of whole filaments, or `[points, 3]` in µm.
        radius: µm, of the region around each.
    """
    model, radius = on_host("local_fields", model, state), number("radius", radius, above=0)
    points, rods = chosen_points(model, state, points), state.filaments
    center, direction, half, volume = (
        np.asarray(column, float)
        for column in (rods.center, rods.direction, rods.bodies().half_length, segment_volume(model, state))
    )
    check_reach(model, "radius plus half the longest rod or segment", radius + half.max())
    if model.space.monolayer:
        points = np.column_stack([points[:, :2], np.full(len(points), center[0, 2])])
    places, crosslinking = map(np.asarray, motor_places(model, state))
    filament_tree, (minus, plus) = tree_of(model, center, images=True), np.asarray(free_ends(state), float)

    def sums(some: Floats) -> Floats:
        """For each point: volume, length, excess of minus ends, then p and p ⊗ p by length."""
        near = tree_of(model, some).sparse_distance_matrix(
            filament_tree, radius + half.max(), output_type="ndarray"
        )
        point, rod = near["i"], near["j"] % len(center)
        offset, p, reach = nearest_image(model, some[point] - center[rod]), direction[rod], half[rod]
        foot = np.sum(offset * p, axis=1)
        chord = np.sqrt(np.maximum(radius**2 - np.sum(offset**2, axis=1) + foot**2, 0))
        length = np.maximum(np.minimum(foot + chord, reach) - np.maximum(foot - chord, -reach), 0)
        share = np.divide(length, 2 * reach, out=1.0 * (np.abs(foot) < chord), where=reach > 0)
        ends = minus[rod] * (np.abs(foot + reach) < chord) - plus[rod] * (np.abs(foot - reach) < chord)
        first = length * p.T
        terms = [share * volume[rod], length, ends, *first, *(first[:, None] * p.T).reshape(9, -1)]
        return np.stack([np.bincount(point, term, len(some)) for term in terms], axis=1)

    parts = np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE))
    total = np.concatenate([sums(some) for some in parts])
    room = np.concatenate([_volumes(model, some, radius) for some in parts])
    room, length = (np.where(amount > 0, amount, np.nan) for amount in (room, total[:, 1]))
    around = tree_of(model, points).data
    motors, crosslinks = (
        tree_of(model, which, images=True).query_ball_point(around, radius, return_length=True)
        for which in (places, places[crosslinking])
    )
    second = total[:, 6:].reshape(-1, 3, 3) / length[:, None, None]
    return Fields(
        total[:, 0] / room,
        total[:, 3:6] / length[:, None],
        np.where(length > 0, order_of_tensor(model, second), np.nan),  # type: ignore[arg-type]
        total[:, 2] / length,
        motors / room,
        crosslinks / room,
    )


def _volumes(model: Model, points: Floats, radius: float) -> Floats:
    planar = model.space.monolayer
    whole = math.pi * radius**2 * (float(model.space.size[2]) if planar else 4 / 3 * radius)
    if not model.boundaries:
        return np.full(len(points), whole)
    cube = (2 * even_points(_VOLUME_POINTS) - 1) * [1, 1, not planar]
    ball = radius * cube[np.linalg.norm(cube, axis=1) < 1]
    return whole * np.asarray(allowed(model, points[:, None] + ball)).mean(axis=1)
