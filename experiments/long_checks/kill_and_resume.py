"""Kill `jlens run` with SIGKILL at random moments, resume it each time, and compare with an unbroken run."""

import argparse
import filecmp
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import ROOT, Experiment

DECK = ROOT / "examples" / "asters"
MOMENTS = ("any time", "checkpoint", "frame")

Processes = list[subprocess.Popen[bytes]]


class Kills(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument("--processes", type=int, default=1, help="of which one is killed (default: 1)")
        return parser


experiment = Kills(__file__, __doc__)
count = experiment.options.processes
kills, rng = experiment.size(full=20, check=3), np.random.default_rng(0)
steps, every, checkpoint_every = (200 if count == 1 else 60) * kills, 10, 45
unbroken, broken = experiment.out / "unbroken", experiment.out / "broken"


def start(out: Path) -> Processes:
    options = f"--steps {steps} --every {every} --checkpoint-every {checkpoint_every} --resume --quiet"
    command = [sys.executable, "-m", "jlens", "run", DECK, "--out", out, *options.split()]
    if count == 1:
        return [subprocess.Popen(command)]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [subprocess.Popen([*command, f"--distributed={address},{count},{k}"]) for k in range(count)]


def ends_well(processes: Processes) -> bool:
    return [process.wait() for process in processes] == [0] * count


def wait_for(processes: Processes, condition: Callable[[], object], pause: float) -> None:
    while not condition():
        if any(process.poll() is not None for process in processes):
            sys.exit("The run ended before it could be killed")
        time.sleep(pause)


def last_step() -> int:
    """Of the newest frame."""
    summary = broken / "summary.csv"
    rows = summary.read_text().split("\n")[1:-1] if summary.exists() else []
    return int(rows[-1].partition(",")[0]) if rows else -1


def unfinished(kind: str) -> bool:
    patterns = ["checkpoints/.partial"] if kind == "checkpoint" else ["result/*/.*", "trajectory/*/.*"]
    return any(any(broken.glob(pattern)) for pattern in patterns)


def kill(target: int, moment: str) -> dict[str, object]:
    before, processes, victim = last_step(), start(broken), int(rng.integers(count))
    try:
        wait_for(processes, lambda: last_step() > max(target, before), 0.01)
        if moment != "any time":
            wait_for(processes, lambda: unfinished(moment), 0.0005)
        time.sleep(rng.uniform(0, {"any time": 0.2, "checkpoint": 0.1, "frame": 0}[moment]))
        processes[victim].kill()
        within, began = {kind: unfinished(kind) for kind in MOMENTS[1:]}, time.perf_counter()
        for process in processes:  # The others have to stop by themselves.
            process.wait(timeout=150)
    finally:
        for process in processes:
            process.kill()
    return {"step": last_step(), "victim": victim, "seconds_to_stop": time.perf_counter() - began, **within}


def files(folder: Path) -> list[Path]:
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in paths if path.parts[0] != "checkpoints")


for folder in (unbroken, broken):
    shutil.rmtree(folder, ignore_errors=True)
experiment.claim("the unbroken run ends", ends_well(start(unbroken)))
targets = np.sort(rng.integers(0, 0.8 * steps, kills))
deaths = [kill(target, MOMENTS[k % 3]) for k, target in enumerate(targets)]
experiment.claim("the killed run ends", ends_well(start(broken)))

same, _, _ = filecmp.cmpfiles(unbroken, broken, files(unbroken), shallow=False)
writes = {kind: sum(death[kind] for death in deaths) for kind in MOMENTS[1:]}
experiment.claim("some kills fell within a write", sum(writes.values()) > 0)
experiment.claim(
    f"both runs leave the same {len(same)} files, byte for byte, and more than one a frame",
    same == files(unbroken) == files(broken) and len(same) > steps // every,
)
ends = [jlens.load_checkpoint(folder).state.filaments.center for folder in (unbroken, broken)]
experiment.claim("their last checkpoints agree", np.array_equal(*ends))

figure = Figure(layout="constrained")
axes = figure.subplots()
table = np.genfromtxt(broken / "summary.csv", delimiter=",", names=True)
axes.plot(table["step"], table["doubly_bound"])
axes.vlines(
    [death["step"] for death in deaths], 0, table["doubly_bound"].max(), "C3", lw=0.5, label="SIGKILL"
)
axes.set(xlabel="step", ylabel="doubly bound motors")
axes.legend()
experiment.finish(
    {"kills": deaths, "within_writes": writes, "frames": len(table), "identical_files": len(same)}, figure
)
