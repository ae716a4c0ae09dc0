"""Fit the speed of kinesin-1 to the gliding curve that aLENS simulated with 1 µm/s, from half of that."""

import time

import jlens
from experiments.harness import Experiment

experiment = Experiment(__file__, __doc__, "alens")
assay = experiment.assay(jlens.assays.gliding(time_step=experiment.size(full=1e-4, check=1e-3)))

began = time.perf_counter()
result = jlens.fit(
    assay,
    jlens.datasets.kinesin1_gliding(),
    "max_speed",
    start={"max_speed": 0.5},
    replicas=experiment.size(full=8, check=4),
)
print(result)

# The longer step of the check slows the gliding by a few percent.
tolerance = experiment.size(full=0.05, check=0.1)
experiment.claim(
    f"the speed is 1 µm/s within {tolerance:.0%}", abs(result.values["max_speed"] - 1) < tolerance
)
experiment.claim("the fit converged", result.converged)
experiment.finish({"fit": result.as_dict(), "fit_seconds": time.perf_counter() - began}, result.plot())
