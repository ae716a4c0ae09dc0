import dataclasses
import json
import re
import shutil
import signal

import equinox as eqx
import jax
import numpy as np
import pytest
import small_deck
from released import unfinished
from small_deck import FIXTURES, assert_same, contents

import jlens
from jlens import InputError, JlensWarning, SimulationError
from jlens.core.model import with_current_laws
from jlens.io import pytrees, trajectory
from jlens.io.checkpoints import calls, states
from jlens.io.checkpoints import runs as checkpoints
from jlens.io.checkpoints.saving import Checkpoints
from jlens.io.checkpoints.store import Snapshot
from jlens.loop.memory import check_memory
from jlens.loop.rollout import Sums
from jlens.runtime.recorder import Recorder


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    return out, small_deck.run(out, checkpoint_every=7)


def save(out, model, state):
    call = {"model": model, "key": np.uint32([0, 9]), "every": 1}
    saving = Checkpoints(out / "checkpoints", True, 0, "run", checkpoints.FORMAT_VERSION, lambda: call)
    return saving.save(lambda: checkpoints.work(model, checkpoints.Progress(state, Sums.zero()), None))


def assert_finishes_the_same(out, unbroken):
    assert_same(small_deck.run(out, resume=True), unbroken[1])
    assert contents(out) == contents(unbroken[0])


def test_a_checkpoint_loads_without_its_script(unbroken):
    out, (last, _) = unbroken
    assert sorted(path.name for path in (out / "checkpoints").iterdir()) == ["28", "35", "40"]
    assert_same(jlens.load_checkpoint(out)[:2], (small_deck.system()[0], last))
    model, state, key = jlens.load_checkpoint(out / "checkpoints/28")
    assert_same(jlens.run(model, state, key, 12, progress=False).state, last)
    with pytest.raises(InputError, match="no checkpoint"):
        jlens.load_checkpoint(out / "result")
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        jlens.load_checkpoint(out)


def test_a_run_that_stopped_between_frames_is_extended(tmp_path, unbroken):
    small_deck.run(tmp_path, steps=13, resume=True)
    assert_finishes_the_same(tmp_path, unbroken)
    assert_finishes_the_same(tmp_path, unbroken)
    with pytest.raises(InputError, match="has taken 40 steps"):
        small_deck.run(tmp_path, steps=20, resume=True)


def test_a_damaged_checkpoint_and_torn_frames_fall_back_to_the_one_before(tmp_path, unbroken):
    shutil.copytree(unbroken[0], tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / "checkpoints/40/arrays")
    (tmp_path / "result/result0-399/.SylinderAscii_5.dat.partial").write_text("6\n")
    (tmp_path / "result/result0-399/ProteinAscii_4.dat").write_text("6\n")
    (tmp_path / "result/Sylinderpvtp.pvd").write_text("<?xml")
    (tmp_path / "summary.csv").write_bytes((tmp_path / "summary.csv").read_bytes()[:-9])
    with pytest.warns(JlensWarning, match="40: the checkpoint is damaged"):
        assert_finishes_the_same(tmp_path, unbroken)


def test_results_with_no_checkpoint_are_not_lost_to_a_resume(tmp_path, unbroken):
    shutil.copytree(unbroken[0], tmp_path / "a", ignore=shutil.ignore_patterns("checkpoints"))
    with pytest.raises(InputError, match="with no checkpoint"):
        small_deck.run(tmp_path / "a", resume=True)
    assert contents(tmp_path / "a") == contents(unbroken[0])


def test_sigterm_saves_and_exits(tmp_path, unbroken, monkeypatch, capsys):
    write_frame = Recorder.write_frame

    def signalling(self, number, *rest):
        if number == 2:
            signal.raise_signal(signal.SIGTERM)
        write_frame(self, number, *rest)

    monkeypatch.setattr(Recorder, "write_frame", signalling)
    with pytest.raises(SystemExit, match="143"):
        small_deck.run(tmp_path)
    assert "--resume" in capsys.readouterr().err
    assert jlens.load_checkpoint(tmp_path).state.step == 20
    assert_finishes_the_same(tmp_path, unbroken)


