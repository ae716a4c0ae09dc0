"""The hard rods of `hard_rod_pressure` by Metropolis Monte Carlo, from the same start and in the same box.

The Monte Carlo uses neither jlens's step nor its geometry, so it tells what the box and the start do to the
pressure. jlens then goes on from its last states with a short step, which tests jlens's pressure alone.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.alens.hard_rods import GAPS_SETTLE, compressibility_of, simulate
from experiments.alens.paper import Reproduction
from experiments.harness import estimate

RODS, HALF, SHIFT, TURN = 400, 2.5, 0.12, 0.05  # Lengths are in diameters.
SQUEEZE, EVERY, WINDOWS = 0.003, 10, 20
REFERENCE = {0.310: 2.53, 0.448: 6.20}  # McGrother, Williamson and Jackson 1996.

experiment = Reproduction(__file__, __doc__, "alens")
replicas = experiment.size(full=4, check=2)
sweeps = experiment.size(full={0.310: 20_000, 0.448: 100_000}, check={0.310: 20_000})

Rods = tuple[jax.Array, jax.Array]
"""Centres and directions, each of shape (3, rods)."""


def dot(a: jax.Array, b: jax.Array) -> jax.Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def approach(center: jax.Array, axis: jax.Array, rods: Rods, edge: float) -> tuple[jax.Array, jax.Array]:
    """The vectors from one rod to each of `rods`: between the nearest points, and between the centres."""
    apart, axis, others = rods[0] - center[:, None], axis[:, None], rods[1]
    apart -= edge * jnp.round(apart / edge)
    cosine, mine, theirs = dot(axis, others), dot(apart, axis), dot(apart, others)
    here = jnp.clip((mine - cosine * theirs) / jnp.maximum(1 - cosine**2, 1e-14), -HALF, HALF)
    there = jnp.clip(here * cosine - theirs, -HALF, HALF)
    here = jnp.clip(mine + there * cosine, -HALF, HALF)
    return apart + there * others - here * axis, apart


def attempt(edge: float, rods: Rods, move: tuple[jax.Array, jax.Array]) -> tuple[Rods, None]:
    k, (shift, turn) = move
    center, axis = rods[0][:, k] + SHIFT * shift, rods[1][:, k] + TURN * turn
    axis /= jnp.sqrt(dot(axis, axis))
    nearest, _ = approach(center, axis, rods, edge)
    free = jnp.all((dot(nearest, nearest) >= 1) | (jnp.arange(RODS) == k))
    kept = jax.tree.map(
        lambda old, new: old.at[:, k].set(jnp.where(free, new, old[:, k])), rods, (center, axis)
    )
    return kept, None


def compressibility(rods: Rods, edge: float) -> jax.Array:
    """P / nkT, from the pairs that would overlap in a slightly smaller box, extrapolated to no squeeze."""
    nearest, apart = jax.vmap(approach, (1, 1, None, None), 1)(*rods, rods, edge)
    distance = jnp.sqrt(dot(nearest, nearest))
    room = jnp.where(jnp.eye(RODS, dtype=bool), jnp.inf, (distance - 1) * distance / dot(nearest, apart))
    once, twice = (jnp.sum(room < squeeze) / 2 / squeeze for squeeze in (SQUEEZE, 2 * SQUEEZE))
    return 1 + (2 * once - twice) / (3 * RODS)


@jax.jit
def sample(edge: float, rods: Rods, keys: jax.Array) -> tuple[Rods, tuple[jax.Array, jax.Array]]:
    """The last rods, with P / nkT and the nematic order after `EVERY` sweeps for each key."""

    def once(rods: Rods, key: jax.Array) -> tuple[Rods, tuple[jax.Array, jax.Array]]:
        # Normal steps are as likely as their reverse, on the sphere too.
        moves = jnp.arange(EVERY * RODS) % RODS, jax.random.normal(key, (EVERY * RODS, 2, 3)) / 2
        rods, _ = jax.lax.scan(functools.partial(attempt, edge), rods, moves)
        order = 1.5 * jnp.linalg.eigvalsh(rods[1] @ rods[1].T / RODS)[-1] - 0.5
        return rods, (compressibility(rods, edge), order)

    return jax.lax.scan(once, rods, keys)


figure = Figure(figsize=(8, 3.4), layout="constrained")
(left, right), numbers = figure.subplots(1, 2), {}
for fraction, count in sweeps.items():
    reference, found, ours = REFERENCE[fraction], [], []
    for seed in range(experiment.options.seed, experiment.options.seed + replicas):
        model, state = jlens.scenarios.hard_rods(RODS, packing_fraction=fraction, time_step=5e-4, seed=seed)
        keys = jax.random.split(jax.random.key(seed), count // EVERY)
        start = state.filaments.center.T, state.filaments.direction.T
        (center, direction), series = sample(float(model.space.size[0]), start, keys)
        found.append(np.reshape(series, (2, WINDOWS, -1)).mean(2))
        state = state.replace({"filaments.center": center.T, "filaments.direction": direction.T})
        run = simulate(experiment, f"{fraction}-{seed}", model, state, 5.0, 0.5)
        ours.append(fraction * compressibility_of(run, GAPS_SETTLE))
    pressure, order = np.swapaxes(found, 0, 1) * np.array([fraction, 1])[:, None, None]
    (mean, error), late = (estimate(each[:, WINDOWS // 2 :].mean(axis=1)) for each in (pressure, order))
    experiment.claim(
        f"Pv/kT at {fraction:.3f} is {mean:.2f} ± {error:.2f}, within 2% of {reference:.2f}",
        abs(mean / reference - 1) < 0.02,
    )
    experiment.claim(
        "from there jlens gives {:.2f} ± {:.2f}, within 3% of that".format(*estimate(ours)),
        abs(np.mean(ours) / mean - 1) < 0.03,
    )
    numbers[fraction] = {"pressure": (mean, error), "order": late, "pressures": pressure, "orders": order}
    numbers[fraction]["jlens"] = ours
    done = count * (np.arange(WINDOWS) + 0.5) / WINDOWS
    left.plot(done, pressure.mean(axis=0) / reference, label=f"{fraction:.3f}")
    right.plot(done, order.mean(axis=0))
left.set(xlabel="sweeps", ylabel="pressure / reference")
left.legend(title="packing fraction", fontsize="small")
right.set(xlabel="sweeps", ylabel="nematic order", ylim=(0, 1))
experiment.finish(numbers, figure)
