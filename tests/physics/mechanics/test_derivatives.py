"""Derivatives of rollouts against central differences with the same key."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

PATHS = (
    "viscosity",
    "brownian_energy",
    "external_force",
    "collision_radius_ratio",
    "link_stiffness",
    "motors.max_speed",
    "motors.stiffness",
    "motors.stall_force",
    "motors.rest_length",
    "motors.capture_radius",
    "filament_diameter",
    "time_step",
)


def outcome(scales, model, state):
    """A number that depends on where everything ends up and on the stress, after 20 steps."""
    model = model.replace(
        {path: model.get(path) * scale for path, scale in zip(PATHS, scales[:-1], strict=True)}
    )
    start = state.replace({"filaments.length": state.filaments.length * scales[-1]})
    final, stats = jlens.rollout(model, start, 3, 20)
    ends = final.filaments.plus_end - state.filaments.plus_end
    value = jnp.sum(jnp.cos(jnp.arange(ends.size)) * ends.ravel()) + jnp.sum(jnp.sin(final.motors.site))
    value += jnp.sum(jnp.sin(final.motors.position)) + stats.contact_pressure[0] / 7
    return value + stats.tether_pressure[0] / 10, (final, stats)


@jax.jit
def forward(scales, direction, model, state):
    return jax.jvp(lambda s: outcome(s, model, state), (scales,), (direction,), has_aux=True)


reverse = jax.jit(jax.grad(outcome, has_aux=True))


def compare(model, state):
    ones, axes = jnp.ones(len(PATHS) + 1), jnp.eye(len(PATHS) + 1)
    by_reverse, (final, stats) = reverse(ones, model, state)
    final.check()
    by_forward = np.array([forward(ones, axis, model, state)[1] for axis in axes])
    differences = (
        np.array(
            [
                np.subtract(*(forward(ones + h * axis, axis, model, state)[0] for h in (1e-6, -1e-6)))
                for axis in axes
            ]
        )
        / 2e-6
    )
    error = np.abs(np.array([by_forward, by_reverse]) - differences) / np.maximum(np.abs(differences), 1e-2)
    print(f"largest relative error, forward and reverse: {error.max(axis=1)}")
    assert error.max() < 1e-4
    return final, stats, differences


def test_a_crowd_with_contacts_links_walls_noise_and_binding():
    system = jlens.System(
        0.7,
        periodic=[True, True, False],
        boundaries=[jlens.Wall([0, 0, 0], [0, 0, 1])],
        viscosity=0.3,
        tolerance=1e-14,
        seed=1,
    )
    centers = np.random.default_rng(0).uniform(0, 1, (30, 3)) * [0.7, 0.7, 0.1] + [0, 0, 0.05]
    rods = system.add_rods(length=0.25, center=centers, force=[0, 0, -15])
    system.add_links(rods[0], system.add_spheres(radius=0.02, center=centers[0] + [0, 0, 0.2]))
    walker = jlens.motor(
        max_speed=[2, -3],
        stall_force=2.0,
        double_off_rate=100.0,
        double_association=0.5,
        single_off_rate=100.0,
    )
    system.add_motors(walker, on=np.repeat(rods, 2))
    system.add_motors(jlens.motor(single_off_rate=2000.0, site_density=0.0), on=rods[:4])
    model, state = system.build()
    final, stats, differences = compare(model, state)
    assert np.sum(final.workspace.pairs.force > 0) >= 5 and np.any(
        final.workspace.forces["boundaries"].values > 0
    )
    assert stats.doubly_bound[0] > 10 and stats.unbound[0] > 0
    assert np.all(np.abs(differences) > 1e-4)


@pytest.mark.parametrize("scene", ["parallel rods", "redundant contacts", "nothing acts"])
def test_degenerate_geometry(scene):
    """The same floor twice makes every wall contact redundant."""
    floor = jlens.Wall([0, 0, 0], [0, 0, 1])
    system = jlens.System(1.0, boundaries=[floor, floor], viscosity=1.0, brownian=False, tolerance=1e-14)
    heights = {
        "parallel rods": [0.5, 0.527],
        "redundant contacts": [0.014, 0.04],
        "nothing acts": [0.3, 0.6],
    }[scene]
    forces = {"parallel rods": [[1, 0, 3], [0, 0, -4]], "redundant contacts": [1, 0, -3], "nothing acts": 0}[
        scene
    ]
    system.add_rods(
        length=0.3,
        center=[[0.5, 0.5, z] for z in heights],
        direction=[1, 0, 0],
        force=np.multiply(forces, [0, 0, 1]),
    )
    final, _, differences = compare(*system.build())
    assert (abs(differences[PATHS.index("external_force")]) > 1e-5) == (scene != "nothing acts")
    assert (final.workspace.pairs.force[0] > 0) == (scene != "nothing acts")
    assert np.any(final.workspace.forces["boundaries"].values > 0) == (scene == "redundant contacts")


def test_no_rows_at_all_and_the_gradient_of_a_whole_model():
    system = jlens.System(1.0, viscosity=2.0, brownian=False)
    system.add_spheres(radius=0.1, center=[0, 0, 0], force=[3, 0, 0])
    model, state = system.build()
    travel, slopes = jax.jit(
        jax.value_and_grad(lambda m: jlens.rollout(m, state, 0, 20)[0].filaments.center[0, 0])
    )(model)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(slopes))
    np.testing.assert_allclose(
        [travel, slopes.viscosity], np.array([1, -0.5]) * 3 * 20e-4 / (6 * np.pi * 0.2)
    )
