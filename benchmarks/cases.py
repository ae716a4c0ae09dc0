"""The measurements of jlens. `run.py` calls each in a new process, to isolate memory and compiling."""

import dataclasses
import functools
import os
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jlens
from benchmarks import stages
from benchmarks.ratios import in_turns, ratios
from benchmarks.window import peak_gigabytes
from jlens.building.placement import spatial_order
from jlens.io.alens.deck import Deck
from jlens.loop.advance import advance, advance_program
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import divide
from jlens.loop.layout import placed
from jlens.loop.rollout import Sums
from jlens.numerics.arrays import take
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


def write_start(deck: Path, folder: Path, steps: int, crosslinking: float = 0.0) -> None:
    """Take these steps, go on until this share of the motors is doubly bound, and write a deck of that."""
    model, state = jlens.load(deck)
    state = jlens.run(model, state, 0, steps, progress=False).state
    while crosslinking and np.mean(np.min(state.motors.filament, axis=1) >= 0) < crosslinking:
        state = jlens.run(model, state, 0, 20, progress=False).state
    jlens.write_deck(folder, model, state, {"sylinderColBuf": Deck(deck).run.values["sylinderColBuf"]})


def _stepping(model: jlens.Model, state: jlens.State, steps: int) -> Callable[[], float]:
    """A timer for so many steps, in ms for each, once the buffers have grown."""
    state = advance(model, state, Sums.zero(), as_key(0), int(state.step) + 3)[0]

    def run() -> jlens.State:
        return advance(model, state, Sums.zero(), as_key(0), int(state.step) + steps)[0]

    if (room := Capacity.of(run())) != Capacity.of(state):
        return _stepping(model, with_capacity(state, room), steps)
    return lambda: 1e3 * _seconds(run, 1.5) / steps


def _scaled_deck(deck: Path, scale: float) -> Deck:
    """`scale` multiplies a cubic deck's volume."""
    values = Deck(deck).run.values
    edges = [edge * scale ** (1 / 3) for edge in values["simBoxHigh"]]
    source = Deck(deck, {"simBoxHigh": edges, "sylinderNumber": round(values["sylinderNumber"] * scale)})
    for species in source.proteins.values["proteins"]:
        species["freeNumber"] = round(species["freeNumber"] * scale)
    return source


def scaled(deck: Path, scale: float, steps: int) -> dict[str, float]:
    model, state = _scaled_deck(deck, scale).build()
    microseconds = 1e3 * _stepping(model, state, steps)() / state.filaments.count
    return {
        "filaments": state.filaments.count,
        "us_per_filament_step": microseconds,
        "peak_gb": peak_gigabytes(),
    }


def mixing(deck: Path, steps: int) -> dict[str, list[float]]:
    """One state, numbered at random as a long run leaves it, and numbered in spatial order."""
    (model, state), rng = jlens.load(deck), np.random.default_rng(0)

    def renumbered(rods: np.ndarray, motors: np.ndarray) -> jlens.State:
        held, place = take(state.motors, motors), np.append(np.argsort(rods), -1)
        held = dataclasses.replace(held, filament=jnp.asarray(place[held.filament], jnp.int32))
        return dataclasses.replace(state, filaments=take(state.filaments, rods), motors=held)

    low, size = np.asarray(model.space.low), np.asarray(model.space.size)
    points = [np.asarray(each) for each in (state.filaments.center, state.head_positions(model)[:, 0])]
    points = [np.where(model.space.wraps, (each - low) % size, each) for each in points]
    orders = {
        "sorted": [spatial_order(each) for each in points],
        "mixed": [rng.permutation(len(each)) for each in points],
    }
    times = in_turns({name: _stepping(model, renumbered(*order), steps) for name, order in orders.items()})
    return times | {"ratio": ratios(times["mixed"], times["sorted"])}


