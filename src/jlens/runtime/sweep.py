"""Many runs that differ in parameters and random numbers."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import xarray as xr
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from numpy.typing import ArrayLike

from jlens.building.checks import validate
from jlens.building.time_scales import warn_about_time_step
from jlens.core.effects import check_acts_on
from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.units import unit_of
from jlens.errors import InputError, warn
from jlens.io.checkpoints.calls import with_saved_schemes
from jlens.io.checkpoints.saving import Checkpoints
from jlens.io.checkpoints.states import describe_running, with_saved_workspace
from jlens.io.checkpoints.store import Snapshot
from jlens.io.files import Folder
from jlens.io.laws import path_name
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.entry import prepared
from jlens.loop.rollout import Observer, Sums, check_counts, current_observer
from jlens.numerics.arguments import switch, whole_number
from jlens.numerics.random import as_key
from jlens.parallel.mesh import check_alike, for_ensemble, in_contact, leads
from jlens.runtime import ensemble
from jlens.runtime.labels import Layout
from jlens.runtime.progress import progress_bar

FORMAT_VERSION = 3


def sweep(
    model: Model,
    state: State | Callable[..., State],
    key: PRNGKeyArray | int,
    steps: int,
    every: int | None = None,
    observe: Observer | None = None,
    *,
    grid: Mapping[str, ArrayLike] | None = None,
    points: Sequence[Mapping[str, ArrayLike]] | None = None,
    replicas: int = 1,
    shared_keys: bool = True,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    checkpoint: Folder | None = None,
    checkpoint_seconds: float = 300.0,
    resume: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Do as `run` does for each set of parameters and each replica, in batches that share one program.

    Args:
        model: the system's parameters.
        state: the start of every member, or a function that makes one. Names in `grid` and `points` that
            are arguments of the function go to it, and an argument `seed` gets one for the replica.
        key: a whole number or a JAX random key, from which all randomness follows.
        steps: how many time steps to take.
        every: the steps between frames. By default there is one frame, at the end.
        observe: `f(model, state)`, which makes a frame: any pytree of arrays. By default a frame is `Stats`.
        grid: values for each path into the model, such as `{"motors.max_speed[0, 1]": [0.5, 1.0]}`. Every
            combination is run, and each path is a dimension of the result.
        points: a list of such settings, with one value for each path. It is the dimension `point`.
        replicas: the runs at each point.
        shared_keys: give replica k the same random numbers at every point, which steadies differences.
        batch_size: the members in one `vmap`; by default what suits the device's cache or memory.
        mesh: devices to spread the runs over. Along an axis called `space`, each system is divided.
        checkpoint: a folder to save to every `checkpoint_seconds`, at the end, and on SIGTERM or Ctrl-C.
        checkpoint_seconds: the longest wait between two saves, in s of wall time.
        resume: continue from that folder, if it holds anything. The result is that of an unbroken call.
        progress: show a progress bar.

    Returns:
        For each leaf NAME of a frame, NAME by the swept dimensions, `replica` and `frame`, with NAME_mean
        and NAME_sem over the replicas. A member that fails is marked in `failed`, explained in `failure`,
        and left out of the means; the floats of its later frames are NaN.
    """
    steps, every = check_counts(steps, every)
    layout, mesh = Layout.of(grid, points), for_ensemble(mesh)
    replicas, shared_keys = whole_number("replicas", replicas), switch("shared_keys", shared_keys)
    batch_size = None if batch_size is None else whole_number("batch_size", batch_size)
    progress = switch("progress", progress)
    members = _Members(model, state, as_key(key), layout, replicas, shared_keys)
    size = batch_size or ensemble.choose_batch_size(members.first[1], len(members), mesh)
    observe = current_observer(observe, *members.first[:2])
    work = _Work(members, min(size, len(members)), steps, every, observe, mesh)
    layout.check_names(list(work.frames))

    def identity() -> dict[str, Any]:
        return {
            "model": members.model,
            "state": members.first[1],
            "key": (members.key, shared_keys),
            "points": layout.points,
            "replicas": replicas,
            "steps": (steps, every),
            "batch_size": batch_size,
            "observe": {name: values.shape for name, values in work.frames.items()},
        }

    checkpoints = Checkpoints(
        checkpoint, resume, checkpoint_seconds, "sweep", FORMAT_VERSION, identity, mesh, members.keep_scheme
    )
    if checkpoints.saved:
        work.restore(checkpoints.saved)
    waiting = [first for first in range(0, len(members), work.size) if first not in work.finished]
    begun = sum(len(work.span(first)) * done / max(steps, 1) for first, (done, _) in work.running.items())
    begun += sum(len(work.span(first)) for first in work.finished)
    bar = progress_bar(
        total=len(members), initial=begun, disable=not (progress and leads(mesh)), bar_format=ensemble.BAR
    )

    def tick(runs: float) -> None:
        bar.update(min(runs, bar.total - bar.n))
        checkpoints.offer(work.snapshot)

    with in_contact(mesh), checkpoints, bar:
        check_alike(mesh, (members.first, layout.points, steps, every, waiting))
        ensemble.work_through(map(work.job, waiting), tick, len(waiting), mesh)
        checkpoints.offer(work.snapshot, force=bool(waiting))
    if failures := [failure for failure in work.failures if failure]:
        warn(f"{len(failures)} of {len(members)} members failed, and are marked in `failed`. {failures[0]}")
    found = layout.dataset(work.frames, work.time, work.failures, replicas)
    # What `observe` returns has the user's own names, whose units are not known.
    for name in map(str, found.coords if observe else found.variables):
        if unit := unit_of(name.removesuffix("_mean").removesuffix("_sem"), model.names):
            found[name].attrs["units"] = unit
    return found


