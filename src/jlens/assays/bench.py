"""Running the trials of an assay."""

import dataclasses
import difflib
import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from jlens.building.checks import validate
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.errors import InputError
from jlens.loop.buffers import Capacity
from jlens.numerics.arguments import array, number, plain
from jlens.numerics.functions import current
from jlens.runtime import ensemble

if TYPE_CHECKING:
    from jlens.assays.assay import Assay

_BUSY = 16
"""Releases in a step, from which on a CPU runs systems faster in turn than in a batch."""


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A number that sets one or several places in a model.

    Args:
        paths: into the model, such as `("motors.max_speed[0, 1]",)`.
        unit: for printing.
        scale: each place gets the number times this.
    """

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

    values: Mapping[str, Any]
    setting: tuple[float, ...]
    """The assay's conditions."""
    key: np.ndarray


def read_value(name: str, value: Any) -> Any:
    """A float, or else the floats of an array or a network, on the host."""
    if (
        isinstance(value, list | tuple | np.ndarray | jax.Array)
        and not isinstance(value, str)
        and np.ndim(value)
    ):
        value = np.asarray(array(name, value), float)
    elif not isinstance(value, Mapping | eqx.Module):
        return number(name, value)
    value = jax.tree.map(lambda leaf: np.asarray(leaf, float), eqx.filter(value, eqx.is_inexact_array_like))
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
        raise InputError(f"{name} must be finite")
    return value


def with_values(model: Model, parameters: Mapping[str, Parameter], values: Mapping[str, Any]) -> Model:
    return model.replace(
        {
            path: jax.tree.map(lambda leaf, scale=parameters[name].scale: scale * leaf, value)
            for name, value in values.items()
            for path in parameters[name].places
        }
    )


class Bench:
    """An assay set up to run trials, in batches of one size."""

    def __init__(
        self,
        assay: "Assay",
        setting: tuple[float, ...],
        usual_trials: int,
        mesh: Mesh | None = None,
        times: tuple[float, ...] | None = None,
    ) -> None:
        def build(setting: tuple[float, ...], seed: int) -> tuple[Model, State]:
            model, state = assay.build(*setting or (math.nan,), seed)
            return with_current_laws(model, state), state

        self.mesh, (self.model, self.state) = mesh, build(setting, 0)
        self.roomiest = self.state
        """A state with the largest buffers that a derivative has needed. Each growth compiles that again."""
        self.assay, self.times = assay, times or (assay.duration,)
        self.observe = current(assay.velocity or assay.observe, self.model, self.state, self.state)  # type: ignore[arg-type]
        releases = np.max(np.asarray(self.model.motors.double_off_rate), initial=0) * self.state.motors.count
        busy = (
            mesh is None and jax.default_backend() == "cpu" and releases * float(self.model.time_step) > _BUSY
        )
        self.size = 1 if busy else ensemble.choose_batch_size(self.state, usual_trials, mesh)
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

    def default(self, name: str, bounded: bool = False) -> Any:
        """One number if the model has that everywhere in the place. A law's arrays may come whole."""
        parameter = self.parameter(name)
        value = self.model.get(path := parameter.places[0])
        uniform = eqx.is_inexact_array(value) and value.size and not np.ptp(np.asarray(value))
        in_law = re.search(r"\.(parameters|weights)\b", path) and jax.tree.leaves(value)
        if in_law and not (uniform and (value.size == 1 or np.any(value) or bounded)):
            return jax.tree.map(lambda leaf: leaf / parameter.scale, read_value(name, value))
        if not uniform:
            raise InputError(
                f"{name!r} is not one number; add an index, as in 'motors.max_speed[0, 1]', or give an "
                "array in start to fit each entry"
            )
        return float(np.asarray(value).flat[0]) / parameter.scale

    def apply(self, model: Model, values: Mapping[str, Any]) -> Model:
        return with_values(model, {name: self.parameter(name) for name in values}, values)

    def member(self, trial: Trial, draft: bool = False) -> ensemble.Member:
        model, state = self._build(trial.setting, ensemble.seed_of(trial.key))
        # A resumed fit keeps the scheme that it was started with.
        model = self.apply(dataclasses.replace(model, scheme=self.model.scheme), trial.values)
        if draft:
            model = model.replace(time_step=float(model.time_step) * self.assay.draft)
        return model, state, trial.key

    def steps(self, time_step: ArrayLike) -> list[NDArray[np.int_]]:
        """To settle, and from there to each time in turn."""
        settle, *ends = (
            np.rint(time / np.asarray(time_step)).astype(int) for time in (self.assay.settle, *self.times)
        )
        return [settle, *np.diff(np.maximum(ends, 1), axis=0, prepend=0)]

    def run(
        self, trials: Sequence[Trial], tick: Callable[[float], object], draft: bool = False
    ) -> NDArray[Any]:
        """What each trial observes at each time, in one row. `tick` hears of progress, in trials.

        A failed step raises.
        """
        rows: list[Any] = [None] * len(trials)
        for trial in {id(trial.values): trial for trial in trials}.values():
            validate(*self.member(trial)[:2])

        def job(first: int) -> Iterator[float]:
            members = [self.member(trial, draft) for trial in trials[first : first + self.size]]
            batch = ensemble.Batch.of(members, self.size, Capacity.of(self.state), self.mesh)
            stages, before, found = self.steps(batch.models.time_step), None, []
            for steps in stages:
                for batch, count in batch.slices(steps):  # noqa: B020
                    batch.states.check()
                    yield len(members) * count / sum(stage.max() for stage in stages)
                if before is None:
                    before = batch.whole_states
                else:
                    found.append(np.asarray(_measure(self.observe, batch.models, before, batch.whole_states)))
            if self.assay.velocity and found[0].shape != (self.size,):
                raise InputError(f"an assay's velocity must be one number, not of shape {found[0].shape[1:]}")
            rows[first : first + len(members)] = np.stack(found, axis=1).reshape(self.size, -1)[
                : len(members)
            ]

        starts = range(0, len(trials), self.size)
        ensemble.work_through(map(job, starts), tick, len(starts), self.mesh)
        if not (finite := np.isfinite(rows).all(axis=1)).all():
            setting = zip(self.assay.conditions, trials[int(np.argmin(finite))].setting, strict=True)
            place = "".join(f" at {name} {value:g}" for name, value in setting)
            what = "velocity" if self.assay.velocity else "value"
            raise InputError(f"the {self.assay.name} assay measured no finite {what}{place}")
        return np.array(rows, float)


@eqx.filter_jit
def _measure(observe: Callable[..., Array], models: Model, before: State, after: State) -> Array:
    found = jax.vmap(observe)(models, before, after)
    if not isinstance(found, jax.Array):
        raise InputError(f"an assay must observe a number or an array, not a {type(found).__name__}")
    return found
