"""Systems whose results should not depend on the time step. Each function gives a sample for each seed.

`cytosim_gliding`, `cytosim_network` and `stalled_pair` have the parameters of runs of Cytosim, in two
dimensions.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

import jlens

KT = 0.00411
GROUPS = 8
"""Motors on held filaments do not feel each other, so groups of them stand for seeds."""


def _states(model: jlens.Model, state: jlens.State) -> Any:
    """For each group of motors, the shares that are unbound, singly bound and crosslinking."""
    heads = (state.motors.filament >= 0).sum(axis=1).reshape(-1, GROUPS)
    return (heads[..., None] == jnp.arange(3)).mean(axis=0)


def _populations(model: jlens.Model, state: jlens.State, steps: int) -> np.ndarray:
    """`[frames, groups, 3]`."""
    return jlens.run(model, state, 1, steps, max(steps // 200, 1), _states, progress=False).trace


def bound_share(diffusivity: float, step: float, seconds: float) -> np.ndarray:
    """`[frames, groups]` in Appendix 2, figure 2 of Yan et al. 2022, over its mean field."""
    affinity = 2 * 90.9 / 602 * 27
    system = jlens.scenarios.binding(diffusivity=diffusivity, time_step=step)
    return _populations(*system, round(seconds / step))[..., 1] / (affinity / (affinity + 8))


def crossed_rods(step: float, steps: int) -> np.ndarray:
    """`[groups, 3]` populations of crosslinkers that let go at 1/s, over Boltzmann's."""
    edge, length, apart, sites, single, double = 1.0, 0.4, 0.06, 100.0, 4.0, 0.6
    system = jlens.System(edge, periodic=True, brownian=False, time_step=step)
    centers = [[0.5, 0.5, 0.5], [0.5, 0.5, 0.5 + apart]]
    system.add_rods(length=length, center=centers, direction=[[1, 0, 0], [0, 1, 0]], immovable=True)
    crosslinker = jlens.motor(
        site_density=sites,
        single_association=single,
        double_association=double,
        capture_radius=0.2,
        unbound_diffusivity=0.2**2 / (6 * step),  # The same jump in each step.
    )
    system.add_motors(crosslinker, 4000)
    along = (np.arange(800) + 0.5) * length / 800 - length / 2
    stretch = np.sqrt(along[:, None] ** 2 + along**2 + apart**2) - 0.075
    each_head = single / 602 * sites * 2 * length / edge**3
    weights = [1, 2 * each_head, each_head * double * sites * length * np.exp(-50 * stretch**2 / KT).mean()]
    trace = _populations(*system.build(), steps)
    return trace[round(0.4 * len(trace)) :].mean(axis=0) / weights * sum(weights)


def gliding(step: float, fractions: Iterable[float], replicas: int) -> np.ndarray:
    """The speeds in µm/s, and their standard errors."""
    assay = jlens.assays.gliding(time_step=step)
    found = assay.simulate(list(fractions), key=1, replicas=replicas, progress=False)
    return np.array([found.velocity, found.error])


def straining(step: float, seeds: Iterable[int]) -> np.ndarray:
    """µm/s, in the reduced network of the assay."""
    assay, speeds = jlens.assays.self_straining(time_step=step), []
    for seed in seeds:
        model, state = assay.build(math.nan, seed)
        state = jlens.grow(state, 2)  # Each growth on the way would cost a compilation.
        before = jlens.run(model, state, seed, round(assay.settle / step), progress=False).state
        after = jlens.run(model, before, seed, round(assay.duration / step), progress=False).state
        speeds.append(float(assay.velocity(model, before, after)))
    return np.array(speeds)


def _plane(edge: float, length: float, step: float, **options: Any) -> jlens.System:
    """With Cytosim's kT, its tethers from axis to axis, and its drag on a filament in 0.1 pN·s/µm²."""
    viscosity = 0.1 / (math.log(length / 0.025) + 0.32)
    options |= dict(monolayer=True, sterics=False, isotropic_drag=True, filament_diameter=1e-9)
    return jlens.System(
        [edge, edge, 1], time_step=step, viscosity=viscosity, thermal_energy=0.0042, **options
    )


def _slip_bond(off_rate: Any, tension: Any) -> Any:
    return off_rate * jnp.exp(jnp.abs(tension) / 3)


def gliding_chains(step: float, seed: int, edge: float = 10.0) -> tuple[jlens.Model, jlens.State]:
    """Chains of 4 µm on 40 anchored motors a µm²."""
    # Cytosim binds at 5/s within 20 nm. This Gaussian has the area and the variance of that.
    variance = 0.02**2 / 3
    motor = jlens.motor(
        fixed_head=True,
        max_speed=(0, 0.8),
        speed_limit=2.0,
        rest_length=0.0,
        site_density=1.0,
        double_off_rate=0.5,
        unbinding=_slip_bond,
        energy_factor=1 - 0.0042 / (100 * variance),
        double_association=5 / 0.5 * 0.04 / (2 * math.pi * variance),
    )
    system = _plane(edge, 4.0, step, periodic=[True, True, False], seed=seed)
    system.add_chains(round(edge**2 / 5), length=4.0, segment_length=0.5, persistence_length=0.5 / 0.0042)
    system.add_motors(motor, round(40 * edge**2))
    return system.build()


def cytosim_gliding(
    step: float, seeds: Iterable[int], seconds: float = 10.0, edge: float = 10.0
) -> np.ndarray:
    """µm/s of the middles of those chains over 0.4 s, from 2 s on."""
    speeds, steps = [], (round(seconds / step), round(0.4 / step))
    for seed in seeds:
        middles = jlens.run(*gliding_chains(step, seed, edge), seed, *steps, _middles, progress=False).trace[
            4:
        ]
        speeds.append(np.linalg.norm(np.diff(middles, axis=0), axis=2).mean() / 0.4)
    return np.array(speeds)


