"""What a fit adds to χ²: priors, and a penalty of the user's own."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jlens.assays.bench import read_value
from jlens.errors import InputError
from jlens.fitting.coordinates import Coordinates, Floats, flattened

Priors = dict[str, tuple[Floats, Floats]]


def read_priors(priors: Mapping[str, Any], start: Mapping[str, Any]) -> Priors:
    """A mean and a standard deviation for each entry."""
    found = {}
    for name, pair in priors.items():
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"the prior of {name} must be (mean, standard deviation), not {pair!r}")
        size = len(flattened(start[name]))
        mean, width = (flattened(read_value(f"the prior of {name}", part)) for part in pair)
        if {len(mean), len(width)} - {1, size} or not np.all(width > 0):
            raise InputError(
                f"the prior of {name} needs a mean and a positive standard deviation, "
                f"each one number or {size}"
            )
        found[name] = np.broadcast_to(mean, size), np.broadcast_to(width, size)
    return found


class Penalty:
    def __init__(self, space: Coordinates, priors: Priors, function: Callable[..., Array] | None) -> None:
        self.space, self.priors, self.function = space, priors, function
        self.mean, self.weight = np.zeros(len(space)), np.zeros(len(space))
        for name, (mean, width) in priors.items():
            self.mean[space.of([name])], self.weight[space.of([name])] = mean, width**-2.0
        if function is not None:
            first = self._own(np.zeros(len(space))) if callable(function) else None
            if first is None or first.shape or not np.isfinite(first):
                raise InputError(
                    "penalty must be a function of the values by name that returns one finite number"
                )
            self._slopes = jax.jit(lambda point: (jax.grad(self._own)(point), jax.hessian(self._own)(point)))

    def _own(self, point: Any) -> Array:
        assert self.function
        return jnp.asarray(self.function(self.space.by_name(self.space.values(jnp.asarray(point)))), float)

    def __call__(self, point: Floats) -> float:
        own = float(self._own(point)) if self.function else 0.0
        return own + float(self.weight @ (self.space.values(point) - self.mean) ** 2)

    def parabola(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature of half the penalty. No curvature is negative."""
        slopes = self.space.slopes(point)
        gradient = self.weight * (self.space.values(point) - self.mean) * slopes
        curvature = np.diag(self.weight * slopes**2)
        if self.function:
            first, second = (np.asarray(part, float) / 2 for part in self._slopes(point))
            strengths, axes = np.linalg.eigh(second)
            gradient, curvature = gradient + first, curvature + axes * np.maximum(strengths, 0) @ axes.T
        return gradient, curvature
