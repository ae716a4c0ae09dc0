"""Steps far below the spacing of float32 still add up, in everything that a step adds to."""

import jax
import numpy as np
import pytest

import jlens
from jlens.core.stats import Stats
from jlens.loop.steps import Sums

STEPS, STEP = 10_000, 1e-4


@pytest.fixture(autouse=True)
def single_precision():
    with jax.enable_x64(False):
        yield


def slow_system():
    system = jlens.System(50.0, time_step=STEP, viscosity=1.0, brownian=False, shear_rate=0.0)
    system.add_rods(length=5.0, center=[40, 25, 25], direction=[1, 0, 0], force=[0.1, 0, 0])
    system.add_rods(length=5.0, center=[40, 35, 25], direction=[1, 1, 0], torque=[0, 0, 0.002])
    track = system.add_rods(length=40.0, center=[25, 25, 40], direction=[1, 0, 0], immovable=True)
    still = dict(single_off_rate=0.0, double_off_rate=0.0, unbound_diffusivity=0.0)
    system.add_motors(jlens.motor(max_speed=0.005, **still), on=track, site=19.0)
    system.add_motors(jlens.motor(**still), 64, position=[40, 45, 45])
    return system.build()


def finish(model, state):
    return jax.device_get(jlens.run(model, state, 0, STEPS, progress=False).state)


def angle(filaments):
    return np.arctan2(*np.asarray(filaments.direction[1, 1::-1], float))


def test_a_rod_drifts_and_turns_and_a_head_walks():
    model, state = slow_system()
    end, slenderness = finish(model, state), -(1 + 2 * np.log(0.0125 / 5))
    assert end.filaments.center.dtype == np.float32
    speed = 0.1 * slenderness / (4 * np.pi * 5)
    assert end.filaments.center[0, 0] - 40 == pytest.approx(speed, rel=1e-3)
    assert end.filaments.velocity[0, 0] == pytest.approx(speed, rel=1e-3)
    turn = 0.002 * 3 * (slenderness + 2) / (2 * np.pi * 5**3)
    assert angle(end.filaments) - angle(state.filaments) == pytest.approx(turn, rel=5e-3)
    assert end.filaments.angular_velocity[1, 2] == pytest.approx(turn, rel=5e-3)
    assert end.motors.site[0, 0] - 19 == pytest.approx(0.005, rel=1e-3)


def test_a_slow_motor_diffuses():
    model, state = slow_system()
    end = finish(model.replace({"motors.unbound_diffusivity[1]": 5e-10}), state)
    offsets = (end.motors.position - np.asarray(state.motors.position))[1:].astype(float)
    # Positions are read to 4e-6 µm, which adds a thousandth to the variance.
    assert np.mean(offsets**2) == pytest.approx(1e-9, rel=4 * np.sqrt(2 / offsets.size) + 0.002)


def test_a_slow_shear_carries_and_turns_and_is_counted():
    model, state = slow_system()
    model = model.replace(shear_rate=2e-4, external_force=0.0, external_torque=0.0)
    end = finish(model, state.replace(strain=1.0))
    assert end.strain - 1 == pytest.approx(2e-4, rel=2e-3)
    assert end.filaments.center[1, 0] - 40 == pytest.approx(2e-3, rel=3e-3)
    assert end.motors.position[1, 0] - 40 == pytest.approx(4e-3, rel=2e-3)
    assert angle(end.filaments) - angle(state.filaments) == pytest.approx(-1e-4, rel=5e-3)


def test_the_mean_of_a_long_frame():
    stress = np.full((3, 3), 0.1, np.float32)
    stats = Stats(0, 0, 0, stress, -stress, np.float32(7.0))
    sums = jax.lax.fori_loop(0, 3_000_000, lambda _, sums: sums.plus(stats, np.True_), Sums.zero())
    means = [np.ravel(total)[0] / sums.steps for total in sums[1:4]]
    np.testing.assert_allclose(means, [0.1, -0.1, 7], rtol=1e-6)


def test_gaps_far_from_the_origin_and_across_a_periodic_face_meet_the_tolerance():
    system = jlens.System(40.0, periodic=True, brownian=False, time_step=STEP, tolerance=1e-6, scheme="alens")
    centers, pushes = [[39.99, 30, 30], [0.02, 30, 30]], [[0.13, 0, 0], [-0.1, 0, 0]]
    system.add_rods(length=0.5, center=centers, direction=[[0, 1, 0], [0, 0, 1]], force=pushes)
    a, b = system.add_rods(
        length=0.5, center=[[35, 9, 9], [35.1, 9, 9]], direction=[0, 1, 0], force=[0.1, 0, 0]
    )
    system.add_motors(
        jlens.motor(single_off_rate=0.0, double_off_rate=0.0), on=[a], site=0.0, to=b, to_site=0.0
    )

    def places(model, state):
        return state.filaments.center[:, 0], state.filaments.center_rounding[:, 0]

    rounded, rest = jlens.run(*system.build(), 0, 400, 1, places, progress=False).trace
    x = (rounded.astype(float) + rest)[200:]
    # Neighbouring float32 numbers are 3.8e-6 apart here, and the bodies drift over many of them.
    assert np.ptp(x, axis=0).min() > 1e-3
    np.testing.assert_allclose(x[:, 1] + 40 - x[:, 0], 0.025, atol=1.05e-6, rtol=0)
    np.testing.assert_allclose(x[:, 3] - x[:, 2], 0.075, atol=1.05e-6, rtol=0)
