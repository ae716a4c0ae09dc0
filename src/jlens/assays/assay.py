"""What an assay is, and how it is run."""

import dataclasses
import difflib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike, NDArray

from jlens.building.checks import validate
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.tables.velocities import Velocities
from jlens.loop.buffers import Capacity
from jlens.numerics.arguments import number, plain, switch, whole_number
from jlens.numerics.functions import current
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_ensemble
from jlens.runtime import ensemble
from jlens.runtime.progress import progress_bar

ROUTES = ("mean_field", "rollout", "differences")


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A number that sets one or several places in a model, such as `"motors.max_speed[0, 1]"`."""

    paths: str | Sequence[str]
    unit: str = ""
    scale: float = 1.0
    """The model holds `scale` times the parameter."""

    def __post_init__(self) -> None:
        if not number("scale", self.scale) or not self.places:
            raise InputError(
                f"a Parameter needs a path and a scale that is not zero, or it has no effect: {self}"
            )
        object.__setattr__(self, "scale", plain(self.scale))

    @property
    def places(self) -> tuple[str, ...]:
        return (self.paths,) if isinstance(self.paths, str) else tuple(self.paths)


class Trial(NamedTuple):
    """One run. Runs with the same key start alike and share their random numbers."""

    values: Mapping[str, float]
    condition: float
    key: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Assay:
    """An experiment: build a system for a condition, let it settle, and measure one velocity.

    Args:
        build: `f(condition, seed) -> (model, state)`, with the same shapes for all of them.
        velocity: `f(model, before, after) -> µm/s` from the states around the measurement, in JAX.
        duration: of the measurement, s.
        settle: the time before it, s.
        condition: the name of what the data vary, such as `"load"`. With none, `build` gets NaN.
        parameters: short names for parts of the model. Any path into the model is a parameter too.
        replicas: the runs at each condition, unless a call says otherwise. One means there is no noise.
        mean_field: `f(model, state) -> µm/s`, a differentiable estimate of the mean velocity.
        route: where a fit takes its search direction from: `"mean_field"`, `"rollout"` or
            `"differences"`. By default the first if there is one, and otherwise the last.
        draft: how many times longer a time step may be without changing the trend of the velocity. A
            fit searches and takes differences with that step, and its final residuals with the model's.
        name: for reports.
    """

    build: Callable[[float, int], tuple[Model, State]]
    velocity: Callable[[Model, State, State], Array]
    duration: float
    settle: float = 0.0
    condition: str | None = None
    parameters: Mapping[str, Parameter] = dataclasses.field(default_factory=dict)
    replicas: int = 8
    mean_field: Callable[[Model, State], Array] | None = None
    route: str | None = None
    draft: float = 1.0
    name: str = "custom"

    def __post_init__(self) -> None:
        for name in ("duration", "settle", "draft", "condition", "route", "name"):
            object.__setattr__(self, name, plain(getattr(self, name)))
        number("duration", self.duration, above=0)
        number("settle", self.settle, least=0)
        number("draft", self.draft, least=1)
        object.__setattr__(self, "replicas", whole_number("replicas", self.replicas))
        if self.route not in (None, *ROUTES):
            raise InputError(f"route must be one of {', '.join(ROUTES)}, not {self.route!r}")
        if self.route == "mean_field" and self.mean_field is None:
            raise InputError(f"the {self.name} assay has no mean-field model; choose another route")

    def simulate(
        self,
        conditions: ArrayLike | None = None,
        values: Mapping[str, float] | None = None,
        *,
        key: PRNGKeyArray | int = 0,
        replicas: int | None = None,
        mesh: Mesh | None = None,
        progress: bool = True,
    ) -> Velocities:
        """The mean velocity and its standard error at each condition, with `values` for some parameters.

        The conditions come back in ascending order. The runs are independent of a fit's, whatever the keys.
        """
        if (conditions is None) != (self.condition is None):
            wanted = f"values of {self.condition}" if self.condition else "no conditions"
            raise InputError(f"the {self.name} assay takes {wanted}")
        given = np.asarray(conditions, object).flat
        points = np.array([np.nan] if conditions is None else [number("a condition", each) for each in given])
        if not len(points):
            raise InputError("there are no conditions to simulate")
        count = whole_number("replicas", self.replicas if replicas is None else replicas)
        values = {name: number(name, value) for name, value in (values or {}).items()}
        words, hidden = as_key(key), not switch("progress", progress)
        trials = [
            Trial(values, condition, ensemble.member_key(words, 0, point, replica))
            for point, condition in enumerate(points)
            for replica in range(count)
        ]
        bench = Bench(self, points[0], len(points) * min(count, 4), for_ensemble(mesh))
        with progress_bar(total=len(trials), desc=self.name, disable=hidden, bar_format=ensemble.BAR) as bar:
            runs = bench.run(trials, lambda work: bar.update(min(work, bar.total - bar.n)))
        return Velocities.from_samples(
            runs,
            np.repeat(points, count) if self.condition else None,
            condition_name=self.condition,
            source=f"jlens, {self.name} assay",
            simulated=True,
        )


class Bench:
    """An assay set up to run trials, in batches of one size."""

    def __init__(self, assay: Assay, condition: float, usual_trials: int, mesh: Mesh | None = None) -> None:
        def build(condition: float, seed: int) -> tuple[Model, State]:
            model, state = assay.build(condition, seed)
            return with_current_laws(model, state), state

        self.mesh, (self.model, self.state) = mesh, build(float(condition), 0)
        self.assay = dataclasses.replace(
            assay, velocity=current(assay.velocity, self.model, self.state, self.state)
        )
        self.size = ensemble.choose_batch_size(self.state, usual_trials, mesh)
        # A fit runs the same systems again and again, but of large ones only a few can be kept.
        self._build = functools.lru_cache(16 * self.size)(build)

    def use_mean_field(self) -> None:
        if self.assay.mean_field is None:
            raise InputError(f"the {self.assay.name} assay has no mean-field model; choose another route")
        mean_field = current(self.assay.mean_field, self.model, self.state)
        self.assay = dataclasses.replace(self.assay, mean_field=mean_field)

    def parameter(self, name: str) -> Parameter:
        known = self.assay.parameters
        if name in known:
            return known[name]
        try:
            self.model.get(name)
        except InputError:
            if "." in name or "[" in name or not known:
                raise
            nearest = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"it has {', '.join(known)}"
            raise InputError(f"the {self.assay.name} assay has no parameter {name!r}; {hint}") from None
        return Parameter(name)

    def default(self, name: str) -> float:
        parameter = self.parameter(name)
        value = self.model.get(parameter.places[0])
        if not eqx.is_inexact_array(value) or not value.size or np.ptp(np.asarray(value)) > 0:
            raise InputError(f"{name!r} is not one number; add an index, as in 'motors.max_speed[0, 1]'")
        return float(np.asarray(value).flat[0]) / parameter.scale

    def apply(self, model: Model, values: Mapping[str, Any]) -> Model:
        parameters = {name: self.parameter(name) for name in values}
        return model.replace(
            {path: p.scale * values[name] for name, p in parameters.items() for path in p.places}
        )

    def member(self, trial: Trial, draft: bool = False) -> ensemble.Member:
        condition = float(trial.condition) if self.assay.condition else math.nan
        model, state = self._build(condition, ensemble.seed_of(trial.key))
        # A resumed fit keeps the scheme that it was started with.
        model = self.apply(dataclasses.replace(model, scheme=self.model.scheme), trial.values)
        if draft:
            model = model.replace(time_step=float(model.time_step) * self.assay.draft)
        return model, state, trial.key

    def steps(self, time_step: ArrayLike) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """To settle, and to measure."""
        times = self.assay.settle, self.assay.duration
        settle, measure = (np.rint(time / np.asarray(time_step)).astype(int) for time in times)
        return settle, np.maximum(measure, 1)

    def run(
        self, trials: Sequence[Trial], tick: Callable[[float], object], draft: bool = False
    ) -> NDArray[Any]:
        """The velocity in each trial. `tick` hears of progress, in trials. A failed step raises."""
        velocities = np.empty(len(trials))
        for trial in {id(trial.values): trial for trial in trials}.values():
            validate(*self.member(trial)[:2])

        def job(first: int) -> Iterator[float]:
            members = [self.member(trial, draft) for trial in trials[first : first + self.size]]
            batch = ensemble.Batch.of(members, self.size, Capacity.of(self.state), self.mesh)
            stages, states = self.steps(batch.models.time_step), []
            for steps in stages:
                for batch, count in batch.slices(steps):  # noqa: B020
                    batch.states.check()
                    yield len(members) * count / sum(stage.max() for stage in stages)
                states.append(batch.whole_states)
            found = _measure(self.assay.velocity, batch.models, *states)
            if found.shape != (self.size,):
                raise InputError(f"an assay's velocity must be one number, not of shape {found.shape[1:]}")
            velocities[first : first + len(members)] = np.asarray(found)[: len(members)]

        starts = range(0, len(trials), self.size)
        ensemble.work_through(map(job, starts), tick, len(starts), self.mesh)
        if not np.isfinite(velocities).all():
            trial = trials[int(np.argmin(np.isfinite(velocities)))]
            place = f" at {self.assay.condition} {trial.condition:g}" if self.assay.condition else ""
            raise InputError(f"the {self.assay.name} assay measured no finite velocity{place}")
        return velocities


@eqx.filter_jit
def _measure(velocity: Callable[..., Array], models: Model, before: State, after: State) -> Array:
    return jax.vmap(velocity)(models, before, after)
