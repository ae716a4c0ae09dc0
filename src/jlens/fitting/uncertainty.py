"""From the end of a descent to values, errors and a verdict on each parameter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.fitting.coordinates import Floats
from jlens.fitting.descent import Local
from jlens.fitting.problem import Problem
from jlens.fitting.result import Curve, Fit, Fitted
from jlens.io.tables.velocities import Velocities

_VAGUE = 3.0  # The error given to a direction about which the data say nothing, in the fit's coordinates.
_DETERMINED = 0.7  # The largest error of a determined parameter: a factor of two.
_SIGNIFICANT = 4.0  # The least ratio of a parameter's squared slopes to their variance.


def conclude(
    problem: Problem,
    errors: Floats,
    last: Local,
    converged: bool,
    trusted: NDArray[np.bool_],
    history: list[dict[str, Any]],
    doubts: list[str],
) -> Fit:
    space, point, weights = problem.coordinates, last.point, last.weights
    predicted, slopes = last.predicted.mean, last.slopes.mean
    chi_square, freedom = (
        float(weights @ (predicted - problem.velocity) ** 2),
        max(len(errors) - len(point), 0),
    )
    notes = list(doubts)

    # Noise in the slopes would pass for information, so its expected share is taken off.
    information, noise = slopes.T @ (weights[:, None] * slopes), weights @ last.slopes.variance
    seen = np.diag(information) > _SIGNIFICANT * noise
    unweighted = all(np.isnan(comparison.data.error).all() for comparison in problem.comparisons)
    inflation = max(chi_square / freedom, 0 if unweighted else 1, 1e-12) if freedom else 1.0
    strengths, axes = np.linalg.eigh((information - np.diag(noise)) * np.outer(seen, seen) / inflation)
    covariance = axes / np.maximum(strengths, _VAGUE**-2) @ axes.T
    spread, scales = np.sqrt(np.diag(covariance)), space.slopes(point)

    parameters = {}
    for k, name in enumerate(space.names):
        determined, value = bool(spread[k] <= _DETERMINED), float(space.values(point)[k])
        routes: dict[str, int] = {}
        for comparison in problem.comparisons:
            for good in trusted[comparison.rows, k] if name in comparison.names else ():
                route = comparison.route if good else "differences"
                routes[route] = routes.get(route, 0) + 1
        stderr = float(spread[k] * abs(scales[k])) if determined else np.inf
        parameters[name] = Fitted(value, stderr, determined, float(space.start[k]), problem.units[k], routes)
        if not determined:
            alone = seen[k] and information[k, k] / inflation > _DETERMINED**-2
            cause = "other parameters can make up for it" if alone else "it changes the velocities too little"
            notes.append(f"The data do not determine {name}: {cause}.")
        if not space.low[k] < point[k] < space.high[k]:
            notes.append(f"{name} ended at its bound, {value:g}.")

    curves = []
    for bench, data, rows, *_ in problem.comparisons:
        conditions = None if np.isnan(data.condition).any() else data.condition
        fitted = Velocities(
            predicted[rows],
            np.sqrt(last.predicted.variance[rows]),
            conditions,
            condition_name=bench.assay.condition,
            source=f"jlens, {bench.assay.name} assay",
            simulated=True,
        )
        curves.append(Curve(bench.assay.name, data, errors[rows], fitted))
        if raised := int(np.sum(errors[rows] > data.error)):
            notes.append(f"{raised} of the errors in {data.source} were raised to the floor.")
        if missing := int(np.isnan(data.error).sum()):
            notes.append(
                f"{missing} of the velocities in {data.source} have no error, and were given "
                f"{errors[rows].max():.2g} µm/s."
            )
    if abs(inflation - 1) > 0.1:
        notes.append(
            f"Standard errors are scaled by {inflation**0.5:.2g}, to match the scatter about the fit."
        )
    signed = spread * np.sign(scales)
    correlation = covariance / np.outer(signed, signed)
    return Fit(
        parameters,
        correlation,
        problem.fixed,
        chi_square,
        freedom,
        converged,
        notes,
        history,
        curves,
        problem.runs,
    )
