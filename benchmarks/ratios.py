"""Times that are taken in turns, and their ratios."""

import multiprocessing
import statistics
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

REPEATS = 3


def in_turns(timers: Mapping[str, Callable[[], float]]) -> dict[str, list[float]]:
    turns = [[timer() for timer in timers.values()] for _ in range(REPEATS)]
    return dict(zip(timers, map(list, zip(*turns, strict=True)), strict=True))


def ratios(top: Sequence[float], bottom: Sequence[float]) -> list[float]:
    return [a / b for a, b in zip(top, bottom, strict=True)]


def spread(values: Sequence[float]) -> str:
    """The median, and the range."""
    return f"{statistics.median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def show(name: str, result: dict[str, Any]) -> dict[str, Any]:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} {text(each)}" for key, each in value.items()) + "}"
        return (
            spread(value) if isinstance(value, list) else value if isinstance(value, str) else f"{value:.3g}"
        )

    print(f"{name}: {text(result)[1:-1]}", flush=True)
    return {name: result}


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """To isolate memory and compiling."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
