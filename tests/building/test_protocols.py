"""Adding and removing objects between two stretches of a run."""

import numpy as np
import pytest

import jlens

SETTINGS = dict(box=20.0, sterics=False, brownian=False, time_step=0.01)
TUBULIN = jlens.dynamic_polymer(growing_speed=1.0)


def first_system():
    """A rod, a chain and a growing filament; a crosslink, a motor on the chain, and one fixed to the rod."""
    system, along_x = jlens.System(**SETTINGS), dict(direction=[1, 0, 0], length=1.0)
    (rod,) = system.add_rods(center=[5, 5, 5], **along_x)
    (chain,) = system.add_chains(segment_length=0.5, persistence_length=10.0, center=[5, 5.075, 5], **along_x)
    system.add_polymers(TUBULIN, center=[9, 9, 9], **along_x)
    holds = jlens.motor(single_off_rate=0.0, double_off_rate=0.0, site_density=0.0)
    system.add_motors(holds, on=[rod, chain[1]], site=[0.25, 0.1], to=[chain[1], -1], to_site=0.0)
    system.add_motors(jlens.motor(fixed_head=True, site_density=0.0), on=rod)
    model, state = system.build()
    return model, state.replace(step=7, time=0.07), holds


def whole_lengths(model, state):
    minus, plus = jlens.analysis.filament_ends(model, state)
    lengths = np.linalg.norm(plus - minus, axis=1)
    return sorted(lengths[np.isfinite(lengths)].round(2))


def test_a_run_goes_on_with_what_was_added_and_without_what_was_removed():
    model, state, holds = first_system()
    more = jlens.System(**SETTINGS)
    chain = more.add_chains(length=3.0, segment_length=0.5, persistence_length=20.0, force=[0, 0, 1e-3])[0]
    more.add_polymers(TUBULIN, length=4.0)
    more.add_motors(jlens.motor(max_speed=1.0, single_off_rate=0.0, site_density=0.0), on=chain[2], site=0.0)
    more.add_motors(holds, 2)
    both, later = more.add_to(model, state)
    assert (int(later.step), float(later.time)) == (7, 0.07) and whole_lengths(both, later) == [1, 1, 1, 3, 4]
    assert later.motors.species.tolist() == [0, 0, 1, 2, 0, 0] and later.motors.id.tolist() == list(range(6))
    np.testing.assert_allclose(both.chains.bending_modulus / 0.00411, [10, 20])
    np.testing.assert_array_equal(later.head_positions(both)[:3], state.head_positions(model))
    assert np.count_nonzero(both.external_force) == 6

    fewer, last = jlens.remove(both, later, filaments=[0], motors=later.motors.id == 5)
    assert last.motors.id.tolist() == [0, 1, 3, 4] and last.motors.filament[0].tolist() == [-1, 1]
    end = jlens.run(fewer, last, 0, 10, progress=False).state
    assert whole_lengths(fewer, end) == [1, 1.1, 3, 4.1] and float(end.motors.site[2, 0]) == pytest.approx(
        0.1
    )


def test_a_chain_goes_whole_and_its_motors_are_left_where_they_were():
    model, state, _ = first_system()
    fewer, later = jlens.remove(model, state, filaments=1)
    assert whole_lengths(fewer, later) == [1, 1] and later.motors.filament.tolist() == [
        [0, -1],
        [-1, -1],
        [0, -1],
    ]
    np.testing.assert_allclose(later.motors.position[1], [5.35, 5.075, 5])
    empty = jlens.remove(model, state, filaments=state.filaments.present)
    assert not empty[1].filaments.present.any() and empty[1].motors.count == 2


def test_what_would_be_lost_or_is_not_there_is_refused():
    model, state, _ = first_system()
    with pytest.raises(jlens.InputError, match="names number 99"):
        jlens.remove(model, state, motors=[99])
    with pytest.raises(jlens.InputError, match="remove them all"):
        jlens.remove(*jlens.scenarios.hard_rods(200), filaments=np.arange(200))
    other = jlens.System(**SETTINGS)
    other.add_polymers(jlens.dynamic_polymer(segment_length=2.0))
    with pytest.raises(jlens.InputError, match="same polymer"):
        other.add_to(model, state)
    confined = jlens.System(**SETTINGS)
    confined.add_confinement(jlens.Sphere(0, 1), 1.0)
    with pytest.raises(jlens.InputError, match="settings=True"):
        confined.add_to(model, state)
