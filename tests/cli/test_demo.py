import json
import subprocess
import sys

import numpy as np
import pytest


def test_the_demo_ends_with_a_fit_to_measured_speeds(tmp_path, optimised):
    subprocess.run([sys.executable, "-m", "jlens", "demo", "--out", tmp_path], check=True)
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("gliding.png", "fit.png"))
    stored = json.loads((tmp_path / "fit.json").read_text())
    speed, data = stored["parameters"]["max_speed"], stored["data"][0]
    assert speed["start"] == 2.0 and speed["stderr"] < 0.15 and not data["simulated"]
    # Some head always holds a long filament, so that glides at the motors' own speed.
    assert speed["value"] == pytest.approx(np.mean(data["value"][-4:]), abs=3 * speed["stderr"])
    errors = np.hypot(data["weighted_error"], data["fitted_error"])
    assert np.all(np.abs(np.subtract(data["fitted"], data["value"])) < 4 * errors)
