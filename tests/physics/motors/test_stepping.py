"""One step of motors on held filaments, of which the first two are 0.06 µm apart, with every rate zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

STEP, MANY = 1e-3, 4000
TENSION = 100 * (0.1 - 0.075)
PULL = TENSION * 0.8
ACROSS = dict(on=0, site=0.0, to=1, to_site=0.08)
AT_ENDS = dict(on=0, site=0.5, to=1, to_site=0.5)
SLANTED = dict(on=0, site=0.02, to=3, to_site=0.1)
AXES, TETHER = np.array([[1, 0, 0], [0.6, 0.8, 0]]), np.array([0.04, 0.11, 0.07])
SPAN, FROM_AXIS = np.linalg.norm(TETHER), np.linalg.norm(np.cross(TETHER, AXES[1]))
CURVED = jlens.Law(lambda speed, load, stall, power: speed * (1 - jnp.abs(load / stall) ** power), power=2.0)
CASES = {
    "lone": (dict(max_speed=[2, -3]), dict(to=1, to_site=0.1)),
    "loaded": (dict(max_speed=[2, 3]), ACROSS),
    "backward": (dict(max_speed=[-2, -3]), ACROSS),
    "stalled": (dict(max_speed=[-2, 3], stall_force=1.0), ACROSS),
    "fixed": (dict(max_speed=[2, -3], fixed_head=True), ACROSS),
    "anchored": (dict(max_speed=[0, 3], fixed_head=True), dict(position=[0, 0, 0], to=1, to_site=0.08)),
    "parallel": (dict(max_speed=[2, -3], antiparallel_speed=7), ACROSS),
    "antiparallel": (
        dict(max_speed=[2, -3], antiparallel_speed=7),
        dict(on=0, site=0.0, to=2, to_site=-0.08),
    ),
    "curved": (dict(max_speed=[-2, 3], force_velocity=CURVED), ACROSS),
    "surface": (dict(max_speed=[0, 3], surface_tether=True), ACROSS),
    "drifting": (dict(double_diffusivity=0.01, force_drift=[False, True]), ACROSS),
    "diffusing": (dict(single_diffusivity=[0.3, 0], double_diffusivity=9), dict(on=0, site=0.0)),
    "unbound": (dict(unbound_diffusivity=2.0), dict(position=[0, 0, 0])),
    "pausing": (dict(max_speed=2, end_pausing=True), AT_ENDS),
    "leaving": (dict(max_speed=2), AT_ENDS),
    "falling": (dict(max_speed=-2), dict(on=1, site=-0.4999)),
    "falling head 1": (dict(max_speed=2), dict(to=2, to_site=0.4999)),
    "slanted": (dict(max_speed=[-2, 3], stall_force=20.0), SLANTED),
    "compressed": (dict(max_speed=[2, -3], stall_force=20.0, rest_length=0.2), SLANTED),
    "slanted surface": (dict(max_speed=[-2, 3], stall_force=20.0, surface_tether=True), SLANTED),
    "unequal antiparallel": (dict(antiparallel_speed=[5, 7]), dict(on=0, site=0.0, to=2, to_site=-0.08)),
    "lone antiparallel": (dict(max_speed=[2, 3], antiparallel_speed=7), dict(to=2, to_site=0.1)),
    "anchored antiparallel": (
        dict(max_speed=[0, 3], antiparallel_speed=7, fixed_head=True),
        dict(position=[0, 0, 0], to=2, to_site=-0.08),
    ),
    "on a sphere": (dict(max_speed=2), dict(on=4, site=0.0)),
    "diffusing head 1": (dict(single_diffusivity=[0.3, 0.1], double_diffusivity=9), dict(to=0, to_site=0.0)),
    "drifting head 0": (dict(double_diffusivity=[0.02, 0.005], force_drift=[True, False]), ACROSS),
}


def slanted(stretch):
    """The shares of their speeds that the heads keep, if the tether hinders both."""
    return 1 - 100 * abs(stretch) * AXES @ TETHER / SPAN / 20


@pytest.fixture(scope="module")
def moved():
    system = jlens.System(2.0, brownian=False, time_step=STEP, scheme="alens")
    system.add_rods(
        length=[1.0, 1.0, 1.0, 1.0, 0.0],
        center=[[0, 0, 0], [0, 0.06, 0], [0, -0.06, 0], [0, 0.03, 0.07], [1, 1, 1]],
        direction=[[1, 0, 0], [1, 0, 0], [-1, 0, 0], AXES[1], [1, 0, 0]],
        immovable=True,
    )
    groups = {
        name: system.add_motors(jlens.motor(single_off_rate=0, double_off_rate=0, **motor), MANY, **place)
        for name, (motor, place) in CASES.items()
    }
    model, before = system.build()
    after = jax.device_get(jlens.step(model, before, 0)[0].motors)
    stride = after.site - np.asarray(before.motors.site)
    return {
        name: (stride[group], after.filament[group], after.position[group]) for name, group in groups.items()
    }


@pytest.mark.parametrize(
    ("name", "speeds"),
    [
        ("lone", [0, -3]),
        ("loaded", [2, 3 * (1 - PULL / 5)]),
        ("backward", [-2 * (1 - PULL / 5), -3]),
        ("stalled", [0, 0]),
        ("fixed", [0, -3]),
        ("anchored", [0, 3 * (1 - PULL / 5)]),
        ("parallel", [2, -3]),
        ("antiparallel", [7, 7]),
        ("curved", np.array([-2, 3]) * (1 - (PULL / 5) ** 2)),
        ("surface", [0, 3 * (1 - 0.8 * 100 * ((1 - 0.025 / 0.06) * 0.1 - 0.05) / 5)]),
        ("pausing", [0, 0]),
        ("slanted", [-2, 3] * slanted(SPAN - 0.075)),
        ("compressed", [2, -3] * slanted(SPAN - 0.225)),
        ("slanted surface", [-2, 3] * slanted((1 - 0.025 / FROM_AXIS) * SPAN - 0.05)),
        ("unequal antiparallel", [5, 7]),
        ("lone antiparallel", [0, 3]),
        ("anchored antiparallel", [0, 3]),
        ("on a sphere", [0, 0]),
    ],
)
def test_speed(moved, name, speeds):
    np.testing.assert_allclose(moved[name][0] / STEP, np.tile(speeds, (MANY, 1)), atol=1e-9)


def assert_gaussian(samples, mean, diffusivity):
    variance = 2 * diffusivity * STEP
    assert abs(samples.mean() - mean) < 4 * np.sqrt(variance / samples.size)
    assert abs(samples.var() / variance - 1) < 4 * np.sqrt(2 / samples.size)


def test_diffusion_and_drift(moved):
    assert_gaussian(moved["diffusing"][0][:, 0], 0, 0.3)
    assert_gaussian(moved["unbound"][2], 0, 2.0)
    assert_gaussian(moved["drifting"][0][:, 0], 0, 0.01)
    assert_gaussian(moved["drifting"][0][:, 1], -0.01 * PULL / 0.00411 * STEP, 0.01)
    assert_gaussian(moved["diffusing head 1"][0][:, 1], 0, 0.1)
    first, second = moved["drifting head 0"][0].T
    assert_gaussian(first, 0.02 * PULL / 0.00411 * STEP, 0.02)
    assert_gaussian(second, 0, 0.005)
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(MANY)


def test_ends(moved):
    assert np.all(moved["pausing"][1] >= 0)
    gone = moved["leaving"][1] < 0
    assert np.all(gone.sum(axis=1) == 1) and abs(gone[:, 0].mean() - 0.5) < 4 * 0.5 / np.sqrt(MANY)
    assert np.all(moved["falling"][1] < 0)
    np.testing.assert_allclose(moved["falling"][2], np.tile([-0.5, 0.06, 0], (MANY, 1)))
    np.testing.assert_allclose(moved["falling head 1"][2], np.tile([-0.5, -0.06, 0], (MANY, 1)))
    assert np.all(moved["falling head 1"][1] < 0) and np.all(moved["on a sphere"][1][:, 0] == 4)
