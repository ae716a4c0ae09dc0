"""The coordinates in which a fit moves: logarithms, so that a step is a factor and signs stay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.numerics.arguments import number, plain

Floats = NDArray[np.float64]

_WIDEST = math.log(1e4)  # With no bounds, a parameter stays within this logarithm of its start.


def _bound(value: Any) -> float:
    return float(value) if plain(value) in (-math.inf, math.inf) else number("a bound", value)


def flattened(value: Any) -> Floats:
    """The numbers of an array or a network."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(value)]).astype(float)


class Coordinates:
    """Zero is the start. A parameter whose bounds let it reach zero moves in quarters of their range.

    An array or a network has a coordinate for each entry. Those move in units of its `widths`, which are a
    prior's, or else of a quarter of the bounds, its largest entry, or 1.
    """

    def __init__(
        self,
        start: Mapping[str, Any],
        bounds: Mapping[str, Sequence[float]],
        widths: Mapping[str, Floats] | None = None,
    ) -> None:
        self.names, self._examples = list(start), list(start.values())
        parts = [flattened(value) for value in self._examples]
        self.start, self.sizes = np.concatenate(parts), np.array([len(part) for part in parts])
        self.owner = np.repeat(np.arange(len(parts)), self.sizes)
        """The parameter that each coordinate belongs to."""
        rows: list[Any] = []
        for name, value, entries in zip(self.names, self._examples, parts, strict=True):
            low, high = self._limits(name, entries, bounds.get(name))
            if isinstance(value, float):
                rows.append(self._axis(name, value, low, high))
                continue
            usual = (high - low) / 4 if math.isfinite(high - low) else np.abs(entries).max() or 1.0
            scale = np.broadcast_to((widths or {}).get(name, usual), entries.shape)
            rows.extend(zip(scale, (low - entries) / scale, (high - entries) / scale, strict=True))
        self.scale, self.low, self.high = np.array(rows).T
        self.linear = self.scale > 0

    def __len__(self) -> int:
        return len(self.start)

    @staticmethod
    def _limits(name: str, start: Floats, bounds: Sequence[float] | None) -> tuple[float, float]:
        try:
            low, high = (-math.inf, math.inf) if bounds is None else map(_bound, bounds)
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} must be two numbers, not {bounds!r}") from None
        for value in start[~(np.isfinite(start) & (low <= start) & (start <= high) & (low < high))]:
            raise InputError(f"{name} must start between its bounds, {low:g} and {high:g}, not at {value:g}")
        return low, high

    @staticmethod
    def _axis(name: str, start: float, low: float, high: float) -> tuple[float, float, float]:
        """The scale of a linear coordinate or zero, and the coordinate's limits."""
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
        """The entries of all parameters at a point, which may be traced."""
        xp = np if isinstance(point, np.ndarray) else jnp
        factor = xp.exp(xp.where(self.linear, 0, point))
        return xp.where(self.linear, self.start + self.scale * point, self.start * factor)

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.linear, self.scale, self.values(point))

    def of(self, names: Sequence[str]) -> NDArray[np.bool_]:
        """Which coordinates belong to these parameters."""
        return np.isin(self.names, names)[self.owner]

    def by_name(self, entries: Any) -> dict[str, Any]:
        """A number for each coordinate, in the shapes of the parameters."""
        named, at = {}, 0
        structure: Any
        for name, example in zip(self.names, self._examples, strict=True):
            leaves, structure = jax.tree.flatten(example)
            parts = [entries[at : (at := at + np.size(leaf))].reshape(np.shape(leaf)) for leaf in leaves]
            plain_number = isinstance(example, float) and isinstance(entries, np.ndarray)
            named[name] = parts[0].item() if plain_number else structure.unflatten(parts)
        return named
