"""Lees-Edwards images against all images, and free bodies against the flow."""

import itertools

import brute_force
import jax
import numpy as np
import pytest

import jlens
from jlens.geometry.cells import CellTable, refresh_cells
from jlens.geometry.pairs import PairList, update_pairs
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.numerics.vectors import Vec

COUNT, SIZE = 120, np.array([1.3, 1.0, 0.3])
update, refresh = jax.jit(update_pairs, static_argnums=6), jax.jit(refresh_cells)


@pytest.mark.parametrize("strain", [0.0, 0.3, -0.64, 0.66, 7.1])
def test_lists_and_nearest_images_miss_nothing(strain):
    rng, space = (
        np.random.default_rng(1),
        Space(np.zeros(3), SIZE, (True, True, False), False, np.array(strain)),
    )
    center, direction = rng.uniform([-1, -1, 0], [2, 2, 1], (COUNT, 3)) * SIZE, rng.normal(size=(COUNT, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    bodies = Segments(Vec.of(center), Vec.of(direction), np.full(COUNT, 0.12), np.full(COUNT, 0.05))
    shifts = np.array(
        [
            [i * SIZE[0] + (j * strain * SIZE[1]) % SIZE[0], j * SIZE[1], 0]
            for i, j in itertools.product(range(-4, 5), range(-3, 4))
        ]
    )
    apart = center[:, None] - center[None] + shifts[:, None, None]
    distances = brute_force.closest(apart, direction[:, None], 0.12, direction[None], 0.12)[2].min(axis=0)
    shortest = np.linalg.norm(apart, axis=-1).min(axis=0)
    nearest = np.asarray(space.nearest_image(Vec.of(center[:, None] - center[None])).norm())
    np.testing.assert_allclose(nearest[shortest < 0.5], shortest[shortest < 0.5], atol=1e-12)

    pairs = jax.device_get(
        update(PairList.empty(COUNT, 8000), space, bodies, np.full(COUNT, 0.01), np.True_, np.True_, 64)
    )
    first, second = pairs.first[: pairs.total], pairs.second[: pairs.total]
    close = set(zip(*np.nonzero(np.triu(distances < 0.12, 1)), strict=True))
    assert (
        pairs.total <= pairs.capacity and len(close) > 100 and close <= set(zip(first, second, strict=True))
    )
    assert np.all(pairs.distance[: pairs.total] <= distances[first, second] + 1e-9)

    table = refresh(jax.device_put(CellTable.empty(COUNT, 40_000)), space, bodies, np.zeros(COUNT), True)
    along = np.clip((apart * direction).sum(-1), -0.12, 0.12)
    reached = np.linalg.norm(apart - along[..., None] * direction, axis=-1).min(axis=0) < 0.05
    starts, counts = map(np.asarray, table.lookup(space, Vec.of(center), COUNT))
    assert table.total <= table.capacity and reached.sum() > COUNT + 20
    for wanted, start, count in zip(reached, starts, counts, strict=True):
        assert set(np.flatnonzero(wanted)) <= set(np.asarray(table.filament)[start : start + count])


def test_rods_follow_the_flow_and_tethers_follow_the_images():
    system = jlens.System(
        4.0, periodic=True, brownian=False, shear_rate=2.0, time_step=1e-3, isotropic_drag=True, viscosity=1.0
    )
    system.add_rods(length=1.0, center=[2, 3, 1], direction=[0, 1, 0], force=[0, 0, 0.3])
    # The same two beads and tether, once in the middle of the box and once across its face.
    beads = system.add_spheres(radius=0.02, center=[[2, 1.9, 3], [2, 2.1, 3], [2, 3.9, 2], [2, 0.1, 2]])
    system.add_motors(
        jlens.motor(double_off_rate=0.0, stiffness=1.0, rest_length=0.175), on=beads[::2], to=beads[1::2]
    )
    final = jlens.run(*system.build(), 0, 400, progress=False).state
    assert final.strain == pytest.approx(0.8)
    np.testing.assert_allclose(final.filaments.center[0], [2.8, 3, 1 + 0.4 * 0.3 / (3 * np.pi)])
    np.testing.assert_allclose(final.filaments.velocity[0, 0], 2.0)
    np.testing.assert_allclose(final.filaments.direction[0], np.array([0.8, 1, 0]) / np.hypot(0.8, 1))
    assert final.motors.tension[0] > 0.01 and final.motors.tension[1] == pytest.approx(
        float(final.motors.tension[0]), rel=1e-3
    )
