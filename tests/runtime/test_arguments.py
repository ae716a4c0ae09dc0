"""What a caller hands to `run`, `sweep` and the readers counts by its meaning, and as it is now."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from dragged_bead import BATCH, bead, stokes
from small_deck import assert_same

import jlens
from jlens import InputError


def x(model, state):
    return state.filaments.center[0, 0]


def run(system=None, **options):
    return jlens.run(*system or bead(), **dict(key=1, steps=4, every=2, observe=x, progress=False) | options)


def sweep(system=None, **options):
    usual = dict(key=1, steps=4, every=2, observe=x, replicas=BATCH, batch_size=BATCH, progress=False)
    return jlens.sweep(*system or bead(), **usual | options)


@pytest.mark.parametrize("kind", [np.int32, np.float64, np.array, jnp.asarray])
def test_numpy_and_jax_scalars_count_as_their_values(tmp_path, kind):
    counts = dict(steps=kind(4), every=kind(2), progress=kind(0), resume=kind(1))
    out = tmp_path / "run"
    switches = dict(overwrite=kind(0), allow_changes=kind(0), formats=np.array(["trajectory"]))
    assert_same(run(out=out, checkpoint_every=kind(3), **counts, **switches), run())
    assert sorted(path.name for path in (out / "checkpoints").iterdir()) == ["0", "3", "4"]
    frames = jlens.open_trajectory(out)
    assert (frames[kind(1)].step, frames[kind(-1)].step, len(frames[np.int64(1) :])) == (2, 4, 2)

    sizes = dict(
        replicas=kind(BATCH), batch_size=kind(BATCH), shared_keys=kind(1), checkpoint_seconds=kind(9)
    )
    first = sweep(checkpoint=tmp_path / "sweep", **counts, **sizes)
    xr.testing.assert_identical(first, sweep())
    xr.testing.assert_identical(
        first, sweep(checkpoint=tmp_path / "sweep", resume=True, checkpoint_seconds=np.inf)
    )


SWITCHES = {
    run: ["resume", "overwrite", "allow_changes", "progress"],
    sweep: ["resume", "shared_keys", "progress"],
}
NUMBERS = {
    run: ["key", "steps", "every", "checkpoint_every"],
    sweep: ["key", "steps", "every", "replicas", "batch_size", "checkpoint_seconds"],
}
WRONG = [
    *((call, name, value) for call in SWITCHES for name in SWITCHES[call] for value in ("False", 2)),
    *((call, name, value) for call in NUMBERS for name in NUMBERS[call] for value in (True, np.True_, "3")),
    *((call, "observe", "time") for call in (run, sweep)),
    (run, "out", True),
    (run, "formats", None),
    (sweep, "checkpoint", True),
    (sweep, "checkpoint_seconds", np.nan),
]


@pytest.mark.parametrize(("call", "name", "value"), WRONG)
def test_a_value_of_another_kind_is_refused_by_name(tmp_path, call, name, value):
    with pytest.raises(InputError, match=name):
        call(**{"out" if call is run else "checkpoint": tmp_path / "a", name: value})
    assert not (tmp_path / "a").exists()


def test_a_folder_and_an_index_are_checked(tmp_path):
    run(out=tmp_path, formats="trajectory")
    for call in (jlens.load_checkpoint, jlens.open_trajectory, lambda path: sweep(checkpoint=path)):
        with pytest.raises(InputError, match="path of a folder"):
            call(3)
        with pytest.raises(InputError, match=r"summary\.csv is a file"):
            call(tmp_path / "summary.csv" / "a")
    for index in (True, 0.5, "1"):
        with pytest.raises(InputError, match="index must be a whole number"):
            jlens.open_trajectory(tmp_path)[index]


@pytest.mark.parametrize("name", ["v[0]=0.5", "a\\b é"])
def test_runs_sweeps_and_frames_come_back_from_an_odd_folder(tmp_path, name):
    out = tmp_path / name
    run(out=out, steps=2)
    last = run(out=out, resume=True).state
    assert_same(jlens.load_checkpoint(out).state, last)
    assert jlens.open_trajectory(out)[2].step == 4 and len(list(out.rglob("SylinderAscii_*.dat"))) == 3
    xr.testing.assert_identical(sweep(checkpoint=out / "s"), sweep(checkpoint=out / "s", resume=True))


def test_a_float32_run_resumes_bit_for_bit_and_opens_in_either_precision(tmp_path):
    with jax.enable_x64(False):
        system = bead()[0], bead()[1].replace({"filaments.center": 3.3})
        run(system, out=tmp_path, steps=3, observe=None)
        resumed = run(system, out=tmp_path, resume=True, observe=None)
        assert_same(resumed, run(system, observe=None))
        assert_same(jlens.open_trajectory(tmp_path)[-1].filaments, resumed.state.filaments)
    model, state, key = jlens.load_checkpoint(tmp_path)
    np.testing.assert_allclose(state.filaments.center, resumed.state.filaments.center, rtol=1e-6)
    assert run((model, state), key=key).state.step == 8


def test_an_observer_reads_its_variables_as_they_are_now():
    def observe(model, state):
        return factor * state.time + offset[0]

    offset = np.zeros(1)
    for factor, offset[0] in ((1.0, 0.0), (2.0, 0.0), (2.0, 5.0)):
        expected = factor * np.array([0.02, 0.04]) + offset
        np.testing.assert_allclose(run(observe=observe).trace, expected)
        np.testing.assert_allclose(sweep(observe=observe).value_mean, expected)


def test_a_law_reads_its_variables_as_they_are_now():
    def scaled(max_speed, load, stall_force):
        return factor * max_speed

    system = jlens.System(6.0, time_step=1e-4, brownian=False)
    rod = system.add_rods(length=2.0, center=[3, 3, 3], direction=[1, 0, 0], immovable=True)
    kinesin = jlens.presets.kinesin1(force_velocity=scaled, double_off_rate=0.0, double_diffusivity=0.0)
    system.add_motors(kinesin, position=[3, 3, 2.94], to=rod, to_site=0.0)
    built, options = system.build(), dict(observe=lambda _, state: state.motors.site[0, 1], every=4)
    for factor in (1.0, 0.5):
        assert run(built, **options).trace == pytest.approx(4e-4 * factor)
        assert sweep(built, replicas=1, **options).value.item() == pytest.approx(4e-4 * factor)


def test_a_plain_number_in_a_model_or_a_made_state_serves():
    model, state = bead()
    model = eqx.tree_at(lambda m: (m.viscosity, m.brownian_energy), model, (1.0, 0))
    assert run((model, state)).trace[-1] == pytest.approx(0.04 * stokes(1, 1.0))
    runs = sweep((model, lambda seed: eqx.tree_at(lambda s: s.time, state, 2)), grid={"viscosity": [2.0]})
    np.testing.assert_allclose(runs.value[..., -1], 0.04 * stokes(1, 2.0))
    np.testing.assert_allclose(runs.time, [2.02, 2.04])


@pytest.mark.parametrize("call", [run, sweep])
def test_a_system_of_the_other_precision_is_refused(call):
    double = bead()
    with jax.enable_x64(False):
        single = bead()
        with pytest.raises(InputError, match=r"built in float64.*again"):
            call(double)
    with pytest.raises(InputError, match=r"built in float32.*again"):
        call(single)
