"""A process that holds one compiled deck, and times its steps whenever it is asked.

Several of them take turns with aLENS, so that every ratio is of times that were taken within a minute.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

FIRST = 3
"""The step at which every window starts. The steps before it build the lists and find the forces."""
_LEAST_SECONDS = 1.5


class Server:
    """A module that runs in a process of its own, and answers each line with one of JSON."""

    def __init__(self, module: str, *arguments: Any, python: str = sys.executable) -> None:
        command = [python, "-m", module, *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def tell(self, question: str) -> None:
        print(question, file=self.process.stdin, flush=True)

    def answer(self) -> Any:
        assert self.process.stdout
        return json.loads(self.process.stdout.readline())

    def ask(self, question: str) -> Any:
        self.tell(question)
        return self.answer()

    def close(self) -> None:
        """It ends once the others of its mesh have been closed too."""
        assert self.process.stdin
        self.process.stdin.close()


def window(deck: Path, steps: int, precision: int = 64, python: str = sys.executable) -> Server:
    return Server("benchmarks.window", deck, steps, precision, python=python)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def serve(deck: Path, steps: int, precision: int) -> None:
    import jax
    import numpy as np

    import jlens
    from benchmarks import stages
    from jlens.loop.advance import advance, advance_program
    from jlens.loop.buffers import Capacity, with_capacity
    from jlens.loop.steps import Sums
    from jlens.numerics.random import as_key

    jax.config.update("jax_enable_x64", precision == 64)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    model, state = jlens.load(deck)

    def until(state: jlens.State, step: int) -> tuple[jlens.State, Sums]:
        return advance(model, state, Sums.zero(), as_key(0), step)

    end, sums = until(start := until(state, FIRST)[0], FIRST + steps)
    end.check()
    if Capacity.of(end) != Capacity.of(start):
        start = until(with_capacity(state, Capacity.of(end)), FIRST)[0]

    def milliseconds() -> float:
        began, calls = time.perf_counter(), 0
        while time.perf_counter() - began < _LEAST_SECONDS:
            until(start, FIRST + steps)
            calls += 1
        return 1e3 * (time.perf_counter() - began) / (calls * steps)

    def facts() -> dict[str, Any]:
        return {
            "jax": jax.__version__,
            "filaments": state.filaments.count,
            "iterations": float(sums.solver_iterations / sums.steps),
            "peak_gb": peak_gigabytes(),
        }

    def shares() -> dict[str, float]:
        arguments = model, start, Sums.zero(), as_key(0), np.int32(FIRST + min(steps, 30))
        program = advance_program.lower(*arguments).compile()
        return stages.shares(program.as_text(), lambda: program(*arguments))

    def shifts() -> list[Any]:
        def centers(state: jlens.State) -> np.ndarray:
            rods = state.filaments
            rounding = 0 if rods.center_rounding is None else np.asarray(rods.center_rounding)
            return np.asarray(rods.center, float) + rounding

        return (centers(end) - centers(state)).tolist()

    answers = {answer.__name__: answer for answer in (milliseconds, facts, shares, shifts)}
    for question in sys.stdin:
        print(json.dumps(answers[question.strip()]()), flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), *map(int, sys.argv[2:]))
