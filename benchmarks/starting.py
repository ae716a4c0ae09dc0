"""Seconds from building a system until its first step is done, each in a new process.

Name decks by their folders, and scenarios by their functions. By default it takes every scenario.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp

import jlens
from benchmarks.ratios import in_new_process, show


def build(name: str) -> tuple[jlens.Model, jlens.State]:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    return jlens.load(name) if Path(name).is_dir() else getattr(jlens.scenarios, name)()


def first_step(name: str, cache: str | None) -> dict[str, float]:
    """A deck's time includes the steps that remove its first overlaps."""
    programs = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **about: programs.append((event.rsplit("/", 1)[-1], about.get("fun_name")))
    )
    if cache:
        jax.config.update("jax_enable_compilation_cache", True)
        jlens.use_cache(cache)
    began = time.perf_counter()
    jlens.run(*build(name), 0, 1, progress=False)
    compiled = programs.count(("backend_compile_duration", "jit(advance_program)"))
    return {"seconds": time.perf_counter() - began, "programs": compiled}


def gradient(name: str) -> dict[str, float]:
    """Tracing and compiling the reverse gradient of 100 steps by three parameters."""
    (model, state), paths = build(name), ("motors.max_speed", "motors.stiffness", "viscosity")

    def travel(scales: jax.Array) -> jax.Array:
        changed = model.replace({path: model.get(path) * scales[k] for k, path in enumerate(paths)})
        return jnp.sum(
            (jlens.rollout(changed, state, 0, 100)[0].filaments.center - state.filaments.center) ** 2
        )

    began = time.perf_counter()
    jax.jit(jax.value_and_grad(travel)).lower(jnp.ones(len(paths))).compile()
    return {"seconds": time.perf_counter() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    small = [name for name in jlens.scenarios.__all__ if name != "scaling"]
    parser.add_argument("systems", nargs="*", default=small)
    parser.add_argument("--gradient", action="store_true", help="time the compiling of a gradient instead")
    parser.add_argument("--cached", action="store_true", help="time a second start too, with jlens.use_cache")
    options = parser.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    for name in options.systems:
        if options.gradient:
            show(f"gradient of {name}", in_new_process(gradient, name))
            continue
        with tempfile.TemporaryDirectory() as folder:
            show(name, in_new_process(first_step, name, folder if options.cached else None))
            if options.cached:
                show(f"{name} again", in_new_process(first_step, name, folder))


if __name__ == "__main__":
    main()
