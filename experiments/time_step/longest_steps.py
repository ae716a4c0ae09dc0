"""The longest step at which each scheme is within 5% of the limit, for gliding and for self-straining.

The limit is the mean of the two schemes at their shortest steps. A step counts if it and all shorter ones are
within 5% of that. `benchmarks/converged.py` times aLENS and jlens at these steps.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

ALLOWED = 0.05
CASES: dict[
    str, tuple[Callable[..., jlens.assays.Assay], float | None, int, dict[str, tuple[float, ...]]]
] = {
    "gliding": (
        jlens.assays.gliding,
        0.8,
        64,
        {"alens": (2.5e-4, 5e-4, 1e-3, 2e-3, 4e-3), "long_step": (2.5e-3, 5e-3, 0.01, 0.02, 0.04)},
    ),
    "straining": (
        jlens.assays.self_straining,
        None,
        16,
        {"alens": (1e-3, 2e-3, 5e-3, 0.01, 0.02), "long_step": (5e-3, 0.01, 0.02)},
    ),
}


def speed(case: str, scheme: str, step: float, replicas: int) -> tuple[float, float]:
    """µm/s, and its standard error."""
    make, condition, _, _ = CASES[case]
    assay = make(time_step=step)

    def build(*given: float) -> tuple[jlens.Model, jlens.State]:
        model, state = assay.build(*given)
        return model.replace(scheme=scheme), jlens.grow(state, 2)

    conditions = () if condition is None else ([condition],)
    found = dataclasses.replace(assay, build=build).simulate(
        *conditions, key=1, replicas=replicas, progress=False
    )
    print(case, scheme, step, found.velocity, found.error, flush=True)
    return float(np.ravel(found.velocity)[0]), float(np.ravel(found.error)[0])


experiment = Experiment(__file__, __doc__)
figure, numbers = Figure(figsize=(8, 3.2), layout="constrained"), {}
for panel, (case, (_, _, replicas, steps)) in zip(figure.subplots(1, 2), CASES.items(), strict=True):
    replicas = experiment.size(full=replicas, check=4)
    found = {
        scheme: np.array([speed(case, scheme, step, replicas) for step in steps[scheme]]) for scheme in steps
    }
    limit, longest = np.mean([values[0, 0] for values in found.values()]), {}
    for scheme, values in found.items():
        bias = values[:, 0] / limit - 1
        within = np.logical_and.accumulate(np.abs(bias) <= ALLOWED)
        longest[scheme] = max(np.array(steps[scheme])[within].tolist(), default=0.0)
        panel.errorbar(steps[scheme], bias, values[:, 1] / abs(limit), fmt="o-", label=scheme)
    panel.axhspan(-ALLOWED, ALLOWED, color="0.92", zorder=0)
    panel.set(title=f"{case} (simulated)", xscale="log", xlabel="time step (s)", ylabel="relative error")
    panel.legend()
    experiment.claim(f"{case}: both schemes have such a step, {longest}", min(longest.values()) > 0)
    numbers[case] = {"steps": steps, "speeds": found, "limit": limit, "longest": longest}
experiment.finish(numbers, figure)
