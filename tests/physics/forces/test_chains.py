"""Chains against beam theory, Boltzmann, a dense solve and central differences."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens import analysis
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.joints import Joints, Layout
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.mobility import Mobility
from jlens.physics.mechanics.program import QuadraticProgram

KT, SEGMENTS, MODULUS = 0.00411, 21, 2.0
SPAN = 4.0  # From the middle of the clamp to that of the last segment.
EULER = np.pi**2 * MODULUS / (4 * SPAN**2)


def run(model, state, steps, every=None, observe=None, **options):
    return jlens.run(model, state, 0, steps, every, observe, progress=False, **options)


def cantilever(**settings):
    system = jlens.System(
        10.0, brownian=False, viscosity=0.01, time_step=10.0, sterics=False, tolerance=1e-10, **settings
    )
    piece = SPAN / (SEGMENTS - 1)
    system.add_chains(
        length=SPAN + piece,
        segment_length=piece,
        persistence_length=MODULUS / KT,
        center=[SPAN / 2, 0, 0],
        direction=[1, 0, 0],
        immovable=np.arange(SEGMENTS) == 0,
    )
    return system.build()


def loaded(model, force):
    return model.replace({"external_force[-1]": force})


def test_a_clamped_chain_deflects_and_buckles_as_a_beam():
    model, state = cantilever()
    force = np.array([0, 3e-4, -4e-4])
    bent = run(loaded(model, force), state, 20).state
    np.testing.assert_allclose(bent.filaments.center[-1, 1:], force[1:] * SPAN**3 / (3 * MODULUS), rtol=0.003)
    assert analysis.strain_energy(model, bent).bending == pytest.approx(
        float(force @ force * SPAN**3 / (6 * MODULUS)), rel=0.003
    )
    np.testing.assert_allclose(bent.chains.force[0], np.tile(-force, (SEGMENTS - 1, 1)), atol=1e-9)
    for share, buckles in ((0.99, False), (1.01, True)):
        tip = run(loaded(model, [-share * EULER, 0, 0]), bent, 3000).state.filaments.center[-1]
        assert (np.linalg.norm(tip[1:]) > 0.5) if buckles else (np.linalg.norm(tip[1:]) < 1e-3)


def test_a_chain_stretches_by_its_modulus_and_stays_stable_under_great_tension():
    model, state = cantilever()
    model = loaded(model, [500.0, 1.0, 0]).replace({"chains.stretch_modulus": 1e4}, time_step=1e-3)
    final = run(model, state, 300).state
    assert np.linalg.norm(final.filaments.center[-1]) == pytest.approx(SPAN * 1.05, rel=1e-5)
    assert analysis.strain_energy(model, final).stretching == pytest.approx(500**2 * SPAN / 2e4, rel=1e-4)
    assert np.abs(final.filaments.velocity).max() < 1e-6


def test_a_chain_at_rest_carries_the_stress_of_the_forces_on_it():
    """The virial theorem: stress times volume is −Σ x ⊗ F, for forces that balance."""
    model, state = cantilever()
    forces = np.zeros((SEGMENTS, 3))
    forces[[0, 10, 20]] = [[-0.3, 0.1, 0.05], [0, -0.2, -0.1], [0.3, 0.1, 0.05]]
    model, state = model.replace(external_force=forces), state.replace({"filaments.immovable": False})
    settled = run(model, state, 200).state
    expected = -np.asarray(settled.filaments.center).T @ forces
    assert abs(expected[1, 1]) > 0.01
    np.testing.assert_allclose(run(model, settled, 1).trace.tether_stress[0] * 1000, expected, atol=1e-5)


def test_two_springs_bend_as_the_constraints_do():
    model, state = cantilever(bending="springs", monolayer=True)
    tip = run(loaded(model, [0, 5e-4, 0]).replace(time_step=1e-3), state, 6000).state.filaments.center[-1]
    assert tip[1] == pytest.approx(5e-4 * SPAN**3 / (3 * MODULUS), rel=0.01)


@pytest.mark.parametrize("planar", [True, False])
def test_joint_angles_are_boltzmanns(planar):
    system = jlens.System(
        100.0, monolayer=planar, viscosity=1e-3, isotropic_drag=True, sterics=False, time_step=4e-5
    )
    system.add_chains(60, length=3.0, segment_length=1.0, persistence_length=17.0)
    system.add_chains(20, length=2.0, segment_length=1.0, persistence_length=17.0)
    model, state = system.build()
    trace = run(model, state, 8000, 500, analysis.tangent_correlation).trace
    np.testing.assert_allclose(trace.distance[0], [0, 1, 2])
    samples = 1 - trace.value[4:, 1]
    # ⟨1 − cos θ⟩ is kT/2 over the stiffness for each direction of bending. Frames are nearly independent.
    assert abs(samples.mean() - (2 - planar) / (2 * 17)) < 4 * samples.std(ddof=1) / np.sqrt(len(samples))


def tangle(**settings):
    """Chains of two lengths and a loose rod on a floor, with walking motors, in shear."""
    system = jlens.System(
        [1.2, 1.2, 0.15],
        periodic=[True, True, False],
        boundaries=[jlens.Wall([0, 0, 0], [0, 0, 1])],
        viscosity=1.0,
        tolerance=1e-13,
        shear_rate=30.0,
        seed=2,
        **settings,
    )
    rng = np.random.default_rng(0)

    def place(count):
        return dict(
            center=rng.uniform([0, 0, 0.02], [1.2, 1.2, 0.1], (count, 3)),
            direction=rng.normal(size=(count, 3)) * [1, 1, 0.01],
            force=[0, 0, -5],
        )

    system.add_chains(7, length=1.0, segment_length=0.2, persistence_length=30.0, **place(7))
    system.add_chains(
        4, length=0.6, segment_length=0.2, persistence_length=5.0, stretch_modulus=50.0, **place(4)
    )
    system.add_rods(length=0.3, **place(1))
    walker = jlens.motor(
        max_speed=[20, -30], speed_limit=2.0, end_off_rate=500.0, double_off_rate=50.0, double_association=1.0
    )
    system.add_motors(walker, on=np.arange(95) // 2)
    model, state = system.build()
    return model, state.replace(strain=0.37)


def test_elimination_matches_a_dense_solve():
    model, state = tangle()
    state = run(model, state, 20).state

    @jax.jit
    def solve(model, state, right):
        program = QuadraticProgram.of(
            PackedTable.of(Mobility.of(model, state)), Joints().last(model, state).rows, False
        )
        rest = jnp.zeros((state.filaments.count, 5))
        matrix = jax.vmap(lambda x: jnp.where(program.live, program.opening(program.push(rest, x), x), x))(
            jnp.eye(len(right))
        )
        return Eliminated.of(program, Layout.of(model, state)).solve(right), matrix

    right = np.random.default_rng(0).normal(size=Layout.of(model, state).size)
    found, matrix = solve(model, state, right)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, right), rtol=1e-6)


def test_joined_segments_do_not_collide_and_others_do():
    model, state = tangle()
    final = run(model, state, 60).state
    pairs, following = jax.device_get(final.workspace.pairs), np.asarray(final.topology.next)
    touching = pairs.force > 0
    assert touching.any() and not np.any(following[pairs.first[touching]] == pairs.second[touching])
    rods, joints = final.filaments, np.flatnonzero(following[:35] >= 0)
    assert np.abs(rods.plus_end[joints] - rods.minus_end[following[joints]]).max() < 2e-4
    heads = np.asarray(final.motors.filament)
    chains = np.asarray(final.topology.chain)[heads[heads.min(axis=1) >= 0]]
    assert len(chains) > 10 and np.all(chains[:, 0] != chains[:, 1])


def test_chains_resume_from_a_checkpoint_and_open_from_a_trajectory(tmp_path):
    model, state = tangle()
    run(model, state, 13, 10, out=tmp_path)
    resumed, unbroken = run(model, state, 30, 10, out=tmp_path, resume=True), run(model, state, 30, 10)
    chex.assert_trees_all_equal(resumed, unbroken)
    frames = jlens.open_trajectory(tmp_path)
    chex.assert_trees_all_equal(
        (frames.model, frames[-1].chains, frames[-1].strain),
        (model, unbroken.state.chains, unbroken.state.strain),
    )
    with pytest.warns(jlens.JlensWarning, match="the joints of chains, shear"):
        jlens.write_deck(tmp_path / "deck", model, state)


@pytest.mark.slow
def test_chains_in_shear_are_the_same_on_three_devices():
    model, state = tangle()
    alone, divided = (run(model, jlens.grow(state, 1), 30, mesh=mesh) for mesh in (None, jlens.make_mesh(3)))
    assert alone.trace.doubly_bound[-1] > 0 and np.abs(alone.trace.tether_stress).max() > 1e-3
    np.testing.assert_array_equal(alone.state.motors.filament, divided.state.motors.filament)
    np.testing.assert_allclose(alone.state.filaments.plus_end, divided.state.filaments.plus_end, atol=1e-9)
    np.testing.assert_allclose(alone.trace.tether_stress, divided.trace.tether_stress, atol=1e-6)


@pytest.mark.slow
def test_derivatives_of_a_batch_match_differences():
    system = jlens.System(
        1.0,
        boundaries=[jlens.Wall([0, 0, 0], [0, 0, 1])],
        viscosity=0.05,
        time_step=1e-3,
        tolerance=1e-13,
        shear_rate=5.0,
    )
    centers, directions = [[0.5, 0.5, 0.014], [0.5, 0.52, 0.041]], [[1, 0, 0], [1, 1, 0]]
    lower, upper = system.add_chains(
        length=0.8,
        segment_length=0.2,
        persistence_length=20.0,
        stretch_modulus=100.0,
        center=centers,
        direction=directions,
        force=[0, 0, -2],
    )
    system.add_motors(
        jlens.motor(max_speed=2.0, double_off_rate=0), on=lower[2], site=0.08, to=upper[2], to_site=0.05
    )
    model, state = system.build()
    paths = (
        "chains.bending_modulus",
        "chains.stretch_modulus",
        "motors.stiffness",
        "shear_rate",
        "viscosity",
    )

    def outcome(scales):
        changed = model.replace(
            {path: model.get(path) * scale for path, scale in zip(paths, scales, strict=True)}
        )
        final, stats = jlens.rollout(changed, state, 1, 20)
        return jnp.cos(jnp.arange(24)) @ final.filaments.plus_end.ravel() + stats.tether_pressure[0]

    # The solver leaves 1e-11 in the outcome. With this nudge, that and the curvature are each under 4e-5.
    ones, nudges = np.ones(len(paths)), 5e-4 * np.eye(len(paths))
    above, below = jax.jit(jax.vmap(outcome))(np.r_[ones + nudges, ones - nudges]).reshape(2, -1)
    assert np.all(np.abs(above - below) > 5e-9)
    np.testing.assert_allclose(jax.jit(jax.grad(outcome))(ones), (above - below) / 1e-3, rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(length=1.0), "segment_length must be one finite number"),
        (dict(length=1.0, segment_length=0.9), "at least two segments"),
        (dict(length=1.0, segment_length=0.01), "as long as it is thick"),
        (dict(length=1.0, points=np.eye(3)), "points take the place"),
        (dict(points=np.zeros(3)), "points must have the shape"),
        (dict(points=np.eye(3), persistence_length=0.0), r"bending_modulus\[0\] must be positive"),
        (dict(points=np.eye(3), stretch_modulus=-1.0), r"stretch_modulus\[0\] must be positive"),
    ],
)
def test_bad_chains_are_named(arguments, message):
    system = jlens.System(5.0)
    with pytest.raises(jlens.InputError, match=message):
        system.add_chains(**{"persistence_length": 17.0} | arguments)
        system.build()
