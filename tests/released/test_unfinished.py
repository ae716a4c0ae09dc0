"""What the released jlens left unfinished resumes to that release's own result."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from released import unfinished

import jlens
from jlens.assays.bench import Bench
from jlens.runtime.ensemble import Batch

pytestmark = pytest.mark.filterwarnings("ignore:With a time step", "error:.*(changes|trace|compared)")
RESULTS = json.loads((unfinished.FIXTURES / "results.json").read_text())
# Steps are solved to 1e-10 µm, from other first guesses once the workspace is rebuilt.
TOLERANCE = 1e-7


def copy(name, tmp_path):
    return shutil.copytree(unfinished.FIXTURES / name, tmp_path / name)


def assert_released_result(name, found):
    for key, expected in RESULTS[name].items():
        np.testing.assert_allclose(found[key], expected, rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("name", ["run", "mesh_run"])
def test_a_run_resumes(tmp_path, name):
    folder = copy(name, tmp_path)
    assert jlens.load_checkpoint(folder, [unfinished.curved]).state.step == 25
    found = getattr(unfinished, name)(folder, resume=True)
    assert_released_result(name, found)
    assert np.abs(found["center"][-1] - found["center"][-2]).max() > 1000 * TOLERANCE
    assert jlens.load_checkpoint(folder, [unfinished.curved]).state.step == 40


def test_a_trajectory_goes_on_in_the_new_format(tmp_path):
    unfinished.run(folder := copy("run", tmp_path), resume=True)
    lengths = [frame.filaments.length for frame in jlens.open_trajectory(folder)[1:]]
    np.testing.assert_allclose(lengths, RESULTS["run"]["length"])


def test_a_sweep_resumes_in_the_middle_of_a_batch(tmp_path, monkeypatch):
    advance, starts = Batch.advance, []
    monkeypatch.setattr(
        Batch, "advance", lambda b, *a: starts.append(int(b.states.step[0])) or advance(b, *a)
    )
    assert_released_result("sweep", unfinished.sweep(copy("sweep", tmp_path), resume=True))
    assert 0 < min(starts) < 40


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.replace({"motors.force_velocity[0].parameters.exponent": 3.0}),
        lambda model: model.replace({"boundaries[0].center[2]": 0.01}),
        lambda model: dataclasses.replace(model, potentials=(jlens.Law(lambda filaments, time: 0 * time),)),
    ],
)
@pytest.mark.parametrize("name", ["run", "sweep"])
def test_another_model_is_still_refused(tmp_path, monkeypatch, name, change):
    model, state = unfinished.living()
    monkeypatch.setattr(unfinished, "living", lambda: (change(model), state))
    with pytest.raises(
        jlens.InputError, match=r"different model;|differs from the one that was saved: model"
    ):
        getattr(unfinished, name)(copy(name, tmp_path), resume=True)


def test_a_fit_resumes(tmp_path, monkeypatch):
    run, calls = Bench.run, []
    monkeypatch.setattr(Bench, "run", lambda *given, **named: calls.append(1) or run(*given, **named))
    found, resumed = unfinished.fit(copy("fit", tmp_path), resume=True), len(calls)
    assert found == pytest.approx(unfinished.fit(None), rel=1e-9)
    assert found["value"] == pytest.approx(RESULTS["fit"]["value"], abs=TOLERANCE)
    # That release took its errors a last, short step away from the value.
    assert found["stderr"] == pytest.approx(RESULTS["fit"]["stderr"], rel=0.01)
    assert 0 < resumed < len(calls) - resumed
