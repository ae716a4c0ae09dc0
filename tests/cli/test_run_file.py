"""`jlens run` on Cytosim and AFINES files."""

import numpy as np
import pytest
from small_deck import FIXTURES, contents

import jlens
from jlens.cli import main
from jlens.io.cytosim.reports import REPORTS

MORE = """
report fiber:length lengths.txt
change tubule { growing_speed = 1 }
delete 10 complex
new 10 complex { position = 0 0 }
repeat 4 {
    run 5 system { solve = 0 }
    report tubule:length lengths.txt
}
report couple counts.txt
"""


def run(path, out, *arguments):
    return main(["run", str(path), "--out", str(out), "--quiet", "--formats", "trajectory", *arguments])


def blocks(path):
    """As a script for Cytosim's reports would read them."""
    parts = path.read_text("utf-8").split("% frame")[1:]
    return [[line.split() for line in part.splitlines()[1:] if line.strip()[:1] not in "%"] for part in parts]


@pytest.fixture(scope="module")
def protocol(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protocol")
    (folder / "config.cym").write_text((FIXTURES / "small.cym").read_text("utf-8") + MORE, "utf-8")
    assert run(folder / "config.cym", folder / "out", *(f"--report={name}" for name in REPORTS)) == 0
    return folder / "config.cym", folder / "out"


def test_each_stretch_goes_on_from_the_last_with_its_changes_and_reports(protocol):
    first, second = (jlens.open_trajectory(protocol[1] / f"run-{k}") for k in (1, 2))
    np.testing.assert_allclose([*first.times, *second.times], [0, 0.1, 0.2, 0.2, 0.4])
    lengths = [float(block[-1][2]) for block in blocks(protocol[1] / "lengths.txt")]
    np.testing.assert_allclose(lengths, 1.1 + 0.05 * np.arange(5), atol=0.002)
    assert blocks(protocol[1] / "counts.txt")[0][0][:3] == ["complex", "30", "30"]
    assert np.sum(~second[0].motors.position.any(axis=1) & (second[0].motors.species == 3)) == 10
    actin = [frame.filaments.center[:6] for frame in (first[0], first[-1], second[-1])]
    assert np.abs(actin[1] - actin[0]).max() > 1e-3 and np.array_equal(actin[1], actin[2])


def test_reports_give_the_frames_in_cytosims_columns(protocol):
    frames = jlens.open_trajectory(protocol[1] / "run-1")
    minus, plus = (
        np.delete(end, [2, 3], axis=0)[:6, :2]
        for end in jlens.analysis.filament_ends(frames.model, frames[2])
    )
    ends = np.array(blocks(protocol[1] / "fiber_end.txt")[2], float)
    np.testing.assert_allclose(ends[:, [4, 5, 9, 10]], np.hstack([minus, plus]), atol=1e-4)
    assert ends[:, [0, 1, 8]].tolist() == [[1, 1, 0], [1, 2, 0], *([2, k, 1] for k in range(3, 7))]
    (core,) = np.array(blocks(protocol[1] / "solid.txt")[2], float)
    np.testing.assert_allclose(core[2:], frames[2].filaments.center[6, :2], atol=1e-5)
    assert all(len(blocks(protocol[1] / f"{name.replace(':', '_')}.txt")) == 4 for name in REPORTS)


def test_a_run_that_was_cut_short_resumes_to_the_same_files(protocol, tmp_path):
    assert run(protocol[0], tmp_path, "--steps", "15") == 0
    with (tmp_path / "lengths.txt").open("w") as file:  # As if a kill had come after its first checkpoint.
        (tmp_path / ".jlens-tables").write_text('[0, 20, "lengths.txt", 0]\n[1, 5, "leng')
        file.write("half a block")
    assert run(protocol[0], tmp_path, "--resume") == 0
    whole, resumed = contents(protocol[1]), contents(tmp_path)
    assert all(resumed[name] == whole[name] for name in ("lengths.txt", "counts.txt", "run-2/summary.csv"))
    assert (
        run(protocol[0], tmp_path, "--resume") == 0
        and contents(tmp_path)["lengths.txt"] == whole["lengths.txt"]
    )


def test_an_afines_file_gets_its_txt_stack(tmp_path, capsys):
    assert run(FIXTURES / "small.cfg", tmp_path, "--set", "a_motor_density=20", "--seed", "1") == 0
    stack = {
        name: [
            block.splitlines()
            for block in (tmp_path / "txt_stack" / f"{name}.txt").read_text().split("t = ")[1:]
        ]
        for name in ("actins", "links", "amotors", "pmotors")
    }
    assert [block[0] for block in stack["actins"]] == ["0\tN = 12", "0.01\tN = 12", "0.02\tN = 12"]
    motors, links = np.loadtxt(stack["amotors"][2][1:]), np.loadtxt(stack["links"][2][1:]).reshape(3, 3, 5)
    bound = motors[motors[:, 4] >= 0]
    link = links[bound[:, 4].astype(int), bound[:, 6].astype(int)]
    offset = (bound[:, :2] - link[:, :2] + [3, 2]) % [6, 4] - [3, 2]
    assert len(bound) and np.abs(offset[:, 0] * link[:, 3] - offset[:, 1] * link[:, 2]).max() < 1e-4
    assert run(FIXTURES / "small.cfg", tmp_path / "other", "--set", "kgrow=1") == 2
    assert "kgrow is not supported" in capsys.readouterr().err
