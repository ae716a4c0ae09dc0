"""Rigid bodies, clamps and traps, against closed forms."""

import jax
import numpy as np
import pytest

import jlens

KT, VISCOSITY, RADIUS = 0.00411, 0.01, 0.2
SHIFTING, TURNING = 6 * np.pi * VISCOSITY * RADIUS, 8 * np.pi * VISCOSITY * RADIUS**3
pytestmark = pytest.mark.filterwarnings("ignore:With a time step")


def test_each_axis_of_a_body_decorrelates_at_twice_its_rotational_diffusivity_and_a_trap_holds_kt():
    count, system = 2000, jlens.System(50.0, sterics=False, time_step=0.002, viscosity=VISCOSITY)
    bodies = system.add_bodies(count, radius=RADIUS)
    system.add_traps(bodies, stiffness=40.0)  # It relaxes in half a step.
    model, start = system.build()
    first, last = start.filaments, jlens.run(model, start, 0, 100, progress=False).state.filaments
    axes = [
        np.stack([rods.direction, rods.side, np.cross(rods.direction, rods.side)]) for rods in (first, last)
    ]
    cosines = np.sum(axes[0] * axes[1], axis=2)
    expected = np.exp(-2 * KT / TURNING * 0.2)
    assert np.all(np.abs(cosines.mean(axis=1) - expected) < 4 * cosines.std(axis=1) / np.sqrt(count))
    np.testing.assert_allclose(
        np.einsum("inx,jnx->nij", axes[1], axes[1]), np.tile(np.eye(3), (count, 1, 1)), atol=1e-9
    )
    assert abs(np.var(last.center - first.center) * 40 / KT - 1) < 4 * np.sqrt(2 / (3 * count))


@pytest.fixture(scope="module", params=[0, 20], ids=["all pairs", "lists"])
def rig(request):
    """Four small set-ups, far apart, in one system, with so many bystanders."""
    system = jlens.System(60.0, sterics=False, brownian=False, time_step=0.002, tolerance=1e-8)
    upright = dict(radius=RADIUS, direction=[0, 0, 1], side=[1, 0, 0])
    tracks = system.add_rods(
        length=2.0, center=[[10, 10.3, 10], [20, 10.3, 10]], direction=[1, 0, 0], immovable=True
    )
    cargo = system.add_bodies(center=[10, 10, 10], **upright)
    system.add_traps(cargo, stiffness=20.0)
    walker = dict(fixed_head=True, max_speed=2.0, stall_force=3.0, double_off_rate=0.0, rest_length=0.075)
    system.add_motors(jlens.motor(**walker), on=cargo, offset=[0, 0, RADIUS], to=tracks[0], to_site=0.0)

    towed = system.add_spheres(radius=RADIUS, center=[30, 10, 10])
    system.add_traps(towed, stiffness=20.0, velocity=[0, 5.0, 0])

    core = system.add_bodies(center=[40, 10, 10], torque=[0, 0, 0.1], **upright)
    spokes = np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    rods = system.add_rods(length=1.0, center=[40, 10, 10] + spokes / 2, direction=spokes)
    system.add_clamps(core, rods, grip=RADIUS)
    system.add_spheres(request.param, radius=0.1)
    model, start = system.build()
    return (
        model,
        start,
        jlens.run(model, start, 0, 1000, progress=False).state,
        (cargo[0], towed[0], core[0], rods),
    )


def test_a_motor_stalls_against_a_trap_and_turns_its_cargo_into_line(rig):
    model, start, end, (cargo, *_) = rig
    assert 20 * (end.filaments.center - start.filaments.center)[cargo, 0] == pytest.approx(3.0, rel=0.01)
    anchor, head = np.asarray(end.head_positions(model))[1]
    arm, tether = anchor - end.filaments.center[cargo], head - anchor
    assert np.linalg.norm(arm) == pytest.approx(RADIUS) and arm[0] > RADIUS / 2
    np.testing.assert_allclose(arm / RADIUS, tether / np.linalg.norm(tether), atol=1e-3)


