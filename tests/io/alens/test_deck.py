import re
import warnings

import numpy as np
import pytest
import small_deck
from hypothesis import given
from hypothesis import strategies as st
from small_deck import DECK, assert_same

import jlens
from jlens import InputError, JlensWarning
from jlens.io.alens.deck import Deck
from jlens.io.alens.keys import DECK_FILES

RUN, PROTEIN, RODS, MOTORS = DECK_FILES


def build(folder, overrides=None, **options):
    return Deck(folder, overrides, **options).build(relax=False)


@pytest.fixture(scope="module")
def clean():
    return build(DECK)


@pytest.fixture
def random_deck(tmp_path):
    small_deck.copy(tmp_path, RUN, "linkKappa", "sylinderNumber: 12\nsylinderLength: 0.3\nlinkKappa")
    for name in (RODS, MOTORS):
        (tmp_path / name).unlink()
    return tmp_path


def test_every_value_reaches_its_field(clean):
    model, state = clean
    rods, motors = state.filaments, state.motors
    assert (model.time_step, model.filament_diameter, model.link_stiffness, model.link_gap) == (
        1e-4,
        0.025,
        50,
        0.01,
    )
    assert (model.space.periodic, model.motors.tag) == ((True, False, False), (4, 1))
    assert (model.motors.end_pausing, model.motors.fixed_head) == ((True, False), (False, True))
    assert model.motors.antiparallel_speed.tolist() == [[0.5, -0.25], [0, 1]]
    assert (rods.id.tolist(), rods.group.tolist()) == ([2, 5, 6, 7, 10, 30], [1, -1, -1, 2, 0, -1])
    assert (np.flatnonzero(rods.immovable).tolist(), state.links.tolist()) == ([0], [[1, 2]])
    assert (motors.id.tolist(), motors.species.tolist()) == ([0, 1, 2, 3, 0, 1], [0, 0, 0, 0, 1, 1])
    assert motors.filament.tolist() == [[4, 0], [-1, 1], [-1, -1], [4, -1], [3, 1], [0, -1]]
    np.testing.assert_allclose(motors.site[0], [0.05, 0.05])  # Its heads are given in two periodic images.


def lines(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines()).encode()


