"""Run reference cases of Cytosim and AFINES from their own files, and compare with those programs' results.

The cases are not part of this repository. `JLENS_CASES` names the folder that holds `cytosim/` and `afines/`,
each with a `results.csv` and a folder for each case. A result must be within three standard errors or 5%.
"""

import csv
import math
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import jlens
from experiments.harness import Experiment, estimate
from jlens.io.loading import read_script


class Cases(Experiment):
    resumes = True


def observe(model: jlens.Model, state: jlens.State) -> dict[str, Any]:
    rods, (minus, plus) = state.filaments, jlens.analysis.filament_ends(model, state)
    fibers = (rods.length * rods.present).sum() / (
        rods.present & (state.topology.previous < 0) & ~rods.is_sphere
    ).sum()
    return dict(
        center=rods.center,
        joint=rods.minus_end,
        minus=minus,
        plus=plus,
        length=fibers,
        held=state.motors.filament,
        site=state.motors.site,
        strain=jlens.analysis.filament_strain(model, state) if state.polymers is None else 0,
    )


def gliding(frames: dict[str, Any]) -> dict[str, float]:
    return {"speed": np.linalg.norm(np.diff(frames["joint"][4:, 4::8], axis=0), axis=2).mean() / 0.4}


def network(frames: dict[str, Any]) -> dict[str, float]:
    radius = np.sqrt(2 * frames["center"].var(axis=1).sum(axis=1))
    return {"contraction_rate": (radius[4] - radius[19]) / 3}


def stalled_pair(frames: dict[str, Any]) -> dict[str, float]:
    return {"walked": 1000 * np.mean(0.5 * (frames["held"][1, 0] % 4) + 0.25 + frames["site"][1, 0] - 1)}


def aster_centering(frames: dict[str, Any]) -> dict[str, float]:
    distance = np.linalg.norm(frames["center"][:, 0], axis=1)
    return {
        "distance_at_20s": distance[3],
        "distance": distance[39:].mean(),
        "mean_length": frames["length"][39:].mean(),
    }


def self_organisation(frames: dict[str, Any]) -> dict[str, float]:
    minus, plus = (
        np.array([pdist(points[:50]).mean() for points in frames[end]]) for end in ("minus", "plus")
    )
    return {
        "plus_distance_at_3s": plus[2],
        "plus_distance": plus[14:].mean(),
        "minus_distance": minus[14:].mean(),
    }


def dynamic_lengths(frames: dict[str, Any]) -> dict[str, float]:
    return {"mean_length": frames["length"][19:].mean()}


def motility(frames: dict[str, Any]) -> dict[str, float]:
    center, axis = frames["center"][9:].mean(axis=1), (frames["minus"] - frames["plus"])[9:-1, 0]
    moved = np.sum(np.diff(center, axis=0) * axis, axis=1) / np.linalg.norm(axis, axis=1)
    return {"speed": moved.mean() / 0.2, "bound": (frames["held"][9:] >= 0).sum(axis=(1, 2)).mean()}


def contraction(frames: dict[str, Any]) -> dict[str, float]:
    first, second = np.moveaxis(frames["held"][15:] // 6, 2, 0)
    both, found = (first >= 0) & (second >= 0), {"strain": frames["strain"][15:].mean()}
    for kind, part in (("motors", slice(72)), ("crosslinkers", slice(72, None))):
        found[kind], found[f"{kind}_on_one"] = (
            (both & own)[:, part].mean() for own in (first != second, first == second)
        )
    return found


CASES = {  # The measure, and the runs of the full size.
    "cytosim/gliding": (gliding, 4),
    "cytosim/network": (network, 10),
    "cytosim/stalled_pair": (stalled_pair, 20),
    "cytosim/aster_centering": (aster_centering, 6),
    "cytosim/self_organisation": (self_organisation, 8),
    "cytosim/dynamic_lengths": (dynamic_lengths, 6),
    "afines/motility": (motility, 6),
    "afines/contraction": (contraction, 6),
}

experiment = Cases(__file__, __doc__)
if not (root := Path(os.environ.get("JLENS_CASES", ""))).joinpath("cytosim", "results.csv").exists():
    sys.exit("Set JLENS_CASES to the folder that holds cytosim/ and afines/")
warnings.filterwarnings("ignore", "With a time step", jlens.JlensWarning)
numbers, figure = {}, Figure(figsize=(7, 6), layout="constrained")
axes = figure.subplots()
for name, (measure, count) in experiment.chosen(CASES).items():
    (program, case), began, runs = name.split("/"), time.process_time(), []
    (path,) = (root / name).glob("config.c*")
    for seed in range(1, 1 + experiment.size(full=count, check=3)):
        script = read_script(path, None, seed)
        (model, state), (steps, every, _) = script.system(0, None, "long_step"), script.stretches[0]
        runs.append(measure(jlens.run(model, state, seed, steps, every, observe, progress=False).trace))
    with (root / program / "results.csv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["case"], row["program"], row["variant"]) == (case, program, "")
        ]
    for row in rows:
        if (
            math.isclose(float(row["time_step_s"]), float(model.time_step))
            and (key := row["observable"]) in runs[0]
        ):
            (ours, error), theirs, their_error = (
                estimate([run[key] for run in runs]),
                float(row["value"]),
                float(row["standard_error"]),
            )
            allowed = max(3 * math.hypot(error, their_error), 0.05 * theirs)
            experiment.claim(
                f"{name}: {key} is {ours:.4f} ± {error:.4f}, against {theirs} ± {their_error}",
                abs(ours - theirs) <= allowed,
            )
            numbers[f"{name}: {key}"] = ours, error, theirs, their_error
            axes.plot((ours - theirs) / allowed, f"{case}: {key}", "C0o")
    numbers[f"{name}: CPU seconds"] = time.process_time() - began
axes.axvspan(-1, 1, color="0.9")
axes.set(xlabel="jlens less the other program, over the tolerance")
experiment.finish(numbers, figure)
