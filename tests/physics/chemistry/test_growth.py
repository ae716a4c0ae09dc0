"""Dynamic polymers and nucleators, against closed forms."""

import jax
import numpy as np
import pytest

import jlens
from jlens.physics.chemistry.growth import catastrophe_rates

DYNAMICS = "chemistry.polymer.dynamics."
pytestmark = pytest.mark.filterwarnings("ignore:With a time step")


def lengths(_, state):
    segments = state.chains.segments
    return (state.filaments.length[segments] * (segments >= 0)).sum(axis=1)


@pytest.fixture(scope="module")
def free():
    """400 filaments, whose plus ends grow."""
    polymer = jlens.dynamic_polymer(
        growing_speed=0.2,
        shrinking_speed=0.5,
        catastrophe_rate=0.1,
        rescue_rate=0.05,
        rebirth_rate=np.inf,
        min_length=0.1,
        segment_length=10.0,
    )
    system = jlens.System(100.0, sterics=False, brownian=False, time_step=2.0, monolayer=True)
    system.add_polymers(polymer, 400, length=1.0, room=dict(segments=500, longest=5))
    return system.build()


def test_the_mean_length_is_dogterom_and_leiblers_at_a_step_of_a_fifth_of_a_growth(free):
    found = jlens.run(*free, 0, 600, 50, lengths, progress=False).trace[2:]  # Frames are independent.
    assert abs(found.mean() - (0.1 + 0.2 * 0.5 / (0.5 * 0.1 - 0.2 * 0.05))) < 4 * found.std() / np.sqrt(
        found.size
    )
    assert found.min() >= 0.099


def test_growth_stops_at_the_longest_length_or_when_the_tubulin_is_used_up(free):
    def grown(**changes):
        model = free[0].replace(
            {DYNAMICS + name: x for name, x in (changes | dict(catastrophe_rate=0)).items()}
        )
        return jlens.run(model.replace(time_step=0.2), free[1], 0, 100, 100, lengths, progress=False).trace[0]

    np.testing.assert_allclose(grown(), 5.0, atol=0.002)
    np.testing.assert_allclose(grown(max_length=2.0), 2.0, atol=0.002)
    np.testing.assert_allclose(grown(total_length=1200.0), 3 - 2 * np.exp(-0.2 * 20 / 3), rtol=0.005)


def test_the_derivative_of_the_mean_length_by_the_growing_speed_is_the_mean_time_of_growth(free):
    model, state = free[0].replace({DYNAMICS + "rescue_rate": 0, DYNAMICS + "shrinking_speed": 50.0}), free[1]

    def last(speed):
        return lengths(
            model, jlens.rollout(model.replace({DYNAMICS + "growing_speed[1]": speed}), state, 0, 50)[0]
        )

    slopes = np.asarray(jax.jit(lambda speed: jax.jvp(last, (speed,), (1.0,))[1])(0.2))
    assert abs(slopes.mean() - 10) < 4 * slopes.std() / np.sqrt(400) and slopes.std() > 5


def test_catastrophes_follow_the_speed():
    stalling = jlens.dynamic_polymer(growing_speed=0.2, catastrophe_rate=0.01, stalled_catastrophe_rate=0.1)
    speeds = np.array([[0.2, 0.1], [0.0, 0.05]])
    np.testing.assert_allclose(1 / catastrophe_rates(stalling.dynamics, speeds), 10 + 90 * speeds / 0.2)
    found = catastrophe_rates(jlens.dynamic_polymer(hydrolysis_rate=0.5).dynamics, speeds)
    for rate, adding in zip(np.ravel(found), speeds.ravel() / 0.008, strict=True):
        # From a whole cap, from one whose inner unit is spent, and from one whose outer unit is.
        leaving = [[1, -0.5, -0.5], [-adding, adding + 0.5, 0], [0, -adding, adding + 0.5]]
        assert 1 / rate == pytest.approx(np.linalg.solve(leaving, np.ones(3))[0])


