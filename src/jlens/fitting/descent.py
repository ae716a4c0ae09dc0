"""Weighted least squares on a noisy simulation: a search on draft runs, then a refinement on full ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import optax

from jlens.fitting.coordinates import Floats
from jlens.fitting.penalty import Penalty
from jlens.fitting.problem import Estimate, Problem
from jlens.fitting.slopes import CHECKED, Slopes

# Lengths are in the units of `Coordinates`, so mostly logarithms.
_LONGEST_STEP = 1.0
_REACH = (0.01, 0.25, 0.6)  # Of a difference: the least, the first guess, and the most.
_SIGNAL = 5.0  # A difference should change the velocities by this many times their noise.
_DAMPING = 1.0  # A parameter that the data leave free moves as if it were known to this inverse variance.
_EXACT = 1e-4  # With no noise, the fit ends when a step would lower χ² by less.
_RETRIES = 3
_CLOSE = 0.1  # If refinement runs out, a step that would lower χ² by less is not worth taking.
_REFINEMENTS = 5
DETERMINED = 0.7
"""The largest error of a determined parameter: a factor of two."""


def gauss_newton(entries: Any = 1) -> optax.GradientTransformationExtraArgs:
    """Steps to the minimum of the local parabola, whose `curvature` comes with the gradient.

    In the length of a step, a coordinate counts as one of the `entries` of its parameter.
    """

    def update(gradient: Any, state: Any, params: Any = None, *, curvature: Any, **_: Any) -> Any:
        return -jnp.linalg.solve(curvature + _DAMPING * jnp.eye(len(gradient)), gradient), state

    def shorten(step: Any, _: Any) -> Any:
        # A velocity that is proportional to a parameter, or to its inverse, curves in the logarithm. A full
        # step would overshoot, and this one lands on the target.
        length = jnp.maximum(jnp.linalg.norm(step / entries**0.5), 1e-12)
        return step * jnp.minimum(jnp.log1p(length), _LONGEST_STEP) / length

    newton = optax.GradientTransformationExtraArgs(lambda _: optax.EmptyState(), update)
    return optax.chain(newton, optax.stateless(shorten))


class Local(NamedTuple):
    """The linear model of the values around a point."""

    point: Floats
    predicted: Estimate
    slopes: Slopes
    weights: Floats


class Descent:
    def __init__(
        self, problem: Problem, errors: Floats, penalty: Penalty, report: Callable[[str, Floats, float], None]
    ) -> None:
        self.problem, self.errors, self.penalty, self.report = problem, errors, penalty, report
        self.space = problem.coordinates
        self.reach = np.full(len(self.space), _REACH[1])
        self.trusted = np.ones((len(errors), len(self.reach)), bool)
        """Where the differentiable model agreed with differences."""
        self.by_gradient = problem.rows_by("mean")
        """The points whose slopes are checked only at the end, and only along a few directions."""
        self.overstated = 1.0
        """The factor by which that check made them smaller."""
        self._gauss_newton = gauss_newton(self.space.sizes[self.space.owner])

    def _weights(self, predicted: Estimate) -> Floats:
        return 1 / (self.errors**2 + predicted.variance)

    def _chi_square(self, predicted: Estimate, weights: Floats) -> float:
        return float(weights @ (predicted.mean - self.problem.measured) ** 2)

    def _noise(self, predicted: Estimate) -> float:
        """The part of χ² that the simulation's noise accounts for."""
        return float(self._weights(predicted) @ predicted.variance)

    def _reach_for(self, slopes: Floats, predicted: Estimate) -> Floats:
        """Long enough to stand out of the noise, and no longer, because the values curve."""
        effect, noise = np.sqrt(self._weights(predicted) @ slopes**2), np.sqrt(self._noise(predicted))
        return np.clip(_SIGNAL * noise / np.maximum(effect, 1e-12), _REACH[0], _REACH[2])

    def _set_reach(self, slopes: Floats, predicted: Estimate) -> None:
        wanted = self._reach_for(slopes, predicted)
        self.reach = np.where(np.isnan(wanted), self.reach, wanted)

    def _direction(self, point: Floats, predicted: Estimate, check: bool) -> Local:
        """Slopes from the differentiable model, and from differences wherever it has failed a check."""
        model, weights = self.problem.derivatives(point), self._weights(predicted)
        self.trusted = (self.trusted | self.by_gradient[:, None]) & np.isfinite(model.mean)
        if check:
            self._set_reach(model.mean, predicted)
        checked = (check & ~self.by_gradient)[:, None]
        found = self.problem.differences(point, np.diag(self.reach), ~self.trusted | checked, final=False)
        if check:
            # A slope may be off by its noise, by a quarter, or by little beside the parameter's others.
            slight = 0.05 * np.sqrt(weights @ found.mean**2)[None] / np.sqrt(weights)[:, None]
            noise = np.sqrt(np.maximum(found.variance, predicted.variance[:, None] / (2 * self.reach**2)))
            agrees = np.abs(model.mean - found.mean) <= 2 * noise + 0.25 * np.abs(found.mean) + slight
            self.trusted &= agrees | ~checked
        slopes = Slopes.mixed(self.trusted, model, found)
        self._set_reach(slopes.mean, predicted)
        return Local(point, predicted, slopes, weights)

    def _final_slopes(self, point: Floats) -> Slopes:
        """Differences, but for the gradients of many parameters."""
        shape = self.trusted.shape
        gradient = Estimate(np.full(shape, np.nan), np.zeros((*shape, 1)))
        if len(point) > CHECKED:
            gradient = self.problem.derivatives(point, final=True)
        known = np.isfinite(gradient.mean)
        return Slopes.mixed(
            known, gradient, self.problem.differences(point, np.diag(self.reach), ~known, final=True)
        )

    def checked(self, local: Local) -> Local:
        """With slopes that differences have corrected, if they came from gradients."""
        rows = self.by_gradient & ~local.slopes.variance.any(axis=1)
        if len(local.point) <= CHECKED or not rows.any():
            return local
        directions = local.slopes.telling_directions(np.where(rows, local.weights, 0), DETERMINED**-2)
        reach = self._reach_for(local.slopes.mean @ directions.T, local.predicted)
        wanted = np.repeat(rows[:, None], len(directions), axis=1)
        found = self.problem.differences(local.point, directions * reach[:, None], wanted, final=True)
        slopes, self.overstated = local.slopes.corrected(rows, local.weights, directions, found)
        return local._replace(slopes=slopes)

    def _step(self, local: Local, optimizer: Any, state: Any = None) -> tuple[Floats, float, Any]:
        """The next point, the step's squared length in standard errors, and the optimiser's state."""
        point, slopes = local.point, local.slopes.mean
        gradient, curvature = self.penalty.parabola(point)
        gradient = gradient + slopes.T @ (local.weights * (local.predicted.mean - self.problem.measured))
        held = ((point <= self.space.low) & (gradient > 0)) | ((point >= self.space.high) & (gradient < 0))
        slopes = np.where(held, 0, slopes)
        curvature = curvature * np.outer(~held, ~held) + slopes.T @ (local.weights[:, None] * slopes)
        state = optimizer.init(jnp.asarray(point)) if state is None else state
        update, state = optimizer.update(jnp.where(held, 0, gradient), state, point, curvature=curvature)
        moved = np.clip(point + np.asarray(update, float), self.space.low, self.space.high)
        return moved, float((moved - point) @ curvature @ (moved - point)), state

    def _newton(self, local: Local) -> tuple[Floats, float]:
        """The next point by Gauss and Newton, and the step's squared length less what noise can ask for."""
        moved, length, _ = self._step(local, self._gauss_newton)
        # Noise asks for about its share in each direction that the points determine.
        directions = (
            min(6 * len(moved), 2 * len(local.weights) + 6) if len(moved) > CHECKED else 6 * len(moved)
        )
        return moved, length - directions * self._noise(local.predicted) / len(local.weights)

    def search(self, optimizer: Any, iterations: int) -> Floats:
        """The point to refine from."""
        optimizer, state = optax.with_extra_args_support(optimizer or self._gauss_newton), None
        point = np.zeros(len(self.reach))
        predicted, check = self.problem.predict(point, final=False), True
        for _ in range(iterations):
            self.report("search", point, self._chi_square(predicted, self._weights(predicted)))
            local = self._direction(point, predicted, check)
            newton, excess = self._newton(local)
            if excess <= _EXACT:
                return newton
            trial, _, state = self._step(local, optimizer, state)
            for _ in range(_RETRIES):
                found = self.problem.predict(trial, final=False, tentative=True)
                weights = np.minimum(local.weights, self._weights(found))
                before = self._chi_square(predicted, weights) + self.penalty(point)
                if self._chi_square(found, weights) + self.penalty(trial) < before:
                    point, predicted, check = trial, found, False
                    break
                trial = (point + trial) / 2
            else:
                if check or not self.trusted.any():
                    return point  # Nothing nearby is better.
                check = True
        return point

    def refine(self, point: Floats) -> tuple[Local, bool]:
        """A point that was simulated in full, with its slopes, and whether it is the minimum.

        The first step is taken even if it is within the noise, since the search saw only a few draft runs.
        """
        slopes, origin, visited = self._final_slopes(point), point, list[tuple[bool, float, Local]]()
        for _ in range(_REFINEMENTS):
            if np.any(np.abs(point - origin) > self.reach):
                slopes, origin = self._final_slopes(point), point
            predicted = self.problem.predict(point, final=True, tentative=bool(visited))
            if not np.isfinite(predicted.mean).all():
                break
            local = Local(point, predicted, slopes, self._weights(predicted))
            chi_square = self._chi_square(predicted, local.weights)
            self.report("refine", point, chi_square)
            point, excess = self._newton(local)
            if visited and excess <= _EXACT:
                return local, True
            far = excess > _CLOSE * max(1, chi_square / len(local.weights))
            visited.append((far, chi_square + self.penalty(local.point), local))
        far, _, local = min(visited, key=lambda entry: entry[:2])
        return local, not far
