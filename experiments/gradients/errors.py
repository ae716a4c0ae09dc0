"""The error of the whole gradient of a mean against differences, in six systems.

Each pair of runs moves all parameters at once, along a row of a Hadamard matrix, so every run tells of every
parameter. The samples are kept in the output folder, and a second call takes only those that it lacks.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.linalg
from matplotlib.figure import Figure

import jlens
from experiments.gradients.systems import CASES
from experiments.harness import Experiment
from jlens.assays.bench import Bench, Trial
from jlens.fitting.derivatives import differentiate
from jlens.runtime.ensemble import member_key

BAR = 0.15
_UNALIASED = [1, 2, 4, 8, 15, 7]


class Chosen(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument("--case", action="append", choices=CASES, help="default: all")
        return parser


def kept(name: str, count: int, more: Callable[[int, int], Any]) -> np.ndarray:
    """`count` samples, of which `more(first, stop)` makes those that are not on file."""
    file = experiment.out / f"{name}.npy"
    samples = list(np.load(file)) if file.exists() else []
    while len(samples) < count:
        samples.extend(more(len(samples), min(len(samples) + 16, count)))
        np.save(file, samples)
    return np.array(samples[:count])


def measure(case: str) -> dict[str, Any]:
    assay, pairs, reach, runs = CASES[case]
    pairs, runs = experiment.size(full=(pairs, runs), check=(16, 4))
    bench, names = Bench(assay, (), 8), list(assay.parameters)
    if not bench.state.workspace.pairs.holds_all_pairs:
        bench.state = bench.roomiest = jlens.grow(bench.state, 2)  # Each growth would cost a compilation.
    values = np.array([bench.default(name) for name in names])
    signs = np.resize(scipy.linalg.hadamard(16)[:, _UNALIASED[: len(names)]], (pairs, len(names)))

    def trial(factors: Any, seed: int, number: int) -> Trial:
        return Trial(
            dict(zip(names, values * factors, strict=True)), (), member_key(np.array([0, seed]), number)
        )

    def sides(first: int, stop: int) -> np.ndarray:
        trials = [
            trial(np.exp(side * reach * signs[k]), 1, k) for k in range(first, stop) for side in (1, -1)
        ]
        return bench.run(trials, lambda _: None).reshape(-1, 2)

    def gradients(first: int, stop: int) -> np.ndarray:
        trials = [trial(1, 2, k) for k in range(first, stop)]
        return differentiate(bench, "mean", trials, names, lambda _: None)[:, 0] * values

    slopes = np.diff(kept(f"{case} differences", pairs, sides))[:, 0] / (-2 * reach)
    reference = signs.T @ slopes / pairs
    reference_error = np.sqrt(np.sum((slopes - signs @ reference) ** 2) / (pairs - len(names)) / pairs)
    samples = kept(f"{case} gradients", runs, gradients)
    good, length = samples[np.isfinite(samples).all(axis=1)], np.linalg.norm(reference)
    bias, error = good.mean(axis=0) - reference, good.std(axis=0, ddof=1) / len(good) ** 0.5
    along = bias / np.linalg.norm(bias)
    return {
        "names": names,
        "differences": reference,
        "differences_error": reference_error,
        "gradient": good.mean(axis=0),
        "gradient_error": error,
        "error": np.linalg.norm(bias) / length,
        "error_error": np.hypot(reference_error, (good @ along).std(ddof=1) / len(good) ** 0.5) / length,
        "noise_alone": np.sqrt(np.sum(error**2 + reference_error**2)) / length,
        "noise_of_a_run": np.linalg.norm(good.std(axis=0, ddof=1)) / length,
        "runs": runs,
        "diverged": runs - len(good),
    }


experiment = Chosen(__file__, __doc__)
cases = experiment.options.case or list(CASES)
figure, numbers = Figure(figsize=(12, 3.6 * -(-len(cases) // 3)), layout="constrained"), {}
for case, panel in zip(cases, figure.subplots(-(-len(cases) // 3), 3).flat, strict=False):
    began = time.process_time()
    found = numbers[case] = measure(case)
    if not case.startswith("gliding"):  # Those share a program.
        jax.clear_caches()
    print(
        case,
        {name: np.round(x, 4) for name, x in found.items() if name != "names"},
        f"{time.process_time() - began:.0f} s",
    )
    size = f"{found['error']:.0%} ± {found['error_error']:.0%}"
    experiment.claim(f"{case}: the error is {size}, within {BAR:.0%}", found["error"] <= BAR)
    rows = np.arange(len(found["names"]))
    for shift, name, style in ((-0.12, "differences", "ko"), (0.12, "gradient", "C1s")):
        panel.errorbar(found[name], rows + shift, xerr=found[f"{name}_error"], fmt=style, ms=4, label=name)
    panel.axvline(0, color="0.7", linewidth=0.8)
    panel.set_yticks(rows, [name.replace("_", " ") for name in found["names"]])
    panel.set(title=f"{case}: {size}", xlabel="d speed / d ln parameter (µm/s)", ylim=(len(rows) - 0.5, -0.5))
figure.axes[0].legend()
figure.suptitle("Derivatives of simulated means, with standard errors")
experiment.finish(numbers, figure)
