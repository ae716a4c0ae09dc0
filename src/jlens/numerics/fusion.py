"""Telling XLA what to compute only once.

On a CPU it computes one output per kernel, repeats cheap work in every kernel that needs it, and discards
`lax.optimization_barrier` before it fuses. Derivatives, which are long chains of cheap work, suffer most.
On other platforms nothing here changes a program.
"""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array

Tree = TypeVar("Tree")

_TINY = 4  # Computing so few numbers again costs less than the kernel that would store them.


def lower_as_call(context: Any, function: Callable[..., Any], operands: Any, **marks: str) -> Sequence[Any]:
    """In a lowering rule: a call that XLA does not inline, so that nothing fuses into or out of it."""
    results = mlir.lower_fun(jax.jit(function), multiple_results=True)(context, *operands)
    attributes: Any = {
        name: mlir.ir.StringAttr.get(value) for name, value in (marks | {"inlineable": "false"}).items()
    }
    results[0].owner.attributes["mhlo.frontend_attributes"] = mlir.ir.DictAttr.get(attributes)
    return results


def _identity(name: str, lower_for_cpu: Callable[..., Any]) -> Primitive:
    """A primitive that returns its arrays, and is applied to their tangents and cotangents too."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def on_nonzero(*values: Any) -> list[Any]:
        given = [value for value in values if type(value) is not ad.Zero]
        passed = iter(primitive.bind(*given) if given else ())
        return [value if type(value) is ad.Zero else next(passed) for value in values]

    def prune(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
        equation = rest[-1]  # JAX 0.12 gives another argument before it.
        kept = {
            side: [variable for variable, keep in zip(getattr(equation, side), used, strict=True) if keep]
            for side in ("invars", "outvars")
        }
        return used, equation.replace(**kept) if any(used) else None

    primitive.def_impl(lambda *arrays: arrays)
    primitive.def_abstract_eval(lambda *arrays: arrays)
    ad.primitive_jvps[primitive] = lambda values, tangents: (primitive.bind(*values), on_nonzero(*tangents))
    ad.primitive_transposes[primitive] = lambda cotangents, *_: on_nonzero(*cotangents)
    batching.primitive_batchers[primitive] = lambda arrays, axes: (primitive.bind(*arrays), axes)
    partial_eval.dce_rules[primitive] = prune
    mlir.register_lowering(primitive, lambda _, *arrays: arrays)
    mlir.register_lowering(primitive, lower_for_cpu, platform="cpu")
    return primitive


def _barrier(*arrays: Array) -> Sequence[Array]:
    return lax.optimization_barrier(arrays)


def own_reduction(
    arrays: Sequence[Array], neutral: Sequence[Any], combine: Callable[..., Any], axes: tuple[int, ...]
) -> Sequence[Array]:
    """`lax.reduce` in a form that XLA does not hand to a library, which no kernel of ours could call."""

    def disguised(a: Sequence[Array], b: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(map(same, combine(*a, *b), a))

    def same(value: Array, other: Array) -> Array:
        if not np.issubdtype(value.dtype, np.floating):
            return value | (value & other)
        return lax.reduce_precision(value, np.finfo(value.dtype).nexp, np.finfo(value.dtype).nmant)

    return lax.reduce(tuple(arrays), tuple(neutral), disguised, axes)


def _in_one_pass(*arrays: Array) -> list[Array]:
    """Each number plus zero, as a reduction: that is the only kernel to which XLA gives several outputs."""

    def add(*both: Array) -> list[Array]:
        return [
            x | y if x.dtype == bool else x + y for x, y in zip(both, both[len(both) // 2 :], strict=False)
        ]

    results = list(arrays)
    for shape in dict.fromkeys(array.shape for array in arrays):
        places = [k for k, array in enumerate(arrays) if array.shape == shape]
        if len(places) > 1:
            zeros = [np.array(-0.0).astype(arrays[k].dtype) for k in places]
            widths = [(0, 0, 0)] * len(shape) + [(0, 1, 0)]
            pairs = [
                lax.pad(arrays[k][..., None], zero, widths) for k, zero in zip(places, zeros, strict=True)
            ]
            for k, total in zip(places, own_reduction(pairs, zeros, add, (len(shape),)), strict=True):
                results[k] = total
    return _stored.bind(*results)


def _keep_from_cache(context: Any, *arrays: Any) -> Sequence[Any]:
    """A random mark keeps it from being found. A callback that nothing calls spares JAX 0.10 storing it."""
    module = context.module_context
    if not (module.host_callbacks or module.lowering_parameters.for_export):
        module.module.operation.attributes["jlens.uncached"] = mlir.ir.StringAttr.get(uuid.uuid4().hex)
        module.add_host_callback(lambda: None)
    return arrays


_stored = _identity("jlens_stored", lambda context, *arrays: lower_as_call(context, _barrier, arrays))
_once = _identity("jlens_once", mlir.lower_fun(_in_one_pass, multiple_results=True))
_uncached = _identity("jlens_uncached", _keep_from_cache)


def never_cached(tree: Tree) -> Tree:
    """`tree`. On a CPU, a program that uses it is never loaded from JAX's cache on the disk."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _uncached.bind(*leaves) if leaves else ())


def stored(tree: Tree) -> Tree:
    """`tree`, each array of which is computed by one kernel; and so are its tangent and cotangent."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _stored.bind(*leaves) if leaves else ())


def once(tree: Tree) -> Tree:
    """`tree`, a pytree of arrays that broadcast together, all computed by the same kernel and not again."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _once.bind(*jnp.broadcast_arrays(*leaves)))


@jax.custom_jvp
def _with_stored_tangents(*values: Array) -> Sequence[Array]:
    return values


def _rule(primals: Sequence[Array], tangents: Sequence[Any]) -> tuple[Sequence[Array], Sequence[Any]]:
    moving = [tangent for tangent in tangents if not isinstance(tangent, SymbolicZero)]
    passed = iter(_once.bind(*moving))
    return _with_stored_tangents(*primals), tuple(
        tangent if isinstance(tangent, SymbolicZero) else next(passed) for tangent in tangents
    )


_with_stored_tangents.defjvp(_rule, symbolic_zeros=True)


def store_tangents(tree: Tree) -> Tree:
    """`tree`, whose derivatives are computed once. It costs nothing without them."""
    leaves, structure = jax.tree.flatten(tree)
    places = [
        k for k, leaf in enumerate(leaves) if np.issubdtype(leaf.dtype, np.floating) and leaf.size > _TINY
    ]
    for k, leaf in zip(places, _with_stored_tangents(*(leaves[k] for k in places)), strict=True):
        leaves[k] = leaf
    return jax.tree.unflatten(structure, leaves)


KEPT = "jlens_kept"


def keep(tree: Tree) -> Tree:
    """Mark what reverse mode should remember from a step instead of computing it again."""
    return jax.tree.map(lambda leaf: checkpoint_name(leaf, KEPT), tree)