@pytest.fixture(scope="module")
def scene():
    """Two filaments that heads hold, one that grows against a wall, 200 nucleators and a source."""
    polymer = jlens.dynamic_polymer(
        growing_speed=0.5, shrinking_speed=0.5, growing_force=2.0, segment_length=1.0
    )
    system = jlens.System(40.0, sterics=False, brownian=False, time_step=0.01, viscosity=1.0)
    room, along_x = dict(segments=600, chains=260, longest=4), dict(direction=[1, 0, 0], length=2.0)
    shrinking = system.add_polymers(polymer, center=[5, 5, 5], plus_end="shrinking", room=room, **along_x)[0]
    system.add_polymers(polymer, center=[5, 7, 5], plus_end="shrinking", length=0.3)
    system.add_polymers(polymer, center=[38, 5, 5], force=[3.0, 0, 0], **along_x)
    system.add_confinement(jlens.Wall([39, 0, 0], [-1, 0, 0]), 100.0)
    stays = dict(single_off_rate=0.0, site_density=0.0, unbound_diffusivity=0.0)
    for holds in (True, False):
        system.add_motors(jlens.motor(holds_shrinking_end=holds, **stays), on=shrinking[-1], site=0.4)
    anchored = jlens.motor(
        fixed_head=True, double_off_rate=0.0, site_density=0.0, rest_length=0.0, between_axes=True
    )
    system.add_motors(anchored, 200, position=[20, 20, 20])
    system.add_nucleators(0.3, length=1.7, species=anchored, plus_end="still")
    system.add_nucleators(
        30.0, length=0.1, region=[[10, 30, 30], [12, 30, 30]], direction=[0, 1, 0], plus_end="still"
    )
    model, start = system.build()
    return model, start, jlens.run(model, start, 0, 200, progress=False).state


def test_a_load_slows_growth_exponentially(scene):
    model, _, end = scene
    later = jlens.run(model, end, 0, 200, progress=False).state
    assert end.polymers.load[2, 1] == pytest.approx(3.3, abs=0.1)  # With the drag of backing away.
    speed = (lengths(model, later)[2] - lengths(model, end)[2]) / 2
    assert speed == pytest.approx(
        0.5 * np.exp(-(end.polymers.load[2, 1] + later.polymers.load[2, 1]) / 4), rel=0.02
    )


def test_a_shrinking_end_carries_a_head_that_holds_it_and_a_short_filament_vanishes(scene):
    model, _, end = scene
    assert lengths(model, end)[0] == pytest.approx(1.0, abs=0.002)
    assert end.motors.filament[0, 0] >= 0 and end.motors.filament[1, 0] == -1
    np.testing.assert_allclose(end.head_positions(model)[:2, 0, 0], [5.0, 5.9], atol=0.002)
    assert not np.any(np.abs(end.filaments.center[end.filaments.present, 1] - 7) < 1)


def test_nucleators_start_filaments_at_their_rates_and_places(scene):
    model, _, end = scene
    found, minus = np.asarray(lengths(model, end)), np.asarray(jlens.analysis.filament_ends(model, end)[0])
    held, share = np.isclose(found, 1.7), 1 - np.exp(-0.3 * 2)
    assert held.sum() == np.sum(end.motors.filament[2:, 1] >= 0)
    assert abs(held.sum() / 200 - share) < 4 * np.sqrt(share * (1 - share) / 200)
    np.testing.assert_allclose(minus[: len(found)][held], 20, atol=1e-3)
    loose = minus[: len(found)][np.isclose(found, 0.1)]
    assert (
        abs(len(loose) - 60) < 4 * np.sqrt(60)
        and 10 < loose[:, 0].min() < 10.3 < 11.7 < loose[:, 0].max() < 12
    )
    np.testing.assert_allclose(loose[:, 1], 29.95)


def test_what_a_dynamic_polymer_cannot_do_is_refused(scene):
    system = jlens.System(4.0)
    with pytest.raises(jlens.InputError, match="call add_polymers first"):
        system.add_nucleators(1.0, length=0.1)
    with pytest.raises(jlens.InputError, match="plus_end must be one of"):
        system.add_polymers(jlens.dynamic_polymer(), plus_end="green")
    with pytest.raises(jlens.InputError, match="follows its reactions"):
        system.add_polymers(jlens.presets.actin(), plus_end="growing")
    with pytest.raises(jlens.InputError, match="filaments that grow and shrink"):
        jlens.rollout(*scene[:2], 0, 1, gradient="mean")
    with pytest.raises(jlens.InputError, match="nucleators cannot be divided"):
        jlens.run(*scene[:2], 0, 1, mesh=jlens.make_mesh(2), progress=False)
    system.add_polymers(jlens.dynamic_polymer(shrinking_speed=-1.0))
    with pytest.raises(jlens.InputError, match=r"shrinking_speed\[0\] must be zero or positive"):
        system.build()
