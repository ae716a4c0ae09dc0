"""Each law of a motor against its formula, with no two parameters or heads alike."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jlens
from jlens.core.heads import locate_heads
from jlens.core.species import SpeciesLookup
from jlens.core.stats import count_motors
from jlens.numerics.packing import PackedTable
from jlens.physics.mechanics.flow import carry_with_flow, with_flow_velocity
from jlens.physics.motors import rates
from jlens.physics.motors.exclusion import site_numbers
from jlens.physics.motors.minifilament import parallel_cluster_speed, parallel_cluster_unbinding
from jlens.physics.motors.search import FreeHeads

KT, STEP, DIAMETER, REST, STIFFNESS, SITES, FACTOR, BOND = 0.005, 1e-3, 0.03, 0.07, 60.0, 90.0, 0.3, 0.004
SINGLE_OFF, DOUBLE_OFF, SINGLE, DOUBLE = np.array([[2.0, 3.0], [5.0, 7.0], [11.0, 13.0], [0.17, 0.19]])
STRETCHES = np.array([-0.02, 0.0, 0.013, 0.04])


def build(settings=None, **changes):
    """Five motors: free, on head 0, on head 1, and twice on both, between two rods that cross."""
    system = jlens.System(
        4.0, time_step=STEP, thermal_energy=KT, brownian=False, filament_diameter=DIAMETER, **settings or {}
    )
    system.add_rods(length=1.0, center=[[1, 1, 1], [1, 1, 1.1]], direction=[[1, 0, 0], [0, 1, 0]])
    values = dict(
        rest_length=REST,
        stiffness=STIFFNESS,
        site_density=SITES,
        energy_factor=FACTOR,
        unbinding_length=BOND,
        single_off_rate=SINGLE_OFF,
        double_off_rate=DOUBLE_OFF,
        single_association=SINGLE,
        double_association=DOUBLE,
    )
    system.add_motors(
        jlens.motor(**values | changes),
        on=[-1, 1, -1, 0, 1],
        site=[0, 0.1, 0, 0.201, 0.205],
        to=[-1, -1, 1, 1, 0],
        to_site=[0, 0, -0.3, 0.209, 0.213],
        position=[3, 2.5, 1],
    )
    model, state = system.build()
    return model, SpeciesLookup(model.motors), state


def boltzmann(stretch, bond=BOND):
    return np.exp((-(1 - FACTOR) * STIFFNESS * stretch**2 / 2 + STIFFNESS * bond * stretch) / KT)


@pytest.mark.parametrize(("diffusivity", "radius"), [(0.1, 0.038), (2.0, np.sqrt(6 * 2.0 * STEP))])
def test_first_binding_fills_a_sphere_at_least_as_wide_as_a_step_of_diffusion(diffusivity, radius):
    model, kind, _ = build(unbound_diffusivity=diffusivity, double_association=0.0)
    np.testing.assert_allclose([rates.capture_radius(model, kind)[0], rates.search_radius(model)], radius)
    expected = SINGLE_OFF * SINGLE / 602 * SITES / (4 / 3 * np.pi * radius**3)
    np.testing.assert_allclose(rates.capture_rate(model, kind)[:, 0], expected)


@pytest.mark.parametrize("stretch", STRETCHES)
def test_second_binding_and_unbinding_obey_detailed_balance(stretch):
    model, kind, _ = build()
    on = rates.peak_crosslink_rate(model, kind)[:, 0] * rates.crosslink_share(model, kind, stretch)
    off = rates.crosslink_off_rate(model, kind, np.array([stretch]))[:, 0]
    np.testing.assert_allclose(on, DOUBLE_OFF * DOUBLE * SITES * boltzmann(stretch))
    np.testing.assert_allclose(on / off, DOUBLE * SITES * np.exp(-STIFFNESS * stretch**2 / 2 / KT))


@pytest.mark.parametrize("stiffness", [STIFFNESS, 0.5])
def test_the_binding_volume_is_what_the_free_head_explores(stiffness):
    """A soft tether also reaches the terms that a stiff one makes negligible."""
    plain, divided = (
        rates.peak_crosslink_rate(*build(binding_volume=flag, stiffness=stiffness)[:2])
        for flag in (False, True)
    )

    def shell(r):
        return 4 * np.pi * r**2 * np.exp(-(1 - FACTOR) * stiffness * (r - DIAMETER - REST) ** 2 / 2 / KT)

    np.testing.assert_allclose(plain / divided, 602 * integrate.quad(shell, 0, 2, points=[0.05, 0.1, 0.2])[0])


def test_a_head_binds_as_far_as_the_rate_is_a_ten_thousandth_of_its_peak():
    model, kind, _ = build()
    ends, peak = np.ravel(rates.tether_range(model, kind)), boltzmann(np.linspace(0, 0.01, 100_001)).max()
    assert ends[0] < REST < ends[1]
    np.testing.assert_allclose(boltzmann(ends - REST), 1e-4 * peak)
    np.testing.assert_allclose(rates.search_radius(model), ends[1] + DIAMETER)


@pytest.mark.parametrize(("ratio", "shares"), [(4.0, [1, 0.25]), (0.2, [0.2, 1])])
def test_polarity_slows_only_the_less_liked_orientation(ratio, shares):
    kind = build(parallel_ratio=ratio)[1]
    np.testing.assert_allclose([rates.polarity_share(kind, cosine)[0] for cosine in (0.1, -0.1)], shares)


def test_the_derivatives_of_the_speed_and_of_the_off_rate():
    model, _, _ = build(stall_force=4.0)

    def laws(load, stall, stiffness, energy):
        changes = {"motors.stall_force": stall, "motors.stiffness": stiffness, "thermal_energy": energy}
        changed = model.replace(changes)
        kind = SpeciesLookup(changed.motors).heads[1]
        return rates.stepping_speed(kind, 3.0, load)[0], rates.crosslink_off_rate(changed, kind, 0.02)[0]

    speed, off = jax.jit(jax.jacrev(laws, (0, 1, 2, 3)))(-1.0, 4.0, STIFFNESS, KT)
    work = STIFFNESS * 0.02 * (FACTOR * 0.01 + BOND) / KT
    np.testing.assert_allclose(speed, [3 / 4, 3 / 16, 0, 0])
    np.testing.assert_allclose(off, 7 * np.exp(work) * work * np.array([0, 0, 1 / STIFFNESS, -1 / KT]))


def test_a_minifilament_has_no_more_bound_heads_than_heads_and_stalls_as_hill_says():
    tension = np.array([-5.0, 40.0, 300.0, 900.0])
    expected = 3 * np.array([1, np.exp(-40 / (6 * 12.0)), np.exp(-300 / (20 * 12.0)), 0.1])
    np.testing.assert_allclose(parallel_cluster_unbinding(3.0, tension, 20.0, 0.1, 12.0), expected)
    np.testing.assert_allclose(parallel_cluster_speed(-2.0, -tension, 60.0, 0.25), [-2, -2 / 11, 0, 0])


@pytest.mark.parametrize("fixed", [False, True])
def test_heads_are_counted_and_found_where_they_hold(fixed):
    model, _, state = build(fixed_head=fixed)
    assert list(count_motors(model, state.motors)) == ([0, 2, 3] if fixed else [1, 2, 2])
    heads = locate_heads(model, PackedTable.of(state.filaments.bodies()), state.motors)
    free, first, second = [3, 2.5, 1], [1, 1.1, 1.1], [1, 0.7, 1.1]
    np.testing.assert_allclose(
        heads.points[0].array()[:4], [free, first, free if fixed else second, [1.201, 1, 1]]
    )
    np.testing.assert_allclose(heads.points[1].array()[:4], [free, first, second, [1, 1.209, 1.1]])
    if not fixed:
        lone = FreeHeads.of(model, state.motors, heads)
        np.testing.assert_allclose(lone.direction.array()[1:3], [[0, 1, 0]] * 2)
        assert lone.filament[:3].tolist() == [-1, 1, 1]


def test_sites_are_counted_from_the_minus_end_of_each_rod():
    model, _, state = build(site_group=0)
    numbers = np.asarray(site_numbers(model, state, state.motors))
    # Sites are 1/90 µm long. One runs from 0.2 to 0.2111 µm, and holds 0.201, 0.205 and 0.209 but not 0.213.
    assert numbers[3, 1] == numbers[4, 0] != numbers[3, 0] == numbers[4, 1] - 1
    assert numbers[3, 1] - numbers[2, 1] == 63 - 18


def test_shear_carries_free_motors_and_turns_a_rod_clockwise():
    model, _, state = build(dict(shear_rate=3.0))
    after = with_flow_velocity(model, state, carry_with_flow(model, state))
    np.testing.assert_allclose(after.motors.position[0], [3 + 3.0 * STEP * 0.5, 2.5, 1])
    np.testing.assert_allclose(after.filaments.velocity, [[-3, 0, 0]] * 2, atol=1e-9)
    np.testing.assert_allclose(after.filaments.angular_velocity, [[0, 0, 0], [0, 0, -3]], rtol=1e-5)
