"""Fit cardiac myosin's speed and duty ratio to alternate bins of measured speeds, and predict the rest."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

FLOOR = 0.05

experiment = Experiment(__file__, __doc__)
replicas, numbers = experiment.size(full=16, check=4), {}
figure = Figure(figsize=(9, 4), layout="constrained")
assay = jlens.assays.motility()
for isoform, panel in zip(("alpha", "beta"), figure.subplots(1, 2), strict=True):
    data = jlens.datasets.cardiac_myosin(isoform)
    data = jlens.datasets.Measurements(
        data.value, np.maximum(data.error, FLOOR * data.value), data.conditions
    )
    fitted, held = data[::2], data[1::2]
    start = {"max_speed": 2.0 if isoform == "alpha" else 1.2}
    result = jlens.fit(
        assay, fitted, ["max_speed", "duty_ratio"], start=start, replicas=replicas, progress=False
    )
    predicted = assay.simulate(data.conditions, result.values, key=1, replicas=replicas, progress=False)
    scores = (predicted.value[1::2] - held.value) / np.hypot(predicted.error[1::2], held.error)
    print(isoform, result, f"held out, in errors: {scores.round(1)}", sep="\n")

    experiment.claim(f"{isoform}: both are determined", [p.determined for p in result.parameters.values()])
    experiment.claim(
        f"{isoform}: the other bins are within 2.5 errors, at most {np.abs(scores).max():.1f}",
        np.abs(scores) < 2.5,
    )
    rise = predicted.value[-1] - predicted.value[0]
    experiment.claim(
        f"{isoform}: the longest glide faster than the shortest",
        rise > 3 * np.hypot(*predicted.error[[0, -1]]),
    )
    numbers[isoform] = {"fit": result.as_dict(), "predicted": predicted.value, "held_out_scores": scores}
    for part, style, label in (
        (fitted, dict(fmt="ko"), "measured, fitted"),
        (held, dict(fmt="ks", mfc="w"), "measured, held out"),
    ):
        panel.errorbar(part.conditions["length"], part.value, part.error, capsize=3, label=label, **style)
    panel.errorbar(data.conditions["length"], predicted.value, predicted.error, fmt="C1.-", label="simulated")
    panel.set(
        xlabel="filament length (µm)",
        ylabel="speed (µm/s)",
        title=f"{isoform} cardiac myosin",
        ylim=(0, None),
    )
panel.legend(loc="lower right")
experiment.finish(numbers, figure)