def _middles(model: jlens.Model, state: jlens.State) -> Any:
    return state.filaments.plus_end[state.chains.segments[:, 3]]


def cytosim_network(step: float, seeds: Iterable[int], radius: float = 2.0) -> np.ndarray:
    """µm/s at which a disc of 2 µm chains, motors and crosslinkers shrinks from 1 to 4 s."""
    # Cytosim's hands bind at 10/s within 10 nm and let go at 0.5/s.
    affinity, rates, share = 10 / 0.5 * 0.02, [], (radius / 2) ** 2
    couple = dict(
        stiffness=250.0,
        rest_length=0.0,
        speed_limit=2.0,
        single_off_rate=0.5,
        double_off_rate=0.5,
        energy_factor=0.0,
        site_density=1.0,
        unbound_diffusivity=0.5,
        capture_radius=0.01,
        single_association=602 * affinity * 0.01 * 2 / 3,
        double_association=affinity * 250 / (2 * math.pi * 0.0042),
    )
    for seed in seeds:
        points = np.random.default_rng(seed).random((round(2120 * share), 2))
        places = 4 + 4j + radius * np.sqrt(points[:, 0]) * np.exp(2j * np.pi * points[:, 1])
        places = np.column_stack([places.real, places.imag, np.full(len(places), 0.5)])
        chains, motors, crosslinkers = np.split(places, [round(120 * share), round(1120 * share)])
        system = _plane(8.0, 2.0, step, periodic=[True, True, False], seed=seed)
        system.add_chains(length=2.0, segment_length=0.2, persistence_length=0.05 / 0.0042, center=chains)
        system.add_motors(jlens.motor(max_speed=0.3, **couple), position=motors)
        system.add_motors(jlens.motor(**couple), position=crosslinkers)
        radii = jlens.run(
            *system.build(), seed, round(4 / step), round(1 / step), _radius, progress=False
        ).trace
        rates.append((radii[0] - radii[3]) / 3)
    return np.array(rates)


def _radius(model: jlens.Model, state: jlens.State) -> Any:
    return jnp.sqrt(2 * state.filaments.center.var(axis=0).sum())


def stalled_pair(step: float) -> float:
    """nm that a motor's heads walk against a crosslinker, with no noise. Each stalls at 5 pN / 250 pN/µm."""
    system = _plane(10.0, 2.0, step, brownian=False, tolerance=1e-8)
    a, b = system.add_rods(
        length=2.0, center=[[5, 5, 0.5], [5, 5.001, 0.5]], direction=[[1, 0, 0], [-1, 0, 0]]
    )
    tether = dict(stiffness=250.0, rest_length=0.0, single_off_rate=0.0, double_off_rate=0.0)
    system.add_motors(
        jlens.motor(max_speed=0.3, speed_limit=2.0, **tether), on=[a], site=0.0, to=b, to_site=0.0
    )
    system.add_motors(jlens.motor(**tether), on=[a], site=0.5, to=b, to_site=-0.5)
    return 1e3 * float(
        jlens.run(*system.build(), 0, round(2 / step), progress=False).state.motors.site[0].mean()
    )


def chain_speeds(step: float, segments: Iterable[int]) -> np.ndarray:
    """`[chains, 2]`: along and across, of 4 µm chains under 1 pN, over those of the rod."""
    system, chains = jlens.System(50.0, viscosity=0.1, brownian=False, sterics=False, time_step=step), []
    straight = dict(length=4.0, center=[[25.0] * 3], direction=[1, 0, 0])
    (rod,) = system.add_rods(force=[1, 1, 0], **straight)
    for count in segments:
        force = np.array([1, 1, 0]) / count
        chains += [
            system.add_chains(segment_length=4 / count, persistence_length=17.0, force=force, **straight)[0]
        ]
    model, state = system.build()
    shift = np.asarray(
        jlens.run(model, state, 0, 10, progress=False).state.filaments.center - state.filaments.center
    )
    return np.array([shift[chain, :2].mean(axis=0) for chain in chains]) / shift[rod, :2]


def compressibility(model: jlens.Model, state: jlens.State, contact_pressure: Any) -> Any:
    """Pressure times a rod's volume, over kT."""
    rods, heat = state.filaments, float(model.brownian_energy)
    volume = float(np.pi * rods.radius[0] ** 2 * (rods.length[0] + 4 / 3 * rods.radius[0]))
    return volume * (rods.count / float(model.space.volume) + contact_pressure / heat)


@functools.cache
def _melted(seed: int) -> tuple[jlens.Model, jlens.State]:
    model, state = jlens.scenarios.hard_rods(400, packing_fraction=0.31, time_step=0.16, seed=seed)
    model = model.replace(tolerance=1e-3)
    return model, jlens.run(model, jlens.grow(state, 2), seed, 6000, progress=False).state


def hard_rods(step: float, seeds: Iterable[int]) -> np.ndarray:
    """Pv/kT of 400 rods with L/D = 5 at a packing fraction of 0.31, over 3,200 steps."""
    pressures = []
    for seed in seeds:
        model, state = _melted(seed)
        model = model.replace(time_step=step, tolerance=2.5e-3 * step**0.5)
        trace = jlens.run(model, state, seed, 4000, 800, progress=False).trace
        pressures.append(compressibility(model, state, trace.contact_pressure[1:].mean()))
    return np.array(pressures)
