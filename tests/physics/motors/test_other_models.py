"""The options that make a motor AFINES's or MEDYAN's, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jlens
from jlens.core.species import SpeciesLookup
from jlens.physics.motors import rates

KT, COUNT = 0.00411, 2000
HOLDS = dict(single_off_rate=0.0, double_off_rate=0.0)
pytestmark = pytest.mark.filterwarnings("ignore:With a time step")


def near_share(found, share):
    return abs(np.mean(found) - share) < 4 * np.sqrt(share * (1 - share) / len(found))


@pytest.fixture(scope="module", params=["long_step", "alens"])
def after_a_second(request):
    """Sites and filaments of five groups of motors on two fixed rods, by frame."""
    system = jlens.System(4.0, brownian=False, time_step=0.01, scheme=request.param)
    system.add_rods(length=2.0, center=[[2, 2, 2], [2, 2.075, 2]], direction=[1, 0, 0], immovable=True)
    pair = dict(on=0, site=0.0, to=1, to_site=0.0)
    system.add_motors(jlens.motor(max_speed=-0.2, step_size=0.02, **HOLDS), COUNT, on=0, site=0.0)
    system.add_motors(jlens.motor(max_speed=-0.2, **HOLDS), COUNT, on=0, site=0.0)
    against_a_spring = jlens.motor(max_speed=(0, 0.5), step_size=0.02, stall_force=1.0, **HOLDS)
    system.add_motors(against_a_spring, COUNT, **pair)
    for together in (True, False):
        leaving = dict(single_off_rate=0.0, double_off_rate=0.5, site_density=0.0)
        system.add_motors(jlens.motor(release_together=together, **leaving), COUNT, **pair)
    end = jlens.run(*system.build(), 0, 100, progress=False).state.motors
    return np.asarray(end.site).reshape(5, COUNT, 2), np.asarray(end.filament).reshape(5, COUNT, 2)


def test_steps_are_whole_and_keep_the_mean_speed(after_a_second):
    steps, smooth = after_a_second[0][:2, :, 0] / -0.02
    np.testing.assert_allclose(steps, steps.round(), atol=1e-9)
    assert abs(steps.mean() - 10) < 4 * np.sqrt(9 / COUNT)  # A hundred trials with a chance of 0.1.
    assert abs(steps.var() / 9 - 1) < 4 * np.sqrt(2 / COUNT)
    np.testing.assert_allclose(smooth, 10)


def test_a_stepping_head_stops_at_the_first_site_beyond_its_stall_force(after_a_second):
    sites = 0.02 * np.arange(10)
    loads = 100 * (np.hypot(sites, 0.075) - 0.075) * sites / np.hypot(sites, 0.075)
    last = sites[np.argmax(loads >= 1)]
    reached = after_a_second[0][2, :, 1]
    assert reached.max() == pytest.approx(last) and np.mean(np.isclose(reached, last)) > 0.99


def test_heads_that_release_together_leave_no_lone_head(after_a_second):
    together, apart = (after_a_second[1][3:] >= 0).sum(axis=2)
    assert set(together) == {0, 2} and set(apart) == {1, 2}
    assert near_share(together == 2, np.exp(-1)) and near_share(apart == 2, np.exp(-1))


def test_a_jump_slows_binding_and_unbinding_alike_by_the_mean_metropolis_factor():
    stretch, model = np.array([-0.3, 0.0, 1e-7, 0.02, 0.1, 0.3]), jlens.System(1.0)
    model.add_rods(length=0.5)
    model = model.build()[0]
    plain, jumping = (
        SpeciesLookup(jlens.motor(stiffness=1.0, binding_jump=jump), np.zeros(6, int))
        for jump in (None, 0.06)
    )
    work = stretch[:, None] * np.linspace(-1, 1, 200_001)[None] * 0.06 * 2 / np.pi
    expected = np.minimum(1, np.exp(-work / KT)).mean(axis=1)
    for rate in (rates.crosslink_share, rates.crosslink_off_rate):
        ratio = rate(model, jumping, stretch) / rate(model, plain, stretch)
        np.testing.assert_allclose(ratio, np.broadcast_to(expected, ratio.shape), rtol=1e-4)
    assert np.isfinite(jax.grad(lambda x: rates.jump_share(model, jumping, x).sum())(stretch)).all()


def test_a_second_head_binds_its_own_chain_only_if_it_may_and_jumps_to_a_joint():
    system = jlens.System(6.0, brownian=False, time_step=0.02, filament_diameter=0.0)
    (chain,) = system.add_chains(
        length=2.0,
        segment_length=1.0,
        persistence_length=17.0,
        radius=0.001,
        center=[3, 3, 3],
        direction=[1, 0, 0],
    )
    common = dict(fixed_head=True, stiffness=1.0, rest_length=0.15, energy_factor=0.0, site_density=1.0)
    for options in ({}, dict(same_filament=True), dict(same_filament=True, binding_jump=0.06)):
        species = jlens.motor(double_off_rate=5.0, double_association=8.0, **common, **options)
        system.add_motors(species, COUNT, on=chain[0], site=0.35)  # 0.15 µm before the joint.
    model, state = system.build()
    motors = jlens.run(
        model, state.replace({"filaments.immovable": True}), 0, 100, progress=False
    ).state.motors
    (never, plain, jumping), site = np.asarray(motors.filament[:, 1]).reshape(3, -1), motors.site[-COUNT:, 1]
    along, joint = quad(lambda s: np.exp(-(s**2) / (2 * KT)), 0, 1)[0], np.pi / 4 * 0.06
    assert (never == -1).all() and set(plain) == set(jumping) == {-1, chain[1]}
    assert near_share(plain >= 0, 1 / (1 + 1 / (8 * along)))
    assert near_share(jumping >= 0, 1 / (1 + 1 / (8 * (along + joint))))
    assert near_share(np.asarray(site)[jumping >= 0] == -0.5, joint / (along + joint))


def test_only_heads_that_may_share_a_chain_can_start_on_one():
    def build(**options):
        system = jlens.System(6.0)
        (chain,) = system.add_chains(length=2.0, segment_length=1.0, persistence_length=17.0)
        system.add_motors(jlens.motor(**options), on=chain[0], to=chain[1])
        return system.build()

    assert build(same_filament=True)[1].motors.filament.tolist() == [[0, 1]]
    with pytest.raises(jlens.InputError, match="both heads on one chain"):
        build()


@pytest.mark.parametrize("option", [dict(step_size=0.008), dict(release_together=True)])
def test_what_cannot_describe_these_options_refuses_them(option, tmp_path):
    system = jlens.System(4.0, brownian=False)
    system.add_rods(length=1.0, center=[[2, 2, 2], [2, 2.075, 2]], direction=[1, 0, 0])
    system.add_motors(jlens.motor(max_speed=1.0, **option), 4)
    (model, state), (name,) = system.build(), option
    for call in (
        lambda: jlens.rollout(model, state, 0, 1, gradient="mean"),
        lambda: jlens.mean_field.densities(model, state, 1),
        lambda: jlens.mean_field.sliding_velocity(model, state),
    ):
        with pytest.raises(jlens.InputError, match=name):
            call()
    with pytest.warns(jlens.JlensWarning, match=name):
        jlens.write_deck(tmp_path, model, state)
    with pytest.raises(jlens.InputError, match="Build it with a binding_jump"):
        model.replace({"motors.binding_jump": 0.1})
    with pytest.raises(jlens.InputError, match="fixed head never lets go"):
        jlens.motor(fixed_head=True, release_together=True)