def test_changes_are_refused_unless_allowed(tmp_path):
    model, state = small_deck.system()
    thick = model.replace({"viscosity": 0.2, "motors.max_speed[1, 1]": 3})
    middle = small_deck.run(tmp_path, steps=20).state
    before = contents(tmp_path)
    for options, message in [
        ({"model": thick}, r"max_speed\[1, 1\] was 1.0 and is 3.0; model.viscosity was 0.1 and is 0.2"),
        (
            {"model": model.replace({"motors.end_pausing": (False, False)})},
            "end_pausing.0 was True and is False",
        ),
        ({"key": 4}, "seed"),
        ({"every": 5}, "were 10 and are 5"),
    ]:
        with pytest.raises(InputError, match=f"{message}.*--allow-changes"):
            small_deck.run(tmp_path, resume=True, **options)
    with pytest.raises(InputError, match=r"filaments.radius"):
        jlens.run(model, state.replace({"filaments.radius": 0.01}), 3, 40, 10, out=tmp_path, resume=True)
    assert contents(tmp_path) == before
    with pytest.warns(JlensWarning, match="at step 20 with changes"):
        last = small_deck.run(tmp_path, model=thick, resume=True, allow_changes=True).state
    assert_same(
        last.filaments.center, jlens.run(thick, middle, 3, 20, progress=False).state.filaments.center, 1e-5
    )
    assert jlens.load_checkpoint(tmp_path).model.viscosity == 0.2
    assert (tmp_path / "RunConfig.until-step-20.yaml").read_bytes() == before["RunConfig.yaml"]


def test_a_run_that_blows_up_leaves_its_last_good_state(tmp_path):
    # The bead is pushed through the periodic face, and finds itself far behind a wall.
    model, start = small_deck.system()
    wall = {"boundaries[0].center": [1.5, 0, 0], "boundaries[0].normal": [1, 0, 0]}
    model = model.replace({**wall, "external_force[5, 0]": 20})
    start = start.replace({"filaments.immovable[:5]": True, "filaments.center[5, 0]": 1.7})
    with pytest.raises(SimulationError, match=r"failed: .*[Ss]horten time_step.*is saved in") as caught:
        jlens.run(model, start, 3, 40, 10, out=tmp_path, progress=False)
    _, state, _ = jlens.load_checkpoint(tmp_path)
    assert 10 < state.step < 20
    assert f"Step {state.step + 1} failed" in str(caught.value)
    good = jlens.run(model, start, 3, int(state.step), progress=False).state
    assert_same((state.filaments, state.motors, state.status), (good.filaments, good.motors, good.status))
    mended = model.replace({"boundaries[0].center[0]": -1})
    with pytest.warns(JlensWarning, match=r"was 1.5 and is -1"):
        last, trace = jlens.run(mended, start, 3, 40, 10, out=tmp_path, resume=True, allow_changes=True)
    assert (last.step, len(trace.unbound)) == (40, 4)


def test_an_observed_trace_is_restored_or_its_loss_is_told(tmp_path):
    def observe(model, state):
        return {"step": state.step, "x": state.filaments.center[:2]}

    small_deck.run(tmp_path, steps=25, observe=observe)
    assert_same(small_deck.run(tmp_path, observe=observe, resume=True), small_deck.run(observe=observe))
    with pytest.warns(JlensWarning, match="trace starts there"):
        assert len(small_deck.run(tmp_path, steps=50, resume=True).trace.unbound) == 1


def test_two_runs_cannot_share_a_folder(tmp_path):
    holder = Recorder(tmp_path, [], None, overwrite=False, resume=False, allow_changes=False)
    with holder, pytest.raises(InputError, match="another run"):
        small_deck.run(tmp_path, resume=True)


def test_a_custom_law_is_passed_again(tmp_path):
    def curved(speed, load, stall, power):
        return speed * (1 + load / stall) ** power

    system = jlens.System(1)
    system.add_rods(length=0.5)
    system.add_motors(jlens.motor(force_velocity=jlens.Law(curved, power=2)), 2)
    model, state = system.build()
    save(tmp_path, model, state)
    with pytest.raises(InputError, match=r"custom law curved.*laws="):
        jlens.load_checkpoint(tmp_path)
    assert_same(jlens.load_checkpoint(tmp_path, laws=[curved])[:2], (model, state))
    assert jlens.load_checkpoint(tmp_path, {"curved": max}).model.motors.force_velocity[0].function is max


def network(seed, width=3, **options):
    return eqx.nn.MLP("scalar", "scalar", width, 1, key=jax.random.key(seed), **options)


def learnt(speed, load, stall, net, scale):
    return speed * (1 + scale * jax.numpy.vectorize(net)(load / stall))


