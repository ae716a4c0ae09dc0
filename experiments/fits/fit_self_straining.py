"""Fit the motor speed of a reduced self-straining network to the measured 18.6 ± 0.9 nm/s."""

import time

import numpy as np

import jlens
from experiments.harness import Experiment

experiment = Experiment(__file__, __doc__, "alens")
assay = experiment.assay(
    jlens.assays.self_straining(**experiment.size(full={}, check={"filaments": 12, "duration": 1.0}))
)
data = jlens.datasets.self_straining()

began = time.perf_counter()
result = jlens.fit(assay, data, "max_speed", replicas=experiment.size(full=48, check=8))
seconds = time.perf_counter() - began
print(result)
fresh = assay.simulate(values=result.values, key=1, replicas=experiment.size(full=48, check=8))
print(fresh)

(velocity,), (error,), (target,) = fresh.velocity, fresh.error, data.velocity
# The few short runs of a check scatter by more than the measurement's error.
allowed = experiment.size(full=data.error[0], check=3 * np.hypot(error, result.curves[0].fitted.error[0]))
experiment.claim(
    f"fresh runs give {1e3 * velocity:.1f} ± {1e3 * error:.1f} nm/s, within {1e3 * allowed:.1f} of 18.6",
    abs(velocity - target) < allowed,
)
experiment.claim("they are three errors from standing still", velocity > 3 * error)
experiment.claim("the speed is determined", result.parameters["max_speed"].determined)

figure = result.plot()
figure.axes[0].plot(np.full(len(fresh.samples[0]), 0.5), 1e3 * fresh.samples[0], "C0_", label="fresh runs")
figure.axes[0].errorbar(0.4, 1e3 * fresh.velocity, 1e3 * fresh.error, fmt="C0s", label="their mean")
figure.axes[0].legend(fontsize="small")
numbers = {"fit": result.as_dict(), "fit_seconds": seconds, "fresh": velocity, "fresh_error": error}
experiment.finish(numbers | {"fresh_runs": fresh.samples[0]}, figure)
