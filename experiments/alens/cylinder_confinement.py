"""Figure 8 of Yan et al. 2022: bilayers form in a narrow tube, and bottle brushes in a wide one."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, draw, with_room
from jlens import analysis
from jlens.analysis.region import nearest_image

LENGTH, SLAB, FRAME, START = 0.25, 0.025, 0.5, 0.05

experiment = Reproduction(__file__, __doc__, "alens")
# By diameter: filaments, seconds, and for a check the time step and viscosity. The wide tube has the paper's
# Brownian displacement in a step. In a thicker solvent its network broke up before the filaments turned.
cases = {
    0.25: (experiment.size(full=9216, check=400), 58.0, (1e-2, 2.5)),
    0.75: (experiment.size(full=9216, check=1152), experiment.size(full=120.0, check=60.0), (2e-2, 2.0)),
}

figure = Figure(figsize=(11, 6.4), layout="constrained")
columns = figure.subplots(3, 2, width_ratios=[1.5, 1]).T
numbers = {}
for (view, curves, history), (diameter, (filaments, seconds, coarse)) in zip(
    columns, cases.items(), strict=True
):
    model, state = jlens.scenarios.cylinder(filaments, diameter=diameter)
    # The perfect alignment loosens while the motors first bind, which is too fast for a long step.
    thin = experiment.coarsened(model, float(model.time_step), float(model.viscosity))
    state = experiment.simulate(f"start-{diameter}", thin, with_room(state, 50), START, START).state
    model = experiment.coarsened(model, *coarse)
    run = experiment.simulate(f"diameter-{diameter}", model, state.replace(time=0), seconds, FRAME)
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
    numbers[diameter] = {
        "filaments": filaments,
        "order": np.average(order[dense], weights=packing[dense]),
        "core_order": np.average(order[core], weights=packing[core]),
        "core_length": core.mean() * period,
        "lowest_order": order[dense].min(),
        "bilayers": bilayers,
        "in_bilayers": in_bilayers / filaments,
        "cluster_sizes": asters.size,
    }

    shown, title = (0, min(period, 5)), f"diameter / length = {diameter / LENGTH:g}; red points to +x"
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
figure.colorbar(image, ax=columns[1, 2], label="packing fraction")
columns[0, 1].legend(fontsize="small", loc="lower right", ncols=2)

narrow, wide = numbers.values()
experiment.claim(
    f"narrow: {narrow['bilayers']} bilayers hold {narrow['in_bilayers']:.0%} > 50% of the filaments",
    narrow["in_bilayers"] > 0.5,
)
# The start is aligned already, so the order counts only with the bilayers.
experiment.claim(
    f"narrow: with those, the axial order of dense regions is {narrow['order']:.2f} > 0.8",
    narrow["order"] > 0.8 and narrow["in_bilayers"] > 0.5,
)
experiment.claim(f"wide: the axial order of dense regions is {wide['order']:.2f} < 0", wide["order"] < 0)
experiment.finish(numbers, figure)
