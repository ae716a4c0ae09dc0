"""Actin has a persistence length of 17 µm, and fluctuates as t^(3/4) (Freedman et al. 2017, figure 3)."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens import analysis

LENGTH, PERSISTENCE, KT, VISCOSITY = 10.0, 17.0, 0.00411, 1e-3
MODULUS, DRAG = PERSISTENCE * KT, 3 * math.pi * VISCOSITY
SETTLE, FRAME = 6.0, 0.008  # The slowest bend relaxes in 2.7 s.
STEPS = (5e-4, 2e-3, 8e-3)
# Over these lags, bends relax on lengths (modulus × lag / drag)^(1/4) of 0.5 to 1.2 µm. The power law needs
# segments that are shorter than that, and a step well below the shortest lag.
LAGS, SHORT_SEGMENT, SHORT_STEP = 2 ** np.arange(6), 0.25, 2.5e-4

experiment = Experiment(__file__, __doc__, "alens")
chains, seconds = experiment.size(full=(200, 10.0), check=(100, 6.0))


def build(across: int, segment: float) -> tuple[jlens.Model, jlens.State]:
    system = jlens.System(
        100.0, monolayer=across == 1, viscosity=VISCOSITY, isotropic_drag=True, sterics=False
    )
    system.add_chains(
        chains, length=LENGTH, segment_length=segment, persistence_length=PERSISTENCE, radius=0.0035
    )
    return experiment.with_scheme(*system.build())


def cosines(model: jlens.Model, state: jlens.State) -> jax.Array:
    return analysis.tangent_correlation(model, state).value


def middle_joint(model: jlens.Model, state: jlens.State) -> tuple[jax.Array, jax.Array]:
    half = state.chains.segments.shape[1] // 2
    before, after = state.chains.segments[:, half - 1], state.chains.segments[:, half]
    tangent = state.filaments.direction[before] + state.filaments.direction[after]
    return state.filaments.plus_end[before], tangent / jnp.linalg.norm(tangent, axis=1, keepdims=True)


def follow(model: jlens.Model, state: jlens.State, step: float, duration: float, observe: Callable) -> Any:
    every = round(FRAME / step)
    steps = round(duration / FRAME) * every
    return jlens.run(model.replace(time_step=step), state, 0, steps, every, observe, progress=False).trace


def transverse(places: np.ndarray, tangents: np.ndarray, lag: int) -> np.ndarray:
    """The mean squared displacement across the tangent, for each chain."""
    shift = places[lag:] - places[:-lag]
    return np.mean(np.sum(shift**2, axis=-1) - np.sum(shift * tangents[:-lag], axis=-1) ** 2, axis=0)


def from_normal_modes(segment: float, times: np.ndarray) -> np.ndarray:
    """The same in one direction, for the middle joint of a nearly straight chain in continuous time."""
    joints = np.eye(round(LENGTH / segment) + 1)
    center, tilt, bend = (joints[1:] + joints[:-1]) / 2, np.diff(joints, axis=0), np.diff(joints, 2, axis=0)
    rates, shapes = scipy.linalg.eigh(
        MODULUS / segment**3 * bend.T @ bend, DRAG * segment * (center.T @ center + tilt.T @ tilt / 12)
    )
    rates = np.maximum(rates, 1e-9)  # The two rigid motions diffuse freely.
    return 2 * KT * -np.expm1(-np.outer(times, rates)) / rates @ shapes[len(joints) // 2] ** 2


def exponent_of(squares: np.ndarray) -> np.ndarray:
    return np.polyfit(np.log(LAGS), np.log(squares), 1)[0]


numbers, figure = {}, Figure(figsize=(12, 3.8), layout="constrained")
decay, stepping, growth = figure.subplots(1, 3)
distance, times = np.arange(10), FRAME * LAGS
expected = from_normal_modes(SHORT_SEGMENT, times)
for name, across, marker in (("plane", 1, "o"), ("space", 2, "x")):
    model, state = build(across, 1.0)
    correlations = [
        follow(model, state, step, SETTLE + seconds, cosines)[round(SETTLE / FRAME) :].mean(axis=0)
        for step in STEPS
    ]
    lengths = [-across / 2 / np.polyfit(distance[:6], np.log(mean[:6]), 1)[0] for mean in correlations]
    experiment.claim(
        f"{name}: the persistence length is {lengths[0]:.1f} µm, within 10% of 17",
        abs(lengths[0] / PERSISTENCE - 1) < 0.1,
    )

    trace = follow(model, state, STEPS[0], SETTLE + seconds, middle_joint)
    settled = [values[round(SETTLE / FRAME) :] for values in trace]
    long_exponent = exponent_of(np.array([transverse(*settled, lag).mean() for lag in LAGS]))
    experiment.claim(
        f"{name}: with segments of 1 µm, fluctuations grow as t^{long_exponent:.3f}, within 0.05 of 3/4",
        abs(long_exponent - 0.75) < 0.05,
    )

    # Bends that are much slower than the longest lag diffuse freely over it, so they need not settle.
    settle = 2 * LAGS[-1]
    trace = follow(*build(across, SHORT_SEGMENT), SHORT_STEP, settle * FRAME + seconds / 3, middle_joint)
    each = np.array([transverse(*(values[settle:] for values in trace), lag) / across for lag in LAGS])
    squares, groups = each.mean(axis=1), exponent_of(each.reshape(len(LAGS), 10, -1).mean(axis=2))
    exponent, error = exponent_of(squares), groups.std(ddof=1) / math.sqrt(10)
    experiment.claim(
        f"{name}: with {SHORT_SEGMENT} µm, as t^({exponent:.3f} ± {error:.3f}), within 0.05 of 3/4",
        abs(exponent - 0.75) < 0.05,
    )
    miss = np.abs(squares / expected - 1).max()
    experiment.claim(f"{name}: their size is within {miss:.1%} < 15% of the normal modes'", miss < 0.15)

    numbers[name] = {"persistence_lengths": lengths, "exponent": exponent, "error": error, "squares": squares}
    numbers[name]["exponent_with_long_segments"] = long_exponent
    decay.plot(distance, correlations[0], marker, label=name)
    decay.plot(distance, np.exp(-across * distance / (2 * PERSISTENCE)), "k-", lw=0.8)
    stepping.semilogx(STEPS, lengths, f"{marker}-", label=name)
    growth.loglog(times, squares, marker, label=name)

endless = 2 * math.gamma(0.25) / (3 * math.pi) * KT / MODULUS * (MODULUS * times / DRAG) ** 0.75
growth.loglog(times, endless, "k-", lw=0.8, label="theory, t^(3/4)")
coarse = from_normal_modes(1.0, times)
growth.loglog(times, coarse, "k:", lw=0.8, label="modes, 1 µm segments")
stepping.axhline(PERSISTENCE, color="k", lw=0.8)
decay.set(xlabel="distance along the chain (µm)", ylabel="tangent correlation")
stepping.set(xlabel="time step (s)", ylabel="persistence length (µm)", ylim=(0, 20))
stepping.set_xticks(STEPS, [f"{step:g}" for step in STEPS])
growth.set(xlabel="time (s)", ylabel="transverse squared displacement (µm²)")
for panel in (decay, stepping, growth):
    panel.legend(fontsize="small", loc="lower left" if panel is decay else "lower right")
    panel.xaxis.set_minor_formatter("")
theory = {"squares": expected, "exponent": exponent_of(expected), "coarse_exponent": exponent_of(coarse)}
experiment.finish(numbers | {"chains": chains, "time_steps": STEPS, "normal_modes": theory}, figure)
