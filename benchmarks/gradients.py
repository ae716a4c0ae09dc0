"""The CPU time of a reverse gradient of a mean over that of a rollout. Run it from the top of a clone, as
`python -m benchmarks.gradients [CASE ...]`, on an idle machine."""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jlens
from jlens.assays.bench import Bench, Trial
from jlens.fitting.derivatives import differentiate


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    began = time.process_time()
    function(*arguments, lambda _: None)
    return time.process_time() - began


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    from experiments.gradients.systems import CASES

    for case in sys.argv[1:] or ("gliding 85%", "bundle", "chains", "straining"):
        bench = Bench(assay := CASES[case][0], (), 1)
        if not bench.state.workspace.pairs.holds_all_pairs:
            bench.state = bench.roomiest = jlens.grow(bench.state, 2)
        names = list(assay.parameters)
        trials = [Trial({name: bench.default(name) for name in names}, (), np.array([0, 1], np.uint32))]
        # The first pair compiles.
        pairs = [
            (seconds(differentiate, bench, "mean", trials, names), seconds(bench.run, trials))
            for _ in range(3)
        ][1:]
        ratios = ", ".join(f"{gradient / run:.1f}" for gradient, run in pairs)
        print(
            f"{case}: {ratios} rollouts of {pairs[-1][1]:.2f} s",
            flush=True,
        )
        jax.clear_caches()


if __name__ == "__main__":
    main()
