"""A clamped chain against beam theory: its deflection, its Euler load, and its modulus found from a shape."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment

MODULUS, SPAN = 0.068, 5.0  # Actin, from the middle of the clamp to that of the last segment.
EULER, FORCE = np.pi**2 * MODULUS / (4 * SPAN**2), 0.03 * 3 * MODULUS / SPAN**2

experiment = Experiment(__file__, __doc__, "alens")
segments = experiment.size(full=21, check=11)
arc = np.linspace(0, SPAN, segments)
theory = FORCE * arc**2 * (3 * SPAN - arc) / (6 * MODULUS)


def clamped(bending: str, time_step: float) -> tuple[jlens.Model, jlens.State]:
    system = jlens.System(
        10.0,
        brownian=False,
        viscosity=1e-3,
        time_step=time_step,
        sterics=False,
        bending=bending,
        tolerance=1e-10,
    )
    system.add_chains(
        length=SPAN + arc[1],
        segment_length=arc[1],
        persistence_length=MODULUS / 0.00411,
        center=[SPAN / 2, 0, 0],
        direction=[1, 0, 0],
        immovable=arc == 0,
    )
    return experiment.with_scheme(*system.build())


def settle(model: jlens.Model, state: jlens.State, force: list[float], steps: int) -> jlens.State:
    return jlens.run(model.replace({"external_force[-1]": force}), state, 0, steps, progress=False).state


numbers, figure = {}, Figure(figsize=(9, 3.8), layout="constrained")
shapes, descent = figure.subplots(1, 2)
shapes.plot(arc, theory, "k-", label="beam theory")
# The springs bend through their prestress, which a step treats explicitly, so they need short steps.
for bending, time_step, steps, marker in (("constraints", 10.0, 50, "o"), ("springs", 1e-3, 50_000, "x")):
    model, state = clamped(bending, time_step)
    bent = settle(model, state, [0, FORCE, 0], steps)
    nudged, low, high = settle(model, state, [0, FORCE / 100, 0], steps), EULER / 2, 2 * EULER
    for _ in range(11):  # Above the Euler load a slight bend grows, and below it fades.
        load = (low + high) / 2
        early = settle(model, nudged, [-load, 0, 0], steps // 10)
        late = settle(model, early, [-load, 0, 0], steps // 10)
        low, high = (
            (low, load)
            if abs(late.filaments.center[-1, 1]) > abs(early.filaments.center[-1, 1])
            else (load, high)
        )
    ratios = {
        "deflection": float(bent.filaments.center[-1, 1] / theory[-1]),
        "buckling load": (low + high) / 2 / EULER,
    }
    numbers[bending] = ratios
    for name, ratio in ratios.items():
        experiment.claim(f"{bending}: the {name} is {ratio:.4f} of theory, within 3%", abs(ratio - 1) < 0.03)
    shapes.plot(arc, bent.filaments.center[:, 1], marker, mfc="none", label=bending)

model, state = clamped("constraints", 10.0)
model = model.replace({"external_force[-1]": [0, FORCE, 0]})


@jax.jit
@jax.value_and_grad
def misfit(logarithm: jax.Array) -> jax.Array:
    final, _ = jlens.rollout(model.replace({"chains.bending_modulus": jnp.exp(logarithm)}), state, 0, 10)
    return jnp.mean((final.filaments.center[:, 1] - theory) ** 2) / np.mean(theory**2)


optimizer, logarithm, history = optax.sgd(0.4), jnp.log(3 * MODULUS), []
memory = optimizer.init(logarithm)
for _ in range(25):
    history.append(float(jnp.exp(logarithm)))
    change, memory = optimizer.update(misfit(logarithm)[1], memory)
    logarithm += change
experiment.claim(
    f"descent finds {history[-1]:.5f} pN·µm² for {MODULUS}, within 2%", abs(history[-1] / MODULUS - 1) < 0.02
)

shapes.set(xlabel="distance from the clamp (µm)", ylabel="deflection (µm)")
shapes.legend()
descent.plot(history, ".-")
descent.axhline(MODULUS, color="k", lw=0.8)
descent.set(xlabel="iteration", ylabel="bending modulus (pN·µm²)")
experiment.finish(numbers | {"segments": segments, "moduli": history}, figure)
