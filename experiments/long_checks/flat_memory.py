"""The resident memory of `jlens run` over 100,000 steps, with every output format and checkpoints on."""

import subprocess
import sys
import time

import numpy as np
import psutil
from matplotlib.figure import Figure

from experiments.harness import ROOT, Experiment

DECK = ROOT / "examples" / "asters"

experiment = Experiment(__file__, __doc__)
steps, every, out = experiment.size(full=100_000, check=5_000), 50, experiment.out / "run"
options = f"--steps {steps} --every {every} --checkpoint-every {steps // 50} --overwrite --quiet"
summary = out / "summary.csv"
summary.unlink(missing_ok=True)

samples = []
with subprocess.Popen(
    [sys.executable, "-m", "jlens", "run", DECK, "--out", out, *options.split()]
) as process:
    while process.poll() is None:
        memory = psutil.Process(process.pid).memory_info().rss / 1e6
        frames = summary.read_bytes().count(b"\n") - 1 if summary.exists() else 0
        if 0 <= (frames - 1) * every < steps:
            samples.append(((frames - 1) * every, memory))
        time.sleep(0.2)
experiment.claim("the run ends", process.returncode == 0)

step, memory = np.array(samples).T
# The first tenth is left out: buffers grow there, and each new size compiles a program.
early, late = (np.median(memory[step * 10 // steps == tenth]) for tenth in (1, 9))
experiment.claim("memory grows by under 2% from the second tenth of the run to the last", late < 1.02 * early)

figure = Figure(layout="constrained")
axes = figure.subplots()
axes.plot(step, memory)
axes.set(xlabel="step", ylabel="resident memory (MB)", ylim=(0, 1.1 * memory.max()))
experiment.finish({"steps": steps, "frames": steps // every + 1, "early_mb": early, "late_mb": late}, figure)
