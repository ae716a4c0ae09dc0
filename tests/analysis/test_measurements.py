import itertools

import jax
import numpy as np
import pytest

import jlens
from jlens import analysis

BOX = np.array([2.0, 1.5, 1.2])


def nearest(separation):
    return separation - BOX * np.round(separation / BOX)


def build(center, direction, pairs=(), length=0.5, box=BOX, **options):
    system = jlens.System(box, **{"periodic": True} | options)
    system.add_rods(length=length, center=center, direction=direction)
    if len(pairs):
        first, second = np.transpose(pairs)
        system.add_motors(jlens.motor(), on=first, to=second, site=0.0, to_site=0.0, position=[0.1, 0.1, 0.1])
    return system.build()


@pytest.fixture(scope="module")
def gas():
    """Twelve rods, many images away from the box, with repeated crosslinks and motors that join nothing."""
    rng = np.random.default_rng(0)
    direction = rng.normal(size=(12, 3)) * [2, 1, 1]
    direction[:2] = [[0, 1, 0], [-1, 0, 0]]
    pairs = [(0, 1), (1, 0), (0, 1), (1, 2), (5, 2), (7, 8), (3, -1), (-1, 4), (-1, -1)]
    return build(rng.uniform(-3, 4, (12, 3)) * BOX, direction, pairs)


def beads(state, count=20_000):
    rods = state.filaments
    along = ((np.arange(count) + 0.5) / count - 0.5)[:, None, None] * np.asarray(rods.length)[:, None]
    points = np.asarray(rods.center) + along * np.asarray(rods.direction)
    return points.reshape(-1, 3), np.tile(rods.direction, (count, 1)), 0.5 / count


def test_global_order_of_a_cross_and_spheres():
    system = jlens.System(BOX)
    system.add_rods(length=0.5, direction=[[1, 0, 0], [1, 0, 0], [-1, 0, 0], [0, 1, 0]])
    system.add_spheres(3, radius=0.1)
    both = system.build()
    assert analysis.polar_order(*both) == pytest.approx(np.sqrt(2) / 4)
    assert analysis.polar_order(*both, axis=[-2, 0, 0]) == pytest.approx(-1 / 4)
    assert analysis.nematic_order(*both) == pytest.approx((3 * 0.75 - 1) / 2)
    assert analysis.nematic_order(*both, axis="z") == pytest.approx(-0.5)
    assert np.allclose(analysis.director(*both), [1, 0, 0])


def test_a_monolayer_is_measured_in_its_plane():
    both = build([[0.5, 0.5, 0], [0.8, 0.5, 0]], [[1, 0, 0], [0, 1, 0]], [(0, 1)], monolayer=True)
    assert analysis.nematic_order(*both) == pytest.approx(0)
    assert np.allclose(analysis.local_order(*both).nematic, 0)
    g = analysis.radial_distribution(*both, reach=0.4, bins=2).value
    assert np.allclose(g, [0, 2.0 * 1.5 / (np.pi * (0.4**2 - 0.2**2))])


def test_local_order_counts_each_crosslinked_neighbour_once(gas):
    found, direction = jax.jit(analysis.local_order)(*gas), np.asarray(gas[1].filaments.direction)
    neighbours = {0: [1], 1: [0, 2], 2: [1, 5], 5: [2], 7: [8], 8: [7]}
    for rod in range(12):
        p = direction[[rod, *neighbours.get(rod, [])]]
        q = p.T @ p / len(p) - np.eye(3) / 3
        assert found.neighbours[rod] == len(p) - 1
        assert found.nematic[rod] == pytest.approx(np.sqrt(1.5 * np.sum(q * q)))
        assert found.polar[rod] == pytest.approx(np.linalg.norm(p.mean(axis=0)))


