"""What `--distributed` makes of Slurm's variables, and how many cores a run takes."""

import subprocess
import sys

import jax
import pytest

import jlens
from jlens.cli import main, run
from jlens.cli.cluster import cluster_settings
from jlens.loop import cores
from jlens.parallel import machine

JOB = {"SLURM_JOB_ID": "7", "SLURM_STEP_NODELIST": "n[1-3]", "SLURM_STEP_TASKS_PER_NODE": "4(x2),2"}
FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}


@pytest.mark.parametrize(
    ("variables", "own"),
    [
        ({"SLURM_LOCALID": "2"}, None),
        (FOUR | {"SLURM_LOCALID": "2", "SLURM_NODEID": "1"}, [2]),
        (FOUR | {"SLURM_LOCALID": "1", "SLURM_NODEID": "2"}, [2, 3]),
        ({"CUDA_VISIBLE_DEVICES": "2", "SLURM_LOCALID": "2", "SLURM_GPUS_PER_TASK": "1"}, [0]),
        ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_LOCALID": "1", "SLURM_TRES_PER_TASK": "gres/gpu:2"}, [0, 1]),
        (FOUR | {"SLURM_LOCALID": "3", "SLURM_GPUS_PER_TASK": "1", "SLURM_GPU_BIND": "none"}, [3]),
        (FOUR | {"SLURM_LOCALID": "3", "JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_a_task_takes_its_own_of_the_gpus_that_it_sees(variables, own):
    assert cluster_settings("", JOB | variables)["local_device_ids"] == own


def test_tasks_that_cannot_share_the_gpus_or_have_no_srun_are_refused():
    with pytest.raises(jlens.InputError, match="4 tasks for 2 GPUs"):
        cluster_settings("", JOB | {"CUDA_VISIBLE_DEVICES": "0,1"})
    with pytest.raises(jlens.InputError, match="with srun"):
        cluster_settings("", {"SLURM_JOB_ID": "7"})


def test_the_cores_are_those_of_the_job_and_the_container(monkeypatch, tmp_path):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(machine, "_control_groups", lambda _: [tmp_path])
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    for quota, count in (("max 100000", 64), ("650000 100000", 6), ("50000 100000", 1), ("", 64)):
        (tmp_path / "cpu.max").write_text(quota)
        assert machine.usable_cores() == count
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "12")
    assert machine.usable_cores() == 12


def test_a_large_run_says_once_how_to_use_more_cores(monkeypatch, capsys):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    monkeypatch.setattr(cores, "_told", False)
    monkeypatch.setattr(cores, "_allowed", None)
    monkeypatch.setattr(cores, "FILAMENTS_A_CORE", 20)
    monkeypatch.setattr("jlens.runtime.run.drive", lambda *given: getattr(given[-1], "size", 1))

    def devices(count, **options):
        system = jlens.System(5.0, sterics=False)
        system.add_rods(count, length=0.2)
        return jlens.run(*system.build(), 0, 1, **options)

    assert devices(39) == devices(80, mesh=jlens.make_mesh(1)) == 1 and capsys.readouterr().err == ""
    assert devices(80) == devices(80) == 1 and capsys.readouterr().err.count("jlens.use_cores()") == 1
    jlens.use_cores()
    assert [devices(count) for count in (39, 40, 80)] == [1, 2, 3]
    assert devices(80, mesh=jlens.make_mesh(1)) == 1 and capsys.readouterr().err == ""
    with pytest.raises(jlens.InputError, match="right after importing"):
        jlens.use_cores(jax.local_device_count() + 1)


def test_use_cores_makes_its_devices_in_a_new_process():
    program = "import jax, jlens; jlens.use_cores(3); assert jax.device_count() == 3"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_command_divides_a_large_deck_unless_told_not_to(monkeypatch, tmp_path, capsys):
    system, meshes = jlens.System(5.0), []
    system.add_rods(40, length=0.2)
    jlens.write_deck(tmp_path / "deck", *system.build())
    monkeypatch.setattr(run, "usable_cores", lambda: 3)
    monkeypatch.setattr(run, "drive", lambda *given: meshes.append(given[-2]))
    for least, options, count in ((4000, [], 1), (20, [], 2), (1, [], 3), (1, ["--devices", "1"], 1)):
        monkeypatch.setattr(cores, "FILAMENTS_A_CORE", least)
        assert main(["run", str(tmp_path / "deck"), "--out", str(tmp_path / "out"), *options]) == 0
        assert getattr(meshes[-1], "size", 1) == count
        assert (f"Dividing 40 filaments over {count} cores" in capsys.readouterr().err) == (count > 1)
