"""What an assay is."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from jlens.assays.bench import Bench, Parameter, Trial, read_value
from jlens.assays.plan import Plan
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities
from jlens.numerics.arguments import number, plain, switch, whole_number
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_ensemble
from jlens.runtime import ensemble
from jlens.runtime.progress import progress_bar

ROUTES = ("mean", "mean_field", "rollout", "differences")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Assay:
    """An experiment: build a system for a condition, let it settle, and measure a velocity or anything else.

    Args:
        build: `f(condition, seed) -> (model, state)`, with the same shapes for all of them.
        velocity: `f(model, before, after) -> µm/s` from the states around the measurement, in JAX.
        observe: in its place, `f(model, before, now)` for any other number or array. `now` is the state at
            the end, or at each time that a table of `Measurements` has.
        duration: of the measurement, s.
        settle: the time before it, s.
        condition: the name of what the data vary, such as `"load"`. With none, `build` gets NaN.
            With several names it is `f(first, second, ..., seed)`.
        parameters: short names for parts of the model. Any path into the model is a parameter too.
        replicas: the runs at each condition, unless a call says otherwise. One means there is no noise.
        mean_field: `f(model, state) -> µm/s`, a differentiable estimate of the mean velocity.
        route: where a fit takes its slopes from: `"mean"` or `"rollout"`, which are `rollout`'s gradients
            `"mean"` and `"path"`; `"mean_field"`; or `"differences"`. By default the first for four numbers
            or more, and for fewer the third if there is one, or else the last.
        memory: s, for the route `"mean"`, as in `rollout`.
        draft: how many times longer a time step may be without changing the trend of the velocity. A
            fit searches and takes differences with that step, and its final residuals with the model's.
        name: for reports.
    """

    build: Callable[..., tuple[Model, State]]
    velocity: Callable[[Model, State, State], Array] | None = None
    duration: float
    settle: float = 0.0
    condition: str | Sequence[str] | None = None
    parameters: Mapping[str, Parameter] = dataclasses.field(default_factory=dict)
    replicas: int = 8
    mean_field: Callable[[Model, State], Array] | None = None
    route: str | None = None
    draft: float = 1.0
    name: str = "custom"
    observe: Callable[[Model, State, State], Array] | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        for name in ("duration", "settle", "draft", "condition", "route", "name"):
            object.__setattr__(self, name, plain(getattr(self, name)))
        number("duration", self.duration, above=0)
        number("settle", self.settle, least=0)
        number("draft", self.draft, least=1)
        object.__setattr__(self, "replicas", whole_number("replicas", self.replicas))
        if (self.velocity is None) == (self.observe is None) or not callable(self.velocity or self.observe):
            raise InputError("an assay needs one function of (model, before, after): velocity or observe")
        names = self.condition if isinstance(self.condition, list | tuple) else [self.condition or ""]
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"condition must be a name, or several different ones, not {self.condition!r}")
        if self.memory is not None and plain(self.memory) != math.inf:
            number("memory", self.memory, above=0)
        if self.route not in (None, *ROUTES):
            raise InputError(f"route must be one of {', '.join(ROUTES)}, not {self.route!r}")
        if self.route == "mean_field" and self.mean_field is None:
            raise InputError(f"the {self.name} assay has no mean-field model; choose another route")

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names in `condition`."""
        return (
            (self.condition,)
            if self.condition and isinstance(self.condition, str)
            else tuple(self.condition or ())
        )

    def simulate(
        self,
        conditions: ArrayLike | Mapping[str, ArrayLike] | None = None,
        values: Mapping[str, Any] | None = None,
        *,
        key: PRNGKeyArray | int = 0,
        replicas: int | None = None,
        mesh: Mesh | None = None,
        progress: bool = True,
    ) -> Any:
        """The mean and its standard error at each condition, with `values` for some parameters.

        A velocity against one condition comes back as `Velocities`, in ascending order. Anything else, and
        whatever is asked for with columns by name, comes back as `Measurements` with the rows as they were.
        The runs are independent of a fit's, whatever the keys.

        Args:
            conditions: `[conditions]` values, or columns of them by name; by default the assay's.
            values: for some parameters, by name and in their units.
            key: a whole number or a JAX random key, from which all randomness follows.
            replicas: the runs at each condition; by default the assay's.
            mesh: devices to spread the runs over.
            progress: show a progress bar.
        """
        names, by_name = self.conditions, isinstance(conditions, Mapping)
        if not by_name and len(names) != (conditions is not None):
            wanted = (
                f"values of {' and '.join(names)}" + ", by name" * (len(names) > 1)
                if names
                else "no conditions"
            )
            raise InputError(f"the {self.name} assay takes {wanted}")
        given = conditions if isinstance(conditions, Mapping) else dict.fromkeys(names, conditions)
        lists = {
            name: [number("a condition", each) for each in np.asarray(column, object).flat]
            for name, column in given.items()
        }
        if not all(lists.values()):
            raise InputError("there are no conditions to simulate")
        rows = max(map(len, lists.values()), default=1)
        columns = {name: each[0] if len(each) == 1 else each for name, each in lists.items()}
        table = Measurements(np.zeros(rows), None, columns)
        plan = Plan.of(self.name, names, self.duration, table.conditions, rows)
        if as_velocities := self.velocity is not None and not by_name:  # A repeated condition has more runs.
            plan = plan._replace(settings=[plan.settings[k] for k in plan.setting], setting=np.arange(rows))

        count = whole_number("replicas", self.replicas if replicas is None else replicas)
        values = {name: read_value(name, value) for name, value in (values or {}).items()}
        words, hidden = as_key(key), not switch("progress", progress)
        trials = [
            Trial(values, setting, ensemble.member_key(words, 0, point, replica))
            for point, setting in enumerate(plan.settings)
            for replica in range(count)
        ]
        usual = len(plan.settings) * min(count, 4)
        bench = Bench(self, plan.settings[0], usual, for_ensemble(mesh), plan.times)
        with progress_bar(total=len(trials), desc=self.name, disable=hidden, bar_format=ensemble.BAR) as bar:
            runs = plan.rows(bench.run(trials, lambda work: bar.update(min(work, bar.total - bar.n))), count)
        labels: dict[str, Any] = {"source": f"jlens, {self.name} assay", "simulated": True}
        if as_velocities:
            points = np.repeat(table.conditions[names[0]], count) if names else None
            return Velocities.from_samples(
                runs.ravel(), points, condition_name=names[0] if names else None, **labels
            )
        error = runs.std(axis=1, ddof=1) / count**0.5 if count > 1 else None
        labels |= {"quantity": "velocity", "unit": "µm/s"} if self.velocity else {}
        return Measurements(runs.mean(axis=1), error, table.conditions, **labels)
