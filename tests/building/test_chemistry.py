import numpy as np
import pytest

import jlens
from jlens import analysis, presets, reactions


def seeded(system, **options):
    system.add_solute("actin", 1.0)
    return system.add_polymers(presets.actin(), 2, **options)


MISTAKES = {
    "one arrow": lambda s: reactions.bulk("A <-> B -> C", 1),
    "not an equation": lambda s: reactions.bulk("A + -> B", 1),
    "'minus' or 'plus'": lambda s: reactions.polymerization("barbed", 1),
    "rate must be one number": lambda s: reactions.aging([1, 2]),
    "must come from jlens.reactions": lambda s: s.add_reactions("A -> B"),
    "called A already": lambda s: (s.add_solute("A"), s.add_solute("A")),
    "letters, digits and underscores": lambda s: s.add_solute("Arp2/3"),
    "not both": lambda s: s.add_solute("A", 1.0, count=3),
    "whole numbers": lambda s: s.add_solute("A", count=1.5),
    "from 0 to": lambda s: s.add_solute("A", -1.0),
    r"shape \(2, 2, 2\)": lambda s: s.add_solute("A", np.ones(3)),
    "diffusivity must be zero or positive": lambda s: s.add_solute("A", diffusivity=-1),
    "rate must be zero or positive": lambda s: (
        s.add_solute("A"),
        s.add_reactions(reactions.bulk("A ->", -1)),
    ),
    "solute 'B', which has not been added": lambda s: (
        s.add_solute("A"),
        s.add_reactions(reactions.bulk("A -> B", 1)),
    ),
    "needs a polymer": lambda s: (s.add_solute("A"), s.add_reactions(reactions.aging(1))),
    "the polymer names the solute 'actin'": lambda s: s.add_polymers(presets.actin()),
    "at least a nucleus": lambda s: seeded(s, monomers=2),
    "as long as the filament is thick": lambda s: s.add_polymers(presets.actin(nucleus=2)),
    "between 0 and π radians": lambda s: s.add_polymers(presets.actin(branch_angle=70)),
    "only one kind": lambda s: (seeded(s), s.add_polymers(presets.actin(radius=0.003))),
    "cannot start aged": lambda s: seeded(s, aged=True),
    "the cap 'formin' is not a solute": lambda s: seeded(s, plus_cap="formin"),
    "a link cannot hold": lambda s: s.add_links(*seeded(s)),
    "a fixed head cannot be": lambda s: s.add_motors(presets.dynein(), on=seeded(s)[0]),
    "need one site_density": lambda s: (
        seeded(s),
        [s.add_motors(jlens.motor(site_group=0, site_density=density), 1) for density in (10, 20)],
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    system = jlens.System(1.0)
    with pytest.raises(jlens.InputError, match=message):
        MISTAKES[message](system)
        system.build()


def test_the_scenario_has_the_papers_numbers_of_molecules():
    model, state = jlens.scenarios.actomyosin()
    assert state.solutes["actin"].sum() + state.filaments.monomers.sum() == 20 * 602
    assert np.bincount(state.motors.species).tolist() == [1204, 21]
    with pytest.raises(jlens.InputError, match="come and go"):
        analysis.squared_displacement(model, state, state)


def test_the_minifilament_follows_the_parallel_cluster_model():
    myosin = presets.myosin_minifilament(20)
    (speed,), (unbinding,) = myosin.force_velocity, myosin.unbinding
    free, off = myosin.max_speed[0, 0], myosin.double_off_rate[0, 0]
    assert float(free) == pytest.approx(0.006 * 1.7) and float(2 * off) == pytest.approx(
        4 / ((19 / 17) ** 20 - 1)
    )
    np.testing.assert_allclose(speed(1.0, np.array([5, 0, -10, -50, -60.0]), 50.0), [1, 1, 0.4, 0, 0])
    held = np.exp(-30 / (12.62 * (40 / 19 + 3)))
    np.testing.assert_allclose(unbinding(1.0, np.array([-5, 0, 30, 1000.0])), [1, 1, held, 0.1])


def test_measurements_of_whole_filaments():
    system = jlens.System(4.0)
    system.add_solute("actin")
    system.add_polymers(
        presets.actin(), monomers=[100, 300], center=[[1, 2, 2], [3, 2, 2]], direction=np.eye(3)[1:]
    )
    system.add_chains(points=[[2, 2, 2], [2.3, 2.4, 2], [2, 2.8, 2]], persistence_length=1.0)
    model, state = system.build()
    lengths, along = [0.27, 0.81, 0.5, 0.5], np.linspace(-0.5, 0.5, 2001)[:, None]
    lines = [[1, 2, 2] + along * [0, 0.27, 0], [3, 2, 2] + along * [0, 0, 0.81]]
    lines += [[2.15, 2.2, 2] + along * [0.3, 0.4, 0], [2.15, 2.6, 2] + along * [-0.3, 0.4, 0]]
    spread = np.cov(np.concatenate(lines).T, aweights=np.repeat(lengths, 2001), ddof=0).trace()
    assert float(analysis.radius_of_gyration(model, state)) == pytest.approx(np.sqrt(spread), rel=1e-4)
    assert float(analysis.end_to_end_order(model, state)) == pytest.approx((3 * 2 / 3 - 1) / 2)
    assert analysis.length_distribution(model, state, 0.9, 3).filaments.tolist() == [1, 0, 2]
