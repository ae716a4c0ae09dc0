"""Fit Ncd's own speed and Michaelis constant to the measured gliding of microtubules against ATP and length.

A head's stroke is taken as 9 nm at 0.17 µm/s, and 5 heads as within reach of each µm. The data tell of
neither.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import jlens
from experiments.harness import Experiment

FLOOR = 0.01  # µm/s, by which days differ.


def michaelis_menten(atp: Any, speed: float, constant: float) -> Any:
    return speed * atp / (constant + atp)


experiment = Experiment(__file__, __doc__)
assay = jlens.assays.motility(
    max_speed=0.17,
    off_rate=19.0,
    duty_ratio=0.1,
    density=5.0,
    michaelis_constant=50.0,
    longest=8.1,
    settle=1.0,
    duration=1.5,
)
sets = [jlens.datasets.ncd_gliding(against) for against in ("atp", "length")]
sets = [jlens.datasets.Measurements(d.value, np.maximum(d.error, FLOOR), d.conditions) for d in sets]
names = ["max_speed", "michaelis_constant", "duty_ratio"]
result = jlens.fit(assay, sets, names, replicas=experiment.size(full=8, check=4), progress=False)
print(result)

atp, (speed, constant, _) = sets[0].conditions["atp"], result.parameters.values()
plain, model = (
    curve_fit(michaelis_menten, atp, v, (0.15, 50))[0] for v in (sets[0].value, result.curves[0].fitted.value)
)
print(f"A plain fit of the filament's speed gives {plain} for the data, and {model} for the simulation")
experiment.claim("all three are determined", [p.determined for p in result.parameters.values()])
experiment.claim(
    f"the simulated filament has {1e3 * model[0]:.0f} nm/s and {model[1]:.0f} µM, "
    "within two errors of 145 ± 5 and 49 ± 7",
    np.abs(model - [0.145, 49]) <= [0.01, 14],
)
experiment.claim("the motor is faster than the filament", speed.value > model[0])

figure = Figure(figsize=(9, 4), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True)
for panel, name, (_, data, _, fitted) in zip((left, right), ("atp", "length"), result.curves, strict=True):
    panel.errorbar(
        data.conditions[name], 1e3 * data.value, 1e3 * data.error, fmt="ko", capsize=3, label="measured"
    )
    panel.errorbar(
        data.conditions[name], 1e3 * fitted.value, 1e3 * fitted.error, fmt="C1.-", label="simulated filament"
    )
left.plot(atp, 1e3 * michaelis_menten(atp, speed.value, constant.value), "C0--", label="a bound head")
left.set(xscale="log", xlabel="ATP (µM)", ylabel="speed (nm/s)", title="Gliding on Ncd")
right.set(xlabel="filament length (µm)", title="From 300 µM ATP on")
left.legend()
experiment.finish({"fit": result.as_dict(), "plain": plain, "simulated_plain": model}, figure)
