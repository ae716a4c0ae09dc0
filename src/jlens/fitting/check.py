"""Whether the gradient of a mean is right for a system."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jlens.assays.assay import Assay
from jlens.assays.bench import read_value
from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.summary import printable
from jlens.errors import InputError
from jlens.fitting.coordinates import Floats
from jlens.fitting.problem import Estimate, Problem
from jlens.io.tables.measurements import Measurements
from jlens.loop.entry import typed
from jlens.numerics.arguments import number, plain, switch, whole_number
from jlens.numerics.random import as_key
from jlens.runtime.progress import progress_bar

_SIGNIFICANT = 2.0
"""Standard errors."""


class GradientCheck(NamedTuple):
    """Slopes of a mean along a few directions, by differences and by the gradient. Prints as a table."""

    labels: tuple[str, ...]
    directions: Floats
    """`[directions, entries]` unit vectors, in the logarithms of single parameters."""
    differences: Floats
    differences_error: Floats
    gradient: Floats
    gradient_error: Floats
    """Each `[directions]`. Errors are standard errors."""
    noise: Floats
    """The scatter of one run's gradient."""
    noise_error: Floats
    runs: int
    diverged: int
    """Of the `runs`, those whose gradient was NaN. The others make the table."""
    allowed: float
    """The largest length of the bias that counts as agreement."""

    @property
    def bias(self) -> Floats:
        return self.gradient - self.differences

    @property
    def bias_error(self) -> Floats:
        return np.hypot(self.gradient_error, self.differences_error)

    @property
    def agrees(self) -> bool:
        """False also where there are too few replicas to tell, and where any run diverged."""
        most = np.linalg.norm(np.abs(self.bias) + _SIGNIFICANT * self.bias_error)
        return bool(most <= self.allowed and self.allowed > 0 and not self.diverged)

    def __repr__(self) -> str:
        width = max(map(len, ("direction", *self.labels)))
        pairs = self[2:4], self[4:6], (self.bias, self.bias_error), self[6:8]
        lines = [
            f"{'direction':{width}}"
            + "".join(f"{name:>22}" for name in ("differences", "gradient", "bias", "noise of a run"))
        ]
        for k, label in enumerate(self.labels):
            lines.append(
                f"{label:{width}}"
                + "".join(f"{f'{value[k]:.4g} ± {error[k]:.2g}':>22}" for value, error in pairs)
            )
        least = np.linalg.norm(np.maximum(np.abs(self.bias) - _SIGNIFICANT * self.bias_error, 0))
        verdict, remedy = "Agrees", ""
        if self.diverged:
            verdict, remedy = (
                f"DIVERGED in {self.diverged} of {self.runs} runs",
                " Give a shorter memory or duration.",
            )
        elif least > self.allowed:
            verdict, remedy = "BIASED", " Give a longer memory, or a shorter reach if the mean curves."
        elif not self.agrees:
            verdict, remedy = "Too noisy to tell", " Use more replicas."
        size = f"the bias has a length of {np.linalg.norm(self.bias):.2g}, and {self.allowed:.2g} is allowed"
        return printable("\n".join([*lines, f"{verdict}: {size}.{remedy}"]))


