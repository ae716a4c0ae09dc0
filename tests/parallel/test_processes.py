"""Meshes that span processes on this machine."""

import filecmp
import shutil
import signal
import socket
import subprocess
import sys
import time

import chex
import numpy as np
import pytest
from parallel import in_pieces
from small_deck import FIXTURES
from vtkmodules.vtkIOXML import vtkXMLPPolyDataReader

import jlens

pytestmark = pytest.mark.slow


@pytest.fixture
def start():
    """Starts `command(address, rank)` for each rank, and kills what is left at the end."""
    started = []

    def everyone(command, count=2):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        for rank in range(count):
            words = [sys.executable, *map(str, command(address, rank))]
            started.append(subprocess.Popen(words, stderr=subprocess.PIPE, text=True))
        return started[-count:]

    yield everyone
    for process in started:
        process.kill()


def finish(processes):
    for process in processes:
        message = process.communicate(timeout=900)[1]
        assert process.returncode == 0, message


def wait_for(condition, processes):
    while not condition():
        ended = [process for process in processes if process.poll() is not None]
        assert not ended, ended[0].stderr.read()
        time.sleep(0.02)


def test_a_deck_survives_sigterm_at_the_start_and_a_dead_process(tmp_path, monkeypatch, start):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    deck, out = tmp_path / "deck", tmp_path / "out"
    system = jlens.System([2.4, 0.5, 0.5], periodic=True, viscosity=3.0, tolerance=1e-13)
    system.add_rods(61, length=0.15)
    system.add_motors(jlens.presets.kinesin5(), 45)
    jlens.write_deck(deck, *system.build())

    def run(*options, count=2):
        words = ["-m", "jlens", "run", deck, "--out", out, "--every", 10, "--checkpoint-every", 10, "--quiet"]
        return start(
            lambda address, rank: [*words, f"--distributed={address},{count},{rank}", *options], count
        )

    processes = run("--steps", 10**6)
    wait_for((out / ".jlens-lock").exists, processes)  # They have met, and are yet to compile.
    for process in processes:
        process.terminate()
    assert [process.wait(timeout=20) for process in processes] == [-signal.SIGTERM] * 2

    processes = run("--steps", 10**6)
    wait_for((out / "checkpoints" / "20").exists, processes)
    processes[1].kill()
    assert "Lost contact with another process" in processes[0].communicate(timeout=200)[1]
    assert processes[0].returncode == 1
    steps = int(jlens.load_checkpoint(out).state.step) + 20
    finish(run("--steps", steps, "--resume", count=3))
    assert not list(tmp_path.glob("cache/*advance*"))

    key, one = jlens.load_checkpoint(out).key, tmp_path / "one"
    jlens.run(*jlens.load(deck), key, steps, 10, out=one, progress=False)
    frames, alone = jlens.open_trajectory(out), jlens.open_trajectory(one)[-1]
    assert len(frames) == steps // 10 + 1 and np.any(alone.motors.filament >= 0)
    np.testing.assert_allclose(frames[-1].filaments.plus_end, alone.filaments.plus_end, atol=1e-8)
    np.testing.assert_array_equal(frames[-1].motors.filament, alone.motors.filament)
    for name in ("SylinderAscii_0.dat", "ProteinAscii_0.dat"):
        assert filecmp.cmp(*(folder / "result/result0-399" / name for folder in (out, one)), shallow=False)
    for kind in ("Sylinder", "Protein", "ConBlock"):
        counts = [lines_in(folder / f"result/result0-399/{kind}_2.pvtp") for folder in (out, one)]
        assert counts[0] == counts[1] > 0


def lines_in(path):
    reader = vtkXMLPPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput().GetNumberOfLines()


def test_a_system_is_built_run_saved_and_resumed_in_pieces(tmp_path, start):
    finish(start(lambda address, rank: [in_pieces.__file__, address, rank, tmp_path]))
    unbroken, broken = tmp_path / "unbroken", tmp_path / "broken"

    def files(folder):
        paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
        return sorted(path for path in paths if path.parts[0] != "checkpoints")

    same = filecmp.cmpfiles(unbroken, broken, files(unbroken), shallow=False)[0]
    assert same == files(unbroken) == files(broken) and len(same) > 50

    # The pieces go on whole, and on another mesh.
    model, state = in_pieces.system([0, 1]).build()
    alone = jlens.run(model, state, 0, in_pieces.STEPS + 20, progress=False).state.filaments
    for folder, mesh in ((unbroken, None), (broken, jlens.make_mesh(3))):
        options = {"out": folder, "resume": True, "mesh": mesh, "progress": False}
        end = jlens.run(model, state, 0, in_pieces.STEPS + 20, **options).state.filaments
        np.testing.assert_allclose(end.plus_end, alone.plus_end, atol=1e-8)
        np.testing.assert_array_equal(end.id, alone.id)


def test_stored_pieces_open_whole_and_a_missing_one_is_noticed(tmp_path):
    folder = shutil.copytree(FIXTURES / "format3" / "pieces", tmp_path / "run")
    saved, frames = jlens.load_checkpoint(folder).state, jlens.open_trajectory(folder)
    start = in_pieces.system([0, 1]).build()[1]
    assert saved.step == in_pieces.STEPS and len(frames) == 5
    chex.assert_trees_all_equal(saved.filaments, frames[-1].filaments)
    chex.assert_trees_all_equal(
        (start.filaments.center, start.links), (frames[0].filaments.center, saved.links)
    )
    assert np.abs(saved.filaments.center - start.filaments.center).mean() > 1e-3
    shutil.rmtree(folder / "checkpoints" / "40" / "pieces" / "1")
    with pytest.raises(jlens.InputError, match="damaged"):
        jlens.load_checkpoint(folder)
    (folder / "trajectory" / "0-399" / "piece_r1_4.npz").unlink()
    with pytest.raises(jlens.InputError, match="piece_r1_4"):
        frames[-1]


def test_what_cannot_be_built_in_pieces_is_named():
    with pytest.raises(jlens.InputError, match="needs a mesh"):
        in_pieces.system([0]).build(in_pieces=True)
    model, state = in_pieces.system([0]).build(mesh=jlens.make_mesh(2), in_pieces=True)
    with pytest.raises(jlens.InputError, match=r"for jlens\.run alone"):
        jlens.rollout(model, state, 0, 1)
    with pytest.raises(jlens.InputError, match="the mesh that it was built on"):
        jlens.run(model, state, 0, 1, mesh=jlens.make_mesh(3))
