import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

CASES = {
    "half shell": (
        [
            jlens.Sphere([0, 0, 0], 0.5),
            jlens.Sphere([0, 0, 0], 0.3, inside=False),
            jlens.Wall([0, 0, 0], [0, 0, 2]),
        ],
        lambda x: [0.5 - np.linalg.norm(x, axis=-1), np.linalg.norm(x, axis=-1) - 0.3, x[..., 2]],
    ),
    "annulus": (
        [jlens.Tube([0, 0, 0], [3, 0, 0], 0.3), jlens.Tube([0, 0, 0], [1, 0, 0], 0.15, inside=False)],
        lambda x: [0.3 - np.linalg.norm(x[..., 1:], axis=-1), np.linalg.norm(x[..., 1:], axis=-1) - 0.15],
    ),
    "capsules in a box": (
        [
            jlens.Capsule([0, 0, 0], [0, 2, 0], 0.3, 0.3),
            jlens.Capsule([0, 0, 0], [0, 0, 1], 0.08, 0.2, inside=False),
            jlens.Box([-0.25, -0.42, -0.25], [0.25, 0.42, 0.25]),
        ],
        lambda x: [
            0.3 - np.linalg.norm(x - np.clip(x * [0, 1, 0], -0.15, 0.15), axis=-1),
            np.linalg.norm(x - np.clip(x * [0, 0, 1], -0.1, 0.1), axis=-1) - 0.08,
            np.min([0.25, 0.42, 0.25] - np.abs(x), axis=-1),
        ],
    ),
}


def look(model, state):
    filaments, sites = state.filaments, jnp.linspace(-0.5, 0.5, 21)[:, None, None]
    return filaments.center + sites * filaments.length[:, None] * filaments.direction, state.motors.position


@pytest.mark.parametrize("name", CASES)
def test_filaments_touch_boundaries_without_crossing_and_motors_fill_the_space_evenly(name):
    boundaries, clearances = CASES[name]
    system = jlens.System(
        [[-0.5] * 3, [0.5] * 3],
        periodic=[name == "annulus", False, False],
        boundaries=boundaries,
        time_step=2e-5,
    )
    system.add_rods(5, length=0.3)
    system.add_spheres(2, radius=0.04)
    system.add_motors(jlens.motor(single_association=0, unbound_diffusivity=5.0), 1000)
    model, state = system.build()
    final, (points, motors) = jax.device_get(jlens.rollout(model, state, 0, 3000, 5, look))
    final.check()
    # A step is linear in the rotation, about 0.035 rad a step, so five times that leaves an error of
    # 0.3 µm × angle²/2. A rod that lies along a tube is held at one point, and an end can dip by its arc.
    depths = np.array([(clearance - final.filaments.radius).min() for clearance in clearances(points)])
    deepest = {"annulus": [-4.6e-3, -0.026], "capsules in a box": [-4.6e-3, -0.026, -4.6e-3]}.get(
        name, -4.6e-3
    )
    skin = 0.15 * final.filaments.radius.max()
    assert np.all(depths < skin + 1e-4) and np.all(depths > deepest)
    assert np.min(clearances(motors)) > -1e-9
    # They start even, so they must have mixed: free, they would be 1.3 µm from their starts.
    assert np.linalg.norm(motors[-1] - motors[0], axis=1).mean() > 0.2
    anywhere = np.random.default_rng(0).uniform(-0.5, 0.5, (400_000, 3))
    anywhere = anywhere[np.min(clearances(anywhere), axis=0) > 0]
    inner = np.mean(clearances(motors[-1])[0] > np.median(clearances(anywhere)[0]))
    assert abs(inner - 0.5) < 4 * 0.5 / np.sqrt(1000)


def test_a_rod_that_cannot_fit_stops_the_run_and_keeps_the_last_good_state():
    walls = [jlens.Wall([0, 0, 0], [0, 0, 1]), jlens.Wall([0, 0, 0.02], [0, 0, -1])]
    system = jlens.System(1.0, boundaries=walls, max_iterations=200)
    system.add_rods(length=0.3, center=[0.5, 0.5, 0.01], direction=[1, 0, 0])
    model, state = system.build()
    with pytest.warns(jlens.JlensWarning, match="Step 1 failed: the solver did not converge"):
        final, trace = jlens.rollout(model, state, 0, 4, 2)
    assert final.step == 0 and np.isnan(trace.contact_stress).all()
    np.testing.assert_array_equal(final.filaments.center, state.filaments.center)
    with pytest.raises(jlens.SimulationError, match="cannot fit"):
        final.check()
    with pytest.raises(jlens.InputError, match="no place for a filament"):
        system.add_rods(length=0.3)
