"""Myosin contracts and aligns actin only with enough α-actinin, and less with fast turnover.

These are figures 8 to 10 of Popov et al. 2016. Each case is a sweep, which is saved as it goes.
"""

import argparse
import functools
import sys
import time

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens import analysis
from jlens.loop.buffers import Capacity, with_capacity

GROWTH, GROWTH_STEP, DURATION, FRAME, LAST = 10.0, 0.02, 2000.0, 20.0, 200.0
CASES = {"paper": (0.1, 1.0), "sparse": (0.01, 1.0), "slow": (0.1, 0.125), "fast": (0.1, 8.0)}
"""The ratio of α-actinin to actin, and the turnover."""
ROOM = Capacity(pairs=8192, cell_entries=16384, contacts=1024, longest=14)


class Contraction(Experiment):
    check_by_default = True

    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument("--resume", action="store_true", help="go on from the sweeps in DIR")
        parser.add_argument(
            "--only", choices=CASES, help="run one case and stop, as one of several processes"
        )
        return parser


experiment = Contraction(__file__, __doc__, "alens")
replicas = experiment.size(full=16, check=4)


@functools.cache
def grown(ratio: float, seed: int) -> jlens.State:
    """As in the paper, filaments first grow among the crosslinkers, with no myosin."""
    model, state = experiment.with_scheme(
        *jlens.scenarios.actomyosin(crosslinker_ratio=ratio, time_step=GROWTH_STEP, seed=seed)
    )
    idle = model.replace({"motors.single_association[1]": 0})
    return jlens.run(
        idle, with_capacity(state, ROOM), seed, round(GROWTH / GROWTH_STEP), progress=False
    ).state


def observe(model: jlens.Model, state: jlens.State) -> dict[str, jax.Array]:
    actin = state.solutes["actin"].sum() + state.filaments.monomers.sum()
    return {
        "radius": analysis.radius_of_gyration(model, state),
        "order": analysis.end_to_end_order(model, state),
        "actin": actin,
    }


def simulate(name: str) -> dict[str, np.ndarray]:
    """`[replicas, frames]`, from the moment that myosin is added."""
    ratio, turnover = CASES[name]
    model = experiment.with_scheme(*jlens.scenarios.actomyosin(crosslinker_ratio=ratio, turnover=turnover))[0]
    runs = jlens.sweep(
        model,
        lambda start: grown(ratio, int(start)),
        0,
        *counts(model),
        observe,
        grid={"start": np.arange(replicas)},
        shared_keys=False,
        # On a CPU, a batch of such systems is slower than its members in turn, so only two cases are one.
        batch_size=replicas if turnover == 1 else None,
        checkpoint=experiment.out / name,
        resume=experiment.options.resume,
    )
    firsts = [observe(model, grown(ratio, seed)) for seed in range(replicas)]
    return {key: np.column_stack([[first[key] for first in firsts], runs[key][:, 0]]) for key in firsts[0]}


def counts(model: jlens.Model) -> tuple[int, int]:
    return round(DURATION / float(model.time_step)), round(FRAME / float(model.time_step))


def estimate(values: np.ndarray) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def exceeds(values: np.ndarray, level: float) -> bool:
    mean, error = estimate(values)
    return mean - 2 * error > level


if experiment.options.only:
    simulate(experiment.options.only)
    print("No claim was tested. Run with --resume, and without --only, once every case is done.")
    sys.exit()

results, times = {name: simulate(name) for name in CASES}, np.arange(0, DURATION + 1, FRAME)
late = times > DURATION - LAST
shrunk = {name: run["radius"][:, late].mean(axis=1) / run["radius"][:, 0] for name, run in results.items()}
aligned = {name: run["order"][:, late].mean(axis=1) - run["order"][:, 0] for name, run in results.items()}
for name, (ratio, turnover) in CASES.items():
    numbers = (*estimate(shrunk[name]), *estimate(aligned[name]))
    print(f"{ratio=}, {turnover=}: " + "radius × {:.3f} ± {:.3f}, order {:+.3f} ± {:.3f}".format(*numbers))

# Replicas of every case start alike, so cases are compared replica by replica. A margin is two errors.
experiment.claim("at 0.1 the radius of gyration falls", exceeds(1 - shrunk["paper"], 0))
experiment.claim("at 0.1 the order rises", exceeds(aligned["paper"], 0))
experiment.claim("at 0.01 the radius falls by under 5%", exceeds(shrunk["sparse"], 0.95))
experiment.claim("at 0.01 the order rises by under 0.1", exceeds(0.1 - aligned["sparse"], 0))
experiment.claim(
    "fast turnover contracts less than the paper's", exceeds(shrunk["fast"] - shrunk["paper"], 0)
)
experiment.claim("fast turnover contracts less than slow", exceeds(shrunk["fast"] - shrunk["slow"], 0))
experiment.claim(
    "slow turnover contracts more than the paper's", exceeds(shrunk["paper"] - shrunk["slow"], 0)
)
experiment.claim("every frame has all the actin", [run["actin"] == 20 * 602 for run in results.values()])

model, began = experiment.with_scheme(*jlens.scenarios.actomyosin())[0], time.perf_counter()
end = jlens.run(model, grown.__wrapped__(0.1, replicas), 0, counts(model)[0]).state
minutes = (time.perf_counter() - began) / 60
experiment.claim(f"one more run, alone, takes {minutes:.1f} minutes, under 30", minutes < 30)
jlens.viz.snapshot(model, end, out=experiment.out / "network.png", overwrite=True)

figure = Figure(figsize=(9, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
for name, (ratio, turnover) in CASES.items():
    radius, order = results[name]["radius"], results[name]["order"]
    for axes, values in ((left, radius / radius[:, :1]), (right, order)):
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        axes.plot(times, mean, label=f"α-actinin {ratio:g}, turnover × {turnover:g}")
        axes.fill_between(times, mean - spread, mean + spread, alpha=0.2)
left.set(xlabel="time (s)", ylabel="radius of gyration over its first value")
right.set(xlabel="time (s)", ylabel="order of end-to-end lines")
figure.legend(
    handles=right.lines,
    loc="outside upper center",
    ncols=2,
    title=f"simulated: mean and spread of {replicas}",
)
experiment.finish(
    {"radius_ratio": shrunk, "order_change": aligned, "minutes": minutes, "runs": results}, figure
)
