"""Figure 1 of Yan et al. 2022: dyneins that pause at minus ends gather filaments into asters in a sphere."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, draw, with_room
from jlens import analysis

experiment = Reproduction(__file__, __doc__, "alens")
filaments, seconds, frame = experiment.size(full=(3200, 300.0, 1.0), check=(400, 8.0, 0.2))
model, state = jlens.scenarios.confined_asters(filaments, relax_steps=0)
model = experiment.coarsened(model, time_step=2e-3, viscosity=0.2)
run = experiment.simulate("sphere", model, with_room(state, 60), seconds, frame, 20)


def gathered(model: jlens.Model, state: jlens.State) -> list[float]:
    minus, plus = (analysis.asters_by_density(model, state, end) for end in ("minus_end", "plus_end"))
    return [minus.size.sum() / filaments, plus.size.sum() / filaments, len(minus.size)]


minus, plus, count = analysis.over_time(run.frames, gathered)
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

figure = Figure(figsize=(12, 3.4), layout="constrained")
*views, curve = figure.subplots(1, 4)
for panel, frame in zip(views, (0, len(run.frames) // 8, -1), strict=True):
    draw(panel, model, run.frames[frame])
curve.plot(run.frames.times, minus, "C3", label="minus ends")
curve.plot(run.frames.times, plus, "0.45", label="plus ends")
curve.set(xlabel="time (s)", ylabel="share in dense clusters", ylim=(0, 1.02))
curve.legend(fontsize="small")
numbers = {"filaments": filaments, "minus": minus, "plus": plus, "asters": count, "sizes": asters.size}
experiment.finish(numbers | {"outward": outward}, figure)
