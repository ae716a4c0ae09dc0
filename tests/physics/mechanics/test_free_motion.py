import brute_force
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

SAMPLES = 40_000


def lone_body(length, **settings):
    system = jlens.System(1.0, viscosity=0.5, **settings)
    system.add_rods(length=length, center=[0.5, 0.5, 0.5], direction=[2, -1, 2])
    return system.build()


@jax.jit
def kicks(model, state):
    after = jax.vmap(lambda key: jlens.step(model, state, key)[0].filaments)(
        jax.random.split(jax.random.key(0), SAMPLES)
    )
    return after.center[:, 0] - state.filaments.center[0], after.direction[:, 0]


@pytest.mark.parametrize(("length", "monolayer"), [(0.5, False), (0.06, False), (0.01, False), (0.5, True)])
def test_the_three_diffusion_coefficients(length, monolayer):
    model, state = lone_body(length, monolayer=monolayer, time_step=1e-6)
    shift, direction = map(np.asarray, kicks(model, state))
    axis, across = np.asarray(state.filaments.direction[0]), 1 if monolayer else 2
    along = (shift @ axis) ** 2
    squares = np.array(
        [along, ((shift**2).sum(1) - along) / across, ((direction - axis) ** 2).sum(1) / across]
    )
    measured, error = squares.mean(1) / 2e-6, squares.std(1) / np.sqrt(SAMPLES) / 2e-6
    expected = 0.00411 / np.array(brute_force.drags(0.5, length, 0.0125))
    print(f"L = {length}: measured over expected {measured / expected} ± {error / expected}")
    assert np.all(np.abs(measured - expected) < 4 * error)
    assert not monolayer or not (shift[:, 2].any() or direction[:, 2].any())


def test_orientation_decorrelates_and_centres_spread_over_many_steps():
    model, state = lone_body(0.1, time_step=2e-4)
    along, across, turning = 0.00411 / np.array(brute_force.drags(0.5, 0.1, 0.0125))
    keys = jax.random.split(jax.random.key(1), 4000)
    final = jax.jit(jax.vmap(lambda key: jlens.rollout(model, state, key, 100)[0].filaments))(keys)
    samples = {
        np.exp(-2 * turning * 0.02): final.direction[:, 0] @ state.filaments.direction[0],
        2 * (along + 2 * across) * 0.02: jnp.sum((final.center[:, 0] - 0.5) ** 2, axis=1),
    }
    for expected, values in samples.items():
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(len(values))


def test_external_force_and_torque_and_immovable_bodies():
    model, state = lone_body(0.5, brownian=False)
    axis, across = np.array([2, -1, 2]) / 3, np.array([1, 0, -1]) / np.sqrt(2)
    model = model.replace(external_force=3 * axis + 5 * across, external_torque=0.2 * across + axis)
    drags, moved = brute_force.drags(0.5, 0.5, 0.0125), jlens.step(model, state, 0)[0].filaments
    np.testing.assert_allclose(moved.velocity[0], 3 * axis / drags[0] + 5 * across / drags[1], rtol=1e-12)
    np.testing.assert_allclose(moved.angular_velocity[0], 0.2 * across / drags[2], atol=1e-12)
    held = jlens.step(model.replace(brownian_energy=0.004), state.replace({"filaments.immovable": True}), 0)[
        0
    ].filaments
    np.testing.assert_array_equal(held.plus_end, state.filaments.plus_end)
