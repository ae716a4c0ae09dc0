"""What this process may use of its machine, within any container or queue job."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups("cpu"):
        quota = (
            _read(folder / "cpu.max")
            or f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
        ).split()
        if len(quota) == 2 and all(map(str.isdigit, quota)):
            cores = min(cores, max(int(quota[0]) // int(quota[1]), 1))
    # Slurm does not bind tasks to cores on every cluster.
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(cores, max(int(granted), 1)) if granted.isdecimal() else cores


def memory_limit() -> float:
    """In bytes, and infinite if unknown."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        return math.inf
    for folder in _control_groups("memory"):
        values = (_read(folder / name).strip() for name in ("memory.max", "memory.limit_in_bytes"))
        limits += [int(value) for value in values if value.isdigit()]
    return min(limits)


def take_turns() -> None:
    """On Linux, keep this process's threads, and those that they start, from interrupting each other.

    The thread that carries JAX's messages between CPUs spins while another holds its lock. On one core it
    would interrupt that one for every message, and then spin for the rest of its time slice.
    """
    for thread in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError, AttributeError):
            if os.sched_getscheduler(int(thread.name)) == os.SCHED_OTHER:
                os.sched_setscheduler(int(thread.name), os.SCHED_BATCH, os.sched_param(0))


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of those that this process is in, of either version."""
    for entry in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = entry.split(":", 2)
        if not controllers or controller in controllers.split(","):
            yield from (
                Path(f"/sys/fs/cgroup/{controllers}/{level}") for level in (Path(group), *Path(group).parents)
            )


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
