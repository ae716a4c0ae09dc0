"""What a `.cym` file means, and what is refused. Nothing here takes a step."""

import time

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_deck import FIXTURES

import jlens
from jlens.io.cytosim.syntax import assignments, commands, without_comments
from jlens.io.loading import read_script

SMALL = FIXTURES / "small.cym"
START = "set simul s { time_step = 0.01 }\nset space cell { shape = sphere }\nnew cell { radius = 10 }\n"
POINTS = START + "set hand h { }\nset single dot { hand = h; stiffness = 1; activity = fixed }\n"
RODS = START + "set fiber f { rigidity = 1; segmentation = 1 }\n"


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def write(text, name="config.cym"):
        (path := folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    folder = tmp_path_factory.mktemp("cym")
    return write


def test_a_file_becomes_the_system_that_it_describes():
    model, state = jlens.load(SMALL)
    minus, plus = jlens.analysis.filament_ends(model, state)
    np.testing.assert_allclose(minus[:2], [[-0.75, -1, 0], [-0.75, 1, 0]], atol=1e-12)
    np.testing.assert_allclose(minus[4:8], [[1, 0, 0]] * 4, atol=1e-12)
    np.testing.assert_allclose(np.sum(plus[4:8] - minus[4:8], axis=0), 0, atol=1e-12)
    assert model.space.monolayer and model.takes_long_steps and not model.sterics
    assert np.bincount(state.motors.species).tolist() == [4, 4, 22, 30]
    assert model.motors.binds[3] == (0b10, 0b01)
    np.testing.assert_allclose(model.motors.single_binding_rate[3], [5, 2])
    np.testing.assert_allclose(model.motors.double_binding_rate[2:], [[0, 10], [10, 4]])
    np.testing.assert_allclose(model.chemistry.dynamics.growing_speed, [0.1, 0.5])
    assert state.polymers.phase[2].tolist() == [0, 1]


def test_the_files_names_are_paths_and_overrides():
    changes = {
        "walker.unloaded_speed": -1.0,
        "walker.binding_rate": 6.0,
        "actin.rigidity": 0.3,
        "cell.radius": 4.0,
    }
    changes |= {"tubule.shrinking_speed": -2.0, "star.stiffness[1]": 50.0, "system.viscosity": 0.5}
    model, loaded = jlens.load(SMALL)[0].replace(changes), jlens.load(SMALL, changes)[0]
    for name, value in changes.items():
        assert model.get(name) == pytest.approx(value)
    columns = ("max_speed", "stiffness", "double_binding_rate", "single_binding_rate[3]")
    for part in (
        *(f"motors.{name}" for name in columns),
        "chains",
        "chemistry.polymer.dynamics",
        "forces",
        "boundaries",
        "viscosity",
    ):
        assert jax_equal(model.get(part), loaded.get(part)), part
    with pytest.raises(jlens.InputError, match=r"did you mean 'walker\.stall_force'"):
        model.replace({"walker.stal_force": 1.0})
    with pytest.raises(jlens.InputError, match=r"as overridden.*nobody\.speed"):
        jlens.load(SMALL, {"nobody.speed": 1})
    assert not jlens.load(SMALL, {"dim": 3})[0].space.monolayer


def jax_equal(first, second):
    return eqx.tree_equal(first, second, rtol=1e-12)


def test_the_seed_is_the_files_unless_one_is_given():
    own, same, other = (jlens.load(SMALL, seed=seed)[1].motors.position for seed in (None, 4, 5))
    assert np.array_equal(own, same) and not np.array_equal(own, other)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_line_ends_and_spaces_change_nothing(write, encoding):
    text = (
        SMALL.read_text("utf-8")
        .replace("\n", " % µm\r\n")
        .replace(" = ", "\t=\u00a0")
        .replace("-0.75", "\u20130.75")
    )
    assert jax_equal(jlens.load(write(text.encode(encoding))), jlens.load(SMALL))


@pytest.mark.parametrize(
    ("position", "mean", "spread"),
    [  # In three dimensions, as Cytosim draws them.
        ("ball 2", 0, np.full(3, 2 / 5**0.5)),
        ("sphere 2", 0, np.full(3, 2 / 3**0.5)),
        ("disc 2 0.6 at 1 0 0", [1, 0, 0], [1, 1, 0.6 / 12**0.5]),
        ("circle 2", 0, [2**0.5, 2**0.5, 0]),
        ("rectangle 1 2", 0, np.array([1, 2, 0]) / 12**0.5),
        ("square 2", 0, np.full(3, 4 / 12**0.5)),
        ("cylinder 4 1", 0, [4 / 12**0.5, 0.5, 0.5]),
        ("line 4 turn degree 90", 0, [0, 4 / 12**0.5, 0]),
        ("1 0 0 or 3 0 0 or 5 0 0", [3.5, 0, 0], [2.75**0.5, 0, 0]),
        ("0 -1 to 0 1 blur 0.5", 0, [0.5, (1 / 3 + 0.25) ** 0.5, 0.5]),
        ("arc 4 1", [-0.165, 0, 0], [0.146, 0.8, 0.8]),
        ("surface", 0, np.full(3, 10 / 3**0.5)),
        ("ball 2 if (X > 0)", [0.75, 0, 0], [(0.8 - 0.75**2) ** 0.5, 0.8**0.5, 0.8**0.5]),
    ],
)
def test_positions_have_their_distributions(write, position, mean, spread):
    points = jlens.load(write(f"{POINTS}new 3000 dot ( {position} )"), {"dim": 3})[1].motors.position
    assert np.all(np.abs(points.mean(axis=0) - np.asarray(mean)) <= 4 * np.asarray(spread) / 3000**0.5 + 1e-9)
    np.testing.assert_allclose(points.std(axis=0), spread, rtol=4 / 3000**0.5, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "minus", "plus"),
    [
        ("position = 1 1; orientation = off", [-0.5, 1], [2.5, 1]),
        ("position = 1 1; direction = 0 1; reference = minus_end", [1, 1], [1, 4]),
        ("position = 1 1; direction = Y; reference = plus_end", [1, 4], [1, 1]),
        ("position = 3 0; direction = inward", [4.5, 0], [1.5, 0]),
        ("position = 3 0; orientation = off, degree 90", [0, 1.5], [0, 4.5]),
        ("shape = 0 0, 2 0,\\\n 2 1; placement = off", [0, 0], [2, 1]),
    ],
)
def test_a_fiber_lies_where_cytosim_puts_it(write, keys, minus, plus):
    ends = jlens.analysis.filament_ends(*jlens.load(write(f"{RODS}new f {{ length = 3; {keys} }}")))
    np.testing.assert_allclose(np.array(ends)[:, 0, :2], [minus, plus], atol=1e-9)


