import jax
import numpy as np
import pytest
from scipy.integrate import dblquad

import jlens
from jlens.mean_field import densities

LENGTHS, CELLS, STEPS, MOTORS = np.array([0.5, 0.4]), 60, 1500, 3000


def pair(**changes):
    system = jlens.System(1.05, periodic=True, time_step=4e-4, brownian=False)
    centers = [[0.5, 0.5, 0.5], [0.55, 0.5, 0.56]]
    system.add_rods(length=LENGTHS, center=centers, direction=[[1, 0, 0], [-1, 0, 0]], immovable=True)
    values = dict(
        max_speed=(0.3, -0.6),
        stall_force=2.0,
        single_association=(2.0, 1.0),
        double_association=(0.3, 0.2),
        single_off_rate=(2.0, 3.0),
        double_off_rate=(2.0, 1.0),
        single_diffusivity=(0.005, 0.002),
        double_diffusivity=(0.002, 0.004),
        unbound_diffusivity=30.0,
    )
    system.add_motors(jlens.motor(**values | changes), MOTORS)
    return system.build()


def last_counts(model, state):
    found, width = densities(model, state, STEPS, cells=CELLS), LENGTHS / CELLS
    return found.unbound[-1, 0], found.single[-1, 0] * width[:, None], found.double[-1, 0] * width.prod()


def test_motors_are_conserved_and_densities_stay_positive():
    counts = last_counts(*pair())
    assert sum(part.sum() for part in counts) == pytest.approx(MOTORS, rel=1e-12)
    assert min(part.min() for part in counts) > -1e-12


def test_passive_crosslinkers_reach_boltzmann_equilibrium():
    still = dict(max_speed=0.0, single_diffusivity=0.0, double_diffusivity=0.0)
    rates = dict(single_off_rate=20.0, double_off_rate=20.0, single_association=1.0, double_association=0.01)
    unbound, single, double = last_counts(*pair(**still, **rates))
    each = 1.0 / 602 * 400 / 1.05**3  # Lone heads of one kind on each µm, for each unbound motor.

    def boltzmann(second, first):
        return np.exp(-50 * (np.hypot(first - second, 0.06) - 0.075) ** 2 / 0.00411)

    overlap = dblquad(boltzmann, -0.25, 0.25, -0.15, 0.25)[0]
    # A step allows one transition, which at these rates shifts the balance by up to h × rate.
    assert single.sum() / unbound == pytest.approx(2 * each * LENGTHS.sum(), rel=0.02)
    assert double.sum() / unbound == pytest.approx(2 * each * 0.01 * 400 * overlap, rel=0.02)


def test_monte_carlo_gives_the_same_densities():
    model, state = pair()
    unbound, single, double = last_counts(model, state)
    motors = jlens.run(model, state, 0, STEPS, progress=False).state.motors
    filament, site = np.asarray(motors.filament), np.asarray(motors.site)
    seen, expected = [np.sum(filament.max(axis=1) < 0)], [unbound]
    for head, rod in np.ndindex(2, 2):
        crosslinked = double[rod].sum(axis=1) if head == 0 else double[1 - rod].sum(axis=0)
        for other, cells in ((-1, single[head, rod]), (1 - rod, crosslinked)):
            chosen = (filament[:, head] == rod) & (filament[:, 1 - head] == other)
            seen.extend(np.histogram(site[chosen, head] / LENGTHS[rod], 3, (-0.5, 0.5))[0])
            expected.extend(cells.reshape(3, -1).sum(axis=1))
    seen, expected = np.array(seen), np.array(expected)
    assert np.sum((seen - expected) ** 2 / expected) < len(seen) + 4 * np.sqrt(2 * len(seen))


def test_the_derivative_reaches_a_binding_rate():
    model, state = pair()

    def crosslinks(rate):
        return last_counts(model.replace({"motors.double_off_rate[0, 0]": rate}), state)[2].sum()

    slope = jax.jvp(crosslinks, (2.0,), (1.0,))[1]
    assert slope == pytest.approx(float(crosslinks(2.001) - crosslinks(1.999)) / 0.002, rel=1e-4)


