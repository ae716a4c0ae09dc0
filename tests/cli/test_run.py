import numpy as np
import pytest
import small_deck
from small_deck import DECK, assert_same, contents

import jlens
from jlens.cli import main
from jlens.io.alens.deck import Deck


def run(out, *arguments, deck=DECK):
    return main(["run", str(deck), "--out", str(out), "--quiet", *arguments])


def column(out, name):
    return np.genfromtxt(out / "summary.csv", delimiter=",", names=True)[name].tolist()


def test_the_command_runs_what_the_library_does(tmp_path, capsys):
    assert main(["run", str(DECK), "--out", str(tmp_path)]) == 0
    assert "40/40" in capsys.readouterr().err
    assert column(tmp_path, "step") == [0, 10, 20, 30, 40]
    assert_same(jlens.load_checkpoint(tmp_path).state, small_deck.run().state)


def test_the_configs_are_written_as_run(tmp_path):
    assert run(tmp_path, "--steps", "6", "--every", "3", "--seed", "8", "--set", "simBoxHigh=[3, 2, 1]") == 0
    written, deck = Deck(tmp_path), Deck(DECK)
    changed = {"rngSeed": 8, "simBoxHigh": [3, 2, 1], "timeTotal": 6e-4, "timeSnap": 3e-4}
    assert written.run.values == {
        **deck.run.values,
        **changed,
        **{key: pytest.approx(changed[key]) for key in ("timeTotal", "timeSnap")},
    }
    assert written.proteins.values == deck.proteins.values


@pytest.mark.parametrize("own", [True, False])
def test_a_deck_in_the_output_folder_is_never_changed(tmp_path, own):
    before, deck = contents(small_deck.copy(tmp_path)), tmp_path if own else DECK
    (tmp_path / "result").mkdir()
    assert run(tmp_path, "--set", "viscosity=2", deck=deck) == 0
    assert run(tmp_path, "--set", "viscosity=3", "--overwrite", deck=deck) == 0
    assert before.items() <= contents(tmp_path).items()
    assert "viscosity: 3" in (tmp_path / "RunConfig.as-run.yaml").read_text()


def test_a_deck_among_the_results_is_not_overwritten(tmp_path, capsys):
    deck = small_deck.copy(tmp_path / "result" / "deck")
    assert run(tmp_path, "--overwrite", deck=deck) == 2
    assert "would remove" in capsys.readouterr().err
    assert contents(deck) == contents(DECK)


def test_one_command_starts_extends_and_repeats_a_run(tmp_path, capsys):
    assert run(tmp_path / "a", "--resume", "--steps", "17", "--checkpoint-every", "5") == 0
    assert run(tmp_path / "a") == 2
    assert "--resume" in capsys.readouterr().err
    assert run(tmp_path / "a", "--resume", "--seed", "1") == 2
    assert [run(tmp_path / "a", "--resume"), run(tmp_path / "a", "--resume"), run(tmp_path / "b")] == [
        0,
        0,
        0,
    ]
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_with_a_shorter_step_frames_keep_their_times(tmp_path):
    assert run(tmp_path, "--steps", "14") == 0
    assert run(tmp_path, "--resume", "--set", "dt=5e-5") == 2
    assert run(tmp_path, "--resume", "--set", "dt=5e-5", "--allow-changes") == 0
    assert run(tmp_path, "--resume", "--set", "dt=5e-5") == 0
    assert column(tmp_path, "time") == [0, 0.001, 0.002, 0.003, 0.004]
    assert column(tmp_path, "step") == [0, 10, 26, 46, 66]
    assert Deck(tmp_path).run.values["timeTotal"] == pytest.approx(0.004)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "dt"], "KEY=VALUE"),
        (["--set", "dtt=1"], "the nearest is dt"),
        (["--set", "dt=[1"], "--set dt"),
        (["--set", "dt=0"], "dt must be positive"),
        (["--set", "timeTotal=1e30"], "timeTotal is 1e+34 steps"),
        (["--every", "0"], "every must be"),
        (["--seed", "-1"], "rngSeed must be at least 0"),
        (["--formats", "dat,png"], "not 'png'"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_built(
    tmp_path, capsys, monkeypatch, arguments, message
):
    monkeypatch.delattr(Deck, "build")
    assert run(tmp_path / "a", *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "a").exists()


def test_a_failed_step_ends_with_a_message_and_a_checkpoint(tmp_path, capsys):
    assert run(tmp_path, "--set", "initPreSteps=0", "--set", "conMaxIte=1") == 1
    assert "Step 1 failed: the solver did not converge" in capsys.readouterr().err
    assert jlens.load_checkpoint(tmp_path).state.step == 0
