"""Appendix 2, figure 2 of Yan et al. 2022: crosslinkers bind to one filament until they reach the mean field.

A motor makes one transition a step at most. Where it would bind several times in a step, too few are bound.
So each case is also run with a capture radius that is wide enough to make binding in a step unlikely.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, mean_and_error

MOTORS, VOLUME, OFF_RATE, PAPER_RADIUS = 4000, 8.0, 5.0, 0.0375
AFFINITY = 2 * 90.9 / 602 * 27  # µm³, of both heads for the whole filament.
MEAN_FIELD = MOTORS * AFFINITY / (AFFINITY + VOLUME)
EVENTS = 0.05  # Expected bindings in a step on the filament's axis, with the wide radius.

experiment = Reproduction(__file__, __doc__)
# Diffusivity in µm²/s, step in s, and duration in s. Slow diffusion takes seconds to refill the filament.
cases = [(1, 1e-4, 12), (1, 1e-3, 12), (10, 1e-5, 2), (10, 1e-4, 2), (10, 1e-3, 3), (100, 1e-4, 1)]
if not experiment.check:
    cases = [(diffusivity, step, 30) for diffusivity, step, _ in [(1, 1e-5, 0), *cases, (100, 1e-5, 0)]]


def one_transition_a_step(radius: float, step: float) -> float:
    """The bound count if free motors are uniform and bind with probability 1 − exp(−rate × step)."""
    cells = (np.arange(500) + 0.5) / 500
    across, along = radius * cells[:, None], (0.5 + radius) * cells
    chord = np.sqrt(radius**2 - across**2)
    inside = np.maximum(np.minimum(along + chord, 0.5) - np.maximum(along - chord, -0.5), 0)
    binds = -np.expm1(-step * OFF_RATE * AFFINITY * inside / (4 / 3 * np.pi * radius**3))
    affinity = np.mean(2 * np.pi * across * binds) * radius * (1 + 2 * radius) / -np.expm1(-step * OFF_RATE)
    return MOTORS * affinity / (affinity + VOLUME)


figure = Figure(figsize=(11, 3.4), layout="constrained")
*panels, summary = figure.subplots(1, 3)
numbers = {"mean_field": MEAN_FIELD}
for k, (diffusivity, step, seconds) in enumerate(cases):
    model, state = jlens.scenarios.binding(diffusivity=diffusivity, time_step=step)
    paper = max(PAPER_RADIUS, np.sqrt(6 * diffusivity * step))
    # The box holds the filament and a sphere at each end.
    wide = np.clip(np.sqrt(1.5 / np.pi * OFF_RATE * AFFINITY * step / EVENTS), paper, 0.49)
    wide = wide if wide**2 > 3 * paper**2 else paper  # No second run where the first is nearly as good.
    label = f"{diffusivity} µm²/s, {step:g} s"
    for panel, kind, radius, marker in zip(panels, ("paper", "wide"), (paper, wide), "os", strict=True):
        if kind == "paper" or wide > paper:
            model, frame = (
                model.replace({"motors.capture_radius": radius}),
                seconds / (100 if step < 1e-4 else 50),
            )
            run = experiment.simulate(f"{kind}-{diffusivity}-{step:g}", model, state, seconds, frame)
        bound, error = mean_and_error(run.stats.singly_bound[run.time > 0.601 * seconds], 4)
        expected = one_transition_a_step(radius, step)
        numbers[f"{label}, {kind}"] = {"radius": radius, "bound": bound, "error": error, "expected": expected}
        experiment.claim(
            f"{label}, {kind} radius of {radius:.3f} µm: {bound:.0f} ± {error:.0f} bound, within 5% "
            f"of the mean field's {MEAN_FIELD:.0f} (one transition a step gives {expected:.0f})",
            abs(bound / MEAN_FIELD - 1) < 0.05,
        )
        panel.plot(run.time, run.stats.singly_bound, f"C{k}", label=label)
        summary.errorbar(
            expected, bound, error, fmt=f"C{k}{marker}", fillstyle="full" if kind == "paper" else "none"
        )

for panel, title in zip(panels, ("The paper's capture radius", "A wide capture radius"), strict=True):
    panel.set(xscale="log", xlabel="time (s)", ylabel="bound crosslinkers", ylim=(0, 2200), title=title)
for panel in (*panels, summary):
    panel.axhline(MEAN_FIELD, color="k", linestyle="--", linewidth=0.8)
panels[1].legend(fontsize="x-small", loc="lower right")
summary.axline((MEAN_FIELD, MEAN_FIELD), slope=1, color="0.7", zorder=0)
summary.set(
    xlabel="expected with one transition a step", ylabel="bound crosslinkers", title="Dashed: mean field"
)
experiment.finish(numbers, figure)
