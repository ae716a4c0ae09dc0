"""Stiffer crosslinks make a sheared actin network stiffen more sharply (Freedman et al. 2017, figure 5)."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens import analysis

STIFFNESSES, STRAIN, FRAMES, FIT_FROM = (0.1, 1.0, 10.0, 100.0, 1000.0), 0.5, 50, 0.05

experiment = Experiment(__file__, __doc__, "alens")
filaments = experiment.size(full=500, check=80)
model, state = experiment.with_scheme(*jlens.scenarios.sheared_network(filaments))


def energy_density(model: jlens.Model, state: jlens.State) -> tuple[jax.Array, jax.Array]:
    return state.strain, analysis.strain_energy(model, state).total / model.space.volume


exponents, curves, figure = [], [], Figure(figsize=(9, 3.8), layout="constrained")
left, right = figure.subplots(1, 2)
steps = round(STRAIN / float(model.time_step * model.shear_rate))
for stiffness in STIFFNESSES:
    strain, energy = jlens.run(
        model.replace({"motors.stiffness": stiffness}),
        state,
        0,
        steps,
        steps // FRAMES,
        energy_density,
        progress=False,
    ).trace
    fitted = strain > 0.99 * FIT_FROM
    exponents.append(np.polyfit(np.log(strain[fitted]), np.log(energy[fitted]), 1)[0])
    curves.append(energy)
    print(f"{stiffness:g} pN/µm: exponent {exponents[-1]:.2f}, energy {energy[-1]:.3g} pN/µm", flush=True)
    left.loglog(strain, energy, label=f"{stiffness:g}")

experiment.claim("the exponent rises with the crosslinks' stiffness", np.diff(exponents) > 0)
experiment.claim(f"it reaches {exponents[-1]:.2f}, at least 3", exponents[-1] >= 3)
left.set(xlabel="strain", ylabel="strain energy density (pN/µm)")
left.legend(title="stiffness (pN/µm)")
right.semilogx(STIFFNESSES, exponents, "o-")
right.set(xlabel="crosslinker stiffness (pN/µm)", ylabel=f"exponent, from a strain of {FIT_FROM}")
experiment.finish(
    {
        "filaments": filaments,
        "stiffnesses": STIFFNESSES,
        "exponents": exponents,
        "strain": strain,
        "energies": curves,
    },
    figure,
)
