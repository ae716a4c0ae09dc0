"""Ensembles on a mesh, and meshes that span processes."""

import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dragged_bead import assay, bead, stokes

import jlens
from jlens.cli import main
from jlens.runtime import ensemble

ROOT = Path(__file__).parents[2]


def position(model, state):
    return {"x": state.filaments.center[0, 0]}


def sweep(devices, **options):
    grid = {"viscosity": [0.1, 0.2, 0.4]}
    mesh = jlens.make_mesh(devices)
    return jlens.sweep(
        *bead(), 0, 100, 50, position, grid=grid, replicas=25, mesh=mesh, progress=False, **options
    )


def test_a_sweep_on_a_mesh_is_the_same_and_exchanges_nothing(monkeypatch):
    programs, program = [], ensemble.spread_program
    monkeypatch.setattr(ensemble, "spread_program", lambda *given: programs.append(given) or program(*given))
    xr.testing.assert_allclose(sweep(2, batch_size=15), sweep(1, batch_size=16), rtol=1e-12)
    text = program.lower(*programs[0]).compile().as_text()
    assert "num_partitions=2" in text
    assert not any(name in text for name in ("all-reduce", "all-gather", "all-to-all", "collective-permute"))


def test_a_sweep_resumes_on_other_devices(tmp_path, monkeypatch):
    advance = ensemble.Batch.advance
    monkeypatch.setattr(
        ensemble.Batch, "advance", lambda *given: (signal.raise_signal(signal.SIGTERM), advance(*given))[1]
    )
    with pytest.raises(SystemExit):
        sweep(2, checkpoint=tmp_path)
    monkeypatch.undo()
    xr.testing.assert_allclose(
        sweep(3, checkpoint=tmp_path, resume=True), sweep(1, batch_size=16), rtol=1e-12
    )


def test_a_fit_on_a_mesh_finds_the_viscosity():
    forces = np.array([1.0, 2.0, 3.0, 4.0])
    data = jlens.datasets.Velocities(stokes(forces, 0.25), 0.001, forces)
    found = jlens.fit(assay(), data, "thickness", mesh=jlens.make_mesh(2), progress=False).parameters[
        "thickness"
    ]
    assert abs(found.value - 0.25) < 4 * found.stderr < 0.05


def test_bad_cluster_options_are_named(tmp_path, capsys, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    for option, message in (
        ("--distributed", "outside a Slurm job"),
        ("--distributed=127.0.0.1:1,2,2", "INDEX below COUNT"),
        ("--devices=0", "at least 1"),
    ):
        assert main(["run", f"{ROOT}/examples/asters", "--out", str(tmp_path), option]) == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_two_processes_match_one_and_resume_after_one_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    deck, out = tmp_path / "deck", tmp_path / "out"
    system = jlens.System(0.6, periodic=True, viscosity=3.0, tolerance=1e-13)
    system.add_rods(41, length=0.2)
    jlens.write_deck(deck, *system.build())

    def start(*options):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        command = [
            sys.executable,
            "-m",
            "jlens",
            "run",
            deck,
            "--out",
            out,
            "--every",
            "10",
            "--formats",
            "trajectory",
            "--checkpoint-every",
            "10",
            "--quiet",
        ]
        return [
            subprocess.Popen(
                [*command, f"--distributed={address},2,{k}", *options], stderr=subprocess.PIPE, text=True
            )
            for k in (0, 1)
        ]

    processes = start("--steps", "1000000")
    try:
        while not (out / "checkpoints" / "20").exists():
            assert all(process.poll() is None for process in processes), processes[0].stderr.read()
            time.sleep(0.02)
        processes[1].kill()
        assert "Lost contact with another process" in processes[0].communicate(timeout=200)[1]
        assert processes[0].returncode == 1
        steps = int(jlens.load_checkpoint(out).state.step) + 20
        processes += start("--steps", str(steps), "--resume")
        for process in processes[2:]:
            message = process.communicate(timeout=600)[1]
            assert process.returncode == 0, message
    finally:
        for process in processes:
            process.kill()
    assert not list(tmp_path.glob("cache/*advance*"))
    alone = jlens.run(*jlens.load(deck), jlens.load_checkpoint(out).key, steps, progress=False).state
    frames = jlens.open_trajectory(out)
    assert len(frames) == steps // 10 + 1
    np.testing.assert_allclose(frames[-1].filaments.plus_end, alone.filaments.plus_end, atol=1e-8)
