"""Filaments that are pushed against a wall grow more slowly, by the Boltzmann factor of a monomer's work.

The force is on each filament's minus end. The chemistry learns of it only through the wall's contact force.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens import analysis, reactions

LOADS, ON, OFF, SEED, DURATION, TIME_STEP = np.arange(0, 3.1, 0.5), 11.6, 1.4, 80, 15.0, 0.01

experiment = Experiment(__file__, __doc__, "alens")
each = experiment.size(full=120, check=60)
actin, load = jlens.presets.actin(), np.repeat(LOADS, each)
unit, radius = float(actin.monomer_length), float(actin.radius)
# Nothing disturbs the filaments, so they stay straight although the load is above Euler's.
wall = jlens.Wall([2, 0, 0], [-1, 0, 0])
system = jlens.System(
    [2, 4, 4], boundaries=[wall], sterics=False, brownian=False, viscosity=0.1, time_step=TIME_STEP
)
system.add_solute("actin", 2.0, buffered=True)
system.add_reactions(reactions.polymerization("plus", ON), reactions.depolymerization("plus", OFF))
center = np.random.default_rng(0).uniform(0, 4, (len(load), 3))
center[:, 0] = 2 - radius - SEED * unit / 2
segments = system.add_polymers(
    actin,
    monomers=SEED,
    center=center,
    direction=[1, 0, 0],
    force=np.outer(load, [1, 0, 0]),
    room=dict(segments=7 * len(load), longest=13),
)
model, state = experiment.with_scheme(*system.build())
end = jlens.run(model, state, 0, round(DURATION / TIME_STEP), progress=False).state

first = np.array([row[0] for row in segments])
retreat = state.filaments.minus_end[first, 0] - end.filaments.minus_end[first, 0]
speeds = 1e3 * np.reshape(retreat, (-1, each)) / DURATION
speed, error = speeds.mean(axis=1), speeds.std(axis=1, ddof=1) / np.sqrt(each)


def law(force: np.ndarray) -> np.ndarray:
    free = ON * float(analysis.concentration(model, state, "actin"))
    return 1e3 * unit * (free * np.exp(-force * unit / float(model.thermal_energy)) - OFF)


for row in zip(LOADS, speed, error, law(LOADS), strict=True):
    print("{:.1f} pN: {:.2f} ± {:.2f} nm/s, and {:.2f} by the law".format(*row))
worst = np.abs(speed / law(LOADS) - 1).max()
experiment.claim(f"every speed is within 10% of the law; the worst is {worst:.1%} off", worst < 0.1)

figure = Figure(figsize=(5, 3.8), layout="constrained")
axes, forces = figure.subplots(), np.linspace(0, LOADS[-1], 100)
axes.semilogy(forces, law(forces), "k-", label="δ (k·c·exp(−Fδ/kT) − k_off)")
axes.errorbar(LOADS, speed, error, fmt="o", label="simulated")
axes.set(xlabel="load (pN)", ylabel="speed away from the wall (nm/s)")
axes.legend()
experiment.finish({"loads": LOADS, "speed": speed, "error": error, "law": law(LOADS)}, figure)
