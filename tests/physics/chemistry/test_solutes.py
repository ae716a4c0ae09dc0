import gillespie
import jax
import numpy as np
import pytest
from living import chemistry_alone
from scipy.linalg import expm

import jlens
from jlens import analysis, reactions
from jlens.core.chemistry import Chemistry, Solute


def replicas(model, state, steps, count):
    ends = jax.vmap(chemistry_alone, (None, None, 0, None))(model, state, np.arange(count), steps)
    return np.stack([ends.solutes[name] for name in model.chemistry.names], axis=1)


def test_reactions_and_diffusion_match_gillespies_algorithm():
    start = np.zeros((3, 3, 1, 1), int)
    start[0, 0], start[1, 2] = 25, 12
    system = jlens.System([0.6, 0.2, 0.2], compartment_size=0.2, time_step=0.02)
    for name, count, diffusivity in zip("ABC", start, (0.08, 0.04, 0.0), strict=True):
        system.add_solute(name, count=count, diffusivity=diffusivity)
    rates = {"A + B -> C": 3.0, "C -> A + B": 1.0, "2 A -> B": 0.2, "-> A": 0.3}
    system.add_reactions(*(reactions.bulk(*each) for each in rates.items()))
    ours = replicas(*system.build(), 40, 1500)
    same = zip([[0, 1], [2], [0, 0], []], [[2], [0, 1], [1], [0]], rates.values(), strict=True)
    exact = gillespie.reaction_diffusion(
        start, list(same), [2, 1, 0], 0.2**3, 0.8, 3000, np.random.default_rng(0)
    )
    assert ours.min() == 0 and exact[:, 2].sum(axis=1).mean() > 2
    assert gillespie.errors_apart(ours, exact).max() < 4
    assert gillespie.errors_apart(*((each - exact.mean(axis=0)) ** 2 for each in (ours, exact))).max() < 4


def test_one_long_step_of_diffusion_is_the_lattices_exact_law():
    start = np.zeros((5, 4, 2), int)
    start[1, 0, 0] = 200_000
    system = jlens.System([2.5, 2, 1], periodic=[False, True, False], time_step=0.2)
    system.add_solute("A", count=start, diffusivity=1.5)
    system.add_solute("held", count=start, diffusivity=1.5, buffered=True)
    end = chemistry_alone(*system.build(), 0, 1).solutes

    def line(size, periodic):
        hops = np.eye(size, k=1) + periodic * np.eye(size, k=size - 1)
        return expm(1.5 / 0.5**2 * 0.2 * (hops + hops.T - np.diag((hops + hops.T).sum(axis=0))))

    expected = 200_000 * np.einsum("i,j,k", line(5, False)[1], line(4, True)[0], line(2, False)[0])
    assert end["A"].sum() == 200_000 and np.array_equal(end["held"], start)
    assert np.abs((end["A"] - expected) / np.sqrt(expected)).max() < 4


def test_a_solute_fills_a_capsule_evenly():
    capsule = jlens.Capsule([1, 0.5, 0.5], [1, 0, 0], 0.5, 1.0)
    system = jlens.System([2, 1, 1], boundaries=[capsule], compartment_size=0.25, time_step=0.1)
    system.add_solute(
        "A", count=40_000 * (np.indices((8, 4, 4)) == [[[[3]]], [[[1]]], [[[1]]]]).all(axis=0), diffusivity=5
    )
    model, state = system.build()
    end, volume = chemistry_alone(model, state, 0, 30), np.asarray(model.chemistry.volume)
    whole = np.pi * 0.25 * (1 + 2 / 3)
    assert float(analysis.concentration(model, end, "A")) == pytest.approx(40_000 / 602 / whole, rel=0.01)
    expected = 40_000 * volume / volume.sum()
    assert np.all(np.abs(end.solutes["A"] - expected) <= 4 * np.sqrt(expected) + (expected > 0))


