"""Each way of writing a value, in a deck's files and in a caller's arguments."""

import re
import warnings

import jax.numpy as jnp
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
from jlens.io.alens.yaml_text import format_yaml, parse_yaml

RUN, PROTEIN, RODS, MOTORS = DECK_FILES
pytestmark = pytest.mark.filterwarnings("error::jlens.JlensWarning")


def build(folder, overrides=None, **options):
    return Deck(folder, overrides, **options).build(relax=False)


def with_key(folder, name, key, value):
    """The small deck, with a line for a key of the run or of the first species."""
    text, indent = (small_deck.copy(folder) / name).read_text("utf-8"), "    " * (name == PROTEIN)
    line = f"{indent}{key}: {value}\n"
    text, found = re.subn(f"(?m)^{indent}{key}:.*\n", line, text, count=1)
    (folder / name).write_text(
        text if found else re.sub("(?m)^(?=dt|    walkOff)", line, text, count=1), "utf-8"
    )
    return folder


@pytest.fixture(scope="module")
def clean():
    return build(DECK)


def test_every_boolean_of_yaml_cpp_is_read():
    for value, words in ((True, "y yes true on"), (False, "n no false off")):
        for word in words.split():
            for text in (word, word.upper(), word.title(), f'"{word}"'):
                assert parse_yaml(text, "text") is value


@pytest.mark.parametrize(
    ("name", "key", "field"),
    [
        (RUN, "monolayer", lambda deck: deck._settings["monolayer"]),
        (RUN, "sylinderFixed", lambda deck: deck.build(relax=False)[1].filaments.immovable.all()),
        (PROTEIN, "walkOff", lambda deck: not deck._kinds[4][1].end_pausing[0]),
        (PROTEIN, "fixedEnd0", lambda deck: deck._kinds[4][1].fixed_head[0]),
        (PROTEIN, "useBindVol", lambda deck: deck._kinds[4][1].binding_volume[0]),
        (PROTEIN, "vdrag", lambda deck: all(deck._kinds[4][1].force_drift[0])),
    ],
)
def test_0_and_1_are_switches(tmp_path, name, key, field):
    for value in (0, 1):
        assert field(Deck(with_key(tmp_path, name, key, value))) == value
    with pytest.raises(InputError, match=f"{key} must be .*true or false"):
        build(with_key(tmp_path, name, key, 2))


def test_switches_in_lists_and_entries(tmp_path, clean):
    for text in ("[y, N, n]", "[1, 0, 0]"):
        assert_same(build(with_key(tmp_path, RUN, "simBoxPBC", text)), clean)
    sphere = {"type": "sphere", "center": [9, 9, 9], "radius": 1, "inside": 0}
    assert Deck(DECK, {"boundaries": [sphere]})._settings["boundaries"][0].inside is False


@pytest.mark.parametrize("key", ["vmax", "vmaxAP", "diffBoundS", "diffBoundD", "Ka", "Ke", "ko_s", "ko_d"])
def test_one_number_is_for_both_heads(tmp_path, key):
    one, pair = (build(with_key(tmp_path, PROTEIN, key, text)) for text in ("0.3", "[0.3, 0.3]"))
    assert_same(one, pair)
    with pytest.raises(InputError, match="a list of 2 numbers, or one for both heads"):
        build(with_key(tmp_path, PROTEIN, key, "[0.3]"))


# Wherever yaml-cpp 0.7.0 reads one of these as an int or as a double, it gives the same.
@pytest.mark.parametrize(
    ("text", "whole", "real"),
    [
        ("007", 7, 7),
        ("08", 8, 8),
        ("+5", 5, 5),
        ("01e1", 10, 10),
        ("0X1F", 31, 31),
        ("+0x10", 16, 16),
        ("0o10", 8, 8),
        ("1_000", 1000, 1000),
    ],
)
def test_a_number_in_any_form(tmp_path, text, whole, real):
    assert Deck(with_key(tmp_path, RUN, "rngSeed", text)).seed == whole
    assert Deck(with_key(tmp_path, RUN, "dt", text)).time_step == real


@pytest.mark.parametrize("text", ["010", "+010", '"0010"'])
def test_a_leading_zero_is_octal_for_a_whole_number_only(tmp_path, text):
    assert Deck(with_key(tmp_path, RUN, "dt", text)).time_step == 10
    assert Deck(DECK, {"dt": parse_yaml(text, "--set")}).time_step == 10
    assert parse_yaml(format_yaml({"dt": parse_yaml(text, "text")}), "text") == {"dt": 10}
    for key in ("rngSeed", "sylinderNumber", "initPreSteps", "conMaxIte"):
        with pytest.warns(JlensWarning, match=f"line .*{key} has a leading zero.*means 8"):
            assert f"{key}: 8\n" in format_yaml(Deck(with_key(tmp_path, RUN, key, text)).run.values)
        with pytest.warns(JlensWarning, match=f"overridden.*{key} has a leading zero"):
            assert Deck(DECK, {key: parse_yaml(text, "--set")}).run.values[key] == 8
    with pytest.warns(JlensWarning, match="freeNumber has a leading zero"):
        deck = Deck(with_key(tmp_path, PROTEIN, "freeNumber", text))
    assert deck.proteins.values["proteins"][0]["freeNumber"] == 8


