"""What `step`, `rollout` and `run` make of a system that has changed since it was built."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

CALLS = {
    "step": lambda model, state: jlens.step(model, state, 0)[0],
    "rollout": lambda model, state: jlens.rollout(model, state, 0, 1)[0],
    "run": lambda model, state: jlens.run(model, state, 0, 1, progress=False).state,
}
calls = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def bead():
    system = jlens.System(10.0, time_step=0.01, brownian=False)
    system.add_spheres(radius=0.5, center=[5, 5, 5], force=[1, 0, 0])
    return system.build()


@calls
@pytest.mark.parametrize("value", [2.0, 2, np.float32(2), np.array(2), jnp.asarray(2, jnp.int32)])
def test_a_plain_number_serves_as_a_leaf(call, value):
    model, state = bead()
    end = call(eqx.tree_at(lambda m: m.viscosity, model, value), eqx.tree_at(lambda s: s.step, state, 7))
    assert end.filaments.center[0, 0] - 5 == pytest.approx(0.01 / (6 * np.pi)) and end.step == 8


@calls
@pytest.mark.parametrize(("leaf", "value"), [("external_force", 1.0), ("viscosity", "thick")])
def test_a_leaf_that_cannot_serve_is_named(call, leaf, value):
    model, state = bead()
    with pytest.raises(jlens.InputError, match=rf"model\.{leaf}.*`replace`"):
        call(eqx.tree_at(lambda m: getattr(m, leaf), model, value), state)


@calls
@pytest.mark.parametrize("double", [False, True])
def test_a_precision_that_changed_after_the_build_is_named(call, double):
    with jax.enable_x64(double):
        system = bead()
    with jax.enable_x64(not double), pytest.raises(jlens.InputError, match=r"float32.*build"):
        call(*system)


NOTEBOOK = {"factor": 1.0}


def scaled(max_speed, load, stall_force):
    return NOTEBOOK["factor"] * max_speed


def pull(filaments, time):
    return -NOTEBOOK["factor"] * filaments.center[1, 0]


def walker():
    system = jlens.System(6.0, time_step=1e-3, brownian=False)
    rod = system.add_rods(length=2.0, center=[3, 3, 3], direction=[1, 0, 0], immovable=True)
    system.add_spheres(radius=0.5, center=[1, 1, 1])
    system.add_motors(
        jlens.motor(max_speed=1.0, site_density=0.0, force_velocity=scaled, single_off_rate=0.0),
        on=rod,
        site=0.0,
    )
    system.add_potential(pull)
    return system.build()


@pytest.mark.parametrize("call", [*CALLS.values(), jax.jit(CALLS["step"])], ids=[*CALLS, "jit"])
def test_a_law_reads_the_notebooks_variables_as_they_are_now(call, monkeypatch):
    first = walker()
    for factor in (1.0, 0.5):
        monkeypatch.setitem(NOTEBOOK, "factor", factor)
        # Under the caller's own `jit`, only building again can tell.
        for system in [walker()] + [first] * (call in CALLS.values()):
            end = call(*system)
            assert end.motors.site[0, 0] == pytest.approx(1e-3 * factor)
            assert end.filaments.velocity[1, 0] == pytest.approx(factor / (0.03 * np.pi))


def test_so_does_an_observer():
    def observe(_, state):
        return weights * state.time

    for first in (1.0, 3.0):
        weights = np.array([first, 2.0])
        np.testing.assert_allclose(jlens.rollout(*bead(), 0, 1, observe=observe)[1], [0.01 * weights])


@calls
def test_a_model_that_needs_other_arrays_than_the_state_has_is_refused(call):
    model, state = bead()
    walled = dataclasses.replace(model, boundaries=(jlens.Wall([5.2, 0, 0], [-1, 0, 0]),))
    with pytest.raises(jlens.InputError, match="built for other boundaries"):
        call(walled, state)