def test_the_nematic_order_has_the_derivative_of_the_largest_eigenvalue(gas):
    model, state = gas
    p, change = np.asarray(state.filaments.direction), np.random.default_rng(1).normal(size=(12, 3))
    order = lambda p: analysis.nematic_order(model, state.replace({"filaments.direction": p}))  # noqa: E731
    ends = [1.5 * np.linalg.eigvalsh((p + h * change).T @ (p + h * change) / 12)[-1] for h in (-1e-6, 1e-6)]
    assert jax.jvp(order, (p,), (change,))[1] == pytest.approx(np.diff(ends)[0] / 2e-6, rel=1e-6)


@pytest.mark.parametrize("periodic", [True, False])
def test_a_profile_matches_a_histogram_of_beads(gas, periodic):
    model, state = gas
    if not periodic:
        center = np.asarray(state.filaments.center) % BOX * [1.4, 1, 1] - [0.4, 0, 0]
        model, state = build(center, state.filaments.direction, state.motors.filament, periodic=False)
    found = analysis.profile(model, state, "x", 25)

    def histogram(points, weights=None):
        x = np.asarray(points)[:, 0]
        return np.histogram(x % 2 if periodic else x, 25, (0, 2), weights=weights)[0]

    points, direction, piece = beads(state)
    length, slab = histogram(points) * piece, BOX.prod() / 25
    filled = np.where(length > 0, length, np.nan)
    volume_per_length = np.pi * 0.0125**2 * (1 + 4 / 3 * 0.0125 / 0.5)
    ends = histogram(state.filaments.minus_end) - histogram(state.filaments.plus_end)
    motors = np.asarray(state.head_positions(model)).mean(axis=1)
    expected = {
        "packing_fraction": length * volume_per_length / slab,
        "polar_order": histogram(points, direction[:, 0]) * piece / filled,
        "nematic_order": histogram(points, 1.5 * direction[:, 0] ** 2 - 0.5) * piece / filled,
        "polarity_divergence": ends / filled,
        "motor_density": histogram(motors) / slab,
        "crosslink_density": histogram(motors[:6]) / slab,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            getattr(found, name), values, atol=2e-3 * np.nanmax(abs(values)), err_msg=name
        )


def test_densities_are_over_the_volume_inside_the_boundaries():
    tube = jlens.Tube(center=[0, 0.5, 0.5], axis=[1, 0, 0], radius=0.4)
    center = [[0.25 + 0.5 * k, 0.5, 0.5] for k in range(4)]
    both = build(center, [1, 0, 0], periodic=[True, False, False], boundaries=[tube])
    per_length = np.pi * 0.0125**2 * (1 + 4 / 3 * 0.0125 / 0.5)
    assert np.allclose(
        analysis.profile(*both, bins=7).packing_fraction, per_length / (np.pi * 0.16), rtol=0.005
    )
    # A ball of radius 0.5 on the axis loses a ring of height 0.6 to the tube.
    fields = analysis.local_fields(*both, [[0.1, 0.5, 0.5]], radius=0.5)
    assert fields.packing_fraction == pytest.approx(per_length / (np.pi / 6 * (1 - 0.6**3)), rel=0.01)
    g = analysis.radial_distribution(*both, reach=0.6, bins=1).value
    assert g == pytest.approx(8 / 12 * (np.pi * 0.16 * 2) / (4 / 3 * np.pi * 0.6**3), rel=0.005)


def test_local_fields_match_sums_over_beads(gas):
    model, state = gas
    found, (points, direction, piece) = analysis.local_fields(*gas, "plus_end", radius=0.3), beads(state)
    motors, ball = np.asarray(state.head_positions(model)).mean(axis=1), 4 / 3 * np.pi * 0.3**3
    for k, middle in enumerate(np.asarray(state.filaments.plus_end)):
        inside, minus, plus, near = (
            np.linalg.norm(nearest(np.asarray(some) - middle), axis=1) < 0.3
            for some in (points, state.filaments.minus_end, state.filaments.plus_end, motors)
        )
        p, length = direction[inside], inside.sum() * piece
        q = p.T @ p / len(p) - np.eye(3) / 3
        assert found.polarity[k] == pytest.approx(p.mean(axis=0), abs=1e-3)
        assert found.nematic_order[k] == pytest.approx(np.sqrt(1.5 * np.sum(q * q)), abs=1e-3)
        assert found.polarity_divergence[k] == pytest.approx((minus.sum() - plus.sum()) / length, rel=1e-3)
        assert found.packing_fraction[k] == pytest.approx(
            length * np.pi * 0.0125**2 * 31 / 30 / ball, rel=1e-3
        )
        assert (found.motor_density[k], found.crosslink_density[k]) == pytest.approx(
            (near.sum() / ball, near[:6].sum() / ball)
        )