class Slip(eqx.Module):
    net: eqx.nn.MLP

    def __call__(self, rate, load):
        return rate * (1 + jax.numpy.vectorize(self.net)(load) ** 2)


def walker(**laws):
    system = jlens.System(6.0, time_step=1e-4, brownian=False)
    rod = system.add_rods(length=2.0, center=[3, 3, 3], direction=[1, 0, 0], immovable=True)
    motor = jlens.presets.kinesin1(double_off_rate=0.0, double_diffusivity=0.0, **laws)
    system.add_motors(motor, position=[3, 3, 2.94], to=rod, to_site=0.0)
    return system.build()


def networks(seed, scale=0.5, **options):
    return dict(
        force_velocity=jlens.Law(learnt, net=network(seed, **options), scale=scale),
        unbinding=jlens.Law(Slip(network(seed + 1))),
    )


def test_laws_with_networks_resume_open_and_load(tmp_path):
    def run(out, steps, seed=0, **options):
        return jlens.run(*walker(**networks(seed)), 0, steps, 10, out=out, progress=False, **options).state

    out, unbroken = tmp_path / "net[0]", run(None, 20)
    run(out, 13)
    with pytest.raises(InputError, match=r"parameters.net.layers.0.weight\[0, 0\] was"):
        run(out, 20, seed=5, resume=True)
    assert_same(run(out, 20, resume=True), unbroken)
    assert unbroken.motors.site[0, 1] > 1e-4

    frames, model = jlens.open_trajectory(out), walker(**networks(0))[0]
    assert_same(frames[-1].motors, unbroken.motors)
    assert not calls.differences(frames.model, model, "model") and "learnt" in repr(
        frames.model.motors.force_velocity
    )
    with pytest.raises(InputError, match="code, which files do not hold"):
        jlens.run(frames.model, frames[-1], 0, 1)

    others = networks(7, scale=9.0)
    assert_same(jlens.load_checkpoint(out, laws=list(others.values())).model, model)
    assert_same(jlens.load_checkpoint(out, [others["force_velocity"], Slip(network(3))]).model, model)
    by_place = {f"motors.{name}[0]": law for name, law in others.items()}
    assert_same(jlens.load_checkpoint(out, by_place).model, model)
    for laws, message in [
        ([learnt, others["unbinding"]], "networks do not fit.*absent in it"),
        (networks(0, width=4).values(), r"layers.0.bias is \(3,\) in the file and \(4,\)"),
        ([others["force_velocity"]], r"with no name at motors.unbinding\[0\]"),
        ([*others.values(), Slip(network(0, activation=jax.nn.tanh))], "Pass one function"),
        ("learnt", "laws must be"),
    ]:
        with pytest.raises(InputError, match=message):
            jlens.load_checkpoint(out, laws)
    assert not re.search("Slip|MLP|Linear|Law", (out / "checkpoints/20/jlens.json").read_text())


def test_a_potential_with_a_network_is_stored_and_counts_as_a_change(tmp_path):
    def bump(filaments, time, net):
        return net(filaments.center[0, 0])

    plain, state = walker()
    model = dataclasses.replace(plain, potentials=(jlens.Law(bump, net=network(0)),))
    model = with_current_laws(model, state)
    save(tmp_path, model, state)
    assert_same(
        jlens.load_checkpoint(tmp_path, {"potentials[0]": jlens.Law(bump, net=network(1))}).model, model
    )
    with pytest.raises(InputError, match=r"different model \(model.potentials.0.* was .* and is absent"):
        save(tmp_path, plain, state)


def test_files_name_no_class_and_no_module(unbroken):
    texts = [(unbroken[0] / "checkpoints/40/jlens.json").read_text()]
    texts += [np.load(path)["jlens.json"].decode() for path in (unbroken[0] / "trajectory").rglob("*.npz")]
    assert len(texts) == 7 and '"wall"' in texts[0]
    for text in texts:
        assert not re.search(r'"class"|jlens\.|PyTreeDef|"[A-Z]', text) and json.loads(text)


def test_grown_lists_are_restored_but_rebuilt_after_the_engine_changes(tmp_path, monkeypatch):
    system = jlens.System(3)
    system.add_rods(40, length=0.5)
    system.add_motors(jlens.motor(), 5)
    model, fresh = system.build()
    grown = jlens.grow(fresh, 2)
    used = dataclasses.replace(
        grown, workspace=jax.tree.map(lambda leaf: np.ones_like(leaf), grown.workspace)
    )
    save(tmp_path, model, used)
    assert_same(jlens.load_checkpoint(tmp_path).state, used)
    monkeypatch.setattr(states, "WORKSPACE_LAYOUT", 0)
    assert_same(jlens.load_checkpoint(tmp_path).state, fresh)


