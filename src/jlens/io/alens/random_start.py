"""What a deck places at random, where it has no `.dat` file."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building.placement import in_spatial_order
from jlens.io.alens.config import Section
from jlens.io.alens.dat import FilamentRecords


def random_points(run: Section, rng: np.random.Generator) -> Callable[[int], NDArray[Any]]:
    """A function that draws so many points from the deck's initial box or cylinder."""
    (low, high), circular = _start_box(run), run.get("initCircularX", bool, default=False)

    def draw(count: int) -> NDArray[Any]:
        points = rng.uniform(low, high, (count, 3))
        if circular:
            radius = (high - low)[1:].min() / 2 * np.sqrt(rng.random(count))
            angle = rng.uniform(0, 2 * np.pi, count)
            points[:, 1:] = (low + high)[1:] / 2 + (radius * [np.cos(angle), np.sin(angle)]).T
        return points

    return draw


def random_filaments(run: Section, count: int, rng: np.random.Generator) -> FilamentRecords:
    wanted = np.array(run.get("initOrient", float, 3, [2.0] * 3))
    drawn = np.abs(wanted) > 1
    if drawn.all():
        direction = rng.normal(size=(count, 3))
    else:
        direction = np.where(drawn, rng.uniform(-1, 1, (count, 3)), wanted)
    direction[:, 2] *= not run.get("monolayer", bool, default=False)
    norm = np.linalg.norm(direction, axis=1)
    if not norm.all():
        raise run.error("initOrient", "gives no direction: it is zero, or along z in a monolayer")
    half_axis = direction * (_random_lengths(run, count, rng) / 2 / norm)[:, None]
    center = in_spatial_order(random_points(run, rng)(count))
    return FilamentRecords(
        id=np.arange(count),
        immovable=np.zeros(count, bool),
        radius=np.full(count, run.get("sylinderDiameter", float, like="radius") / 2),
        minus_end=center - half_axis,
        plus_end=center + half_axis,
        group=np.full(count, -1),
        links=np.zeros((0, 2), int),
    )


def _start_box(run: Section) -> tuple[NDArray[Any], NDArray[Any]]:
    low, high = (
        np.array(run.get(f"initBox{side}", float, 3, run.get(f"simBox{side}", float, 3)))
        for side in ("Low", "High")
    )
    if np.any(high < low):
        raise run.error("initBoxHigh", "must not be below initBoxLow")
    return low, high


def _random_lengths(run: Section, count: int, rng: np.random.Generator) -> NDArray[Any]:
    sigma = run.get("sylinderLengthSigma", float, default=0.0)
    if sigma <= 0:
        return np.full(count, run.get("sylinderLength", float, like="length"))
    from scipy.stats import truncnorm  # Slow to import, and rarely needed.

    mean, (low, high) = run.get("sylinderLength", float), _start_box(run)
    if (high - low).min() == 0:
        raise run.error("sylinderLengthSigma", "needs an initial box with a volume, which bounds the lengths")
    top = (math.log((high - low).min() / 2) - mean) / sigma
    lengths = np.exp(truncnorm.rvs(-np.inf, top, mean, sigma, count, random_state=rng))
    cause = (
        "is the mean of the length's logarithm, since sylinderLengthSigma > 0. The median length is "
        f"{np.median(lengths):.3g} µm, not {mean:g} µm."
    )
    run.warn("sylinderLength", cause)
    return lengths
