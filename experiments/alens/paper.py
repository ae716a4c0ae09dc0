"""What the reproductions of Yan et al. 2022 share: their settings, and stored runs that can be resumed."""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

import jlens
from experiments.harness import Experiment
from jlens.core.stats import Stats
from jlens.io.trajectory import Trajectory
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.relax import relax


class Setting(NamedTuple):
    """What may differ from the paper, whose values are the defaults."""

    filaments: int
    seconds: float
    time_step: float = 1e-4
    viscosity: float = 0.01
    tolerance: float = 1e-5


class Run(NamedTuple):
    state: jlens.State
    frames: Trajectory
    """The start, then one frame for each row of `stats`."""
    stats: Stats
    time: np.ndarray
    """Of each row of `stats`, in s since the start of this run."""

    @property
    def model(self) -> jlens.Model:
        return self.frames.model


class Reproduction(Experiment):
    check_by_default = True
    resumes = True

    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument(
            "--paper", action="store_true", help="take the paper's every setting, which needs days"
        )
        return parser

    def setting(self, paper: Setting, *, full: dict[str, Any], check: dict[str, Any]) -> Setting:
        """`full` holds the changes from the paper, and `check` the further ones for a small run."""
        changes = {} if self.options.paper else full | (check if self.check else {})
        given = {name: value for name, value in self.changes.items() if name in Setting._fields}
        return paper._replace(**changes | given)

    def adapted(self, model: jlens.Model, setting: Setting) -> jlens.Model:
        """`model` with the step, solvent and tolerance of `setting`, and the changes of `--set`.

        A thicker solvent keeps the Brownian displacement in a step near the paper's. Motors keep their speeds
        and rates, so diffusion is slower beside them. Free motors are slowed to keep their capture radius.
        """
        free = np.minimum(
            model.motors.unbound_diffusivity, model.motors.capture_radius**2 / 6 / setting.time_step
        )
        return model.replace(
            ({} if all(model.motors.fixed_head) else {"motors.unbound_diffusivity": free})
            | {name: value for name, value in self.changes.items() if name not in Setting._fields},
            time_step=setting.time_step,
            viscosity=setting.viscosity,
            tolerance=setting.tolerance,
        )

    def folder(self, name: str) -> Path:
        return self.out / ("paper" if self.options.paper else self.size(full="full", check="check")) / name

    def simulate(
        self,
        name: str,
        model: jlens.Model,
        state: jlens.State,
        seconds: float,
        frame: float,
        relax_steps: int = 0,
    ) -> Run:
        """Run with a frame every `frame` s, into a folder that `jlens view` opens."""
        model, state = self.with_scheme(model, state)
        folder, began, count = self.folder(name), time.process_time(), round(seconds / frame)
        every, stored = round(frame / float(model.time_step)), folder / f"stats-{count}.npz"
        if self.options.resume and stored.exists():
            # Redrawing a finished run then compiles no step.
            frames = jlens.open_trajectory(folder)[: count + 1]
            state, stats = with_capacity(frames[-1], Capacity.of(state)), Stats(**np.load(stored))
        else:
            resume = self.options.resume and (folder / "trajectory").exists()
            for stale in folder.glob("stats-*.npz"):
                stale.unlink()
            with warnings.catch_warnings():
                # The paper's own rates are too fast for its time step; docs/validation.md discusses that.
                warnings.filterwarnings("ignore", "With a time step", jlens.JlensWarning)
                state, stats = jlens.run(
                    model,
                    relax(model, state, relax_steps) if relax_steps and not resume else state,
                    self.options.seed,
                    every * count,
                    every,
                    out=folder,
                    formats=["trajectory"],
                    resume=resume,
                    overwrite=not resume,
                    progress=not self.check,
                )
            np.savez(stored, **vars(stats))
            frames = jlens.open_trajectory(folder)
            print(
                f"{name}: {seconds:g} s simulated in {time.process_time() - began:.0f} CPU seconds",
                flush=True,
            )
        return Run(state, frames, stats, frame * (1 + np.arange(count)))


def with_room(state: jlens.State, contacts: int) -> jlens.State:
    """With room for so many `contacts` a filament, since each growth of a buffer costs a compilation."""
    count, room = state.filaments.count, Capacity.of(state)
    pairs = min(max(8 * contacts * count, room.pairs), count * (count - 1) // 2)
    return with_capacity(state, Capacity(pairs, 2 * room.cell_entries, contacts * count))


def draw(panel: Axes, model: jlens.Model, state: jlens.State, title: str = "", **options: Any) -> None:
    jlens.viz.snapshot(model, state, ax=panel, **{"pixels": 500, "motors": "none"} | options)
    panel.set_title(title)
