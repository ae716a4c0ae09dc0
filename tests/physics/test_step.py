"""The whole step against a brute-force one, and against aLENS."""

import brute_force
import jax
import numpy as np
import pytest

import jlens
from jlens.io.alens.dat import read_filaments
from jlens.loop.buffers import Capacity, with_capacity
from jlens.numerics import kernels

EDGE = 1.0


def tangle(seed):
    """Rods and spheres of mixed sizes: overlapping, pushed about, and tied across periodic faces."""
    rng = np.random.default_rng(seed)
    system = jlens.System(
        EDGE, periodic=True, viscosity=0.2, brownian=False, tolerance=1e-12, seed=seed, scheme="alens"
    )
    centers, lengths = rng.uniform(-0.3, 0.3, (60, 3)), rng.choice([0.0, 0.02, 0.15, 0.3], 60)
    pushes = dict(
        force=rng.normal(0, 10, (60, 3)), torque=rng.normal(0, 0.3, (60, 3)) * (lengths > 0.1)[:, None]
    )
    system.add_rods(
        length=lengths,
        radius=rng.uniform(0.015, 0.03, 60),
        center=centers,
        immovable=np.arange(60) < 3,
        **pushes,
    )
    neighbour = np.argsort(np.linalg.norm(centers[:, None] - centers[None], axis=-1), axis=1)[:, 1]
    for stiffness, on in ((30.0, np.arange(20)), (10.0, np.arange(20, 40))):
        still = jlens.motor(stiffness=stiffness, single_off_rate=0, double_off_rate=0)
        system.add_motors(still, on=on, site=0.0, to=neighbour[on], to_site=lengths[neighbour[on]] / 5)
    system.add_links([50, 51], neighbour[[50, 51]])
    model, state = system.build()
    return model, with_capacity(state, Capacity(2048, 4096, 512))


def assert_matches_brute_force(model, before, after, stats):
    after.check()
    center, direction, stress = brute_force.step(model, before)
    np.testing.assert_allclose(after.filaments.center, center, atol=1e-8)
    np.testing.assert_allclose(after.filaments.direction, direction, atol=1e-7)
    np.testing.assert_allclose([stats.contact_stress, stats.tether_stress], stress, atol=1e-6)
    assert stats.contact_pressure > 0


@pytest.mark.parametrize("seed", range(3))
def test_motion_and_stress_match_brute_force(seed):
    """Brute force gives every pair a row, so this also shows that the screening drops no contact."""
    model, state = tangle(seed)
    for number in range(31):
        before, (state, stats) = state, jlens.step(model, state, 0)
        if number in (0, 1, 7, 30):
            assert_matches_brute_force(model, before, state, stats)


def test_the_papers_solver_finds_the_same_step():
    system = jlens.System(
        EDGE, periodic=True, viscosity=0.2, brownian=False, tolerance=1e-12, solver="bbpgd", scheme="alens"
    )
    system.add_rods(40, length=0.3, center=np.random.default_rng(0).uniform(-0.2, 0.2, (40, 3)))
    model, state = system.build()
    assert_matches_brute_force(model, state, *jlens.step(model, state, 0))


def test_too_many_contacts_are_an_overflow_and_none_is_dropped():
    model, state = tangle(0)
    failed, _ = jlens.step(model.replace(collision_radius_ratio=9.0), state, 0)
    assert failed.step == 0
    with pytest.raises(jlens.SimulationError, match=r"a buffer is too small \(it needs \d+ contacts\)"):
        failed.check()
    roomier = jlens.grow(failed)
    assert roomier.status.ok and Capacity.of(roomier).contacts > failed.status.needed[2] > 512


def test_a_blow_up_names_its_cause_and_sticks():
    model, state = tangle(0)
    for change, cause in (
        ({"external_force[5, 0]": np.nan}, "NaN"),
        ({"external_force[5, 0]": 1e7}, "half the periodic box"),
    ):
        failed, _ = jlens.step(model.replace(change), state, 0)
        failed, _ = jlens.step(model, failed, 0)
        assert failed.step == 0 and np.array_equal(failed.filaments.center, state.filaments.center)
        with pytest.raises(jlens.SimulationError, match=f"Step 1 failed.*{cause}"):
            failed.check()


@pytest.fixture
def as_for_accelerators(monkeypatch):
    """With the forms that other platforms get, which a CPU can run as well."""
    jax.clear_caches()
    monkeypatch.setattr(kernels, "is_serial", lambda: False)
    yield
    jax.clear_caches()


@pytest.mark.parametrize("scheme", ["alens", "long_step"])
def test_a_step_needs_no_promotion_of_ranks_and_lowers_for_accelerators(scheme, as_for_accelerators):
    model, state = tangle(0)
    model = model.replace(scheme=scheme)
    with jax.numpy_rank_promotion("raise"):
        traced = jax.jit(jlens.step).trace(model, state, jax.random.key(0))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "inlineable" not in text and "stablehlo.sort" in text


def test_the_step_of_an_accelerator_matches_brute_force(as_for_accelerators):
    model, state = tangle(0)
    assert_matches_brute_force(model, state, *jlens.step(model, state, 0))


def test_the_mechanics_deck_matches_alens(shared):
    final = jlens.run(*jlens.load(shared / "decks/mechanics"), 0, 200, progress=False).state.filaments
    expected = read_filaments(shared / "decks/mechanics/expected_step_200.dat")
    errors = np.array([final.minus_end - expected.minus_end, final.plus_end - expected.plus_end])
    assert np.linalg.norm(brute_force.nearest(errors, 4.0, True), axis=-1).max() < 1e-6
