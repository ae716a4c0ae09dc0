"""Whether a result depends on the time step."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.summary import printable
from jlens.errors import InputError, SimulationError
from jlens.loop.entry import typed
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import Floats
from jlens.runtime.sweep import sweep

_SIGNIFICANT = 2.0
"""Standard errors."""


class Convergence(NamedTuple):
    """A result at the model's time step, at half and at a quarter of it. Prints as a table and a verdict."""

    time_steps: Floats
    means: Floats
    errors: Floats
    """Standard errors over the replicas."""
    limit: float
    """The result for no step, by extrapolation."""
    bias: float
    """The result at the model's step less that limit."""
    bias_error: float
    order: float
    """The power of the step that the error follows, or NaN where noise hides it."""
    allowed: float
    """The largest bias that counts as converged."""

    @property
    def converged(self) -> bool:
        """False also where there are too few replicas to tell."""
        return bool(abs(self.bias) + _SIGNIFICANT * self.bias_error <= self.allowed)

    def __repr__(self) -> str:
        lines = ["time step (s)  result"]
        lines += [
            f"{step:13g}  {mean:.5g} ± {error:.2g}" for step, mean, error in zip(*self[:3], strict=True)
        ]
        lines.append(
            f"{0:13g}  {self.limit:.5g}" + f", at order {self.order:.1f}" * math.isfinite(self.order)
        )
        verdict, remedy = "Converged", ""
        if abs(self.bias) - _SIGNIFICANT * self.bias_error > self.allowed:
            verdict, remedy = "NOT converged", " Shorten the time step."
        elif not self.converged:
            verdict, remedy = "Too noisy to tell", " Use more replicas or a longer duration."
        bias = f"the step shifts the result by {self.bias:.2g} ± {self.bias_error:.2g}"
        return printable(
            "\n".join([*lines, f"{verdict}: {bias}, and {self.allowed:.2g} is allowed.{remedy}"])
        )


def check_time_step(
    model: Model,
    state: State | Callable[..., State],
    key: PRNGKeyArray | int,
    duration: float,
    observe: Callable[[Model, State], Array],
    *,
    replicas: int = 8,
    rtol: float = 0.05,
    atol: float = 0.0,
    progress: bool = True,
) -> Convergence:
    """Run a system at its time step h, at h/2 and at h/4, and say whether a result has converged.

        model, state = jlens.scenarios.gliding(time_step=0.01)
        print(jlens.check_time_step(model, state, 0, 1.0, lambda _, end: end.filaments.center[1, 0] - 10))

    Args:
        model: the system's parameters.
        state: the start of every run, or a function of `seed` that makes one, as for `sweep`.
        key: a whole number or a JAX random key, from which all randomness follows.
        duration: of each run, s. It is rounded to whole steps of h.
        observe: `f(model, state)`, one number from the last state.
        replicas: the runs at each step. Give 1 only for a system without randomness.
        rtol, atol: the bias may be `atol` plus this share of the result.
        progress: show progress bars.

    Returns:
        `converged`, `bias` and `bias_error`, `limit` and `order`, and `time_steps`, `means` and `errors`.
    """
    if not isinstance(model, Model) or not callable(observe):
        raise InputError(
            "check_time_step takes a Model, a State, a key, a duration and a function to observe"
        )
    model = model if callable(state) else typed(model, state)[0]
    replicas, step = whole_number("replicas", replicas), float(model.time_step)
    rtol, atol = number("rtol", rtol, least=0), number("atol", atol, least=0)
    steps = round(number("duration", duration, above=0) / step)
    if not steps:
        raise InputError(f"duration is {duration:g} s, which is less than the time step of {step:g} s")

    def one_number(model: Model, state: State) -> Array:
        if np.shape(value := observe(model, state)) != () or isinstance(value, dict):
            raise InputError("observe must return one number")
        return value

    values = []
    for parts in (1, 2, 4):
        runs = sweep(
            model, state, key, parts * steps, None, one_number,
            grid={"time_step": [step / parts]}, replicas=replicas, progress=progress,
        )  # fmt: skip
        if failures := [failure for failure in runs.failure.values.flat if failure]:
            raise SimulationError(f"With a time step of {step / parts:g} s: {failures[0]}")
        values.append(runs.value.values.ravel().astype(float))
    if not np.isfinite(values).all():
        raise InputError("observe returned a number that is not finite")
    return _extrapolated(step / np.array([1.0, 2.0, 4.0]), np.array(values), rtol, atol)


def _extrapolated(steps: Floats, values: Floats, rtol: float, atol: float) -> Convergence:
    """Replicas with one number start alike, so errors of differences are taken replica by replica."""

    def error(samples: Floats) -> Floats:
        return (
            samples.std(axis=-1, ddof=1) / math.sqrt(values.shape[1])
            if values.shape[1] > 1
            else 0 * samples[..., 0]
        )

    means, changes = values.mean(axis=1), -np.diff(values, axis=0)
    coarse, fine = changes.mean(axis=1)
    resolved = np.all(np.abs([coarse, fine]) > _SIGNIFICANT * error(changes) + 1e-12 * np.abs(means[2]))
    order = math.log2(coarse / fine) if resolved and coarse * fine > 0 else math.nan
    # Nothing in a step converges more slowly than its root, and with no order to go by it is the first.
    biases = (values[0] - values[2]) / (1 - 4.0 ** -(max(order, 0.5) if math.isfinite(order) else 1))
    bias, limit = float(biases.mean()), float(means[0] - biases.mean())
    return Convergence(
        steps, means, error(values), limit, bias, float(error(biases)), order, atol + rtol * abs(limit)
    )