def test_a_moving_trap_bears_the_drag_of_its_bead(rig):
    _, _, end, (_, towed, *_) = rig
    np.testing.assert_allclose(end.motors.position[2], [30, 20, 10])
    assert end.filaments.velocity[towed, 1] == pytest.approx(5.0)
    assert end.motors.tension[2] == pytest.approx(5 * SHIFTING, rel=1e-3)


def test_an_aster_turns_as_one_with_the_drag_of_its_core_and_its_spokes(rig):
    _, _, end, (_, _, core, rods) = rig
    slender = 1 + 2 * np.log(1 / 0.0125)
    spoke = 8 * np.pi * VISCOSITY / slender / 4 + 2 * np.pi * VISCOSITY / (3 * slender)
    np.testing.assert_allclose(
        end.filaments.angular_velocity[np.append(rods, core), 2], 0.1 / (TURNING + 4 * spoke), rtol=0.01
    )
    assert np.dot(end.filaments.direction[rods[0]], end.filaments.side[core]) > 0.9999


def test_the_derivative_goes_through_a_body(rig):
    model, start, _, (cargo, *_) = rig

    @jax.jit
    def turned(speed):
        end = jlens.rollout(model.replace({"motors.max_speed[1, 1]": speed}), start, 0, 30)[0].filaments
        return end.side[cargo, 1] + end.center[cargo, 0]

    slope = float(turned(2.001) - turned(1.999)) / 0.002
    assert abs(slope) > 0.01 and jax.jvp(turned, (2.0,), (1.0,))[1] == pytest.approx(slope, rel=1e-3)


def test_what_cannot_be_anchored_is_refused():
    system = jlens.System(4.0)
    rod, body = system.add_rods(length=1.0), system.add_bodies(radius=0.1)
    for call, message in (
        (
            lambda: system.add_motors(jlens.motor(fixed_head=True), on=rod, offset=[0, 0.1, 0]),
            "not one of add_bodies",
        ),
        (lambda: system.add_motors(jlens.motor(), on=body, offset=[0, 0.1, 0]), "needs fixed_head"),
        (lambda: system.add_clamps(rod, body), "not one of add_bodies"),
        (
            lambda: system.add_bodies(radius=0.1, direction=[1, 0, 0], side=[2, 0, 0]),
            "nor along its direction",
        ),
        (lambda: system.add_traps(7, stiffness=1.0), "names filament 7"),
        (lambda: jlens.motor(anchor_velocity=[1, 0, 0]), "needs fixed_head"),
    ):
        with pytest.raises(jlens.InputError, match=message):
            call()
    assert system.build()[1].filaments.count == 2


def test_a_groups_loads_and_its_drag_beside_a_wall():
    system = jlens.System(40.0, brownian=False, sterics=False, viscosity=1.0, time_step=1e-3, tolerance=1e-8)
    swimmer = system.add_group(drag_radius=0.0125, wall_height=0.1, propulsion=-2.0)
    bent = system.add_group(
        drag_radius=0.0125, middle_force=[0, 2, 0], minus_end_force=[0, -1, 0], plus_end_force=[0, -1, 0]
    )
    common = dict(length=4.0, segment_length=0.25, direction=[1, 0, 0], persistence_length=100 / 0.00411)
    system.add_chains(center=[10, 10, 10], group=swimmer, **common)
    beam = system.add_chains(center=[10, 20, 10], group=bent, **common)[0]
    model, start = system.build()
    rods = jlens.run(model, start, 0, 500, progress=False).state.filaments
    speed = -2 * np.arccosh(1 + 0.1 / 0.0125) / (2 * np.pi)
    np.testing.assert_allclose(rods.center[0] - start.filaments.center[0], [0.5 * speed, 0, 0], atol=1e-6)
    # Three-point bending. Sixteen segments add 2/16² to it.
    sag = rods.plus_end[beam[7], 1] - rods.minus_end[beam[0], 1]
    assert sag == pytest.approx(2 * 4**3 / (48 * 100) * (1 + 2 / 16**2), rel=2e-3)
