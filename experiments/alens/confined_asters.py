"""Figure 1 of Yan et al. 2022: in a sphere, end-pausing dyneins make one large aster, which breaks up."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, draw, with_room
from jlens import analysis

experiment = Reproduction(__file__, __doc__, "alens")
setting = experiment.setting(
    Setting(filaments=3200, seconds=300.0),
    full={"seconds": 40.0, "time_step": 4e-3, "viscosity": 0.2, "tolerance": 1e-3},
    check={"filaments": 400, "seconds": 8.0},
)
filaments, frame = setting.filaments, experiment.size(full=1.0, check=0.2)
model, state = jlens.scenarios.confined_asters(filaments, relax_steps=0, seed=experiment.options.seed)
model = experiment.adapted(model, setting)
run = experiment.simulate("sphere", model, with_room(state, 60), setting.seconds, frame, 10)


def gathered(model: jlens.Model, state: jlens.State) -> list[float]:
    minus, plus = (analysis.asters_by_density(model, state, end).size for end in ("minus_end", "plus_end"))
    shares = minus / filaments
    return [shares.sum(), plus.sum() / filaments, shares.max(initial=0), np.sum(shares >= 0.05)]


minus, plus, largest, count = analysis.over_time(run.frames, gathered)
asters, rods = analysis.asters_by_density(model, run.state), run.state.filaments
member = asters.label >= 0
away = np.asarray(rods.center)[member] - asters.center[asters.label[member]]
outward = np.mean(np.sum(away * np.asarray(rods.direction)[member], axis=1) / np.linalg.norm(away, axis=1))
reach = np.linalg.norm([rods.minus_end, rods.plus_end], axis=2).max() - float(model.boundaries[0].radius)

experiment.claim(f"the minus ends in asters go from {minus[0]:.0%} to {minus[-1]:.0%} > 80%", minus[-1] > 0.8)
experiment.claim(f"plus ends do not gather: {plus[-1]:.0%} < 20%", plus[-1] < 0.2)
experiment.claim(
    f"filaments point away from their aster's centre: mean cosine {outward:.2f} > 0.7", outward > 0.7
)
experiment.claim("all are inside the sphere", reach < 0)
experiment.claim(f"one aster gathers {largest.max():.0%} > 50% of the filaments", largest.max() > 0.5)
if not experiment.check:  # A small aster is not crowded enough.
    experiment.claim(
        f"it breaks up: {count[-1]:.0f} parts have 5% each, and the largest has {largest[-1]:.0%}",
        count[-1] >= 2 and largest[-1] < largest.max() - 0.1,
    )

figure = Figure(figsize=(12, 3.4), layout="constrained")
*views, curve = figure.subplots(1, 4)
for panel, shown in zip(views, (0, int(np.argmax(largest > 0.95 * largest.max())), -1), strict=True):
    draw(panel, model, run.frames[shown])
curve.plot(run.frames.times, minus, "C3", label="minus ends")
curve.plot(run.frames.times, largest, "C0", label="those of the largest")
curve.plot(run.frames.times, plus, "0.45", label="plus ends")
curve.set(xlabel="time (s)", ylabel="share in dense clusters", ylim=(0, 1.02))
curve.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
numbers = {"minus": minus, "plus": plus, "largest": largest, "asters": count, "sizes": asters.size}
experiment.finish(setting._asdict() | numbers | {"outward": outward}, figure)