def test_a_kbt_of_1_is_an_energy_and_not_a_switch(tmp_path):
    assert build(with_key(tmp_path, RUN, "KBT", 1))[0].brownian_energy == 1


def test_a_code_fence_is_passed_over(tmp_path, clean):
    (small_deck.copy(tmp_path) / RUN).write_text(f"```yaml\n{(DECK / RUN).read_text('utf-8')}```\n", "utf-8")
    assert_same(build(tmp_path), clean)


def respelled(text, random):
    """With each number and switch in one of its forms, and the spaces and line ends of some editor."""

    def number(match):
        value = float(match[0])
        forms = [match[0], f"{value:.17E}", f"{value:+.17g}", f"{value:.8f}", f"{value:.8f}".rstrip("0")]
        return random.choice(forms)

    words = {"true": ["y", "Yes", "ON", "1", "'true'"], "false": ["N", "no", "Off", "0", '"FALSE"']}
    first, rest = text.split("\n", 1)
    rest = re.sub(r"(?<![\w.])-?(\d+\.?\d*|\.\d+)(e-\d)?", number, rest)
    rest = re.sub("(?i)true|false", lambda match: random.choice(words[match[0].lower()]), rest)
    rest = re.sub(r"(?<=[^\s-]) ", lambda _: random.choice([" ", "  ", "\t", "\u00a0"]), rest)
    end = random.choice(["\n", "\r\n", "\r", " \n", "\n\n", " # µ\r\n"])
    return f"{first}\n{rest}".replace("\n", end).encode(
        random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )


@given(random=st.randoms(use_true_random=True))
def test_no_mix_of_usual_forms_changes_a_deck(tmp_path_factory, clean, random):
    folder = small_deck.copy(tmp_path_factory.getbasetemp() / "respelled")
    for name in DECK_FILES:
        (folder / name).write_bytes(respelled((DECK / name).read_text("utf-8"), random))
    assert_same(build(folder), clean)


@pytest.mark.parametrize(
    "kind", [lambda value: value, lambda value: np.array(value)[()], np.array, jnp.array]
)
def test_a_caller_s_values_count_by_what_they_mean(tmp_path, clean, kind):
    given = {"monolayer": 0, "simBoxPBC": [1, 0, 0], "initPreSteps": 2.0, "extendLinkKappa": 50, "dt": 1e-4}
    given = {np.str_(key): kind(value) for key, value in given.items()}
    deck = Deck(small_deck.copy(tmp_path / "a", RUN, "dt", "note: x\ndt"), given, kind(3), kind(1))
    assert_same(deck.build(relax=False), clean)
    jlens.write_deck(tmp_path / "a", *clean, given, overwrite=kind(1))
    lines = (tmp_path / "a" / RUN).read_text().splitlines()
    # aLENS takes none of 0, 2.0 and the other spelling here.
    assert {"monolayer: false", "simBoxPBC: [true, false, false]", "initPreSteps: 2"} < set(lines)
    assert [line for line in lines if "Kappa" in line] == ["linkKappa: 50.0"]
    with pytest.raises(InputError, match="holds a deck already"):
        jlens.write_deck(tmp_path / "a", *clean, overwrite=kind(0))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"dt": True}, "dt must be a number"),
        ({"KBT": np.True_}, "KBT must be a number"),
        ({"dt": -1}, "dt must be positive"),
        ({"dt": np.ones(2)}, "dt must be a number"),
        ({"timeTotal": "long"}, "timeTotal must be a number"),
        ({"rngSeed": 1.5}, "rngSeed must be a whole number"),
        ({"initPreSteps": -1}, "initPreSteps must be at least 0"),
        ({"sylinderFixed": "False"}, "sylinderFixed must be a true or false value"),
        ({"initOrient": 1}, "initOrient must be a list of 3"),
        ({"boundaries": [{"type": "wall"}]}, "center is missing"),
        ({"linkGap": 1, "extendLinkGap": 2}, "two spellings"),
        ([("dt", 1)], "overrides must be a dictionary"),
        (5, "overrides must be a dictionary"),
    ],
)
def test_a_bad_override_is_neither_loaded_nor_written(tmp_path, clean, overrides, message):
    with pytest.raises(InputError, match=message):
        jlens.load(DECK, overrides)
    with pytest.raises(InputError, match=message):
        jlens.write_deck(tmp_path / "a", *clean, overrides)
    assert not (tmp_path / "a").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *_: jlens.load(DECK, seed=True), "rngSeed must be a whole number"),
        (lambda *_: jlens.load(DECK, ignore_unknown="False"), "ignore_unknown must be True or False"),
        (lambda *_: jlens.load(None), "deck must be the path of a folder"),
        (lambda *given: jlens.write_deck(*given, overwrite="False"), "overwrite must be True or False"),
        (lambda folder, *system: jlens.write_deck(*system, folder), "folder must be the path of a folder"),
    ],
)
def test_a_bad_argument_is_refused(tmp_path, clean, call, message):
    with pytest.raises(InputError, match=message):
        call(tmp_path, *clean)


