import numpy as np
import pytest

import jlens
from jlens import analysis


def test_shapes_of_an_arc_beside_a_shorter_straight_chain():
    system, angles = jlens.System(10.0), np.linspace(0, np.pi, 21)
    system.add_chains(
        points=2 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1), persistence_length=17.0
    )
    model, state = system.build()
    piece, turn = 4 * np.sin(np.pi / 40), np.pi / 20
    found = analysis.tangent_correlation(model, state)
    np.testing.assert_allclose(found, [piece * np.arange(20), np.cos(turn * np.arange(20))], atol=1e-12)
    system.add_chains(length=3.0, segment_length=1.0, persistence_length=5.0)
    model, state = system.build()
    np.testing.assert_allclose(analysis.filament_strain(model, state), [1 - 4 / (20 * piece), 0], atol=1e-12)
    assert analysis.strain_energy(model, state).total == pytest.approx(
        19 * 17 * 0.00411 / piece * (1 - np.cos(turn))
    )


def test_weighted_divergence_of_a_known_flow_and_of_noise():
    system, rng = (
        jlens.System([40, 40, 1], periodic=[True, True, False], monolayer=True, sterics=False),
        np.random.default_rng(0),
    )
    x = rng.uniform(0, 40, 60_000)
    wave = 2 * np.pi / 40
    x = x[rng.random(len(x)) < (1 + 0.8 * np.cos(wave * x)) / 1.8]
    system.add_rods(length=0.1, center=np.c_[x, rng.uniform(0, 40, len(x)), 0 * x])
    model, state = system.build()

    def divergence(shift):
        ends = [
            state.replace({"filaments.center": state.filaments.center + k * shift}, time=1 + k)
            for k in (0.5, -0.5)
        ]
        return analysis.weighted_divergence(model, *ends, width=0.7)

    # The mean of −k cos(kx) under a density of 1 + 0.8 cos(kx), with a scatter of k/√(2n).
    assert divergence(np.outer(-np.sin(wave * x), [1, 0, 0])) == pytest.approx(-0.4 * wave, rel=0.05)
    assert abs(divergence(rng.normal(0, 0.3, (len(x), 3)) * [1, 1, 0])) < 0.01 * wave
    assert abs(divergence(np.array([1.0, 2.0, 0]))) < 1e-12


def test_what_needs_chains_says_so():
    model, state = jlens.scenarios.gliding()
    with pytest.raises(jlens.InputError, match="needs a system with chains"):
        analysis.filament_strain(model, state)
    with pytest.raises(jlens.InputError, match="earlier state"):
        analysis.weighted_divergence(model, state, state)


def test_the_sheared_network_starts_with_relaxed_crosslinks_at_the_expected_number_of_crossings():
    model, state = jlens.scenarios.sheared_network()
    heads = state.head_positions(model)
    np.testing.assert_allclose(np.linalg.norm(heads[:, 1] - heads[:, 0], axis=1), 0.15, atol=1e-9)
    expected = 500 * 499 / 2 * 2 * 15**2 / (np.pi * 75**2)
    assert abs(state.motors.count - expected) < 4 * np.sqrt(expected)


def test_a_buffered_solute_has_its_concentration_however_few_molecules_that_is():
    system = jlens.System(1.0)
    system.add_solute("atp", 0.005, buffered=True)
    assert analysis.concentration(*system.build(), "atp") == pytest.approx(0.005)
