"""A process that holds one deck on one core or on two, and times its steps whenever it is asked."""

import json
import os
import socket
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from benchmarks.window import FIRST, Server

LAYOUTS = ("one_core", "other_core", "one_process", "two_processes")
_LEAST_SECONDS = 3.0


def start(deck: Path, steps: int, layout: str) -> list[Server]:
    """The servers of a layout, all of which have to be asked."""
    if layout != "two_processes":
        return [Server("benchmarks.cores", deck, steps, layout)]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [Server("benchmarks.cores", deck, steps, f"{address},2,{index}") for index in (0, 1)]


def timer(servers: list[Server]) -> Callable[[], float]:
    def milliseconds() -> float:
        for server in servers:
            server.tell("milliseconds")
        return max(server.answer() for server in servers)

    return milliseconds


def serve(deck: Path, steps: int, layout: str) -> None:
    if layout != "one_process":
        core = sorted(os.sched_getaffinity(0))[layout == "other_core" or layout.endswith(",1")]
        os.sched_setaffinity(0, {core})
    import jax

    import jlens
    from jlens.cli.cluster import join
    from jlens.loop.advance import advance
    from jlens.loop.division import divide
    from jlens.loop.steps import Sums
    from jlens.numerics.random import as_key
    from jlens.parallel.mesh import agree, for_one_system

    # The transport prints its greeting where the answers go.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    if layout not in LAYOUTS:
        join(layout)
    mesh = for_one_system(jlens.make_mesh({"one_core": 1, "other_core": 1, "one_process": 2}.get(layout)))
    model, state = jlens.load(deck)

    def until(state: jlens.State, step: int) -> jlens.State:
        return advance(model, state, Sums.zero(), as_key(0), step)[0]

    # The first window lets the buffers grow, and the margins of the regions settle.
    state = until(divide(model, state, mesh), FIRST + steps)
    until(state, FIRST + 2 * steps).check()
    for _ in sys.stdin:
        began, calls = time.perf_counter(), 0
        while agree(mesh, time.perf_counter() - began < _LEAST_SECONDS):
            until(state, FIRST + 2 * steps)
            calls += 1
        print(json.dumps(1e3 * (time.perf_counter() - began) / (calls * steps)), file=answers, flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
