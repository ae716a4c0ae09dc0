"""Writing and reading back: `.dat` records, YAML, decks and trajectories."""

import dataclasses
import shutil

import jax
import numpy as np
import pytest
import small_deck
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from small_deck import assert_same

import jlens
from jlens import InputError, JlensWarning
from jlens.io import trajectory
from jlens.io.alens import dat
from jlens.io.alens.deck_writer import durations
from jlens.io.alens.yaml_text import format_yaml, parse_yaml


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    return out, small_deck.run(out).state


def assert_same_system(model, a, b, tolerance):
    """Up to periodic images, which are 2 µm apart."""
    for x, y in (
        (a.filaments.plus_end, b.filaments.plus_end),
        (a.filaments.minus_end, b.filaments.minus_end),
        (a.head_positions(model), b.head_positions(model)),
    ):
        assert np.abs((x - y + 1) % 2 - 1).max() < tolerance
    assert_same(
        *(
            (
                s.filaments.id,
                s.filaments.group,
                s.filaments.immovable,
                s.links,
                s.motors.id,
                s.motors.species,
                s.motors.filament,
            )
            for s in (a, b)
        )
    )


@given(
    ids=st.sets(st.integers(0, 2**31 - 1), min_size=3, max_size=3),
    ends=arrays(float, (2, 3, 3), elements=st.floats(-1e9, 1e9)),
)
def test_filament_records_survive_a_file(tmp_path_factory, ids, ends):
    ids, path = np.array(sorted(ids)), tmp_path_factory.getbasetemp() / "rods.dat"
    rods = dat.FilamentRecords(ids, ids % 2 == 0, ids / 7 + 1e-3, *ends, -ids, np.array([[0, 2], [1, 0]]))
    path.write_bytes(b"".join(dat.format_filaments(0.25, rods, digits=17)))
    found = dat.read_filaments(path)
    assert not np.any(found.anchors) and not any(map(len, found.joined.values()))
    assert_same(found[:7], rods[:7])
    assert dat.read_time(path) == 0.25


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**20), 10**20) | st.floats(allow_nan=False),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text("abK_", min_size=1), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(value=VALUES)
def test_values_survive_yaml(value):
    assert parse_yaml(format_yaml({"key": value}), "text") == {"key": value}


def test_yaml_is_written_for_older_parsers_too():
    assert format_yaml({"dt": 1e-5, "box": [1, 2.5]}) == "dt: 1.0e-05\nbox: [1, 2.5]\n"


@given(step=st.sampled_from([1e-4, 1e-5, 3e-4, 0.007]), count=st.integers(1, 10**6))
def test_a_written_interval_survives_truncation(step, count):
    assert int(durations(step, count, count)["timeSnap"] / step) == count


def test_a_written_deck_loads_as_the_same_system(finished, tmp_path):
    (model, _), state = small_deck.system(), finished[1]
    jlens.write_deck(tmp_path, model, state, {"timeTotal": 2.5})
    loaded_model, loaded = jlens.load(tmp_path)
    assert_same(loaded_model, model)
    assert_same_system(model, loaded, state, 1e-14)
    assert "timeTotal: 2.5" in (tmp_path / "RunConfig.yaml").read_text()
    with pytest.raises(InputError, match="holds a deck already"):
        jlens.write_deck(tmp_path, model, state)


def test_a_motor_across_a_periodic_face_is_written_with_its_middle_in_the_box(tmp_path):
    model, state = small_deck.system()
    state = state.replace({"motors.filament[0]": [4, 0], "motors.site[0]": [-0.06, 0.0]})  # At x = 1.99, 2.05
    jlens.write_deck(tmp_path, model, state)
    motors = dat.read_motors(tmp_path / "ProteinInitial.dat", np.asarray(state.filaments.id), (4, 1))
    np.testing.assert_allclose(
        motors.points[(motors.id == 0) & (motors.tag == 4), :, 0], [[-0.01, 0.05]], atol=0.005
    )


def test_a_hand_built_system_becomes_a_deck_with_a_warning_for_what_is_left_out(tmp_path):
    shapes = [jlens.Sphere([1, 1, 1], 0.1, inside=False), jlens.Tube([1, 1, 1], [0, 0, 1], 0.9)]
    system = jlens.System(2, boundaries=shapes, brownian=False, monolayer=True)
    system.add_rods(length=0.5, center=[1, 0.5, 1], force=[1, 0, 0])
    model, state = system.build()
    with pytest.warns(JlensWarning, match="cannot hold external forces"):
        jlens.write_deck(tmp_path, model, state)
    assert_same(jlens.load(tmp_path, scheme="long_step")[0], model.replace(external_force=0))


def test_a_trajectory_holds_every_frame_exactly(finished):
    out, last = finished
    frames, (model, first) = jlens.open_trajectory(out), small_deck.system()
    assert_same(frames.model, model)
    np.testing.assert_allclose(frames.times, np.arange(5) * 1e-3)
    assert [int(frame.step) for frame in frames[1::2]] == [10, 30]
    for frame, state in ((frames[0], first), (frames[-1], last)):
        assert_same(frame, dataclasses.replace(state, workspace=frame.workspace))
    assert int(jlens.run(frames.model, frames[2], 0, 5, progress=False).state.step) == 25
    with pytest.raises(IndexError):
        frames[5]


def test_dat_frames_open_the_same_way(finished, tmp_path):
    shutil.copytree(finished[0], tmp_path / "a", ignore=shutil.ignore_patterns("trajectory"))
    frames, exact = jlens.open_trajectory(tmp_path / "a"), jlens.open_trajectory(finished[0])
    assert_same(frames.model, exact.model)
    np.testing.assert_allclose(frames.times, exact.times)
    for frame, expected in zip(frames, exact, strict=True):
        assert frame.step == expected.step
        assert_same_system(exact.model, frame, expected, 1e-8)


def test_a_frame_is_read_only_when_asked_for_and_never_unpickled(finished, tmp_path, monkeypatch):
    shutil.copytree(finished[0] / "trajectory", tmp_path / "t")
    cut, pickled = (tmp_path / f"t/0-399/frame_{k}.npz" for k in (1, 2))
    cut.write_bytes(cut.read_bytes()[:999])
    np.savez(pickled, **{"jlens.json": np.array([{}], object)})
    frames = jlens.open_trajectory(tmp_path / "t")
    assert frames[3].step == 30
    with pytest.raises(InputError, match=r"frame_1.npz: missing or damaged"):
        frames[1]
    with pytest.raises(InputError, match=r"frame_2.npz.*allow_pickle"):
        frames[2]
    monkeypatch.setattr(trajectory, "FORMAT_VERSION", 0)
    with pytest.raises(InputError, match="later jlens"):
        frames[3]
    with pytest.raises(InputError, match="found no frames"):
        jlens.open_trajectory(tmp_path / "absent")


def test_a_trajectory_opens_in_float32(finished):
    with jax.enable_x64(False):
        center = jlens.open_trajectory(finished[0])[-1].filaments.center
    assert center.dtype == np.float32
    np.testing.assert_allclose(center, finished[1].filaments.center, atol=1e-6)
