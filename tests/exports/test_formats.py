"""Each export, read back by the library that its users have."""

import sys

import jax
import MDAnalysis
import numpy as np
import ome_types
import pandas as pd
import pytest
import simulariumio
import tifffile
import xarray as xr

import jlens
from jlens.cli import main

ENDS = np.array([[[1, 1, 1], [2, 1, 1]], [[1, 1.1, 1], [2, 1.1, 1]], [[3, 3, 1]] * 2])
POINTS = np.array([[1, 2, 1], [1.5, 2, 1], [1.5, 2.5, 1]])
EVERY = np.concatenate([ENDS, np.stack([POINTS[:-1], POINTS[1:]], axis=1)])
HEADS = np.array([[1.4, 1, 1], [1.7, 1.1, 1]])
SHIFTS = np.outer([0, 0.25, 0.5], [1, 0, 0])


@pytest.fixture(scope="module")
def source():
    """Two rods with a motor, a sphere and a bent chain, which move along x."""
    system = jlens.System([[-1, 0, 0], [5, 4, 2]], periodic=[True, False, False])
    system.add_rods(length=1.0, center=ENDS[:2].mean(axis=1), direction=[1, 0, 0])
    system.add_spheres(radius=0.2, center=ENDS[2, 0])
    system.add_chains(points=POINTS, persistence_length=10.0)
    system.add_motors(jlens.motor(), on=0, site=-0.1, to=1, to_site=0.2)
    model, state = system.build()
    return model, [
        state.replace({"filaments.center": state.filaments.center + shift}, time=0.5 * k, step=10 * k)
        for k, shift in enumerate(SHIFTS)
    ]


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_xarray_reads_positions_and_units(source, tmp_path, name):
    for overwrite in (False, True):
        jlens.export(*source, out=tmp_path / name, overwrite=overwrite)
    found = xr.load_dataset(tmp_path / name)
    np.testing.assert_allclose(found.ends, EVERY + SHIFTS[:, None, None], atol=1e-12)
    np.testing.assert_allclose(found.head_position[:, 0], HEADS + SHIFTS[:, None], atol=1e-12)
    assert found.ends.sel(time=1.0, end="plus", axis="x")[0] == 2.5
    assert found.filament[0].values.tolist() == [0, 1, 2, 3, 3]
    assert [found[key].units for key in ("ends", "time", "tension")] == ["um", "s", "pN"]
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_mdanalysis_reads_h5md_in_its_own_units(source, tmp_path):
    jlens.export(*source, out=tmp_path / "a.h5md")
    universe = MDAnalysis.Universe(str(tmp_path / "a.h5md"), to_guess=())
    assert len(universe.trajectory) == 3
    for frame, shift in zip(universe.trajectory, SHIFTS, strict=True):
        expected = np.concatenate([EVERY.reshape(-1, 3), HEADS]) + shift
        np.testing.assert_allclose(frame.positions, 1e4 * expected, rtol=1e-6)  # Å.
        np.testing.assert_allclose(frame.dimensions, [6e4, 4e4, 2e4, 90, 90, 90], rtol=1e-6)
        assert frame.time == pytest.approx(2e12 * shift[0])  # ps.


def test_simularium_reads_whole_filaments_about_the_middle_of_the_box(source, tmp_path, monkeypatch):
    jlens.export(*source, out=(path := tmp_path / "a.b.simularium"))
    # The reader of simulariumio 1.13 writes into an array that pandas 3 hands out read-only.
    to_numpy = pd.DataFrame.to_numpy
    monkeypatch.setattr(
        pd.DataFrame, "to_numpy", lambda *given, **options: to_numpy(*given, **options).copy()
    )
    found = simulariumio.FileConverter(simulariumio.InputFileData(str(path)))._data
    agents, middle = found.agent_data, np.array([2, 2, 1])
    assert (str(found.spatial_units), str(found.time_units)) == ("µm", "s")
    assert agents.times.tolist() == [0, 0.5, 1]
    assert agents.types[2] == ["filament", "filament", "sphere", "filament", "motor 0#crosslink"]
    np.testing.assert_allclose(agents.positions[:, 2], ENDS[2, 0] + SHIFTS - middle, atol=1e-6)
    np.testing.assert_allclose(agents.subpoints[2, 3].reshape(3, 3), POINTS + SHIFTS[2] - middle, atol=1e-6)
    np.testing.assert_allclose(agents.subpoints[0, 4, :6].reshape(2, 3), HEADS - middle, atol=1e-6)
    np.testing.assert_allclose(agents.radii[0, :3], [0.0125, 0.0125, 0.2], rtol=1e-6)


