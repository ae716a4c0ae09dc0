import dataclasses
import os
import shutil
import signal
from contextlib import nullcontext

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from dragged_bead import BATCH, bead, scatter, stokes
from small_deck import FIXTURES

import jlens
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.rollout import Sums
from jlens.runtime import ensemble
from jlens.runtime.sweep import FORMAT_VERSION

FORCE = "external_force[0, 0]"


def position(model, state):
    return {"x": state.filaments.center[0, 0], "center": state.filaments.center[0]}


def sweep(steps=100, every=50, observe=position, key=0, system=None, **options):
    options = {"batch_size": BATCH, "replicas": BATCH, "progress": False} | options
    return jlens.sweep(*(system or bead()), key, steps, every, observe, **options)


def test_a_grid_follows_stokes_and_einstein():
    result = sweep(grid={"viscosity": [0.1, 0.4], FORCE: [0.0, 1.0, 2.0]}, replicas=64, shared_keys=False)
    assert result.x.dims == ("viscosity", FORCE, "replica", "frame")
    assert result.center_mean.shape == (2, 3, 2, 3)
    np.testing.assert_allclose(result.time, [0.5, 1.0])
    last = result.isel(frame=-1)
    for viscosity in (0.1, 0.4):
        row, error = last.sel(viscosity=viscosity), scatter(viscosity, 1.0) / 8
        np.testing.assert_allclose(row.x_mean, stokes(row[FORCE], viscosity), atol=4 * error)
        np.testing.assert_allclose(row.x_sem, error, rtol=4 / np.sqrt(2 * 63))
    xr.testing.assert_allclose(result.x_sem, result.x.std("replica", ddof=1) / 8)


def test_a_list_of_points_with_shared_keys():
    result = sweep(points=[{FORCE: 1.0, "viscosity": 0.2}, {FORCE: 3.0, "viscosity": 0.2}], replicas=9)
    assert result[FORCE].dims == ("point",)
    assert len(np.unique(result.x[0, :, -1])) == 9
    np.testing.assert_allclose(result.x.diff("point")[0, :, -1], stokes(2, 0.2))


def test_array_values_and_time_steps_can_be_swept():
    pushes = [[[1, 0, 0]], [[0, 2, 0]]]
    result = sweep(grid={"external_force": pushes, "time_step": [0.01, 0.02], "brownian_energy": [0]})
    np.testing.assert_allclose(result.center_mean[1, 1, 0, -1], [0, 2 * stokes(2, 0.1), 0], atol=1e-12)
    np.testing.assert_allclose(result.time[0, :, 0, 0], [[0.5, 1], [1, 2]])
    np.testing.assert_array_equal(result.external_force_value, pushes)


def test_a_function_makes_the_states():
    model, state = bead(0.0)

    def start(offset, seed):
        return state.replace({"filaments.center[0]": [offset, seed % 1000, 0]})

    result = sweep(system=(model, start), grid={"offset": [1.0, 5.0], "brownian_energy": [0]}, replicas=8)
    np.testing.assert_array_equal(result.x_mean[:, 0, -1], [1, 5])
    assert len(np.unique(result.center[0, 0, :, -1, 1])) > 4


@pytest.mark.parametrize(("path", "remedy"), [("link_gap", "add_links"), ("shear_rate", "[Bb]uild")])
def test_a_path_with_no_effect_is_refused(path, remedy):
    with pytest.raises(jlens.InputError, match=remedy):
        sweep(grid={path: [0.1, 0.2]})


def test_256_runs_are_traced_once(monkeypatch):
    @chex.assert_max_traces(n=1)
    def step(model, state, key):
        moved = state.filaments.center + model.viscosity
        return state.replace({"filaments.center": moved}, step=state.step + 1), None

    monkeypatch.setattr("jlens.loop.steps.advance_one", step)
    # Seven does not divide 256, and no other test has compiled it.
    for cores in (2, 1):
        monkeypatch.setattr(ensemble, "available_cores", lambda cores=cores: cores)
        result = sweep(grid={"viscosity": np.linspace(0.1, 1, 32)}, replicas=8, batch_size=7)
        np.testing.assert_allclose(result.x_mean[:, -1], 100 * result.viscosity)


def test_results_depend_on_neither_frames_nor_threads(monkeypatch):
    grid = {"viscosity": [0.1, 0.2, 0.3]}
    monkeypatch.setattr(ensemble, "available_cores", lambda: 1)
    alone = sweep(grid=grid)
    monkeypatch.setattr(ensemble, "available_cores", lambda: 2)
    xr.testing.assert_identical(sweep(grid=grid), alone)
    np.testing.assert_array_equal(sweep(every=25, grid=grid).x[..., 1::2], alone.x)


def test_a_failed_member_is_marked_and_spoils_nothing():
    with pytest.warns(jlens.JlensWarning, match="8 of 16 members failed.*Step 1 failed"):
        result = sweep(grid={FORCE: [1.0, 1e9]}, replicas=8)
    np.testing.assert_array_equal(result.failed.sum("replica"), [0, 8])
    assert "time_step" in result.failure[1, 0].item() and np.isnan(result.x_mean[1]).all()
    np.testing.assert_array_equal(result.x[0], sweep(grid={FORCE: [1.0, 2.0]}, replicas=8).x[0])


