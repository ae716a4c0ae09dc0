"""Figure 7 of Yan et al. 2022: asters form in bulk, and are more and smaller without Brownian motion.

Brownian asters merge as they diffuse, so their number follows the viscosity. The case `Brownian` has the
paper's box in a thick solvent, and the case `thin` a small box in a solvent near the paper's.
"""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, draw, with_room
from jlens import analysis

PEAKS, FRAME, LATE = (0.025, 0.078), 1.0, 3
PAPER = Setting(filaments=40_000, seconds=35.0)
PAPER_ASTERS = {"thin": 280, "athermal": 1200}

experiment = Reproduction(__file__, __doc__, "alens")
thick, small = {"time_step": 1e-2, "viscosity": 1.0, "tolerance": 1e-3}, {"filaments": 625}
cases = {
    "athermal": experiment.setting(PAPER, full={"time_step": 1e-2, "tolerance": 1e-3}, check=small),
    "Brownian": experiment.setting(PAPER, full=thick, check=small),
    "thin": experiment.setting(
        PAPER,
        full={"filaments": 1250, "time_step": 5e-4, "viscosity": 0.05, "tolerance": 1e-3},
        check=small | {"time_step": 2e-3, "viscosity": 0.2},
    ),
}

figure = Figure(figsize=(11, 7), layout="constrained")
cases, (top, bottom) = experiment.chosen(cases), figure.subfigures(2, height_ratios=[1.4, 1])
views, (counts, pairs, pressure) = top.subplots(1, len(cases), squeeze=False)[0], bottom.subplots(1, 3)
numbers = {}
for k, (name, setting) in enumerate(cases.items()):
    model, start = jlens.scenarios.asters(setting.filaments, relax_steps=0, seed=experiment.options.seed)
    model = experiment.adapted(model, setting).replace({"brownian_energy": 0} if name == "athermal" else {})
    run = experiment.simulate(name, model, with_room(start, 16), setting.seconds, FRAME, 10)
    late, scale = run.frames[-LATE:], PAPER.filaments / setting.filaments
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
    count = np.mean([len(size) for size in found[-LATE:]])
    numbers[name] = own = (
        setting._asdict()
        | {
            "peaks": peaks,
            "asters": scale * count,  # In the paper's box, with a Poisson error.
            "error": scale * np.sqrt(count),
            "by_crosslinks": scale
            * np.mean([len(analysis.asters_by_crosslinks(model, s).size) for s in late]),
            "mean_size": np.concatenate(found[-LATE:]).mean(),
            # The paper's peak is in the initial stage. Later, crowded asters pull harder.
            "strongest_pull": run.time[run.stats.tether_pressure[run.time <= 10].argmin()] - FRAME / 2,
            "history": [scale * len(size) for size in found],
        }
    )
    if paper := PAPER_ASTERS.get(name):
        experiment.claim(
            f"{name}: {own['asters']:.0f} ± {own['error']:.0f} asters, within 25% or two errors of {paper}",
            abs(own["asters"] - paper) < max(0.25 * paper, 2 * own["error"]),
        )
        counts.axhline(paper, color=f"C{k}", linestyle="--", linewidth=0.8)
    if name == "athermal":
        experiment.claim(
            f"athermal: the pull first peaks at {own['strongest_pull']:.1f} s, within 1 s of 4 to 5 s",
            3 <= own["strongest_pull"] <= 6,
        )
    edge = min(float(model.space.size[0]), 10.0)
    draw(
        views[k], model, run.state, f"{name}: a slab of 1.5 µm", region={"z": (0, min(edge, 1.5))}, angle="z"
    )
    counts.plot(run.frames.times, own["history"], f"C{k}", label=name)
    pairs.plot(1e3 * distance, g, f"C{k}")
    pressure.plot(
        run.time, run.stats.contact_pressure, f"C{k}", run.time, run.stats.tether_pressure, f"C{k}--"
    )

cold = numbers.get("athermal")
for name in ("Brownian", "thin"):
    if cold and (warm := numbers.get(name)):
        experiment.claim(
            f"athermal asters are more than {name}: {cold['asters']:.0f} against {warm['asters']:.0f}",
            cold["asters"] - warm["asters"] > 2 * np.hypot(cold["error"], warm["error"]),
        )
        experiment.claim(
            f"and smaller than {name}: {cold['mean_size']:.0f} filaments against {warm['mean_size']:.0f}",
            cold["mean_size"] < warm["mean_size"],
        )
counts.set(xlabel="time (s)", ylabel="asters in 1,000 µm³", title="Dashed: the paper")
counts.legend(fontsize="small")
for peak in PEAKS:
    pairs.axvline(1e3 * peak, color="0.8", zorder=0)
pairs.set(xlabel="r (nm)", ylabel="g(r) of minus ends")
pressure.set(xlabel="time (s)", ylabel="pressure (pN/µm²)", title="Contacts; dashed: tethers")
experiment.finish(numbers, figure)
