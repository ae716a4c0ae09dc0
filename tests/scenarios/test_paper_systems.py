import numpy as np
import pytest
from scipy.spatial import cKDTree

import jlens
from jlens import scenarios
from jlens.building.placement import spatial_order


def packed_volume(state):
    length, radius = np.asarray(state.filaments.length), np.asarray(state.filaments.radius)
    return np.sum(np.pi * radius**2 * (length + 4 / 3 * radius))


def parallel_rods_are_apart(model, state):
    center, size = np.asarray(state.filaments.center), np.asarray(model.space.size)
    length, diameter = float(state.filaments.length[0]), 2 * float(state.filaments.radius[0])
    apart = center[:, None] - center
    apart = np.abs(apart - model.space.periodic * size * np.round(apart / size))
    apart[..., 0] = np.maximum(apart[..., 0] - length, 0)
    return np.all(np.linalg.norm(apart, axis=2)[np.triu_indices(len(center), 1)] >= diameter - 1e-12)


def test_the_sphere_keeps_the_papers_density_with_dyneins_on_minus_ends():
    model, state = scenarios.confined_asters(400, relax_steps=0)
    assert float(model.boundaries[0].radius) == pytest.approx(1.5)
    rods = state.filaments
    assert np.linalg.norm([rods.minus_end, rods.plus_end], axis=2).max() < 1.5 - 0.0125
    assert np.array_equal(np.bincount(state.motors.filament[:, 0]), np.full(400, 3))
    assert np.all(state.motors.site[:, 0] == -0.5) and model.motors.end_pausing == (True,)


def test_bulk_asters_keep_the_papers_density():
    model, state = scenarios.asters(400, brownian=False, relax_steps=0)
    assert 400 / float(model.space.volume) == pytest.approx(40)
    assert state.motors.count == 800 and model.brownian_energy == 0 and model.thermal_energy > 0


def test_the_band_keeps_the_papers_filaments_for_each_length():
    model, state = scenarios.bundle(400, relax_steps=0)
    assert np.allclose(model.space.size, [2.4, 10, 10])
    assert np.linalg.norm(state.filaments.center[:, 1:], axis=1).max() < 0.15
    assert np.array_equal(np.bincount(state.motors.filament[:, 0]), np.full(400, 5))


@pytest.mark.parametrize(("diameter", "period"), [(0.25, 6.25), (0.75, 6.25 / 9)])
def test_the_cylinder_is_packed_as_in_the_paper_with_no_overlap(diameter, period):
    model, state = scenarios.cylinder(400, diameter=diameter)
    assert float(model.space.size[0]) == pytest.approx(period)  # 144 µm for 9,216.
    assert parallel_rods_are_apart(model, state) and state.filaments.direction.sum() == 0
    assert np.linalg.norm(state.filaments.center[:, 1:], axis=1).max() < diameter / 2 - 0.0125
    assert np.linalg.norm(state.motors.position[:, 1:], axis=1).max() < diameter / 2


@pytest.mark.parametrize("fraction", [0.1, 0.448])
def test_hard_rods_start_apart_at_their_packing_fraction(fraction):
    model, state = scenarios.hard_rods(400, packing_fraction=fraction)
    assert packed_volume(state) / float(model.space.volume) == pytest.approx(fraction)
    assert parallel_rods_are_apart(model, state)


def test_the_largest_system_is_a_shell_at_40_percent_with_no_overlap_in_spatial_order():
    model, state = scenarios.scaling(10_000)
    outer, inner = (float(sphere.radius) for sphere in model.boundaries)
    assert outer - inner == pytest.approx(0.102) and state.motors.count == 30_000
    assert packed_volume(state) / (4 / 3 * np.pi * (outer**3 - inner**3)) == pytest.approx(0.4, abs=0.001)
    center, direction = np.asarray(state.filaments.center), np.asarray(state.filaments.direction)
    assert np.linalg.norm(center, axis=1).min() >= inner + 0.0125 - 1e-12
    assert np.linalg.norm(state.filaments.plus_end, axis=1).max() <= outer - 0.0125 + 1e-12
    assert np.allclose(np.sum(center * direction, axis=1), 0)
    assert np.allclose(np.cross(center, direction)[:, 2], 0) and np.sum(direction[:, 2] > 0) == 5000

    along = np.linspace(-0.125, 0.125, 26)
    beads = (center[:, None] + along[:, None] * direction[:, None]).reshape(-1, 3)
    owners = cKDTree(beads).query_pairs(0.025 - 1e-9, output_type="ndarray") // len(along)
    assert np.all(owners[:, 0] == owners[:, 1])
    for points in (center, np.asarray(state.motors.position)):
        assert np.linalg.norm(np.diff(points, axis=0), axis=1).mean() < 0.1 * outer


def test_spatial_order_keeps_neighbours_together_in_a_long_box():
    points = np.random.default_rng(0).uniform(0, [600, 0.3, 0.3], (100_000, 3))
    order = spatial_order(points)
    assert np.array_equal(np.sort(order), np.arange(len(points)))
    assert np.linalg.norm(np.diff(points[order], axis=0), axis=1).mean() < 0.15


def test_binding_keeps_the_papers_concentrations():
    model, state = scenarios.binding(2, diffusivity=3.0)
    assert float(model.space.volume) == pytest.approx(16) and state.motors.count == 8000
    assert model.motors.unbound_diffusivity == 3 and state.filaments.immovable.all()


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        (scenarios.asters, {"filaments": 10}, "at least 50"),
        (scenarios.confined_asters, {"filaments": 100.5}, "whole number"),
        (scenarios.cylinder, {"filaments": 100, "diameter": 0.75}, "at least 346"),
        (scenarios.cylinder, {"diameter": "wide"}, "diameter must be a number"),
        (scenarios.bundle, {"length": 20.0}, "length must be"),
        (scenarios.hard_rods, {"packing_fraction": 0.9}, "from 0.001 to 0.45"),
        (scenarios.shell, {"motors_per_filament": -1}, "at least 0"),
        (scenarios.scaling, {"filaments": 10**10}, "GB of memory"),
    ],
)
def test_bad_sizes_are_refused(scenario, arguments, message):
    with pytest.raises(jlens.InputError, match=message):
        scenario(**arguments)
