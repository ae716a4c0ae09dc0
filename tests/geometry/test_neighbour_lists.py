"""Both lists against brute force. Sizes and boxes are values, so each kind of space compiles once."""

import brute_force
import jax
import numpy as np
import pytest

from jlens.geometry.cells import CellTable, refresh_cells
from jlens.geometry.pairs import PairList, update_pairs
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.numerics.vectors import Vec

COUNT = 150
SPACES = {"periodic": ((True, True, True), False), "strip": ((True, False, False), True)}
SCENES = {
    "dilute": (3.0, lambda rng: np.full(COUNT, 0.15)),
    "tight box": (0.7, lambda rng: np.full(COUNT, 0.15)),
    "spheres": (1.0, lambda rng: np.zeros(COUNT)),
    "mixed": (2.5, lambda rng: rng.choice([0, 0.05, 0.1, 0.6], COUNT, p=[0.3, 0.3, 0.35, 0.05])),
    "huge box": (5000.0, lambda rng: np.full(COUNT, 0.15)),
}
ROOM = 12_000
update, refresh = jax.jit(update_pairs, static_argnums=6), jax.jit(refresh_cells)
lookup = jax.jit(lambda table, space, points: table.lookup(space, Vec.of(points), COUNT))


def scene(space_name, scene_name):
    (periodic, planar), (edge, halves), rng = SPACES[space_name], SCENES[scene_name], np.random.default_rng(5)
    size, plane = edge * np.array([1, 1.1, 1.25]), np.array([1, 1, not planar])
    # Bodies lie in several images, or in the huge box around a corner.
    center = (rng.uniform(-1, 2, (COUNT, 3)) * size if edge < 10 else rng.uniform(-1, 1, (COUNT, 3))) * plane
    direction = rng.normal(size=(COUNT, 3)) * plane
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    bodies = Segments(Vec.of(center), Vec.of(direction), halves(rng), rng.uniform(0.01, 0.02, COUNT))
    return Space(np.zeros(3), size, periodic, planar), bodies, center, direction, rng


def updated(pairs, space, bodies, reach, may_move=True):
    return jax.device_get(update(pairs, space, bodies, reach, np.bool_(may_move), np.True_, ROOM))


def assert_complete(pairs, space, bodies, cover):
    center, direction = (np.stack([*vectors], axis=1) for vectors in bodies[:2])
    first, second = pairs.first[: pairs.total], pairs.second[: pairs.total]
    distances = brute_force.axis_distances(center, direction, bodies.half_length, space.high, space.periodic)
    close = set(zip(*np.nonzero(np.triu(distances < cover[:, None] + cover[None], 1)), strict=True))
    listed = set(zip(first, second, strict=True))
    assert len(close) > 3 and close <= listed
    assert len(listed) == pairs.total and np.all(first < second)
    moved = np.asarray(pairs.coverage.used(bodies)) - bodies.radius
    assert np.all(
        pairs.distance[: pairs.total] - moved[first] - moved[second] <= distances[first, second] + 1e-9
    )


@pytest.mark.parametrize("scene_name", SCENES)
@pytest.mark.parametrize("space_name", SPACES)
def test_pair_list_holds_every_close_pair_once(space_name, scene_name):
    space, bodies, _, _, rng = scene(space_name, scene_name)
    reach = rng.choice([0.02, 0.05, 0.27], COUNT, p=[0.6, 0.38, 0.02])
    pairs = updated(PairList.empty(COUNT, ROOM), space, bodies, reach)
    assert_complete(pairs, space, bodies, pairs.coverage.radius)
    assert np.all(pairs.coverage.radius >= bodies.radius + reach)


@pytest.mark.parametrize("scene_name", SCENES)
@pytest.mark.parametrize("space_name", SPACES)
def test_pair_list_is_mended_when_a_few_bodies_leap(space_name, scene_name):
    space, bodies, center, _, rng = scene(space_name, scene_name)
    pairs = updated(PairList.empty(COUNT, ROOM), space, bodies, np.full(COUNT, 0.04))
    for turn in range(6):
        leaps, may_move, old = rng.random(COUNT) < 0.05, turn % 2 == 0, pairs
        reach = np.where(leaps, 0.2, 0.04)
        if may_move:
            center = center + leaps[:, None] * rng.normal(0, 0.3, center.shape) * [1, 1, not space.monolayer]
            bodies = bodies._replace(center=Vec.of(center))
        pairs = updated(pairs, space, bodies, reach, may_move)
        assert_complete(pairs, space, bodies, bodies.radius + reach)
        if not may_move:  # Rows refer to these slots.
            np.testing.assert_array_equal(
                np.stack(pairs[:2])[:, : old.total], np.stack(old[:2])[:, : old.total]
            )


@pytest.mark.parametrize("share", [0.1, 1])
def test_forces_survive_mending_and_rebuilding(share):
    space, bodies, *_, rng = scene("periodic", "spheres")
    old = updated(PairList.empty(COUNT, ROOM), space, bodies, np.full(COUNT, 0.015))
    old = old._replace(force=np.where(np.arange(ROOM) < old.total, old.first * 1000.0 + old.second, 0))
    new = updated(old, space, bodies, np.where(rng.random(COUNT) < share, 0.1, 0.015))
    loaded = new.force > 0
    assert new.total > 1.2 * old.total > 20 and loaded.sum() >= 0.95 * old.total
    np.testing.assert_array_equal(new.force[loaded], (new.first * 1000.0 + new.second)[loaded])


@pytest.mark.parametrize("scene_name", SCENES)
@pytest.mark.parametrize("space_name", SPACES)
def test_cell_table_finds_every_filament_in_reach_as_they_drift(space_name, scene_name):
    space, bodies, center, direction, rng = scene(space_name, scene_name)
    table, plane, reach = (
        jax.device_put(CellTable.empty(COUNT, 40_000)),
        np.array([1, 1, not space.monolayer]),
        0.09,
    )
    for _ in range(5):
        center = center + rng.normal(0, 0.005, center.shape) * plane
        bodies = bodies._replace(center=Vec.of(center), radius=np.full(COUNT, reach))
        table = refresh(table, space, bodies, np.full(COUNT, 0.004), True)
        assert table.total <= table.capacity
        points = center + (rng.uniform(-1, 1, COUNT) * bodies.half_length)[:, None] * direction
        points += rng.normal(0, 0.05, points.shape) * plane
        separation = brute_force.nearest(points[:, None] - center[None], space.high, space.periodic)
        site = np.clip((separation * direction).sum(-1), -bodies.half_length, bodies.half_length)
        close = np.linalg.norm(separation - site[..., None] * direction, axis=-1) < reach
        (starts, counts), entries = jax.device_get((lookup(table, space, points), table.filament))
        assert close.sum() > COUNT / 2
        for wanted, start, count in zip(close, starts, counts, strict=True):
            assert set(np.flatnonzero(wanted)) <= set(entries[start : start + count])