def test_fields_of_other_releases_are_migrated_or_refused(monkeypatch):
    model, arrays = small_deck.system()[0], {}
    tree = pytrees.describe(model, "model", arrays)
    fields = tree["fields"]
    fields["eta"], _ = fields.pop("viscosity"), fields.pop("brownian_energy")

    def rebuild():
        return pytrees.rebuild(tree, jax.device_get(arrays))

    with pytest.raises(InputError, match=r"holds Model.eta"):
        rebuild()
    monkeypatch.setitem(pytrees.RENAMED, (jlens.Model, "eta"), "viscosity")
    with pytest.raises(InputError, match=r"lacks Model.brownian_energy"):
        rebuild()
    fields["brownian_energy"] = {"array": "model.brownian_energy"}
    for name in ("speed_limit", "end_off_rate", "has_end_off_rate"):
        del tree["fields"]["motors"]["fields"][name]
    assert_same(rebuild(), model)
    fields["boundaries"][0]["kind"] = "torus"
    with pytest.raises(InputError, match="holds a torus"):
        rebuild()


def test_numbers_that_are_newer_than_a_file_are_no_change():
    model, arrays = small_deck.system()[0], {}
    tree = pytrees.describe(model, "model", arrays)
    saved = Snapshot(None, 0, 3, {"call": {"model": tree}}, jax.device_get(arrays))
    newer = [dataclasses.replace(model, shear_rate=value) for value in (np.ones(()), {"a": np.ones(2)})]
    assert all(calls.changes(saved, {"model": each}) for each in newer)
    del tree["fields"]["shear_rate"]
    assert not any(calls.changes(saved, {"model": each}) for each in (model, *newer))


def test_a_new_part_and_its_fields_need_no_word_in_storage():
    class Spring(eqx.Module):
        stiffness: jax.Array
        twice: jax.Array = eqx.field(metadata={"absent": lambda others: 2 * others["stiffness"]})
        rest: float = 1.5
        memo: object = eqx.field(default=None, metadata={"stored": False})

    arrays = {}
    tree = pytrees.describe((Spring(np.array(3.0), np.array(0.0), 7.0, object()),), "springs", arrays)
    assert tree[0]["fields"].keys() == {"stiffness", "twice", "rest"}
    del tree[0]["fields"]["twice"], tree[0]["fields"]["rest"]
    (spring,) = pytrees.rebuild(tree, arrays, tuple[Spring, ...] | None)
    assert (spring.stiffness, spring.twice, spring.rest, spring.memo) == (3, 6, 1.5, None)


@pytest.mark.parametrize("version", range(1, max(checkpoints.FORMAT_VERSION, trajectory.FORMAT_VERSION) + 1))
def test_every_format_version_still_opens_and_resumes(tmp_path, version):
    shutil.copytree(FIXTURES / f"format{version}", tmp_path, dirs_exist_ok=True)
    model, state, key = jlens.load_checkpoint(tmp_path)
    assert (model.viscosity, model.motors.tag, state.step) == (0.1, (4, 1), 15)
    np.testing.assert_allclose(state.filaments.center, small_deck.system()[1].filaments.center, atol=0.1)
    jlens.run(model, state, key, 20, 10, out=tmp_path, resume=True, progress=False)
    assert [int(frame.step) for frame in jlens.open_trajectory(tmp_path)] == [0, 10, 20]


@pytest.mark.parametrize("version", range(3, checkpoints.FORMAT_VERSION + 1))
def test_a_fit_of_every_format_version_resumes(tmp_path, version):
    shutil.copytree(FIXTURES / f"format{version}" / "fit", tmp_path, dirs_exist_ok=True)
    assert unfinished.fit(tmp_path, resume=True)["value"] == pytest.approx(0.25, rel=0.03)
    assert "Parameter" not in next(tmp_path.rglob("jlens.json")).read_text()


def test_lists_that_cannot_fit_in_memory_are_refused():
    check_memory(1000, 1000, 10_000, 10_000, 1000)
    with pytest.raises(InputError, match=r"500,000,000,000 pairs.*crowded"):
        check_memory(10**6, 0, 5 * 10**11)