def test_a_cut_makes_pieces_that_keep_their_hands(write):
    text = (
        POINTS
        + RODS.removeprefix(START)
        + """
        new f { length = 4; position = 0 0; direction = X; attach1 = dot, 0.3; attach2 = dot, 3.1,,, 1 2 }
        new f { length = 1; position = 3 1; direction = X }
        cut all fiber { plane = 1 0 0, 0.7 }"""
    )
    model, state = jlens.load(write(text))
    minus, plus = jlens.analysis.filament_ends(model, state)
    np.testing.assert_allclose([minus[:, 0], plus[:, 0]], [[2.5, -2, -0.7], [3.5, -0.7, 2]], atol=1e-9)
    heads = [[[-1.7, 0], [-1.7, 0]], [[1, 2], [1.1, 0]]]
    np.testing.assert_allclose(state.head_positions(model)[..., :2], heads, atol=1e-9)


def test_hands_are_put_on_the_fibers_of_an_earlier_stretch(write):
    text = (
        POINTS
        + RODS.removeprefix(START)
        + """
        set couple loop { hand1 = h; hand2 = h; stiffness = 1 }
        new f { length = 4; position = 0 0; direction = X }
        run 1 s
        new f { length = 1; position = 0 1; direction = X }
        new dot { position = 0 3; attach = last, 0.25 }
        new loop { attach1 = fiber1, 0.2; attach2 = fiber1, 0.5, plus_end }
        run 1 s"""
    )
    script = read_script(write(text), None, None)
    model, state = script.system(1, script.system(0, None, "long_step"), "long_step")
    heads = [[[0, 3], [-0.25, 1]], [[-1.8, 0], [1.5, 0]]]
    np.testing.assert_allclose(state.head_positions(model)[..., :2], heads, atol=1e-9)


def test_move_and_delete_pick_by_class_name_and_mark(write):
    text = (
        POINTS
        + """
        new 2 dot ( 1 0 )
        new dot { position = 2 0 flip; mark = 1 }
        move all single { translation = 1 0 }
        move dot { position = 0 3; mark = 1 }
        delete 1 dot { mark = 0 }"""
    )
    np.testing.assert_allclose(jlens.load(write(text))[1].motors.position[:, :2], [[2, 0], [0, 3]])