def check_gradient(
    model: Model,
    state: State | Callable[..., State],
    key: PRNGKeyArray | int,
    duration: float,
    observe: Callable[[Model, State], Array],
    parameters: str | Sequence[str] | Mapping[str, Any],
    *,
    replicas: int = 16,
    directions: int = 3,
    reach: float = 0.15,
    memory: float | None = None,
    rtol: float = 0.15,
    progress: bool = True,
) -> GradientCheck:
    """Compare `rollout`'s `gradient="mean"` with central differences, and say whether they agree.

        model, state = jlens.scenarios.gliding(time_step=0.005)
        travel = lambda _, end: 10 - end.filaments.center[1, 0]
        print(jlens.check_gradient(model, state, 0, 1.0, travel, ["motors.max_speed[0, 1]", "viscosity"]))

    Args:
        model: the system's parameters.
        state: the start of every run, or a function of `seed` that makes one, as for `sweep`.
        key: a whole number or a JAX random key, from which all randomness follows.
        duration: of each run, s.
        observe: `f(model, state)`, one number from the last state.
        parameters: paths into the model, as for `fit`, or values by path at which to check.
        replicas: the gradients. Each direction takes twice as many pairs of runs, which cost less.
        directions: with no more entries than this, each is one. Otherwise the first is that of the gradient
            of other runs, and the rest are random and at right angles.
        reach: of a difference to either side, in the logarithm of a parameter or the units of a law's array.
        memory: s, as in `rollout`.
        rtol: the bias may be this share of the slopes, both as lengths over the directions.
        progress: show a progress bar.

    Returns:
        `agrees` and `diverged`, and for each of the `directions` its `differences`, `gradient`, `bias` and
        `noise`, each with an error such as `bias_error`.
    """
    if not isinstance(model, Model) or not callable(observe):
        raise InputError(
            "check_gradient takes a Model, a State, a key, a duration, a function to observe and paths"
        )
    replicas, count = whole_number("replicas", replicas, 4), whole_number("directions", directions)
    reach, rtol = number("reach", reach, above=0), number("rtol", rtol, least=0)
    names = list(map(plain, [parameters] if isinstance(plain(parameters), str) else parameters))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"parameters must be paths into the model, at least one, not {parameters!r}")

    def one_number(model: Model, _: State, now: State) -> Array:
        if isinstance(value := observe(model, now), dict) or np.shape(value) != ():
            raise InputError("observe must return one number")
        return value

    assay = Assay(
        name="checked",
        build=lambda _, seed: typed(model, state(seed=seed) if callable(state) else state),
        observe=one_number,
        duration=duration,
        memory=memory,
    )
    start = (
        {name: read_value(name, x) for name, x in parameters.items()}
        if isinstance(parameters, Mapping)
        else {}
    )
    problem = Problem([(assay, Measurements(0.0))], names, start, {}, {}, as_key(key), None, "mean")
    point, hidden = np.zeros(len(problem.coordinates)), not switch("progress", progress)
    with progress_bar(
        desc="check_gradient", disable=hidden, bar_format="{desc}: {n:.0f} runs [{elapsed}]"
    ) as bar:
        problem.tick = bar.update
        labels, axes = _directions(problem, count, np.random.default_rng(np.asarray(as_key(key))))
        lost = problem.diverged
        found = problem.derivatives(point, replicas=replicas)
        differences = problem.differences(
            point, reach * axes, np.ones((1, len(axes)), bool), replicas=2 * replicas
        )
    lost = problem.diverged - lost
    along, good = Estimate(found.mean @ axes.T, axes @ found.deviations), max(replicas - lost, 1)
    error = np.sqrt(along.variance[0])
    # The error of a scatter follows from the fourth moment, and is large where a few runs dominate.
    spread = np.sqrt(np.maximum(np.sum(along.deviations[0] ** 4, axis=1) - error**4 / good, 0))
    noise_error = math.sqrt(good) * spread / np.where(error > 0, 2 * error, 1)
    slopes = differences.mean[0], np.sqrt(differences.variance[0]), along.mean[0], error
    allowed = rtol * float(np.linalg.norm(differences.mean))
    return GradientCheck(labels, axes, *slopes, error * math.sqrt(good), noise_error, replicas, lost, allowed)


def _directions(problem: Problem, count: int, rng: np.random.Generator) -> tuple[tuple[str, ...], Floats]:
    space = problem.coordinates
    if len(space) <= count:
        labels = [
            name if size == 1 else f"{name}, entry {k}"
            for name, size in zip(space.names, space.sizes, strict=True)
            for k in range(size)
        ]
        return tuple(labels), np.eye(len(space))
    # From other runs, lest the direction follow the noise of those that are compared.
    pilot = problem.derivatives(np.zeros(len(space)), replicas=4).mean[0]
    columns, steepest = rng.normal(size=(len(space), count)), np.isfinite(pilot).all() and pilot.any()
    if steepest:
        columns[:, 0] = pilot
    axes, triangle = np.linalg.qr(columns)
    labels = ["steepest" if steepest and not k else f"random {k + 1 - steepest}" for k in range(count)]
    return tuple(labels), (axes * np.sign(np.diag(triangle))).T
