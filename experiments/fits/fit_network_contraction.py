"""Fit the measured contraction of networks with one motor, and predict it for three others and against ATP.

The model is a disc of microtubules in a plane, with motors that wait at the end that they walk to. Its sizes
and off-rates are assumed, and the rate at which a motor lets go of an end is fitted to ncd236 at 1,400 µM
ATP. The predictions for the other motors change only the speed. Against ATP the speed and the off-rates
follow the Michaelis constant of `fit_ncd_gliding`. A prediction holds if it is within two standard deviations
of the scatter between movies, and its own errors.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

LENGTH, RADIUS, FILAMENTS, MOTORS = 2.0, 1.7, 48, 480
MICHAELIS_CONSTANT = 67.0  # µM
STEPS_ALONG_A_FILAMENT = 150


def radius(state: jlens.State) -> Array:
    return jnp.sqrt(state.filaments.center.var(axis=0).sum())


def shrinking(model: jlens.Model, before: jlens.State, now: jlens.State) -> Array:
    return jnp.log(radius(before) / radius(now)) / (now.time - before.time)


def network(speed: float, pace: float = 1.0) -> jlens.assays.Assay:
    """It is watched while its motors walk from one filament's length to three. `pace` slows their cycle."""
    speed *= pace
    crossing = LENGTH / speed

    def build(_: float, seed: int) -> tuple[jlens.Model, jlens.State]:
        rng = np.random.default_rng(seed)
        options = dict(viscosity=0.1, brownian=False, sterics=False, filament_diameter=0.0, tolerance=1e-4)
        system = jlens.System(
            [30, 30, 1], monolayer=True, time_step=crossing / STEPS_ALONG_A_FILAMENT, seed=seed, **options
        )
        places = (
            15 + 15j + RADIUS * np.sqrt(rng.random(FILAMENTS)) * np.exp(2j * np.pi * rng.random(FILAMENTS))
        )
        center = np.column_stack([places.real, places.imag, np.full(FILAMENTS, 0.5)])
        rods = system.add_rods(length=LENGTH, radius=0.0125, center=center)
        motor = jlens.motor(
            max_speed=-speed,
            stall_force=2.0,
            stiffness=10.0,
            rest_length=0.0,
            energy_factor=0.0,
            site_density=1.0,
            capture_radius=0.1,
            unbound_diffusivity=0.0,
            single_association=2000.0 / pace,
            double_association=1000.0 / pace,
            single_off_rate=0.01 * pace,
            double_off_rate=0.01 * pace,
            end_off_rate=0.1 * pace,
        )
        system.add_motors(motor, on=np.resize(rods, MOTORS), position=[15, 15, 0.5])
        model, state = system.build()
        return model, jlens.grow(state, 2)

    parameters = {"end_off_rate": jlens.assays.Parameter("motors.end_off_rate[0]", "1/s", pace)}
    return jlens.assays.Assay(
        name="network",
        build=build,
        observe=shrinking,
        settle=crossing,
        duration=2 * crossing,
        parameters=parameters,
    )


def saturation(atp: Any) -> float:
    return atp / (MICHAELIS_CONSTANT + atp)


experiment = Experiment(__file__, __doc__)
replicas = experiment.size(full=8, check=2)
sets = {name: jlens.datasets.network_contraction(name) for name in ("ncd281", "ncd236", "k401bac", "k401")}
top = {name: data[data.conditions["atp"] == 1400] for name, data in sets.items()}
speeds = {name: data.conditions["speed"][0] for name, data in top.items()}
# The fit aims at the mean of ncd236's 30 movies.
known = jlens.datasets.Measurements(top["ncd236"].value, top["ncd236"].error / 30**0.5)
result = jlens.fit(network(speeds["ncd236"]), known, "end_off_rate", replicas=2 * replicas, progress=False)
print(result, flush=True)


def predict(speed: float, pace: float = 1.0) -> tuple[float, float]:
    found = network(speed, pace).simulate(values=result.values, key=1, replicas=replicas, progress=False)
    return found.value[0], found.error[0]


series = sets["ncd236"][sets["ncd236"].conditions["atp"] < 1400]
by_motor = np.array([predict(speed) for speed in speeds.values()])
by_atp = np.array(
    [predict(speeds["ncd236"], saturation(atp) / saturation(1400)) for atp in series.conditions["atp"]]
)
print(
    "Predicted, 1/s:",
    dict(zip(speeds, by_motor.round(5).tolist(), strict=True)),
    by_atp.round(5).tolist(),
    sep="\n",
)

cases = [
    (name, *found, data.value[0], data.error[0])
    for (name, data), found in zip(top.items(), by_motor, strict=True)
]
cases += [
    (f"ncd236 at {atp:g} µM", *found, rate, scatter)
    for atp, found, rate, scatter in zip(
        series.conditions["atp"], by_atp, series.value, series.error, strict=True
    )
]
for name, predicted, error, rate, scatter in cases:
    experiment.claim(
        f"{name}: {1e3 * predicted:.2f} ± {1e3 * error:.2f} "
        f"against {1e3 * rate:.2f} ± {1e3 * scatter:.2f}, in 0.001/s",
        abs(predicted - rate) <= 2 * np.hypot(error, scatter) and predicted > 3 * error,
    )

figure = Figure(figsize=(9, 4), layout="constrained")
left, right = figure.subplots(1, 2)
measured = dict(fmt="ko", mfc="none", capsize=3, label="measured, with the scatter of movies")
left.errorbar(list(speeds.values()), *np.array([case[3:] for case in cases[:4]]).T, **measured)
left.errorbar(list(speeds.values()), *by_motor.T, fmt="C1.-", label="simulated; fitted to ncd236")
for name, data in top.items():
    left.annotate(
        name,
        (speeds[name], data.value[0]),
        (-22, 16) if name == "ncd281" else (8, -10),
        textcoords="offset points",
    )
left.set(xlabel="motor speed (µm/s)", ylabel="contraction rate (1/s)", xlim=(0, 0.7), ylim=(0, 0.023))
left.legend(loc="upper left", fontsize="small")
right.errorbar(series.conditions["atp"], series.value, series.error, **measured)
right.errorbar(series.conditions["atp"], *by_atp.T, fmt="C1.-")
right.set(xscale="log", xlabel="ATP (µM)", title="ncd236", xlim=(9, 1100), ylim=(0, None))
experiment.finish({"fit": result.as_dict(), "by_motor": by_motor, "by_atp": by_atp}, figure)
