"""The data sets of a fit as one list of points, and the simulations that predict them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array
from numpy.typing import NDArray

from jlens.assays.assay import Assay
from jlens.assays.bench import Bench, Trial
from jlens.assays.plan import Plan
from jlens.errors import InputError, SimulationError
from jlens.fitting.coordinates import Coordinates, Floats
from jlens.fitting.derivatives import differentiate
from jlens.fitting.penalty import read_priors
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities
from jlens.loop.means import read_memory, uncovered
from jlens.numerics.arguments import whole_number
from jlens.runtime.ensemble import member_key

SEARCH_REPLICAS = 4
MANY = 4
"""Numbers to fit, from which on a gradient costs less than their differences."""


class Estimate(NamedTuple):
    mean: Floats
    deviations: Floats
    """Of each sample, along one more axis. Their squares add up to the variance of the mean."""

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        """Over the last axis, without NaN unless all are. One sample stands for an assay with no noise."""
        good = np.isfinite(samples)
        count = good.sum(axis=-1, keepdims=True)
        mean = np.where(good, samples, 0).sum(axis=-1, keepdims=True) / np.where(count, count, np.nan)
        return cls(
            mean[..., 0], np.where(good, samples - mean, 0) / np.sqrt(np.maximum(count * (count - 1), 1))
        )

    @classmethod
    def joined(cls, parts: Sequence["Estimate"]) -> "Estimate":
        """Row after row."""
        most = max(part.deviations.shape[-1] for part in parts)
        padded = [
            np.pad(each, [(0, 0)] * (each.ndim - 1) + [(0, most - each.shape[-1])]) for _, each in parts
        ]
        return cls(np.concatenate([part.mean for part in parts]), np.concatenate(padded))

    @property
    def variance(self) -> Floats:
        return np.sum(self.deviations**2, axis=-1)


class Comparison(NamedTuple):
    """One assay and its data, which are the `rows` of all the points."""

    bench: Bench
    data: Velocities | Measurements
    table: Measurements
    plan: Plan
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
        pairs: Sequence[tuple[Assay, Velocities | Measurements]],
        names: Sequence[str],
        start: Mapping[str, Any],
        fixed: Mapping[str, Any],
        bounds: Mapping[str, Sequence[float]],
        key: Array,
        replicas: int | None,
        route: str | None,
        mesh: Mesh | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.key, self.fixed, self._route = key, dict(fixed), route
        self.comparisons: list[Comparison] = []
        self.journal: list[Floats] = []
        self.runs, self.gradients, self.diverged, self._answered = 0, 0, 0, 0
        self.tick: Callable[[float], object] = lambda _: None
        """Hears of every finished share of a run, and of zero runs after each new answer."""
        refusals: dict[str, InputError] = {}
        for assay, data in pairs:
            table = _table_for(assay, data)
            plan = Plan.of(assay.name, assay.conditions, assay.duration, table.conditions, len(table))
            count = whole_number(
                "replicas", assay.replicas if replicas is None or assay.replicas == 1 else replicas
            )
            if count == 1 < assay.replicas:
                raise InputError(f"the {assay.name} assay is noisy, so a fit needs at least 2 replicas")
            bench = Bench(
                assay, plan.settings[0], len(plan.settings) * min(count, SEARCH_REPLICAS), mesh, plan.times
            )
            own = []
            for name in [*names, *fixed]:
                try:
                    bench.parameter(name)
                    own.append(name)
                except InputError as error:
                    refusals[name] = error
            first = sum(len(each.table) for each in self.comparisons)
            self.comparisons.append(
                Comparison(bench, data, table, plan, slice(first, first + len(table)), count, "", own)
            )
        for name, refusal in refusals.items():
            if not any(name in comparison.names for comparison in self.comparisons):
                raise refusal
        owners = {name: next(c.bench for c in self.comparisons if name in c.names) for name in names}
        first_values = {name: _first_value(owners[name], name, start, name in bounds) for name in names}
        self.units = [owners[name].parameter(name).unit for name in names]
        self.priors = read_priors(priors or {}, first_values)
        self.coordinates = Coordinates(
            first_values, bounds, {name: prior[1] for name, prior in self.priors.items()}
        )
        self.measured = np.concatenate([each.table.value for each in self.comparisons])
        reached = {name for comparison in self.comparisons for name in self._reached(comparison)}
        for name in set(names) - reached:
            raise InputError(
                f"{name!r} has no effect, because another fitted or fixed parameter sets the same part of "
                "the model; leave one of them out"
            )
        self.choose_routes(may_take_mean=True)

    def choose_routes(self, may_take_mean: bool) -> None:
        for k, (bench, _, _, plan, *_, names) in enumerate(self.comparisons):
            many = may_take_mean and self.coordinates.of(names).sum() >= MANY and not uncovered(bench.model)
            steady = plan.times == (bench.assay.duration,) and plan.component is None
            usual = "mean" if many else "mean_field" if bench.assay.mean_field and steady else "differences"
            route = self._route or bench.assay.route or usual
            if route == "mean":
                read_memory(bench.model, "mean", None)
            if route == "mean_field":
                bench.use_mean_field()
                if not steady:
                    raise InputError(
                        "a mean-field model gives one number, and no curve; choose another route"
                    )
            self.comparisons[k] = self.comparisons[k]._replace(route=route)

    def rows_by(self, route: str) -> NDArray[np.bool_]:
        return np.concatenate([np.full(len(each.table), each.route == route) for each in self.comparisons])

    def _reached(self, comparison: Comparison) -> Iterator[str]:
        """The parameters that no other overrides. `replace` refuses one that the model would not use."""
        bench, values = comparison.bench, self._values(comparison, np.zeros(len(self.coordinates)))
        leaves, structure = jax.tree.flatten(bench.apply(bench.model, values))
        # A value may turn on a switch, and the tangents of a model must have its switches.
        bench.model = jax.tree.unflatten(structure, jax.tree.leaves(bench.model))
        zero = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), bench.model)
        for name in (name for name in values if name not in self.fixed):
            bench.apply(zero, {name: jax.tree.map(np.ones_like, values[name])})
            other = jax.tree.map(lambda leaf: np.where(leaf == 0, 1.0, 2 * leaf), values[name])
            changed = bench.apply(bench.model, values | {name: other})
            if not all(map(np.array_equal, leaves, jax.tree.leaves(changed))):
                yield name

    def values(self, point: Floats) -> dict[str, Any]:
        return self.coordinates.by_name(self.coordinates.values(point))

    def _values(self, comparison: Comparison, point: Floats) -> dict[str, Any]:
        values = self.values(point) | self.fixed
        return {name: values[name] for name in comparison.names}

    def _trials(
        self, comparison: Comparison, point: Floats, replicas: int, stage: int, only: int | None = None
    ) -> list[Trial]:
        values, first = self._values(comparison, point), comparison.rows.start
        return [
            Trial(values, setting, member_key(self.key, stage, first + number, replica))
            for number, setting in enumerate(comparison.plan.settings)
            if only in (None, number)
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
        """The values: for the search from a few draft runs, and finally from fresh runs in full.

        At a `tentative` point, values that cannot be simulated give NaN and not an error.
        """
        parts = []
        for each in self.comparisons:
            count = each.replicas if final else min(each.replicas, SEARCH_REPLICAS)
            found = self._run(each, self._trials(each, point, count, stage=1 + final), not final, tentative)
            failed = np.isnan(found).any()
            parts.append(
                Estimate.of(np.full((len(each.table), 1), np.nan) if failed else each.plan.rows(found, count))
            )
        return Estimate.joined(parts)

    def differences(
        self,
        point: Floats,
        steps: Floats,
        wanted: NDArray[np.bool_],
        final: bool = False,
        replicas: int | None = None,
    ) -> Estimate:
        """Slopes `[points, directions]` where `wanted`, from runs to either side that share their keys.

        `steps` is `[directions, coordinates]`, and a slope is by the distance along one.
        """
        space, parts = self.coordinates, []
        sides = np.clip(point + np.multiply.outer([-1, 1], steps), space.low, space.high)
        spans = np.linalg.norm(sides[1] - sides[0], axis=1)
        for each in self.comparisons:
            # A slope needs fewer runs than a residual: it only scales the last step and the errors.
            most = max(each.replicas // 4, SEARCH_REPLICAS) if final else SEARCH_REPLICAS // 2
            count, plan = replicas or min(each.replicas, most), each.plan
            needed = np.zeros((len(plan.settings), len(steps)), bool)
            np.logical_or.at(
                needed, plan.setting, wanted[each.rows] & steps[:, space.of(each.names)].any(axis=1)
            )
            settings, columns = np.nonzero(needed)
            trials, samples = [], np.zeros((len(each.table), len(steps), count))
            for side, (setting, column) in itertools.product(sides, zip(settings, columns, strict=True)):
                trials += self._trials(each, side[column], count, stage=1, only=int(setting))
            if trials:
                below, above = self._run(each, trials, draft=True).reshape(2, len(settings), count, -1)
                slopes = np.zeros((len(plan.settings), count, below.shape[-1], len(steps)))
                slopes[settings, :, :, columns] = (above - below) / spans[columns, None, None]
                samples = plan.rows(slopes, count, (len(steps),)).swapaxes(1, 2)
            parts.append(Estimate.of(samples))
        return Estimate.joined(parts)

    def derivatives(self, point: Floats, final: bool = False, replicas: int | None = None) -> Estimate:
        """Slopes `[points, coordinates]` by each assay's route, and NaN where it has none.

        Only those of the route `"mean"` are good enough to be `final`.
        """
        space, parts = self.coordinates, []
        for each in self.comparisons:
            most = max(each.replicas // 2, SEARCH_REPLICAS) if final else SEARCH_REPLICAS // 2
            count = (replicas or min(each.replicas, most)) if each.route == "mean" else 1
            samples = np.full((len(each.table), len(space), count), np.nan)
            mine, names = space.of(each.names), [name for name in space.names if name in each.names]
            if names and (each.route == "mean" or (each.route != "differences" and not final)):
                # Fresh keys, lest a search follow the noise of a few runs.
                trials = self._trials(
                    each, point, count, stage=3 + self._answered if each.route == "mean" else 1
                )
                runs = len(trials) * {"mean": 1, "rollout": int(mine.sum()), "mean_field": 0}[each.route]
                found = self._ask(runs, differentiate, each.bench, each.route, trials, names, self.tick, True)
                if each.route == "mean":
                    lost = np.array([not np.isfinite(run).all() for run in found])
                    found = np.where(lost[:, None, None], np.nan, found)
                    self.gradients, self.diverged = (
                        self.gradients + len(lost),
                        self.diverged + int(lost.sum()),
                    )
                by_value = each.plan.rows(found, count, (int(mine.sum()),)).swapaxes(1, 2)
                samples[:, ~mine], samples[:, mine] = 0, by_value * space.slopes(point)[mine, None]
            parts.append(Estimate.of(samples))
        return Estimate.joined(parts)


def _first_value(bench: Bench, name: str, start: Mapping[str, Any], bounded: bool) -> Any:
    if name in start and not isinstance(start[name], float):
        return start[name]
    own = bench.default(name, bounded)
    if name not in start or isinstance(own, float):
        return start.get(name, own)
    # One number for a law's array of zeros stands for one parameter, as for any array of equal entries.
    return (
        start[name]
        if isinstance(own, np.ndarray) and not own.any()
        else jax.tree.map(lambda leaf: np.full_like(leaf, start[name]), own)
    )


def _table_for(assay: Any, data: Any) -> Measurements:
    if not isinstance(assay, Assay) or not isinstance(data, Velocities | Measurements):
        raise InputError(
            "fit takes an assay, such as jlens.assays.gliding(), and data, such as "
            "jlens.read_velocities(path) or jlens.datasets.Measurements, "
            f"not {type(assay).__name__} and {type(data).__name__}"
        )
    if isinstance(data, Measurements):
        return data
    if not assay.conditions:
        if len(data) > 1:
            raise InputError(
                f"the {assay.name} assay predicts one velocity, and {data.source} has {len(data)}"
            )
        return Measurements.of(
            Velocities(data.velocity, data.error, source=data.source, simulated=data.simulated)
        )
    name = assay.conditions[0]
    if np.isnan(data.condition).any():
        raise InputError(
            f"the {assay.name} assay needs the {name} of each velocity, and {data.source} has no "
            "such column; name it with the option condition"
        )
    if data.condition_name not in (None, name):
        raise InputError(
            f"the {assay.name} assay varies {name}, but {data.source} varies {data.condition_name!r}; "
            f"if they are the same, head the column {name}"
        )
    return Measurements.of(data, name)
