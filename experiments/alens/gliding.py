"""Figure 2 of Yan et al. 2022: a microtubule goes from stuck to gliding as more of its motors are active."""

import shutil

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction
from experiments.harness import same_speed

FRACTIONS = np.array([0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])
SETTLE = 0.6

experiment = Reproduction(__file__, __doc__, "alens")
seconds, replicas = experiment.size(full=10, check=3), 8
model, start = experiment.with_scheme(*jlens.scenarios.gliding())
alens = jlens.datasets.kinesin1_gliding()  # Over 0.6 to 3 s. The paper's text gives no speeds.


def travel(model: jlens.Model, state: jlens.State) -> dict[str, jax.Array]:
    return {"travel": start.filaments.center[1, 0] - state.filaments.center[1, 0]}


def state_for(active_fraction: float, seed: int) -> jlens.State:
    return jlens.scenarios.gliding(active_fraction, seed=seed)[1]


if not experiment.options.resume:
    shutil.rmtree(experiment.folder("sweep"), ignore_errors=True)
runs = jlens.sweep(
    model,
    state_for,
    0,
    10_000 * seconds,
    1000,
    travel,
    grid={"active_fraction": FRACTIONS},
    replicas=replicas,
    checkpoint=experiment.folder("sweep"),
    resume=experiment.options.resume,
    progress=not experiment.check,
)
path = runs.travel.transpose("active_fraction", "replica", "frame").values
time = 0.1 * (1 + np.arange(path.shape[-1]))
speeds = (path[..., -1] - path[..., round(10 * SETTLE) - 1]) / (seconds - SETTLE)
speed, error = speeds.mean(axis=1), speeds.std(axis=1, ddof=1) / np.sqrt(replicas)
half = np.interp(speed[-1] / 2, np.maximum.accumulate(speed), FRACTIONS)

experiment.claim(
    "stuck up to 50% active: under a tenth of the top speed", speed[FRACTIONS <= 0.5] < speed[-1] / 10
)
experiment.claim(f"gliding from 80% on: over half the top speed, which it passes at {half:.0%}", half < 0.8)
for fraction, *reference in zip(alens.condition, alens.velocity, alens.error, strict=True):
    ours = [np.interp(fraction, FRACTIONS, values) for values in (speed, error)]
    experiment.claim(
        "{:.0%} active: {:.4f} ± {:.4f} µm/s is aLENS's {:.4f} ± {:.4f}".format(fraction, *ours, *reference),
        same_speed(*ours, *reference, most=0.04),
    )

figure = Figure(figsize=(8.5, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(alens.condition, alens.velocity, "s", color="0.6", markersize=8, label="aLENS")
left.errorbar(FRACTIONS, speed, error, fmt="o-", markersize=4, label=f"jlens, {replicas} runs")
left.set(xlabel="share of active motors", ylabel="gliding speed (µm/s)")
for fraction, one in zip(FRACTIONS[4:], path[4:, 0], strict=True):
    right.plot(time, one, label=f"{fraction:.0%} active")
right.set(xlabel="time (s)", ylabel="distance in one run (µm)")
for panel in (left, right):
    panel.legend(fontsize="small")
experiment.finish({"fraction": FRACTIONS, "speed": speed, "error": error, "half_speed_at": half}, figure)
