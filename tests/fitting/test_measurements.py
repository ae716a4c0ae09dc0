"""Fits of any quantity, of arrays and networks, and with priors. A pushed bead makes them linear."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dragged_bead import assay, bead, scatter, stokes

import jlens
from jlens.datasets import Measurements

PATH, TIMES = "potentials[0].parameters.forces", np.array([0.25, 0.5, 0.75, 1.0])


def shift(model, before, now):
    return (now.filaments.center - before.filaments.center)[0]


def along_x(model, before, now):
    return shift(model, before, now)[0]


def test_a_curve_against_two_conditions_has_the_error_of_its_shared_runs():
    def build(force, boost, seed):
        return bead(force * boost)

    curve = assay(build=build, velocity=None, observe=shift, condition=("force", "boost"), replicas=64)
    table = {
        "force": np.repeat([1.0, 2.0], 4),
        "boost": np.repeat([1.0, 1.5], 4),
        "time": np.tile(TIMES, 2),
        "component": 0,
    }
    exact = stokes(table["force"] * table["boost"], 0.25) * table["time"]
    result = jlens.fit(curve, Measurements(exact, 1e-4, table), "thickness", error_floor=0, progress=False)
    # Least squares with weights 1 / time on a Brownian path, whose covariance is the lesser of two times.
    covariance = np.kron(np.eye(2), np.minimum.outer(TIMES, TIMES)) * scatter(0.25, 1) ** 2 / 64
    gains = exact / table["time"] / np.sum(exact**2 / table["time"])
    found, error = result.parameters["thickness"], 0.25 * np.sqrt(gains @ covariance @ gains)
    assert found.value == pytest.approx(0.25, abs=4 * error) and found.stderr == pytest.approx(error, rel=0.3)
    assert len(result.plot().axes[0].containers) == 4
    assert (
        result.as_dict()["format_version"] == 2
        and result.as_dict()["data"][0]["conditions"]["boost"][-1] == 1.5
    )


def profile(size):
    """How each of six settings weighs the forces."""
    return np.cos(np.outer(np.arange(6), np.linspace(0, 2, size))) / size


def pushed(size):
    def push(filaments, time, forces, weights):
        return -(weights @ forces) * filaments.center[0, 0]

    def build(setting, seed):
        system = jlens.System(10.0, time_step=0.05, viscosity=1 / (3 * np.pi), brownian=False)
        system.add_spheres(radius=0.5, center=[0, 0, 0])
        system.add_potential(push, forces=np.zeros(size), weights=profile(size)[int(setting)])
        return system.build()

    return jlens.assays.Assay(build=build, observe=along_x, duration=1.0, condition="setting", replicas=1)


def data_for(size):
    return Measurements(profile(size) @ np.linspace(-1, 2, size), 0.02, {"setting": np.arange(6)})


def test_an_array_with_a_prior_gets_the_posterior_at_a_cost_that_does_not_grow(tmp_path):
    runs = []
    for size in (8, 64):
        result = jlens.fit(
            pushed(size), data_for(size), PATH, priors={PATH: (0.5, 2.0)}, error_floor=0, progress=False
        )
        design = profile(size) / 0.02
        covariance = np.linalg.inv(design.T @ design + np.eye(size) / 4)
        found = result.parameters[PATH]
        np.testing.assert_allclose(
            found.value, covariance @ (design.T @ data_for(size).value / 0.02 + 0.5 / 4), atol=0.02
        )
        np.testing.assert_allclose(found.stderr, np.sqrt(np.diag(covariance)), rtol=0.02)
        assert found.route == {"mean": 6} and result.converged
        runs.append(result.runs)
    assert runs[1] < 1.5 * runs[0] and runs[1] < 2 * 64 * 6
    result.save(tmp_path)
    assert len(json.loads((tmp_path / "fit.json").read_text())["parameters"][PATH]["value"]) == 64


def test_a_penalty_is_added_and_a_resumed_fit_keeps_it(tmp_path):
    def rough(values):
        return 100 * jnp.sum(jnp.diff(values[PATH]) ** 2)

    options = dict(error_floor=0, checkpoint=tmp_path, progress=False)
    result = jlens.fit(pushed(8), data_for(8), PATH, penalty=rough, **options)
    design, steps = profile(8) / 0.02, np.diff(np.eye(8), axis=0)
    best = np.linalg.solve(design.T @ design + 100 * steps.T @ steps, design.T @ data_for(8).value / 0.02)
    np.testing.assert_allclose(result.values[PATH], best, atol=0.01)
    assert (
        jlens.fit(pushed(8), data_for(8), PATH, penalty=rough, resume=True, **options).as_dict()
        == result.as_dict()
    )
    with pytest.raises(jlens.InputError, match="different priors"):
        jlens.fit(
            pushed(8), data_for(8), PATH, penalty=lambda values: rough(values) + 1, resume=True, **options
        )


def test_the_leaves_of_a_network_are_fitted(tmp_path):
    def push(filaments, time, network, setting):
        return -network(setting[None]) * filaments.center[0, 0]

    def build(setting, seed):
        system = jlens.System(10.0, time_step=0.05, viscosity=1 / (3 * np.pi), brownian=False)
        system.add_spheres(radius=0.5, center=[0, 0, 0])
        system.add_potential(
            push, network=eqx.nn.MLP(1, "scalar", 8, 1, jnp.tanh, key=jax.random.key(0)), setting=setting
        )
        return system.build()

    learned, x = "potentials[0].parameters.network", np.linspace(-1, 1, 6)
    experiment = jlens.assays.Assay(
        build=build, observe=along_x, duration=1.0, condition="setting", replicas=1
    )
    result = jlens.fit(
        experiment,
        Measurements(x**2, 0.02, {"setting": x}),
        learned,
        priors={learned: (0, 2)},
        iterations=60,
        progress=False,
    )
    between = experiment.simulate({"setting": [-0.8, 0.4]}, result.values, progress=False)
    np.testing.assert_allclose(between.value, [0.64, 0.16], atol=0.06)
    assert "has 25 entries" in repr(result)
    result.save(tmp_path)


def test_the_check_tells_agreement_from_bias():
    model, state = bead()

    def check(observe, names=("viscosity", "external_force[0, 0]"), **options):
        return jlens.check_gradient(
            model, state, 0, 1.0, observe, names, reach=0.05, progress=False, **options
        )

    right = check(lambda _, end: end.filaments.center[0, 0])
    assert right.agrees and "Agrees" in repr(right) and right.labels == ("viscosity", "external_force[0, 0]")
    np.testing.assert_allclose(
        right.gradient, stokes(1, 0.1) * np.array([-1, 1]), atol=4 * scatter(0.1, 1) / 2 / 4
    )
    assert abs(right.noise[0] - scatter(0.1, 1) / 2) < 4 * right.noise_error[0] < 2 * right.noise[0]
    # A staircase has no slope along any path.
    wrong = check(lambda _, end: jnp.round(100 * end.filaments.center[0, 0]), directions=1)
    assert not wrong.agrees and "BIASED" in repr(wrong) and wrong.labels == ("random 1",)


@pytest.mark.parametrize(
    ("conditions", "options", "message"),
    [
        ({"pull": [1, 2]}, {}, "needs the force of each row, and the table has pull"),
        ({"force": [1, 2], "atp": 1}, {}, "varies 'atp', which the bead assay would ignore"),
        ({"force": 1, "time": [0.5, 2]}, {}, "at most the bead assay's duration"),
        ({"force": [1, 2]}, {}, "returns 3 numbers"),
        ({"force": 1, "component": [0, 3]}, {}, "no component 3"),
        ({"force": [1, 2, 3]}, {}, "force must have one number for each point"),
        ({"force": [1, 2]}, dict(priors={"thickness": (1, 0)}), "positive standard deviation"),
        ({"force": [1, 2]}, dict(priors={"viscosity": (1, 1)}), "not among the fitted"),
        ({"force": [1, 2]}, dict(penalty=lambda values: jnp.ones(2)), "one finite number"),
    ],
)
def test_bad_tables_and_options_are_named(conditions, options, message):
    with pytest.raises(jlens.InputError, match=message):
        data = Measurements([1.0, 2.0], 0.1, conditions)
        jlens.fit(assay(velocity=None, observe=shift), data, "thickness", progress=False, **options)
