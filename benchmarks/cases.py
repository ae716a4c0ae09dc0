"""The measurements of jlens. `run.py` calls each in a new process, to isolate memory and compiling."""

import os
import resource
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import stages

import jlens
from jlens.io.alens.deck import Deck
from jlens.loop.advance import advance, advance_program
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import divide, placed
from jlens.loop.rollout import Sums
from jlens.numerics.random import as_key
from jlens.parallel.mesh import for_one_system

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jlens.JlensWarning)


def _seconds(run: Callable[[], Any], least: float = 3.0) -> float:
    """The median over repeats that fill `least` seconds."""
    times: list[float] = []
    while sum(times) < least:
        began = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def window(deck: Path, first: int, last: int, scale: float = 1.0, split: bool = True) -> dict[str, Any]:
    """Steps `first` to `last`, as `jlens.run` takes them. `scale` multiplies a cubic deck's volume."""
    compiling: list[float] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: (
            compiling.append(seconds) if event.endswith("backend_compile_duration") else None
        )
    )
    source, key = Deck(deck), as_key(0)
    if scale != 1:
        source = Deck(
            deck,
            {
                "simBoxHigh": [edge * scale ** (1 / 3) for edge in source.run.values["simBoxHigh"]],
                "sylinderNumber": round(source.run.values["sylinderNumber"] * scale),
            },
        )
        for species in source.proteins.values["proteins"]:
            species["freeNumber"] = round(species["freeNumber"] * scale)
    model, state = source.build()
    start, _ = advance(model, state, Sums.zero(), key, first)
    began = time.perf_counter()
    end, sums = advance(model, start, Sums.zero(), key, last)
    seconds = time.perf_counter() - began
    end.check()
    if Capacity.of(end) != Capacity.of(start):
        # The window compiled a larger program. Time that one, from a start with lists of its size.
        start, _ = advance(model, with_capacity(state, Capacity.of(end)), Sums.zero(), key, first)
        seconds = 0
    if seconds < 3:
        seconds = _seconds(lambda: advance(model, start, Sums.zero(), key, last))
    result = {
        "filaments": state.filaments.count,
        "crosslinking": float(np.mean(np.min(end.motors.filament, axis=1) >= 0)) if end.motors.count else 0.0,
        "ms_per_step": 1e3 * seconds / (last - first),
        "iterations": float(sums.solver_iterations / sums.steps),
        "compile_seconds": sum(compiling),
        "peak_gb": _peak_gigabytes(),
    }
    if split:
        arguments = model, start, Sums.zero(), key, np.int32(min(last, first + 12))
        program = advance_program.lower(*arguments).compile()
        result["stages"] = stages.shares(program.as_text(), lambda: program(*arguments))
    return result


def write_late_deck(deck: Path, folder: Path, crosslinking: float) -> None:
    """Run until this share of the motors is doubly bound, and write that state as a deck."""
    model, state = jlens.load(deck)
    while np.mean(np.min(state.motors.filament, axis=1) >= 0) < crosslinking:
        state = jlens.run(model, state, 0, 20, progress=False).state
    jlens.write_deck(folder, model, state, {"sylinderColBuf": Deck(deck).run.values["sylinderColBuf"]})


def batch(deck: Path, members: int, steps: int, devices: int | None = None) -> dict[str, float]:
    """A sweep: as it is by default, on a mesh, or on one device that is pinned to one core."""
    if devices == 1:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    mesh = jlens.make_mesh(devices) if devices else None
    model, state = jlens.load(deck)

    def run() -> Any:
        return jlens.sweep(
            model, state, 0, steps, observe=_centers, replicas=members, mesh=mesh, progress=False
        )

    run()
    return {"ms_per_member_step": 1e3 * _seconds(run) / (members * steps)}


def _centers(model: jlens.Model, state: jlens.State) -> jax.Array:
    return state.filaments.center


