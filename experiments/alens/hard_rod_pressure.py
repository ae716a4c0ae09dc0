"""The equation of state and the nematic transition of hard spherocylinders with L/D = 5.

The reference is the Monte Carlo of McGrother, Williamson and Jackson 1996. The order takes minutes to
evolve, which needs a long step, and the pressure is then measured with a short one. aLENS's step makes rods
seem thinner, so they are thickened to make up for it: by 4% for the long step and 0.5% for the short.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.hard_rods import GAPS_SETTLE, compressibility_of, simulate
from experiments.alens.paper import Reproduction
from experiments.harness import estimate
from jlens import analysis

FRACTION = np.array([0.310, 0.352, 0.397, 0.400, 0.419, 0.436, 0.448])
PRESSURE = np.array([2.53, 3.63, 4.89, 5.05, 5.40, 5.80, 6.20])
ORDER = np.array([0.04, 0.05, 0.14, 0.17, 0.57, 0.71, 0.75])
FRAME = 20.0
SETTLE, MEASURE = 20.0, 20.0  # s. After the long step, the pressure still rises by about 1% as rods settle.
SAMPLES = (-16, -11, -6, -1)  # Frames. The pressure follows the structure, which changes only over a minute.
# So close to the transition an aligned start would take too long to melt.
COMPRESSED = (FRACTION > 0.39) & (FRACTION < 0.41)

experiment = Reproduction(__file__, __doc__, "alens")
rods = experiment.size(full=2000, check=400)
long_step = experiment.size(full=2e-3, check=4e-2)
durations = experiment.size(full=[3000] * 7, check=[1200, 2000, 1200, 1200, 1400, 1400, 1400])
short_step = experiment.size(full=1e-4, check=5e-4)


def arranged(state: jlens.State, like: jlens.State, scale: float = 1.0) -> jlens.State:
    rods = like.filaments
    return state.replace({"filaments.center": scale * rods.center, "filaments.direction": rods.direction})


orders, pressures, early, slow = [], [], [], None
for fraction, compressed, seconds in zip(FRACTION, COMPRESSED, durations, strict=True):
    model, state = jlens.scenarios.hard_rods(rods, packing_fraction=fraction, time_step=short_step)
    if compressed:
        state = arranged(state, slow.state, float(model.space.size[0] / slow.model.space.size[0]))
    coarse = model.replace(time_step=long_step, tolerance=1e-3)
    slow = simulate(experiment, f"{fraction}-order", coarse, state, seconds, FRAME)
    orders.append(analysis.over_time(slow.frames, analysis.nematic_order))
    samples = []
    for k in SAMPLES:
        start = arranged(state, slow.frames[k])
        run = simulate(experiment, f"{fraction}-pressure{k}", model, start, SETTLE + MEASURE, 0.5)
        samples.append(fraction * compressibility_of(run, SETTLE))
        early.append(fraction * compressibility_of(run, GAPS_SETTLE, 5.0) / samples[-1])
    pressures.append(estimate(samples))

(pressure, error), order = (
    np.transpose(pressures),
    np.array([series[SAMPLES[0] :].mean() for series in orders]),
)
for row in zip(FRACTION, pressure, error, PRESSURE, strict=True):
    experiment.claim(
        "Pv/kT at {:.3f} is {:.2f} ± {:.2f}, within 5% of {:.2f}".format(*row),
        abs(row[1] / row[3] - 1) < 0.05,
    )
experiment.claim(f"order melts at 0.310 and 0.352, to {order[:2].round(2)} < 0.2", order[:2] < 0.2)
# These start with an order of 1, which rods that never turned would keep.
experiment.claim(
    f"order settles from 0.419 on at {order[4:].round(2)}, between 0.5 and 0.9", np.abs(order[4:] - 0.7) < 0.2
)

figure = Figure(figsize=(11, 3.4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.fill_between(FRACTION, 0.95 * PRESSURE, 1.05 * PRESSURE, color="0.88", label="reference ± 5%")
left.errorbar(FRACTION, pressure, error, fmt="o", markersize=4, label=f"jlens, {rods} rods")
left.set(xlabel="packing fraction", ylabel="Pv / kT")
middle.plot(FRACTION, ORDER, "s-", color="0.6", label="reference")
middle.plot(FRACTION, order, "o", label="jlens")
middle.set(xlabel="packing fraction", ylabel="nematic order", ylim=(0, 1))
for fraction, series in zip(FRACTION, orders, strict=True):
    right.plot(FRAME * np.arange(len(series)), series, label=f"{fraction:.3f}")
right.set(xlabel="time (s)", ylabel="nematic order", ylim=(0, 1))
for panel in (left, middle):
    panel.legend(fontsize="small")
right.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
numbers = {"rods": rods, "fraction": FRACTION, "pressure": pressure, "error": error, "order": order}
experiment.finish(numbers | {"early_over_settled": estimate(early)}, figure)
