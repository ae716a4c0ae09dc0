"""Refusing a system that cannot fit in memory, before anything is allocated."""

import contextlib
from collections import Counter
from collections.abc import Iterator

from jlens.errors import InputError
from jlens.parallel.machine import memory_limit

# Bytes of a running float64 simulation, rounded down: an estimate must not refuse what would have run.
_BYTES = {"filaments": 600, "motors": 300, "pairs": 50, "cell entries": 12, "contacts": 200}
_BYTES |= {"links": 100, "joints": 200, "counts of solutes": 12, "ages of monomers": 2}


def check_memory(
    filaments: float = 0,
    motors: float = 0,
    pairs: int = 0,
    cell_entries: int = 0,
    contacts: int = 0,
    *,
    links: int = 0,
    joints: float = 0,
    solutes: int = 0,
    ages: float = 0,
) -> None:
    """Raise `InputError` if this many cannot be held. `pairs` and the next two begin a `Capacity`.

    `joints` are all the chains times the longest, and `solutes` all the solutes times the compartments.
    """
    given = (filaments, motors, pairs, cell_entries, contacts, links, joints, solutes, ages)
    counts = {name: int(min(count, 10**30)) for name, count in zip(_BYTES, given, strict=True)}
    sizes = {name: count * _BYTES[name] for name, count in counts.items()}
    needed, limit, largest = sum(sizes.values()), memory_limit(), max(sizes, key=sizes.__getitem__)
    if needed <= limit and max(counts.values()) < 2**31:
        return
    what = f"{counts['filaments']:,} filaments and {counts['motors']:,} motors"
    remedy = "Use fewer"
    if largest not in ("filaments", "motors"):
        what += f", with room for {counts[largest]:,} {largest},"
    if largest in ("pairs", "cell entries", "contacts"):
        remedy = "Look for filaments that are far too crowded, or move far in one step"
    bound = (
        f"and there are {limit / 1e9:,.1f} GB" if needed > limit else "and more than 2³¹ entries in an array"
    )
    raise InputError(f"{what} need at least {needed / 1e9:,.1f} GB of memory, {bound}. {remedy}")


class MemoryBudget:
    """The objects of a system that is being built, by the names of `check_memory`'s arguments."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def check(self, **more: int) -> None:
        check_memory(**self._counts + Counter(more))

    @contextlib.contextmanager
    def adding(self, **more: int) -> Iterator[None]:
        """Check before a block that makes more, and count them if it succeeds."""
        self.check(**more)
        yield
        self._counts.update(more)
