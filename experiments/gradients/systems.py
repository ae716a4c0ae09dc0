"""The systems on which derivatives of means are compared with differences, each as an assay."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jlens
from jlens.assays import Assay, Parameter


def _rates(column: str, heads: str) -> Parameter:
    return Parameter([f"motors.{kind}_{column}[{heads}]" for kind in ("single", "double")])


def gliding(active_fraction: float) -> Assay:
    assay = jlens.assays.gliding(time_step=2e-3, settle=0.6, duration=1.4)
    names = "max_speed", "stiffness", "stall_force", "active_off_rate", "association", "inactive_off_rate"
    return dataclasses.replace(
        assay,
        build=lambda _, seed: assay.build(active_fraction, seed),
        condition=None,
        parameters={name: assay.parameters[name] for name in names[: 5 + (active_fraction < 1)]},
    )


def _sliding(model: jlens.Model, before: jlens.State, after: jlens.State) -> Array:
    """V₊ − V₋ along x, µm/s."""
    shift, sense = (after.filaments.center - before.filaments.center)[:, 0], before.filaments.direction[:, 0]
    return 2 * jnp.mean(jnp.sign(sense) * shift) / (after.time - before.time)


def straining() -> Assay:
    assay = jlens.assays.self_straining(settle=0.5, duration=1.0)
    parameters = {name: assay.parameters[name] for name in ("max_speed", "stall_force", "stiffness")} | {
        "walking_off_rate": _rates("off_rate", "0, 1"),
        "holding_off_rate": _rates("off_rate", "0, 0"),
        "association": Parameter("motors.double_association"),
    }
    return dataclasses.replace(assay, velocity=_sliding, parameters=parameters)


def bundle() -> Assay:
    """Ten Brownian microtubules in a tube. Motors slide them against crosslinkers, and walk off the ends."""

    def build(_: float, seed: int) -> tuple[jlens.Model, jlens.State]:
        rng, tube = np.random.default_rng(seed), jlens.Tube(center=[0, 0.2, 0.2], axis=[1, 0, 0], radius=0.15)
        system = jlens.System(
            [6, 0.4, 0.4], periodic=[True, False, False], boundaries=[tube], viscosity=1.0, time_step=4e-3
        )
        lane = np.arange(10)
        across = 0.13 * np.sqrt((lane + 0.5) / 10) * np.exp(1j * lane * math.pi * (3 - math.sqrt(5)))
        rods = system.add_rods(
            length=1.5,
            center=np.stack([rng.uniform(2.8, 3.2, 10), 0.2 + across.real, 0.2 + across.imag], axis=1),
            direction=np.outer(rng.permutation(np.resize([1, -1], 10)), [1, 0, 0]),
        )
        both = dict(single_association=50.0, double_association=0.3, unbound_diffusivity=0.05)
        motor = jlens.motor(max_speed=-0.2, stall_force=2.0, double_off_rate=2.0, **both)
        crosslinker = jlens.motor(double_off_rate=4.0, **both)
        for species, count in ((motor, 120), (crosslinker, 80)):
            system.add_motors(
                species,
                on=np.resize(rods, count),
                site=rng.uniform(-0.75, 0.75, count),
                position=[3, 0.2, 0.2],
            )
        return system.build()

    return Assay(
        name="bundle",
        build=build,
        velocity=_sliding,
        settle=0.4,
        duration=1.6,
        parameters={
            "max_speed": Parameter("motors.max_speed[0]", "µm/s", scale=-1.0),
            "stall_force": Parameter("motors.stall_force[0]", "pN"),
            "motor_off_rate": Parameter("motors.double_off_rate[0]", "1/s"),
            "motor_association": Parameter("motors.double_association[0]"),
            "crosslinker_off_rate": Parameter("motors.double_off_rate[1]", "1/s"),
            "crosslinker_association": Parameter("motors.double_association[1]"),
        },
    )


def _shrinking(model: jlens.Model, before: jlens.State, after: jlens.State) -> Array:
    """µm/s at which the radius of a uniform disc with the same spread falls."""
    first, last = (jnp.sqrt(2 * each.filaments.center.var(axis=0).sum()) for each in (before, after))
    return (first - last) / (after.time - before.time)


def chains() -> Assay:
    """A disc of 36 semiflexible filaments in a plane, which motors and crosslinkers contract."""

    def build(_: float, seed: int) -> tuple[jlens.Model, jlens.State]:
        rng = np.random.default_rng(seed)
        system = jlens.System(
            [8, 8, 1],
            periodic=[True, True, False],
            monolayer=True,
            viscosity=0.3,
            filament_diameter=0.0,
            sterics=False,
            time_step=1e-2,
            tolerance=1e-4,
            seed=seed,
        )
        places = 4 + 4j + np.sqrt(rng.random(36)) * np.exp(2j * np.pi * rng.random(36))
        segments = system.add_chains(
            length=1.6,
            segment_length=0.4,
            persistence_length=10.0,
            radius=0.0035,
            center=np.column_stack([places.real, places.imag, np.full(36, 0.5)]),
        ).ravel()
        both = dict(
            stiffness=20.0,
            rest_length=0.0,
            energy_factor=0.0,
            site_density=1.0,
            capture_radius=0.03,
            unbound_diffusivity=0.01,
            single_association=100.0,
            double_association=400.0,
            single_off_rate=0.5,
        )
        for speed in (0.3, 0.0):
            species = jlens.motor(max_speed=speed, stall_force=2.0, double_off_rate=1.0, **both)
            system.add_motors(species, on=rng.choice(segments, 250), position=[4, 4, 0.5])
        return system.build()

    return dataclasses.replace(
        bundle(), name="chains", build=build, velocity=_shrinking, settle=0.5, duration=2.5
    )


def _speed_and_count(model: jlens.Model, before: jlens.State, now: jlens.State) -> Array:
    speed = (before.filaments.center - now.filaments.center)[0, 0] / (now.time - before.time)
    return jnp.stack([speed, jnp.where(now.motors.filament[:, 1] >= 0, now.motors.weight, 0).sum()])


def loaded_gliding(motors: int, settle: float = 0.6, duration: float = 1.0, **options: Any) -> Assay:
    """A long filament that a row of anchored motors, all bound at first, drives against a `load` in pN."""
    species = jlens.motor(
        fixed_head=True,
        max_speed=(0.0, 1.0),
        stall_force=6.0,
        speed_limit=2.0,
        stiffness=40.0,
        rest_length=0.0,
        energy_factor=0.0,
        site_density=1.0,
        double_association=40.0,
        double_off_rate=4.0,
        **options,
    )
    system = jlens.System(1.0, time_step=0.01, viscosity=0.1, brownian=False, filament_diameter=0.0)
    (rod,) = system.add_rods(length=20.0, radius=0.0125, center=[0, 0, 0], direction=[1, 0, 0])
    sites = np.linspace(-1, 1, motors)
    system.add_motors(species, position=np.outer(sites, [1, 0, 0]), to=rod, to_site=sites)
    model, state = system.build()
    return Assay(
        name="loaded gliding",
        build=lambda load, _: (model.replace({"external_force[0, 0]": load}), state),
        observe=_speed_and_count,
        condition="load",
        settle=settle,
        duration=duration,
        parameters={
            "max_speed": Parameter("motors.max_speed[0, 1]", "µm/s"),
            "stall_force": Parameter("motors.stall_force[0]", "pN"),
            "off_rate": Parameter("motors.double_off_rate[0, 1]", "1/s"),
            "association": Parameter("motors.double_association[0, 1]"),
        },
    )


CASES = {
    # The assay, the pairs of runs behind its differences, their reach in each logarithm, and its gradients.
    "gliding 100%": (gliding(1.0), 256, 0.12, 16),
    "gliding 85%": (gliding(0.85), 384, 0.12, 32),
    "gliding 70%": (gliding(0.7), 768, 0.12, 96),
    "straining": (straining(), 96, 0.25, 8),
    "bundle": (bundle(), 384, 0.15, 24),
    "chains": (chains(), 512, 0.2, 96),
}