class _Members:
    """The systems of a sweep, made when they are needed."""

    def __init__(
        self, model: Model, state: Any, key: Array, layout: Layout, replicas: int, shared_keys: bool
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"expected a Model, not {type(model).__name__}")
        self.model, self.state, self.key, self.points = model, state, key, layout.points
        self.replicas, self.shared_keys = replicas, shared_keys
        self.arguments = set(inspect.signature(state).parameters) if callable(state) else set()
        self.model, first = prepared(model, self._state(0))
        self.state = state if callable(state) else first
        for name in self.points[0].keys() - self.arguments:
            check_acts_on(first, name)
            if self.model.get(name) is None:  # It is switched off, and `replace` gives the remedy.
                self.model.replace({name: 0.0})
            if not eqx.is_array(self.model.get(name)):
                raise InputError(f"{name!r} is not a number of the model, so it cannot vary within a batch")
        self.first = self._model(self.points[0]), first, self._key(0)
        # Better now than hours into the sweep.
        for point in self.points:
            validate(self._model(point), self.first[1])
        warn_about_time_step(*self.first[:2])

    def keep_scheme(self, saved: Snapshot) -> None:
        (self.model,) = with_saved_schemes(saved, [self.model])
        self.first = self._model(self.points[0]), *self.first[1:]

    def __len__(self) -> int:
        return len(self.points) * self.replicas

    def __getitem__(self, index: int) -> ensemble.Member:
        state = prepared(self.model, self._state(index))[1] if callable(self.state) else self.state
        return self._model(self.points[index // self.replicas]), state, self._key(index)

    def _key(self, index: int) -> np.ndarray:
        number, replica = divmod(index, self.replicas)
        return ensemble.member_key(self.key, replica, *([] if self.shared_keys else [number]))

    def _state(self, index: int) -> State:
        point, state = self.points[index // self.replicas], self.state
        if callable(state):
            offered = {name: value if value.ndim else value.item() for name, value in point.items()}
            offered["seed"] = ensemble.seed_of(self._key(index))
            state = state(**{name: offered[name] for name in offered.keys() & self.arguments})
        if not isinstance(state, State):
            raise InputError(
                f"state must be a State or a function that returns one, not {type(state).__name__}"
            )
        return state

    def _model(self, point: Mapping[str, Any]) -> Model:
        return self.model.replace({name: point[name] for name in point if name not in self.arguments})


class _Work:
    """The results so far. Each batch, known by its first member, writes only its own part."""

    def __init__(
        self,
        members: _Members,
        size: int,
        steps: int,
        every: int,
        observe: Observer | None,
        mesh: Mesh | None,
    ) -> None:
        self.mesh = mesh
        self.members, self.size, self.steps, self.every, self.observe = members, size, steps, every, observe
        model, state, _ = members.first
        example = eqx.filter_eval_shape(_frame, observe, model, state, Sums.zero())
        shape = (len(members), steps // every)
        self.frames = {name: np.zeros((*shape, *leaf.shape), leaf.dtype) for name, leaf in example.items()}
        self.time, self.failures = np.zeros(shape), [""] * len(members)
        self.finished: set[int] = set()
        self.running: dict[int, tuple[int, ensemble.Batch]] = {}

    def span(self, first: int) -> range:
        return range(first, min(first + self.size, len(self.members)))

    def _start(self, first: int) -> ensemble.Batch:
        members = [self.members[index] for index in self.span(first)]
        batch = ensemble.Batch.of(members, self.size, Capacity.of(self.members.first[1]), self.mesh)
        return batch if self.observe else batch.with_new_sums()

    def job(self, first: int) -> Iterator[float]:
        span, start = self.span(first), self._start(first)
        part, count = slice(span.start, span.stop), len(span)
        elapsed = np.outer(start.models.time_step, self.every * np.arange(1, self.time.shape[1] + 1))
        self.time[part] = (np.asarray(start.states.time)[:, None] + elapsed)[:count]
        done, batch = self.running.get(first, (0, start))
        while done < self.steps:
            for batch, steps in batch.slices(min(self.every - done % self.every, self.steps - done)):  # noqa: B020
                done += steps
                if done % self.every == 0:
                    ok = np.asarray(batch.states.status.code)[:count] == 0
                    for name, values in _frames(
                        self.observe, batch.models, batch.whole_states, batch.sums
                    ).items():
                        frame = self.frames[name][part, done // self.every - 1]
                        if frame.shape[1:] != values.shape[1:]:
                            raise InputError(
                                f"{name} changed its shape when a buffer grew, and a sweep's frames cannot. "
                                "Observe a summary of it, or start with room from jlens.grow(state, factor)"
                            )
                        frame[:] = np.asarray(values)[:count]
                        if frame.dtype.kind in "fc":
                            frame[~ok] = np.nan
                    batch = batch if self.observe else batch.with_new_sums()
                self.running[first] = done, batch
                yield count * steps / self.steps
        status, step = batch.states.status, np.asarray(batch.states.step)
        for k in np.flatnonzero(np.asarray(status.code)[:count]).tolist():
            self.failures[first + k] = f"Step {step[k] + 1} failed: {status.explain((k,))}"
        self.finished.add(first)
        self.running.pop(first, None)

    def snapshot(self) -> tuple[Any, dict[str, Any]]:
        # Other threads go on. In this order a batch is in one list or both, and its frames are there.
        running, finished = dict(self.running), sorted(self.finished.copy())
        running = {first: entry for first, entry in running.items() if first not in finished}
        tree = {"frames": [values.copy() for values in self.frames.values()], "time": self.time.copy()}
        batches = []
        for first, (done, batch) in running.items():
            states = batch.whole_states
            tree |= {f"running.{first}.0.status": states.status, f"running.{first}.1": batch.sums}
            batches.append((first, done, describe_running(states, f"running.{first}.0", tree)))
        info = {"size": self.size, "finished": finished, "running": batches, "failures": list(self.failures)}
        return tree, info

    def restore(self, saved: Snapshot) -> None:
        for k, values in enumerate(self.frames.values()):
            values[:] = saved.arrays[f"frames.{k}"]
        self.time[:] = saved.arrays["time"]
        self.size = saved.info["size"]  # The default depends on the devices.
        self.finished, self.failures = set(saved.info["finished"]), saved.info["failures"]
        for first, done, info in saved.info["running"]:
            if saved.version < 3:
                info = {"capacity": Capacity(*info)._asdict()}
            batch, name = self._start(first), f"running.{first}.0"
            start = with_capacity(batch.whole_states, Capacity(**info["capacity"]))
            # A field that is newer than the file keeps the value that it has at the start.
            states = dataclasses.replace(saved.like(start, name), workspace=start.workspace)
            batch = batch.with_states(with_saved_workspace(saved, info, name, states))
            self.running[first] = done, batch._replace(sums=saved.like(batch.sums, f"running.{first}.1"))


def _frame(observe: Observer | None, model: Model, state: State, sums: Sums) -> dict[str, Array]:
    seen = sums.means(model, state) if observe is None else observe(model, state)
    return {
        path_name(path) or "value": jax.numpy.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(seen)
    }


@eqx.filter_jit
def _frames(observe: Observer | None, models: Model, states: State, sums: Sums | None) -> dict[str, Array]:
    return jax.vmap(lambda *member: _frame(observe, *member))(models, states, sums)
