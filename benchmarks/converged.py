"""CPU time for a simulated second beside aLENS and Cytosim, each at its longest step that is within 5%.

Every program runs on one core. Compiling is left out. The steps are those that `docs/performance.md`
explains.
"""

import argparse
import os
import re
import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import jlens
from benchmarks import alens
from benchmarks.ratios import in_turns, ratios, show
from experiments.time_step import systems

BESIDE_ALENS = {
    "gliding": (lambda step: jlens.scenarios.gliding(0.8, time_step=step), (5e-4, 1000), (0.02, 200)),
    "straining": (lambda step: jlens.scenarios.straining(300, time_step=step), (0.01, 4), (0.02, 10)),
}
"""Each system, and the step in s and the number of steps: for aLENS, and for jlens."""


def glide(step: float, seconds: float) -> None:
    """With the 25 frames of Cytosim's file."""
    steps = round(seconds / step)
    jlens.run(*systems.gliding_chains(step, 1), 1, steps, steps // 25, progress=False)


BESIDE_CYTOSIM: dict[str, tuple[Callable[[float, float], Any], float, float, float]] = {
    "gliding": (glide, 200.0, 0.4 / 7, 0.2),
    "network": (lambda step, _: systems.cytosim_network(step, [1]), 4.0, 0.004, 0.01),
}
"""Each run, its duration, and the steps of Cytosim and of jlens, in s."""


def cpu_seconds(run: Callable[[], Any]) -> float:
    began = time.process_time()
    run()
    return time.process_time() - began


def beside_alens(executable: Path, name: str) -> None:
    """Both start from a state that has settled for half a second."""
    build, (their_step, their_steps), (step, steps) = BESIDE_ALENS[name]
    model, state = build(step)
    state = jlens.run(model, jlens.grow(state, 2), 0, round(0.5 / step), progress=False).state
    with tempfile.TemporaryDirectory() as folder:
        jlens.write_deck(
            deck := Path(folder, name), model.replace(time_step=their_step, scheme="alens"), state
        )

        def ours() -> float:
            return cpu_seconds(lambda: jlens.run(model, state, 0, steps, progress=False)) / (steps * step)

        def theirs() -> float:
            return alens.milliseconds(executable, deck, 3, 3 + their_steps, 1) / 1e3 / their_step

        ours()
        times = in_turns({"jlens": ours, "aLENS": theirs})
    show(f"{name} beside aLENS", times | {"ratio": ratios(times["aLENS"], times["jlens"])})


def cytosim_seconds(executable: Path, config: Path, step: float, seconds: float) -> float:
    text = re.sub(r"time_step = [\d.]+", f"time_step = {step}", config.read_text())
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.cym").write_text(re.sub(r"run \d+", f"run {round(seconds / step)}", text))
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([executable], cwd=folder, capture_output=True, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def beside_cytosim(executable: Path, cases: Path, name: str) -> None:
    run, seconds, their_step, step = BESIDE_CYTOSIM[name]
    run(step, seconds)
    config = cases / name / "config.cym"
    times = in_turns(
        {
            "jlens": lambda: cpu_seconds(lambda: run(step, seconds)) / seconds,
            "Cytosim": lambda: cytosim_seconds(executable, config, their_step, seconds) / seconds,
        }
    )
    show(f"{name} beside Cytosim", times | {"ratio": ratios(times["Cytosim"], times["jlens"])})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alens", type=Path, metavar="EXECUTABLE")
    parser.add_argument(
        "--cytosim",
        type=Path,
        nargs=2,
        metavar=("SIM", "CASES"),
        help="built for 2D; the folder of its cases",
    )
    options = parser.parse_args()
    if not (options.alens or options.cytosim):
        parser.error("give --alens, --cytosim or both")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    for name in BESIDE_ALENS if options.alens else ():
        beside_alens(options.alens.resolve(), name)
    for name in BESIDE_CYTOSIM if options.cytosim else ():
        beside_cytosim(options.cytosim[0].resolve(), options.cytosim[1], name)


if __name__ == "__main__":
    main()
