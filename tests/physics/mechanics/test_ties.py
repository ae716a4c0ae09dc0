"""Derivatives where a clip, a maximum or a comparison is at a tie, as it is in ordinary systems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens.physics.motors.minifilament import parallel_cluster_speed

X, Y = [1.0, 0, 0], [0, 1.0, 0]
QUIET = dict(single_off_rate=0.0, double_off_rate=0.0, unbound_diffusivity=0.0, end_pausing=True)


def scene(lengths, centers, directions, sites=(0.0, 0.0), linked=False):
    """Two bodies, a bead on a capsule of no length, and a motor. All scenes share one program."""
    capsule = jlens.Capsule([3, 3, 3], X, 0.2, 0.0, inside=False)
    system = jlens.System(
        4.0, brownian=False, time_step=1e-3, viscosity=1.0, tolerance=1e-13, boundaries=[capsule]
    )
    system.add_rods(length=lengths, radius=0.1, center=np.add(centers, 2), direction=directions)
    system.add_spheres(radius=0.1, center=[3, 3.28, 3], direction=X)
    motor = jlens.motor(max_speed=1.0, rest_length=0.2, **QUIET)
    system.add_motors(motor, on=0, site=sites[0], to=1 if linked else -1, to_site=sites[1])
    return system.build()


SCENES = {
    "two spheres": lambda: scene([0, 0], [[0, 0, 0], [0, 0.16, 0]], [X, X]),
    "a sphere on the side of a rod": lambda: scene([0, 1], [[0, 0, 0], [0, 0.16, 0]], [X, X]),
    "a rod on a sphere": lambda: scene([1, 0], [[0, 0, 0], [0.2, 0.16, 0]], [X, [0, 0, 1]]),
    "equal rods side by side": lambda: scene([1, 1], [[0, 0, 0], [0, 0.16, 0]], [X, X]),
    "antiparallel rods": lambda: scene([1, 1], [[0, 0, 0], [0.3, 0.16, 0]], [X, [-1, 0, 0]]),
    "rods end to end": lambda: scene([1, 1], [[0, 0, 0], [1.16, 0, 0]], [X, X]),
    "an end against a side": lambda: scene([1, 1], [[0, 0, 0], [0.66, 0, 0]], [X, Y]),
    "a taut tether with no load on its heads": lambda: scene(
        [1, 1], [[0, 0, 0], [0, 0.25, 0]], [X, X], linked=True
    ),
    "heads that wait at ends": lambda: scene([1, 1], [[0, 0, 0], [0.1, 0.3, 0]], [X, X], (0.5, 0.5), True),
    "a tether between spheres": lambda: scene([0, 0], [[0, 0, 0], [0, 0.3, 0]], [X, X], linked=True),
}


def outcome(nudge, model, state):
    changes = {
        "motors.max_speed": 1 + nudge[9],
        "motors.stall_force": 5 + nudge[10],
        "viscosity": 1 + nudge[11],
    }
    centers, site = state.filaments.center + nudge[:9].reshape(3, 3), state.motors.site + nudge[12:][None]
    end = jlens.step(
        model.replace(changes), state.replace({"filaments.center": centers, "motors.site": site}), 0
    )[0]
    return jnp.concatenate(
        [end.filaments.center.ravel(), end.filaments.direction.ravel(), end.motors.site[0, :1]]
    )


value, jacobian = jax.jit(outcome), jax.jit(jax.jacrev(outcome))


@pytest.mark.parametrize("name", SCENES)
def test_a_step_has_the_derivative_of_central_differences(name):
    system = SCENES[name]()
    differences = [(value(nudge, *system) - value(-nudge, *system)) / 2e-7 for nudge in 1e-7 * np.eye(14)]
    assert np.abs(value(np.zeros(14), *system)[:6] - system[1].filaments.center[:2].ravel()).max() > 1e-4
    np.testing.assert_allclose(jacobian(np.zeros(14), *system), np.transpose(differences), atol=2e-5)


def test_an_unloaded_head_does_not_depend_on_its_speed_limit():
    model, state = SCENES["a rod on a sphere"]()
    walked = jax.grad(lambda model: jlens.step(model, state, 0)[0].motors.site[0, 0])(model).motors
    assert walked.speed_limit[0] == 0 and walked.max_speed[0, 0] == pytest.approx(1e-3)


def test_an_unloaded_minifilament_has_the_mean_of_its_two_slopes():
    def speed(load):
        return parallel_cluster_speed(2.0, load, 50.0, 0.2)

    assert jax.grad(speed)(0.0) == pytest.approx(float(speed(1e-7) - speed(-1e-7)) / 2e-7, rel=1e-5)


def test_a_step_that_fails_has_no_derivative():
    model, state = scene([1, 1], [[0, 0, 0], [0, 0.16, 0]], [X, [0, 0, 1]], (0.3, 0.2), linked=True)
    assert np.isfinite(jacobian(np.zeros(14), model, state)).all()
    slopes = jacobian(np.zeros(14), model.replace(max_iterations=1), state)
    assert np.isnan(slopes[:6, :6]).all()
