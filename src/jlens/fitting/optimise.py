"""`fit`."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import optax
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray

from jlens.assays.assay import ROUTES, Assay
from jlens.assays.bench import read_value
from jlens.errors import InputError, warn
from jlens.fitting.coordinates import Floats, flattened
from jlens.fitting.descent import Descent
from jlens.fitting.penalty import Penalty
from jlens.fitting.problem import Problem
from jlens.fitting.result import Fit
from jlens.fitting.signs import reversed_sign, reversed_trend
from jlens.fitting.uncertainty import conclude
from jlens.io.checkpoints.calls import described, with_saved_schemes
from jlens.io.checkpoints.saving import Checkpoints
from jlens.io.checkpoints.store import Snapshot
from jlens.io.files import Folder
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities
from jlens.numerics.arguments import number, plain, switch, whole_number
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_ensemble, in_contact, leads
from jlens.runtime.progress import progress_bar

CHECKPOINT_VERSION = 3


def fit(
    assay: Assay | Sequence[Assay],
    data: Velocities | Measurements | Sequence[Velocities | Measurements],
    parameters: str | Sequence[str],
    *,
    start: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    key: PRNGKeyArray | int = 0,
    replicas: int | None = None,
    error_floor: float = 0.01,
    route: str | None = None,
    optimizer: optax.GradientTransformation | None = None,
    iterations: int = 20,
    mesh: Mesh | None = None,
    checkpoint: Folder | None = None,
    checkpoint_seconds: float = 60.0,
    resume: bool = False,
    progress: bool = True,
    priors: Mapping[str, tuple[Any, Any]] | None = None,
    penalty: Callable[[dict[str, Any]], Array] | None = None,
) -> Fit:
    """Fit parameters of an assay to data, by least squares weighted with their errors.

    Residuals come from the stochastic simulation. Slopes come from the gradient of its mean where there are
    four numbers to fit or more, at a cost that does not grow with them, and differences check them. Standard
    errors include the noise of the simulation. A parameter that the data do not determine gets an infinite
    one, and a warning.

    Args:
        assay: from `jlens.assays`, or a list with one for each data set.
        data: from `jlens.read_velocities` or `jlens.datasets`, or a list. A parameter has one value in all.
        parameters: the assay's names for what to fit, or paths into its model. A path to an array or a
            network in a `Law` fits each entry. An array whose entries are equal and not zero counts as one
            number, unless its start is an array.
        start: first values, in place of the assay's.
        fixed: values for parameters that are not fitted.
        bounds: `(low, high)` by name. A parameter keeps its sign unless its bounds have different ones.
        key: a whole number or a JAX random key, from which all randomness follows.
        replicas: the runs at each condition behind the final residuals and slopes; by default the assay's.
        error_floor: the least error of a point, as a share of the largest value in its data set.
        route: `"mean"`, `"mean_field"`, `"rollout"` or `"differences"`, in place of the assay's choice.
        optimizer: for the search, in place of Gauss-Newton steps. It gets the gradient of χ²/2 by the
            logarithms of the parameters.
        iterations: the most that the search takes.
        mesh: devices to spread the runs over, as in `sweep`.
        checkpoint: a folder to save finished simulations to, at most every `checkpoint_seconds`, at the
            end, and on SIGTERM or Ctrl-C.
        checkpoint_seconds: the longest wait between two saves, in s of wall time.
        resume: continue from that folder, if it holds anything. The result is that of an unbroken call.
        progress: show a progress bar.
        priors: `(mean, standard deviation)` by name, of a Gaussian on the value or on each entry.
        penalty: `f(values) -> number` in JAX, which is added to χ². `values` has the fitted ones by name.
    """
    names = list(map(plain, [parameters] if isinstance(plain(parameters), str) else parameters))
    start, fixed = (
        {name: read_value(name, x) for name, x in (given or {}).items()} for given in (start, fixed)
    )
    bounds, iterations, route = dict(bounds or {}), whole_number("iterations", iterations), plain(route)
    error_floor = number("error_floor", error_floor, least=0)
    resume, progress = switch("resume", resume), switch("progress", progress)
    _check_names(names, fixed, start=start, bounds=bounds, priors=priors or {})
    if route not in (None, *ROUTES):
        raise InputError(f"route must be one of {', '.join(ROUTES)}, not {route!r}")
    sets: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    assays: list[Any] = list(assay) if isinstance(assay, list | tuple) else [assay] * len(sets)
    if len(assays) != len(sets) or not sets:
        raise InputError(f"each data set needs one assay, but there are {len(sets)} and {len(assays)}")
    pairs, mesh = list(zip(assays, sets, strict=True)), for_ensemble(mesh)
    problem = Problem(pairs, names, start, fixed, bounds, as_key(key), replicas, route, mesh, priors)
    errors = np.concatenate([_floored(each.table, error_floor) for each in problem.comparisons])
    extra = Penalty(problem.coordinates, problem.priors, penalty)
    doubts = [note for each in problem.comparisons for note in reversed_trend(each, errors[each.rows])]
    _warn(doubts)

    def keep_methods(saved: Snapshot) -> None:
        problem.choose_routes(may_take_mean='"mean"' in json.dumps(described(saved).get("settings")))
        benches = [each.bench for each in problem.comparisons]
        for bench, model in zip(benches, with_saved_schemes(saved, [b.model for b in benches]), strict=True):
            bench.model = model

    def identity() -> dict[str, Any]:
        space, parts = problem.coordinates, problem.comparisons
        probe = np.ones(len(space))
        step = optimizer and optax.with_extra_args_support(optimizer).update(
            probe, optimizer.init(probe), probe
        )
        held = {"priors": (problem.priors, [extra(k * probe) for k in (0, 0.1)])} if priors or penalty else {}
        return held | {
            "assays": [
                (
                    c.bench.model,
                    c.bench.state,
                    c.bench.assay.settle,
                    c.bench.assay.duration,
                    c.bench.assay.draft,
                    *[c.bench.assay.memory] * (c.route == "mean"),
                )
                for c in parts
            ],
            "data": (problem.measured, errors, [_conditions(c.data) for c in parts]),
            "parameters": (
                [[c.bench.parameter(name) for name in c.names] for c in parts],
                (
                    space.start,
                    space.low,
                    space.high,
                    {name: _plain_numbers(x) for name, x in problem.fixed.items()},
                ),
            ),
            "key": problem.key,
            "settings": (iterations, step, [(c.replicas, c.route) for c in parts]),
        }

    checkpoints = Checkpoints(
        checkpoint, resume, checkpoint_seconds, "fit", CHECKPOINT_VERSION, identity, mesh, keep_methods
    )
    if checkpoints.saved:
        problem.journal = [checkpoints.saved.arrays[str(k)] for k in range(len(checkpoints.saved.arrays))]
    history: list[dict[str, Any]] = []
    bar = progress_bar(
        desc="fit",
        disable=not (progress and leads(mesh)),
        bar_format="{desc}: {n:.0f} runs [{elapsed}{postfix}]",
    )

    def work() -> tuple[Any, dict[str, Any]]:
        return problem.journal, {}

    def tick(runs: float) -> None:
        bar.update(runs)
        # Within a set of runs there is nothing new to save, unless the fit has to stop.
        if not runs or checkpoints.stopping:
            checkpoints.offer(work)

    def report(stage: str, point: Floats, chi_square: float) -> None:
        values = problem.values(point)
        history.append({"stage": stage, "values": values, "chi_square": chi_square})
        bar.set_postfix_str(
            ", ".join(
                f"{name} {x:.4g}"
                for name, x in {**values, "chi2": chi_square}.items()
                if isinstance(x, float)
            )
        )

    problem.tick, descent = tick, Descent(problem, errors, extra, report)
    with in_contact(mesh), checkpoints, bar:
        last, converged = descent.refine(descent.search(optimizer, iterations))
        last = descent.checked(last)
        checkpoints.offer(work, force=True)
    late = [
        note for each in problem.comparisons for note in reversed_sign(each, last.predicted.mean[each.rows])
    ]
    if not converged:
        late.append("The fit did not converge; start it from these values, or allow more iterations.")
    result = conclude(descent, last, converged, history, doubts + late)
    if loose := [
        name for name, fitted in result.parameters.items() if np.isinf(flattened(fitted.stderr)).all()
    ]:
        _warn([f"The data do not determine {' or '.join(loose)}."])
    _warn(late)
    return result


def _warn(messages: list[str]) -> None:
    for message in messages:
        warn(message)


def _conditions(data: Velocities | Measurements) -> Any:
    return data.condition if isinstance(data, Velocities) else data.conditions


def _plain_numbers(value: Any) -> Any:
    return value if isinstance(value, float) else flattened(value)


def _check_names(names: list[str], fixed: dict[str, Any], **options: Mapping[str, Any]) -> None:
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise InputError(f"parameters must be names, at least one and each once, not {names}")
    for option, given in options.items():
        for name in given.keys() - names:
            raise InputError(f"{option} has {name!r}, which is not among the fitted parameters {names}")
    for name in fixed.keys() & names:
        raise InputError(f"{name!r} cannot be both fitted and fixed; give its first value in start")


def _floored(data: Measurements, floor: float) -> Floats:
    """The errors to weigh with. A point that has none gets the largest."""
    errors = np.fmax(data.error, floor * np.abs(data.value).max())
    errors[np.isnan(data.error)] = errors.max()
    if not np.all(errors > 0):
        raise InputError(f"{data.source} has a point with no error, and no floor to give it one")
    return errors
