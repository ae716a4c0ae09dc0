"""Myosin contracts and aligns actin only with enough α-actinin, and less with fast turnover.

These are figures 8 to 10 of Popov et al. 2016. `--choices` puts MEDYAN's own in the place of the scenario's.
"""

import argparse
import time
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment, estimate
from jlens import analysis, presets
from jlens.loop.buffers import Capacity, with_capacity

GROWTH, GROWTH_STEP, STEP, FRAME = 10.0, 0.02, 0.25, 20.0
CASES = {"paper": (0.1, 1.0), "sparse": (0.01, 1.0), "slow": (0.1, 0.125), "fast": (0.1, 8.0)}
"""The ratio of α-actinin to actin, and the turnover."""
CHOICES: dict[str, dict[str, dict[str, Any]]] = {
    "no-drag": {"system": {"force_tolerance": 1.0}},  # That of MEDYAN's example.
    "steps": {"myosin": {"step_size": 0.027}},  # From site to site.
    "stiff": {"myosin": {"stiffness": 17_000.0}},  # That of the 6.8 heads that hold the stall force.
    "pairs": {"myosin": {"release_together": True}, "crosslinker": {"release_together": True}},
    "heads": {"system": {"motor_unit": "head"}},
    "minifilaments": {"system": {"motor_unit": "minifilament"}},
}
ROOM = Capacity(pairs=16384, cell_entries=32768, contacts=2048, longest=16)


class Contraction(Experiment):
    check_by_default = True
    resumes = True

    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument(
            "--choices",
            nargs="*",
            choices=CHOICES,
            default=["steps", "stiff", "pairs"],
            help="default: %(default)s",
        )
        return parser


experiment = Contraction(__file__, __doc__, "alens")
setting = experiment.size(full={"replicas": 4, "seconds": 2000.0}, check={"replicas": 2, "seconds": 400.0})
setting = {name: experiment.changes.get(name, value) for name, value in setting.items()}


def chosen(part: str) -> dict[str, Any]:
    return {key: x for name in experiment.options.choices for key, x in CHOICES[name].get(part, {}).items()}


def observe(model: jlens.Model, state: jlens.State) -> dict[str, jax.Array]:
    return {
        "radius": analysis.radius_of_gyration(model, state),
        "order": analysis.end_to_end_order(model, state),
        "actin": state.solutes["actin"].sum() + state.filaments.monomers.sum(),
    }


def simulate(name: str, seed: int) -> dict[str, np.ndarray]:
    """Frames from the moment that myosin is added."""
    (ratio, turnover), began = CASES[name], time.process_time()

    def network(turnover: float) -> tuple[jlens.Model, jlens.State]:
        model, state = jlens.scenarios.actomyosin(
            crosslinker_ratio=ratio,
            turnover=turnover,
            crosslinker=presets.alpha_actinin(**chosen("crosslinker")),
            myosin=presets.myosin_minifilament(**chosen("myosin")),
            time_step=STEP,
            seed=seed,
            **chosen("system"),
        )
        changes = {path: value for path, value in experiment.changes.items() if path not in setting}
        return experiment.with_scheme(model.replace(changes), with_capacity(state, ROOM))

    # As in the paper, filaments first grow among the crosslinkers, with no myosin.
    model, state = network(1.0)
    idle = model.replace({"motors.single_association[1]": 0}, time_step=GROWTH_STEP)
    state = jlens.run(idle, state, seed, round(GROWTH / GROWTH_STEP), progress=False).state
    model, folder = network(turnover)[0], experiment.out / f"{name}-{seed}"
    every, resume = round(FRAME / float(model.time_step)), experiment.options.resume and folder.exists()
    steps = every * round(setting["seconds"] / FRAME)
    stored = dict(out=folder, formats=["trajectory"], resume=resume, overwrite=not resume)
    jlens.run(model, state, seed, steps, every, progress=not experiment.check, **stored)
    found = analysis.over_time(jlens.open_trajectory(folder), observe)
    course = (found["radius"] / found["radius"][0])[:: max(len(found["radius"]) // 10, 1)].round(2)
    print(
        f"{name}, seed {seed}: radius × {course} in {time.process_time() - began:.0f} CPU seconds", flush=True
    )
    return found


def exceeds(values: np.ndarray, level: float) -> bool:
    mean, error = estimate(values)
    return mean - 2 * error > level


results, seeds = {}, experiment.options.seed + 1 + np.arange(setting["replicas"])
for name in experiment.chosen(CASES):
    runs = [simulate(name, int(seed)) for seed in seeds]
    results[name] = {key: np.array([run[key] for run in runs]) for key in runs[0]}
times = np.arange(0, setting["seconds"] + 1, FRAME)
late = times > 0.9 * setting["seconds"]
shrunk = {name: run["radius"][:, late].mean(axis=1) / run["radius"][:, 0] for name, run in results.items()}
aligned = {name: run["order"][:, late].mean(axis=1) - run["order"][:, 0] for name, run in results.items()}
for name in results:
    numbers = (*estimate(shrunk[name]), *estimate(aligned[name]))
    print(f"{name}: " + "radius × {:.3f} ± {:.3f}, order {:+.3f} ± {:.3f}".format(*numbers))

# Replicas of every case start alike, so cases are compared replica by replica. A margin is two errors.
if "paper" in results:
    experiment.claim("at 0.1 the radius of gyration falls", exceeds(1 - shrunk["paper"], 0))
if "paper" in results and not experiment.check:  # Order takes longer.
    experiment.claim("at 0.1 the order rises", exceeds(aligned["paper"], 0))
if "sparse" in results:
    experiment.claim("at 0.01 the radius falls by under 5%", exceeds(shrunk["sparse"], 0.95))
    experiment.claim("at 0.01 the order rises by under 0.1", exceeds(0.1 - aligned["sparse"], 0))
for more, less in (("paper", "fast"), ("slow", "fast"), ("slow", "paper")):
    if more in results and less in results:
        experiment.claim(
            f"a turnover of {CASES[more][1]:g} contracts more than one of {CASES[less][1]:g}",
            exceeds(shrunk[less] - shrunk[more], 0),
        )
experiment.claim("every frame has all the actin", [run["actin"] == 20 * 602 for run in results.values()])

figure = Figure(figsize=(9, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
for name, run in results.items():
    for axes, values in ((left, run["radius"] / run["radius"][:, :1]), (right, run["order"])):
        label = "α-actinin {:g}, turnover × {:g}".format(*CASES[name])
        axes.plot(times, values.mean(axis=0), label=label)
        axes.fill_between(times, values.min(axis=0), values.max(axis=0), alpha=0.2)
left.set(xlabel="time (s)", ylabel="radius of gyration over its first value")
right.set(xlabel="time (s)", ylabel="order of end-to-end lines")
title = f"simulated: mean and range of {len(seeds)}"
figure.legend(handles=right.lines, loc="outside upper center", ncols=2, title=title)
experiment.finish(setting | {"radius_ratio": shrunk, "order_change": aligned, "runs": results}, figure)
