import warnings

import jax
import numpy as np
import pytest

import jlens
from jlens import analysis
from jlens.io.trajectory import write_archive


@pytest.fixture(scope="module")
def start():
    system = jlens.System(2.0, periodic=True)
    system.add_rods(length=0.2, center=[[0.25, 1, 1], [0.25, 0.5, 1]], direction=[1, 0, 0])
    return system.build()


def store(folder, start, path, times):
    model, state = start
    (folder / "0-399").mkdir()
    write_archive(folder / "model.npz", model)
    for k, (center, time) in enumerate(zip(path, times, strict=True)):
        write_archive(folder / f"0-399/frame_{k}.npz", state.replace({"filaments.center": center}, time=time))
    return jlens.open_trajectory(folder)


def test_a_kymograph_follows_rods_through_the_periodic_face(tmp_path, start):
    path = np.asarray(start[1].filaments.center) + np.arange(6)[:, None, None] * np.array([0.5, 0, 0])
    trajectory = store(tmp_path, start, path, 0.1 * np.arange(6))
    found = analysis.kymograph(trajectory, bins=4)
    assert np.allclose(found.time, trajectory.times) and np.allclose(found.position, [0.25, 0.75, 1.25, 1.75])
    assert np.array_equal(found.value > 0, np.eye(4, dtype=bool)[np.arange(6) % 4])
    moved = analysis.over_time(trajectory, analysis.squared_displacement, trajectory[0])
    assert np.allclose(moved, (0.5 * np.arange(6)) ** 2)
    with pytest.raises(jlens.InputError, match="quantity must be one of packing_fraction"):
        analysis.kymograph(trajectory, "density")
    with pytest.raises(jlens.InputError, match="changes shape"):
        analysis.over_time(trajectory, lambda _, state: np.zeros(int(10 * state.time)))


@pytest.mark.parametrize(("largest_step", "wrap"), [(3.0, False), (0.45, True)])
def test_mean_squared_displacement_averages_all_pairs_of_frames(tmp_path, start, largest_step, wrap):
    path = np.cumsum(np.random.default_rng(0).uniform(-largest_step, largest_step, (9, 2, 3)), axis=0)
    frames = [0, *range(9)]
    trajectory = store(tmp_path, start, (path % 2 if wrap else path)[frames], 0.1 * np.array(frames))
    found = analysis.mean_squared_displacement(trajectory)
    expected = [np.mean(np.sum((path[lag:] - path[: 9 - lag]) ** 2, axis=2)) for lag in range(9)]
    assert np.allclose(found.value, expected) and np.allclose(found.lag, 0.1 * np.arange(9))


def test_only_wrapped_frames_are_unwrapped_and_long_jumps_in_them_are_named(tmp_path):
    """A rod goes 2.4 µm between frames in a periodic box of 4 µm, and never leaves it in the first two."""
    system = jlens.System(4.0, periodic=True, brownian=False, time_step=1e-2)
    system.add_rods(length=0.5, center=[0.5, 2, 2], direction=[1, 0, 0], force=[1, 0, 0])
    model, state = system.build()
    drag = 4 * np.pi * 0.01 * 0.5 / -(1 + 2 * np.log(0.0125 / 0.5))
    model = model.replace({"external_force[0, 0]": 24 * drag})
    for form in ("trajectory", "dat"):
        jlens.run(model, state, 0, 10, 5, out=tmp_path / form, formats=[form], progress=False)
    exact, wrapped = (jlens.open_trajectory(tmp_path / form)[::2] for form in ("trajectory", "dat"))
    with warnings.catch_warnings(action="error"):
        assert analysis.mean_squared_displacement(exact).value == pytest.approx([0, 2.4**2])
        assert analysis.squared_displacement(model, exact[1], exact[0]) == pytest.approx(2.4**2)
    with pytest.warns(jlens.JlensWarning, match="seems to jump 0.40 of the box"):
        analysis.mean_squared_displacement(wrapped)
    with pytest.warns(jlens.JlensWarning, match="squared_displacement may be wrong"):
        analysis.over_time(wrapped, analysis.squared_displacement, wrapped[0])


def test_wrapped_frames_in_any_order_give_the_displacement_through_a_face():
    system = jlens.System(2.0, periodic=True)
    center = np.array([[1.9, 1, 1], [1.8, 1.05, 1], [0.7, 0.2, 0.2]])
    system.add_rods(length=0.8, center=center, direction=[[1, 0, 0], [-1, 0, 0], [1, 0, 0]])
    model, before = system.build()
    moved = center + np.outer([0.2, -0.1, 0.05], [1, 0, 0])
    exact = before.replace({"filaments.center": moved}, time=1.0)
    frame = exact.replace({"filaments.center": moved % 2}, step=10)
    frame = frame.replace(filaments=jax.tree.map(lambda column: column[::-1], frame.filaments))
    with pytest.warns(jlens.JlensWarning, match="nearest image"):
        assert analysis.squared_displacement(model, frame, before) == pytest.approx(0.0525 / 3)
        assert np.nanmean(jlens.assays.photobleach(model, before, frame).velocity) == pytest.approx(0.3)
        found = analysis.weighted_divergence(model, frame, before, 0.3)
    assert found == pytest.approx(analysis.weighted_divergence(model, exact, before, 0.3))


def test_uneven_frames_are_refused(tmp_path, start):
    with pytest.raises(jlens.InputError, match="evenly spaced"):
        analysis.mean_squared_displacement(store(tmp_path, start, np.ones((3, 2, 3)), [0, 0.1, 0.3]))
