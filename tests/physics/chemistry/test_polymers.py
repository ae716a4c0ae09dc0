"""The chemistry of living filaments, with no mechanics."""

import re

import gillespie
import jax
import living
import numpy as np
import pytest
from living import NUCLEUS, UNIT, chemistry_alone, only
from scipy import stats

import jlens
from jlens import analysis, reactions
from jlens.loop.buffers import Capacity

MOLECULES = 602 * 0.6**3


@pytest.fixture(scope="module")
def roomy():
    return living.system(dict(segments=320, chains=96, longest=16))


def ends(model, state, steps, runs):
    return [jax.device_get(chemistry_alone(model, state, seed, steps)) for seed in range(runs)]


def assert_mean(samples, expected):
    """Within four errors, of so many samples that half or twice the value would fail."""
    assert (
        abs(np.mean(samples) - expected) < 4 * np.std(samples) / np.sqrt(np.size(samples)) < 0.35 * expected
    )


def test_every_molecule_is_accounted_for_whatever_happens(roomy):
    model, state = roomy
    start, chains, branches = living.totals(model, state), [], 0
    for _ in range(60):
        state = chemistry_alone(model, state, 1, 10)
        living.check_books(model, state, gap=1e-12)
        assert living.totals(model, state) == start
        chains.append(len(living.rows_of(jax.device_get(state))))
        branches = max(branches, np.sum(state.polymers.mother >= 0))
    assert max(chains) > 20 and np.diff(chains).min() < 0 and branches > 2
    np.testing.assert_allclose(np.degrees(np.nanmean(analysis.branch_angles(model, state))), 70)


def test_each_part_of_the_pool_says_when_it_is_full_and_grows():
    model, state = living.system(dict(segments=40, chains=13, longest=3))
    model = only(model, plus_on=1000, branch=5)
    full = chemistry_alone(model, state, 0, 1).status
    assert re.search(r"\d+ segments, \d+ chains, \d+ segments in a chain", full.explain()), full.explain()
    grown = jlens.grow(state.replace(status=full))
    assert grown.status.ok and np.all(np.array(Capacity.of(grown)[3:]) >= full.needed[3:])
    assert living.totals(model, grown) == living.totals(model, state)
    living.check_books(model, grown, gap=1e-12)


def test_heads_keep_their_monomer_until_it_leaves(roomy):
    model, state = roomy
    model = only(
        model, plus_on=11.6, plus_off=30, plus_off_aged=30, minus_on=40, minus_off=30, age=5, sever=0.3
    )
    places, held = state.head_positions(model), np.asarray(state.motors.filament[:, 0])
    monomer = np.floor(state.polymers.first_monomer[held] + 8 + state.motors.site[:, 0] / UNIT)
    for _ in range(8):
        state = chemistry_alone(model, state, 2, 10)
        np.testing.assert_allclose(state.head_positions(model), places, atol=1e-12)
    now = np.asarray(state.motors.filament[:, 0])
    assert 3 < np.sum(now < 0) < 33 and np.any((now >= 0) & (now != held))
    first, size = (np.asarray(each)[now] for each in (state.polymers.first_monomer, state.filaments.monomers))
    assert np.all((now < 0) | ((first <= monomer) & (monomer < first + size)))


def test_a_head_lets_go_of_a_monomer_that_is_replaced_within_the_step(roomy):
    model, state = roomy
    model = only(model, plus_on=2000, plus_off=8000)
    end = chemistry_alone(model, state.replace({"motors.site": 7.9 * UNIT}), 0, 1)
    still, lengths = (
        np.asarray(end.motors.filament[2::3, 0]) >= 0,
        living.rows_of(jax.device_get(end)).values(),
    )
    longer = np.array([end.filaments.monomers[row].sum() for row in lengths]) >= 48
    assert np.any(longer & ~still) and not np.any(still & ~longer)


def test_ends_share_the_pool_as_detailed_balance_says(roomy):
    """Free monomers are then Poisson, with the critical concentration."""
    model, state = roomy
    model, free = only(model, plus_on=150, plus_off=30), []
    for _ in range(500):  # The pool forgets within 1/14 s.
        state = chemistry_alone(model.replace(time_step=0.05), state, 0, 5)
        free.append(state.solutes["actin"].sum())
    free = free[2:]
    assert_mean(free, 0.2 * MOLECULES)
    assert_mean((np.array(free) - 0.2 * MOLECULES) ** 2, 0.2 * MOLECULES)


def test_a_rate_that_is_no_number_stops_the_step(roomy):
    model, state = roomy
    assert "NaN" in chemistry_alone(only(model, plus_on=np.nan), state, 0, 1).status.explain()


