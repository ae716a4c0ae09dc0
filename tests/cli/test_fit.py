import io
import json

import numpy as np
import pytest
from scipy.optimize import curve_fit

from jlens.cli import main

LOADS = np.linspace(0.5, 6.5, 13)


def curved(load, speed, stall, exponent):
    return speed * (1 - (load / stall) ** exponent)


def fit_curved_law(table, out, *options):
    names = ["--fit", "max_speed,stall_force,exponent", "--assay", "law=curved"]
    assert main(["fit", "force-clamp", str(table), *names, "--out", str(out), "--quiet", *options]) == 0
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((out / "fit.json").read_text())


def assert_least_squares(stored, load, speed, error):
    values, covariance = curve_fit(curved, load, speed, [1, 7, 2], error)
    found = stored["parameters"].values()
    assert stored["chi_square"] > stored["degrees_of_freedom"]  # So both scale their errors by the scatter.
    np.testing.assert_allclose([p["value"] for p in found], values, rtol=1e-3)
    np.testing.assert_allclose([p["stderr"] for p in found], np.sqrt(np.diag(covariance)), rtol=0.02)
    np.testing.assert_allclose(
        stored["correlation"], covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)), atol=0.01
    )
    assert all(p["route"] == {"rollout": 13} for p in found)


@pytest.fixture
def table(tmp_path):
    speeds = np.random.default_rng(0).normal(curved(LOADS, 800, 7.3, 2.6), 30).round()
    rows = [f"{load};{speed:g};15".replace(".", ",") for load, speed in zip(LOADS, speeds, strict=True)]
    (tmp_path / "clamp.csv").write_text("\n".join(["Load (pN);Speed (nm/s);SEM", *rows]))
    return tmp_path / "clamp.csv", speeds / 1e3


def test_a_force_clamp_fit_is_least_squares_on_the_law(table, tmp_path):
    stored = fit_curved_law(table[0], tmp_path, "--set", "max_speed=0.4", "--bounds", "exponent=1:5")
    assert stored["parameters"]["max_speed"]["start"] == 0.4
    assert_least_squares(stored, LOADS, table[1], np.full(13, 0.015))


def test_the_table_options_and_the_account_on_an_ascii_stream(tmp_path, monkeypatch):
    speeds = curved(LOADS, 16, 7.3, 2.6) + np.random.default_rng(0).normal(0, 0.5, (2, 13))
    rows = [f"{k % 2},{load},{a},{b}" for k, (load, a, b) in enumerate(zip(LOADS, *speeds, strict=True))]
    (tmp_path / "a.csv").write_text("\n".join(["motor,load (pN),left,right", *rows]))
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    options = "--velocity left --velocity right --ignore motor --unit px/frame --pixel-size 0.1"
    stored = fit_curved_law(tmp_path / "a.csv", tmp_path, *options.split(), "--frame_interval", "2")
    np.testing.assert_allclose(stored["data"][0]["velocity"], speeds.mean(axis=0) / 20)
    stream.flush()
    for line in (b"velocity: 'left', 'right'", b"ignored: 'motor'", b"max_speed"):
        assert line in stream.buffer.getvalue()


def test_measured_kinesin(shared, tmp_path):
    path = shared / "data" / "visscher1999_force_velocity.csv"
    load, speed, error = np.loadtxt(path, delimiter=",", skiprows=2, max_rows=13, usecols=(1, 2, 3)).T
    assert_least_squares(fit_curved_law(path, tmp_path, "--where", "atp=2mM"), load, speed / 1e3, error / 1e3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["force-clamp", "--fit", "speed"], "did you mean 'max_speed'"),
        (["force-clamp", "--fit", "max_speed", "--start", "max_speed"], "NAME=VALUE"),
        (["force-clamp", "--fit", "max_speed", "--set", "stall_force=big"], "needs a number"),
        (["force-clamp", "--fit", "max_speed", "--bounds", "max_speed=3"], "two numbers"),
        (["force-clamp", "--fit", "max_speed", "--assay", "motors=3"], "no setting 'motors'"),
        (["force-clamp", "--fit", "max_speed", "--unit", "um/s"], "is not in um/s"),
        (["gliding", "--fit", "max_speed"], "varies 'load'"),
    ],
)
def test_mistakes_are_named(table, tmp_path, capsys, options, message):
    assert main(["fit", options[0], str(table[0]), *options[1:], "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
