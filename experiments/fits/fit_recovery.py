"""Recover the speed and the inactive off-rate together, from gliding curves simulated with other keys."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

NAMES = ["max_speed", "inactive_off_rate"]
TRUTHS = [(0.6, 0.3), (1.5, 0.05), (0.8, 0.04), (1.3, 0.5), (2.0, 0.2)]

experiment = Experiment(__file__, __doc__, "alens")
# Data and fit use the same assay, so a longer step than usual biases neither.
assay = experiment.assay(jlens.assays.gliding(time_step=1e-3))
fractions = jlens.datasets.kinesin1_gliding().condition
truths, fits = np.array(experiment.size(full=TRUTHS, check=TRUTHS[:1])), []
for k, truth in enumerate(truths):
    data = assay.simulate(fractions, dict(zip(NAMES, truth, strict=True)), key=100 + k)
    fits.append(jlens.fit(assay, data, NAMES, key=k))
    print(f"truth {truth}\n{fits[-1]}", flush=True)

values = np.array([[fit.parameters[name].value for name in NAMES] for fit in fits])
errors = np.array([[fit.parameters[name].stderr for name in NAMES] for fit in fits])
covered = int(np.sum(np.abs(values - truths) <= 2 * errors))
experiment.claim("every parameter is determined, to under half its value", errors < truths / 2)
experiment.claim("each speed is within 5%", np.abs(values / truths - 1)[:, 0] < 0.05)
experiment.claim(
    "each off-rate is within a factor of 1.5", np.abs(np.log(values / truths))[:, 1] < np.log(1.5)
)
experiment.claim(
    f"the truth is within two standard errors in {covered} of {truths.size} values, at least 80% of them",
    covered >= 0.8 * truths.size,
)

figure = Figure(figsize=(9, 4), layout="constrained")
for k, (panel, unit) in enumerate(zip(figure.subplots(1, 2), ["µm/s", "1/s"], strict=True)):
    panel.errorbar(
        truths[:, k], values[:, k] / truths[:, k], 2 * errors[:, k] / truths[:, k], fmt="o", capsize=3
    )
    panel.axhline(1, color="k", linewidth=0.8)
    panel.set(xlabel=f"true {NAMES[k]} ({unit})", ylabel="fitted / true, with two standard errors")
figure.suptitle("Fits to simulated curves")
experiment.finish(
    {"truths": truths, "values": values, "errors": errors, "fits": [fit.as_dict() for fit in fits]}, figure
)
