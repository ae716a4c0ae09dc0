"""Tethers and walking heads in the long-step scheme, against closed forms."""

import jax
import numpy as np
import pytest

import jlens

KT = 0.00411
HOLDS = dict(single_off_rate=0.0, double_off_rate=0.0)
STEPS = [1e-3, 1e-2, 4e-2, 0.5]


def curved(max_speed, load, stall_force):
    return max_speed * jax.numpy.clip(1 - (jax.numpy.minimum(load, 0) / stall_force) ** 2, 0, 1)


def runs(system, steps, observe):
    """The trace at each of `STEPS`, from one program."""
    model, state = system.build()
    return [
        jlens.run(model.replace(time_step=h), state, 0, steps, 1, observe, progress=False).trace
        for h in STEPS
    ]


@pytest.fixture(scope="module")
def on_a_held_rod():
    """Dyneins with tethers along the rod: relaxed, assisted by 1 pN, with a curved law, and near the end."""
    system = jlens.System(4.0, brownian=False)
    system.add_rods(length=2.0, center=[2, 2, 2], direction=[1, 0, 0], immovable=True)
    linear, bent = (
        jlens.presets.dynein(force_velocity=law, end_pausing=True, **HOLDS) for law in (None, curved)
    )
    for species, anchor, site in (
        (linear, 0.065, 0),
        (linear, -0.075, 0),
        (bent, 0.065, 0),
        (linear, -0.93, -0.995),
    ):
        system.add_motors(species, position=[[2 + anchor, 2, 2]], to=0, to_site=site)
    return runs(system, 60, lambda _, state: state.motors.site[:, 1])


@pytest.mark.parametrize("k", range(len(STEPS)))
def test_a_head_nears_its_stall_exactly_and_never_walks_through_it(on_a_held_rod, k):
    sites, time = on_a_held_rod[k], STEPS[k] * np.arange(1, 61)
    np.testing.assert_allclose(sites[:, 0], -0.01 * -np.expm1(-time / 0.01), rtol=1e-6)
    # The assisted head has to compress its tether, by the same 10 nm.
    for head, stall in ((1, -0.02), (2, -0.01), (3, -1.0)):
        assert np.all(np.diff(sites[:, head]) <= 0) and sites[:, head].min() >= stall * 1.001
        assert sites[-1, head] == pytest.approx(stall, rel=0.01)


def test_one_tether_relaxes_exactly_whatever_the_step():
    system = jlens.System(4.0, brownian=False, viscosity=1.0, tolerance=1e-12)
    system.add_spheres(radius=0.1, center=[2.1, 2, 2])
    system.add_motors(jlens.motor(fixed_head=True, **HOLDS), position=[[2, 2, 2]], to=0)
    for step, places in zip(
        STEPS, runs(system, 3, lambda _, state: state.filaments.center[0, 0]), strict=True
    ):
        expected = 0.025 * np.exp(-100 * step * np.arange(1, 4) / (0.6 * np.pi))
        np.testing.assert_allclose(places - 2.075, expected, atol=1e-10)


def test_a_short_taut_tether_is_stable_across_its_direction_and_among_contacts():
    """Two beads press on each other, on tethers of no rest length. A row along each would flip."""
    system = jlens.System(4.0, brownian=False, viscosity=0.01, filament_diameter=1e-9, tolerance=1e-10)
    force = np.array([[1.0, 2.0, 2.0], [-1.0, 2.0, 2.0]])
    system.add_spheres(radius=0.1, center=[[1.9, 2.01, 2], [2.1, 2, 1.99]], force=force)
    anchors = np.array([[1.91, 2, 2], [2.09, 2, 2]])
    system.add_motors(jlens.motor(fixed_head=True, rest_length=0.0, **HOLDS), position=anchors, to=[0, 1])
    for trace in runs(system, 40, lambda _, state: (state.filaments.center, state.motors.tension)):
        np.testing.assert_allclose(trace[0][-1], [[1.9, 2.02, 2.02], [2.1, 2.02, 2.02]], atol=1e-6)
        np.testing.assert_allclose(trace[1][-1], 3.0, rtol=1e-4)


def test_a_tethered_bead_has_the_thermal_variance_at_any_step():
    """Implicit Euler would give it 0.79 to 0.008 of that."""
    count = 400
    system = jlens.System(4.0, viscosity=0.1, sterics=False, filament_diameter=1e-9)
    beads = system.add_spheres(count, radius=0.1, center=[2, 2, 2])
    system.add_motors(jlens.motor(fixed_head=True, rest_length=0.0, **HOLDS), position=[2, 2, 2], to=beads)
    for places in runs(system, 40, lambda _, state: state.filaments.center):
        samples = places[9::10] - 2
        assert np.mean(samples**2) == pytest.approx(KT / 100, rel=4 * np.sqrt(2 / samples.size))


def test_a_loaded_filament_glides_by_the_force_velocity_law_and_no_faster():
    """Each rod has one dynein, under loads from a hindering 1.5 pN to an assisting one."""
    loads = np.array([1.5, 0.75, 0.25, 0.0, -0.5])
    system = jlens.System(100.0, brownian=False, sterics=False, viscosity=1e-4, tolerance=1e-10)
    centers = np.array([[50, 10 + k, 50] for k in range(len(loads))], float)
    rods = system.add_rods(
        length=60.0, center=centers, direction=[1, 0, 0], force=np.outer(-loads, [1, 0, 0])
    )
    centers[:, 0] += np.where(loads < 0, -0.065, 0.065)
    system.add_motors(jlens.presets.dynein(**HOLDS), position=centers, to=rods, to_site=0.0)
    drag = 4 * np.pi * 1e-4 * 60 / (-1 - 2 * np.log(0.0125 / 60))
    for speeds in runs(system, 30, lambda _, state: state.filaments.velocity[:, 0]):
        np.testing.assert_allclose(speeds[-1], np.clip((1 - loads) / (1 + drag), 0, 1), atol=2e-3)


def test_a_head_feels_the_thermal_force_of_a_light_cargo_at_a_long_step():
    """That force is Gaussian, and only its hindering half slows the head. Its mean over a step is zero."""
    count, step, steps = 200, 2e-3, 100
    system = jlens.System(9.0, viscosity=1e-3, sterics=False, filament_diameter=1e-9, time_step=step)
    (rod,) = system.add_rods(length=4.0, center=[4, 4, 4], direction=[1, 0, 0], immovable=True)
    beads = system.add_spheres(count, radius=0.05, center=[4, 4, 4])
    system.add_motors(jlens.presets.dynein(rest_length=0.0, **HOLDS), on=beads, to=rod, to_site=0.0)
    speeds = -jlens.run(*system.build(), 0, steps, progress=False).state.motors.site[:, 1] / (step * steps)
    force = np.linspace(-4, 4, 8001)
    expected = np.average(np.clip(1 + force, 0, 1), weights=np.exp(-(force**2) / (2 * 100 * KT)))
    assert expected < 0.8 and float(speeds.mean()) == pytest.approx(
        expected, abs=0.01 + 4 * float(speeds.std()) / count**0.5
    )