def living_batch(members: int, settle: int, steps: int) -> dict[str, list[float]]:
    """`vmap` over keys of a rollout of `actomyosin`, beside the same runs one at a time. In ms a step."""
    model, state = jlens.scenarios.actomyosin()
    state = jlens.run(model, state, 0, settle, progress=False).state

    def run(key: jax.Array) -> jax.Array:
        return jlens.rollout(model, state, key, steps)[0].status.ok

    def timer(everyone: Callable[[], Any]) -> Callable[[], float]:
        if not np.all(everyone()):
            raise RuntimeError("a member failed")
        return lambda: 1e3 * _seconds(everyone, 0.5) / (members * steps)

    keys, alone, together = jax.random.split(jax.random.key(0), members), jax.jit(run), jax.jit(jax.vmap(run))
    times = in_turns({"alone": timer(lambda: list(map(alone, keys))), "batch": timer(lambda: together(keys))})
    return times | {"ratio": ratios(times["batch"], times["alone"])}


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


def divided(deck: Path, devices: int, scale: float, first: int) -> dict[str, float]:
    """What one device holds and exchanges, from the compiled program and a count of its operations."""
    mesh, key = for_one_system(jlens.make_mesh(devices)), as_key(0)
    model, state = _scaled_deck(deck, scale).build(relax=False)
    count, state = state.filaments.count, divide(model, state, mesh)
    state = advance(model, state, Sums.zero(), key, first)[0]
    arguments = placed(model, state, Sums.zero(), key, np.int32(first + 1))
    program = advance_program.lower(*arguments).compile()
    memory = program.memory_analysis()
    sizes = memory.argument_size_in_bytes, memory.output_size_in_bytes, memory.temp_size_in_bytes
    if mesh is None:
        return {"mb_per_device": sum(sizes) / 1e6, "held_over_owned": 1.0}

    def step(divides: bool) -> tuple[dict[str, float], float]:
        """The traffic of one device, and the iterations."""
        region, ends = state.region, []
        margins = region.margins._replace(due=np.full(devices, divides))
        start = placed(model, state.with_region(dataclasses.replace(region, margins=margins)), *arguments[2:])
        total = stages.traffic(program.as_text(), functools.partial(_noting, ends, program, start))
        ends[0][0].check()
        return {name: value / devices for name, value in total.items()}, float(ends[0][1].solver_iterations)

    (plain, iterations), (dividing, _) = step(False), step(True)
    return {
        "mb_per_device": sum(sizes) / 1e6,
        "held_over_owned": float(np.sum(state.region.halo.held)) / count,
        "iterations": iterations,
        "kb_per_iteration": plain["iteration_bytes"] / iterations / 1e3,
        "messages_per_iteration": plain["iteration_messages"] / iterations,
        "other_mb_per_step": plain["step_bytes"] / 1e6,
        "other_messages_per_step": plain["step_messages"],
        "all_mb_per_step": (plain["iteration_bytes"] + plain["step_bytes"]) / 1e6,
        "mb_per_division": (dividing["step_bytes"] - plain["step_bytes"]) / 1e6,
    }


def _noting(results: list[Any], program: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    results.append(program(*arguments))
    return results[-1]


def largest(filaments: int, steps: int) -> dict[str, Any]:
    """The paper's figure 4 through `jlens.run`, on one core. The first two steps compile and grow buffers."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    clock = []
    model, state = jlens.scenarios.scaling(filaments)
    model = model.replace(scheme="alens")

    def note_time(model: jlens.Model, state: jlens.State) -> jax.Array:
        jax.debug.callback(lambda _: clock.append(time.perf_counter()), state.step)
        return jnp.sum(jnp.min(state.motors.filament, axis=1) >= 0)

    clock.append(time.perf_counter())
    end, crosslinks = jlens.run(model, state, 0, steps, 1, note_time, progress=False)
    jax.effects_barrier()
    return {
        "filaments": end.filaments.count,
        "motors": end.motors.count,
        "crosslinks": int(crosslinks[-1]),
        "first_step_seconds": clock[1] - clock[0],
        "step_seconds": np.diff(clock[2:]).tolist(),
        "us_per_filament_step": 1e6 * (clock[-1] - clock[2]) / (steps - 2) / filaments,
        "peak_gb": peak_gigabytes(),
    }
