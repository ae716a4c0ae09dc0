"""Cytosim's law of binding and the conditions on where a head holds, against closed forms."""

import numpy as np
import pytest

import jlens

COUNT, RATE, SECONDS = 1000, 2.0, 0.5
ONCE, TWICE = (1 - np.exp(-k * RATE * SECONDS) for k in (1, 2))
pytestmark = pytest.mark.filterwarnings("ignore:With a time step")
# A chain in group 1 runs from x = 1 to 3 at y = 2. A rod in group 2 lies against it at y = 2.03.
BESIDE, BEYOND = [1.7, 2.015, 2], [3.02, 1.99, 2]
CASES = {
    "either filament": (BESIDE, {}, TWICE),
    "out of range": (BESIDE, dict(binding_range=0.01), 0),
    "one group": (BESIDE, dict(binds=[2]), ONCE),
    "no such group": (BESIDE, dict(binds=([1, 2], [0, 3])), 0),
    "past an end": (BEYOND, {}, 0),
    "from beyond that end": (BEYOND, dict(binds_past_end="plus"), ONCE),
    "from beyond the other": (BEYOND, dict(binds_past_end="minus"), 0),
    "near an end": (BESIDE, dict(binds=[1], binds_near_end="minus", end_zone=0.75), ONCE),
    "too far from it": (BESIDE, dict(binds=[1], binds_near_end="plus", end_zone=1.25), 0),
    "to an end": (BESIDE, dict(binds=[1], follows_end="plus"), ONCE),
    "antiparallel": (None, dict(alignment=(-1, -0.5)), ONCE),
    "parallel": (None, dict(alignment=(0.5, 1)), 0),
}


def hand(**options):
    law = dict(double_binding_rate=RATE, binding_range=0.05, double_off_rate=0.0, energy_factor=0.0)
    return jlens.motor(**law | dict(fixed_head=True, rest_length=0.0, between_axes=True) | options)


@pytest.fixture(scope="module", params=["long_step", "alens"])
def motors(request):
    system = jlens.System(4.0, brownian=False, time_step=0.01, scheme=request.param)
    chain = system.add_chains(
        length=2.0,
        segment_length=0.5,
        persistence_length=9.0,
        center=2,
        direction=[1, 0, 0],
        immovable=True,
        group=1,
    )[0]
    system.add_rods(length=1.0, center=[1.6, 2.03, 2], direction=[-1, 0, 0], immovable=True, group=2)
    for position, options, _ in CASES.values():
        place = dict(position=position) if position else dict(on=chain[1], site=0.0)
        system.add_motors(hand(**options), COUNT, **place)
    held = dict(position=[1.75, 1.98, 2], to=chain[1], to_site=0.0)  # With 2 pN.
    system.add_motors(hand(double_binding_rate=0.0, double_off_rate=0.5, unbinding_force=2.0), COUNT, **held)
    system.add_motors(hand(mobility=0.02), COUNT, **held | dict(position=[1.85, 2, 2]))
    free = dict(
        fixed_head=False, single_binding_rate=(0.5, 1.5), single_off_rate=0.0, unbound_diffusivity=0.0
    )
    system.add_motors(hand(**free, binds=[1]), COUNT, position=BESIDE)
    end = jlens.run(*system.build(), 0, round(SECONDS / 0.01), progress=False).state.motors
    return [np.asarray(each).reshape(-1, COUNT, 2) for each in (end.filament, end.site)]


def near_share(found, share):
    return abs(np.mean(found) - share) <= 4 * np.sqrt(share * (1 - share) / len(found))


@pytest.mark.parametrize("name", CASES)
def test_a_head_binds_at_its_rate_wherever_it_may(motors, name):
    assert near_share(motors[0][list(CASES).index(name), :, 1] >= 0, CASES[name][2])


@pytest.mark.parametrize(
    ("name", "segment", "site"),
    [("one group", 4, -0.1), ("from beyond that end", 3, 0.25), ("to an end", 3, 0.25)],
)
def test_it_binds_at_the_nearest_point_or_follows_its_end(motors, name, segment, site):
    filaments, sites = (each[list(CASES).index(name), :, 1] for each in motors)
    there = (filaments == segment) & np.isclose(sites, site)
    assert there.sum() > 0.95 * np.sum(filaments >= 0) > 0  # The rest have only just bound.


def test_tension_speeds_unbinding_and_a_head_slides_at_its_mobility(motors):
    assert near_share(motors[0][-3, :, 1] >= 0, np.exp(-0.5 * np.e * SECONDS))
    np.testing.assert_allclose(motors[1][-2, :, 1], 0.1 * (1 - np.exp(-0.02 * 100 * SECONDS)), rtol=0.01)


def test_only_the_head_that_walks_off_leaves_an_end():
    system = jlens.System(4.0, brownian=False, time_step=0.01)
    rod = system.add_rods(length=1.0, center=2, direction=[1, 0, 0], immovable=True)
    for head in (0, 1):
        law = dict(single_off_rate=0.0, max_speed=1.0, end_pausing=True)
        system.add_motors(jlens.motor(**law, walks_off=(head == 0, head == 1)), on=rod, site=0.4)
    end = jlens.run(*system.build(), 0, 20, progress=False).state.motors
    assert end.filament[:, 0].tolist() == [-1, 0] and end.site[1, 0] == pytest.approx(0.5)


def test_each_head_of_a_free_motor_binds_at_its_own_rate(motors):
    first, second = (motors[0][-1] >= 0).T
    assert near_share(first, ONCE / 4) and near_share(second, 3 * ONCE / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(binding_range=0.1), "needs a single_binding_rate"),
        (dict(double_binding_rate=1.0), "needs a binding_range"),
        (dict(binds_past_end="plus"), "needs a binding_range"),
        (dict(follows_end="both"), "follows_end must be one of"),
        (dict(binds=[40]), "below 31"),
        (dict(binds=([0], [1], [2])), "one such list for each head"),
        (dict(alignment=(1, -1)), "least and the largest"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(jlens.InputError, match=message):
        jlens.motor(**options)
