"""A deck with each record and key of aLENS's branches, against statics."""

import numpy as np
import pytest
import small_deck

import jlens

RUN = """
dt: 0.01
timeTotal: 1.0
timeSnap: 1.0
viscosity: 0.01
KBT: -1
sylinderDiameter: 0.02
simBoxLow: [0, 0, 0]
simBoxHigh: [20, 20, 20]
simBoxPBC: [false, false, false]
initPreSteps: 0
conResTol: 1e-8
extendLinkKappa: 50
"""
JOINED = """13
0
A 0 0.1 1 1 1 1 1 1
C 1 0.1 1.2 1 1 1.2 1 1
C 2 0.1 1 1.05 1 1 1.05 1
S 3 0.01 1 3 1 2 3 1
C 4 0.01 2 3 1 3 3 1
S 5 0.01 1 5 1 2 5 1
C 6 0.01 2 5 1 3 5 1
S 7 0.05 1 7 1 1 7 1
S 8 0.05 1.1 7 1 1.1 7 1
C 9 0.05 1.2 7 1 1.2 7 1
C 10 0.1 5 1 1 5 1 1
C 11 0.1 5.2 1 1 5.2 1 1
C 12 0.1 9 1 1 9 1 1
E 0 1
P 3 4
B 3 4
P 5 6
E 8 9
T 8 7 9
E 10 11
"""


def deck(folder, rods, run="", proteins="KBT: 0.00411\nproteins: []"):
    for name, text in {
        "RunConfig.yaml": RUN + run,
        "ProteinConfig.yaml": proteins,
        "TubuleInitial.dat": rods,
    }.items():
        (folder / name).write_text(text, "utf-8")
    return folder


@pytest.fixture(scope="module")
def at_rest(tmp_path_factory):
    keys = "bendLinkKappa: [0.5, 0.5, 0.5]\ntribendLinkKappa: 0.1\nignoreLinkCollision: true"
    model, start = jlens.load(deck(tmp_path_factory.mktemp("deck"), JOINED, keys))
    force = np.zeros((13, 3))
    force[[1, 10, 11], 0], force[[4, 6, 9], 1] = [2.0, 1.0, -1.0], [0.1, 0.1, 0.05]
    return jlens.run(model.replace(external_force=force), start, 0, 600, progress=False).state.filaments


def test_an_anchor_is_a_trap_that_nothing_meets(at_rest):
    np.testing.assert_allclose(at_rest.center[1], [1.2 + 1e-4 + 2 / 50, 1, 1], atol=1e-6)
    assert at_rest.center[0, 0] == 1 and abs(at_rest.center[2, 1] - 1.05) < 0.01


def test_linked_bodies_pass_through_each_other_if_asked(at_rest):
    assert at_rest.center[11, 0] - at_rest.center[10, 0] == pytest.approx(0.2 + 1e-4 - 1 / 50, abs=1e-6)


def test_a_pin_is_a_ball_joint_and_a_bend_a_torsion_spring(at_rest):
    np.testing.assert_allclose(at_rest.minus_end[np.array([4, 6])], [[2, 3, 1], [2, 5, 1]], atol=1e-6)
    np.testing.assert_allclose(at_rest.direction[6], [0, 1, 0], atol=1e-3)
    x, y, _ = at_rest.direction[4]
    assert y / x == pytest.approx(0.1 * 0.5 / 0.5, rel=1e-3)  # κ sin θ = force × arm × cos θ


def test_three_spheres_resist_bending(at_rest):
    x, y, _ = at_rest.center[9] - at_rest.center[8]
    assert y / x == pytest.approx(0.05 * np.hypot(x, y) / 0.1, rel=1e-3)


def with_protein_key(folder, key):
    return small_deck.copy(folder, "ProteinConfig.yaml", "KBT:", f"{key}\nKBT:")


def test_kinetics_can_be_skipped_and_heads_can_be_picky(tmp_path):
    model = jlens.load(with_protein_key(tmp_path, "skipBindKinetics: true"), {"initPreSteps": 0})[0]
    assert not model.motors.single_off_rate.any() and not model.motors.double_off_rate.any()
    picky = small_deck.copy(tmp_path, "ProteinConfig.yaml", "    kappa:", "    group_bind: 2\n    kappa:")
    (model, first), (_, later) = (
        jlens.load(picky, {"initPreSteps": 0} | more) for more in ({}, {"thermEquilTime": 0.002})
    )
    assert model.motors.binds[0] == (0b100, 0b100) and (int(later.step), float(later.time)) == (0, 0)
    np.testing.assert_array_equal(later.motors.filament, first.motors.filament)
    assert np.abs(later.filaments.center - first.filaments.center).max() > 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("preferredCurvature: [0, 0.1, 0]", "must be 0"),
        ("bendLinkKappa: [1, 2, 3]", "the same about all"),
        ("tubulinLength: 0.008", "fork"),
    ],
)
def test_what_has_no_counterpart_is_refused_by_its_key(tmp_path, keys, message):
    with pytest.raises(jlens.InputError, match=f"line 14: {keys.partition(':')[0]} .*{message}"):
        jlens.load(deck(tmp_path, JOINED, keys))
