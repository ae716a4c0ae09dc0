"""JAX's loops and branches, in a form that also runs inside a caller's `shard_map` or on its sharded arrays.

There JAX tracks which values differ between devices, and a loop's carry must not change in that. A carry here
often starts as zeros, so all are marked as differing. Anywhere else these add nothing to a program.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import PartitionSpec

Tree = TypeVar("Tree")


def _differs_along(leaf: Any) -> frozenset[Any]:
    return jax.typeof(leaf).manual_axis_type.varying  # type: ignore[attr-defined]


def varying(tree: Tree) -> Tree:
    axes = jax.sharding.get_abstract_mesh().manual_axes

    def mark(leaf: Any) -> Any:
        missing = tuple(axis for axis in axes if axis not in _differs_along(leaf))
        return lax.pcast(leaf, missing, to="varying") if missing else leaf

    return jax.tree.map(mark, tree) if axes else tree


def while_loop(going: Callable[[Tree], Any], body: Callable[[Tree], Tree], carry: Tree) -> Tree:
    return lax.while_loop(going, lambda carry: varying(body(carry)), varying(carry))


def fori_loop(start: Any, stop: Any, body: Callable[[Any, Tree], Tree], carry: Tree) -> Tree:
    return lax.fori_loop(start, stop, lambda *both: varying(body(*both)), varying(carry))


def count_up(stop: Any, body: Callable[[Any, Tree], Tree], carry: Tree) -> Tree:
    """`fori_loop` from zero with a 32-bit counter, for loops that are not differentiated in reverse mode."""
    return while_loop(lambda c: c[0] < stop, lambda c: (c[0] + 1, body(*c)), (np.int32(0), carry))[1]


def scan(
    body: Callable[[Tree, Any], tuple[Tree, Any]], carry: Tree, *items: Any, **options: Any
) -> tuple[Tree, Any]:
    return lax.scan(lambda *both: varying(body(*both)), varying(carry), *items, **options)


def cond(condition: Any, chosen: Callable[..., Tree], otherwise: Callable[..., Tree], *operands: Any) -> Tree:
    return lax.cond(condition, lambda *x: varying(chosen(*x)), lambda *x: varying(otherwise(*x)), *operands)


def on_callers_mesh(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """`function(*arguments)`, for one that uses the loops here, wherever the caller has put the arrays."""
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    ambient = jax.sharding.get_abstract_mesh()
    if ambient.manual_axes:
        alike = set(ambient.manual_axes).difference(*map(_differs_along, arrays))
        return jax.tree.map(lambda leaf: _from_first_device(leaf, alike), function(*varying(arguments)))
    placed = (leaf for leaf in arrays if isinstance(leaf, jax.core.Tracer) or leaf.committed)
    for mesh in {jax.typeof(leaf).sharding.mesh for leaf in placed} | {ambient}:
        if (
            mesh.explicit_axes
        ):  # Their types would follow every array into the loops, so leave them to the compiler.
            with jax.sharding.use_abstract_mesh(mesh):
                return jax.sharding.auto_axes(function, out_sharding=PartitionSpec())(*arguments)
    return function(*arguments)


def _from_first_device(leaf: jax.Array, axes: set[Any]) -> jax.Array:
    """Tell JAX that a result is the same along the axes along which all the arguments were."""
    if not (marked := tuple(axes & _differs_along(leaf))):
        return leaf
    return lax.psum(jnp.where(lax.axis_index(marked) == 0, leaf, jnp.zeros_like(leaf)), marked).astype(
        leaf.dtype
    )
