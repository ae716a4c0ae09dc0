"""The equation of state and the nematic transition of hard spherocylinders with L/D = 5.

The reference is the Monte Carlo of McGrother, Williamson and Jackson 1996.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, mean_and_error
from experiments.time_step.systems import compressibility
from jlens import analysis
from jlens.loop.buffers import Capacity, with_capacity

FRACTION = np.array([0.310, 0.352, 0.397, 0.400, 0.419, 0.436, 0.448])
PRESSURE = np.array([2.53, 3.63, 4.89, 5.05, 5.40, 5.80, 6.20])
ORDER = np.array([0.04, 0.05, 0.14, 0.17, 0.57, 0.71, 0.75])
FRAME = 20.0
LAST = 20
"""Frames to average. The pressure follows the structure, which changes only over a minute."""
# So close to the transition an aligned start would take too long to melt.
COMPRESSED = (FRACTION > 0.39) & (FRACTION < 0.41)

experiment = Reproduction(__file__, __doc__, "long_step")
rods, step = experiment.size(full=(2000, 0.01), check=(400, 0.08))
durations = experiment.size(full=[3000] * 7, check=[1200, 2000, 1200, 1200, 1400, 1400, 1400])
room = Capacity.of(jlens.grow(jlens.scenarios.hard_rods(rods, packing_fraction=FRACTION[-1])[1], 2))

orders, pressures, run = [], [], None
for fraction, compressed, seconds in zip(FRACTION, COMPRESSED, durations, strict=True):
    model, state = jlens.scenarios.hard_rods(rods, packing_fraction=fraction, time_step=step)
    if compressed:
        scale, last = float(model.space.size[0] / run.model.space.size[0]), run.state.filaments
        state = state.replace(
            {"filaments.center": scale * last.center, "filaments.direction": last.direction}
        )
    model = model.replace(tolerance=5e-4)
    run = experiment.simulate(str(fraction), model, with_capacity(state, room), seconds, FRAME)
    orders.append(analysis.over_time(run.frames, analysis.nematic_order))
    pressures.append(mean_and_error(compressibility(model, state, run.stats.contact_pressure[-LAST:]), 4))

(pressure, error), order = np.transpose(pressures), np.array([series[-LAST:].mean() for series in orders])
for row in zip(FRACTION, pressure, error, PRESSURE, strict=True):
    statement = "Pv/kT at {:.3f} is {:.2f} ± {:.2f}, within 3% of {:.2f}".format(*row)
    experiment.claim(statement, abs(row[1] / row[3] - 1) < 0.03)
experiment.claim(f"order melts at 0.310 and 0.352, to {order[:2].round(2)} < 0.2", order[:2] < 0.2)
# These start with an order of 1, which rods that never turned would keep.
experiment.claim(
    f"order settles from 0.419 on at {order[4:].round(2)}, between 0.5 and 0.9", np.abs(order[4:] - 0.7) < 0.2
)

figure = Figure(figsize=(11, 3.4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.fill_between(FRACTION, 0.97 * PRESSURE, 1.03 * PRESSURE, color="0.88", label="reference ± 3%")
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
experiment.finish(numbers, figure)
