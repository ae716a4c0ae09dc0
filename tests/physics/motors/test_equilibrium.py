"""Passive crosslinkers between two held filaments reach the Boltzmann distribution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

KT, LENGTH, APART, EDGE, REST, STIFFNESS, SITES, EACH = 0.00411, 0.4, 0.06, 0.9, 0.075, 100.0, 100.0, 800
EQUAL = dict(
    single_association=[2.5, 2.5], double_association=[0.2, 0.2], single_off_rate=20.0, double_off_rate=20.0
)
CASES = {
    "λ = 0": EQUAL | dict(energy_factor=0.0),
    "λ = 0.5": EQUAL | dict(energy_factor=0.5),
    "λ = 0.9": EQUAL | dict(energy_factor=0.9),
    "unequal heads": dict(
        single_association=[1, 4],
        double_association=[0.08, 0.32],
        single_off_rate=[35, 15],
        double_off_rate=[25, 10],
    ),
    "slip bond": EQUAL | dict(energy_factor=0.2, unbinding_length=0.003),
    "catch bond": EQUAL | dict(energy_factor=0.2, unbinding_length=-0.003),
}
EDGES = np.array([-1, -0.01, -0.005, 0, 0.005, 0.01, 1])


def classify(model, state):
    """For each motor: unbound, head 0 alone, head 1 alone, or crosslinking with a stretch in each bin."""
    first, second = (state.motors.filament >= 0).T
    stretch = jnp.hypot(APART, state.motors.site[:, 0] - state.motors.site[:, 1]) - REST
    return jnp.where(first & second, 2 + jnp.digitize(stretch, EDGES), first + 2 * second).astype(jnp.int8)


@pytest.fixture(scope="module")
def histories():
    system = jlens.System(EDGE, periodic=True, brownian=False, time_step=1e-4)
    system.add_rods(
        length=LENGTH, center=[[0.4, 0.4, 0.4], [0.4, 0.4, 0.4 + APART]], direction=[1, 0, 0], immovable=True
    )
    for case in CASES.values():
        system.add_motors(
            jlens.motor(capture_radius=0.24, unbound_diffusivity=90.0, site_density=SITES, **case), EACH
        )
    long_run = jax.jit(
        lambda model, state: jlens.rollout(model, state, jax.random.key(0), 9000, 100, classify),
        compiler_options={"xla_backend_optimization_level": 2},
    )
    final, trace = long_run(*system.build())
    final.check()
    return dict(zip(CASES, np.split(np.asarray(trace[35:]), len(CASES), axis=1), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_populations_and_stretch_distribution(name, histories):
    first, second = np.array(CASES[name]["single_association"]) / 602 * SITES * 2 * LENGTH / EDGE**3
    offset, spacing = np.linspace(-LENGTH, LENGTH, 200_001, retstep=True)
    stretch = np.hypot(APART, offset) - REST
    boltzmann = np.exp(-STIFFNESS * stretch**2 / 2 / KT) * (1 - np.abs(offset) / LENGTH) * spacing
    crosslinked = (
        first
        * CASES[name]["double_association"][1]
        * SITES
        * np.histogram(stretch, EDGES, weights=boltzmann)[0]
    )
    expected = np.r_[1, first, second, crosslinked]
    expected /= expected.sum()

    # Motors do not feel each other, so their own time averages are independent samples.
    shares = (histories[name][..., None] == np.arange(len(expected))).mean(axis=0)
    measured, error = shares.mean(axis=0), shares.std(axis=0) / np.sqrt(EACH)
    print(
        f"{name}: U, S0, S1, D {np.r_[measured[:3], measured[3:].sum()].round(3)} against",
        np.r_[expected[:3], expected[3:].sum()].round(3),
        f"worst {np.max(np.abs(measured - expected) / error):.1f} SE",
    )
    assert np.all(np.abs(measured - expected) < 4 * error)
