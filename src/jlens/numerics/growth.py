"""Watching a derivative for growth without bound, in forward and in reverse mode.

A derivative rule has to be linear, and a test of size is not. So the test is a primitive that JAX takes for
linear, and that is its own transpose. It passes derivatives on as they are, or as NaN. Its record travels as
the derivative of a few zeros, with the others and in their direction.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

from jlens.errors import warn
from jlens.numerics.arrays import with_tangent_of

Record = Float[Array, "6"]
"""The size of the largest array where the present stretch began, and which that was; the logarithm of the
growth within all stretches; the sum and the number of its earlier values; and the size of the parameters'
change, which only forward mode knows."""

MOST_GROWTH = 50.0
"""Over the geometric mean of the past. A power of the time stays far below it."""

_Rule = Callable[..., list[Array]]
_check = Primitive("jlens_check")
_check.multiple_results = True


def _run(*arrays: Array, forward: _Rule, backward: _Rule, warning: str) -> list[Array]:
    results = forward(*arrays)
    if warning and any(jnp.isnan(result).any() for result in results):
        warn(warning)
    return results


def _transposed(cotangents: list[Any], *_: Any, forward: _Rule, backward: _Rule, warning: str) -> list[Array]:
    return _check.bind(
        *map(ad.instantiate_zeros, cotangents), forward=backward, backward=forward, warning=warning
    )


def _batched(arrays: Any, axes: Any, *, forward: _Rule, backward: _Rule, warning: str) -> Any:
    size = next(array.shape[axis] for array, axis in zip(arrays, axes, strict=True) if axis is not None)
    arrays = [batching.bdim_at_front(array, axis, size) for array, axis in zip(arrays, axes, strict=True)]
    results = _check.bind(*arrays, forward=jax.vmap(forward), backward=jax.vmap(backward), warning=warning)
    return results, [0] * len(results)


_check.def_impl(_run)
_check.def_abstract_eval(lambda *arrays, **_: arrays)
ad.primitive_jvps[_check] = lambda primals, tangents, **rules: (_check.bind(*primals, **rules), tangents)
ad.primitive_transposes[_check] = _transposed
batching.primitive_batchers[_check] = _batched
mlir.register_lowering(_check, mlir.lower_fun(lambda *arrays, forward, **_: forward(*arrays)))


def _on_derivatives(arrays: list[Array], forward: _Rule, backward: _Rule, warning: str = "") -> list[Array]:
    @jax.custom_jvp
    def same(*arrays: Array) -> list[Array]:
        return list(arrays)

    same.defjvp(
        lambda primals, tangents: (
            same(*primals),
            _check.bind(*tangents, forward=forward, backward=backward, warning=warning),
        )
    )
    return same(*arrays)


def _sizes(arrays: Any) -> Array:
    return jnp.stack([jnp.abs(array).max(initial=0) for array in arrays])


def _same(*arrays: Array) -> list[Array]:
    return list(arrays)


def _opened(record: Record, *arrays: Array) -> list[Array]:
    sizes = _sizes(arrays)
    return [record.at[0].set(sizes.max()).at[1].set(sizes.argmax().astype(record.dtype)), *arrays]


def _closed(record: Record, *arrays: Array) -> list[Array]:
    """An array is compared with itself, so that units do not matter, nor what is added between stretches."""
    first, which, growth, total, count, cause = record
    size = _sizes(arrays)[which.astype(jnp.int32)]
    # What the parameters can cause directly is no growth.
    known = (first > 0) & (size > 0)
    growth += jnp.where(known, jnp.log(jnp.maximum(size, cause) / jnp.maximum(first, cause)), 0)
    diverged = growth - total / (count + 1) > math.log(MOST_GROWTH)
    total, count = total + jnp.where(known, growth, 0), count + known.astype(count.dtype)
    record = jnp.stack([first, which, growth, total, count, cause])
    return [jnp.where(diverged, jnp.nan, array) for array in (record, *arrays)]


def watched(
    record: Record, arrays: list[Array], scales: list[Array], opens: bool
) -> tuple[Record, list[Array]]:
    """At the start or the end of a stretch. A derivative of an array is measured in units of its scale."""

    def formula(record: Record, arrays: list[Array], scales: list[Array]) -> tuple[Record, list[Array]]:
        scaled = [array / scale for array, scale in zip(arrays, scales, strict=True)]
        forward, backward = (_opened, _closed) if opens else (_closed, _opened)
        record, *checked = _on_derivatives([record, *scaled], forward, backward)
        return record, [array * scale for array, scale in zip(checked, scales, strict=True)]

    return with_tangent_of((record, arrays), formula, record, arrays, jax.lax.stop_gradient(scales))


def _with_cause(record: Record, *relative: Array) -> list[Array]:
    return [record.at[5].set(_sizes(relative).max()), *relative]


def _with_verdict(record: Record, *relative: Array) -> list[Array]:
    """Zeros, or NaN for every parameter if the derivative has diverged, be it in the first stretch."""
    return [jnp.full_like(array, 0 * record[2]) for array in (record, *relative)]


def new_record(parameters: Any) -> Record:
    def formula(leaves: list[Array]) -> Record:
        sizes = [
            jnp.abs(jnp.nan_to_num(jax.lax.stop_gradient(leaf), posinf=0)).max(initial=0) for leaf in leaves
        ]
        relative = [leaf / jnp.where(size > 0, size, 1) for leaf, size in zip(leaves, sizes, strict=True)]
        return _on_derivatives([jnp.zeros(6), *relative], _with_cause, _with_verdict)[0]

    floats = [leaf for leaf in jax.tree.leaves(parameters) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return with_tangent_of(jnp.zeros(6), formula, floats)


def announced(tree: Any, warning: str) -> Any:
    """`tree`. Outside `jit`, a derivative that passes through it as NaN gives the warning."""

    def one(leaf: Any) -> Any:
        if not (isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.floating)):
            return leaf
        return with_tangent_of(
            list[Array]([leaf]), lambda alone: _on_derivatives(alone, _same, _same, warning), [leaf]
        )[0]

    return jax.tree.map(one, tree)
