"""Finding asters, in the two ways of Yan et al. 2022, Appendix 5."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from jlens.analysis.arguments import check_lasting, check_length, check_on_host, chosen_points
from jlens.analysis.region import nearest_image, tree_of, wrapped
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import Floats

Indices = NDArray[np.int_]


class Asters(NamedTuple):
    """From the largest to the smallest."""

    center: Floats
    """`[asters, 3]`, the mean of each one's ends, in µm and inside a periodic box."""
    size: Indices
    """`[asters]`, the number of filaments."""
    label: Indices
    """`[filaments]`, the aster that each belongs to, or -1."""


def asters_by_density(
    model: Model, state: State, points: Any = "minus_end", *, reach: float = 0.1, least: int = 5
) -> Asters:
    """Dense clusters of `points`, which are as for `radial_distribution`, by DBSCAN.

    A point is in a core if `least` points, itself included, lie within `reach` µm. Core points within reach
    of each other form an aster, and any other point joins that of the nearest core point within reach.
    """
    check_on_host("asters_by_density", model, state)
    check_length("reach", reach)
    ends = chosen_points(state, points)
    tree = tree_of(model, ends)
    pairs = tree.query_pairs(reach, output_type="ndarray")
    core = np.bincount(pairs.ravel(), minlength=len(ends)) + 1 >= whole_number("least", least)
    label = np.where(core, _components(pairs[core[pairs].all(axis=1)], len(ends)), -1)
    if core.any():
        distance, nearest = tree_of(model, ends[core]).query(tree.data)
        label = np.where(distance <= reach, label[core][nearest], -1)
    return _collect(model, ends, label)


def asters_by_crosslinks(model: Model, state: State, points: Any = "minus_end", *, least: int = 5) -> Asters:
    """Groups of at least `least` filaments that motors join, centred on the mean of their `points`."""
    check_on_host("asters_by_crosslinks", model, state)
    check_lasting("asters_by_crosslinks", state)
    ends, heads = chosen_points(state, points), np.asarray(state.motors.filament)
    if len(ends) != state.filaments.count:
        raise InputError(f"points must be one for each of {state.filaments.count} filaments, not {len(ends)}")
    label = _components(heads[(heads >= 0).all(axis=1)], len(ends))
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
    anchor = np.angle(mean(np.exp(1j * wavenumber * ends))) / wavenumber
    center = wrapped(model, anchor + mean(nearest_image(model, ends - anchor[group])))
    ranked = np.full(len(label), -1)
    ranked[member] = group
    return Asters(center, size, ranked)
