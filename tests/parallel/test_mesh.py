"""Ensembles on a mesh."""

import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dragged_bead import assay, bead, stokes
from small_deck import FIXTURES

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
@pytest.mark.filterwarnings("ignore:With a time step")
def test_an_aster_of_growing_fibers_in_a_soft_cell_is_the_same_on_two_devices():
    model, start = jlens.load(FIXTURES / "small.cym")
    model = model.replace(tolerance=1e-10)
    whole, divided = (
        jlens.run(model, start, 0, 5, mesh=mesh, progress=False).state for mesh in (None, jlens.make_mesh(2))
    )
    assert whole.filaments.length.sum() > start.filaments.length.sum() + 0.05
    np.testing.assert_array_equal(divided.motors.filament, whole.motors.filament)
    for name in ("plus_end", "side"):
        own = (getattr(each.filaments, name)[whole.filaments.present] for each in (divided, whole))
        np.testing.assert_allclose(*own, atol=1e-7)
