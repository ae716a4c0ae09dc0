"""Finding asters, in the two ways of Yan et al. 2022, Appendix 5."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jlens.analysis.arguments import on_host
from jlens.analysis.filaments import WholeFilaments, chosen_points
from jlens.analysis.region import nearest_image, slant, tree_of, wrapped
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import Floats

Indices = NDArray[np.int_]


class Asters(NamedTuple):
    """From the largest to the smallest."""

    center: Floats
    """`[asters, 3]`, the mean of each one's ends, in µm and inside a periodic box."""
    size: Indices
    """`[asters]`, the number of whole filaments, or of points."""
    label: Indices
    """`[filaments]`, the aster of each, or -1. They are the rows of `filament_ends` that are not empty."""


def asters_by_density(
    model: Model, state: State, points: Any = "minus_end", *, reach: float = 0.1, least: int = 5
) -> Asters:
    """Dense clusters of `points`, which are as for `radial_distribution`, by DBSCAN.

    A point is in a core if `least` points, itself included, lie within `reach` µm. Core points within reach
    of each other form an aster, and any other point joins that of the nearest core point within reach.

    Args:
        model, state: the system.
        points: `"center"`, `"minus_end"` or `"plus_end"` of whole filaments, or `[points, 3]` in µm.
        reach: µm.
        least: the fewest points that make a core.
    """
    model, reach = on_host("asters_by_density", model, state), number("reach", reach, above=0)
    ends = chosen_points(model, state, points)
    pairs = tree_of(model, ends, images=True).query_pairs(reach, output_type="ndarray")
    if slant(model).any():
        pairs = np.unique(np.sort(pairs % len(ends)), axis=0)
    core = np.bincount(pairs.ravel(), minlength=len(ends)) + 1 >= whole_number("least", least)
    label = np.where(core, _components(pairs[core[pairs].all(axis=1)], len(ends)), -1)
    if core.any():
        distance, nearest = tree_of(model, ends[core], images=True).query(tree_of(model, ends).data)
        label = np.where(distance <= reach, label[core][nearest % core.sum()], -1)
    return _collect(model, ends, label)


def asters_by_crosslinks(model: Model, state: State, points: Any = "minus_end", *, least: int = 5) -> Asters:
    """Groups of whole filaments that motors join, each centred on the mean of its points.

    Args:
        model, state: the system.
        points: `"center"`, `"minus_end"` or `"plus_end"` of whole filaments, or `[points, 3]` in µm.
        least: the fewest filaments that count as an aster.
    """
    model, whole = on_host("asters_by_crosslinks", model, state), WholeFilaments.of(model, state)
    ends, heads = chosen_points(model, state, points), np.asarray(state.motors.filament)
    exists, row = np.asarray(whole.exists), np.asarray(whole.row)
    if len(ends) != exists.sum():
        raise InputError(f"points must be one for each of {exists.sum()} whole filaments, not {len(ends)}")
    label = _components(row[heads[(heads >= 0).all(axis=1)]], len(exists))[exists]
    return _collect(
        model, ends, np.where(np.bincount(label)[label] >= whole_number("least", least), label, -1)
    )


def _components(pairs: Indices, count: int) -> Indices:
    graph = coo_array((np.ones(len(pairs), bool), (pairs[:, 0], pairs[:, 1])), (count, count))
    return connected_components(graph, directed=False)[1]


def _collect(model: Model, ends: Floats, label: Indices) -> Asters:
    member = label >= 0
    _, group, size = np.unique(label[member], return_inverse=True, return_counts=True)
    order = np.argsort(-size, kind="stable")
    group, size, ends = np.argsort(order)[group], size[order], ends[member]

    def mean(values: Any) -> Any:
        total = np.zeros((len(size), 3), values.dtype)
        np.add.at(total, group, values)
        return total / size[:, None]

    # The circular mean lies in the cluster even across a periodic face, and picks each end's image.
    wavenumber = 2 * math.pi / np.asarray(model.space.size, float)
    anchor = np.angle(mean(np.exp(1j * wavenumber * (ends - ends[:, 1:2] * slant(model))))) / wavenumber
    anchor += anchor[:, 1:2] * slant(model)
    center = wrapped(model, anchor + mean(nearest_image(model, ends - anchor[group])))
    ranked = np.full(len(label), -1)
    ranked[member] = group
    return Asters(center, size, ranked)
