"""What a run leaves on disk, and in which order, so that it can be killed at any moment and resumed.

A checkpoint is written only once the frames before it are on the disk, and the first one before any frame.
So resuming is: load the newest checkpoint, and remove the frames after it.
"""

import collections
import contextlib
import math
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self, cast

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.stats import Stats
from jlens.errors import InputError, warn
from jlens.io.alens.deck_writer import Configs, left_out, model_configs
from jlens.io.checkpoints import regions, runs
from jlens.io.checkpoints.calls import described, differences, listed
from jlens.io.checkpoints.runs import Progress
from jlens.io.checkpoints.saving import Checkpoints, Work
from jlens.io.checkpoints.store import Snapshot, Store
from jlens.io.files import NO_ROOM, Folder, as_folder
from jlens.io.output import OutputFolder
from jlens.io.scripts import TableWriter
from jlens.loop.division import Parts
from jlens.loop.pieces import own_piece, whole_piece
from jlens.loop.reunion import collect
from jlens.loop.rollout import Sums
from jlens.numerics.arguments import whole_number
from jlens.parallel.mesh import leads, spans_processes, together

CHECKPOINT_SECONDS = 600.0
_WAITING_FRAMES = 2
_LOCK = ".jlens-lock"


class Recorder:
    """A run's hold on its output folder. Entering makes the cheap checks; `begin` first changes it.

    Of the processes of a mesh, all make the same calls and read the folder. Each writes its pieces, and the
    first all else.
    """

    def __init__(
        self,
        out: Folder,
        formats: Collection[str],
        checkpoint_every: int | None,
        *,
        overwrite: bool,
        resume: bool,
        allow_changes: bool,
        mesh: Mesh | None = None,
    ) -> None:
        if overwrite and resume:
            raise InputError("a run either resumes earlier results or overwrites them, not both")
        if allow_changes and not resume:
            raise InputError("changes can be allowed only in a run that resumes")
        self._interval = (
            None if checkpoint_every is None else whole_number("checkpoint_every", checkpoint_every)
        )
        self.folder, self._mesh, self._writes = as_folder("out", out), mesh, leads(mesh)
        self.output = OutputFolder(self.folder, formats)
        self.overwrite, self.resume, self.allow_changes = overwrite, resume, allow_changes
        self.saved: Snapshot | None = None
        """The checkpoint that the run resumes from."""
        self.deck: tuple[Path, Configs] | None = None
        """The folder and the values of the deck that is run, if there is one."""
        self.tables: TableWriter | None = None
        """For those that a Cytosim or an AFINES file asks for."""
        self._changed = self._begun = False
        self._waiting: collections.deque[Future[None]] = collections.deque()
        self._stored = -1, 0
        """The steps and the frames of the newest checkpoint."""

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            if self._writes:
                stack.enter_context(self._locked())
            seconds = math.inf if self._interval else CHECKPOINT_SECONDS
            self.checkpoints = Checkpoints(
                self.folder / runs.FOLDER, self.resume, seconds, "run", runs.FORMAT_VERSION, None, self._mesh
            )
            self.saved, self.store = self.checkpoints.saved, cast(Store, self.checkpoints.store)
            if not (self.overwrite or self.saved) and (self.output.earlier_results() or self.store.numbers()):
                go_on = "continue them with --resume, " * bool(self.store.numbers())
                lack = ", with no checkpoint" * self.resume
                raise InputError(
                    f"{self.folder} holds the results of an earlier run{lack}. "
                    f"Choose another folder, {go_on}or replace them with --overwrite (in Python, "
                    f"{'resume=True or ' * bool(go_on)}overwrite=True)"
                )
            self._writer = stack.enter_context(ThreadPoolExecutor(1, "jlens-output"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """A queue may start a job again while the old one is still writing."""
        new, path = not self.folder.exists(), self.folder / _LOCK
        self.folder.mkdir(parents=True, exist_ok=True)
        fresh = not path.exists()
        with path.open("a") as file:
            if sys.platform != "win32":
                import fcntl

                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"another run is writing to {self.folder} now") from None
                except OSError:
                    pass  # Some cluster file systems have no locks.
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # A run that was refused leaves no trace.
                    if fresh and not self._begun:
                        path.unlink()
                    if new and not self._begun:
                        self.folder.rmdir()

    def prepare(self, model: Model, state: State, key: Array, steps: int, every: int) -> Progress:
        """Where the run starts: at `state`, or at the checkpoint if that is of the same run."""
        self._model, self._key, self._steps, self._every = model, key, steps, every
        try:
            changes = self.checkpoints.identify({"model": model, "key": key, "every": every})
            return self._resume(self.saved, state, changes) if self.saved else Progress(state, Sums.zero())
        except InputError as error:
            raise InputError(f"{self.saved.path if self.saved else self.folder}: {error}") from None

    def _resume(self, saved: Snapshot, given: State, changed: dict[str, list[str]]) -> Progress:
        old, physics = runs.saved_model(saved), changed.get("model", [])
        changes = physics + ["the seed or key is another"] * ("key" in changed)
        if "every" in changed:
            changes.append(f"the steps between frames were {described(saved)['every']} and are {self._every}")
        state: State | Parts
        if (
            saved.pieces
            and self._mesh
            and spans_processes(self._mesh)
            and regions.is_current(saved)
            and not physics
        ):
            state, counts, bodies = self._own_share(saved, given)
        else:
            state = runs.saved_state(saved, old if physics else self._model, not physics)
            both = _lasting_parts(state), _lasting_parts(collect(given))
            counts = [(len(each["filaments"]["length"]), len(each["motors"]["species"])) for each in both]
            bodies = differences(*both, "state")
        if counts[0] != counts[1]:
            raise InputError(
                "it has {} filaments and {} motors, and this run has {} and {}. Choose another folder".format(
                    *counts[0], *counts[1]
                )
            )
        if (changes or bodies) and not self.allow_changes:
            raise InputError(
                f"this run differs from the one that was saved: {listed(changes + bodies)}. Give the same "
                "settings, or go on regardless with --allow-changes (allow_changes=True in Python)"
            )
        if (steps := saved.info["steps"]) > self._steps:
            raise InputError(
                f"the run has taken {steps} steps, which is more than the {self._steps} asked for. "
                "Steps count from the start of the run"
            )
        if bodies:
            message = f"The checkpoint's filaments and motors go on as they were, although {listed(bodies)}"
            warn(message)
        state = runs.saved_state(saved, self._model, same_model=False) if physics else state
        progress = runs.restore(saved, self._model, state, None if physics else self._mesh)
        self._changed = bool(changes)
        if changes:
            message = f"Resuming at step {saved.number} with changes: {listed(changes)}"
            warn(message)
        self._stored = -1 if changes else progress.steps, progress.frames
        # With another time step, the next frame still falls at its time.
        since = round(progress.steps_since_frame * float(old.time_step) / float(self._model.time_step))
        return progress._replace(steps_since_frame=min(since, self._every - 1))

    def _own_share(self, saved: Snapshot, given: State) -> tuple[Parts, list[tuple[int, int]], list[str]]:
        """Of a checkpoint in pieces; its counts of filaments and motors and `given`'s; what differs."""
        assert self._mesh
        model, mesh = self._model, self._mesh
        theirs = own_piece(model, given) if given.workspace.region else whole_piece(model, given, mesh)
        parts = regions.saved_parts(
            saved, model, regions.saved_grid(saved, mesh) or theirs.outline.region.halo.devices, mesh
        )
        old, new = regions.fingerprint(parts), regions.fingerprint(theirs)
        names = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
        bodies = [f"state.{name} differs" for name in names if name != "chains" or given.polymers is None]
        return parts, [(each["filaments"], each.get("motors", 0)) for each in (old, new)], bodies

    def begin(self, progress: Progress, trace: Any) -> None:
        """Make the folder that of a run at `progress`."""
        self._begun = True
        with self._explained(), together(self._mesh):
            if self._writes and self.overwrite:
                self.store.clear()
                self.output.remove_results()
            if self._writes and self._changed:
                self.output.keep_configs(int(progress.state.step))
        self.checkpoint(progress, trace)
        with self._explained(), together(self._mesh):
            if self._writes:
                self.output.start(self._model, progress.frames)
                self._write_configs(progress.state)
        if self.tables and not progress.steps:
            if self._writes:
                self.tables.cut_back((self.tables.number, 0))
            self._write_tables(progress)

    def _write_tables(self, progress: Progress) -> None:
        if self.tables and self.tables.is_due(progress.steps):
            state = collect(progress.state)
            with self._explained():
                if self._writes:
                    self.tables.write(progress.steps, self._model, state)

    def _write_configs(self, state: State) -> None:
        if self.deck:
            self.output.write_configs(self.deck[1], deck=self.deck[0])
            return
        note = "".join(f"# The model also has {part}.\n" for part in left_out(self._model))
        configs = model_configs(self._model, state, self._steps, self._every, int(np.asarray(self._key)[1]))
        self.output.write_configs(configs, note)

    def write_frame(self, number: int, state: State, stats: Stats) -> None:
        """A whole frame goes to the writing thread, and this waits only if the disk has fallen behind."""
        if state.workspace.region and spans_processes(self._mesh):
            with self._explained():
                self.output.write_in_pieces(number, self._model, state, stats)
        elif self._writes:
            frame = self.output.capture(number, self._model, collect(state), stats)
            self._wait(_WAITING_FRAMES - 1)
            self._waiting.append(self._writer.submit(self.output.write, self._model, frame))

    def next_checkpoint(self, steps: int) -> float:
        return (steps // self._interval + 1) * self._interval if self._interval else math.inf

    def next_stop(self, steps: int) -> float:
        return min(self.next_checkpoint(steps), self.tables.next_due(steps) if self.tables else math.inf)

    def offer(self, progress: Progress, trace: Callable[[], Any]) -> None:
        """After a chunk of steps: save if it is time to, and leave if a signal has come."""
        self._wait(_WAITING_FRAMES)
        self._write_tables(progress)
        due = progress.steps in (self._steps, self.next_checkpoint(progress.steps - 1))
        with self._explained():
            self.checkpoints.offer(self._work(progress, trace), due, int(progress.state.step))

    def checkpoint(self, progress: Progress, trace: Callable[[], Any]) -> Path:
        """Save, unless nothing is new. `trace` gives the trace so far."""
        step = int(progress.state.step)
        if self._stored != (progress.steps, progress.frames):
            with self._explained():
                self.checkpoints.save(self._work(progress, trace), step)
        return self.store.folder / str(step)

    def _work(self, progress: Progress, trace: Callable[[], Any]) -> Work:
        def work() -> tuple[Any, ...]:
            with together(self._mesh):
                self._wait(0)
                self.output.flush_pieces()
                if self._writes:
                    self.output.flush(range(self._stored[1], progress.frames))
            self._stored = progress.steps, progress.frames
            return runs.work(self._model, progress, trace())

        return work

    def _wait(self, most: int) -> None:
        """Until at most so many frames are unwritten. An error in the writing thread is raised here."""
        while len(self._waiting) > most or (self._waiting and self._waiting[0].done()):
            with self._explained():
                self._waiting.popleft().result()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _WriteError:
            raise
        except OSError as error:
            remedy = "Make room" if error.errno in NO_ROOM else "Mend that"
            start = f"step {numbers[-1]}" if (numbers := self.store.numbers()) else "the start"
            raise _WriteError(
                error.errno,
                f"Cannot write {error.filename or self.folder}: {error.strerror or error}. "
                f"{remedy} and run again with --resume (resume=True in Python), which goes on from {start}",
            ) from None


class _WriteError(OSError):
    def __str__(self) -> str:
        return str(self.strerror)


def _lasting_parts(state: State) -> dict[str, Any]:
    """What a state says about the physics, as opposed to the moment."""
    rods, segments = jax.device_get((state.filaments, state.chains and state.chains.segments))
    lasts = np.ones(rods.count, bool) if rods.monomers is None else rods.monomers < 0
    if state.polymers is not None:
        segments = segments[lasts[segments[:, 0]] & (segments[:, 0] >= 0)]
        segments = segments[:, (segments >= 0).any(axis=0)]
    return {
        "filaments": {name: getattr(rods, name)[lasts] for name in ("length", "radius", "immovable")},
        "motors": {"species": state.motors.species},
        "links": state.links,
        "chains": segments,
    }