def test_a_load_slows_growth_by_its_boltzmann_factor(roomy):
    model, state = roomy
    loaded = state.replace({"polymers.load[:, 1]": 2.0})
    added = [500 - end.solutes["actin"].sum() for end in ends(only(model, plus_on=10), loaded, 1, 400)]
    assert_mean(added, 12 * 10 * 500 / MOLECULES * np.exp(-2 * UNIT / 0.00411) * 0.01)


def test_each_reaction_has_the_rate_that_was_declared(roomy):
    model, state = roomy

    def mean_after(measure, steps=5, **rates):
        return [measure(end) for end in ends(only(model, **rates), state, steps, 400)]

    def born(end):
        return len(living.rows_of(end)) - 12

    actin, short = 500 / MOLECULES, 0.05
    assert_mean(mean_after(lambda end: end.polymers.aged.sum(), age=4), 12 * 48 * -np.expm1(-4 * short))
    assert_mean(mean_after(born, nucleate=0.15), 30 * -np.expm1(-0.15 * actin * short))
    assert_mean(mean_after(born, branch=0.03), 25 * -np.expm1(-0.03 * actin * 12 * 48 / MOLECULES * short))
    assert_mean(
        mean_after(born, sever=0.1, age=1e9), 0.1 * 30 / MOLECULES * 12 * (48 - 2 * NUCLEUS + 1) * 0.04
    )
    capped = np.arange(13)  # Binomial weights for 12 ends and 20 cappers, by detailed balance.
    weight = np.cumprod(np.append(1, (12 - capped[:-1]) * (20 - capped[:-1]) / capped[1:] * 5 / MOLECULES))
    found = mean_after(lambda end: np.sum(end.polymers.cap >= 0), 8, cap_on=400, cap_off=80)
    assert_mean(found, weight @ capped / weight.sum())


def test_the_minus_end_has_its_own_load_and_no_load_slows_shrinking(roomy):
    model, state = roomy
    state = state.replace({"solutes.spent": state.solutes["actin"], "polymers.load[:]": [1.0, 3.0]})
    grown = ends(only(model, minus_on=10), state, 1, 200)
    added = [500 - end.solutes["spent"].sum() for end in grown]
    assert_mean(added, 12 * 10 * 500 / MOLECULES * np.exp(-UNIT / 0.00411) * 0.01)
    assert [end.polymers.aged.sum() for end in grown] == added
    shrunk = ends(only(model, minus_off=30), state, 1, 200)
    assert_mean([end.solutes["actin"].sum() - 500 for end in shrunk], 12 * 30 * 0.01)
    for end in (grown[0], shrunk[0]):
        tips = [np.array([row[-1] for row in living.rows_of(each).values()]) for each in (state, end)]
        np.testing.assert_allclose(end.filaments.plus_end[tips[1]], state.filaments.plus_end[tips[0]])


def test_an_end_draws_monomers_from_its_own_compartment(roomy):
    model, state = roomy
    slots = state.chains.segments[1, :3]
    # Only the plus end's tip lies beyond the middle of the box.
    centers = np.array([0.301, 0.1, 0.1]) - np.outer([40, 24, 8], [UNIT, 0, 0])
    rods, far = state.filaments, np.zeros((2, 2, 2), int)
    far[1, 0, 0] = 100
    changes = {
        "filaments.center": rods.center.at[slots].set(centers),
        "filaments.direction": rods.direction.at[slots].set([1, 0, 0]),
    }
    still = {f"chemistry.solutes.{name}.diffusivity": 0 for name in ("actin", "spent")}
    state = state.replace(changes | {"solutes.actin": far, "solutes.spent": far})
    end = ends(only(model, plus_on=200, minus_on=200).replace(still), state, 1, 1)[0]
    row = living.rows_of(end)[1]
    assert end.filaments.plus_end[row[-1], 0] > 0.301 + UNIT / 2
    assert end.filaments.minus_end[row[0], 0] == pytest.approx(0.301 - 48 * UNIT)


def test_caps_come_off_and_nuclei_dissolve_at_their_rates(roomy):
    model, state = roomy
    capped = state.replace({"polymers.cap[1:13, 1]": model.chemistry.names.index("capper")})
    freed = [end.solutes["capper"].sum() - 20 for end in ends(only(model, cap_off=10), capped, 5, 100)]
    assert_mean(freed, 12 * -np.expm1(-0.5))
    nuclei = chemistry_alone(only(model, minus_off=3000), state, 0, 10)
    assert nuclei.filaments.monomers.clip(0).sum() == 12 * NUCLEUS
    left = [len(living.rows_of(end)) for end in ends(only(model, dissolve=10), nuclei, 5, 100)]
    assert_mean(left, 12 * np.exp(-0.5))
    assert len(living.rows_of(ends(only(model, dissolve=1000), state, 5, 1)[0])) == 12


def newborn(model, state, **rates):
    """For each filament that one step makes in 40 runs: that run's end, its row, and its first segment."""
    old = living.rows_of(state)
    found = [
        (end, k, row[0])
        for end in ends(only(model, **rates), state, 1, 40)
        for k, row in living.rows_of(end).items()
        if k not in old
    ]
    assert len(found) > 200
    return found


