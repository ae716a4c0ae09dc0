"""Appendix 2, figure 2 of Yan et al. 2022: crosslinkers bind to one filament up to the mean field."""

import numpy as np
from matplotlib.figure import Figure

from experiments.alens.paper import Reproduction
from experiments.time_step.systems import GROUPS, bound_share

experiment = Reproduction(__file__, __doc__)
# Diffusivity in µm²/s, step in s, and duration in s. Slow diffusion takes seconds to refill the filament.
cases = [(1, 1e-4, 12), (1, 1e-3, 12), (10, 1e-5, 2), (10, 1e-4, 2), (10, 1e-3, 3), (100, 1e-4, 1)]
if not experiment.check:
    cases = [(diffusivity, step, 30) for diffusivity, step, _ in [(1, 1e-5, 0), *cases, (100, 1e-5, 0)]]

figure = Figure(figsize=(8, 3.4), layout="constrained")
course, errors = figure.subplots(1, 2)
numbers = {}
for k, (diffusivity, step, seconds) in enumerate(cases):
    shares, label = bound_share(diffusivity, step, seconds), f"{diffusivity} µm²/s, {step:g} s"
    late = shares[round(0.6 * len(shares)) :].mean(axis=0)
    mean, error = late.mean(), late.std(ddof=1) / np.sqrt(GROUPS)
    numbers[label] = {"share": mean, "error": error}
    experiment.claim(f"{label}: {mean:.3f} ± {error:.3f} of the mean field, within 3%", abs(mean - 1) < 0.03)
    course.plot(np.linspace(0, seconds, len(shares) + 1)[1:], shares.mean(axis=1), f"C{k}", label=label)
    errors.errorbar(step * (1 + 0.08 * np.log10(diffusivity)), mean - 1, error, fmt=f"C{k}o")

course.axhline(1, color="k", linestyle="--", linewidth=0.8)
course.set(xscale="log", xlabel="time (s)", ylabel="bound, over the mean field", ylim=(0, 1.1))
course.legend(fontsize="x-small", loc="lower right")
errors.axhspan(-0.03, 0.03, color="0.92", zorder=0)
errors.set(xscale="log", xlabel="time step (s)", ylabel="relative error", ylim=(-0.05, 0.05))
experiment.finish(numbers, figure)
