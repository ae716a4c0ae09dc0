"""Figure 8 of Yan et al. 2022: bilayers form in a narrow tube, and bottle brushes in a wide one."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, draw, with_room
from experiments.harness import in_blocks
from jlens import analysis
from jlens.analysis.region import nearest_image

LENGTH, SLAB, FRAME, START = 0.25, 0.025, 1.0, 0.05

experiment = Reproduction(__file__, __doc__, "alens")
# Both have the paper's Brownian displacement in a step.
coarse = {"time_step": 2e-2, "viscosity": 2.0, "tolerance": 3e-3}
cases = {
    "narrow": (0.25, experiment.setting(Setting(9216, 58.0), full=coarse, check={"filaments": 400})),
    "wide": (
        0.75,
        experiment.setting(Setting(9216, 120.0), full=coarse | {"seconds": 60.0}, check={"filaments": 1152}),
    ),
}

cases = experiment.chosen(cases)
figure = Figure(figsize=(3 + 4 * len(cases), 6.4), layout="constrained")
columns = figure.subplots(3, len(cases), squeeze=False).T
numbers = {}
for (view, curves, history), (name, (diameter, setting)) in zip(columns, cases.items(), strict=True):
    filaments = setting.filaments
    model, state = jlens.scenarios.cylinder(filaments, diameter=diameter, seed=experiment.options.seed)
    # The perfect alignment loosens while the motors first bind, which is too fast for a long step.
    thin = model.replace(tolerance=min(setting.tolerance, 1e-3))
    state = experiment.simulate(
        f"start-{name}", thin, with_room(state, 100 if name == "wide" else 40), START, START
    ).state
    model = experiment.adapted(model, setting)
    run = experiment.simulate(name, model, state.replace(time=0), setting.seconds, FRAME)
    period = float(model.space.size[0])
    profiles = analysis.over_time(run.frames, analysis.profile, "x", round(period / SLAB))
    x, packing, order = profiles.position[0], profiles.packing_fraction[-4:], profiles.nematic_order[-4:]
    dense = packing > 0.16  # The mean.
    # Motors mark a brush's line defect, which leaves out the half asters that cap it.
    core = profiles.crosslink_density[-4:] > profiles.crosslink_density[-4:].mean()

    # A bilayer has a thin sheet of minus ends, with filaments along +x on one side and −x on the other.
    asters, rods = analysis.asters_by_density(model, run.state, reach=0.08, least=10), run.state.filaments
    middles = np.vstack([asters.center, np.zeros(3)])  # The last is for the label -1.
    offset = nearest_image(model, np.asarray(rods.center) - middles[asters.label])[:, 0]
    cosine, in_bilayers, bilayers = np.asarray(rods.direction[:, 0]), 0, 0
    for k, size in enumerate(asters.size):
        mine = asters.label == k
        if np.mean(np.sign(offset[mine]) * cosine[mine]) > 0.8 and abs(cosine[mine].mean()) < 0.5:
            in_bilayers, bilayers = in_bilayers + size, bilayers + 1
    numbers[name] = setting._asdict() | {
        "order": np.average(order[dense], weights=packing[dense]),
        "order_error": in_blocks(order.T[dense.T], 6)[1],  # Over stretches of the tube.
        "core_order": np.average(order[core], weights=packing[core]),
        "core_length": core.mean() * period,
        "lowest_order": order[dense].min(),
        "bilayers": bilayers,
        "in_bilayers": in_bilayers / filaments,
        "cluster_sizes": asters.size,
    }

    shown, title = (0, min(period, 8)), f"diameter / length = {diameter / LENGTH:g}; red points to +x"
    style = {"color": cosine, "cmap": "coolwarm", "limits": (-1, 1), "pixels": 800}
    draw(view, model, run.state, title, angle="z", region={"x": shown}, **style)
    curves.plot(x, packing.mean(axis=0), "C3", label="packing fraction")
    curves.plot(
        x, np.nansum(order * packing, axis=0) / np.maximum(packing.sum(axis=0), 1e-9), label="axial order"
    )
    curves.axhline(0, color="0.8", zorder=0)
    curves.set(ylim=(-0.55, 1.05))
    image = history.pcolormesh(x, run.frames.times, profiles.packing_fraction, vmin=0, vmax=0.6)
    history.set(xlabel="x (µm)", ylabel="time (s)")
    for panel in (curves, history):
        panel.set(xlim=shown)
figure.colorbar(image, ax=history, label="packing fraction")
columns[0, 1].legend(fontsize="small", loc="lower right", ncols=2)

if narrow := numbers.get("narrow"):
    experiment.claim(
        f"narrow: {narrow['bilayers']} bilayers hold {narrow['in_bilayers']:.0%} > 50% of the filaments",
        narrow["in_bilayers"] > 0.5,
    )
    # The start is aligned already, so the order counts only with the bilayers.
    experiment.claim(
        f"narrow: with those, the axial order of dense regions is {narrow['order']:.2f} > 0.8",
        narrow["order"] > 0.8 and narrow["in_bilayers"] > 0.5,
    )
if wide := numbers.get("wide"):
    experiment.claim(f"wide: the axial order of dense regions is {wide['order']:.2f} < 0", wide["order"] < 0)
experiment.finish(numbers, figure)
