"""Refusing a system that cannot fit in memory, before anything is allocated."""

import math
import os
from pathlib import Path

from jlens.errors import InputError

# Bytes of a running float64 simulation, rounded down: an estimate must not refuse what would have run.
_BYTES = {"filaments": 600, "motors": 300, "pairs": 50, "cell entries": 12, "contacts": 200}


def check_memory(
    filaments: int, motors: int, pairs: int = 0, cell_entries: int = 0, contacts: int = 0
) -> None:
    """Raise `InputError` if this many cannot be held. The last three begin a `Capacity`."""
    counts = dict(zip(_BYTES, map(int, (filaments, motors, pairs, cell_entries, contacts)), strict=True))
    sizes = {name: count * _BYTES[name] for name, count in counts.items()}
    needed, limit, largest = sum(sizes.values()), memory_limit(), max(sizes, key=sizes.__getitem__)
    if needed <= limit and max(counts.values()) < 2**31:
        return
    what = f"{filaments:,} filaments and {motors:,} motors"
    remedy = "Use fewer"
    if largest not in ("filaments", "motors"):
        what += f", with room for {counts[largest]:,} {largest},"
        remedy = "Look for filaments that are far too crowded, or move far in one step"
    bound = (
        f"and there are {limit / 1e9:,.1f} GB" if needed > limit else "and more than 2³¹ entries in an array"
    )
    raise InputError(f"{what} need at least {needed / 1e9:,.1f} GB of memory, {bound}. {remedy}")


def memory_limit() -> float:
    """Bytes of the machine, or of the container or queue job if that has less; infinite if unknown."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        return math.inf
    for entry in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = entry.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                value = _read(Path(f"/sys/fs/cgroup/{controllers}/{level}/{name}")).strip()
                limits += [int(value)] if value.isdigit() else []
    return min(limits)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
