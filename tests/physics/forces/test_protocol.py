"""The recipe of docs/engine.md: a force that is written in one place works everywhere."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens.numerics.vectors import Vec
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.registry import last_forces
from jlens.physics.forces.rows import OUTSIDE, Rows


class Floor(Force):
    """A spring from each centre to the plane z = 1."""

    name = "floor"
    stiffness: jax.Array

    def rows_per_item(self, model):
        return 1

    def rows_of(self, model, state):
        index, height = self.anchors(state), state.filaments.center[:, 2]
        return [Rows.of(index, OUTSIDE, (0, 0), Vec(0, 0, 1), height - 1, compliance=1 / self.stiffness)]


def system(count):
    made = jlens.System(4.0, viscosity=1.0, time_step=0.1, brownian=False, sterics=False, tolerance=1e-11)
    made.add_spheres(count, radius=0.1)
    made._forces.append(Floor(jnp.asarray(30.0, float)))
    return made.build()


def shrinkage(stiffness, steps=3):
    """Of implicit Euler."""
    return (1 + 0.1 * stiffness / (0.6 * np.pi)) ** -steps


@pytest.mark.parametrize(("count", "devices"), [(5, None), (15, None), (15, 2)])
def test_its_rows_are_solved_and_remembered(count, devices):
    model, state = system(count)
    end = jlens.run(model, state, 0, 3, mesh=devices and jlens.make_mesh(devices), progress=False).state
    height = (state.filaments.center[:, 2] - 1) * shrinkage(30.0)
    np.testing.assert_allclose(end.filaments.center[:, 2] - 1, height, atol=1e-9)
    np.testing.assert_allclose(last_forces(model, end).force[-count:], -30 * height, atol=1e-7)


def test_its_parameter_is_differentiated():
    model, state = system(5)
    slope = jax.grad(lambda model: jlens.rollout(model, state, 0, 3)[0].filaments.center[0, 2])(model)
    expected = (state.filaments.center[0, 2] - 1) * jax.grad(shrinkage)(30.0)
    assert slope.get("forces[0].stiffness") == pytest.approx(float(expected), rel=1e-6)


def test_a_state_that_was_built_without_it_is_refused():
    model, state = system(5)
    with pytest.raises(jlens.InputError, match="built for other floor"):
        jlens.run(dataclasses.replace(model, forces=()), state, 0, 1, progress=False)


def test_it_is_stored(tmp_path):
    model, state = system(5)
    jlens.run(model, state, 0, 1, out=tmp_path, progress=False)
    end = jlens.run(*jlens.load_checkpoint(tmp_path), 2, progress=False).state
    height = (state.filaments.center[:, 2] - 1) * shrinkage(30.0)
    np.testing.assert_allclose(end.filaments.center[:, 2] - 1, height, atol=1e-9)
