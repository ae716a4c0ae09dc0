"""Each method on seeded random programs, against the conditions of optimality in dense NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens
from jlens.numerics.solver import violation
from jlens.parallel.halo import Halo
from jlens.physics.mechanics import sweeps
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.program import QuadraticProgram, Solved
from jlens.physics.mechanics.solving import solve_rows
from jlens.physics.mechanics.sweeps import sweep_rows

ROWS, USED, FILAMENTS, TOLERANCE = 256, 230, 150, 1e-9


def random_program(seed, compliance, knot=FILAMENTS, contacts=0.5):
    """The program, its dense matrix of weights, and a start. All rows act on the first `knot` filaments."""
    rng, live = np.random.default_rng(seed), np.arange(ROWS) < USED
    first = rng.integers(0, knot, ROWS)
    second, weights = (
        (first + rng.integers(1, knot, ROWS)) % knot,
        rng.normal(size=(2, ROWS, 5)) * live[:, None],
    )
    unilateral = live & (rng.random(ROWS) < contacts)
    compliance = np.where(unilateral | ~live, 0, compliance)
    gap = np.where(unilateral, rng.random(ROWS), rng.normal(size=ROWS)) * live
    dense = np.zeros((ROWS, FILAMENTS, 5))
    dense[np.arange(ROWS), first], dense[np.arange(ROWS), second] = weights
    diagonal, places = compliance + (weights**2).sum(axis=(0, 2)) + ~live, np.array([first, second], np.int32)
    program = QuadraticProgram(*places, *weights, gap, compliance, diagonal, unilateral, live)
    start = Solved(np.zeros(ROWS), rng.normal(size=(FILAMENTS, 5)), np.zeros(()), np.int32(0))
    return program, dense.reshape(ROWS, -1), start


def assert_solved(program, dense, start, solved):
    force = np.asarray(solved.force)
    modes = start.modes.ravel() + dense.T @ force
    np.testing.assert_allclose(solved.modes.ravel(), modes, atol=1e-10)
    gaps = program.gap + program.compliance * force + dense @ modes
    assert violation(force, gaps, program.unilateral).max() <= 1.01 * TOLERANCE >= solved.residual
    assert force[program.unilateral].min(initial=0) >= 0 and np.count_nonzero(force) > 100


@jax.jit
def sweep(program, start):
    return sweep_rows(program, jnp.int32(USED), jnp.int32(0), start, TOLERANCE, 1e5, Halo())


patient = jax.jit(lambda program, start: sweep.__wrapped__(program, start))


@jax.jit
def solve(model, program, start):
    return solve_rows(model, program, jnp.int32(USED), 128, start, Halo(), Eliminated(), jnp.int32(0))


@pytest.fixture(scope="module")
def model():
    return jlens.scenarios.binding()[0].replace(tolerance=TOLERANCE)


@pytest.mark.parametrize("seed", range(5))
def test_sweeps_that_never_give_up_solve_and_then_need_one_to_see_that(seed, monkeypatch):
    for name in ("_TRIAL_WORK", "_MOST_WORK"):
        monkeypatch.setattr(sweeps, name, np.inf)
    program, dense, start = random_program(seed, 20.0, contacts=0.2)
    solved = patient(program, start)
    assert_solved(program, dense, start, solved)
    again = patient(program, solved)
    assert again.iterations == solved.iterations + 1
    np.testing.assert_array_equal(again.force, solved.force)


@pytest.mark.parametrize("seed", range(5))
def test_descent_takes_over_where_all_is_stiff(model, seed):
    program, dense, start = random_program(seed, 0.05, knot=30)
    given_up = sweep(program, start)
    assert given_up.residual == np.inf and given_up.iterations < 90
    assert_solved(program, dense, start, solve(model, program, start))


def test_descent_without_bounds_is_as_quick_as_conjugate_gradients(model):
    program, dense, start = random_program(0, 0.05, knot=4, contacts=0)
    # Four filaments have 20 modes, so with one diagonal the matrix has 21 different eigenvalues.
    program = program._replace(diagonal=np.full(ROWS, program.diagonal.max()))
    solved = solve(model, program, start)
    assert_solved(program, dense, start, solved)
    assert solved.iterations <= sweep(program, start).iterations + 2 * 21


def test_a_gap_that_is_no_number_is_never_solved(model):
    program, _, start = random_program(0, 20.0)
    program.gap[np.argmin(program.unilateral)] = np.nan
    assert np.isnan(solve(model, program, start).residual)


@pytest.mark.parametrize("monolayer", [True, False])
def test_chains_on_anchored_motors_need_no_iteration(monolayer):
    def step(solver):
        system = jlens.System(
            6.0, monolayer=monolayer, sterics=False, time_step=0.01, tolerance=1e-9, solver=solver
        )
        centers = [[3, 2, 3], [3, 4, 3]]
        chains = system.add_chains(
            length=4.0, segment_length=0.5, persistence_length=17.0, center=centers, direction=[1, 0, 0]
        )
        held = np.repeat(chains.ravel(), 2)
        places = np.stack([1.25 + held % 8 / 2, 2.07 + 2 * (held // 8), np.full(32, 3.0)], axis=1)
        motor = jlens.motor(fixed_head=True, max_speed=(0, 0.5), double_off_rate=0.0)
        system.add_motors(motor, position=places, to=held, to_site=np.tile([-0.02, 0.01], 16))
        return jlens.step(*system.build(), 0)

    (state, stats), (plain, plain_stats) = step("working_set"), step("bbpgd")
    assert stats.solver_iterations == 0 and plain_stats.solver_iterations > 20
    np.testing.assert_allclose(state.filaments.center, plain.filaments.center, atol=1e-7)
    np.testing.assert_allclose(state.motors.tension, plain.motors.tension, atol=1e-5)
    assert np.abs(state.motors.tension).min() > 1e-3


def test_rods_whose_axes_meet_are_parted_however_they_are_pushed():
    """The vector between such axes is rounding error, so it cannot tell whether they will part."""
    rng, pairs = np.random.default_rng(0), 30
    axes = rng.normal(size=(2, pairs, 3))
    axes /= np.linalg.norm(axes, axis=-1, keepdims=True)
    normal = np.cross(*axes) / np.linalg.norm(np.cross(*axes), axis=-1, keepdims=True)
    crossings = np.outer(np.arange(pairs), [1.7, 0, 0]) + 1.1
    system = jlens.System(60.0, brownian=False, viscosity=1.0, time_step=0.01, tolerance=1e-10)
    for axis, site, push in zip(axes, (0.01, 0.02), (-20, 20), strict=True):
        system.add_rods(length=0.5, center=crossings - site * axis, direction=axis, force=push * normal)
    model, state = system.build()
    rods = jlens.step(model, state, 0)[0].filaments
    points = (
        rods.center.reshape(2, pairs, 3)
        + rods.direction.reshape(2, pairs, 3) * np.c_[[0.01, 0.02]][..., None]
    )
    np.testing.assert_allclose(np.sum((points[0] - points[1]) * normal, axis=1), 0.025, atol=1e-4)
