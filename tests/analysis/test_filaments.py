"""A straight chain or living filament must be measured as the rod that it looks like."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from whole_filaments import CENTER, LENGTH, MINUS, PLUS, mixture

import jlens
from jlens import analysis
from jlens.io.trajectory import Trajectory
from jlens.viz.scene import Scene


def moved(state, shift):
    return state.replace({"filaments.center": state.filaments.center + shift}, time=1.0)


@pytest.mark.parametrize(
    ("kind", "rows"), [(dict(as_rods=True), 5), (dict(living=False), 5), (dict(living=True), 7)]
)
def test_the_ends_are_those_of_whole_filaments(kind, rows):
    both = mixture(**kind)
    eager, traced = analysis.filament_ends(*both), jax.jit(analysis.filament_ends)(*both)
    assert eager[0].shape == eager[1].shape == (rows, 3)
    for ends in (np.array(eager), np.array(traced)):
        np.testing.assert_allclose(ends[:, :5], [MINUS, PLUS])
        assert np.isnan(ends[:, 5:]).all()


def test_the_ends_are_open_to_vmap_and_grad():
    model, state = mixture()
    minus = jax.vmap(analysis.filament_ends, (None, 0))(model, jlens.stack([state, moved(state, 1.0)]))[0]
    np.testing.assert_allclose(minus[:, :5], [MINUS, MINUS + 1])

    def height(center):
        return jnp.nansum(analysis.filament_ends(model, state.replace({"filaments.center": center}))[1][:, 2])

    slope = np.asarray(jax.grad(height)(state.filaments.center))
    assert np.flatnonzero(slope[:, 2]).tolist() == [3, 4, 7, 10, 15] and slope.sum() == 5


def test_a_living_filament_keeps_its_row_wherever_its_segments_lie():
    model, state = mixture()
    order = np.r_[0:8, 23:7:-1]
    segments = np.array(state.chains.segments)[[0, 1, 4, 2, 5, 3]]
    state = state.replace(
        {"chains.segments": np.where(segments >= 0, order[segments], -1)},
        filaments=jax.tree.map(lambda column: column[order], state.filaments),
    )
    minus, plus = np.array(analysis.filament_ends(model, state))
    np.testing.assert_allclose([minus[[0, 1, 2, 4, 6]], plus[[0, 1, 2, 4, 6]]], [MINUS, PLUS])
    assert np.isnan(minus[[3, 5]]).all()
    for points in ("minus_end", minus):
        assert analysis.asters_by_density(model, state, points, least=3).label.tolist() == [0, -1, 0, 0, -1]


MEASUREMENTS = {
    "polar_order": analysis.polar_order,
    "nematic_order": lambda *both: (analysis.nematic_order(*both), analysis.director(*both)),
    "local_order": lambda *both: [values[:5] for values in analysis.local_order(*both)],
    "end_to_end_order": analysis.end_to_end_order,
    "radius_of_gyration": analysis.radius_of_gyration,
    "length_distribution": lambda *both: analysis.length_distribution(*both, 1.3, 5),
    "profile": lambda *both: analysis.profile(*both, bins=25),
    "local_fields": lambda *both: analysis.local_fields(*both, "plus_end", radius=3.0),
    "radial_distribution": lambda *both: analysis.radial_distribution(*both, bins=7),
    "structure_factor": lambda *both: analysis.structure_factor(*both, "plus_end", bins=4),
    "asters_by_density": lambda *both: analysis.asters_by_density(*both, least=3),
    "asters_by_crosslinks": lambda *both: analysis.asters_by_crosslinks(*both, "center", least=2),
}


@pytest.mark.parametrize("living", [False, True])
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_straight_filaments_measure_as_rods(name, living):
    found, expected = (MEASUREMENTS[name](*both) for both in (mixture(living=living), mixture(as_rods=True)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12, strict=True), found, expected)


def test_neighbours_and_members_are_whole_filaments():
    order = analysis.local_order(*mixture())
    assert order.neighbours.tolist() == [2, 1, 1, 1, 1, 0, 0] and np.isnan(order.nematic[5:]).all()
    asters = analysis.asters_by_crosslinks(*mixture(), least=2)
    assert asters.size.tolist() == [3, 2] and asters.label.tolist() == [0, 0, 0, 1, 1]
    np.testing.assert_allclose(asters.center, [MINUS[:3].mean(axis=0), MINUS[3:].mean(axis=0)])


def test_a_gap_at_a_joint_is_no_pair_of_ends():
    model, state = mixture(living=False)
    state = state.replace({"filaments.center[1, 0]": state.filaments.center[1, 0] + 0.01})
    assert analysis.local_fields(model, state, [[1.705, 2, 2]], radius=0.01).polarity_divergence == 0
    assert analysis.profile(model, state, bins=800).polarity_divergence[341:345].tolist()[::3] == [0, 0]


def test_a_chain_is_displaced_as_its_centre_is():
    model, state = mixture(living=False)
    shift = np.zeros((16, 3))
    shift[:4, 1], shift[4, 0] = [0.3, -0.1, -0.1, 0.3], 0.5
    frames = [state, moved(state, shift).replace({"filaments.velocity": 1.0})]
    expected = (0.1**2 + 0.5**2) / 5
    assert analysis.squared_displacement(model, *frames[::-1]) == pytest.approx(expected)
    trajectory = Trajectory(model, [0, 1], frames.__getitem__, float)
    assert analysis.mean_squared_displacement(trajectory).value == pytest.approx([0, expected])


def test_bleaching_marks_a_chain_once_and_refuses_what_it_cannot_follow():
    system = jlens.System([2, 1, 1])
    place = dict(length=1.0, center=[1, 0.5, 0.5])
    system.add_chains(segment_length=0.25, persistence_length=1.0, direction=[1, 0, 0], **place)
    system.add_rods(direction=[-1, 0, 0], **place)
    model, before = system.build()
    after = moved(before, np.outer([0.1] * 4 + [-0.2], [1, 0, 0]))
    polarity, velocity = jlens.assays.photobleach(model, before, after, planes=1)  # Through a joint.
    assert polarity[0, 0] == 0 and velocity[0, 0] == pytest.approx(0.3)
    model, state = mixture()
    with pytest.raises(jlens.InputError, match="come and go"):
        jlens.assays.photobleach(model, state, moved(state, 0.1))


def test_the_gliding_velocity_is_that_of_the_last_whole_filament():
    model, state = mixture(living=False)
    after = moved(state, np.outer([9] * 11 + [-1, -2, -3, -4, -5], [1, 0, 0]))
    assert jlens.assays.gliding().velocity(model, state, after) == pytest.approx(3)


@pytest.mark.parametrize("color", ["order", "polar_order", "force", LENGTH, analysis.filament_ends])
def test_colours_are_those_of_whole_filaments(color):
    if color is analysis.filament_ends:
        color = lambda *both: analysis.filament_ends(*both)[0][:, 0]  # noqa: E731
    scene, twin = (Scene(both, {"color": color}) for both in (mixture(), mixture(as_rods=True)))
    expected = np.repeat(twin.coloring.values(*mixture(as_rods=True)), [4, 1, 3, 3, 5])
    np.testing.assert_allclose(scene.coloring.values(*mixture()), np.r_[expected, [np.nan] * 8])


def test_empty_slots_are_neither_drawn_nor_in_the_colour_scale():
    model, state = mixture()
    scene = Scene((model, state), {"color": state.filaments.length})
    assert scene.limits == pytest.approx((20 * 0.0027, 0.5))
    pieces = scene.layers(state)[0].capsules
    minus_half = np.linalg.norm(np.diff(pieces.ends, axis=1)[:, 0], axis=1) * pieces.middle.clip(0, 1)
    np.testing.assert_allclose(
        np.add.reduceat(minus_half, [0, 4, 5, 8, 11]), np.linalg.norm(CENTER - MINUS, axis=1)
    )
    assert len(pieces.source) == 16
