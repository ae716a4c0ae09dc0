import subprocess
import sys

import jax
import numpy as np
import pytest

import jlens
from jlens.building.time_scales import warn_about_time_step


def two_rods(box=2.0, **settings):
    system = jlens.System(box, **settings)
    system.add_rods(length=0.5, center=[[0.2, 0.2, 0.2], [0.2, 0.2, 0.3]], direction=[2, 0, 0])
    return system


def test_building_by_hand():
    system = two_rods(monolayer=False)
    kinesin = jlens.presets.kinesin1(tag=0)
    system.add_motors(jlens.presets.dynein(), on=[0, 1], site=0.1)
    system.add_motors(kinesin, position=[1, 1, 1], to=1, to_site=-0.25)
    np.testing.assert_array_equal(system.add_motors(kinesin, 2, on=0), [3, 4])
    model, state = system.build()
    assert model.motors.tag == (1, 0)
    np.testing.assert_array_equal(model.motors.max_speed, [[0, -1], [0, 1]])
    np.testing.assert_array_equal(state.motors.filament[:3], [[0, -1], [1, -1], [-1, 1]])
    np.testing.assert_array_equal(state.motors.species, [0, 0, 1, 1, 1])
    np.testing.assert_allclose(
        state.head_positions(model)[1:3], [[[0.3, 0.2, 0.3]] * 2, [[1, 1, 1], [-0.05, 0.2, 0.3]]]
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: jlens.System(1.0).build(), "at least one filament"),
        (lambda: two_rods(viscosity=-1).build(), "viscosity must be positive, not -1"),
        (lambda: two_rods(box=[1, 0, 1]).build(), "no volume"),
        (lambda: two_rods(solver="fast").build(), "solver must be one of"),
        (lambda: two_rods(boundaries=[jlens.Wall(0, 0)]).build(), r"boundaries\[0\].normal must not be zero"),
        (lambda: two_rods(box=1.0, periodic=True).build(), "is 1 µm along x, and needs at least 1.05 µm"),
        (lambda: two_rods().add_rods(length=1, direction=[0, 0, 0]), "direction must not be zero"),
        (lambda: two_rods().add_rods(3, length=[1, 2]), r"length must be numbers that fit the shape \(3,\)"),
        (lambda: two_rods().add_rods(length=np.nan), "length must be finite"),
        (lambda: two_rods().add_links(0, 2), "names filament 2, but 2 have been added"),
        (lambda: two_rods().add_motors(jlens.motor(), on=0, site=0.3), "within half a length"),
        (lambda: two_rods().add_motors(jlens.presets.dynein, 3), "one kind of motor"),
        (lambda: jlens.motor(max_speed=[1, 2, 3]), "max_speed must be one number or"),
        (lambda: two_rods().build()[0].replace(viscocity=1), "did you mean 'viscosity'"),
        (lambda: two_rods().build()[0].replace({"external_force[2]": 1}), "bad index"),
        (lambda: two_rods().build()[0].replace(viscosity=[1, 2]), "does not fit"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(jlens.InputError, match=message):
        mistake()


@pytest.mark.parametrize(
    ("motor", "place", "message"),
    [
        (
            dict(double_off_rate=[1, -2]),
            {},
            r"motors.double_off_rate\[0, 1\] must be zero or positive, not -2",
        ),
        (dict(energy_factor=1), {}, "energy_factor.* below 1"),
        (dict(capture_radius=0.9), {}, "needs at least 2.3 µm for a motor"),
        ({}, dict(on=1, to=1), "motor 0 has both heads on one filament"),
    ],
)
def test_bad_motors_are_named(motor, place, message):
    system = two_rods(periodic=True)
    system.add_motors(jlens.motor(**motor), **place)
    with pytest.raises(jlens.InputError, match=message):
        system.build()


def test_a_large_binding_probability_is_a_warning(recwarn):
    system = two_rods(scheme="alens")
    system.add_motors(jlens.presets.kinesin5(), 3)
    model, state = system.build()
    warn_about_time_step(model.replace(time_step=1e-6), state)
    assert not recwarn
    rate = 2 * 0.11 * 90.9 / 602 * 1625 * 2 * 0.039 / (4 / 3 * np.pi * 0.039**3)
    with pytest.warns(jlens.JlensWarning, match=f"probability {1 - np.exp(-rate * 1e-4):.2f}"):
        warn_about_time_step(model, state)


def test_float32_runs_where_it_resolves_the_tolerance_and_says_what_to_add_where_not():
    with jax.enable_x64(False):
        with pytest.raises(jlens.InputError, match=r'jax.config.update\("jax_enable_x64", True\)'):
            two_rods(box=1000.0).build()
        system = jlens.System(0.7, periodic=True, viscosity=1.0)
        system.add_rods(60, length=0.25)
        final, stats = jlens.run(*system.build(relax_steps=5), 0, 3000, progress=False)
    assert final.filaments.center.dtype == np.float32 and stats.contact_pressure[0] > 0
    assert final.time == pytest.approx(0.3, rel=2e-7)


def test_importing_changes_no_setting_and_loads_no_plotting():
    code = (
        "import sys, jax; before = dict(jax.config.values); import jlens;"
        "assert all(jax.config.values[name] == value for name, value in before.items());"
        "assert 'matplotlib' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