def test_means_leave_out_failed_replicas():
    model, state = bead()

    def start(seed):
        first.setdefault("seed", seed)
        return state if seed % 2 == first["seed"] % 2 else state.replace({"filaments.direction": np.nan})

    first = {}
    with pytest.warns(jlens.JlensWarning):
        result = sweep(system=(model, start))
    assert 0 < result.good_replicas < BATCH
    np.testing.assert_allclose(result.x_mean, result.x[~result.failed].mean("replica"))


def interrupt_at(monkeypatch, call, number):
    advance, calls = ensemble.Batch.advance, []

    def signalled(batch, steps):
        calls.append(steps)
        if len(calls) == call:
            os.kill(os.getpid(), number)
        return advance(batch, steps)

    monkeypatch.setattr(ensemble.Batch, "advance", signalled)
    return calls


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGTERM, SystemExit), (signal.SIGINT, KeyboardInterrupt)]
)
def test_a_signal_saves_and_resuming_gives_the_unbroken_result(tmp_path, monkeypatch, number, error):
    options = dict(every=10, grid={"viscosity": [0.1, 0.2, 0.3]})
    unbroken = sweep(**options)
    calls = interrupt_at(monkeypatch, 25, number)
    with pytest.raises(error):
        sweep(checkpoint=tmp_path, **options)
    xr.testing.assert_identical(sweep(checkpoint=tmp_path, resume=True, **options), unbroken)
    assert len(calls) <= 32  # Thirty frames, and at most one lost on each thread.
    before = len(calls)
    xr.testing.assert_identical(sweep(checkpoint=tmp_path, resume=True, **options), unbroken)
    assert len(calls) == before


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_sweep_of_every_format_version_resumes(tmp_path, version, monkeypatch):
    shutil.copytree(FIXTURES / f"format{version}" / "sweep", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(ensemble.Batch, "advance", None)
    with pytest.warns(jlens.JlensWarning, match="cannot be compared") if version == 1 else nullcontext():
        result = sweep(every=None, observe=None, checkpoint=tmp_path, resume=True)
    assert result.time == pytest.approx(1.0) and not result.failed.any()


def test_another_sweep_is_not_resumed(tmp_path):
    sweep(checkpoint=tmp_path)
    with pytest.raises(jlens.InputError, match="holds an earlier sweep"):
        sweep(checkpoint=tmp_path)
    with pytest.raises(jlens.InputError, match=r"different model \(model.viscosity was 0.1 and is 0.2"):
        sweep(system=bead(viscosity=0.2), checkpoint=tmp_path, resume=True)
    with pytest.raises(jlens.InputError, match="different key"):
        sweep(key=jax.random.key(1), checkpoint=tmp_path, resume=True)


def test_an_overflow_is_replayed_at_the_same_step_however_the_run_is_cut(tmp_path, monkeypatch):
    def step(model, state, key):
        """From step `viscosity` on it needs 80 contacts. It moves by its capacity, to show when that grew."""
        room = state.workspace.contact_capacity
        status = state.status.require("contacts", jnp.where(state.step >= model.viscosity, 80, 0), room)
        changes = {
            "filaments.center": state.filaments.center + room * status.ok,
            "step": state.step + status.ok,
        }
        stats = dataclasses.replace(Sums.zero().means(model, state), solver_iterations=float(room))
        return state.replace(changes, status=status), stats

    monkeypatch.setattr("jlens.loop.steps.advance_one", step)
    system = jlens.System(100.0)
    system.add_spheres(20, radius=0.5)
    model, state = system.build()
    state = with_capacity(state, Capacity.of(state)._replace(contacts=64))
    options = dict(system=(model, state), observe=None, replicas=1, grid={"viscosity": [30, 1000]})
    unbroken = sweep(every=100, **options)
    assert not unbroken.failed.any()
    np.testing.assert_allclose(unbroken.solver_iterations.squeeze(), 0.01 * np.array([30, 31]) * -64 + 128)
    xr.testing.assert_allclose(
        sweep(every=10, **options).solver_iterations.mean("frame").squeeze(),
        unbroken.solver_iterations.mean("frame").squeeze(),
    )
    interrupt_at(monkeypatch, 1, signal.SIGTERM)
    options["grid"] = {"viscosity": [3, 1000]}
    with pytest.raises(SystemExit):
        sweep(every=100, checkpoint=tmp_path, **options)
    resumed = sweep(every=100, checkpoint=tmp_path, resume=True, **options)
    xr.testing.assert_identical(resumed, sweep(every=100, **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(grid={"viscocity": [1]}), "did you mean 'viscosity'"),
        (dict(grid={"viscosity": [1, -1]}), "viscosity must be positive"),
        (dict(grid={"viscosity": 1.0}), "needs a list of numbers"),
        (dict(grid={"viscosity": []}), "needs a list of numbers"),
        (dict(grid={"solver": [1]}), "not a number of the model"),
        (dict(points=[{"viscosity": 1}, {"time_step": 1}]), "same parameters"),
        (dict(points={"viscosity": [1]}), "list of dictionaries"),
        (dict(replicas=0), "replicas must be"),
        (dict(resume=True), "needs the folder"),
        (dict(observe=lambda model, state: {"failed": state.time}), "uses the name 'failed'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jlens.InputError, match=message):
        sweep(**options)
