"""Figure 7 of Yan et al. 2022: asters form in bulk, and are more and smaller without Brownian motion."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, draw, with_room
from jlens import analysis

PEAKS = (0.025, 0.078)
PAPER_ASTERS = {"Brownian": 280, "athermal": 1200}  # Of 40,000 filaments at steady state.

experiment = Reproduction(__file__, __doc__, "alens")
filaments, seconds = experiment.size(full=(40_000, 35.0), check=(625, 20.0))
model, start = jlens.scenarios.asters(filaments, relax_steps=0)
model = experiment.coarsened(model, time_step=2.5e-3, viscosity=0.25)
start = with_room(start, 50)

figure = Figure(figsize=(10, 6.4), layout="constrained")
(*views, counts), (pairs, pressure, sizes) = figure.subplots(2, 3)
numbers = {}
for k, (name, energy) in enumerate({"Brownian": model.brownian_energy, "athermal": 0.0}.items()):
    run = experiment.simulate(name, model.replace(brownian_energy=energy), start, seconds, 0.25, 20)
    late = run.frames[-8:]
    distance, g = analysis.over_time(late, analysis.radial_distribution, "minus_end", reach=0.15, bins=75)
    distance, g = distance[0], g.mean(axis=0)
    # One peak is sought on each side of the midpoint between the two.
    peaks = [
        distance[side][g[side].argmax()] for side in (distance < np.mean(PEAKS), distance > np.mean(PEAKS))
    ]
    experiment.claim(
        f"{name}: g(r) peaks at {1e3 * peaks[0]:.0f} and {1e3 * peaks[1]:.0f} nm, within 3 nm of 25 and 78",
        np.abs(np.subtract(peaks, PEAKS)) <= 0.003,
    )
    found = [analysis.asters_by_density(model, state).size for state in run.frames]
    numbers[name] = {
        "peaks": peaks,
        "asters": np.mean([len(size) for size in found[-8:]]),
        "mean_size": np.concatenate(found[-8:]).mean(),
        "by_crosslinks": np.mean([len(analysis.asters_by_crosslinks(model, state).size) for state in late]),
        "paper_at_this_size": PAPER_ASTERS[name] * filaments / 40_000,
    }
    draw(views[k], model, run.state, name)
    counts.plot(run.frames.times, [len(size) for size in found], f"C{k}", label=name)
    counts.axhline(numbers[name]["paper_at_this_size"], color=f"C{k}", linestyle="--", linewidth=0.8)
    pairs.plot(1e3 * distance, g, f"C{k}")
    pressure.plot(
        run.time, run.stats.contact_pressure, f"C{k}", run.time, run.stats.tether_pressure, f"C{k}--"
    )
    sizes.plot(1 + np.arange(len(found[-1])), found[-1], f"C{k}.-")

warm, cold = numbers["Brownian"], numbers["athermal"]
experiment.claim(
    f"without Brownian motion there are more asters, {cold['asters']:.1f} against {warm['asters']:.1f}",
    cold["asters"] - warm["asters"] > 2 * np.sqrt(cold["asters"] + warm["asters"]),  # Two Poisson errors.
)
experiment.claim(
    f"and smaller ones, of {cold['mean_size']:.0f} filaments against {warm['mean_size']:.0f}",
    cold["mean_size"] < warm["mean_size"],
)
counts.set(xlabel="time (s)", ylabel="asters", title="Dashed: the paper's density")
counts.legend(fontsize="small")
for peak in PEAKS:
    pairs.axvline(1e3 * peak, color="0.8", zorder=0)
pairs.set(xlabel="r (nm)", ylabel="g(r) of minus ends")
pressure.set(xlabel="time (s)", ylabel="pressure (pN/µm²)", title="Contacts; dashed: tethers")
sizes.set(xlabel="rank of the aster", ylabel="filaments", yscale="log")
experiment.finish(numbers | {"filaments": filaments}, figure)