def test_pair_correlations_match_sums_over_all_pairs_and_waves(gas):
    points = np.random.default_rng(2).uniform(-2, 3, (200, 3)) * BOX
    distance = np.linalg.norm(nearest(points[:, None] - points), axis=2)[np.triu_indices(200, 1)]
    pairs, edges = np.histogram(distance, 6, (0, 0.6))
    uniform = len(distance) * np.diff(4 / 3 * np.pi * edges**3) / BOX.prod()
    assert np.allclose(analysis.radial_distribution(*gas, points, bins=6).value, pairs / uniform)

    waves = 2 * np.pi * np.array([n for n in itertools.product(range(-7, 8), repeat=3) if any(n)]) / BOX
    power, length = abs(np.exp(1j * waves @ points.T).sum(axis=1)) ** 2 / 200, np.linalg.norm(waves, axis=1)
    total, count = (np.histogram(length, 8, (0, 20), weights=weights)[0] for weights in (power, None))
    found = analysis.structure_factor(*gas, points, limit=20, bins=8).value
    assert np.isnan(found[0]) and np.allclose(found[1:], total[1:] / count[1:])


def test_both_methods_find_asters_that_straddle_periodic_faces():
    rng = np.random.default_rng(3)
    spread = rng.uniform(-0.025, 0.025, (12, 3))
    ends = np.repeat([[1.0, 0.7, 0.0], [0.01, 1.49, 0.6], [0.5, 0.3, 0.3]], [5, 6, 1], axis=0) + spread
    direction = rng.normal(size=(12, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    pairs = [(k, k + 1) for k in range(10) if k != 4]
    both = build(ends + direction / 4 + rng.integers(-2, 3, (12, 3)) * BOX, direction, pairs)
    for found in (analysis.asters_by_density(*both), analysis.asters_by_crosslinks(*both)):
        assert found.size.tolist() == [6, 5] and found.label.tolist() == [1] * 5 + [0] * 6 + [-1]
        assert np.allclose(found.center, np.array([ends[5:11].mean(axis=0), ends[:5].mean(axis=0)]) % BOX)
    for find in (analysis.asters_by_density, analysis.asters_by_crosslinks):
        assert find(*both, least=7).center.shape == (0, 3)


def test_a_sheared_box_is_measured_by_its_slanted_images(gas):
    model, state = build(gas[1].filaments.center, gas[1].filaments.direction, shear_rate=1.0)
    state, rng = state.replace(strain=1.7), np.random.default_rng(4)
    lattice = np.diag(BOX) + np.outer([0, 1.7 * BOX[1], 0], [1, 0, 0])
    images = np.array(list(itertools.product(range(-4, 5), range(-1, 2), range(-1, 2)))) @ lattice
    inside = rng.uniform(0, 1, (100, 3)) * BOX
    points = inside + rng.integers(-3, 4, (100, 3)) @ lattice
    distance = np.linalg.norm((inside[:, None] - inside)[:, :, None] + images, axis=3).min(axis=2)
    pairs, edges = np.histogram(distance[np.triu_indices(100, 1)], 6, (0, 0.6))
    uniform = 4950 * np.diff(4 / 3 * np.pi * edges**3) / BOX.prod()
    assert np.allclose(analysis.radial_distribution(model, state, points, bins=6).value, pairs / uniform)

    orders = np.array([n for n in itertools.product(range(-15, 16), repeat=3) if any(n)])
    waves = 2 * np.pi * orders @ np.linalg.inv(lattice).T
    power, length = abs(np.exp(1j * waves @ points.T).sum(axis=1)) ** 2 / 100, np.linalg.norm(waves, axis=1)
    total, count = (np.histogram(length, 3, (0, 15), weights=weights)[0] for weights in (power, None))
    assert np.allclose(analysis.structure_factor(model, state, points, limit=15, bins=3).value, total / count)

    ends = rng.uniform(-0.025, 0.025, (8, 3)) + np.array([0.3, 1.49, 0.6])
    found = analysis.asters_by_density(model, state, ends + rng.integers(-3, 4, (8, 3)) @ lattice, least=8)
    assert found.size.tolist() == [8] and np.allclose(found.center, ends.mean(axis=0))
    assert not len(analysis.asters_by_density(model, state, ends, least=9).size)

    # One rod lies wholly in the ball, two images away.
    center = np.tile([1.0, 0.7, 0.0], (12, 1))
    center[0] = [0.3, 1.49, 0.6] + 2 * lattice[1]
    state = state.replace({"filaments.center": center})
    fields = analysis.local_fields(model, state, [[0.3, 1.51, 0.6]], radius=0.3)
    assert fields.packing_fraction == pytest.approx(0.0125**2 * (0.5 + 0.05 / 3) / (4 / 3 * 0.3**3))


def test_a_point_beside_a_core_joins_it_but_does_not_extend_it(gas):
    x = [0, 0.01, 0.02, 0.09, 0.18, 0.27]
    found = analysis.asters_by_density(*gas, np.outer(x, [1, 0, 0]), least=4)
    assert found.label.tolist() == [0, 0, 0, 0, 0, -1]


def test_stress_of_a_link_that_pulls_two_spheres_into_contact():
    system = jlens.System(BOX, periodic=True, brownian=False, tolerance=1e-10, link_gap=-0.025)
    system.add_spheres(radius=0.05, center=[[1.95, 0.5, 0.5], [0.05, 0.5, 0.5]])
    system.add_links(0, 1)
    model, start = system.build()
    pull = 100 * 0.025
    expected = np.diag([pull * 0.1 / BOX.prod(), 0, 0])
    later = jlens.run(model, start, 0, 2, observe=analysis.stress, progress=False)
    for found in (analysis.stress(model, start), analysis.stress(model, later.state), later.trace):
        assert np.allclose(found.contact, expected, atol=1e-5) and np.allclose(
            found.tether, -expected, atol=1e-5
        )
        assert found.tether_pressure == pytest.approx(-expected[0, 0] / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s: analysis.polar_order(s, m), "expected a Model and a State"),
        (lambda m, s: analysis.polar_order(*jlens.stack([(m, s)] * 2)), "not a batch"),
        (lambda m, s: analysis.nematic_order(m, s, [0, 0, 0]), "not all zero"),
        (lambda m, s: analysis.profile(m, s, "r"), "axis must be"),
        (lambda m, s: analysis.profile(m, s, bins=0), "bins must be"),
        (lambda m, s: analysis.radial_distribution(m, s, "middle"), "points must be"),
        (lambda m, s: analysis.radial_distribution(m, s, reach=0.7), "half the periodic box, 0.6"),
        (lambda m, s: analysis.structure_factor(m, s, limit=1e5), "lower it"),
        (lambda m, s: analysis.local_fields(m, s, radius=-1), "radius must be positive"),
        (lambda m, s: jax.jit(analysis.asters_by_density)(m, s), "not in observe"),
        (lambda m, s: analysis.over_time([s], analysis.director), "open_trajectory"),
    ],
)
def test_bad_input_is_named(gas, call, message):
    with pytest.raises(jlens.InputError, match=message):
        call(*gas)
