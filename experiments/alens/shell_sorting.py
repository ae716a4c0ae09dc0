"""Figure 6 of Yan et al. 2022: in a shell, walking off sorts polarity, and pausing contracts the network."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, draw, with_room
from jlens import analysis

experiment = Reproduction(__file__, __doc__, "alens")
PAPER, sized = (
    Setting(filaments=100_000, seconds=4.0, time_step=1e-5),
    {"filaments": 20_000, "tolerance": 1e-3},
)
small = {"filaments": 2000}
cases = {
    "walk-off": experiment.setting(
        PAPER, full=sized | {"time_step": 2e-3, "viscosity": 0.5}, check=small | {"seconds": 1.5}
    ),
    "pause": experiment.setting(
        PAPER._replace(seconds=0.3), full=sized | {"time_step": 1e-4, "viscosity": 0.02}, check=small
    ),
}
filaments = cases["pause"].filaments
rest = 1.0 if experiment.options.paper else 1.5 * cases["pause"].viscosity  # As far in any solvent.
model, state = jlens.scenarios.shell(filaments, seed=experiment.options.seed)
# As in the paper, the filaments first diffuse with no motor bound.
idle = experiment.adapted(model, cases["pause"]).replace({"motors.site_density": 0})
start = experiment.simulate("rest", idle, with_room(state, 30), rest, rest).state.replace(time=0)
middle = np.mean([float(sphere.radius) for sphere in model.boundaries])
height = (np.arange(filaments // 4) + 0.5) / (filaments // 4) * 2 - 1
angle, ring = np.arange(len(height)) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
samples = middle * np.stack([ring * np.cos(angle), ring * np.sin(angle), height], axis=1)


def measure(model: jlens.Model, state: jlens.State) -> dict[str, np.ndarray]:
    fields = analysis.local_fields(model, state, samples)
    packing, filled = fields.packing_fraction, fields.packing_fraction > 0
    return {
        # Means over filaments, so that an empty region does not count.
        "polarity": np.average(np.linalg.norm(fields.polarity[filled], axis=1), weights=packing[filled]),
        "packing": np.average(packing, weights=packing),
        "correlation": np.corrcoef(fields.motor_density[filled], fields.polarity_divergence[filled])[0, 1],
        "motors": fields.motor_density / fields.motor_density.mean(),
        "divergence": 0.25 * fields.polarity_divergence,
    }


figure = Figure(figsize=(11, 6.4), layout="constrained")
views, (polarity, packing, scatter) = figure.subplots(2, 3)
found, shown = {}, {"red points north": start}
for name, setting in experiment.chosen(cases).items():
    model = experiment.adapted(jlens.scenarios.shell(filaments, end_pausing=name == "pause")[0], setting)
    run = experiment.simulate(name, model, start, setting.seconds, 0.03 if name == "pause" else 0.1)
    found[name], shown[name] = analysis.over_time(run.frames, measure), run.state
    polarity.plot(run.frames.times, found[name]["polarity"], label=name)
    packing.plot(run.frames.times, found[name]["packing"], label=name)

first, last = ({name: {key: x[k] for key, x in own.items()} for name, own in found.items()} for k in (0, -1))
if walk := last.get("walk-off"):
    experiment.claim(
        f"walking off sorts: the local polarity goes from {first['walk-off']['polarity']:.2f} to "
        f"{walk['polarity']:.2f} > 0.5",
        walk["polarity"] > 0.5,
    )
    experiment.claim(
        f"motors gather where polarity diverges: correlation {walk['correlation']:.2f} > 0.3",
        walk["correlation"] > 0.3,
    )
    scatter.plot(walk["divergence"], walk["motors"], ".", markersize=3)
if pause := last.get("pause"):
    experiment.claim(
        f"pausing packs from {first['pause']['packing']:.2f} to {pause['packing']:.2f}, within 15% of 0.6",
        abs(pause["packing"] / 0.6 - 1) < 0.15,
    )
if walk and pause:
    experiment.claim(
        f"pausing sorts less than half as much: local polarity {pause['polarity']:.2f}",
        pause["polarity"] < walk["polarity"] / 2,
    )

for panel, (title, state) in zip(views, shown.items(), strict=False):
    center = np.asarray(state.filaments.center)
    north = np.cross(center, np.cross([0, 0, 1], center))
    cosine = np.sum(north * np.asarray(state.filaments.direction), axis=1) / np.linalg.norm(north, axis=1)
    draw(panel, model, state, title, color=cosine, cmap="coolwarm", limits=(-1, 1), angle="y")
for unused in views[len(shown) :]:
    unused.set_axis_off()
polarity.set(xlabel="time (s)", ylabel="local polarity")
polarity.legend(fontsize="small")
packing.set(xlabel="time (s)", ylabel="local packing fraction")
scatter.set(xlabel="polarity divergence × length", ylabel="motor density / mean", title="walk-off")
numbers = {name: {key: found[name][key] for key in ("polarity", "packing", "correlation")} for name in found}
experiment.finish(numbers | {"settings": {name: own._asdict() for name, own in cases.items()}}, figure)
