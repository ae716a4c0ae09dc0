"""Myosin contracts a crosslinked actin network by buckling its filaments (Freedman et al. 2017, figure 7)."""

import argparse
import itertools
import time

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens import analysis

FRAME, COMPARED = 5.0, 100
"""s. Only the run with motors goes on beyond the time over which runs are compared."""
RUNS = {
    "motors": "motors",
    "half-step": "half the time step",
    "control": "no motors",
    "bare": "no motors or crosslinkers",
}


class Contraction(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument(
            "--runs",
            nargs="+",
            choices=RUNS,
            default=RUNS,
            help="only these, and the claims that they decide",
        )
        return parser


experiment = Contraction(__file__, __doc__, "long_step")
filaments, longest = experiment.size(full=(500, 400), check=(200, COMPARED))
model, start = experiment.with_scheme(*jlens.scenarios.actin_network(filaments, time_step=0.02))
model, start = model.replace({"chains.stretch_modulus": 1.0}), jlens.grow(start, 1.5)  # The paper's links.
MODELS = {
    "motors": model,
    "half-step": model.replace(time_step=model.time_step / 2),
    "control": model.replace({"motors.site_density[0]": 0}),
    # Crosslinkers alone draw filaments into bundles, so only this run has to give a divergence of zero.
    "bare": model.replace({"motors.site_density": 0}),
}


def crowding(model: jlens.Model, state: jlens.State) -> float:
    """g(r) of segments from 0.1 to 0.9 µm, which leaves out a segment's own neighbours."""
    return float(analysis.radial_distribution(model, state, reach=0.9, bins=9)[1][1:].mean())


numbers, figure = {}, Figure(figsize=(11, 7), layout="constrained")
chosen = {name: MODELS[name] for name in experiment.options.runs}
top, bottom = figure.subfigures(2)
pictures, (gathering, buckling) = top.subplots(1, len(chosen), squeeze=False)[0], bottom.subplots(1, 2)
for k, (picture, (name, variant)) in enumerate(zip(pictures, chosen.items(), strict=True)):
    seconds, compared = longest if name == "motors" else COMPARED, round(COMPARED / FRAME)
    states, began = [start], np.array([time.perf_counter(), time.process_time()])
    while len(states) <= seconds / FRAME:
        states.append(
            jlens.run(variant, states[-1], 0, round(FRAME / float(variant.time_step)), progress=False).state
        )
    (wall, cpu), times = [time.perf_counter(), time.process_time()] - began, FRAME * np.arange(1, len(states))
    divergence = np.array(
        [analysis.weighted_divergence(variant, late, early) for early, late in itertools.pairwise(states)]
    )
    strains = np.array([analysis.filament_strain(variant, state) for state in states[1:]])
    late = strains[compared // 2 : compared].mean(axis=0)
    numbers[name] = found = {
        "wall_seconds": wall,
        "cpu_seconds": cpu,
        "divergence": divergence[:compared].mean(),
        # From second differences, which leave the trend out.
        "divergence_error": np.sqrt(np.mean(np.diff(divergence[:compared], 2) ** 2) / 6 / compared),
        "strain": late.mean(),
        "last_divergence": divergence[-compared:].mean(),
        "last_strain": strains[-1].mean(),
        "crowding": crowding(variant, states[-1]) / crowding(variant, start),
        "strain_error": late.std(ddof=1) / np.sqrt(filaments),
    }
    print(name, {key: float(f"{value:.4g}") for key, value in found.items()}, flush=True)
    gathering.plot(times - FRAME / 2, divergence, ".-", label=RUNS[name])
    buckling.plot(times, strains.mean(axis=1), ".-")
    rods, edge = states[-1].filaments, float(model.space.size[0])
    lines = np.stack([rods.minus_end, rods.plus_end], axis=1) - np.floor(rods.center / edge)[:, None] * edge
    picture.add_collection(LineCollection(lines[..., :2], color=f"C{k}", lw=0.4))
    picture.set(
        xlim=(0, edge), ylim=(0, edge), aspect="equal", title=RUNS[name], xlabel=f"µm, at {seconds} s"
    )

active, finer, passive, bare = (numbers.get(name) for name in RUNS)
if active:
    experiment.claim(
        "with motors the divergence is negative", active["divergence"] < -4 * active["divergence_error"]
    )
    experiment.claim(
        f"filaments gather: g(r) grows {active['crowding']:.1f} > 2 times", active["crowding"] > 2
    )
if active and longest > COMPARED:
    experiment.claim(
        "the contraction then slows",
        active["divergence"] < active["last_divergence"] - 3 * active["divergence_error"],
    )
if active and passive:
    experiment.claim(
        "without, it is under a fifth of that", abs(passive["divergence"]) < abs(active["divergence"]) / 5
    )
    experiment.claim(
        "motors buckle the filaments",
        active["strain"] > passive["strain"] + 4 * np.hypot(active["strain_error"], passive["strain_error"]),
    )
if bare:
    experiment.claim(
        "with nothing bound it is zero within 3 errors",
        abs(bare["divergence"]) < 3 * bare["divergence_error"],
    )
if active and finer:
    for quantity in ("divergence", "strain"):
        error = np.hypot(active[f"{quantity}_error"], finer[f"{quantity}_error"])
        experiment.claim(
            f"half the time step gives the same {quantity} within 3 errors",
            abs(active[quantity] - finer[quantity]) < 3 * error,
        )

gathering.axhline(0, color="k", lw=0.8)
gathering.set(xlabel="time (s)", ylabel="density-weighted divergence (1/s)")
buckling.legend(*gathering.get_legend_handles_labels(), fontsize="small")
buckling.set(xlabel="time (s)", ylabel="mean filament strain")
experiment.finish(numbers | {"filaments": filaments, "time_step": float(model.time_step)}, figure)
