"""The coordinates in which a fit moves: logarithms, so that a step is a factor and signs stay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.numerics.arguments import number, plain

Floats = NDArray[np.float64]

_WIDEST = math.log(1e4)  # With no bounds, a parameter stays within this logarithm of its start.


def _bound(value: Any) -> float:
    return float(value) if plain(value) in (-math.inf, math.inf) else number("a bound", value)


class Coordinates:
    """Zero is the start. A parameter whose bounds let it reach zero moves in quarters of their range."""

    def __init__(self, start: Mapping[str, float], bounds: Mapping[str, Sequence[float]]) -> None:
        self.names, self.start = list(start), np.array(list(start.values()), float)
        rows = [self._axis(name, value, bounds.get(name)) for name, value in start.items()]
        self.scale, self.low, self.high = np.array(rows).T
        self.linear = self.scale > 0

    @staticmethod
    def _axis(name: str, start: float, bounds: Sequence[float] | None) -> tuple[float, float, float]:
        """The scale of a linear coordinate or zero, and the coordinate's limits."""
        try:
            low, high = (-math.inf, math.inf) if bounds is None else map(_bound, bounds)
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} must be two numbers, not {bounds!r}") from None
        if not (math.isfinite(start) and low <= start <= high and low < high):
            raise InputError(f"{name} must start between its bounds, {low:g} and {high:g}, not at {start:g}")
        if math.isfinite(high - low) and (low < 0 < high or start == 0):
            scale = (high - low) / 4
            return scale, (low - start) / scale, (high - start) / scale
        if start == 0:
            raise InputError(
                f"{name} starts at zero, which gives it no scale; give it a start, or finite bounds"
            )
        least, most = sorted((low / start, high / start))
        return 0.0, math.log(least) if least > 0 else -_WIDEST, math.log(most) if most < math.inf else _WIDEST

    def values(self, point: Any) -> Any:
        """The parameters at a point, which may be traced."""
        xp = np if isinstance(point, np.ndarray) else jnp
        return xp.where(self.linear, self.start + self.scale * point, self.start * xp.exp(point))

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.linear, self.scale, self.values(point))
