"""Data that count a load, a fraction or a velocity the other way round than an assay does."""

from collections.abc import Iterator

import numpy as np

from jlens.fitting.coordinates import Floats
from jlens.fitting.problem import Comparison
from jlens.io.tables.velocities import Velocities

# For an assay's name: the sign of the speed's slope along its condition, and what the other sign means.
_TRENDS = {
    "force-clamp": (
        -1,
        "falls toward negative loads, but jlens counts a hindering load as positive. If this table counts it "
        "as negative, change the sign of its loads.",
    ),
    "gliding": (
        1,
        "falls as the fraction rises, but jlens counts the fraction of active motors. If this table counts "
        "the inactive ones, subtract its fractions from 1.",
    ),
}


def reversed_trend(comparison: Comparison, errors: Floats) -> Iterator[str]:
    """A note if the speed runs the wrong way, by three standard errors and a fifth of its size."""
    data, name = comparison.data, comparison.bench.assay.name
    if name in _TRENDS and len(data) > 1 and isinstance(data, Velocities):
        (sign, meaning), largest = _TRENDS[name], data.velocity[np.argmax(np.abs(data.velocity))]
        speed = data.velocity * np.sign(largest)
        (slope, _), covariance = np.polyfit(data.condition, speed, 1, w=1 / errors, cov="unscaled")
        if -sign * slope > max(3 * covariance[0, 0] ** 0.5, 0.2 * abs(largest) / np.ptp(data.condition)):
            yield f"The speed in {data.source} {meaning}"


def reversed_sign(comparison: Comparison, predicted: Floats) -> Iterator[str]:
    """A note if the fitted velocities point against the measured ones."""
    data, name = comparison.data, comparison.bench.assay.name
    if isinstance(data, Velocities) and predicted @ data.velocity < 0:
        yield (
            f"The velocities in {data.source} and those of the {name} assay have opposite signs. If the "
            "table counts the other direction as positive, change its sign. A parameter changes sign only if "
            "its bounds have different signs."
        )
