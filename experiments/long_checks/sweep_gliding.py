"""A sweep of 256 gliding runs, over the motors' speed and the inactive motors' off-rate, compiles once."""

import time
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

SPEED, OFF_RATE = "motors.max_speed[0, 1]", "motors.double_off_rate[1, 1]"

experiment = Experiment(__file__, __doc__, "alens")
compilations = []


def count(event: str, seconds: float, fun_name: str = "", **_: Any) -> None:
    if event.endswith("backend_compile_duration"):
        compilations.append((fun_name, seconds))


def travel(model: jlens.Model, state: jlens.State) -> dict[str, jax.Array]:
    return {"travel": 10 - state.filaments.center[1, 0]}


jax.monitoring.register_event_duration_secs_listener(count)
model, state = experiment.with_scheme(*jlens.scenarios.gliding(0.8, time_step=5e-4))
steps, began = experiment.size(full=2000, check=600), time.perf_counter()
grid = {SPEED: np.linspace(0.5, 2.25, 8), OFF_RATE: [0.03, 0.1, 0.3, 1.0]}
runs = jlens.sweep(model, state, 0, steps, observe=travel, grid=grid, replicas=8).isel(frame=-1)
seconds = time.perf_counter() - began

stepping = [seconds for name, seconds in compilations if "advance" in name]
experiment.claim(f"{runs.travel.size} runs compiled the step {len(stepping)} time", len(stepping) == 1)
experiment.claim("none failed", ~runs.failed)
experiment.claim("faster motors glide faster", runs.travel_mean.mean(OFF_RATE).diff(SPEED) > 0)

figure = Figure(figsize=(6, 4.2), layout="constrained")
panel = figure.subplots()
for rate in grid[OFF_RATE]:
    row = runs.sel({OFF_RATE: rate})
    panel.errorbar(
        row[SPEED], row.travel_mean / row.time, row.travel_sem / row.time, fmt=".-", label=f"{rate:g}"
    )
panel.set(xlabel="motor speed (µm/s)", ylabel="gliding speed (µm/s)", title="80% active")
panel.legend(title="inactive off-rate (1/s)")
numbers = {"steps": steps, "sweep_seconds": seconds, "compilations": compilations}
experiment.finish(numbers | {"travel": runs.travel_mean.values, "error": runs.travel_sem.values}, figure)
