"""One step of many motors in the same situation, against the rates integrated by quadrature."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jlens

KT, STEP, COUNT, DIAMETER = 0.00411, 1e-3, 20_000, 0.025
# Filament 0 holds head 0 at the origin, which is a corner of the periodic box. 1 is parallel to it, 2 leans
# the other way and ends nearby, and 3 is a sphere. The rest are far away and make the system use its lists.
CENTERS = np.array([[0, 0, 0], [0.05, 0.06, 0], [0.12, -0.12, 0.05], [0, 0.01, -0.075]])
DIRECTIONS = np.array([[1, 0, 0], [1, 0, 0], [-0.6, 0.8, 0], [1, 0, 0]])
LENGTHS = np.array([0.4, 0.4, 0.4, 0.01])
SPHERE_RADIUS = 0.04
BASE = dict(
    unbound_diffusivity=0.0,
    single_off_rate=[150.0, 300.0],
    double_off_rate=[100.0, 200.0],
    double_association=[0.0, 0.3],
    energy_factor=0.3,
    site_density=100.0,
)
CROSSLINKERS = {
    "plain": {},
    "fast": dict(double_association=[0, 3.0]),
    "likes parallel": dict(parallel_ratio=4.0),
    "likes antiparallel": dict(parallel_ratio=0.2),
    "slip bond": dict(unbinding_length=0.004),
    "binding volume": dict(binding_volume=True, double_association=[0, 0.2]),
    "surface tether": dict(surface_tether=True),
    "anchored": dict(fixed_head=True),
}
OTHERS = {
    "unbound": dict(capture_radius=0.085, single_association=[0.02, 0.03]),
    "stretched": dict(unbinding_length=-0.002),
    "own law": dict(unbinding=jlens.Law(lambda rate, tension, scale: rate * tension / scale, scale=0.5)),
    "head 1 waits": dict(end_off_rate=[50.0, 600.0], energy_factor=0.0),
    "head 0 waits": dict(end_off_rate=[50.0, 600.0], energy_factor=0.0),
    "mirrored": dict(
        single_off_rate=[300.0, 150.0], double_off_rate=[200.0, 100.0], double_association=[0.3, 0.0]
    ),
}


@pytest.fixture(scope="module")
def after():
    system = jlens.System(2.0, periodic=True, brownian=False, time_step=STEP, scheme="alens")
    radii = [0.0125, 0.0125, 0.0125, SPHERE_RADIUS - 0.005]
    system.add_rods(length=LENGTHS, radius=radii, center=CENTERS, direction=DIRECTIONS, immovable=True)
    system.add_rods(10, length=0.2, center=np.linspace([1, 0.5, 1], [1, 1.5, 1], 10), direction=[1, 0, 0])
    stretched = dict(on=0, site=0.0, to=1, to_site=0.02)
    places = {
        "anchored": dict(position=[2, 0, 0]),
        "unbound": dict(position=[0, 2, 0]),
        "stretched": stretched,
        "own law": stretched,
        "head 1 waits": dict(on=0, site=0.19, to=1, to_site=0.2),
        "head 0 waits": dict(on=0, site=-0.2, to=1, to_site=-0.19),
        "mirrored": dict(to=0, to_site=0.0),
    }
    groups = {
        name: system.add_motors(
            jlens.motor(**BASE | changes), COUNT, **places.get(name, dict(on=0, site=0.0))
        )
        for name, changes in (CROSSLINKERS | OTHERS).items()
    }
    state, _ = jlens.step(*system.build(), jax.random.key(2))
    state.check()
    return {
        name: jax.tree.map(lambda leaf, group=group: np.asarray(leaf)[group], state.motors)
        for name, group in groups.items()
    }


def assert_outcomes(counts, rates):
    """Each transition happens in proportion to its rate, and some transition with 1 − exp(−h·Σ rates)."""
    expected = -np.expm1(-STEP * np.sum(rates)) * np.array(rates) / np.sum(rates)
    assert np.all(
        np.abs(np.array(counts) / COUNT - expected) <= 4 * np.sqrt(expected * (1 - expected) / COUNT)
    )


def axis_points(filament):
    sites = np.linspace(-0.2, 0.2, 20_001)
    return sites, CENTERS[filament] + sites[:, None] * DIRECTIONS[filament]


@pytest.mark.parametrize("name", [*CROSSLINKERS, "mirrored"])
def test_a_lone_head_crosslinks_or_lets_go(name, after):
    motor, motors = BASE | CROSSLINKERS.get(name, {}), after[name]
    if name == "mirrored":
        motors = dataclasses.replace(motors, filament=motors.filament[:, ::-1], site=motors.site[:, ::-1])

    def integrand(stretch):
        return np.exp(100 * stretch * (motor.get("unbinding_length", 0) - 0.7 * stretch / 2) / KT)

    scale = 200 * motor["double_association"][1] * 100
    if motor.get("binding_volume"):
        scale /= (
            602 * integrate.quad(lambda r: 4 * np.pi * r**2 * integrand(r - 0.075), 0, 0.3, points=[0.075])[0]
        )
    rates = []
    for filament in range(3):
        sites, points = axis_points(filament)
        distance, ratio = np.linalg.norm(points, axis=1), motor.get("parallel_ratio", 1)
        length = distance - DIAMETER
        if motor.get("surface_tether") and filament:
            length = distance * (
                1 - DIAMETER / np.linalg.norm(np.cross(CENTERS[filament], DIRECTIONS[filament]))
            )
        density = integrand(length - 0.05) * min(1, ratio if DIRECTIONS[filament, 0] > 0 else 1 / ratio)
        cumulative = integrate.cumulative_trapezoid(density, sites, initial=0)
        rates.append(scale * cumulative[-1] * (filament > 0 or name == "anchored"))
        if rates[-1]:
            drawn = motors.site[motors.filament[:, 1] == filament, 1]
            assert stats.kstest(np.interp(drawn, sites, cumulative / cumulative[-1]), "uniform").pvalue > 1e-3
    rates.append(
        min(1, ratio) * scale * 4 * np.pi * SPHERE_RADIUS**2 * integrand(np.linalg.norm(CENTERS[3]) - 0.075)
    )
    released = (motors.filament[:, 0] < 0) & (name != "anchored")
    assert_outcomes(
        [*(np.sum(motors.filament[:, 1] == k) for k in range(4)), released.sum()],
        [*rates, 150 * (name != "anchored")],
    )
    assert not motors.site[motors.filament[:, 1] == 3, 1].any() and np.all(motors.filament[released] < 0)


def test_a_head_that_lets_go_lands_uniformly_in_the_capture_sphere(after):
    motors = after["plain"]
    landed = motors.position[motors.filament[:, 0] < 0]
    radius = np.linalg.norm(landed, axis=1)
    for uniform in ((radius / 0.038) ** 3, *(landed.T / radius + 1) / 2):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_an_unbound_motor_binds_what_lies_in_its_capture_sphere(after):
    inside = [np.mean(np.linalg.norm(axis_points(k)[1], axis=1) < 0.085) * 0.4 for k in range(3)]
    per_length = np.array([150 * 0.02, 300 * 0.03]) / 602 * 100 / (4 / 3 * np.pi * 0.085**3)
    counts = [np.sum(after["unbound"].filament[:, head] == k) for head in (0, 1) for k in range(4)]
    assert_outcomes(counts, np.outer(per_length, [*inside, 4 * np.pi * SPHERE_RADIUS**2]).ravel())


@pytest.mark.parametrize("name", ["stretched", "own law"])
def test_a_crosslink_breaks_at_either_head(name, after):
    stretch = np.hypot(0.07, 0.06) - 0.075
    factor = (
        np.exp(100 * stretch * (0.3 * stretch / 2 - 0.002) / KT)
        if name == "stretched"
        else 100 * stretch / 0.5
    )
    assert_outcomes(np.sum(after[name].filament < 0, axis=0), factor * np.array([100, 200]))


@pytest.mark.parametrize(("name", "rates"), [("head 0 waits", [50, 200]), ("head 1 waits", [100, 600])])
def test_only_the_head_at_an_end_has_the_ends_off_rate(name, rates, after):
    assert_outcomes(np.sum(after[name].filament < 0, axis=0), rates)
