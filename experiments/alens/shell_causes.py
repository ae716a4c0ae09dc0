"""What decides how far pausing motors pack the shell of figure 6: a flat strip of it, with one change each.

The strip has the shell's gap, packing and motors, and the paper's viscosity. It is 3 µm long with free ends,
which stand for the poles. The other motors are those of two of aLENS's example decks.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, with_room
from jlens import analysis
from jlens.scenarios.layout import along_lanes, both_ways, rod_volume

LENGTH, WIDTH, GAP, FRAME = 0.25, 0.6, 0.102, 0.03
MONOLAYER = dict(rest_length=0.025, capture_radius=0.025, stiffness=200, energy_factor=0.5, site_density=400)
MONOLAYER |= dict(single_association=100, double_association=100, single_off_rate=28.1, double_off_rate=28.1)
CASES: dict[str, dict[str, Any]] = {
    "paper": {},
    "monolayer-motor": MONOLAYER,
    "nematic-motor": dict(
        site_density=125, single_association=9.09, double_association=9.09, single_off_rate=110
    ),
    "short-tether": dict(rest_length=0.025),
    "turnover": dict(double_off_rate=28.1, double_association=1.0),
}

experiment = Reproduction(__file__, __doc__, "alens")
setting = experiment.setting(
    Setting(filaments=560, seconds=0.3, time_step=1e-5),
    full={"time_step": 5e-5, "tolerance": 5e-4},
    check={"time_step": 1e-4, "viscosity": 0.03, "tolerance": 1e-3},
)


def strip(**changes: Any) -> tuple[jlens.Model, jlens.State]:
    count, rng = setting.filaments, np.random.default_rng(experiment.options.seed)
    span = count * rod_volume(LENGTH) / (0.4 * WIDTH * GAP)
    walls = [jlens.Wall([0, 0, 0], [0, 0, 1]), jlens.Wall([0, 0, GAP], [0, 0, -1])]
    system = jlens.System([span, WIDTH, GAP], periodic=[False, True, False], boundaries=walls)
    x = along_lanes(3 * 22, span, LENGTH + 0.025, rng)
    y, z = np.repeat(np.indices((22, 3)).reshape(2, -1) + 0.5, x.shape[1], axis=1)
    center = rng.permutation(np.column_stack([x.ravel(), y * WIDTH / 22, z * GAP / 3]))[:count]
    system.add_rods(length=LENGTH, center=center, direction=np.outer(both_ways(count, rng), [1, 0, 0]))
    position = rng.uniform(0, [span, WIDTH, GAP], (2 * count, 3))
    system.add_motors(jlens.presets.kinesin5(max_speed=-1.0, **changes), position=position)
    model, state = system.build()
    return experiment.adapted(model, setting), with_room(state, 40)


def packing(model: jlens.Model, state: jlens.State) -> float:
    """Around the middle of the half of the filaments that are nearest the centre, away from the free ends."""
    x, y = np.asarray(state.filaments.center)[:, :2].T
    inner = np.abs(x - np.median(x)) < np.median(np.abs(x - np.median(x)))
    points = np.column_stack([x, y, np.full(len(x), GAP / 2)])[inner]
    return float(np.mean(analysis.local_fields(model, state, points, radius=0.15).packing_fraction))


numbers, figure = {}, Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
for name, changes in experiment.chosen(CASES).items():
    run = experiment.simulate(name, *strip(**changes), setting.seconds, FRAME)
    numbers[name] = found = analysis.over_time(run.frames, packing)
    print(f"{name}: {found.round(3)}", flush=True)
    axes.plot(run.frames.times, found, label=name)
best = max(numbers, key=lambda name: numbers[name][-1])
experiment.claim(
    f"one change packs to within 15% of 0.6: {best}, {numbers[best][-1]:.2f}", numbers[best][-1] > 0.51
)
axes.axhline(0.6, color="k", linestyle="--", linewidth=0.8)
axes.set(xlabel="time (s)", ylabel="packing fraction")
axes.legend(fontsize="small")
experiment.finish(numbers, figure)
