"""One seeded system on JAX's default devices, and on one CPU device in a process of its own.

A process compiles the forms of the step that suit its default platform. So only another process can run the
CPU's own, which makes the comparison one of two programs as well as of two machines.
"""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from jlens import scenarios
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import JlensWarning, SimulationError
from jlens.loop.advance import advance
from jlens.loop.cores import cores_for
from jlens.loop.division import divide
from jlens.loop.reunion import collect
from jlens.loop.steps import Sums
from jlens.numerics.arguments import whole_number
from jlens.numerics.random import as_key
from jlens.parallel.machine import usable_cores
from jlens.parallel.mesh import for_one_system, make_mesh, offer_cpu_devices
from jlens.runtime.cache import use_cache

TOLERANCE, EXACT_STEPS = 1e-9, 3
ALLOWED = 100 * EXACT_STEPS * TOLERANCE
"""µm. Rows that are nearly redundant leave the motion less certain than their gaps."""


class Outcome(NamedTuple):
    ends: np.ndarray
    held: np.ndarray
    """These two are after the exact steps: the filaments' ends, and the filament of each head."""
    milliseconds: float
    repeats: bool


def compare(filaments: int, steps: int, devices: int | None) -> None:
    """Print the comparison, and raise `SimulationError` if the two disagree."""
    filaments, steps = whole_number("--filaments", filaments, 50), whole_number("--steps", steps)
    offer_cpu_devices(usable_cores() if devices is None else devices)
    cores = min(usable_cores(), jax.local_device_count())
    mesh = make_mesh(cores_for(filaments, cores) if devices is None else devices)
    name = f"{mesh.size} × {mesh.devices.flat[0].device_kind}"
    if jax.default_backend() == "cpu":
        print("JAX finds no accelerator. For an NVIDIA GPU, install JAX with its CUDA extra.")
    print(
        f"Running asters of {filaments:,} filaments in float64 on one CPU device, then on {name}.", flush=True
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        system, reference = pool.submit(_on_the_cpu, filaments, steps).result()
    model, state = jax.device_put(system)
    report(name, state, reference, _outcome(model, state, steps, for_one_system(mesh)))


def _on_the_cpu(filaments: int, steps: int) -> tuple[Any, Outcome]:
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", JlensWarning)
    use_cache()
    model, state = scenarios.asters(filaments, relax_steps=0)
    model = model.replace(scheme="alens")
    # These steps remove the overlaps of the random start, and let motors bind.
    state = advance(model, state, Sums.zero(), as_key(0), 20)[0]
    state.check()
    return jax.device_get((model, state)), _outcome(model, state, steps, None)


def _outcome(model: Model, state: State, steps: int, mesh: Mesh | None) -> Outcome:
    def after(model: Model, state: State, count: int) -> State:
        state = advance(model, state, Sums.zero(), as_key(0), int(state.step) + count)[0]
        state.check()
        return state

    state = after(model.replace(tolerance=TOLERANCE), divide(model, state, mesh), EXACT_STEPS)
    exact, state = jax.device_get(collect(state)), after(model, state, steps)
    first = after(model, state, steps)
    began = time.perf_counter()
    second = after(model, state, steps)
    milliseconds = 1e3 * (time.perf_counter() - began) / steps
    repeats = np.array_equal(first.filaments.center, second.filaments.center)
    ends = np.stack([exact.filaments.minus_end, exact.filaments.plus_end])
    return Outcome(ends, np.asarray(exact.motors.filament), milliseconds, repeats)


def report(name: str, start: State, reference: Outcome, found: Outcome) -> None:
    error, others = np.abs(found.ends - reference.ends).max(), np.sum(found.held != reference.held)
    travel = np.linalg.norm(reference.ends[1] - start.filaments.plus_end, axis=1).mean()
    events = np.sum(reference.held != start.motors.filament)
    remedy = "no. On a GPU, XLA_FLAGS=--xla_gpu_deterministic_ops=true asks for that, at some cost in speed"
    rows = {
        "Filament ends differ by": f"{error:.1e} µm of {travel:.2g} moved, where {ALLOWED:.0e} is allowed",
        "Heads on other filaments": f"{others}, where {events:,} bound or let go",
        "A step on one CPU device": f"{reference.milliseconds:.3g} ms",
        f"A step on {name}": f"{found.milliseconds:.3g} ms, "
        f"{reference.milliseconds / found.milliseconds:.2g} times as fast",
        "A second run has the same bits": "yes" if found.repeats else remedy,
    }
    print("\n".join(f"  {label:<{max(map(len, rows))}}  {text}" for label, text in rows.items()))
    if others or not error <= ALLOWED:
        raise SimulationError(f"the results on {name} differ from the CPU's. Do not trust runs on them")
    print("They agree.")
