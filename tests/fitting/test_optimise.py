import contextlib
import io
import json
import os
import signal
import warnings

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from dragged_bead import assay, bead, drift, scatter, stokes

import jlens
from jlens.assays.bench import Bench
from jlens.datasets import Velocities
from jlens.fitting.problem import Problem
from jlens.numerics.random import as_key

FORCES = np.array([1.0, 2.0, 3.0, 4.0])
TRUTH, ERROR = 0.25, 0.03


def measured(seed=None, viscosity=TRUTH):
    noise = 0 if seed is None else np.random.default_rng(seed).normal(0, ERROR, 4)
    return Velocities(stokes(FORCES, viscosity) + noise, ERROR, FORCES)


def fit(parameters="thickness", data=None, experiment=None, **options):
    return jlens.fit(experiment or assay(), data or measured(), parameters, progress=False, **options)


def expected_error(replicas=8):
    """Of the viscosity, from the data's errors and the simulation's."""
    return TRUTH * np.hypot(ERROR, scatter(TRUTH, 1) / replicas**0.5) / np.linalg.norm(stokes(FORCES, TRUTH))


def mean_drift(model, state):
    return stokes(model.external_force[0, 0], model.viscosity)


@pytest.mark.slow
def test_errors_match_the_scatter_over_data_sets():
    fits = [fit(data=measured(seed), key=seed).parameters["thickness"] for seed in range(16)]
    scores = np.array([(found.value - TRUTH) / found.stderr for found in fits])
    assert abs(scores.mean()) < 3 / np.sqrt(16) and abs(scores.std() - 1) < 3 / np.sqrt(2 * 16)
    # Poor luck raises an error, and good luck does not lower it.
    np.testing.assert_allclose(min(found.stderr for found in fits), expected_error(), rtol=0.15)


@pytest.mark.parametrize("start", [0.02, 3.0])
def test_a_distant_start_is_reached(start):
    result = fit(start={"thickness": start})
    assert result.converged and result.history[0]["values"] == {"thickness": start}
    assert result.values["thickness"] == pytest.approx(TRUTH, abs=3 * expected_error())


@pytest.mark.parametrize(
    ("options", "route"),
    [
        (dict(mean_field=mean_drift), "mean_field"),
        (dict(route="rollout"), "rollout"),
        (dict(mean_field=lambda model, state: -mean_drift(model, state)), "differences"),
        (dict(mean_field=lambda model, state: np.nan * model.viscosity), "differences"),
    ],
)
def test_a_direction_is_used_only_if_differences_agree(options, route):
    found = fit(experiment=assay(**options)).parameters["thickness"]
    assert found.route == {route: 4}
    assert found.value == pytest.approx(TRUTH, abs=3 * expected_error())


def test_a_step_to_where_runs_fail_is_shortened():
    def fragile(model, before, after):
        return drift(model, before, after) * jnp.where(model.viscosity > 0.4, jnp.nan, 1)

    result = fit(experiment=assay(velocity=fragile), optimizer=optax.chain(optax.clip(1.6), optax.sgd(1.0)))
    assert result.history[1]["values"]["thickness"] == pytest.approx(0.1 * np.exp(0.8))
    assert result.values["thickness"] == pytest.approx(TRUTH, abs=3 * expected_error())


def test_an_optax_optimiser_can_search():
    result = fit(optimizer=optax.adam(0.2), iterations=40)
    assert result.history[1]["values"]["thickness"] == pytest.approx(0.1 * np.exp(0.2))
    assert result.values["thickness"] == pytest.approx(TRUTH, abs=3 * expected_error())


