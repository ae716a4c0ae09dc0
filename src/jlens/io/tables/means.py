"""The mean and its error at each condition, from single velocities, from means, or from a histogram."""

import re
from typing import Any, NamedTuple

import numpy as np

from jlens.io.tables.columns import is_even
from jlens.io.tables.headings import Heading
from jlens.io.tables.numbers import Floats
from jlens.io.tables.sheets import Indices
from jlens.io.tables.table import Table
from jlens.io.tables.velocities import Velocities

_MOST_COUNTED = 10**7


class Samples(NamedTuple):
    velocities: Floats
    conditions: Floats | None
    condition_name: str | None
    errors: Floats | None
    weights: Floats | None
    are_counted: bool
    """Whether a weight is the number of filaments that have just that velocity."""
    are_bins: bool


def counts_bins(
    table: Table, count: Heading, values: Floats, points: Indices, named: dict[str, Heading]
) -> bool:
    """Whether the velocities of each point are the bins of a histogram."""
    says_so = bool(re.search(r"\b(counts?|freq|frequency|occurrences|probability)\b", count.words))
    if values.shape[1] > 1 or table.free("track") or 2 * (points.max() + 1) > len(points):
        return False
    if says_so and ("count" in named or "freq" in count.words):
        return True
    for point in range(points.max() + 1):
        steps = np.diff(bins := values[points == point, 0])
        # Empty bins may be left out.
        widths = steps / steps.min() if says_so and len(steps) > 1 and steps.min() > 0 else np.array([0.5])
        if not (is_even(bins) or (np.allclose(widths, widths.round(), atol=0.02) and widths.max() < 10)):
            return False
    return True


def means(samples: Samples, **labels: Any) -> Velocities:
    values, conditions, labels["condition_name"], errors, weights, are_counted, are_bins = samples
    if weights is not None:
        is_spelled_out = are_counted and weights.sum() <= _MOST_COUNTED
        kept = np.repeat(np.arange(len(values)), weights.astype(int) if is_spelled_out else weights > 0)
        values, weights = values[kept], None if is_spelled_out else weights[kept]
        conditions, errors = (None if column is None else column[kept] for column in (conditions, errors))
    pooled = Velocities.from_samples(values, conditions, **labels)
    if errors is None and weights is None:
        return pooled
    points = (
        np.zeros(len(values), int) if conditions is None else np.searchsorted(pooled.condition, conditions)
    )
    sizes, mean, scatter = np.bincount(points), pooled.velocity, pooled.error
    shares = 1 / sizes[points]
    if weights is not None:
        totals = np.bincount(points, weights)
        shares = weights / totals[points]
        mean = np.bincount(points, shares * values).astype(float)
        squares = shares * (values - mean[points]) ** 2
        variance = np.bincount(points, squares if are_bins else shares * squares * sizes[points])
        freedom = (totals if are_bins else sizes) - 1.0
        is_known = (freedom > 0) & (are_counted or not are_bins)
        scatter = np.sqrt(variance / np.where(is_known, freedom, np.nan))
    if errors is not None:
        # The mean of repeats is as uncertain as their own errors say, or as their scatter says.
        scatter = np.fmax(np.sqrt(np.bincount(points, (shares * errors) ** 2)), scatter)
    if weights is None and len(pooled) < len(values):
        labels["samples"] = pooled.samples
    return Velocities(mean, scatter, None if conditions is None else pooled.condition, **labels)
