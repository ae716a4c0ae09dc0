import json

import numpy as np
import pytest
from matplotlib.figure import Figure

from experiments.harness import Experiment, same_speed


@pytest.fixture
def finish(tmp_path, monkeypatch):
    def claim_and_finish(*claims):
        monkeypatch.setattr("sys.argv", ["trial.py", "--out", str(tmp_path)])
        experiment = Experiment("trial.py", None)
        for claim in claims:
            experiment.claim(*claim)
        with pytest.raises(SystemExit) as exit:
            experiment.finish({"speeds": np.arange(2)}, Figure(figsize=(1, 1)))
        record = json.loads((tmp_path / "trial.json").read_text("utf-8"))
        assert record["numbers"] == {"speeds": [0, 1]} and (tmp_path / "trial.png").exists()
        assert all(record["claims"].values()) == (exit.value.code == 0)
        return exit.value.code

    return claim_and_finish


def test_claims_that_hold_pass(finish):
    assert finish(("one", True), ("infinitely many nanometres", np.arange(3) < 3)) == 0


@pytest.mark.parametrize(
    "claims",
    [
        [],
        [("one", True), ("other", np.arange(3) < 2)],
        [("twice", False), ("twice", True)],
        [("of nothing", np.zeros(0) < 1)],
        [("of no runs", [])],
        [("no comparison", 0.3)],
        [("not a number", np.nan)],
        [("compared", np.array([0, np.nan]) < 1)],
        [(f"{np.nan:.2f} is not too large", not np.nan > 1)],
        [(f"within {np.inf:.2f}", np.inf > 1)],
    ],
    ids=lambda claims: claims[-1][0] if claims else "no claim",
)
def test_anything_else_fails_and_the_results_are_kept(finish, claims, capsys):
    assert finish(*claims) == 1
    assert "FAILS" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("speed", "error", "agrees"),
    [
        (0.019, 0.003, True),
        (0, 0, False),
        (0.004, 0.003, False),
        (-0.016, 0.005, False),
        (0.05, 0.003, False),
    ],
)
def test_a_speed_agrees_only_if_it_is_near_and_no_standstill(speed, error, agrees):
    assert same_speed(speed, error, 0.016, 0.01 if speed < 0.02 else 0.0035) == agrees
    assert not same_speed(speed, error, 0.016, 0.01, most=0.002)