def test_loops_and_other_files_are_put_in(write):
    write("new f { length = 1 }\nend\nnew f { length = 1 }", "more.cym")
    text = (
        RODS
        + "for N=1:2:3 { repeat 2 { new f { length = [0.25*N + 0.25] } } }\n"
        + "read more.cym\nnew f { length = 9 }"
    )
    np.testing.assert_allclose(jlens.load(write(text))[1].filaments.length, [0.5, 0.5, 1, 1, 1])


def test_all_that_is_refused_is_in_one_message_with_its_line(write):
    text = (
        RODS
        + """set hand h { activity = cut
        cutting_rate = 1 }
        set field dye { }
        new dye { value = 1 }
        change f { rigidty = 2; confine = inside, stiff }
        new 3 f { length = 1; position = blob 2 }
        import all objects.cmo
        run 10 s { solve = flux }
        report fiber:end ../ends.txt"""
    )
    with pytest.raises(jlens.InputError) as error:
        jlens.load(write(text))
    expected = [
        "5: hand h: activity = cut",
        "6: hand h: cutting_rate",
        "7: the class field",
        "9: fiber f: confine_stiffness must be a number",
    ]
    expected += [
        "9: fiber f: rigidty is not supported; did you mean rigidity",
        "10: 'blob'",
        "11: the command import",
        "12: run s: solve = flux",
        "13: report takes",
    ]
    lines = str(error.value).splitlines()[1:]
    assert len(lines) == len(expected) and all(
        any(f"line {each}" in line for line in lines) for each in expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RODS + "repeat 1000 { repeat 1000 { repeat 1000 { } } }", "100,000 commands"),
        (RODS + "repeat 999999999999 { run 1 s }", "100,000 commands"),
        (RODS + "repeat 1 {" * 17 + "}" * 17, "nested more than 16"),
        (RODS + "read config.cym", "nested more than 16"),
        (RODS + "read ../secret", "in the folder"),
        (RODS + "repeat 3000 { change s { viscosity = 2 }\n run 1 s }", "2,000 runs"),
        (RODS + "new 2000000000 f { length = 100 }", "GB of memory"),
        (RODS + "change f { segmentation = 1e-9 }\nnew f { length = 1000 }", "GB of memory"),
        (POINTS + "set solid b { }\nnew b { point1 = 999999999, ball 1, 1, 999 dot each }", "GB of memory"),
        (RODS + "for N=1:2 { new f { length = [__import__('os').nice(N)] } }", "not arithmetic"),
        (RODS + "new f { length = [[1, 2]] }", "template"),
        (RODS + "new f { length = 1; position = 20 0 }", "line 5: found no place"),
        (RODS + "new f { length = 1", "line 5: this { is never closed"),
        (RODS + "%{ new f", "line 5: this comment"),
        ("set simul s { time_step = 0.1 }\nrun 1 s", "no space"),
        ("", "no simul"),
        (" " * (4 * 2**20 + 1), "limit of 4 MB"),
    ],
    ids=lambda value: value[-30:].strip(),
)
def test_input_beyond_the_limits_is_refused_before_anything_is_made(write, text, message):
    began = time.process_time()
    with pytest.raises(jlens.InputError, match=message):
        jlens.load(write(text))
    assert time.process_time() - began < 60  # Making any of these would take hours.


NAMES = st.from_regex(r"[a-z][a-z_0-9]{0,6}", fullmatch=True)
VALUES = st.lists(st.from_regex(r"[a-z0-9.+-]{1,5}( [a-z0-9]{1,3})?", fullmatch=True), min_size=1, max_size=3)


@given(
    st.dictionaries(NAMES, VALUES, max_size=5),
    st.sampled_from(["\n", ";", " % {(\n", " ; \n\n"]),
    st.sampled_from(["{}", "({})", '"{}"', " {}\t"]),
)
def test_a_block_reads_back_as_it_was_written(block, between, around):
    body = between.join(f"{key} = {','.join(map(around.format, values))}" for key, values in block.items())
    (command,) = commands(without_comments(f"set thing it\n{{{body}\n}}", "file"))
    assert command.words == ["thing", "it"]
    assert {
        key: [text.content for text in texts] for key, texts in assignments(command.block).items()
    } == block


WORDS = SMALL.read_text("utf-8").replace("\n", " \n ").split(" ")
SPARE = [
    *sorted(set(WORDS)),
    "-1",
    "0",
    "1e400",
    "nan",
    "inf",
    "[",
    "]",
    '"',
    "all",
    "repeat",
    "event",
    "delete",
    "report",
    "change",
    "\\",
    "9" * 30,
]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(SPARE)), min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(write, edits):
    words = list(WORDS)
    for place, word in edits:
        words[place] = word
    try:
        assert read_script(write(" ".join(words)), None, None).stretches
    except jlens.InputError as error:
        assert "config.cym" in str(error)
