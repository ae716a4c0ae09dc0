"""Each route to the derivative of the gliding speed, against central differences with shared keys."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens.assays.bench import Bench, Trial
from jlens.fitting.derivatives import differentiate

# Half the width of each difference, as a logarithm: wider for the weaker effects.
REACH = {
    "max_speed": 0.1,
    "stiffness": 0.3,
    "stall_force": 0.3,
    "active_off_rate": 0.3,
    "inactive_off_rate": 0.3,
}
NAMES = list(REACH)

experiment = Experiment(__file__, __doc__, "alens")
assay = experiment.assay(jlens.assays.gliding(time_step=1e-3))
runs, tangent_runs = experiment.size(full=(14, 4), check=(14, 2))
bench = Bench(assay, 1.0, 28)
defaults = {name: bench.default(name) for name in NAMES}
scale = np.array(list(defaults.values()))


def trials(fraction: float, count: int, name: str = NAMES[0], factor: float = 1.0) -> list[Trial]:
    values = defaults | {name: defaults[name] * factor}
    return [Trial(values, fraction, np.array([round(100 * fraction), k], np.uint32)) for k in range(count)]


def summary(samples: np.ndarray) -> dict[str, np.ndarray]:
    noise = samples.std(axis=0, ddof=min(len(samples) - 1, 1))
    return {"mean": samples.mean(axis=0), "error": noise / np.sqrt(len(samples)), "noise": noise}


fractions, numbers = experiment.size(full=[1.0, 0.7], check=[1.0]), {}
for fraction in fractions:
    sides = [t for name, h in REACH.items() for s in (-h, h) for t in trials(fraction, runs, name, np.exp(s))]
    speeds = bench.run(sides, lambda _: None).reshape(len(NAMES), 2, runs)
    routes = {
        "differences": (speeds[:, 1] - speeds[:, 0]).T / (2 * np.array(list(REACH.values()))),
        "rollout": differentiate(bench, "rollout", trials(fraction, tangent_runs), NAMES) * scale,
        "mean_field": differentiate(bench, "mean_field", trials(fraction, 1), NAMES) * scale,
    }
    numbers[str(fraction)] = table = {route: summary(samples) for route, samples in routes.items()}
    print(
        f"\n{fraction:.0%} active, {speeds.mean():.3f} µm/s: d speed / d ln parameter (bias; noise of one "
        "run)"
    )
    print("\n| Route | " + " | ".join(f"`{name}`" for name in NAMES) + " |\n" + "|---" * 6 + "|")
    for route, row in table.items():
        row["bias"] = row["mean"] - table["differences"]["mean"]
        cells = zip(row["mean"], row["error"], row["bias"], row["noise"], strict=True)
        print(
            f"| {route} | "
            + " | ".join("{:.3f} ± {:.3f} ({:+.3f}; {:.3f})".format(*c) for c in cells)
            + " |",
            flush=True,
        )

full = numbers["1.0"]
margin = 4 * full["differences"]["error"]
experiment.claim(
    "all active: differences resolve the effects of the speed and of the active off-rate",
    (np.abs(full["differences"]["mean"]) > margin)[[0, 3]],
)
experiment.claim(
    "all active: mean field is within four errors of differences",
    # With no inactive motor, both are zero for the last parameter but for rounding.
    np.abs(full["mean_field"]["bias"]) < margin + 1e-9,
)
experiment.claim(
    "all active: the rollout overstates the effect of speed", full["rollout"]["bias"][0] > margin[0]
)
experiment.claim("the rollout is blind to off-rates", full["rollout"]["mean"][3:] == 0)

figure = Figure(figsize=(4.2 * len(fractions), 4.4), layout="constrained")
for panel, (fraction, table) in zip(
    figure.subplots(1, len(fractions), squeeze=False)[0], numbers.items(), strict=True
):
    for k, (route, row) in enumerate(table.items()):
        panel.bar(np.arange(len(NAMES)) + 0.27 * (k - 1), row["mean"], 0.27, yerr=row["error"], label=route)
    panel.set_xticks(range(len(NAMES)), NAMES, rotation=30, ha="right")
    panel.set(title=f"active fraction {fraction}", ylabel="d speed / d ln parameter (µm/s)")
    panel.legend()
experiment.finish(
    {"parameters": NAMES, "runs": runs, "tangent_runs": tangent_runs, "fractions": numbers}, figure
)
