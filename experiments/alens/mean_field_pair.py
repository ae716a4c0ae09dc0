"""Mean-field and Monte Carlo motor densities on two fixed, antiparallel filaments of different lengths."""

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

CELLS, BINS, LENGTHS = 120, 10, np.array([0.5, 0.4])

experiment = Experiment(__file__, __doc__, "alens")
motors, steps, every = experiment.size(full=40_000, check=4_000), 3000, 300
system = jlens.System(1.05, periodic=True, time_step=2e-4, brownian=False)
system.add_rods(
    length=LENGTHS,
    center=[[0.5, 0.5, 0.5], [0.55, 0.5, 0.56]],
    direction=[[1, 0, 0], [-1, 0, 0]],
    immovable=True,
)
# Unequal heads that walk off the ends. Free motors diffuse fast enough to stay mixed, as in the theory.
species = jlens.motor(
    max_speed=(0.3, -0.6),
    stall_force=2.0,
    single_association=(2.0, 1.0),
    double_association=(0.3, 0.2),
    single_off_rate=(2.0, 3.0),
    double_off_rate=(2.0, 1.0),
    single_diffusivity=(0.005, 0.002),
    double_diffusivity=(0.002, 0.004),
    unbound_diffusivity=60.0,
)
system.add_motors(species, motors)
model, state = experiment.with_scheme(*system.build())

theory = jlens.mean_field.densities(model, state, steps, every, cells=CELLS)
filament, site = jlens.run(
    model, state, 0, steps, every, lambda _, now: (now.motors.filament, now.motors.site)
).trace

width, bound = LENGTHS / CELLS, filament >= 0
single, double = (
    np.asarray(theory.single)[:, 0] * width[:, None],
    np.asarray(theory.double)[:, 0] * width.prod(),
)
expected = {
    "unbound": np.asarray(theory.unbound)[:, 0],
    "one head": single.sum((1, 2, 3)),
    "two heads": double.sum((1, 2, 3)),
}
counted = {name: np.sum(bound.sum(axis=-1) == heads, axis=1) for heads, name in enumerate(expected)}


def histogram(values: np.ndarray, half: float, bins: int = BINS) -> np.ndarray:
    return np.histogram(values, bins, (-half, half))[0]


profiles = {}
for head in (0, 1):
    for rod in (0, 1):
        mine, other = filament[-1, :, head] == rod, bound[-1, :, 1 - head]
        crosslinked = double[-1, rod].sum(axis=1) if head == 0 else double[-1, 1 - rod].sum(axis=0)
        for kind, chosen, cells in (
            ("lone", ~other, single[-1, head, rod]),
            ("crosslinked", other, crosslinked),
        ):
            seen = histogram(site[-1, mine & chosen, head], LENGTHS[rod] / 2)
            profiles[f"{kind} head {head} on filament {rod}"] = seen, cells.reshape(BINS, -1).sum(axis=1)
crossing = bound[-1].all(axis=1) & (filament[-1, :, 0] == 0)
offsets = (theory.sites[0][:, None] + theory.sites[1][None]).ravel()
profiles["offset of the heads"] = (
    histogram(site[-1, crossing].sum(axis=1) - 0.05, 0.15, 15),
    np.histogram(np.asarray(offsets) - 0.05, 15, (-0.15, 0.15), weights=double[-1, 0].ravel())[0],
)

# Motors are independent on fixed filaments, so every count is binomial.
seen, predicted = (np.concatenate(side) for side in zip(*profiles.values(), strict=True))
busy = predicted > 5
chi_square = float(np.sum((seen - predicted)[busy] ** 2 / predicted[busy]))
scores = np.array(
    [(counted[name] - mean) / np.sqrt(mean * (1 - mean / motors)) for name, mean in expected.items()]
)
experiment.claim(
    f"the three totals agree at all times, within {np.abs(scores).max():.1f} < 4 errors", np.abs(scores) < 4
)
experiment.claim(
    f"the last densities agree: χ² = {chi_square:.0f} in {busy.sum()} bins",
    chi_square < busy.sum() + 4 * np.sqrt(2 * busy.sum()),
)
experiment.claim("the mean field conserves motors", np.abs(sum(expected.values()) / motors - 1) < 1e-10)

figure = Figure(figsize=(13, 7), layout="constrained")
panels = figure.subplots(2, 3).ravel()
for k, name in enumerate(expected):
    panels[0].plot(theory.time, expected[name], f"C{k}", label=name)
    panels[0].plot(theory.time, counted[name], f"C{k}.")
panels[0].set(xlabel="time (s)", ylabel="motors")
for k, (name, (seen, predicted)) in enumerate(profiles.items()):
    panel, color = panels[1 + k // 2], f"C{k % 2}"
    x = (np.arange(len(seen)) + 0.5) / len(seen) - 0.5
    x *= 0.3 if k == 8 else LENGTHS[k // 2 % 2]
    panel.plot(x, predicted, color, label=name)
    panel.errorbar(x, seen, np.sqrt(seen), fmt=f"{color}.")
    panel.set(xlabel="µm", ylabel="motors in a bin")
for panel in panels:
    panel.legend(fontsize="small")
figure.suptitle("Lines: mean field. Points: Monte Carlo.")
numbers = {"motors": motors, "expected": expected, "counted": counted, "profiles": profiles}
experiment.finish(numbers | {"chi_square": chi_square, "bins": busy.sum()}, figure)
