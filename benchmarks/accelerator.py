"""Count what would be slow on a GPU in the step that one gets, by running that program on the CPU.

A GPU's loop or branch waits for the host to read its condition, unless XLA knows the number of turns. Its
scatters are atomic, so updates of one row go one after another.
"""

import argparse
import collections
import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Literal

import jlens
from jlens.loop.advance import advance, advance_program
from jlens.loop.steps import Sums
from jlens.numerics import kernels
from jlens.numerics.random import as_key

_UNFUSED = ("scatter", "sort", "reduce", "cumsum", "argm", "dynamic_update_slice", "while", "cond", "scan")


class Census:
    """Runs a program, and counts by the place in the source."""

    def __init__(self) -> None:
        self.waits: collections.Counter[str] = collections.Counter()
        self.crowds: collections.Counter[str] = collections.Counter()
        self.launches = 0

    def run(self, program: Any, *arguments: Any) -> list[Any]:
        inner: Jaxpr = getattr(program, "jaxpr", program)
        known = dict(zip(inner.invars, arguments, strict=True))
        known |= dict(zip(inner.constvars, getattr(program, "consts", ()), strict=True))

        def values(variables: Sequence[Any]) -> list[Any]:
            return [each.val if isinstance(each, Literal) else known[each] for each in variables]

        # All else may fuse into these, so this is the least that XLA can launch.
        if count := sum(equation.primitive.name.startswith(_UNFUSED) for equation in inner.eqns):
            jax.debug.callback(functools.partial(self._launch, count))
        for equation in inner.eqns:
            known.update(zip(equation.outvars, self._apply(equation, values(equation.invars)), strict=True))
        return values(inner.outvars)

    def _apply(self, equation: Any, given: list[Any]) -> Any:
        name, options, place = equation.primitive.name, equation.params, _place(equation)
        wait = functools.partial(jax.debug.callback, functools.partial(self.waits.update, [place]))
        if name == "while":
            first, second = options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"]

            def turn(carry: list[Any]) -> list[Any]:
                wait()
                return self.run(options["body_jaxpr"], *given[first:second], *carry)

            wait()
            going = functools.partial(jax.core.eval_jaxpr, options["cond_jaxpr"].jaxpr, (), *given[:first])
            return lax.while_loop(lambda carry: going(*carry)[0], turn, given[second:])
        if name == "cond":
            wait()
            return lax.switch(
                given[0], [functools.partial(self.run, each) for each in options["branches"]], *given[1:]
            )
        nested = options.get("jaxpr", options.get("call_jaxpr"))
        if nested and name not in ("scan", "reduce"):
            return self.run(nested, *given)
        if name.startswith("scatter") and given[1].ndim > 1 and given[1].shape[-1] == 1:
            jax.debug.callback(functools.partial(self._scatter, place, len(given[0])), given[1])
        results = equation.primitive.bind(*given, **options)
        return results if equation.primitive.multiple_results else [results]

    def _launch(self, count: int) -> None:
        self.launches += count

    def _scatter(self, place: str, rows: int, index: Any) -> None:
        index = np.asarray(index).ravel()
        most = np.bincount(index[(index >= 0) & (index < rows)], minlength=1).max()
        self.crowds[place] = max(self.crowds[place], int(most))


def _place(equation: Any) -> str:
    """The function that asked for this, outside the general helpers."""
    for frame in equation.source_info.traceback.frames if equation.source_info.traceback else ():
        path = Path(frame.file_name)
        if "jlens" in path.parts and (path.parent.name != "numerics" or path.name == "solver.py"):
            return f"{path.parent.name}/{path.name}: {frame.function_name.replace('.<locals>', '')}"
    return "elsewhere"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("deck", type=Path)
    parser.add_argument("--steps", type=int, default=8, help="that are counted (default: %(default)s)")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    model, state = jlens.load(options.deck)
    state = advance(model, state, Sums.zero(), as_key(0), 10)[0]

    jax.clear_caches()
    kernels.is_serial = lambda: False
    arguments = model, state, Sums.zero(), as_key(0), np.int32(10 + options.steps)
    traced, census = advance_program.trace(*arguments), Census()
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    results = jax.jit(functools.partial(census.run, traced.jaxpr))(*jax.tree.leaves(arguments))
    end, sums = jax.tree.unflatten(jax.tree.structure((state, Sums.zero())), results)
    end.check()
    jax.effects_barrier()

    kinds = ("while", "case", "scatter", "sort", "custom_call")
    print("Lowered for CUDA:", ", ".join(f"{text.count(f'stablehlo.{kind}')} {kind}" for kind in kinds))
    print(f"In a step: {float(sums.solver_iterations) / options.steps:.0f} iterations, at least")
    print(f"{census.launches / options.steps:.0f} launches, {census.waits.total() / options.steps:.0f} waits")
    for place, count in census.waits.most_common(12):
        print(f"{count / options.steps:8.1f}  {place}")
    print("The most updates of one row in a scatter")
    for place, count in census.crowds.most_common(6):
        print(f"{count:8}  {place}")


if __name__ == "__main__":
    main()