def lone_heads(box=1.0, species=({},), **settings):
    """Motors that bind with head 0 only, and do not move. Gives each species' free and bound numbers."""
    system = jlens.System(box, time_step=1e-3, brownian=False, **settings)
    system.add_rods(length=0.4, center=[[0.5, 0.3, 0.5], [0.5, 0.7, 0.5]], direction=[1, 0, 0])
    still = dict(
        single_association=(30.0, 0.0), double_association=0.0, site_density=50.0, single_off_rate=5.0
    )
    for changes in species:
        system.add_motors(jlens.motor(**still | changes), 60)
    found = densities(*system.build(), 6000, cells=4)
    return np.asarray(found.unbound[-1]), np.asarray(found.single[-1]).sum(axis=(1, 2, 3)) * 0.1


def test_heads_that_share_sites_follow_langmuirs_isotherm():
    weak = dict(site_group=3, single_association=(10.0, 0.0), single_diffusivity=0.1, end_pausing=True)
    free, bound = lone_heads(species=(dict(site_group=3), weak, dict(site_group=0), {}))
    activity = free / 602 * [30, 10, 30, 30]
    rivals = [activity[:2].sum(), activity[:2].sum(), activity[2], 0]
    # One transition a step, and one arrival at a site, shift the balance by about time step × rate.
    np.testing.assert_allclose(bound, 40 * activity / np.add(1, rivals), rtol=0.015)
    np.testing.assert_allclose(free + bound, 60)


def test_monte_carlo_gives_the_same_crowded_crosslinks():
    # Heads cross a site of 0.7 nm in about 1,000 steps. Faster ones would often arrive together.
    crowded = dict(site_group=0, site_density=1500.0, max_speed=0.0, end_pausing=True)
    crowded |= dict(single_diffusivity=5e-7, double_diffusivity=5e-7)
    model, state = pair(single_association=(0.6, 0.3), double_association=(0.04, 0.03), **crowded)
    unbound, single, double = last_counts(model, state)
    expected = np.array([unbound, single.sum(), double.sum()])
    heads = np.sum(jlens.run(model, state, 0, STEPS, progress=False).state.motors.filament >= 0, axis=1)
    assert expected @ [0, 1, 2] > 0.5 * 1500 * LENGTHS.sum()
    assert np.all(np.abs(np.bincount(heads) - expected) < 4 * np.sqrt(expected * (1 - expected / MOTORS)))


@pytest.mark.parametrize(
    ("settings", "volume"),
    [
        (dict(boundaries=[jlens.Sphere([0.5, 0.5, 0.5], 0.45)]), 4 / 3 * np.pi * 0.45**3),
        # A disc of the capture radius meets a line in the plane, where a ball would in space.
        (dict(monolayer=True), 4 / 3 * 0.038),
        (dict(monolayer=True, scheme="alens"), 4 / 3 * np.sqrt(6e-3)),
    ],
)
def test_unbound_motors_are_spread_over_the_room_that_they_have(settings, volume):
    free, bound = lone_heads(species=[dict(single_association=(1.0, 0.0))], **settings)
    assert bound / free == pytest.approx(40 / 602 / volume, rel=0.01)


def test_a_lone_head_follows_its_force_velocity_law_as_that_is_now():
    def law(max_speed, load, stall_force):
        return share * max_speed

    model, state = pair(force_velocity=law, double_association=0.0)
    for share in (0.5, 0.0):
        plain = pair(max_speed=(0.3 * share, -0.6 * share), double_association=0.0)
        found, expected = (densities(*both, 500, cells=5).single for both in ((model, state), plain))
        np.testing.assert_allclose(found, expected)


def test_heads_that_walk_in_a_site_group_are_refused():
    model, state = pair(site_group=0, end_pausing=True)
    with pytest.raises(jlens.InputError, match="walk in a site_group"):
        last_counts(model, state)
    assert np.isnan(jax.jit(last_counts)(model, state)[0])


def test_too_long_a_step_is_refused():
    with pytest.raises(jlens.InputError, match="move too far in a step"):
        last_counts(*pair(max_speed=50.0))
