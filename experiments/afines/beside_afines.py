"""Gliding and contraction beside AFINES itself, at commit 73a195f and a step of 0.2 ms.

Each filament is 7 beads and 6 links of 1 µm, so it has 7/6 of the drag of 6 segments.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment, estimate
from jlens import presets

CUTOFF, LINKS = 0.0641, 6
AFINES = {  # Means and standard errors, of 12 runs, or of 2 where motors stand still.
    "gliding": {"speed": (0.7180, 0.0302), "bound": (3.5503, 0.2240)},
    "contraction": {
        "strain": (0.1012, 0.0060),
        "motors on two": (0.2789, 0.0123),
        "crosslinkers on two": (0.5200, 0.0086),
        "motors on one": (0.0521, 0.0054),
        "crosslinkers on one": (0.0864, 0.0029),
    },
    "standing": {
        "strain": (0.0302, 0.0024),
        "motors on two": (0.4444, 0.0123),
        "crosslinkers on two": (0.5149, 0.0144),
        "motors on one": (0.0926, 0.0139),
        "crosslinkers on one": (0.0818, 0.0057),
    },
}

experiment = Experiment(__file__, __doc__)
seeds = experiment.size(full=32, check=8)


def actin(count: int, seed: int) -> jlens.System:
    system = jlens.System(
        [12, 12, 1],
        periodic=[True, True, False],
        monolayer=True,
        sterics=False,
        isotropic_drag=True,
        viscosity=1e-3 * (LINKS + 1) / LINKS,
        filament_diameter=0.0,
        tolerance=1e-4,
        time_step=5e-3,
        seed=seed,
    )
    moduli = dict(persistence_length=0.07 / 0.00411, stretch_modulus=10.0)
    system.add_chains(count, length=LINKS, segment_length=1.0, radius=0.0035, **moduli)
    return system


def frames(system: jlens.System, seed: int, seconds: float, frame: float, observe: Callable[..., Any]) -> Any:
    model, state = system.build()
    steps, every = (round(duration / float(model.time_step)) for duration in (seconds, frame))
    return jlens.run(model, state, seed, steps, every, observe, progress=False).trace


def pose(_: jlens.Model, state: jlens.State) -> tuple[Any, ...]:
    rods = state.filaments
    return rods.center.mean(axis=0), rods.minus_end[0] - rods.plus_end[-1], (state.motors.filament >= 0).sum()


def glide(seed: int) -> list[float]:
    """From 2 s on: the speed toward the minus end, and the heads that are bound."""
    system = actin(1, seed)
    system.add_motors(presets.afines_motor(2.0, 1.0, cutoff=CUTOFF, fixed_head=True), 432)
    center, axis, bound = (values[9:] for values in frames(system, seed, 22, 0.2, pose))
    moved = np.sum(np.diff(center, axis=0) * axis[:-1], axis=1) / np.linalg.norm(axis[:-1], axis=1)
    return [moved.mean() / 0.2, bound.mean()]


def links(model: jlens.Model, state: jlens.State) -> list[Any]:
    first, second = state.motors.filament.T // LINKS
    both, same = (first >= 0) & (second >= 0), first == second
    shares = [(both & kind)[part].mean() for kind in (~same, same) for part in (slice(72), slice(72, None))]
    return [jlens.analysis.filament_strain(model, state).mean(), *shares]


def contract(seed: int, speed: float = 1.0) -> list[float]:
    """From 8 to 12 s: the filaments' strain, and the shares that hold two filaments or one twice."""
    system, rates = actin(48, seed), dict(on_rate=2.0, off_rate=0.2, cutoff=CUTOFF)
    system.add_motors(presets.afines_motor(**rates, max_speed=speed), 72)
    system.add_motors(presets.afines_crosslinker(**rates), 216)
    return [values[15:].mean() for values in frames(system, seed, 12, 0.5, links)]


numbers, figure = {}, Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
for case, measure in zip(AFINES, (glide, contract, lambda seed: contract(seed, 0.0)), strict=True):
    began, runs = time.process_time(), np.array([measure(seed) for seed in range(seeds)])
    for (name, (theirs, their_error)), values in zip(AFINES[case].items(), runs.T, strict=True):
        numbers[f"{case}: {name}"] = ours, error = estimate(values)
        together = math.hypot(error, their_error)
        experiment.claim(
            f"{case}: {name} is {ours:.4f} ± {error:.4f}, within three errors of {theirs} ± {their_error}",
            abs(ours - theirs) < 3 * together and ours > 3 * error,
        )
        axes.errorbar(ours / theirs, f"{case}: {name}", xerr=together / theirs, fmt="C0o")
    numbers[f"{case}: CPU seconds"] = time.process_time() - began
axes.axvline(1, color="k", linewidth=0.8)
axes.set(xlabel="jlens over AFINES, with one standard error")
axes.invert_yaxis()
experiment.finish(numbers, figure)