SAVED = {
    **{
        encoding: lambda text, encoding=encoding: text.replace("\n", "\r\n").encode(encoding, "replace")
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp437", "shift_jis")
    },
    "tabs": lines(lambda line: re.sub(r"(?<=[^ -]) ", "\t", line)),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \t\n")).encode(),
    "trailing comments": lines(lambda line: line + "  # 1 2 3: note"),
    "no last line end": lambda text: text.rstrip().encode(),
    "pasted": lines(lambda line: re.sub(r"-(?=\d)", "\u2212", line).replace(" ", "\u00a0")),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_deck_reads_the_same_however_it_was_saved(tmp_path, clean, way):
    for name in DECK_FILES:
        (tmp_path / name).write_bytes(SAVED[way]((DECK / name).read_text("utf-8")))
    with warnings.catch_warnings(action="error"):
        assert_same(build(tmp_path), clean)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (RUN, "linkKappa", "extendLinkKappa"),
        (RUN, "dt: 1e-4", 'dt: "1E-4"'),
        (RUN, "[true, False, false]", "\n  - &on yes\n  - &off no\n  - *off"),
        (RUN, "rngSeed", "---\nrngSeed"),
        (PROTEIN, "    kappa: 100\n", "    <<: {kappa: 100, fstall: 99}\n"),
        (RODS, "6\n# id radius minus end, plus end, group; in µm\n", ""),
        (RODS, "6\n# id", "C elegans spindle\n# id"),
        (RODS, "C 5 0.0125 0.5 0.5 0.5 1.0 0.5 0.5 -1", "  C 5.0e0 0.0125 .5 .5 .5 +1 .5 .5"),
        (MOTORS, "6\n", "# made by a script\n6\n"),
    ],
)
def test_other_spellings_mean_the_same(tmp_path, clean, name, old, new):
    assert_same(build(small_deck.copy(tmp_path, name, old, new)), clean)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (RUN, "viscosity", "viscosty", "line 10: viscosty is not a known key; the nearest is viscosity"),
        (RUN, "linkKappa", "dt", "line 13: dt is a duplicate key, first on line 3"),
        (RUN, "linkKappa: 50", "linkKappa: 50\nextendLinkKappa: 5", "line 14: .*two spellings"),
        (RUN, "linkKappa: 50", "linkKappa:", "line 13: linkKappa has no value"),
        (RUN, "viscosity: 0.1\n", "", "viscosity is missing"),
        (RUN, "0.1", ".nan", "line 10: viscosity must be positive, not nan"),
        (RUN, "0.1", "NaN", "line 10: viscosity must be a number"),
        (RUN, "0.1", "0,1", "line 10: .*decimals with a point"),
        (RUN, "0.1", "true", "line 10: viscosity must be a number"),
        (RUN, "viscosity: ", "viscosity:", "line 10: .*a colon and then a space"),
        (RUN, "[2., 2., 1.]", "[2., 2.]", "line 7: simBoxHigh must be a list of 3 numbers"),
        (RUN, "[2., 2., 1.]", "[2., 2.", "line 8: .*from line 7"),
        (RUN, "[2., 2., 1.]", "[0.6, 2, 1]", "periodic box is 0.6 µm along x"),
        (RUN, "initPreSteps: 2", "initPreSteps: 1e12", "line 9: initPreSteps must be below"),
        (RUN, "    center", "\tcenter", "line 17: .*tab"),
        (RUN, "[0, 0, 1]", "[0, 0, 0]", r"line 18: boundaries\[0\].norm must not be zero"),
        (RUN, "type: wall", "type: cone", "line 16: .*wall, sphere or tube"),
        (RUN, "viscosity", "---\nviscosity", "line 11: a second document"),
        (RUN, "0.1", "!!python/object/apply:os.getcwd []", "line 10: the tag .* is not allowed"),
        (RUN, "0.1", "&a [*a]", "line 10: the alias"),
        pytest.param(RUN, "0.1", "[" * 100, "line 10: nested deeper", id="deep"),
        pytest.param(RUN, "rngSeed", BOMB + "rngSeed", "limit of 20,000 values", id="bomb"),
        pytest.param(RUN, "rngSeed", "#" * 2**20 + "\nrngSeed", "limit of 1 MB", id="large"),
        (PROTEIN, "[200, 200]", "[200, -1]", r"line 20: proteins\[0\].ko_s must be zero or positive"),
        (PROTEIN, "lambda: 0.5", "lambda: 1", "line 10: .*below 1"),
        (PROTEIN, "tag: 1", "tag: 4", "line 24: .*4 is used twice"),
        (PROTEIN, "    kappa: 50\n", "", r"line 24: proteins\[1\].kappa is missing"),
        (RODS, "1.0 0.5 0.5 -1", "1.0 0.5", "line 5: expected `C id radius"),
        (RODS, "C 5 0.0125 0.5", "C 5 0.0125 nan", "line 5: minus_x must be a finite number"),
        (RODS, "C 5 0.0125", "C 5 0,0125", "line 5: radius must be a number.*point"),
        (RODS, "C 5 0.0125", "C 5 1_0", "line 5: radius must be a number"),
        (RODS, "C 5 0.0125", "C 5 0", "line 5: radius must be positive"),
        (RODS, "C 5", "C 5.5", "line 5: id must be a whole number"),
        (RODS, "C 6", "C 5", "line 6: filament id 5 is used twice"),
        (RODS, "6\n# id radius minus end, plus end, group; in µm\nC", "c", "line 1: a record starts with"),
        (RODS, "L 5 6", "L 5 8", "line 9: there is no filament with id 8"),
        (RODS, "6\n", "7\n", "counts 7 records, and there are 6"),
        (RODS, "0.7 -1\nL 5 6\n", "0.", "line 8: .*cut short"),
        (MOTORS, "-1 5", "-1 99", "line 4: there is no filament with id 99"),
        (MOTORS, "P 2 4", "P 2 0", "line 5: tag 0 is not one of"),
        (MOTORS, "10 2", "2 2", "line 3: both ends are on filament 2"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        build(small_deck.copy(tmp_path, name, old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (RODS, "6\n", "5\n", "counts 5 records, and there are 6"),
        (MOTORS, "-1 5", "-1 7", "head 1 of motor 1 is .* off the axis of filament 7"),
        (MOTORS, "P 2 4", "P 1 4", "line 5: motor id 1 is used twice"),
    ],
)
def test_what_is_suspect_gets_a_warning(tmp_path, name, old, new, message):
    with pytest.warns(JlensWarning, match=message):
        build(small_deck.copy(tmp_path, name, old, new))


def test_an_empty_motor_file_must_say_that_it_is_meant(tmp_path):
    (small_deck.copy(tmp_path) / MOTORS).write_text("")
    with pytest.raises(InputError, match="no record"):
        build(tmp_path)
    (tmp_path / MOTORS).write_text("0\n0.0\n")
    assert build(tmp_path)[1].motors.count == 0


def test_what_would_be_passed_over_gets_a_warning(tmp_path):
    (small_deck.copy(tmp_path) / MOTORS).rename(tmp_path / f"{MOTORS}.txt")
    with pytest.warns(JlensWarning, match="not read"), pytest.warns(JlensWarning, match="no effect"):
        build(tmp_path, {"sylinderNumber": 5})


def test_unknown_keys_can_be_ignored_but_not_those_of_forks_or_overrides(tmp_path, clean):
    assert_same(build(small_deck.copy(tmp_path, RUN, "dt", "note: x\ndt"), ignore_unknown=True), clean)
    with pytest.raises(InputError, match=r"as overridden.*nearest is dt"):
        build(DECK, {"DT": 1}, ignore_unknown=True)
    with pytest.raises(InputError, match="fork"):
        build(small_deck.copy(tmp_path, RUN, "dt", "attKappa: 1\ndt"), ignore_unknown=True)


def test_an_override_replaces_either_spelling():
    model, _ = build(DECK, {"extendLinkKappa": np.float32(2), "simBoxHigh": (2, np.int64(3), 3)})
    assert (model.link_stiffness, model.space.high.tolist()) == (2, [2, 3, 3])


def test_random_placement_follows_the_deck_and_the_seed(random_deck):
    overrides = {"initOrient": [2, 0, 0], "initBoxLow": [0, 0, 0.6], "initCircularX": True}
    _, state = build(random_deck, overrides)
    rods, motors = state.filaments, state.motors
    assert set(np.round(rods.direction[:, 0]).tolist()) == {-1, 1}
    assert np.linalg.norm(rods.center[:, 1:] - np.array([1, 0.8]), axis=1).max() <= 0.2
    assert np.bincount(motors.species).tolist() == [3, 24]
    np.testing.assert_allclose(motors.site[3::2, 0], -0.075)
    assert_same(build(random_deck, overrides)[1], state)
    assert not np.array_equal(build(random_deck, overrides, seed=4)[1].filaments.center, rods.center)


def test_log_normal_lengths_are_bounded_and_warned_of(random_deck):
    with pytest.warns(JlensWarning, match="median length"):
        length = build(random_deck, {"sylinderLengthSigma": 0.5, "boundaries": []})[1].filaments.length
    assert 0 < length.min() < length.max() < 0.5


def test_an_absurd_count_is_refused_before_anything_is_allocated(random_deck):
    with pytest.raises(InputError, match=r"sylinderNumber asks for too much: 10,000,000,000 filaments.*GB"):
        jlens.load(random_deck, {"sylinderNumber": 1e10})
    path = random_deck / PROTEIN
    path.write_text(path.read_text("utf-8").replace("freeNumber: 3", "freeNumber: 1e11"), "utf-8")
    with pytest.raises(InputError, match=r"line 22: .*freeNumber asks for too much"):
        jlens.load(random_deck)


PIECES = [
    *"\n\t #:-[]{},&*!|>'\"%?=.e0189CLP",
    "",
    "1e400",
    "1e-400",
    "9" * 30,
    "null",
    "<<: ",
    "%YAML 9.9\n---\n",
]


@pytest.mark.parametrize("name", DECK_FILES)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=3
    )
)
@pytest.mark.filterwarnings("ignore::jlens.JlensWarning")
def test_no_edit_gives_a_traceback(tmp_path_factory, name, edits):
    folder = small_deck.copy(tmp_path_factory.getbasetemp() / "edited")
    text = (DECK / name).read_text("utf-8")
    for place, cut, piece in edits:
        start = place * 37 % len(text)
        text = text[:start] + piece + text[start + cut :]
    (folder / name).write_text(text, "utf-8")
    try:
        assert np.isfinite(build(folder)[1].filaments.center).all()
    except InputError as error:
        assert str(folder) in str(error)


def test_the_reference_decks_read_without_a_warning(shared):
    from jlens.io.alens.dat import read_filaments

    with warnings.catch_warnings(action="error"):
        decks = {path.parent.name: Deck(path.parent) for path in shared.glob(f"decks/*/{RUN}")}
        counts = {path.parent.name: len(read_filaments(path).id) for path in shared.glob(f"decks/*/{RODS}")}
        motors = decks["gliding"].build(relax=False)[1].motors
    assert (counts["monolayer"], counts["hard_rods"], counts["chain"]) == (9700, 2000, 200)
    assert np.bincount(motors.species).tolist() == [60, 40]
