"""Learn an off-rate against load, as a spline with 50 parameters, from simulated gliding under load.

The data are the speed and the number of bound motors at six loads. The truth is a catch bond that turns into
a slip bond, and the fit starts from a constant rate.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array
from matplotlib.figure import Figure

import jlens
from experiments.gradients import race
from experiments.gradients.systems import loaded_gliding
from experiments.harness import Experiment

KNOTS, PATH = np.linspace(0, 7, 50), "motors.unbinding[0].parameters.heights"
# Overlapping bumps, for which independent heights of size 1 give a factor of e that changes over 2 pN.
BUMPS = scipy.linalg.sqrtm(np.exp(-(np.subtract.outer(KNOTS, KNOTS) ** 2) / 8) + 1e-6 * np.eye(50)).real
TABLE = {"load": np.repeat([10.0, 40, 80, 120, 160, 200], 2), "component": np.tile([0, 1], 6)}
START = np.zeros(50)


def true_rate(off_rate: Any, tension: Any) -> Array:
    return off_rate * (1.5 * jnp.exp(-jnp.abs(tension) / 1.5) + 0.2 * jnp.exp(jnp.abs(tension) / 2.5))


def spline(off_rate: Any, tension: Any, heights: Any) -> Array:
    return off_rate * jnp.exp(jnp.interp(jnp.abs(tension), KNOTS, BUMPS @ heights))


experiment = Experiment(__file__, __doc__)
world, assay = (loaded_gliding(200, unbinding=law) for law in (true_rate, jlens.Law(spline, heights=START)))
runs = experiment.size(full=32, check=8)
exact = world.simulate(TABLE, key=100, replicas=runs, progress=False)
data = jlens.datasets.Measurements(
    exact.value, exact.error, TABLE, source="simulated gliding", simulated=True
)
options = dict(
    priors={PATH: (0.0, 1.0)}, error_floor=0, replicas=experiment.size(full=16, check=4), progress=False
)
results = {}


def loss(heights: Any, seed: int = 200, replicas: int = 8) -> Any:
    """χ² and the prior, over the runs behind the data. So a point that is off by one run's scatter adds 1."""
    found = assay.simulate(TABLE, {PATH: np.array(heights)}, key=seed, replicas=replicas, progress=False)
    return (
        np.sum((found.value - data.value) ** 2 / (data.error**2 * runs)) + np.sum(np.square(heights)) / runs
    )


def fit(route: str, note: Callable[[Any], None], **more: Any) -> None:
    def watch(values: dict[str, Any]) -> float:
        if not isinstance(values[PATH], jax.core.Tracer) and values[PATH].any():
            note(values[PATH])
        return 0.0

    results[route] = jlens.fit(assay, data, PATH, route=route, penalty=watch, **options | more)


first = loss(START)
race.timed(functools.partial(fit, "mean"), 0)  # It compiles.
trail = race.timed(functools.partial(fit, "mean"))
print(results["mean"], flush=True)
curves, heights = {"gradient": race.judged(trail, loss, 12)}, results["mean"].values[PATH]
target = 2 * curves["gradient"][-1, 1] + 1
budget = 1.2 * race.FACTOR * race.time_to(target, curves["gradient"])
others = {
    "differences": functools.partial(fit, "differences"),
    "CMA-ES": race.evolution(functools.partial(loss, replicas=1), START, 0.3),
}
curves |= {name: race.judged(race.timed(optimise, budget), loss, 4) for name, optimise in others.items()}

tensions = []
for load in TABLE["load"][::2]:
    end = jlens.run(*world.build(load, 0), 0, 200, progress=False).state.motors
    tensions.extend(np.abs(end.tension[end.filament[:, 1] >= 0]))
met = np.linspace(*np.percentile(tensions, [2.5, 97.5]), 100)
ratio = np.asarray(spline(1.0, met, heights) / true_rate(1.0, met))
experiment.claim(
    f"from {met[0]:.2f} to {met[-1]:.2f} pN, which holds 95% of the loads, the law is off by at most "
    f"{np.abs(ratio - 1).max():.0%}, within 15%",
    np.abs(ratio - 1) <= 0.15,
)

figure = Figure(figsize=(9, 3.8), layout="constrained")
law, times = figure.subplots(1, 2)
rate = float(world.build(0.0, 0)[0].motors.double_off_rate[0, 1])
law.axvspan(met[0], met[-1], color="0.92", label="95% of the loads")
law.plot(KNOTS, true_rate(rate, KNOTS), "k", label="truth")
law.plot(KNOTS, spline(rate, KNOTS, START), "C0:", label="start")
law.plot(KNOTS, spline(rate, KNOTS, heights), "C1", label="learned from simulated data")
law.set(xlabel="load on a motor (pN)", ylabel="off-rate (1/s)", ylim=(0, 3 * rate))
law.legend()
race.compare(experiment, times, first, curves, target)
experiment.finish({"fit": results["mean"].as_dict(), "loads": met, "ratio": ratio, "curves": curves}, figure)
