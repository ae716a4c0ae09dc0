"""The long-step scheme's kinetics and diffusion on held filaments, against closed forms.

Motors do not feel each other there, so each is an independent sample. Four standard errors are allowed.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

import jlens

KT, EACH = 0.00411, 6000
HOLDS = dict(single_off_rate=0.0, double_off_rate=0.0)


def assert_shares(chosen, expected):
    expected = np.asarray(expected)
    error = np.sqrt(expected * (1 - expected) / len(chosen))
    np.testing.assert_array_less(np.abs(np.mean(chosen, axis=0) - expected), 4 * error)


def advanced(system, steps):
    return jlens.run(*system.build(), 0, steps, progress=False).state


@pytest.mark.parametrize("step", [0.02, 0.3, 10.0])
def test_one_step_follows_the_markov_chain_of_the_rates(step):
    """On spheres every rate is one number, and an unbound motor is always within reach of its own."""
    system, radius = jlens.System(2.0, brownian=False, time_step=step, sterics=False), 0.02
    system.add_spheres(radius=radius, center=[[1, 1, 1], [1, 1, 1.075]], immovable=True)
    sites = 1 / (4 * np.pi * radius**2)
    motor = jlens.motor(
        site_density=sites,
        capture_radius=0.03,
        unbound_diffusivity=0.0,
        single_association=np.array([2, 3]) * 602 * 4 / 3 * np.pi * 0.03**3,
        double_association=[1.0, 1.5],
        single_off_rate=[4.0, 1.0],
        double_off_rate=[2.0, 3.0],
    )
    system.add_motors(motor, EACH, on=0)
    first, second = (np.asarray(advanced(system, 1).motors.filament) >= 0).T
    # From and to: unbound, head 0 alone, head 1 alone, crosslinking.
    rates = np.array([[0, 8, 3, 0], [4, 0, 0, 4.5], [1, 0, 0, 2], [0, 3, 2, 0]])
    assert_shares(
        (first + 2 * second)[:, None] == np.arange(4), expm(step * (rates - np.diag(rates.sum(1))))[1]
    )


def test_endless_transitions_are_a_failure_that_says_so():
    system = jlens.System(1.0, brownian=False, time_step=1.0)
    system.add_rods(length=0.5, center=[0.5] * 3, direction=[1, 0, 0], immovable=True)
    system.add_motors(jlens.motor(fixed_head=True, double_off_rate=1e5), position=[[0.5, 0.5, 0.575]])
    with pytest.raises(jlens.SimulationError, match="10,000 times in one step"):
        advanced(system, 1)


@pytest.mark.parametrize("monolayer", [False, True])
def test_beside_walls_a_head_keeps_its_off_rate_and_the_boltzmann_distribution(monolayer):
    """The rod lies along the wall of a tube, and a jump is a third of the tube's width."""
    tube, step, length = jlens.Tube([0, 0.25, 0.25], [1, 0, 0], 0.25), 0.01, 0.3
    system = jlens.System(
        [1, 0.5, 0.5], periodic=[True, False, False], boundaries=[tube], monolayer=monolayer, time_step=step
    )
    system.add_rods(length=length, center=[0.5, 0.02, 0.25], direction=[1, 0, 0], immovable=True)
    common = dict(double_association=0.0, unbound_diffusivity=1.0, capture_radius=0.03)
    system.add_motors(jlens.motor(single_association=0.5, single_off_rate=50.0, **common), EACH)
    system.add_motors(jlens.motor(single_association=0.0, single_off_rate=1.0, **common), EACH, on=0)
    motors = advanced(system, 100).motors
    bound, position = np.asarray(motors.filament).max(axis=1) >= 0, np.asarray(motors.position)

    # A monolayer stands for a slab that is as thick as the nominal capture sphere is on average.
    affinity, room = 2 * 0.5 * 400 * length / 602, 0.5 * 4 / 3 * 0.03 if monolayer else np.pi * 0.25**2
    assert_shares(bound[:EACH], affinity / (affinity + room))
    # All five trial points miss the allowed 45% of the sphere in 5% of the cases, or 4% in the plane.
    assert -np.log(bound[EACH:].mean()) + 0.04 > 0.92 and -np.log(bound[EACH:].mean()) - 0.07 < 1
    off_axis = np.hypot(*(position[:EACH][~bound[:EACH], 1:] - 0.25).T)
    assert off_axis.max() < 0.25
    assert_shares(off_axis > 0.2, 0.2 if monolayer else 1 - 0.8**2)


@pytest.mark.parametrize("step", [1e-3, 0.5])
def test_diffusing_heads_have_the_boltzmann_distribution(step):
    """Also at the longer step, whose substeps are each four times as long as they should be."""
    system, apart, half = jlens.System(1.0, brownian=False, time_step=step), 0.08, 0.05
    centers = [[0.5, 0.5, 0.5], [0.5, 0.5, 0.5 + apart]]
    system.add_rods(length=2 * half, center=centers, direction=[1, 0, 0], immovable=True)
    slider = jlens.motor(double_diffusivity=[0.01, 0.03], force_drift=True, end_pausing=True, **HOLDS)
    system.add_motors(slider, EACH, on=0, site=0.0, to=1, to_site=0.0)
    with pytest.warns(jlens.JlensWarning, match="too few substeps") if step > 0.1 else np.errstate():
        site = np.asarray(advanced(system, round(1 / step)).motors.site)

    def classes(first, second):
        return np.stack(
            [np.abs(first) > 0.8 * half, *(np.abs(first - second) < x for x in (0.01, 0.03))], axis=-1
        )

    first, second = np.meshgrid(*2 * [(np.arange(1000) + 0.5) * half / 500 - half])
    weight = np.exp(-50 * (np.hypot(apart, first - second) - 0.075) ** 2 / KT)
    assert_shares(classes(*site.T), np.einsum("ij,ijk", weight, classes(first, second)) / weight.sum())


def test_substeps_add_up_to_the_diffusion_and_drift_of_the_step():
    """A soft tether along the rod pulls with a steady force, and the stiff species asks for ten substeps."""
    step, diffusivity = 0.01, 0.01
    system = jlens.System(4.0, brownian=False, time_step=step)
    system.add_rods(length=2.0, center=[2, 2, 2], direction=[1, 0, 0], immovable=True)
    common = dict(
        fixed_head=True, double_diffusivity=diffusivity, force_drift=True, end_pausing=True, **HOLDS
    )
    system.add_motors(jlens.motor(stiffness=0.01, **common), EACH, position=[52.075, 2, 2], to=0, to_site=0.0)
    system.add_motors(jlens.motor(**common), position=[[2, 2, 2.075]], to=0, to_site=0.0)
    site = np.asarray(advanced(system, 1).motors.site[:EACH, 1])
    variance = 2 * diffusivity * step
    assert site.mean() == pytest.approx(diffusivity * 0.5 / KT * step, abs=4 * np.sqrt(variance / EACH))
    assert site.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / EACH))
    assert jnp.all(site != 0)