def round_boundary(kind, center, radius, inside):
    axis = {"axis": [0, 0, 1]} if kind == "tube" else {}
    return {"type": kind, "center": center, "radius": radius, "inside": inside, **axis}


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"type": "wall", "center": [0, 1.3, 0], "norm": [0, -2, 0]}, r"behind the wall.* 0.25 µm \(id 30\)"),
        (round_boundary("sphere", [1, 1.5, 0.7], 0.2, False), r"inside the sphere.* 0.25 µm \(id 30\)"),
        (round_boundary("tube", [1.35, 0.5, 0], 0.1, False), r"inside the tube.* 0.11 µm \(id 6\)"),
        (round_boundary("sphere", [1, -9, 0.7], 10.3, True), r"outside the sphere.* 0.25 µm \(id 30\)"),
        (round_boundary("tube", [1, -9, 0], 10.3, True), r"outside the tube.* 0.25 µm \(id 30\)"),
    ],
)
def test_a_filament_on_the_wrong_side_of_a_boundary_gets_a_warning(boundary, message):
    with pytest.warns(JlensWarning, match=f"{RODS}: 1 of 6 filaments starts {message}"):
        build(DECK, {"boundaries": [boundary]})


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            MOTORS,
            "0.51 1.2 0.52 0.51",
            "0.2 1.2 0.52 0.2",
            r"1 of 1 unbound motors starts behind the wall.* 0.29",
        ),
        (
            MOTORS,
            "0.9 0.5 0.5 -1 5",
            "1.2 0.5 0.5 -1 5",
            "head 1 of motor 1 is 0.2 µm past the end of filament 5",
        ),
        (PROTEIN, "vmax: [0, 1]", "vmax: 1", "tag 1 has fixedEnd0.*aLENS moves it"),
    ],
)
def test_a_motor_that_is_not_run_as_written_gets_a_warning(tmp_path, name, old, new, message):
    with pytest.warns(JlensWarning, match=message):
        build(small_deck.copy(tmp_path, name, old, new))


def test_what_a_monolayer_flattens_gets_a_warning():
    with pytest.warns(JlensWarning) as caught:
        build(DECK, {"monolayer": True, "simBoxHigh": [2, 2, 1.4]})
    rods, motors = (str(warning.message) for warning in caught)
    assert "5 of 6 filaments start off the monolayer's plane z = 0.7, by up to 0.2 µm" in rods
    assert "1 of 1 unbound motors starts off the monolayer's plane" in motors


def test_random_filaments_that_a_boundary_will_sweep_up_get_a_warning(tmp_path):
    (small_deck.copy(tmp_path) / RODS).unlink()
    (tmp_path / MOTORS).unlink()
    random = {"sylinderNumber": 12, "sylinderLength": 0.3}
    with pytest.warns(JlensWarning, match="of 12 random filaments start behind the wall.*initBoxLow"):
        build(tmp_path, random)
    build(tmp_path, random | {"initBoxLow": [0, 0, 0.49], "initBoxHigh": [2, 2, 0.5]})


def test_an_unbound_motor_starts_between_its_two_points(tmp_path):
    state = build(small_deck.copy(tmp_path, MOTORS, "1.2 0.52 0.51 -1", "1.4 0.52 0.51 -1"))[1]
    np.testing.assert_allclose(state.motors.position[2], [1.3, 0.52, 0.51])


@pytest.mark.parametrize("key", ["initCircularX", "sylinderColBuf", "thermEquilTime", "sylinderDiameter"])
def test_an_override_that_does_less_than_it_seems_gets_a_warning(key):
    with pytest.warns(JlensWarning, match=f"{key} (has no effect|changes only)"):
        build(DECK, {key: 1 if key == "initCircularX" else 0.03})


def test_a_duration_that_is_far_from_whole_steps_gets_a_warning():
    assert Deck(DECK, {"timeSnap": 3e-4}).steps_in("timeSnap") == 3
    with pytest.warns(JlensWarning, match="timeSnap is 2.6 steps"):
        assert Deck(DECK, {"timeSnap": 2.6e-4}).steps_in("timeSnap") == 3


def test_a_written_deck_says_what_it_lacks_and_what_alens_would_run_otherwise(tmp_path):
    system = jlens.System(2)
    system.add_rods(length=0.5, center=[1, 1, 1])
    system.add_motors(jlens.motor(max_speed=1.0, fixed_head=True), on=0, site=0.0)
    system.add_potential(lambda filaments, time: filaments.center[0, 0] ** 2)
    with warnings.catch_warnings(record=True, action="always") as caught:
        jlens.write_deck(tmp_path, *system.build())
    assert re.search("cannot hold potentials.*aLENS moves it", "".join(str(each.message) for each in caught))
