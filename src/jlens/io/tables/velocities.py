"""Velocities against one condition."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlens.core.summary import printable
from jlens.errors import InputError
from jlens.numerics.arguments import switch

MOST_PRINTED = 40


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Velocities:
    """Mean velocities against one condition.

    Args:
        velocity: `[conditions]` µm/s.
        error: `[conditions]` µm/s, their standard errors. NaN where one is not known.
        condition: `[conditions]`, what the experiment varies. NaN for data that vary nothing.
        condition_name: its name, as an assay knows it.
        source: where the data are from, for messages and figures.
        simulated: whether a simulation made them.
        samples: µm/s, the single velocities behind each mean.
        account: how a table was read, which printing shows.
    """

    velocity: NDArray[np.float64]
    error: NDArray[np.float64]
    condition: NDArray[np.float64]
    condition_name: str | None
    source: str
    simulated: bool
    samples: tuple[NDArray[np.float64], ...]
    """The velocities of the single filaments or runs behind each mean, if they are known."""
    account: str = ""
    """What was read from a table, and what became of each of its columns."""

    def __init__(
        self,
        velocity: ArrayLike,
        error: ArrayLike | None = None,
        condition: ArrayLike | None = None,
        *,
        condition_name: str | None = None,
        source: str = "data",
        simulated: bool = False,
        samples: tuple[NDArray[np.float64], ...] = (),
        account: str = "",
    ) -> None:
        fields: dict[str, Any] = {"simulated": switch("simulated", simulated), "account": account}
        fields["velocity"] = values = column("velocity", velocity)
        fields["error"] = column("error", error, len(values), may_lack=True)
        fields["condition"] = column("condition", condition, len(values), may_lack=condition is None)
        if np.any(fields["error"] < 0):
            raise InputError(f"an error cannot be negative: {str(error)[:80]}")
        if condition is not None and len(np.unique(fields["condition"])) < len(fields["condition"]):
            raise InputError("a condition appears twice; Velocities.from_samples averages repeats")
        fields |= dict(condition_name=condition_name, source=source, samples=samples)
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_samples(
        cls, velocity: ArrayLike, condition: ArrayLike | None = None, **labels: Any
    ) -> "Velocities":
        """From the velocities of single filaments or runs, grouped by ascending condition.

        Args:
            velocity: `[samples]` µm/s.
            condition: `[samples]`, that of each.
            labels: `condition_name`, `source` and the rest, as for `Velocities`.
        """
        values = np.ravel(_numbers("velocity", velocity))
        if condition is not None and np.shape(condition) != values.shape:
            raise InputError(f"there are {len(values)} velocities but {np.size(condition)} conditions")
        groups = np.zeros(len(values)) if condition is None else _numbers("condition", condition)
        levels, sizes = np.unique(groups, return_counts=True)
        if not len(values) or np.isnan(levels).any():
            raise InputError("there must be at least one velocity, and each must have its condition")
        samples = tuple(np.split(values[np.argsort(groups, kind="stable")], np.cumsum(sizes)[:-1]))
        return cls(
            [sample.mean() if len(sample) > 1 else sample[0] for sample in samples],
            [sample.std(ddof=1) / len(sample) ** 0.5 if len(sample) > 1 else np.nan for sample in samples],
            None if condition is None else levels,
            samples=samples,
            **labels,
        )

    @property
    def median(self) -> NDArray[np.float64]:
        """Of the samples at each condition, µm/s."""
        if not self.samples:
            raise InputError(f"{self.source} has means only, so it has no median")
        return np.array([np.median(sample) for sample in self.samples])

    def __len__(self) -> int:
        return len(self.velocity)

    def __repr__(self) -> str:
        lines = [f"Velocities in µm/s from {self.source}" + " (simulated)" * self.simulated]
        for condition, velocity, error in np.c_[self.condition, self.velocity, self.error][:MOST_PRINTED]:
            label = "" if np.isnan(condition) else f"{self.condition_name or 'condition'} {condition:g}: "
            lines.append(f"  {label}{velocity:.6g}" + ("" if np.isnan(error) else f" ± {error:.3g}"))
        if len(self) > MOST_PRINTED:
            lines.append(f"  and {len(self) - MOST_PRINTED} more")
        return printable("\n".join([*lines, *self.account.splitlines()]))


def column(name: str, given: Any, rows: int | None = None, may_lack: bool = False) -> NDArray[np.float64]:
    """Finite numbers, one for each of the `rows`. One number stands for all, and None for NaN."""
    values = _numbers(name, np.nan if given is None else given)
    if rows is not None and not np.asarray(given).ndim:
        values = np.full(rows, values[0])
    if values.ndim != 1 or not values.size or rows not in (None, len(values)):
        raise InputError(f"{name} must have one number for each point, not the shape {values.shape}")
    if np.any(np.isinf(values) | (np.isnan(values) & (not may_lack))):
        raise InputError(f"{name} must be finite, not {str(given)[:80]}")
    return values


def _numbers(name: str, given: Any) -> NDArray[np.float64]:
    try:
        if np.asarray(given).dtype != bool:
            return np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be numbers, not {str(given)[:80]}")
