"""Whether 95% intervals hold the truth, over 40 fits by the gradient to fresh simulated data.

The data are the speed and the number of bound motors at three loads and two times. Each is a mean of eight
runs.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.gradients.systems import loaded_gliding
from experiments.harness import Experiment

TRUTH = {"max_speed": 1.0, "stall_force": 6.0, "off_rate": 4.0, "association": 40.0}
TABLE = {
    "load": np.repeat([0.0, 20, 40], 4),
    "time": np.tile([0.1, 0.1, 0.6, 0.6], 3),
    "component": np.tile([0, 1], 6),
}
RUNS = 8

experiment = Experiment(__file__, __doc__)
assay, fits = loaded_gliding(48, settle=0.0, duration=0.6), experiment.size(full=40, check=3)
errors = assay.simulate(TABLE, TRUTH, key=999, replicas=256, progress=False).error * (256 / RUNS) ** 0.5
scores = []
for seed in range(fits):
    # Each row of a load has its own runs, as the rows of a table are taken to be independent.
    parts = [
        assay.simulate(TABLE, TRUTH, key=1000 + 4 * seed + k, replicas=RUNS, progress=False).value
        for k in range(4)
    ]
    data = jlens.datasets.Measurements(np.choose(np.arange(12) % 4, parts), errors, TABLE, simulated=True)
    factors = np.exp(np.random.default_rng(seed).uniform(-0.3, 0.3, 4))
    start = {name: value * factor for (name, value), factor in zip(TRUTH.items(), factors, strict=True)}
    result = jlens.fit(assay, data, list(TRUTH), start=start, key=seed, error_floor=0, progress=False)
    assert all(set(found.route) == {"mean"} for found in result.parameters.values())
    scores.append(
        [
            (p.value - TRUTH[name]) / p.stderr if p.determined else np.inf
            for name, p in result.parameters.items()
        ]
    )
    print(
        seed,
        np.round(scores[-1], 2),
        [f"{p.stderr / p.value:.1%}" for p in result.parameters.values()],
        result.runs,
        flush=True,
    )

scores = np.array(scores)
for name, own in zip(TRUTH, scores.T, strict=True):
    held = int(np.sum(np.abs(own) <= 1.96))
    experiment.claim(
        f"{name}: the interval holds the truth in {held} of {fits} fits", held >= fits * 35 // 40
    )
size = float(np.sqrt(np.mean(scores**2)))
experiment.claim(
    f"the errors are not too large either: the scores have a size of {size:.2f}, above 0.6", size > 0.6
)

figure = Figure(figsize=(7, 3.6), layout="constrained")
panel = figure.subplots()
panel.axhspan(-1.96, 1.96, color="0.92")
panel.plot(np.arange(4) + np.linspace(-0.25, 0.25, fits)[:, None], scores, ".")
panel.set_xticks(range(4), [name.replace("_", " ") for name in TRUTH])
panel.set(ylabel="(fitted − true) / standard error", title="Fits to simulated data, and their 95% intervals")
experiment.finish({"scores": scores}, figure)
