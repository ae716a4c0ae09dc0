"""The host loop: growing buffers, a progress bar, output and checkpoints."""

import contextlib
from collections.abc import Collection
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jlens.building.checks import validate, validate_model
from jlens.building.time_scales import warn_about_time_step
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.errors import InputError, SimulationError, warn
from jlens.io.checkpoints.calls import described, with_saved_schemes
from jlens.io.checkpoints.runs import Progress
from jlens.io.checkpoints.store import Snapshot
from jlens.io.files import Folder
from jlens.io.output import FORMATS
from jlens.loop.advance import Pace, advance
from jlens.loop.cores import mesh_for, offer_cores
from jlens.loop.division import divide
from jlens.loop.entry import prepared
from jlens.loop.layout import placed
from jlens.loop.pools import widened
from jlens.loop.reunion import collect, whole
from jlens.loop.rollout import Observer, Sums, check_counts, current_observer, means_of
from jlens.numerics.arguments import switch
from jlens.numerics.random import as_key
from jlens.parallel.mesh import check_alike, for_one_system, in_contact, leads
from jlens.runtime.progress import progress_bar
from jlens.runtime.recorder import Recorder

_means = jax.jit(means_of)


class Result(NamedTuple):
    state: State
    trace: Any
    """As from `rollout`, in NumPy arrays."""


