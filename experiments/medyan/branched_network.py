"""Arp2/3 grows a crowded, Brownian network from a few seeds, and its branches keep their angle of 70°."""

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

import jlens
from experiments.harness import Experiment
from jlens import analysis, reactions

TIME_STEP, EVERY, SEED = 2e-3, 250, 40

experiment = Experiment(__file__, __doc__, "alens")
duration = experiment.size(full=16.0, check=10.0)
cell = jlens.Capsule([1, 0.5, 0.5], [1, 0, 0], radius=0.5, length=1.0)
system = jlens.System([2, 1, 1], boundaries=[cell], viscosity=20.0, time_step=TIME_STEP, tolerance=2e-5)
system.add_solute("actin", 20.0, diffusivity=20.0)
system.add_solute("arp23", 0.25, diffusivity=10.0)
system.add_solute("capper", 0.3, diffusivity=10.0)
system.add_polymers(jlens.presets.actin(), 4, monomers=SEED, room=dict(segments=640, chains=208, longest=12))
system.add_reactions(
    reactions.polymerization("plus", 11.6),
    reactions.depolymerization("plus", 1.4),
    reactions.branching("arp23", 0.01),
    reactions.capping("plus", "capper", 8.0),
)
model, state = experiment.with_scheme(*system.build())


def observe(model: jlens.Model, state: jlens.State) -> tuple[jax.Array, jax.Array]:
    return analysis.branch_angles(model, state), state.solutes["actin"].sum() + state.filaments.monomers.sum()


end, (angles, total) = jlens.run(model, state, 0, round(duration / TIME_STEP), EVERY, observe, progress=False)
# An angle is 70° when its branch is born, so only the second half counts, when few are new.
late = np.degrees(angles[len(angles) // 2 :])
late, grid = late[late > 0], np.linspace(40, 100, 601)
peak = grid[np.argmax(gaussian_kde(late)(grid))]
stiffness = float(model.chemistry.polymer.branch_bending / model.thermal_energy)
boltzmann = np.sin(np.radians(grid)) * np.exp(stiffness * (np.cos(np.radians(grid - 70)) - 1))
branches, width = int(np.sum(end.polymers.mother >= 0)), np.degrees(stiffness**-0.5)
print(
    f"{branches} branches: {late.mean():.1f}° with a spread of {late.std():.1f}°; Boltzmann's is {width:.1f}°"
)
experiment.claim(f"the angles peak at {peak:.1f}°, within 2° of 70°", abs(peak - 70) < 2)
# Branches that never moved would peak at 70° too. The error is that of one frame, and so on the safe side.
experiment.claim(
    "their spread is Boltzmann's within four errors, and at most 30%",
    abs(late.std() / width - 1) < min(4 / np.sqrt(2 * branches), 0.3),
)
experiment.claim("no monomer is lost", total == observe(model, state)[1])

figure = Figure(figsize=(5, 3.8), layout="constrained")
axes = figure.subplots()
axes.hist(late, np.arange(40.5, 100, 1), density=True, label="simulated")
axes.plot(grid, boltzmann / np.trapezoid(boltzmann, grid), "k-", label="Boltzmann")
axes.set(xlabel="branch angle (°)", ylabel="probability density (1/°)")
axes.legend()
jlens.viz.snapshot(model, end, out=experiment.out / "network.png", overwrite=True)
experiment.finish({"branches": branches, "peak": peak, "mean": late.mean(), "spread": late.std()}, figure)
