"""Confinement, soft contacts and attraction against statics, and the drags of groups."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import jlens
from jlens.numerics.vectors import Vec
from jlens.physics.mechanics.mobility import drag

SHAPES = {
    "sphere": (jlens.Sphere(0, 1.0), 1.0),
    "ellipsoid": (jlens.Ellipsoid(0, [1.2, 3, 4]), 0.6),
    "capsule": (jlens.Capsule(0, [1, 0, 0], 0.5, 1.0), 1.0),
    "cylinder": (jlens.Cylinder(0, [1, 0, 0], 0.5, 1.6), 0.8),
    "box": (jlens.Box(-0.7, 0.7), 0.7),
}


@pytest.mark.parametrize("monolayer", [False, True])
def test_a_force_presses_a_point_through_each_shape_by_force_over_stiffness(monolayer):
    system = jlens.System(
        [[-5] * 3, [5] * 3], monolayer=monolayer, sterics=False, brownian=False, time_step=0.01
    )
    expected = []

    def bead(shape, start, force, end, **options):
        group = system.add_group()
        system.add_spheres(radius=0.1, center=[start, 0, 0], force=[force, 0, 0], group=group)
        system.add_confinement(shape, 50.0, groups=group, **options)
        expected.append(end)

    for shape, reach in SHAPES.values():
        bead(shape, 0.1, 0.2, reach + 0.2 / 50)
    bead(SHAPES["sphere"][0], 0.1, 0.2, 0.9 + 0.2 / 50, whole_body=True)
    bead(SHAPES["sphere"][0], 1.5, -0.2, 1 - 0.2 / 50, side="outside")
    bead(SHAPES["sphere"][0], 0.5, -0.2, 1 - 0.2 / 50, side="surface")
    flat = system.add_group()  # Its five ends and joints share the force.
    system.add_chains(
        length=1.0,
        segment_length=0.25,
        persistence_length=1e6,
        center=0,
        direction=[0, 1, 0],
        force=[0.1, 0, 0],
        group=flat,
    )
    system.add_confinement(SHAPES["box"][0], 50.0, groups=flat)
    end = jlens.run(*system.build(), 0, 200, progress=False).state
    np.testing.assert_allclose(end.filaments.center[:, 0], expected + [0.7 + 0.4 / 250] * 4, atol=3e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_the_clearance_of_a_polygon_is_the_signed_distance_to_its_outline(order):
    corners = np.array([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2.0]])[::order]
    points = np.random.default_rng(0).uniform(-1, 4, (200, 3))
    x, y, _ = points.T
    inside = (x > 0) & (y > 0) & (((x < 3) & (y < 1)) | ((x < 1) & (y < 2)))
    outline = np.linspace(corners, np.roll(corners, 1, axis=0), 3001).reshape(-1, 2)
    expected = np.linalg.norm(points[:, None, :2] - outline, axis=2).min(axis=1) * np.where(inside, 1, -1)
    distance, normal = jlens.Polygon(corners).clearance(Vec.of(jax.numpy.asarray(points)))
    np.testing.assert_allclose(distance, expected, atol=1e-3)
    nearest = (points - distance[:, None] * normal.array())[:, None, :2]
    assert np.linalg.norm(nearest - outline, axis=2).min(axis=1).max() < 1e-3


def test_the_clearance_of_an_ellipsoid_is_the_distance_to_its_nearest_point():
    rng = np.random.default_rng(0)
    for half in np.array([[1.0, 2, 3], [5.0, 0.5, 0.5], [2.0, 2, 2], [4.0, 1, 50]]):
        points = np.vstack(
            [rng.normal(size=(12, 3)) * np.minimum(half, 5) * 0.7, np.zeros(3), np.diag(half) * 0.8]
        )
        clearance, normal = jax.jit(jlens.Ellipsoid.clearance)(
            jlens.Ellipsoid(0, 2 * np.array(half)), Vec.of(points)
        )
        samples = rng.normal(size=(20_000, 3))
        for point, found, inward in zip(points, clearance, np.asarray(normal.array()), strict=True):

            def distance(raw, point=point, half=half):
                return np.linalg.norm(
                    half * raw / np.linalg.norm(raw, axis=-1, keepdims=True) - point, axis=-1
                )

            nearest = minimize(distance, samples[distance(samples).argmin()], method="Nelder-Mead").fun
            assert found == pytest.approx(nearest * np.sign(1 - np.sum((point / half) ** 2)), abs=2e-3)
            assert np.sum(((point - inward * found) / half) ** 2) == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize("bystanders", [0, 12])
def test_soft_contacts_push_and_pull_as_springs_within_their_ranges(bystanders):
    system = jlens.System(
        30.0,
        brownian=False,
        time_step=0.01,
        viscosity=0.1,  # In a thinner one, a pair that is pushed together has time to roll apart.
        contact_stiffness=100.0,
        attraction_stiffness=20.0,
    )
    sticky, ghostly = (
        system.add_group(contact_radius=0.2, attraction_range=0.05),
        system.add_group(sterics=False),
    )
    # The first gap, the force that parts a pair, and the last gap.
    cases = [
        (-0.01, -0.5, -0.005),
        (0.09, 0.0, 0.0),
        (0.09, 0.5, 0.025),
        (0.11, 0.0, 0.11),
        (0.01, 0.5, 0.025),
    ]
    for k, (gap, force, _) in enumerate(cases):
        center = [[5, 2 * k, 5], [5.4 + gap, 2 * k, 5]]
        system.add_spheres(radius=0.1, center=center, force=[[-force, 0, 0], [force, 0, 0]], group=sticky)
    system.add_spheres(radius=0.1, center=[[9, 0, 5], [9.05, 0, 5]], group=[sticky, ghostly])
    system.add_spheres(radius=0.1, center=np.arange(bystanders)[:, None] * [2, 0, 0] + 20.0)
    x = np.asarray(jlens.run(*system.build(), 0, 100, progress=False).state.filaments.center[:12, 0])
    np.testing.assert_allclose(x[1::2] - x[::2], [0.4 + last for *_, last in cases] + [0.05], atol=3e-5)


def test_groups_have_the_drags_of_cytosim_and_afines():
    system = jlens.System(30.0, viscosity=0.1)
    groups = [
        system.add_group(drag_radius=0.0125, drag_length=5.0),
        system.add_group(bead_radius=0.5, viscosity=0.3),
    ]
    chains = [
        system.add_chains(length=8.0, segment_length=2.0, persistence_length=9.0, group=k)[0] for k in groups
    ]
    model, state = system.build()
    along, across, _ = map(np.asarray, drag(model, state))
    expected = 3 * np.pi * 0.1 * 8 / (np.log(5 / 0.025) + 0.32), 5 * 6 * np.pi * 0.3 * 0.5
    np.testing.assert_allclose(
        [[along[k].sum(), across[k].sum()] for k in chains], np.repeat(expected, 2).reshape(2, 2)
    )
    with pytest.raises(jlens.InputError, match="Give viscosity to System"):
        model.replace({"groups.viscosity[0]": 2.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda system: system.add_group(drag_radius=0.1, bead_radius=0.1), "two laws"),
        (lambda system: system.add_group(contact_radius=0), "must be positive"),
        (lambda system: system.add_confinement("sphere", 1.0), "must be a boundary"),
        (lambda system: system.add_confinement(jlens.Sphere(0, 1), 1.0, side="on"), "side must be one of"),
        (lambda system: system.add_confinement(jlens.Sphere(0, 1, inside=False), 1.0), "as a container"),
        (lambda system: system.add_confinement(jlens.Sphere(0, 1), -1.0), "at least 0"),
    ],
)
def test_bad_groups_and_confinements_are_refused(call, message):
    with pytest.raises(jlens.InputError, match=message):
        call(jlens.System(1.0))
