"""The data sets of a fit as one list of points, and the simulations that predict them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.assays.assay import Assay, Bench, Trial
from jlens.errors import InputError, SimulationError
from jlens.fitting.coordinates import Coordinates, Floats
from jlens.fitting.derivatives import differentiate
from jlens.io.tables.velocities import Velocities
from jlens.numerics.arguments import whole_number
from jlens.runtime.ensemble import member_key

SEARCH_REPLICAS = 4


class Estimate(NamedTuple):
    mean: Floats
    variance: Floats
    """Of the mean."""

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Over the last axis. One sample stands for an assay with no noise."""
        count = samples.shape[-1]
        return cls(samples.mean(axis=-1), samples.var(axis=-1, ddof=min(count - 1, 1)) / count)


class Comparison(NamedTuple):
    """One assay and its data, which are the `rows` of all the points."""

    bench: Bench
    data: Velocities
    rows: slice
    replicas: int
    route: str
    names: list[str]
    """The parameters, fitted or fixed, that this assay has."""


class Problem:
    """Everything that a fit asks of the simulation.

    A fit is a pure function of the answers, so `journal`, the list of them, is all that a checkpoint holds:
    a resumed fit starts again, and is answered from it until it runs out.
    """

    def __init__(
        self,
        pairs: Sequence[tuple[Assay, Velocities]],
        names: Sequence[str],
        start: Mapping[str, float],
        fixed: Mapping[str, float],
        bounds: Mapping[str, Sequence[float]],
        key: Array,
        replicas: int | None,
        route: str | None,
        mesh: Mesh | None = None,
    ) -> None:
        self.key, self.fixed = key, dict(fixed)
        self.comparisons: list[Comparison] = []
        self.journal: list[Floats] = []
        self.runs, self._answered = 0, 0
        self.tick: Callable[[float], object] = lambda _: None
        """Hears of every finished share of a run, and of zero runs after each new answer."""
        ends = list(itertools.accumulate((len(data) for _, data in pairs), initial=0))
        refusals: dict[str, InputError] = {}
        for k, (assay, data) in enumerate(pairs):
            _check_pair(assay, data)
            count = whole_number(
                "replicas", assay.replicas if replicas is None or assay.replicas == 1 else replicas
            )
            if count == 1 < assay.replicas:
                raise InputError(f"the {assay.name} assay is noisy, so a fit needs at least 2 replicas")
            bench = Bench(assay, data.condition[0], len(data) * min(count, SEARCH_REPLICAS), mesh)
            own = []
            for name in [*names, *fixed]:
                try:
                    bench.parameter(name)
                    own.append(name)
                except InputError as error:
                    refusals[name] = error
            chosen = route or assay.route or ("mean_field" if assay.mean_field else "differences")
            if chosen == "mean_field":
                bench.use_mean_field()
            self.comparisons.append(Comparison(bench, data, slice(ends[k], ends[k + 1]), count, chosen, own))
        for name, refusal in refusals.items():
            if not any(name in comparison.names for comparison in self.comparisons):
                raise refusal
        owners = [next(c.bench for c in self.comparisons if name in c.names) for name in names]
        defaults = {name: bench.default(name) for name, bench in zip(names, owners, strict=True)}
        self.units = [bench.parameter(name).unit for name, bench in zip(names, owners, strict=True)]
        self.coordinates = Coordinates({**defaults, **start}, bounds)
        self.velocity = np.concatenate([data.velocity for _, data in pairs])
        reached = {name for comparison in self.comparisons for name in self._reached(comparison)}
        for name in set(names) - reached:
            raise InputError(
                f"{name!r} has no effect, because another fitted or fixed parameter sets the same part of "
                "the model; leave one of them out"
            )

    def _reached(self, comparison: Comparison) -> Iterator[str]:
        """The parameters that no other overrides. `replace` refuses one that the model would not use."""
        bench, values = comparison.bench, self._values(comparison, np.zeros(len(self.coordinates.names)))
        leaves, structure = jax.tree.flatten(bench.apply(bench.model, values))
        # A value may turn on a switch, and the tangents of a model must have its switches.
        bench.model = jax.tree.unflatten(structure, jax.tree.leaves(bench.model))
        zero = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), bench.model)
        for name in (name for name in values if name not in self.fixed):
            bench.apply(zero, {name: 1.0})
            changed = bench.apply(bench.model, values | {name: 2 * values[name] or 1.0})
            if not all(map(np.array_equal, leaves, jax.tree.leaves(changed))):
                yield name

    def _values(self, comparison: Comparison, point: Floats) -> dict[str, float]:
        values = dict(zip(self.coordinates.names, self.coordinates.values(point).tolist(), strict=True))
        return {name: (values | self.fixed)[name] for name in comparison.names}

    def _trials(
        self, comparison: Comparison, point: Floats, rows: Sequence[int], replicas: int, stage: int
    ) -> list[Trial]:
        values, first = self._values(comparison, point), comparison.rows.start
        return [
            Trial(values, comparison.data.condition[row], member_key(self.key, stage, first + row, replica))
            for row in rows
            for replica in range(replicas)
        ]

    def _ask(self, runs: int, compute: Callable[..., Floats], *arguments: Any) -> Floats:
        if self._answered == len(self.journal):
            self.journal.append(compute(*arguments))
            self.tick(0)
        self._answered, self.runs = self._answered + 1, self.runs + runs
        return self.journal[self._answered - 1]

    def _run(
        self, comparison: Comparison, trials: list[Trial], draft: bool, tentative: bool = False
    ) -> Floats:
        def run() -> Floats:
            try:
                return comparison.bench.run(trials, self.tick, draft)
            except (InputError, SimulationError):
                if tentative:
                    return np.full(len(trials), np.nan)
                raise

        return self._ask(len(trials), run)

    def predict(self, point: Floats, final: bool, tentative: bool = False) -> Estimate:
        """The velocities: for the search from a few draft runs, and finally from fresh runs in full.

        At a `tentative` point, values that cannot be simulated give NaN and not an error.
        """
        parts = []
        for comparison in self.comparisons:
            count = comparison.replicas if final else min(comparison.replicas, SEARCH_REPLICAS)
            trials = self._trials(comparison, point, range(len(comparison.data)), count, stage=1 + final)
            parts.append(Estimate.of(self._run(comparison, trials, not final, tentative).reshape(-1, count)))
        return Estimate(*map(np.concatenate, zip(*parts, strict=True)))

    def differences(self, point: Floats, reach: Floats, wanted: NDArray[np.bool_], final: bool) -> Estimate:
        """Slopes `[points, parameters]` where `wanted`, from runs to either side that share their keys."""
        slopes = Estimate(np.zeros(wanted.shape), np.zeros(wanted.shape))
        sides = np.clip(point + np.outer([-1, 1], reach), self.coordinates.low, self.coordinates.high)
        for comparison in self.comparisons:
            # A slope needs fewer runs than a residual: it only scales the last step and the errors.
            most = max(comparison.replicas // 4, SEARCH_REPLICAS) if final else SEARCH_REPLICAS // 2
            count = min(comparison.replicas, most)
            mine = np.isin(self.coordinates.names, comparison.names)
            rows, columns = np.nonzero(wanted[comparison.rows] & mine)
            trials = []
            for side, (row, column) in itertools.product(sides, zip(rows, columns, strict=True)):
                moved = np.where(np.arange(len(point)) == column, side, point)
                trials += self._trials(comparison, moved, [int(row)], count, stage=1)
            if trials:
                below, above = self._run(comparison, trials, draft=True).reshape(2, -1, count)
                found = Estimate.of((above - below) / (sides[1] - sides[0])[columns, None])
                for whole, part in zip(slopes, found, strict=True):
                    whole[comparison.rows.start + rows, columns] = part
        return slopes

    def derivatives(self, point: Floats) -> Floats:
        """Slopes `[points, parameters]` by each assay's route, and NaN where it has none."""
        slopes = np.full((len(self.velocity), len(point)), np.nan)
        for comparison in self.comparisons:
            if comparison.route == "differences":
                continue
            mine = np.isin(self.coordinates.names, comparison.names)
            names = list(itertools.compress(self.coordinates.names, mine))
            trials = self._trials(comparison, point, range(len(comparison.data)), 1, stage=1)
            runs = len(trials) * len(names) * (comparison.route == "rollout")
            found = self._ask(runs, differentiate, comparison.bench, comparison.route, trials, names, True)
            slopes[comparison.rows] = 0
            slopes[comparison.rows, mine] = found * self.coordinates.slopes(point)[mine]
        return slopes


def _check_pair(assay: Any, data: Any) -> None:
    if not isinstance(assay, Assay) or not isinstance(data, Velocities):
        raise InputError(
            "fit takes an assay, such as jlens.assays.gliding(), and data, such as "
            "jlens.read_velocities(path), "
            f"not {type(assay).__name__} and {type(data).__name__}"
        )
    varies = not np.isnan(data.condition).any()
    if assay.condition and not varies:
        raise InputError(
            f"the {assay.name} assay needs the {assay.condition} of each velocity, and {data.source} has no "
            "such column; name it with the option condition"
        )
    if assay.condition is None and len(data) > 1:
        raise InputError(f"the {assay.name} assay predicts one velocity, and {data.source} has {len(data)}")
    if assay.condition and data.condition_name not in (None, assay.condition):
        raise InputError(
            f"the {assay.name} assay varies {assay.condition}, but {data.source} varies "
            f"{data.condition_name!r}; "
            f"if they are the same, head the column {assay.condition}"
        )
