"""Actin grows until the free concentration is critical, and then treadmills (Popov et al. 2016)."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment, same_speed
from jlens import analysis

FILAMENTS, TOTAL, SEED, TIME_STEP, SETTLED, BLOCKS = 50, 20 * 602, 20, 0.05, 20, 10
PLUS_ON, PLUS_OFF, MINUS_ON, MINUS_OFF = 11.6, 1.4, 1.3, 0.8

experiment = Experiment(__file__, __doc__)
duration = SETTLED + experiment.size(full=600, check=200)
# With no walls and no sterics, no end is under a load.
system = jlens.System(1.0, periodic=True, sterics=False, brownian=False, time_step=TIME_STEP)
system.add_solute("actin", count=TOTAL - FILAMENTS * SEED, diffusivity=20.0)
system.add_polymers(jlens.presets.actin(), FILAMENTS, monomers=SEED)
system.add_reactions(**jlens.presets.actin_turnover())
model, state = system.build()


def observe(model: jlens.Model, state: jlens.State) -> tuple[jax.Array, ...]:
    polymer = state.filaments.monomers.sum()
    minus = jnp.mean(state.polymers.first_monomer[state.chains.segments[:, 0]])
    total = polymer + state.solutes["actin"].sum()
    return (
        state.time,
        analysis.concentration(model, state, "actin"),
        minus,
        minus + polymer / FILAMENTS,
        total,
    )


time, free, minus, plus, total = jlens.run(
    model, state, 0, round(duration / TIME_STEP), 4, observe, progress=False
).trace
critical = (PLUS_OFF + MINUS_OFF) / (PLUS_ON + MINUS_ON)
predicted, late = PLUS_ON * critical - PLUS_OFF, time > SETTLED + TIME_STEP


def estimate(values: list[float]) -> tuple[float, float]:
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))


blocks = np.array_split(np.flatnonzero(late), BLOCKS)
level, level_error = estimate([free[block].mean() for block in blocks])
flux, flux_error = estimate([(plus[k[-1]] - plus[k[0]]) / np.ptp(time[k]) for k in blocks])
experiment.claim(f"every frame has all {TOTAL:,} monomers", total == TOTAL)
experiment.claim(
    f"the free concentration, {level:.4f} ± {level_error:.4f} µM, is {critical:.4f} within 3%",
    abs(level / critical - 1) < 0.03,
)
experiment.claim(
    f"the flux, {flux:.3f} ± {flux_error:.3f} monomers/s, is {predicted:.3f} within four errors",
    same_speed(flux, flux_error, predicted, 0),
)

figure = Figure(figsize=(9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
left.loglog(time, free, label="simulated")
left.axhline(critical, color="k", linestyle="--", label="critical concentration")
left.set(xlabel="time (s)", ylabel="free actin (µM)")
right.plot(time, plus, label="plus ends")
right.plot(time, minus, label="minus ends")
for end in (plus, minus):
    line = right.plot(time[late], end[late][0] + predicted * (time[late] - SETTLED), "k--")[0]
line.set_label("predicted flux")
right.set(xlabel="time (s)", ylabel="mean advance (monomers)")
left.legend()
right.legend()
experiment.finish({"concentration": (level, level_error), "flux": (flux, flux_error)}, figure)
