"""Fit the speed of kinesin-1 to the gliding curve that aLENS simulated with 1 µm/s, from half of that."""

import dataclasses
import time
import warnings

import jlens
from experiments.harness import Experiment

experiment = Experiment(__file__, __doc__, "alens")
assay = dataclasses.replace(experiment.assay(jlens.assays.gliding(time_step=5e-4)), draft=4)

data, options = jlens.datasets.kinesin1_gliding(), dict(start={"max_speed": 0.5}, replicas=4, progress=False)

# The same programs, for runs of a few steps.
brief = dataclasses.replace(assay, settle=0.01, duration=0.05)
with warnings.catch_warnings(action="ignore", category=jlens.JlensWarning):
    jlens.fit(brief, data, "max_speed", iterations=1, **options)

began = time.process_time()
result = jlens.fit(assay, data, "max_speed", **options)
seconds = time.process_time() - began
print(result)

experiment.claim("the speed is 1 µm/s within 5%", abs(result.values["max_speed"] - 1) < 0.05)
experiment.claim(f"the fit takes {seconds:.0f} CPU s after compiling, under 30", seconds < 30)
experiment.claim("the fit converged", result.converged)
experiment.finish({"fit": result.as_dict(), "fit_seconds": seconds}, result.plot())