def test_a_movie_has_the_place_the_blur_and_the_noise_that_were_asked_for(source, tmp_path):
    path, camera = tmp_path / "a.ome.tif", dict(pixel_size=0.05, blur=0.1, background=50, read_noise=3)
    jlens.export(*source, out=path, motor_brightness=1e6, **camera)
    pixels = ome_types.from_tiff(path).images[0].pixels
    assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (0.05, "µm")
    assert (pixels.time_increment, pixels.size_t, pixels.size_c) == (0.5, 3, 2)
    movie = tifffile.imread(path) - 50.0
    y, x = (np.indices((80, 120)) + 0.5) * 0.05 + np.array([0, -1])[:, None, None]
    for (filaments, motors), shift in zip(movie, SHIFTS, strict=True):
        near = np.hypot(x - 1.55 - shift[0], y - 1.05) < 0.5
        mean = [np.average(part[near], weights=motors[near]) for part in (x, y)]
        np.testing.assert_allclose(mean, [1.55 + shift[0], 1.05], atol=4 * 0.1 / 1e3)
        spread = np.average((x[near] - mean[0]) ** 2, weights=motors[near])
        assert spread == pytest.approx(0.1**2 + 0.05**2 / 12, rel=0.02)
        assert filaments.sum() == pytest.approx(2000 * 3.4, abs=4 * (59 * x.size + 6800) ** 0.5)
        assert motors[y > 2].var() == pytest.approx(50 + 9, rel=4 * (2 / np.sum(y > 2)) ** 0.5)


def test_light_that_leaves_a_periodic_box_comes_in_on_the_other_side(source, tmp_path):
    state = source[1][0].replace({"filaments.center[0, 0]": 11.0})
    jlens.export(source[0], state, out=tmp_path / "a.tif", brightness=1e5, background=0, read_noise=0)
    image = tifffile.imread(tmp_path / "a.tif")[:16].astype(float)
    np.testing.assert_allclose([image[:, :12].sum(), image[:, -12:].sum()], 5e4, atol=4 * 5e4**0.5)


def test_a_pool_that_gains_slots_is_padded(tmp_path):
    system = jlens.System(4.0)
    system.add_polymers(jlens.dynamic_polymer(growing_speed=1.0), 2, length=1.0)
    model, state = system.build()
    larger = jlens.grow(state, 2.0)
    jlens.export(model, [state, larger], out=tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc")
    assert found.sizes["segment"] == larger.filaments.count > state.filaments.count
    np.testing.assert_allclose(found.length.sum("segment"), 2.0, rtol=0.01)
    assert np.array_equal(np.isnan(found.length), found.filament < 0)
    for name in ("a.h5md", "a.simularium", "a.tif"):
        jlens.export(model, [state, larger], out=tmp_path / name)


def test_bad_requests_are_refused_and_lose_nothing(source, tmp_path, monkeypatch):
    (path := tmp_path / "a.tif").write_text("mine")
    (tmp_path / "notes.zarr").mkdir()
    monkeypatch.setitem(sys.modules, "h5py", None)
    for options, message in [
        (dict(out=path), "exists"),
        (dict(out=path, overwrite=True, pixel_size=1e-6), "Raise pixel_size"),
        (dict(out=path, overwrite=True, blurr=1), "blurr does not apply"),
        (dict(out=tmp_path / "notes.zarr", overwrite=True), "is a folder"),
        (dict(out=tmp_path / "a.xyz"), "must end in .nc or"),
        (dict(out=tmp_path / "a.h5md"), r"pip install '\.\[formats\]'"),
    ]:
        with pytest.raises(jlens.InputError, match=message):
            jlens.export(*source, **options)
    assert path.read_text() == "mine" and len(list(tmp_path.iterdir())) == 2


def test_the_command_exports_some_frames_of_a_folder(tmp_path):
    system = jlens.System(2.0)
    system.add_rods(2, length=0.5)
    end = jlens.run(*system.build(), jax.random.key(0), 4, 1, out=tmp_path / "run", progress=False).state
    assert main(["export", str(tmp_path / "run"), "--out", str(tmp_path / "a.nc"), "--frames", "::2"]) == 0
    found = xr.load_dataset(tmp_path / "a.nc")
    assert found.step.values.tolist() == [0, 2, 4]
    np.testing.assert_array_equal(found.center[-1], end.filaments.center)
