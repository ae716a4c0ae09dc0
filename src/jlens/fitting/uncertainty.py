"""From the end of a descent to values, errors and a verdict on each parameter."""

import dataclasses
from collections import Counter
from typing import Any

import numpy as np

from jlens.fitting.coordinates import Floats
from jlens.fitting.descent import DETERMINED, Descent, Local
from jlens.fitting.problem import Comparison, Problem
from jlens.fitting.result import Curve, Fit, Fitted
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities

_VAGUE = 3.0  # The error given to a direction about which the data say nothing, in the fit's coordinates.
_SIGNIFICANT = 4.0  # The least ratio of a parameter's squared slopes to their variance.


def conclude(
    descent: Descent, last: Local, converged: bool, history: list[dict[str, Any]], doubts: list[str]
) -> Fit:
    problem, errors, notes = descent.problem, descent.errors, list(doubts)
    space, point, weights = problem.coordinates, last.point, last.weights
    chi_square, prior = (
        float(weights @ (last.predicted.mean - problem.measured) ** 2),
        descent.penalty.parabola(point)[1],
    )

    # Noise in the slopes would pass for information, so its expected share is taken off.
    information, noise = last.slopes.information(weights), last.slopes.noise(weights)
    # The entries of an array matter together, however little each does.
    seen = np.bincount(space.owner, np.diag(information) - _SIGNIFICANT * np.diag(noise))[space.owner] > 0
    known = _not_negative((information - noise) * np.outer(seen, seen))
    # A parameter that the penalty holds takes up only part of a degree of freedom.
    taken = len(point) - np.trace(np.linalg.pinv(known + prior, hermitian=True) @ prior)
    freedom = max(round(len(errors) - taken), 0)
    unweighted = all(np.isnan(comparison.table.error).all() for comparison in problem.comparisons)
    inflation = max(chi_square / freedom, 0 if unweighted else 1, 1e-12) if freedom else 1.0
    strengths, axes = np.linalg.eigh(known / inflation + prior)
    covariance = axes / np.maximum(strengths, _VAGUE**-2) @ axes.T
    covariance += covariance @ (_shared_noise(problem, last) * np.outer(seen, seen) / inflation) @ covariance
    spread, scales = np.sqrt(np.diag(covariance)), space.slopes(point)

    determined = spread <= DETERMINED
    stderr = np.where(determined | (np.diag(prior) > 0), spread * np.abs(scales), np.inf)
    shaped = [problem.values(point), space.by_name(stderr), space.by_name(space.start)]
    parameters = {}
    for name, unit in zip(space.names, problem.units, strict=True):
        own, (value, error, start) = space.of([name]), (each[name] for each in shaped)
        routes = Counter(
            each.route if good else "differences"
            for each in problem.comparisons
            if name in each.names
            for good in map(all, descent.trusted[each.rows, own])
        )
        parameters[name] = Fitted(value, error, bool(determined[own].all()), start, unit, dict(routes))
        bounded, k = ((point <= space.low) | (point >= space.high))[own], own.argmax()
        if not isinstance(value, float):
            if loose := int(np.sum(~determined[own])):
                notes.append(
                    f"The data do not determine {loose} of the {own.sum()} entries of {name} one by one."
                )
            if bounded.any():
                notes.append(f"{bounded.sum()} entries of {name} ended at a bound.")
            continue
        if not determined[k]:
            alone = seen[k] and information[k, k] / inflation > DETERMINED**-2
            cause = "other parameters can make up for it" if alone else "it changes the results too little"
            notes.append(f"The data do not determine {name}: {cause}.")
        if bounded.any():
            notes.append(f"{name} ended at its bound, {value:g}.")

    curves = [_curve(each, errors, last, notes) for each in problem.comparisons]
    if abs(inflation - 1) > 0.1:
        notes.append(
            f"Standard errors are scaled by {inflation**0.5:.2g}, to match the scatter about the fit."
        )
    if descent.overstated < 0.9:
        notes.append(
            f"Differences showed that the gradient overstates slopes, so they count "
            f"{descent.overstated:.2g} times."
        )
    if problem.diverged:
        notes.append(
            f"{problem.diverged} of {problem.gradients} gradients diverged and were left out. The assay's "
            "memory can be made shorter."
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


def _not_negative(matrix: Floats) -> Floats:
    strengths, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(strengths, 0) @ axes.T


def _shared_noise(problem: Problem, last: Local) -> Floats:
    """What it adds to the variance of χ²'s gradient that the points of a curve come from the same runs."""
    pulls = last.weights[:, None, None] * last.slopes.mean[:, :, None] * last.predicted.deviations[:, None, :]
    setting = np.concatenate([each.rows.start + each.plan.setting for each in problem.comparisons])
    together = np.zeros_like(pulls)
    np.add.at(together, setting, pulls)
    return _not_negative(
        np.einsum("rin,rjn->ij", together, together) - np.einsum("rin,rjn->ij", pulls, pulls)
    )


def _curve(comparison: Comparison, errors: Floats, last: Local, notes: list[str]) -> Curve:
    bench, data, table, _, rows, *_ = comparison
    fitted: Velocities | Measurements
    mean, error, name = last.predicted.mean[rows], np.sqrt(last.predicted.variance[rows]), bench.assay.name
    labels: dict[str, Any] = {"source": f"jlens, {name} assay", "simulated": True}
    if isinstance(data, Velocities):
        conditions = None if np.isnan(data.condition).any() else data.condition
        fitted = Velocities(
            mean, error, conditions, condition_name=next(iter(bench.assay.conditions), None), **labels
        )
    else:
        fitted = dataclasses.replace(data, value=mean, error=error, **labels)
    if raised := int(np.sum(errors[rows] > table.error)):
        notes.append(f"{raised} of the errors in {data.source} were raised to the floor.")
    if missing := int(np.isnan(table.error).sum()):
        what = "velocities" if isinstance(data, Velocities) else "values"
        notes.append(
            f"{missing} of the {what} in {data.source} have no error, and were given "
            f"{errors[rows].max():.2g}{table.unit and f' {table.unit}'}."
        )
    return Curve(name, data, errors[rows], fitted)
