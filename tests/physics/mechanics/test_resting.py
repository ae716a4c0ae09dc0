"""The limit of no drag, against statics."""

import jax
import numpy as np
import pytest

import jlens

TOLERANCE = 1e-3


def pulled_rod(scheme="long_step", **settings):
    """2 pN pull a rod along x, against a motor of 100 pN/µm that is anchored on its line."""
    settings = dict(brownian=False, force_tolerance=TOLERANCE, tolerance=1e-8, viscosity=10.0) | settings
    system = jlens.System(4.0, time_step=0.01, scheme=scheme, **settings)
    system.add_rods(length=1.0, center=[2, 2, 2], direction=[1, 0, 0], force=[2, 0, 0])
    walker = jlens.motor(fixed_head=True, max_speed=0.5, stall_force=1e9, double_off_rate=0.0)
    system.add_motors(walker, position=[1.925, 2, 2], to=0, to_site=0.0)
    return system.build()


@pytest.mark.parametrize("scheme", ["long_step", "alens"])
def test_each_step_ends_in_equilibrium_whatever_the_viscosity(scheme):
    model, state = pulled_rod(scheme)
    for viscosity in (1.0, 10.0):  # A step is about 1 and 0.1 of the tether's time to relax.
        x, speed = jlens.run(
            model.replace(viscosity=viscosity),
            state,
            0,
            3,
            1,
            lambda _, now: (now.filaments.center[0, 0], now.filaments.velocity[0, 0]),
            progress=False,
        ).trace
        expected = 2 + 2 / 100 - 0.5 * 0.01 * np.arange(1, 4)  # The head walks once in each step.
        np.testing.assert_allclose(x, expected, atol=1.1 * TOLERANCE / 100)
        np.testing.assert_allclose(speed, np.diff(x, prepend=2) / 0.01, atol=1e-9)

    with pytest.raises(jlens.SimulationError, match="did not come to rest"):
        loose = state.replace({"motors.filament": -1})
        jlens.run(model, loose, 0, 3, 1, lambda _, now: now.time, progress=False)


def test_what_has_no_such_limit_is_refused():
    with pytest.raises(jlens.InputError, match="give brownian=False"):
        pulled_rod(brownian=True)
    with pytest.raises(jlens.InputError, match="force_tolerance must be positive"):
        pulled_rod(force_tolerance=0.0)
    with pytest.raises(jlens.InputError, match=r"System\(force_tolerance"):
        pulled_rod(force_tolerance=None)[0].replace(force_tolerance=1.0)
    model, state = pulled_rod()
    assert "no drag" in repr(model)
    with pytest.raises(jlens.InputError, match="has no derivatives"):
        jax.grad(lambda model: jlens.step(model, state, 0)[0].filaments.center.sum())(model)
    crowd = jlens.System(9.0, brownian=False, force_tolerance=1.0)
    crowd.add_rods(200, length=0.2)
    with pytest.raises(jlens.InputError, match="cannot be divided"):
        jlens.run(*crowd.build(), 0, 1, mesh=jlens.make_mesh(2), progress=False)
