"""Heads on chains, and the laws that AFINES adds."""

import numpy as np
import pytest

import jlens
from jlens.core.species import SpeciesLookup
from jlens.physics.motors.rates import stepping_speed

KT = 0.00411


def test_heads_walk_across_joints_and_wait_or_leave_only_at_the_ends():
    system = jlens.System(10.0, brownian=False, time_step=0.01)
    (chain,) = system.add_chains(
        length=2.0,
        segment_length=0.5,
        persistence_length=17.0,
        center=[5, 5, 5],
        direction=[1, 0, 0],
        immovable=True,
    )
    settings = dict(single_off_rate=0.0, double_off_rate=0.0, site_density=0.0)
    system.add_motors(jlens.motor(max_speed=0.7, **settings), on=chain[0], site=-0.15)
    system.add_motors(jlens.motor(max_speed=-0.7, end_pausing=True, **settings), on=chain[-1], site=0.15)
    system.add_motors(jlens.motor(max_speed=0.7, end_off_rate=3.0, **settings), 2000, on=chain[0], site=-0.15)
    model, state = system.build()
    filament, x = jlens.run(
        model,
        state,
        0,
        300,
        100,
        lambda m, s: (s.motors.filament[:, 0], s.head_positions(m)[:, 0, 0]),
        progress=False,
    ).trace
    np.testing.assert_allclose(x[:2, :2], [[4.8, 5.2], [5.5, 4.5]])
    assert (
        np.all(filament[:2] >= 0)
        and filament[2, :2].tolist() == [-1, chain[0]]
        and x[2, 1] == pytest.approx(4.0)
    )
    # The end is reached in step 272, which is the first of 29 at the end's rate.
    staying = np.exp(-3.0 * 0.29)
    assert abs(np.mean(filament[2, 2:] >= 0) - staying) < 4 * np.sqrt(staying * (1 - staying) / 2000)


def test_a_helping_load_speeds_a_head_up_to_its_limit():
    load = np.array([[-1.0, -0.25, 0.0, 0.25, 1.0]] * 2)
    for limit, expected in ((1.0, [0, 0.5, 1, 1, 1]), (2.0, [0, 0.5, 1, 1.5, 2])):
        kind = SpeciesLookup(jlens.motor(stall_force=0.5, speed_limit=limit), np.zeros(5, int))
        np.testing.assert_allclose(stepping_speed(kind, np.ones((2, 5)), load)[0], expected)


def test_afines_rates_give_its_bound_fractions():
    """There a head binds within √(kT/stiffness) of a filament, so its odds are on/off times that chance."""
    system, count = (
        jlens.System(
            [4, 4, 1], periodic=[True, True, False], monolayer=True, filament_diameter=0.0, time_step=4e-3
        ),
        2000,
    )
    system.add_rods(length=2.0, radius=0.0035, center=[2, 2, 0.5], direction=[1, 0, 0], immovable=True)
    system.add_motors(jlens.presets.afines_crosslinker(10.0, 2.0), count)
    system.add_motors(
        jlens.presets.afines_motor(4.0, 2.0, fixed_head=True, max_speed=0.0, end_off_rate=2.0),
        count,
        position=[2, 2.4, 0.5],
    )
    model, state = system.build()
    bound = (
        np.asarray(jlens.run(model, state, 0, 1000, progress=False).state.motors.filament).max(axis=1) >= 0
    )
    width, rng = np.sqrt(KT), np.random.default_rng(0)
    # The free head of an anchored motor, drawn from its Boltzmann distribution in the plane.
    radius, angle = rng.normal(0.5, width, 10**6), rng.uniform(0, 2 * np.pi, 10**6)
    beside = np.average(np.abs(radius * np.sin(angle) - 0.4) < width / 10, weights=radius) * 10
    for found, odds in (
        (bound[:count], 2 * 5 * (2 * width * 2.0 + np.pi * width**2) / 16),
        (bound[count:], 2 * beside),
    ):
        share = odds / (1 + odds)
        assert abs(found.mean() - share) < 4 * np.sqrt(share * (1 - share) / count)
