"""Small helpers for arrays and pytrees of arrays."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float, Integer
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.numerics import kernels
from jlens.numerics.arguments import array
from jlens.numerics.fusion import stored

Tree = TypeVar("Tree")
Floats = NDArray[np.float64]


def real(value: Any) -> Array:
    """`value` as an array of JAX's current float type, never weakly typed."""
    dtype = jax.dtypes.canonicalize_dtype(float)
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, dtype)
    return jax.device_put(np.asarray(value, dtype))


def integer(value: Any) -> Array:
    """Host integers as an int32 array."""
    return jax.device_put(np.asarray(value, np.int32))


def untouched_zeros(size: int, dtype: Any) -> NDArray[Any]:
    """Zeros that take no memory until they are written, since a CPU does not copy aligned arrays."""
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(dtype))
    raw = np.zeros(size * dtype.itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size * dtype.itemsize].view(dtype)


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """`value` as a float array broadcast to `shape`, or an error that names it."""
    values = array(name, value)
    try:
        if isinstance(values, jax.core.Tracer):
            return jnp.broadcast_to(real(values), shape)
        return real(np.broadcast_to(np.asarray(values, float), shape))
    except (TypeError, ValueError):
        wanted = f"one number or an array of shape {shape}" if shape else "one number"
        raise InputError(f"{name} must be {wanted}, not {value!r}") from None


def take(values: Tree, index: Integer[Array, "..."]) -> Tree:
    """`values[index]`, leaf by leaf, for indices known to be in range."""
    return jax.tree.map(
        lambda leaf: leaf.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False), values
    )


def add_at(
    values: Array, index: Integer[Array, "..."], update: ArrayLike, count: Array | None = None
) -> Array:
    """`values` with `update` added at `index`, for indices known to be in range.

    An update that does not `count` is padding, and must do no harm.
    """
    return _at(values, index, count, "add", update)


def least_at(values: Array, index: Integer[Array, "..."], update: ArrayLike, count: Array) -> Array:
    """Likewise, with the least of each value and its updates."""
    return _at(values, index, count, "min", update)


def _at(values: Array, index: Array, count: Array | None, how: str, update: ArrayLike) -> Array:
    mode = "promise_in_bounds"
    # Padding mostly names one row, and an accelerator would update that one at a time.
    if count is not None and not kernels.is_serial():
        index, mode = jnp.where(count, index, len(values)), "drop"
    return getattr(values.at[index], how)(update, mode=mode, wrap_negative_indices=False)


def put(values: Array, index: Integer[Array, " n"], wanted: Bool[Array, " n"], update: ArrayLike) -> Array:
    """`values` with `update` at `index` where `wanted`. Indices past the end are dropped."""
    return values.at[jnp.where(wanted, index, len(values))].set(
        update, mode="drop", wrap_negative_indices=False
    )


def indices(count: int) -> Integer[Array, " count"]:
    return lax.iota(jnp.int32, count)


def where(condition: Bool[Array, "..."], chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where`, leaf by leaf."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, otherwise)


@jax.custom_jvp
def safe_sqrt(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """The square root, with value and derivative zero where `x` is not positive."""
    return jnp.sqrt(jnp.maximum(x, 0))


@safe_sqrt.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = safe_sqrt(*primals)
    return root, stored(tangents[0] * jnp.where(root > 0, 0.5 / jnp.where(root > 0, root, 1), 0))


def reduce_together(sums: Sequence[Array] = (), maxima: Sequence[Array] = ()) -> list[Array]:
    """Sums, then maxima that are at least zero, of equally long vectors, in one pass over them."""
    operands = [*sums, *maxima]

    def combine(a: Sequence[Array], b: Sequence[Array]) -> list[Array]:
        return [
            (lax.add if k < len(sums) else lax.max)(x, y) for k, (x, y) in enumerate(zip(a, b, strict=True))
        ]

    return lax.reduce(operands, [np.zeros((), operand.dtype) for operand in operands], combine, (0,))


def with_tangent_of(value: Tree, formula: Callable[..., Tree], *arguments: Any) -> Tree:
    """`value`, differentiated as if it were `formula(*arguments)`, which runs only if a derivative is taken.

    `formula` must not close over traced values.
    """
    leaves, structure = jax.tree.flatten(arguments)

    @jax.custom_jvp
    def attach(value: Tree, *leaves: Array) -> Tree:
        return value

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Tree, Tree]:
        moving = [k for k, tangent in enumerate(tangents[1:]) if not isinstance(tangent, SymbolicZero)]

        def of_moving(*values: Array) -> Tree:
            moved = dict(zip(moving, values, strict=True))
            return formula(
                *jax.tree.unflatten(structure, [moved.get(k, leaf) for k, leaf in enumerate(primals[1:])])
            )

        along = jax.jvp(of_moving, [primals[k + 1] for k in moving], [tangents[k + 1] for k in moving])[1]
        return attach(*primals), along

    attach.defjvp(rule, symbolic_zeros=True)
    return attach(value, *leaves)
