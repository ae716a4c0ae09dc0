import brute_force
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jlens

SIZE = 12
solve = jax.jit(
    lambda factor, linear, bounded: jlens.solve_qp(factor.T @ factor, linear, bounded, tolerance=1e-12)
)


def problem(seed, rank):
    rng = np.random.default_rng(seed)
    factor = np.zeros((SIZE + 4, SIZE))
    factor[:rank] = rng.normal(size=(rank, SIZE)) * 10 ** rng.uniform(-1, 1, SIZE)
    if rank < SIZE:
        factor[:, 1] = factor[:, 0]
    return factor, rng.normal(size=SIZE + 4), rng.random(SIZE) < 0.75


@pytest.mark.parametrize("rank", [SIZE + 4, 8, 3, 1])
def test_agrees_with_bounded_least_squares(rank):
    for seed in range(25):
        factor, target, bounded = problem(seed, rank)
        found = solve(factor, factor.T @ target, bounded)
        assert found.converged and np.all(found.value[bounded] >= 0)
        # With a singular Hessian the forces are not unique, but the motion that they cause is.
        np.testing.assert_allclose(
            factor @ found.value, factor @ brute_force.solve(factor, factor.T @ target, bounded), atol=1e-7
        )


@pytest.mark.parametrize("rank", [SIZE + 4, 5])
def test_derivatives_of_the_motion_match_differences_of_the_other_solver(rank):
    def motion(scale, target, factor, bounded):
        scaled = scale[:, None] * factor
        return (
            scaled
            @ jlens.solve_qp(
                lambda x: scaled.T @ (scaled @ x), scaled.T @ target, bounded, diagonal=(factor**2).sum(0)
            ).value
        )

    def reference(scale, target):
        scaled = scale[:, None] * factor
        return scaled @ brute_force.solve(scaled, scaled.T @ target, bounded)

    modes = [jax.jit(mode(motion, argnums=(0, 1))) for mode in (jax.jacfwd, jax.jacrev)]
    for seed in range(4):
        factor, target, bounded = problem(seed, rank)
        scale, (a, b) = np.ones(SIZE + 4), np.random.default_rng(seed).normal(size=(2, SIZE + 4))
        wanted = (
            reference(scale + 1e-6 * a, target + 1e-6 * b) - reference(scale - 1e-6 * a, target - 1e-6 * b)
        ) / 2e-6
        for jacobians in modes:
            by_scale, by_target = jacobians(scale, target, factor, bounded)
            np.testing.assert_allclose(by_scale @ a + by_target @ b, wanted, atol=1e-5)


def test_a_zero_problem_has_a_zero_solution_and_derivative():
    value, slope = jax.value_and_grad(lambda q: jlens.solve_qp(jnp.zeros((2, 2)), q).value.sum())(
        jnp.zeros(2)
    )
    assert value == 0 and not slope.any()
    assert jlens.solve_qp(np.zeros((0, 0)), np.zeros(0)).converged


def test_failure_is_reported_forward_and_backward():
    factor, target, _ = problem(0, SIZE + 4)

    def total(linear):
        found = jlens.solve_qp(factor.T @ factor, linear, False, max_iterations=2)
        return found.value.sum(), found

    slope, found = jax.jit(jax.grad(total, has_aux=True))(factor.T @ target)
    assert not found.converged and found.iterations == 2 and np.isnan(slope).all()


def test_shapes_are_checked():
    with pytest.raises(jlens.InputError, match=r"hessian must have shape \(3, 3\)"):
        jlens.solve_qp(np.eye(2), np.ones(3))


def test_a_solve_that_stopped_early_has_no_derivative():
    hessian, linear = jnp.array([[2.0, 1.9], [1.9, 2.0]]), jnp.array([-2.0, -1.0])

    def total(linear, limit):
        return jlens.solve_qp(hessian, linear, max_iterations=limit).value.sum()

    assert np.isnan(jax.grad(total)(linear, 2)).all()
    assert np.isnan(jax.jvp(lambda linear: total(linear, 2), (linear,), (linear,))[1])
    np.testing.assert_allclose(jax.grad(total)(linear, 100), [-0.5, 0], atol=1e-9)


@pytest.mark.parametrize("options", [{"nonnegative": "no"}, {"nonnegative": 0.5}, {"tolerance": True}])
def test_a_switch_and_a_number_are_not_taken_for_each_other(options):
    with pytest.raises(jlens.InputError, match=next(iter(options))):
        jlens.solve_qp(np.eye(2), np.ones(2), **options)