def run(
    model: Model,
    state: State,
    key: PRNGKeyArray | int,
    steps: int,
    every: int | None = None,
    observe: Observer | None = None,
    *,
    mesh: Mesh | None = None,
    out: Folder | None = None,
    formats: Collection[str] = FORMATS,
    checkpoint_every: int | None = None,
    resume: bool = False,
    allow_changes: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Take `steps` steps as `rollout` does, growing buffers as needed. A failure raises `SimulationError`.

    Args:
        model, state: the system.
        key: a whole number or a JAX random key, from which all randomness follows.
        steps: how many time steps to take.
        every: the steps between frames. By default there is one frame, at the end.
        observe: `f(model, state)`, which makes a frame: any pytree of arrays. By default a frame is `Stats`.
        mesh: devices to divide the system over, such as `jlens.make_mesh(4)`. See also `use_cores`.
        out: a folder for the start and every frame, and for checkpoints. One is saved at the start, at the
            end, on SIGTERM or Ctrl-C, and of the last good state if a step fails.
        formats: which of `"dat"`, `"vtk"` and `"trajectory"` to write. `summary.csv` is always written.
        checkpoint_every: steps between further checkpoints. By default there is one every ten minutes.
        resume: go on from the newest checkpoint in `out`, if there is one, instead of from `state`. `steps`
            still counts from the run's start, so repeating a call finishes it, with the whole trace.
        allow_changes: resume although the model, the key or `every` is not the one that was saved.
        overwrite: replace earlier results in `out`, which are otherwise an error.
        progress: show a progress bar.
    """
    mesh, progress = _mesh_for(state, mesh), switch("progress", progress)
    resume, overwrite = switch("resume", resume), switch("overwrite", overwrite)
    allow_changes = switch("allow_changes", allow_changes)
    if out is None:
        if resume or allow_changes or checkpoint_every is not None:
            raise InputError("checkpoints need a folder: pass out=...")
        return drive(model, state, key, steps, every, observe, None, progress, mesh)
    with Recorder(
        out,
        formats,
        checkpoint_every,
        overwrite=overwrite,
        resume=resume,
        allow_changes=allow_changes,
        mesh=mesh,
    ) as recorder:
        return drive(model, state, key, steps, every, observe, recorder, progress, mesh)


def _mesh_for(state: State, given: Mesh | None) -> Mesh | None:
    if not isinstance(state, State):
        return for_one_system(given)
    if region := state.workspace.region:
        if given is not None and for_one_system(given) != region.mesh:
            raise InputError("a state that was built in pieces runs on the mesh that it was built on")
        return region.mesh
    if given is None:
        offer_cores(state.filaments.count)
    return mesh_for(state.filaments.count, given)


def drive(
    model: Model,
    state: State,
    key: PRNGKeyArray | int,
    steps: int,
    every: int | None,
    observe: Observer | None,
    recorder: Recorder | None,
    progress: bool,
    mesh: Mesh | None = None,
    results: bool = True,
) -> Result:
    """`run`, with an open output folder. Without `results` it keeps no trace and no whole state."""
    in_pieces = isinstance(state, State) and state.workspace.region is not None
    like = jax.eval_shape(whole, state) if in_pieces else None
    model, state = (with_current_laws(model, like), state) if in_pieces else prepared(model, state)
    if every is None and recorder and recorder.saved:
        every = described(recorder.saved)["every"]
    if recorder and recorder.saved:
        (model,) = with_saved_schemes(recorder.saved, [model])
    steps, every = check_counts(steps, every)
    key = as_key(key)
    if in_pieces:
        validate_model(model)
    else:
        validate(model, state)
    observe = current_observer(observe, model, like or state)
    if int(state.step) + steps >= 2**31 and not (recorder and recorder.saved):
        raise InputError(f"the state is at step {int(state.step)}, and a run must end below step {2**31}")
    with in_contact(mesh):
        done = recorder.saved.info["steps"] if recorder and recorder.saved else 0
        system = () if in_pieces else (state.filaments, state.motors)
        check_alike(mesh, (model, system, key, steps, every, done))
        at = recorder.prepare(model, state, key, steps, every) if recorder else Progress(state, Sums.zero())
        if not in_pieces:
            warn_about_time_step(model, state)
        loop = _Loop(model, key, every, observe if results else _nothing, recorder, at, mesh)
        del state, system, at  # If the caller has let go of it too, the whole system leaves memory.
        _take_all(loop, recorder, steps, progress and leads(mesh))
        return Result(
            collect(loop.at.state) if results and not in_pieces else loop.at.state, loop.trace.stacked()
        )


def _nothing(model: Model, state: State) -> None:
    """An observer that needs no whole state."""


def _take_all(loop: "_Loop", recorder: Recorder | None, steps: int, progress: bool) -> None:
    resumed = f"resumed at step {loop.at.steps}" if loop.at.steps else None
    with progress_bar(
        desc=resumed, total=steps, initial=loop.at.steps, unit="step", disable=not progress
    ) as bar:
        if recorder is None:
            while loop.at.steps < steps:
                bar.update(loop.take_chunk(steps))
        else:
            _record(loop, recorder, steps, bar)


def _record(loop: "_Loop", recorder: Recorder, steps: int, bar: Any) -> None:
    # Until the step has compiled the folder is untouched, so there is nothing to hold a signal back for.
    loop.compile()
    with recorder.checkpoints, contextlib.closing(bar):
        loop.begin(recorder)
        try:
            while loop.at.steps < steps:
                bar.update(loop.take_chunk(min(steps, recorder.next_stop(loop.at.steps))))
                recorder.offer(loop.at, loop.trace.stacked)
        except (SimulationError, InputError) as error:
            try:
                path = recorder.checkpoint(loop.at, loop.trace.stacked)
                fate = f"is saved in {path}"
            except OSError as failure:
                fate = f"could not be saved. {failure}"
            step = int(loop.at.state.step)
            raise type(error)(
                f"{str(error).rstrip('.')}. The last good state, at step {step}, {fate}"
            ) from None
        recorder.checkpoint(loop.at, loop.trace.stacked)


class _Loop:
    def __init__(
        self,
        model: Model,
        key: Any,
        every: int,
        observe: Observer | None,
        recorder: Recorder | None,
        at: Progress,
        mesh: Mesh | None,
    ) -> None:
        self.model, self.key, self.every, self.recorder, self.mesh = model, key, every, recorder, mesh
        state = placed(model, divide(model, at.state, mesh))[1]
        self.needs_whole = observe not in (None, _nothing)
        self.at = at._replace(state=state)
        self.look = None if observe is None else eqx.filter_jit(observe)
        self.trace = _Trace(
            eqx.filter_eval_shape(self.look or at.sums.means, model, jax.eval_shape(whole, self.at.state))
        )
        if recorder and recorder.saved:
            self.trace.restore(recorder.saved, may_grow=at.state.polymers is not None)
        self.pace = Pace(mesh, state=state)

    def compile(self) -> None:
        advance(self.model, self.at.state, self.at.sums, self.key, int(self.at.state.step))

    def begin(self, recorder: Recorder) -> None:
        recorder.begin(self.at, self.trace.stacked)
        if not self.at.frames:
            self.write_frame(self.at.state, self.stats())

    def stats(self) -> Any:
        return jax.device_get(_means(*placed(self.model, self.at.state, self.at.sums)))

    def take_chunk(self, limit: float) -> int:
        """Step for a moment, but not past a frame or past `limit` steps of the run. Returns how many."""
        at, first = self.at, int(self.at.state.step)
        count = int(min(self.pace.size, limit - at.steps, self.every - at.steps_since_frame))
        with self.pace.timing(count):
            state, sums = advance(self.model, at.state, at.sums, self.key, first + count)
            taken = int(state.step) - first
        self.at = Progress(state, sums, at.steps + taken, at.steps_since_frame + taken, at.frames)
        state.check()
        if self.at.steps_since_frame == self.every:
            stats = self.stats() if self.recorder or not self.look else None
            if self.look is None or self.needs_whole:
                self.trace.append(stats if self.look is None else self.look(self.model, collect(state)))
            self.at = self.at._replace(sums=Sums.zero(), steps_since_frame=0)
            self.write_frame(state, stats)
        return taken

    def write_frame(self, state: State, stats: Any) -> None:
        if self.recorder:
            self.recorder.write_frame(self.at.frames, state, stats)
        self.at = self.at._replace(frames=self.at.frames + 1)


class _Trace:
    """The observed frames as bare bytes, since a list of small arrays takes many times their size."""

    def __init__(self, example: Any) -> None:
        leaves, self.structure = jax.tree.flatten(example)
        self.empty = [np.zeros((0, *np.shape(leaf)), getattr(leaf, "dtype", type(leaf))) for leaf in leaves]
        self.columns, self.frames = [bytearray() for _ in leaves], 0

    def append(self, frame: Any) -> None:
        for k, (empty, leaf) in enumerate(zip(self.empty, jax.tree.leaves(frame), strict=True)):
            if np.shape(leaf) != empty.shape[1:]:  # A buffer has grown.
                earlier = np.frombuffer(self.columns[k], empty.dtype).reshape(self.frames, *empty.shape[1:])
                earlier = widened(earlier, np.shape(leaf))
                self.columns[k], self.empty[k] = bytearray(earlier.tobytes()), earlier[:0].copy()
            self.columns[k] += widened(np.asarray(leaf, empty.dtype), self.empty[k].shape[1:]).tobytes()
        self.frames += 1

    def stacked(self) -> Any:
        return jax.tree.unflatten(
            self.structure,
            (
                np.frombuffer(column.copy(), empty.dtype).reshape(self.frames, *empty.shape[1:])
                for column, empty in zip(self.columns, self.empty, strict=True)
            ),
        )

    def restore(self, saved: Snapshot, may_grow: bool) -> None:
        if not self.columns:
            return
        if saved.fits(self.stacked(), "trace", slice(0) if may_grow else slice(1, None)):
            leaves = jax.tree.leaves(saved.like(self.stacked(), "trace"))
            self.empty = [leaf[:0] for leaf in leaves]
            self.columns, self.frames = [bytearray(leaf.tobytes()) for leaf in leaves], len(leaves[0])
        elif saved.info["frames"] > 1:
            message = f"{saved.path} holds no trace of what this run observes, so the trace starts there"
            warn(message)
