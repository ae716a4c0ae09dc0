"""What a `.cfg` file means, and what is refused. Nothing here takes a step."""

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_deck import FIXTURES

import jlens
from jlens.core.species import SpeciesLookup
from jlens.io.afines import frames
from jlens.io.loading import read_script
from jlens.physics.mechanics.mobility import drag
from jlens.physics.motors import rates

SMALL = FIXTURES / "small.cfg"
LINES = SMALL.read_text("utf-8").splitlines()


def rows(block):
    return np.loadtxt(block.splitlines()[1:], ndmin=2)


def test_a_file_becomes_the_system_that_it_describes():
    model, state = jlens.load(SMALL, {"npolymer": 2})
    beads, (crosslink,) = rows(frames.actins(model, state)), rows(frames.motors(1, False, model, state))
    np.testing.assert_allclose(beads[:4], [[x, 0, 0.25, 0] for x in (0, 0.5, 1, 1.5)], atol=1e-6)
    np.testing.assert_allclose(state.filaments.plus_end[2], 0, atol=1e-12)  # Bead 0 is the plus end.
    np.testing.assert_allclose(rows(frames.links(model, state))[3], [0.6, -0.7, 0, 0.5, 1], atol=1e-6)
    np.testing.assert_allclose(crosslink, [0.6, 0, 0, 0, 0, 1, 1, 1], atol=1e-6)
    assert state.motors.count == 13 and read_script(SMALL, None, None).stretches[0][:2] == (20, 10)
    assert model.replace({"a_m_kon": 3.0}).motors.single_binding_rate[0].tolist() == [3, 3]


def test_its_rates_are_those_of_the_presets_and_need_no_off_rate():
    def binding(model):
        kind = SpeciesLookup(model.motors)
        return rates.capture_rate(model, kind)[0, 0], rates.peak_crosslink_rate(model, kind)[0, 0]

    model = jlens.load(SMALL, {"temperature": 0.00411})[0]
    preset = jlens.presets.afines_motor(20.0, 0.5, cutoff=0.063, rest_length=0.4)
    np.testing.assert_allclose(
        binding(model), binding(eqx.tree_at(lambda m: m.motors, model, preset)), rtol=1e-9
    )


@pytest.mark.parametrize("beads", [1, 2])
def test_filaments_of_one_or_two_beads_have_that_many_beads_of_drag(beads):
    model, state = jlens.load(SMALL, {"nmonomer": beads})
    np.testing.assert_allclose(drag(model, state)[0], beads * 6 * np.pi * 0.001 * 0.25)
    assert len(rows(frames.actins(model, state))) == 3 * beads


def test_a_lone_bead_may_be_wider_than_the_box():
    model, state = jlens.load(SMALL, {"nmonomer": 1, "actin_length": 10})
    np.testing.assert_allclose(drag(model, state)[0], 6 * np.pi * 0.001 * 10)


def test_a_frame_is_a_start(tmp_path):
    model, state = jlens.load(SMALL, {"myseed": 3, "actin_pos_str": "2.8,1.9,0.3:2.9,1.2,1"})
    blocks = {"actin_in": frames.actins(model, state), "p_motor_in": frames.motors(1, False, model, state)}
    for name, block in blocks.items():
        (tmp_path / name).write_text(block)
    (tmp_path / "again.cfg").write_text(
        "xrange=6\nyrange=4\nactin_length=0.25\nactin_in=actin_in\np_motor_in=p_motor_in"
    )
    again = jlens.load(tmp_path / "again.cfg")
    np.testing.assert_allclose(rows(frames.actins(*again)), rows(blocks["actin_in"]), atol=1e-4)
    np.testing.assert_allclose(rows(frames.motors(1, False, *again)), rows(blocks["p_motor_in"]), atol=1e-4)


def test_shear_begins_and_ends_at_its_times():
    keys = dict(bnd_cnd="LEES-EDWARDS", strain_pct=0.1, time_of_strain=0.004, diff_strain_flag=True)
    script = read_script(SMALL, keys | dict(time_of_dstrain=0.015, d_strain_pct=0.02, n_bw_shear=10), None)
    system, strain = None, 0
    for number, stretch in enumerate(script.stretches):
        system = script.system(number, system, "long_step")
        strain += system[0].shear_rate * 0.001 * stretch.steps
    assert strain * 4 == pytest.approx(6 * (0.1 + 0.02 / 2))
    assert [list(own.tables[0].steps) for own in script.stretches] == [[0], [], [5], [5]]


def test_all_that_is_refused_is_in_one_message_with_its_line(tmp_path):
    (tmp_path / "bad.cfg").write_text(
        "kgrow=1\ndt=1,5\nosc_strain_flag=true\nnpolymer 4\nxrange=1\nxrange=2\nfracture_force=10"
    )
    with pytest.raises(jlens.InputError) as error:
        jlens.load(tmp_path / "bad.cfg")
    expected = [
        "1: kgrow",
        "2: dt must be a number",
        "3: osc_strain_flag",
        "4: 'npolymer 4'",
        "6: xrange has another",
        "7: fracture",
    ]
    assert all(
        f"line {each}" in line for each, line in zip(expected, str(error.value).splitlines()[1:], strict=True)
    )
    with pytest.raises(jlens.InputError, match="GB of memory"):
        jlens.load(SMALL, {"a_motor_density": 1e12})


@pytest.mark.parametrize(("text", "message"), [("# empty", "no line"), ("actin_in=\ndt=", "line 2: dt must")])
def test_a_file_or_a_number_that_is_empty_does_not_become_the_default(tmp_path, text, message):
    (path := tmp_path / "a.cfg").write_text(text)
    with pytest.raises(jlens.InputError, match=message):
        jlens.load(path)


def test_encodings_line_ends_and_spaces_change_nothing(tmp_path):
    (tmp_path / "saved.CFG").write_bytes(
        "\r\n".join("\t" + line.replace("=", " = ") for line in LINES).encode("utf-16")
    )
    assert eqx.tree_equal(jlens.load(tmp_path / "saved.CFG"), jlens.load(SMALL))


@given(
    st.sampled_from([line.split("=")[0] for line in LINES if "=" in line]),
    st.sampled_from(["-1", "0", "1e400", "nan", "1e-320", "x", "1:2", "9" * 30]) | st.text(max_size=6),
)
def test_a_damaged_value_is_read_or_refused_and_never_crashes(key, value):
    try:
        assert read_script(SMALL, {key: value}, None).stretches
    except jlens.InputError as error:
        assert "small.cfg" in str(error)
