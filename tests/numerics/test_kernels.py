"""A kernel gives what the plain function gives, under every transformation."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jlens
from jlens.loop.advance import advance_program
from jlens.loop.steps import Sums
from jlens.numerics.arrays import with_tangent_of
from jlens.numerics.fusion import once, stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.random import as_key

RNG = np.random.default_rng(0)
VALUES, PLACES = RNG.normal(size=(3, 5000)), RNG.integers(-3, 12, 5000)


def mixed(x, scale):
    a, b = once((jnp.sin(x) * scale, jnp.exp(x / 4)))
    sums = jnp.zeros(9).at[PLACES].add(stored(a * b), mode="drop", wrap_negative_indices=False)
    grown = lax.scan(lambda total, value: (jnp.tanh(total + value), total), scale, sums)[1]
    return {"smooth": grown.sum() + (a**2).sum() + b.max(), "count": (x > 0).sum(), "same": x}


def with_library_calls(x, scale):
    ordered = jnp.sort(jnp.cos(x) * scale + x**2 - 1)[jnp.nonzero(x > -1, size=60)[0]]
    return {"smooth": jnp.tanh(ordered[:50].reshape(5, 10) @ ordered[50:60] / 9 + scale).sum()}


def assert_close(found, wanted):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-12), found, wanted)


def slope(function):
    return jax.grad(lambda *given: function(*given)["smooth"], (0, 1))


TRANSFORMATIONS = {
    "plain": lambda f: f(VALUES[0], 0.7),
    "vmap": lambda f: jax.vmap(f, (1, None))(VALUES.T, 0.7),
    "forward": lambda f: jax.jacfwd(lambda scale: f(VALUES[0], scale)["smooth"])(0.7),
    "reverse": lambda f: slope(f)(VALUES[0], 0.7),
    "vmap of reverse": lambda f: jax.vmap(slope(f), (0, None))(VALUES, 0.7),
    "reverse of vmap": lambda f: jax.grad(lambda s: jax.vmap(f, (0, None))(VALUES, s)["smooth"].sum())(0.7),
    "second": lambda f: jax.hessian(lambda scale: f(VALUES[0], scale)["smooth"])(0.7),
    "reverse of forward": lambda f: jax.grad(jax.jacfwd(lambda scale: f(VALUES[0], scale)["smooth"]))(0.7),
    "checkpoint": lambda f: slope(jax.checkpoint(f))(VALUES[0], 0.7),
}


@pytest.mark.parametrize("name", TRANSFORMATIONS)
@pytest.mark.parametrize("function", [mixed, with_library_calls])
def test_it_is_the_plain_function(function, name):
    found, wanted = (jax.jit(lambda f=f: TRANSFORMATIONS[name](f))() for f in (as_kernel(function), function))
    assert_close(found, wanted)


def test_it_runs_where_jit_is_turned_off():
    with jax.disable_jit():
        assert as_kernel(lambda x: 2 * x + 1)(jnp.ones(())) == 3


def test_arrays_that_lie_on_several_devices():
    mesh = jax.make_mesh((4,), ("items",), axis_types=(jax.sharding.AxisType.Auto,))
    spread = jax.device_put(VALUES[0], jax.NamedSharding(mesh, jax.P("items")))
    assert_close(jax.jit(as_kernel(mixed))(spread, 0.7), mixed(VALUES[0], 0.7))


@pytest.mark.parametrize("mode", ["drop", "clip"])
@pytest.mark.parametrize("kind", ["set", "add", "min", "max"])
def test_scatters(kind, mode):
    def scatter(table, rows, columns, values):
        options = dict(mode=mode, wrap_negative_indices=False)
        table = getattr(table.at[rows], kind)(values, **options)
        return getattr(table.at[rows, columns], kind)(-values[:, 0], **options)

    # With "set", places that are clipped onto each other would leave the order open.
    rows = np.array([-2, 3, 1, 9] if kind == "set" else [-2, 3, 1, 9, 3, 0, 5])
    given = RNG.normal(size=(6, 3)), rows, rows % 4, RNG.normal(size=(len(rows), 3))
    assert_close(jax.jit(as_kernel(scatter))(*given), jax.jit(scatter)(*given))


def test_arguments_that_are_empty_constant_repeated_or_unread():
    def function(x, again, empty, zero, unread):
        return jnp.concatenate([x * again + zero, empty]) + (unread * 0).sum()

    found = jax.jit(lambda x: as_kernel(function)(x, x, x[:0], jnp.zeros(()), jnp.arange(3)))(jnp.arange(4.0))
    np.testing.assert_array_equal(found, [0, 1, 4, 9])


def test_one_kernel_is_launched_and_what_only_a_derivative_needs_is_not_computed():
    def function(x):
        x, record = lax.while_loop(lambda c: c[0] < 9, lambda c: (2 * c[0] + 1, jnp.sin(c[1])), (x, x))
        return with_tangent_of(x, lambda record: record, record)

    program = jax.jit(as_kernel(function)).lower(1.0).compile()
    entry = program.as_text().split("ENTRY")[1]
    assert program(1.0) == 15 and "sine" not in program.as_text()
    assert len(re.findall(r" call\(.*xla_cpu_small_call", entry)) == 1
    assert " while(" not in entry and " fusion(" not in entry


def test_no_loop_over_single_items_copies_an_array():
    """XLA does that where it cannot order a read and a write, and a step is then a thousand times as slow."""
    model, state = jlens.scenarios.asters(2000)
    text = advance_program.lower(model, state, Sums.zero(), as_key(0), np.int32(1)).compile().as_text()
    bodies, scalar = set(re.findall(r"body=(%[\w.\-]+)", text)), []

    def sizes(computation, operation):
        shapes = re.findall(rf"= \w+\[([\d,]+)\]\S* {operation}", computation)
        return [math.prod(map(int, shape.split(","))) for shape in shapes]

    for computation in re.split(r"\n(?=%|ENTRY)", text):
        innermost = computation.split(" ", 1)[0] in bodies and not re.search(
            r" while\(|small_call", computation
        )
        computed = re.sub(r"%\S*dynamic-update-slice\S* = .*", "", computation)
        if innermost and all(size <= 8 for size in sizes(computed, "fusion")):
            scalar.append(computation)
    assert len(scalar) > 10
    assert [size for computation in scalar for size in sizes(computation, r"copy\(") if size >= 2000] == []
