"""Actin on anchored myosin goes from diffusing to gliding at 1 µm/s (Freedman et al. 2017, figure 6)."""

import functools

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

MOTORS, FRAME, LAGS = 2500, 0.2, (5, 20)  # The lawn's edge sets the density, so that one program serves all.
DEFAULTS = {"motor_density": 4.0, "length": 15.0, "duty_ratio": 0.5}
SERIES = {
    "motor_density": (0.01, 0.3, 1.0, 4.0, 9.0),
    "duty_ratio": (0.002, 0.05, 0.2, 0.5, 0.67),
    "length": (1.0, 4.0, 15.0, 26.0),
}

experiment = Experiment(__file__, __doc__, "alens")
seconds = experiment.size(full=1000, check=100)


def pose(model: jlens.Model, state: jlens.State) -> tuple[jax.Array, jax.Array]:
    return state.filaments.center, state.filaments.direction


@functools.cache  # Every series passes through the defaults.
def glide(**settings: float) -> dict[str, float]:
    model, state = experiment.with_scheme(
        *jlens.scenarios.motility_assay(
            **settings, edge=(MOTORS / settings["motor_density"]) ** 0.5, time_step=4e-3
        )
    )
    every = round(FRAME / float(model.time_step))
    centers, tangents = (
        values[25:]
        for values in jlens.run(
            model, state, 0, round(seconds / FRAME) * every, every, pose, progress=False
        ).trace
    )
    speeds = (
        -np.sum(np.diff(centers, axis=0) * (tangents[1:] + tangents[:-1]) / 2, axis=2).mean(axis=1) / FRAME
    )
    path = centers.mean(axis=1)
    squares = [np.mean(np.sum((path[lag:] - path[:-lag]) ** 2, axis=1)) for lag in LAGS]
    blocks = [block.mean() for block in np.array_split(speeds, 10)]
    return {
        "control": 0.5 * settings["motor_density"] * settings["length"] * settings["duty_ratio"],
        "speed": speeds.mean(),
        "error": np.std(blocks, ddof=1) / 10**0.5,
        "exponent": np.log(squares[1] / squares[0]) / np.log(LAGS[1] / LAGS[0]),
    }


numbers, figure = {}, Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2, sharex=True)
for name, varied in SERIES.items():
    rows = [glide(**DEFAULTS | {name: value}) for value in varied]
    numbers[name] = found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    found["values"] = np.array(varied)
    print(name, {key: values.round(3).tolist() for key, values in found.items()}, flush=True)
    speed, error, exponent = found["speed"], found["error"], found["exponent"]
    experiment.claim(f"{name}: the speed never falls", np.diff(speed) > -3 * np.hypot(error[1:], error[:-1]))
    experiment.claim(f"{name}: it rises", speed[-1] - speed[0] > 4 * np.hypot(error[0], error[-1]))
    experiment.claim(f"{name}: to {speed[-1]:.2f} µm/s, within 25% of 1", abs(speed[-1] - 1) < 0.25)
    experiment.claim(
        f"{name}: the exponent goes from {exponent[0]:.2f} to {exponent[-1]:.2f}",
        exponent[0] < 1.3 and exponent[-1] > 1.8,
    )
    left.errorbar(found["control"], speed, error, fmt="o-", label=name.replace("_", " "))
    right.semilogx(found["control"], exponent, "o-")

left.set(xlabel="density × motor length × length × duty ratio", ylabel="speed along the filament (µm/s)")
left.legend(title="varied")
right.set(xlabel=left.get_xlabel(), ylabel="exponent of displacement², 1 to 4 s")
experiment.finish(numbers | {"seconds": seconds}, figure)
