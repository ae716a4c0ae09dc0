"""Design a pattern of light with 128 pixels under which motors gather filaments at a chosen place.

Light lets anchored motors bind, and changes nothing else, so the derivative of a path is zero. Twelve
filaments of either polarity start anywhere on a periodic track, and glide the faster the more motors hold
them.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array
from matplotlib.figure import Figure

import jlens
from experiments.gradients import race
from experiments.harness import Experiment

PERIOD, TARGET, PIXELS, STEPS = 6.4, 4.0, 128, 400
LIGHT = "motors.binding_factor[0].parameters.pixels"
# A pixel's light spreads over 0.25 µm. Pixels that scatter by 1 give logits that do.
BLUR = scipy.linalg.circulant(np.exp(-((((np.arange(PIXELS) + 64) % PIXELS - 64) / 5) ** 2) / 2))
BLUR /= np.linalg.norm(BLUR[0])
NEAR = 0.8  # µm to either side, which is a quarter of the track.


def brightness(pixels: Array) -> Array:
    return jax.nn.sigmoid(BLUR @ pixels)


def light(position: Array, time: Array, pixels: Any) -> Array:
    return jnp.interp(position[:, 0], np.arange(PIXELS) * PERIOD / PIXELS, brightness(pixels), period=PERIOD)


MOTOR = jlens.motor(
    fixed_head=True,
    max_speed=(0.0, 1.5),
    stall_force=1.0,
    stiffness=20.0,
    rest_length=0.0,
    energy_factor=0.0,
    site_density=1.0,
    double_association=15.0,
    double_off_rate=5.0,
    binding_factor=jlens.Law(light, pixels=np.zeros(PIXELS)),
)


@functools.cache
def build(seed: int) -> tuple[jlens.Model, jlens.State]:
    rng = np.random.default_rng(seed)
    options = dict(viscosity=4.0, brownian=False, sterics=False, filament_diameter=0.0, time_step=0.02)
    system = jlens.System([PERIOD, 1, 1], periodic=[True, False, False], **options)
    center, anchors = (np.outer((np.arange(n) + rng.random(n)) * PERIOD / n, [1, 0, 0]) for n in (12, 320))
    system.add_rods(
        length=0.5, radius=0.0125, center=center, direction=np.outer(np.resize([1, -1], 12), [1, 0, 0])
    )
    system.add_motors(MOTOR, position=anchors)
    return system.build()


def run(
    pixels: Any, model: jlens.Model, state: jlens.State, key: Array, gradient: str = "path"
) -> tuple[Array, Array]:
    """The loss, which is 1 for filaments anywhere and 0 for all at the target, and where they end."""
    end, _ = jlens.rollout(
        model.replace({LIGHT: pixels}), state, key, STEPS, observe=lambda *_: 0.0, gradient=gradient
    )
    x = end.filaments.center[:, 0]
    return jnp.mean(1 - jnp.cos(2 * np.pi * (x - TARGET) / PERIOD)), x % PERIOD


experiment = Experiment(__file__, __doc__)
once, slopes = jax.jit(run), jax.jit(jax.grad(functools.partial(run, gradient="mean"), has_aux=True))


def loss(pixels: Any, seed: int) -> Any:
    return once(jnp.asarray(pixels), *build(seed), jax.random.key(seed))[0]


def fresh(pixels: Any, first: int = 10_000, runs: int = 6) -> float:
    return np.mean([loss(pixels, seed) for seed in range(first, first + runs)])


def descent(slope: Callable[[Any, int], Array], iterations: int) -> race.Optimiser:
    def optimise(note: Callable[[Any], None]) -> None:
        pixels = jnp.zeros(PIXELS)
        for seed in range(iterations):
            # Steps of a set length, which falls, since the size of a slope is mostly noise.
            if np.isfinite(found := slope(pixels, seed)).all():
                pixels -= 3 / (1 + seed / 4) * found / np.linalg.norm(found)
            note(pixels)

    return optimise


def gradient(pixels: Any, seed: int) -> Array:
    return slopes(pixels, *build(seed), jax.random.key(seed))[0]


def differences(pixels: Any, seed: int) -> Array:
    return jnp.array([loss(pixels + step, seed) - loss(pixels - step, seed) for step in np.eye(PIXELS)]) / 2


first = fresh(np.zeros(PIXELS))
race.timed(descent(gradient, 1))  # It compiles.
trail = race.timed(descent(gradient, experiment.size(full=16, check=8)))
curves, best = {"gradient": race.judged(trail, fresh)}, trail[-1][1]
target = first - 0.8 * (first - curves["gradient"][-1, 1])
budget = 1.2 * race.FACTOR * race.time_to(target, curves["gradient"])
others = {"differences": descent(differences, 10**6), "CMA-ES": race.evolution(loss, np.zeros(PIXELS), 1.0)}
curves |= {name: race.judged(race.timed(optimise, budget), fresh) for name, optimise in others.items()}

ends = {
    name: np.array(
        [once(jnp.asarray(pixels), *build(seed), jax.random.key(seed))[1] for seed in range(20_000, 20_016)]
    )
    for name, pixels in (("even light", np.zeros(PIXELS)), ("designed", best))
}
shares = {name: np.mean(np.abs(x - TARGET) < NEAR, axis=1) for name, x in ends.items()}
(before, after), (_, error) = (
    [f(each) for each in shares.values()] for f in (np.mean, lambda x: x.std(ddof=1) / len(x) ** 0.5)
)
experiment.claim(
    f"with fresh keys {after:.0%} ± {error:.0%} of the filaments end within {NEAR} µm, "
    f"twice the {before:.0%} of even light",
    after - 2 * error > 2 * before,
)

figure = Figure(figsize=(12, 3.6), layout="constrained")
pattern, places, times = figure.subplots(1, 3)
pattern.plot(np.arange(PIXELS) * PERIOD / PIXELS, brightness(best), drawstyle="steps-mid")
pattern.set(xlabel="x (µm)", ylabel="light", title="The designed pattern", ylim=(0, 1))
for name, x in ends.items():
    places.hist(x.ravel(), 32, range=(0, PERIOD), histtype="step", density=True, label=name)
places.set(xlabel="x (µm)", ylabel="density (1/µm)", title="Simulated filaments after 8 s")
places.legend(loc="upper left")
for panel in (pattern, places):
    panel.axvline(TARGET, color="k", linestyle=":")
race.compare(experiment, times, first, curves, target)
experiment.finish(
    {"pixels": best, "first": first, "curves": curves, "near": after, "near_before": before}, figure
)