def assert_uniform(*samples):
    assert min(stats.kstest(each, "uniform").pvalue for each in samples) > 1e-4


def test_nuclei_appear_anywhere_and_point_anywhere(roomy):
    found = newborn(*roomy, nucleate=15.0)
    center = np.array([end.filaments.center[first] for end, _, first in found])
    direction = np.array([end.filaments.direction[first] for end, _, first in found])
    assert_uniform(*(center.T / 0.3 % 1), *(direction.T + 1) / 2)
    formin = roomy[0].chemistry.names.index("formin")
    assert all(end.polymers.cap[k].tolist() == [-1, formin] for end, k, _ in found)
    assert reactions.nucleation(1.0, order=3, cap="formin").reactants == ("", "", "", "formin")


def test_branches_start_on_any_monomer_and_side_and_point_away_from_it(roomy):
    monomers, turns = [], []
    for end, k, first in newborn(*roomy, branch=3.0):
        rods, mother, site = end.filaments, end.polymers.mother[k], end.polymers.mother_site[k]
        axis, daughter = rods.direction[mother], rods.direction[first]
        link = 2.4 * 0.0035 / np.sin(np.radians(70)) * daughter
        np.testing.assert_allclose(rods.minus_end[first], rods.center[mother] + site * axis + link)
        across = np.cross(axis, [0, 0, 1])
        monomers.append(site / UNIT + 7.5)
        turns.append(np.arctan2(daughter @ np.cross(axis, across), daughter @ across))
    np.testing.assert_allclose(monomers, np.round(monomers), atol=1e-9)
    assert stats.chisquare(np.bincount(np.round(monomers).astype(int), minlength=16)).pvalue > 1e-4
    assert_uniform(np.array(turns) / (2 * np.pi) % 1)


def test_a_filament_breaks_at_any_monomer_and_its_plus_part_keeps_the_cap(roomy):
    model, state = roomy
    capper = model.chemistry.names.index("capper")
    state = state.replace({"polymers.aged[1:13, :48]": True, "polymers.cap[1:13, 1]": capper})
    found = newborn(model, state, sever=30.0)
    sizes = [end.filaments.monomers[living.rows_of(end)[k]].sum() for end, k, _ in found]
    assert (min(sizes), max(sizes)) == (NUCLEUS, 48 - NUCLEUS)
    assert stats.chisquare(np.bincount(sizes)[NUCLEUS:]).pvalue > 1e-4
    assert all(end.polymers.cap[k].tolist() == [-1, capper] for end, k, _ in found)


def test_a_cap_decides_which_reactions_an_end_has(roomy):
    model, state = roomy
    formin, capper = (model.chemistry.names.index(name) for name in ("formin", "capper"))
    state = state.replace({"polymers.cap[1:5, 1]": formin, "polymers.cap[5:9, 1]": capper})
    end = ends(only(model, formin_on=30, plus_off=200), state, 30, 1)[0]
    lengths = np.array([end.filaments.monomers[row].sum() for row in living.rows_of(end).values()])
    assert np.all(lengths[:4] > 55) and np.all(lengths[4:8] == 48) and np.all(lengths[8:] < 20)


def test_dynamic_instability_matches_gillespies_algorithm():
    system = jlens.System(3.0, compartment_size=1.0, time_step=0.01)
    tubule = jlens.polymer(
        "tubulin", monomer_length=0.008, radius=0.0125, segment_length=0.4, bending_modulus=20.0
    )
    system.add_polymers(tubule, 300, monomers=20, room=dict(segments=1200, longest=5))
    system.add_solute("tubulin", 10.0, buffered=True)
    system.add_reactions(
        reactions.polymerization("plus", 1.0),
        reactions.depolymerization("plus", 4.0, aged=False),
        reactions.depolymerization("plus", 100.0, aged=True),
        reactions.aging(1.5),
    )
    model, state = system.build()
    end = chemistry_alone(model, state, 0, 600)
    found = analysis.length_distribution(model, end, 200 * 0.008, bins=200)
    rng = np.random.default_rng(0)
    ours = np.array(
        [end.filaments.monomers[row].sum() for row in living.rows_of(jax.device_get(end)).values()]
    )
    exact = np.array([gillespie.unstable_end(20, 4, 10, 4, 100, 1.5, 6, rng) for _ in range(1500)])
    assert float(found.mean) == pytest.approx(0.008 * ours.mean()) and found.filaments.sum() == 300
    # Some have collapsed, and some have never stopped growing.
    assert 0.1 < np.mean(exact < 10) < 0.7 and np.mean(exact > 50) > 0.05
    assert gillespie.errors_apart(*(np.stack([n, n < 10, n > 50], axis=1) for n in (ours, exact))).max() < 4
