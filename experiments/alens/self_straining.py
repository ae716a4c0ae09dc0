"""Figure 3 of Yan et al. 2022: a crosslinked network strains at about 26 nm/s, whatever its polarity."""

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.paper import Reproduction, Setting, with_room
from experiments.harness import in_blocks

PAPER, SETTLE, FRAME, WINDOW = 26.0, 1.0, 0.5, 10.0
EDGES = np.linspace(-0.5, 0.5, 6)

experiment = Reproduction(__file__, __doc__, "alens")
setting = experiment.setting(
    Setting(filaments=3000, seconds=30.0, viscosity=1.0),  # The viscosity is that of aLENS's example.
    full={"seconds": 4.5, "time_step": 0.025, "tolerance": 5e-4},
    check={"filaments": 300},
)
densities = experiment.chosen({str(density): density for density in (10, 20, 30)}).values()
window = min(WINDOW, setting.seconds - SETTLE - FRAME)
bleach = jax.jit(jlens.assays.photobleach)

figure = Figure(figsize=(1.6 + 2.8 * len(densities), 3.2), layout="constrained")
numbers, speeds = setting._asdict() | {"window": window}, []
for panel, density in zip(
    figure.subplots(1, len(densities), sharey=True, squeeze=False)[0], densities, strict=True
):
    model, state = jlens.scenarios.straining(
        setting.filaments, motors_per_filament=density, seed=experiment.options.seed
    )
    model, state = experiment.adapted(model, setting), with_room(state, 20)
    frames = experiment.simulate(f"motors-{density}", model, state, setting.seconds, FRAME).frames
    first, lag = round(SETTLE / FRAME), round(window / FRAME)
    windows = np.array([bleach(model, frames[k], frames[k + lag]) for k in range(first, len(frames) - lag)])
    error = in_blocks(1e3 * np.nanmean(np.abs(windows[:, 1]), axis=(0, 2)), 6)[1]  # Over stretches of tube.
    polarity, speed = windows[:, 0].ravel(), 1e3 * np.abs(windows[:, 1].ravel())
    polarity, speed = polarity[np.isfinite(speed)], speed[np.isfinite(speed)]
    count, total = (np.histogram(polarity, EDGES, weights=weights)[0] for weights in (None, speed))
    common = count >= 0.02 * len(speed)
    middle, by_polarity = ((EDGES[1:] + EDGES[:-1]) / 2)[common], total[common] / count[common]

    speeds.append(speed.mean())
    numbers[f"{density} motors"] = dict(
        speed=speed.mean(), error=error, polarity=middle, by_polarity=by_polarity
    )
    experiment.claim(
        f"{density} motors a filament: {speed.mean():.1f} ± {error:.1f} nm/s, within 25% of 26",
        abs(speed.mean() / PAPER - 1) < 0.25,
    )
    change = np.abs(by_polarity / speed.mean() - 1).max()
    experiment.claim(
        f"it changes by {change:.0%} < 15% over polarities of {middle.round(1)}",
        change < 0.15 and len(middle) >= 3,
    )
    panel.plot(polarity, speed, ".", markersize=2, alpha=0.4, label="windows")
    panel.plot(middle, by_polarity, "o-", label="mean")
    panel.axhline(PAPER, color="k", linestyle="--", linewidth=0.8, label="paper")
    panel.set(xlim=(-0.7, 0.7), ylim=(0, 50), xlabel="local polarity", title=f"{density} motors a filament")

if len(speeds) == 3:
    change = np.abs(speeds / np.mean(speeds) - 1).max()
    experiment.claim(
        f"the speed changes by {change:.0%} < 15% from 10 to 30 motors a filament", change < 0.15
    )
figure.axes[0].set(ylabel="straining speed (nm/s)")
figure.axes[0].legend(fontsize="small", loc="lower left")
experiment.finish(numbers, figure)
