import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jlens.numerics.functions import current

VALUES = types.SimpleNamespace()
READERS = {
    "number": (lambda x: x * VALUES.now, 1.0, 1.0 + 1e-15),
    "long array": (lambda x: x * VALUES.now, np.zeros(5000), np.eye(5000, 1, -2500)[:, 0]),
    "branch": (lambda x: jnp.sin(x) if VALUES.now else jnp.cos(x), True, False),
    "inner loop": (lambda x: jax.lax.fori_loop(0, 3, lambda _, y: y * VALUES.now, x), 2.0, 3.0),
    "function": (lambda x: VALUES.now(x), jnp.exp, jnp.log),
    "key": (lambda x: jax.random.normal(VALUES.now), jax.random.key(0), jax.random.key(1)),
    "constant result": (lambda x: VALUES.now, 1.0, 2.0),
    "name of a result": (lambda x: {VALUES.now: x}, "a", "b"),
    "partial": (functools.partial(lambda x, box: x + box.now, box=VALUES), 1, 2),
}


@pytest.mark.parametrize(("function", "first", "second"), READERS.values(), ids=READERS)
def test_a_function_is_the_same_only_while_what_it_reads_is(function, first, second):
    seen = []
    for VALUES.now in (first, second, first):
        seen.append(current(function, jnp.asarray(float(len(seen)))))
    assert seen[0] == seen[2] != seen[1]
    assert jax.tree.structure(seen[0]) != jax.tree.structure(seen[1])


def test_a_function_that_reads_a_traced_value_is_never_the_same():
    def outer(value):
        def inner(x):
            return x * value

        assert current(inner, value) != current(inner, value)
        return current(inner, value)(2.0)

    assert jax.grad(outer)(3.0) == 2