def test_a_solute_that_multiplies_without_bound_stops_the_run(monkeypatch):
    monkeypatch.setattr("jlens.physics.chemistry.events.MOST_EVENTS", 500)
    system = jlens.System(0.5, time_step=0.1)
    system.add_solute("A", count=10)
    system.add_reactions(reactions.bulk("A -> 2 A", 10.0))
    model, state = system.build()
    with pytest.warns(jlens.JlensWarning, match="multiplies without bound"):
        end, _ = jlens.rollout(model, state, 0, 20)
    assert 0 < end.step < 20 and 10 < end.solutes["A"].sum() < 1500
    assert "no filaments" in repr(end) and "too many reactions" in repr(end)
    with pytest.raises(jlens.InputError, match="nothing to draw"):
        jlens.viz.snapshot(model, state)


def with_buffer(concentration=0.005, **amount):
    """8 compartments of 0.125 µm³, so 5 nM is 0.376 molecules in each."""
    system = jlens.System(1.0, time_step=0.1)
    system.add_solute("A", concentration, buffered=True, **amount)
    system.add_solute("first")
    system.add_solute("second")
    system.add_reactions(reactions.bulk("A -> first", 1e3), reactions.bulk("2 A -> second", 2e5))
    return system.build()


def assert_mass_action(model, state, concentration):
    end = chemistry_alone(model, state, 0, 10)
    np.testing.assert_array_equal(end.solutes["A"], state.solutes["A"])
    for name, rate in (("first", 1e3 * concentration), ("second", 2e5 * concentration**2)):
        mean = np.broadcast_to(rate * 602 * 0.125, (2, 2, 2))
        assert np.all(np.abs(end.solutes[name] - mean) <= 4 * np.sqrt(mean))
        assert abs(end.solutes[name].sum() - mean.sum()) <= 4 * np.sqrt(mean.sum())


def test_a_buffered_trace_reacts_at_its_concentration():
    assert_mass_action(*with_buffer(), 0.005)
    assert_mass_action(*with_buffer(None, count=3), 3 / 602)
    gradient = np.arange(8).reshape(2, 2, 2) * 0.002
    assert_mass_action(*with_buffer(gradient), gradient)
    model, state = with_buffer(gradient)
    assert_mass_action(model.replace({"chemistry.solutes.A.concentration": 0.0035}), state, gradient / 2)


@pytest.mark.parametrize("built", [0.0, 0.005, 1.0])
def test_a_buffered_solute_can_be_set_in_the_model_or_in_the_state(built):
    model, state = with_buffer(built)
    changed = model.replace({"chemistry.solutes.A.concentration": 0.002})
    assert_mass_action(changed, state, 0.002)
    assert changed.chemistry.molecules("A", state.solutes["A"]).sum() == pytest.approx(0.002 * 602)
    for count in (0, 2):
        assert_mass_action(model, state.replace({"solutes.A": count}), count / (602 * 0.125))
    with pytest.raises(jlens.InputError, match="only one of them"):
        jlens.run(changed, state.replace({"solutes.A": 2}), 0, 1)


def test_a_model_with_no_concentration_uses_the_counts_as_files_of_format_2_do():
    model, state = with_buffer()
    solutes = model.chemistry.solutes | {"A": Solute(model.chemistry.solutes["A"].diffusivity, True)}
    chemistry = Chemistry(model.chemistry.volume, solutes, model.chemistry.reactions, None)
    end = chemistry_alone(model.replace(chemistry=chemistry), state.replace({"solutes.A": 1}), 0, 10)
    assert abs(end.solutes["first"].sum() - 8000) < 4 * np.sqrt(8000) and not end.solutes["second"].any()


def test_small_amounts_are_rounded_without_bias():
    local, solutes = np.arange(8).reshape(2, 2, 2) * 0.001, 400
    system = jlens.System(1.0)
    for k in range(solutes):
        system.add_solute(f"local{k}", local)
        system.add_solute(f"trace{k}", 0.3 / 602)
    counts = jax.device_get(system.build()[1].solutes)
    each, trace = (np.array([counts[f"{name}{k}"] for k in range(solutes)]) for name in ("local", "trace"))
    mean, error = local * 602 * 0.125, 0.5 / np.sqrt(solutes)
    assert np.all(np.abs(each.sum(axis=(1, 2, 3)) - mean.sum()) < 1)
    assert np.abs(each.mean(axis=0) - mean).max() < 4 * error and abs(trace.sum() / solutes - 0.3) < 4 * error
