"""Timing an aLENS executable on a deck, from the timestamps in its log."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from ruamel.yaml import YAML

_STEP = re.compile(r"\[(.{23})\] \[rank 0\] \[warning\] CurrentStep (\d+)")


@contextlib.contextmanager
def _started(executable: Path, deck: Path, last: int, ranks: int) -> Iterator[subprocess.Popen[str]]:
    """aLENS on a copy of the deck that stops after step `last` and writes nothing after its first step."""
    with tempfile.TemporaryDirectory() as folder:
        for file in deck.iterdir():
            shutil.copyfile(file, Path(folder, file.name))
        yaml, path = YAML(), Path(folder, "RunConfig.yaml")
        config = yaml.load(path)
        step = float(config["dt"])
        config.update(logLevel=3, timerLevel=3, timeTotal=(last + 0.5) * step, timeSnap=10 * last * step)
        yaml.dump(config, path)
        launcher = ["mpirun", "-np", str(ranks), "--bind-to", "core", "-x", "OMP_NUM_THREADS"]
        launcher += ["--allow-run-as-root"] * (os.geteuid() == 0)
        with subprocess.Popen(
            [*(launcher if ranks > 1 else []), str(executable)],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        ) as process:
            try:
                yield process
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGTERM)


def milliseconds(executable: Path, deck: Path, first: int, last: int, ranks: int) -> float:
    """For a step between these two."""
    began = None
    with _started(executable, deck, last, ranks) as process:
        for match in filter(None, map(_STEP.match, process.stdout or ())):
            now, step = datetime.fromisoformat(match[1]), int(match[2])
            began = now if step == first else began
            if began and step == last:
                return (now - began).total_seconds() * 1e3 / (last - first)
    raise RuntimeError(f"{executable} did not reach step {last} of {deck}")