def derivatives(deck: Path, first: int, steps: int) -> dict[str, Any]:
    """In rollouts, the cost of differentiating the filaments' travel by speed, stiffness and viscosity."""
    model, state = jlens.load(deck)
    state = jlens.run(model, state, 0, first, progress=False).state
    paths = ("motors.max_speed", "motors.stiffness", "viscosity")

    def travel(scales: jax.Array, steps: int = steps) -> jax.Array:
        changed = model.replace({path: model.get(path) * scales[k] for k, path in enumerate(paths)})
        return jnp.sum(
            (jlens.rollout(changed, state, 0, steps)[0].filaments.center - state.filaments.center) ** 2
        )

    ones = jnp.ones(len(paths))
    functions = {
        "value": travel,
        "forward": lambda scales: jax.jvp(travel, (scales,), (ones,)),
        "reverse": jax.value_and_grad(travel),
    }
    programs = {name: jax.jit(function).lower(ones).compile() for name, function in functions.items()}
    if not all(
        np.isfinite(leaf).all() for program in programs.values() for leaf in jax.tree.leaves(program(ones))
    ):
        raise RuntimeError(f"a derivative on {deck} is not finite")
    seconds = {
        name: _seconds(lambda program=program: program(ones), 2.0) for name, program in programs.items()
    }
    result = {name: seconds[name] / seconds["value"] for name in ("forward", "reverse")}
    if state.filaments.count < 10:
        longer = jax.jit(jax.value_and_grad(lambda scales: travel(scales, 100 * steps))).lower(ones).compile()
        sizes = [program.memory_analysis().temp_size_in_bytes for program in (programs["reverse"], longer)]
        result["memory_ratio_at_100_times_the_steps"] = sizes[1] / sizes[0]
    return result


def divided(deck: Path, devices: int, first: int, steps: int) -> dict[str, float]:
    """What one device holds and exchanges, from the compiled program and a count of its operations."""
    mesh, key = for_one_system(jlens.make_mesh(devices)), as_key(0)
    model, state = jlens.load(deck, {"initPreSteps": 5}, mesh=mesh)
    state, _ = advance(model, divide(state, mesh), Sums.zero(), key, first)
    state, model, *rest = placed(state, model, Sums.zero(), key, np.int32(first + steps))
    program = advance_program.lower(model, state, *rest).compile()
    memory, (end, sums) = program.memory_analysis(), program(model, state, *rest)
    end.check()
    total = stages.traffic(program.as_text(), lambda: program(model, state, *rest))
    iterations = float(sums.solver_iterations)
    return {
        "mb_per_device": (
            memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        )
        / 1e6,
        "iterations": iterations / steps,
        "kb_per_iteration": total["iteration_bytes"] / (devices * iterations) / 1e3,
        "messages_per_iteration": total["iteration_messages"] / (devices * iterations),
        "other_mb_per_step": total["step_bytes"] / (devices * steps) / 1e6,
        "other_messages_per_step": total["step_messages"] / (devices * steps),
        "mb_per_chunk": total["chunk_bytes"] / devices / 1e6,
    }


def largest(filaments: int, devices: int, steps: int) -> dict[str, Any]:
    """The paper's figure 4 through `jlens.run`. The first step's time includes compiling."""
    mesh, clock = jlens.make_mesh(devices), []
    model, state = jlens.scenarios.scaling(filaments)
    model = model.replace(scheme="alens")

    def note_time(model: jlens.Model, state: jlens.State) -> jax.Array:
        jax.debug.callback(lambda _: clock.append(time.perf_counter()), state.step)
        return jnp.sum(jnp.min(state.motors.filament, axis=1) >= 0)

    clock.append(time.perf_counter())
    end, crosslinks = jlens.run(model, state, 0, steps, 1, note_time, mesh=mesh, progress=False)
    jax.effects_barrier()
    return {
        "filaments": end.filaments.count,
        "motors": end.motors.count,
        "crosslinks": int(crosslinks[-1]),
        "first_step_seconds": clock[1] - clock[0],
        "median_step_seconds": float(np.median(np.diff(clock[1:]))),
        "peak_gb": _peak_gigabytes(),
    }
