"""Run the reference decks and compare with what aLENS computes on them (Yan et al. 2022, commit f1a4f8f).

The decks are read from the folder in the environment variable JLENS_DECKS, by default ../shared/decks
beside the checkout. With --check the large decks and the hard bodies, which equilibrate slowly, are left out.
"""

import resource
import sys
import warnings

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from experiments.long_checks.reference_decks import DECKS, mechanics_error

experiment = Experiment(__file__, __doc__)
if not DECKS.is_dir():
    sys.exit(f"There are no decks in {DECKS}; set JLENS_DECKS to their folder.")
warnings.simplefilter("ignore", jlens.JlensWarning)
results: dict[str, dict[str, float]] = {}


def compare(name: str, ours: float, reference: float, tolerance: float) -> None:
    results[name] = {"jlens": float(ours), "reference": reference, "tolerance": tolerance}
    experiment.claim(
        f"{name}: {ours:.4g} against {reference:g} ± {tolerance:.2g}", abs(ours - reference) <= tolerance
    )


def simulate(
    deck: str, seconds: float, frame: float, seed: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The doubly bound share, and the contact and tether pressures over nkT, at each frame."""
    model, state = jlens.load(DECKS / deck, seed=seed)
    steps, every = (round(duration / float(model.time_step)) for duration in (seconds, frame))
    stats = jlens.run(model, state, seed or 0, steps, every, progress=False).trace
    ideal = state.filaments.count / float(model.space.volume) * float(model.thermal_energy)
    return (
        stats.doubly_bound / max(state.motors.count, 1),
        stats.contact_pressure / ideal,
        stats.tether_pressure / ideal,
    )


def position(model: jlens.Model, state: jlens.State) -> jax.Array:
    return state.filaments.center[1, 0]


def gliding_speed(model: jlens.Model, state: jlens.State, start: float, end: float) -> tuple[float, float]:
    """The mean of 8 runs, and its standard error."""
    steps = [round(time / float(model.time_step)) for time in (start, end)]
    runs = jlens.sweep(
        model, state, 0, steps[1], steps[0], lambda *both: {"x": position(*both)}, replicas=8, progress=False
    )
    speeds = (runs.x.isel(frame=0) - runs.x.isel(frame=-1)).values / (end - start)
    return speeds.mean(), speeds.std(ddof=1) / np.sqrt(8)


def compare_speeds(name: str, ours: float, error: float, reference: float, reference_error: float) -> None:
    compare(f"{name} (µm/s)", ours, reference, min(4 * np.hypot(error, reference_error), 0.04))
    experiment.claim(f"{name}: {ours:.4f} ± {error:.4f} µm/s is no standstill", ours > 3 * error)


compare("mechanics, worst end (µm)", mechanics_error(), 0, 1e-6)

model, state = jlens.load(DECKS / "gliding")
speed, error = gliding_speed(model, state, 0.2, 1.0)
compare_speeds("gliding", speed, error, 0.063, 2 * error)  # The reference is of 2 runs.
model = model.replace({"time_step": 1e-4, "motors.surface_tether": (False, False)})
curve = jlens.datasets.kinesin1_gliding()
for fraction, *reference in zip(curve.condition, curve.velocity, curve.error, strict=True):
    mixed = state.replace({"motors.species": np.arange(100) >= round(100 * fraction)})
    compare_speeds(f"gliding, {fraction:.0%} active", *gliding_speed(model, mixed, 0.6, 3.0), *reference)

bound, contact, tether = np.mean([simulate("asters_small", 0.2, 0.025, seed) for seed in (1, 2)], axis=0)
for frame, reference in ((1, 0.74), (2, 0.92), (4, 0.98)):
    compare(f"asters_small, doubly bound at {0.025 * frame:g} s", bound[frame - 1], reference, 0.04)
compare("asters_small, contact pressure / nkT", contact[4:].mean(), 0.45, 0.15 * 0.45)
compare("asters_small, tether pressure / nkT", tether[4:].mean(), -1.15, 0.15 * 1.15)

compare("sticky_chain, doubly bound", simulate("sticky_chain", 0.4, 0.01)[0][24:].mean(), 0.83, 0.06)
if not experiment.check:
    pressure = simulate("hard_rods", 5.0, 1.0)[1]
    compare("hard_rods, pressure / nkT up to 1 s", pressure[0], 8.15, 0.05 * 8.15)
    compare("hard_rods, pressure / nkT from 1 to 5 s", pressure[1:].mean(), 8.15, 0.05 * 8.15)
    compare("hard_spheres, pressure / nkT", simulate("hard_spheres", 4.0, 1.0)[1][2:].mean(), 3.04, 0.304)
    compare("monolayer, doubly bound", simulate("monolayer", 0.003, 0.003)[0][0], 0.997, 0.005)
    for deck in ("chain", "nematic", "straining", "asters"):
        final = jlens.run(*jlens.load(DECKS / deck), 0, 100, progress=False).state
        experiment.claim(f"{deck} runs for 100 steps", final.step == 100)
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    experiment.claim(f"all of this, asters included, took {gigabytes:.1f} GB of the 4 allowed", gigabytes < 4)

figure = Figure(figsize=(7.5, 1.2 + 0.28 * len(results)), layout="constrained")
axes = figure.subplots()
axes.axvspan(-1, 1, color="0.9")
axes.axvline(0, color="0.6", linewidth=0.8)
axes.plot(
    [(row["jlens"] - row["reference"]) / row["tolerance"] for row in results.values()], list(results), "o"
)
axes.set(xlabel="(jlens − reference) / tolerance", title="jlens against aLENS, both simulated")
axes.invert_yaxis()
experiment.finish(results, figure)
