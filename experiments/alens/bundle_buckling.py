"""Figure 5 of Yan et al. 2022: dynein aligns a band of filaments into a bundle that extends and buckles."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, draw, with_room
from experiments.harness import estimate
from jlens import analysis
from jlens.analysis.region import wrapped

PAPER_SPEED, START_RADIUS, FRAME = 250.0, 0.15, 0.1

experiment = Reproduction(__file__, __doc__, "alens")
setting = experiment.setting(
    Setting(filaments=100_000, seconds=7.0),
    full={"filaments": 20_000, "time_step": 2e-3, "viscosity": 0.1, "tolerance": 5e-4},
    check={"filaments": 1000},
)
filaments, seconds = setting.filaments, setting.seconds
model, state = jlens.scenarios.bundle(filaments, relax_steps=0, seed=experiment.options.seed)
model = experiment.adapted(model, setting)
run = experiment.simulate("band", model, with_room(state, 65), seconds, FRAME, 100)
period, late = float(model.space.size[0]), round(4 / 7 * seconds / FRAME)  # The paper fits from 4 to 7 s.


def measure(model: jlens.Model, state: jlens.State) -> tuple[float, float, float, np.ndarray]:
    """The local order's weighted mean and its median, the distance from a straight line, and each x."""
    local, center = analysis.local_order(model, state), np.asarray(state.filaments.center)
    slab = (wrapped(model, center)[:, 0] / period * round(period / 0.5)).astype(int)
    spine = np.array([np.median(center[slab == k, 1:], axis=0) for k in np.unique(slab)])
    bend = np.sqrt(np.sum(spine.var(axis=0)))
    return (
        np.average(local.nematic, weights=local.neighbours + 1),
        np.median(local.nematic),
        bend,
        center[:, 0],
    )


order, typical, bend, x = analysis.over_time(run.frames, measure)
time, shift = run.frames.times, x - x[0]
slopes, heading = 1e3 * np.polyfit(time[late:], shift[late:], 1)[0], run.frames[0].filaments.direction[:, 0]
# The authors' analysis script groups filaments by their first heading as well as by where they went.
sides = [(sign * shift[-1] > 0) & (sign * np.asarray(heading) > 0) for sign in (-1, 1)]
paths, stretch = (
    [shift[:, side].mean(axis=1) for side in sides],
    np.argsort(np.argsort(x[0])) * 6 // filaments,
)
speeds, errors = np.abs(
    [estimate([slopes[side & (stretch == k)].mean() for k in range(6)]) for side in sides]
).T
either_heading = [abs(slopes[sign * shift[-1] > 0].mean()) for sign in (-1, 1)]
contact, tether = run.stats.contact_stress[:, 0, 0], run.stats.tether_stress[:, 0, 0]

centers, axes = analysis.over_time(
    run.frames[late:], lambda _, now: (now.filaments.center, now.filaments.direction)
)
along = 1e3 * np.mean(np.sum(np.diff(centers, axis=0) * axes[1:], axis=2)) / FRAME

# The paper's figure 5F follows this weighted mean, and its text has the order reach nearly 1.
experiment.claim(
    f"bundles align: the mean local order goes from {order[1]:.2f} to {order[-1]:.2f} > 0.9", order[-1] > 0.9
)
experiment.claim(
    f"filaments slide left and right at {speeds.round()} ± {errors.round()} nm/s, within 15% of 250",
    np.abs(speeds / PAPER_SPEED - 1) < 0.15,
)
experiment.claim(
    f"contact stress is extensile, {contact[late:].mean():.3g} pN/µm² along x", contact[late:] > 0
)
experiment.claim(
    f"tether stress is contractile, {tether[late:].mean():.3g} pN/µm² along x", tether[late:] < 0
)
experiment.claim(
    f"the bundle buckles: it goes from {bend[0]:.2f} to {bend[-1]:.2f} µm off a line, beyond its radius",
    bend[-1] > START_RADIUS,
)

figure = Figure(figsize=(11, 6), layout="constrained")
views, curves = figure.subplots(2, 3)
for panel, frame in zip(views, (1, late, -1), strict=True):
    region = {"x": (0, min(period, 12)), "y": (-2.8, 2.8), "z": (-2.8, 2.8)}
    draw(panel, model, run.frames[frame], color="order", angle="y", region=region)
for path, speed in zip(paths, speeds, strict=True):
    curves[0].plot(time, path, label=f"{speed:.0f} nm/s")
curves[0].set(ylabel="mean shift along x (µm)")
curves[1].plot(run.time, contact, label="contacts")
curves[1].plot(run.time, tether, label="tethers")
curves[1].plot(run.time, contact + tether, "k", label="both")
curves[1].set(ylabel="stress along x (pN/µm²)")
curves[2].plot(time[1:], typical[1:], label="local order, median")
curves[2].plot(time[1:], order[1:], label="local order, weighted mean")
curves[2].plot(time, bend, label="distance from a line (µm)")
for panel in curves:
    panel.set(xlabel="time (s)")
    panel.legend(fontsize="small")
numbers = setting._asdict() | {"order": order, "median_order": typical, "bend": bend}
numbers |= {
    "speeds": speeds,
    "errors": errors,
    "of_either_heading": either_heading,
    "speed_along_own_axis": along,
}
experiment.finish(numbers | {"contact_stress": contact, "tether_stress": tether}, figure)