@pytest.mark.parametrize("idle", ["link_stiffness", "brownian_energy"])
def test_a_parameter_with_no_effect_on_the_mean_is_not_determined(idle, tmp_path):
    with pytest.warns(jlens.JlensWarning, match=f"do not determine {idle}"):
        result = fit(["thickness", idle])
    assert result.parameters[idle].stderr == np.inf and f"{idle} is not determined" in repr(result)
    assert result.parameters["thickness"].stderr < 2 * expected_error()
    result.save(tmp_path)
    stored = json.loads((tmp_path / "fit.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert stored["format_version"] == 1 and stored["parameters"][idle]["stderr"] is None
    assert stored["parameters"]["thickness"]["value"] == result.values["thickness"]


def test_a_second_data_set_separates_two_parameters():
    """A drift gives only force over viscosity. With known forces beside it, it gives the force."""
    pulled = assay(build=lambda _, seed: bead(), condition=None, replicas=16)
    pulled.parameters["pull"] = jlens.assays.Parameter("external_force[0, 0]", "pN")
    one = Velocities(stokes(2.5, TRUTH), 0.02)
    with pytest.warns(jlens.JlensWarning, match="do not determine thickness or pull"):
        alone = fit(["thickness", "pull"], one, pulled)
    assert alone.correlation[0, 1] > 0.99 and "make up for it" in alone.notes[0]
    both = fit(["thickness", "pull"], [one, measured()], [pulled, assay()])
    pull = both.parameters["pull"]
    assert pull.determined and pull.value == pytest.approx(2.5, abs=3 * pull.stderr)
    assert len(both.plot().axes) == 3


def test_bounds_hold_and_are_reported():
    result = fit(bounds={"thickness": (0.05, 0.2)})
    assert result.values["thickness"] == pytest.approx(0.2) and "at its bound" in result.notes[0]


def test_bounds_let_a_parameter_change_sign():
    pulled, path = assay(build=lambda _, seed: bead(), condition=None, replicas=16), "external_force[0, 0]"
    data = Velocities(stokes(-2.0, TRUTH), 0.02)
    found = fit(path, data, pulled, bounds={path: (-5, 5)}, fixed={"thickness": TRUTH}).parameters[path]
    assert found.value == pytest.approx(-2, abs=3 * found.stderr) and found.stderr < 0.1


def test_a_point_with_a_large_error_counts_for_little():
    good = measured()
    data = Velocities(good.velocity + np.array([0, 0, 0, 1]), [ERROR, ERROR, ERROR, 100], FORCES)
    found = fit(data=data).parameters["thickness"]
    assert found.value == pytest.approx(TRUTH, abs=3 * found.stderr) and found.stderr < 0.01


def test_running_out_of_iterations_is_reported():
    with pytest.warns(jlens.JlensWarning, match="did not converge"):
        assert not fit(start={"thickness": 1e-3}, iterations=1).converged


@pytest.mark.parametrize(
    "options", [{}, dict(start={"thickness": 1e-3}, iterations=1), dict(data=measured(5))]
)
@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_the_reported_point_was_simulated(options, monkeypatch):
    run, simulated = Bench.run, {}

    def recorded(bench, trials, *arguments):
        found = simulated[trials[0].values["thickness"]] = run(bench, trials, *arguments)
        return found

    monkeypatch.setattr(Bench, "run", recorded)
    result = fit(**options)
    runs, (_, data, errors, fitted) = simulated[result.values["thickness"]].reshape(4, 8), result.curves[0]
    np.testing.assert_array_equal(fitted.velocity, runs.mean(axis=1))
    variance = errors**2 + runs.var(axis=1, ddof=1) / 8
    assert result.chi_square == pytest.approx(np.sum((runs.mean(axis=1) - data.velocity) ** 2 / variance))


def test_a_fit_that_says_it_converged_is_at_the_minimum():
    """Drafts that are off by a factor of 1.35 leave the refinement a long step."""

    def biased(model, before, after):
        return drift(model, before, after) * jnp.where(model.time_step > 0.015, 1.35, 1)

    result = fit(experiment=assay(velocity=biased, draft=2), data=measured(viscosity=1.0), error_floor=0)
    found = result.parameters["thickness"]
    assert result.converged and found.value == pytest.approx(1.0, abs=3 * found.stderr)


def test_functions_that_read_a_variable_see_its_new_value():
    def scaled(model, before, after):
        return gain * drift(model, before, after)

    def estimate(model, state):
        return gain * mean_drift(model, state)

    experiment = assay(velocity=scaled, mean_field=estimate)
    for gain in (1.0, 3.0):
        found = fit(experiment=experiment).parameters["thickness"]
        assert found.value == pytest.approx(gain * TRUTH, abs=3 * found.stderr)
        assert found.route == {"mean_field": 4}


def test_a_parameter_of_a_potential_is_fitted():
    def trap(filaments, time, stiffness):
        return stiffness / 2 * jnp.sum(filaments.center**2)

    def build(force, seed):
        system = jlens.System(10.0, time_step=0.01, viscosity=0.01, brownian=False)
        system.add_spheres(radius=0.5, center=[0, 0, 0], force=[force, 0, 0])
        system.add_potential(trap, stiffness=2.0)
        return system.build()

    # The bead comes to rest at force / stiffness, in a small part of the second that it is watched.
    path, data = "potentials[0].parameters.stiffness", Velocities(FORCES / 3.0, 0.01, FORCES)
    found = fit(path, data, assay(build=build, replicas=1, route="rollout")).parameters[path]
    assert found.value == pytest.approx(3.0, rel=1e-3) and found.route == {"rollout": 4}


def test_a_parameter_that_the_model_was_built_without_acts_or_is_refused():
    def build(force, seed):
        system = jlens.System(1.0)
        system.add_rods(2, length=0.5)
        system.add_motors(jlens.motor(max_speed=1.0), 1)
        return system.build()

    def speed(model, state):
        motors = model.motors
        return motors.has_antiparallel_speed[0] * motors.antiparallel_speed.sum() + motors.stiffness[0]

    names, fixed = ["motors.antiparallel_speed[0]", "motors.stiffness[0]"], {"motors.end_off_rate[0]": 2.0}
    pairs = [(assay(build=build, mean_field=speed), measured())]
    problem = Problem(pairs, names, {}, fixed, {}, as_key(0), None, None)
    np.testing.assert_allclose(problem.derivatives(np.zeros(2)).mean, [[2, 100]] * 4)
    with pytest.raises(jlens.InputError, match="no effect, since it is for tethers"):
        fit(["thickness", "filament_diameter"])


def test_a_table_that_counts_the_other_way_is_named():
    clamp = jlens.assays.force_clamp()
    loads, speeds = np.array([6.0, 4, 2, 0]), np.array([0.09, 0.42, 0.68, 0.79])
    with warnings.catch_warnings(action="error", category=jlens.JlensWarning):
        with pytest.raises(
            jlens.JlensWarning, match=r"falls toward negative loads.*hindering load as positive"
        ):
            fit("max_speed", Velocities(speeds, 0.01, -loads), clamp)
        with pytest.raises(jlens.JlensWarning, match="counts the inactive ones"):
            fit("max_speed", Velocities([0.7, 0.2, 0.0], 0.01, [0, 0.3, 1]), jlens.assays.gliding())
    with pytest.warns(jlens.JlensWarning) as caught:
        result = fit(data=Velocities(-measured().velocity, ERROR, FORCES))
    assert "opposite signs" in result.notes[0] and result.notes[0] in [str(each.message) for each in caught]


def test_a_noiseless_fit_agrees_with_least_squares_on_the_formula():
    loads, speeds = np.array([-1.0, 0, 2, 4, 6]), np.array([0.8, 0.79, 0.68, 0.42, 0.09])
    with warnings.catch_warnings(action="error", category=jlens.JlensWarning):
        data, clamp = Velocities(speeds, 0.01, loads), jlens.assays.force_clamp()
        result = fit(["max_speed", "stall_force"], data, clamp, route="differences")
    slope, speed = np.polyfit(loads.clip(0), speeds, 1)
    assert result.converged and list(result.values.values()) == pytest.approx(
        [speed, -speed / slope], rel=1e-3
    )


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_fit_prints_without_unicode(encoding):
    result = fit()
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(result, flush=True)
    assert b"chi^2 = " in stream.buffer.getvalue().replace(b"\xb2", b"^2")


def test_a_signal_saves_and_resuming_gives_the_unbroken_result(tmp_path, monkeypatch):
    run, calls = Bench.run, []

    def signalled(*arguments):
        calls.append(1)
        if len(calls) == needed + 4:
            os.kill(os.getpid(), signal.SIGTERM)
        return run(*arguments)

    needed = np.inf
    monkeypatch.setattr(Bench, "run", signalled)
    unbroken = fit()
    needed = len(calls)
    with pytest.raises(SystemExit):
        fit(checkpoint=tmp_path)
    assert fit(checkpoint=tmp_path, resume=True).as_dict() == unbroken.as_dict()
    assert len(calls) == 2 * needed + 1
    thinner = assay(build=lambda force, seed: bead(force, viscosity=0.2))
    for changed, options in {"assays": dict(experiment=thinner), "data": dict(data=measured(1))}.items():
        with pytest.raises(jlens.InputError, match=f"different {changed}"):
            fit(checkpoint=tmp_path, resume=True, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(parameters="thicknes"), "did you mean 'thickness'"),
        (dict(parameters=[]), "at least one"),
        (dict(parameters="external_force"), "not one number"),
        (dict(parameters="external_force[0, 1]"), "starts at zero"),
        (dict(start={"viscosity": 1}), "not among the fitted"),
        (dict(start={"thickness": -1}), "viscosity must be positive"),
        (dict(start={"thickness": "thick"}), "must be one finite number"),
        (dict(fixed={"thickness": 1}), "both fitted and fixed"),
        (dict(bounds={"thickness": (1, 2)}), "start between its bounds"),
        (dict(fixed={"viscosity": 1}), "'thickness' has no effect"),
        (dict(replicas=1), "at least 2 replicas"),
        (dict(route="mean_field"), "no mean-field model"),
        (dict(data=Velocities(1.0, 0.1)), "needs the force"),
        (dict(data=Velocities([1, 2], 0.1, [1, 2], condition_name="load")), "varies 'load'"),
        (dict(data="speeds.csv"), "read_velocities"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jlens.InputError, match=message):
        fit(**options)
