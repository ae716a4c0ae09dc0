"""The error of the long-step scheme against the time step, in cases whose limit is known or can be reached.

Each case is stored in DIR, and one that is there is drawn and judged again without a run.
"""

import argparse
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.harness import Experiment
from experiments.time_step import systems

FRACTIONS = (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0)
SEGMENTS = (2, 4, 8, 20, 40)
CYTOSIM = {"cytosim_gliding": (0.7895, 0.0001), "cytosim_network": (0.2142, 0.0048)}
"""µm/s and standard errors, of Cytosim at commit fd17039 with its shortest steps, 2.5 and 1 ms."""


class Cases(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument("cases", nargs="*", help="of " + ", ".join(CASES) + " (default: all)")
        return parser


def measured(name: str, steps: Any, measure: Callable[[Any], Any]) -> np.ndarray:
    """`[steps, ...]`."""
    path = experiment.out / f"{name}{'-check' * experiment.check}.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    for step in steps:
        if str(step) not in stored:
            stored[str(step)] = np.asarray(measure(step)).tolist()
            path.write_text(json.dumps(stored))
    return np.array([stored[str(step)] for step in steps])


def summary(samples: np.ndarray, axis: int = 1) -> tuple[np.ndarray, np.ndarray]:
    return samples.mean(axis), samples.std(axis, ddof=1) / np.sqrt(samples.shape[axis])


def draw(panel: Any, steps: Any, bias: np.ndarray, error: Any, allowed: float, labels: Any = (None,)) -> Any:
    """With the order, where the bias stands clear of its error at two steps and grows with them."""
    bias, error = (np.reshape(x, (len(steps), -1)) for x in (bias, np.broadcast_to(error, np.shape(bias))))
    for column, spread, label in zip(bias.T, error.T, labels, strict=True):
        panel.errorbar(steps, column, spread, fmt="o-", markersize=3, linewidth=0.8, label=label)
    worst = np.abs(bias).max(axis=0).argmax()
    clear = np.abs(bias[:, worst]) > 2 * error[:, worst] + 1e-3 * allowed
    logs = np.log(np.asarray(steps)[clear]), np.log(np.abs(bias[clear, worst]))
    order = float(np.polyfit(*logs, 1)[0]) if clear.sum() > 1 and np.all(np.diff(logs[1]) > 0) else None
    panel.axhspan(-allowed, allowed, color="0.92", zorder=0)
    panel.set(xscale="log", xlabel="time step (s)", ylabel="relative error")
    panel.set_xticks(steps, [f"{step:g}" for step in steps], fontsize="small")
    panel.minorticks_off()
    panel.text(
        0.3, 0.02, "no order resolved" if order is None else f"order {order:.1f}", transform=panel.transAxes
    )
    if labels[0]:
        panel.legend(fontsize="xx-small", loc="upper left", ncols=2)
    return {"steps": steps, "bias": bias, "error": error, "order": order}


def crossed_rods(panel: Any) -> Any:
    steps = experiment.size(full=[0.01, 0.1, 1.0, 10.0], check=[1.0, 10.0])
    samples = measured(
        "crossed_rods", steps, lambda step: systems.crossed_rods(step, round(200 + 100 / step))
    )
    mean, error = summary(samples)
    experiment.claim(
        f"populations are within {abs(mean - 1).max():.1%} < 2% of Boltzmann", abs(mean - 1) < 0.02
    )
    numbers = draw(panel, steps, mean - 1, error, 0.02, ["unbound", "singly bound", "crosslinking"])
    panel.set(xlabel="off-rate × time step")
    return numbers


def gliding(panel: Any) -> Any:
    steps, replicas = experiment.size(full=([1e-4, 2e-3, 5e-3, 1e-2, 1.5e-2], 24), check=([2e-3, 1e-2], 8))
    mean, error = measured(
        "gliding", steps, lambda step: systems.gliding(step, FRACTIONS, replicas)
    ).swapaxes(0, 1)
    bias = mean[steps.index(1e-2)] - mean[0]
    statement = f"gliding at 10 ms is off by {bias.round(3)}, within 0.02 µm/s, and reaches over 0.6 µm/s"
    experiment.claim(statement, (abs(bias) < 0.02) & (mean[0, -1] > 0.6))
    labels = [f"{fraction:.0%}" for fraction in FRACTIONS]
    numbers = draw(panel, steps[1:], mean[1:] - mean[0], np.hypot(error[1:], error[0]), 0.02, labels)
    panel.set(ylabel="error (µm/s)")
    return numbers | {"speeds": mean, "their_errors": error}


def _against_shortest(panel: Any, name: str, steps: Any, seeds: int, judged: float) -> Any:
    samples = measured(name, steps, lambda step: getattr(systems, name)(step, range(1, seeds + 1)))
    # Runs with one seed start alike, so differences are taken seed by seed.
    (mean, error), k = summary(samples), steps.index(judged)
    bias, spread = summary((samples - samples[0]) / mean[0])
    statement = f"{name} at {judged:g} s is {bias[k]:+.1%} ± {spread[k]:.1%} off its limit, within 5%"
    experiment.claim(statement, abs(bias[k]) < 0.05 and abs(mean[0]) > 10 * error[0])
    if name in CYTOSIM:
        theirs = CYTOSIM[name][0]
        statement = f"that limit is {mean[0]:.4f} ± {error[0]:.4f} µm/s, within 5% of Cytosim's {theirs}"
        experiment.claim(statement, abs(mean[0] / theirs - 1) < 0.05)
    return draw(panel, steps[1:], bias[1:], spread[1:], 0.05) | {"means": mean, "their_errors": error}


def straining(panel: Any) -> Any:
    sizes = experiment.size(full=([5e-4, 5e-3, 2e-2], 12), check=([5e-3, 2e-2], 4))
    return _against_shortest(panel, "straining", *sizes, 2e-2)


def cytosim_gliding(panel: Any) -> Any:
    sizes = experiment.size(full=([2.5e-3, 1e-2, 2e-2, 4e-2], 3), check=([5e-3, 1e-2], 2))
    return _against_shortest(panel, "cytosim_gliding", *sizes, 1e-2)


def cytosim_network(panel: Any) -> Any:
    sizes = experiment.size(full=([1e-3, 1e-2, 2e-2], 8), check=([5e-3, 1e-2], 2))
    return _against_shortest(panel, "cytosim_network", *sizes, 1e-2)


def hard_rods(panel: Any) -> Any:
    steps, seeds = experiment.size(full=([0.01, 0.04, 0.16, 0.64], 4), check=([0.16, 0.64], 2))
    mean, error = summary(
        measured("hard_rods", steps, lambda step: systems.hard_rods(step, range(1, seeds + 1))) / 2.53
    )
    statement = f"the pressure over the reference's is {mean.round(3)}, within 3% of 1 up to a step of 0.16 s"
    experiment.claim(statement, abs(mean[:-1] - 1) < 0.03)
    return draw(panel, steps, mean - 1, error, 0.03)


def stalled_pair(panel: Any) -> Any:
    steps = [1e-3, 4e-3, 1e-2, 2e-2, 4e-2]
    walked = measured("stalled_pair", steps, systems.stalled_pair)
    experiment.claim(
        f"a head stalls after {walked.round(3)} nm, within 2% of 20", abs(walked / 20 - 1) < 0.02
    )
    return draw(panel, steps, walked / 20 - 1, 0.0, 0.02)


def chain_drag(panel: Any) -> Any:
    steps = [1e-4, 1e-3, 1e-2]
    bias = measured("chain_drag", steps, lambda step: systems.chain_speeds(step, SEGMENTS)) - 1
    experiment.claim(f"chains move as the rod, to {abs(bias).max():.1e} < 3%", abs(bias) < 0.03)
    return draw(panel, steps, abs(bias).max(axis=1), 0.0, 0.03, ["along", "across"])


CASES = {
    case.__name__: case
    for case in (
        crossed_rods,
        gliding,
        straining,
        cytosim_gliding,
        cytosim_network,
        stalled_pair,
        chain_drag,
        hard_rods,
    )
}
experiment = Cases(__file__, __doc__)
names = experiment.options.cases or list(CASES)
figure = Figure(figsize=(12, 3 * -(-len(names) // 4)), layout="constrained")
numbers = {}
for place, name in enumerate(names, 1):
    panel = figure.add_subplot(-(-len(names) // 4), 4, place, title=name)
    numbers[name] = CASES[name](panel)
experiment.finish(numbers, figure)
