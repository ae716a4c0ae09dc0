"""Compiling a whole function, with its loops and branches, into one kernel for a CPU.

XLA otherwise launches a kernel for every few operations, which costs more than a small system's arithmetic
and rules out loops over single items. This file has what `vmap` and derivatives do to such a function, and
`lowering` how it gets to the compiler.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Jaxpr, Var
from jax.interpreters import ad, batching, partial_eval
from jaxtyping import Array

from jlens.numerics.lowering import KERNEL
from jlens.numerics.pruning import evaluate

Function = TypeVar("Function", bound=Callable[..., Any])


def is_serial() -> bool:
    """Whether programs are for a CPU, where a loop over single items beats operations on whole arrays."""
    return jax.default_backend() == "cpu"


def as_kernel(function: Function, whole: bool = True) -> Function:
    """`function` as one kernel, and likewise its derivatives. `vmap` runs it member by member.

    Unless it is to be `whole`, the kernels within it stay apart, and what lies between them makes further
    ones. Those compile side by side. The same happens around any operation that a kernel cannot hold.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not is_serial():
            return function(*arguments)
        traced, shapes = jax.make_jaxpr(lambda: function(*arguments), return_shape=True)()
        # Whatever the function reads, as an argument or from its closure, is a constant of that trace.
        inner = traced.jaxpr
        given = dict(zip(inner.constvars, traced.consts, strict=True))
        # What passes through unchanged keeps its identity, and is not copied.
        new = [not (isinstance(out, Var) and out in given) for out in inner.outvars]
        program, read = partial_eval.dce_jaxpr(inner.replace(constvars=[], invars=inner.constvars), new)
        made = iter(KERNEL.bind(*itertools.compress(traced.consts, read), program=program, whole=whole))
        leaves = [
            next(made) if is_new else given[out] for out, is_new in zip(inner.outvars, new, strict=True)
        ]
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    return cast(Function, call)


def _of_some(program: Jaxpr, arrays: Sequence[Any], places: Sequence[int]) -> Callable[..., list[Array]]:
    """The program as a function of its arguments at these places."""

    def function(*values: Array) -> list[Array]:
        given = dict(zip(places, values, strict=True))
        return evaluate(*(given.get(k, array) for k, array in enumerate(arrays)), program=program)

    return function


def _differentiate(arrays: Sequence[Array], tangents: Sequence[Any], program: Jaxpr, whole: bool) -> Any:
    """One kernel for the values, and one that is linear in the tangents, which reverse mode transposes."""
    moving = [k for k, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]
    moves: set[int] = set()

    # JAX writes out every tangent that is zero, and all later steps would then differentiate those.
    @jax.custom_jvp
    def note(*results: Array) -> Any:
        return results

    def rule(results: Any, changes: Any) -> tuple[Any, Any]:
        moves.update(k for k, change in enumerate(changes) if not isinstance(change, SymbolicZero))
        return results, changes

    def noted(*values: Array) -> Any:
        return note(*_of_some(program, arrays, moving)(*values))

    def moved(*given: Array) -> dict[int, Array]:
        return {k: change for k, change in enumerate(linear(*given)) if k in moves}

    note.defjvp(rule, symbolic_zeros=True)
    results, linear = as_kernel(jax.linearize, whole)(noted, *(arrays[k] for k in moving))
    changes = as_kernel(moved, whole)(*(tangents[k] for k in moving))
    zeros = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results)
    return results, [changes.get(k, zero) for k, zero in enumerate(zeros)]


def _transpose(cotangents: Sequence[Any], *arrays: Any, program: Jaxpr, whole: bool) -> list[Any]:
    linear = [k for k, array in enumerate(arrays) if ad.is_undefined_primal(array)]
    wanted = [type(cotangent) is not ad.Zero for cotangent in cotangents]
    program, read = partial_eval.dce_jaxpr(program, wanted)
    places = list(itertools.compress(range(len(arrays)), read))
    linear = [k for k in linear if read[k]]
    if not linear:
        return [None] * len(arrays)

    def transposed(given: list[Array]) -> Any:
        function = _of_some(program, [arrays[k] for k in places], [places.index(k) for k in linear])
        return jax.linear_transpose(function, *(arrays[k].aval for k in linear))(given)

    found = as_kernel(transposed, whole)(list(itertools.compress(cotangents, wanted)))
    return list(map(dict(zip(linear, found, strict=True)).get, range(len(arrays))))


def _member_by_member(arrays: Sequence[Array], axes: Sequence[Any], **options: Any) -> tuple[Any, Any]:
    batched = {k: jnp.moveaxis(arrays[k], axis, 0) for k, axis in enumerate(axes) if axis is not None}

    def run(member: dict[int, Array]) -> Any:
        return KERNEL.bind(*(member.get(k, array) for k, array in enumerate(arrays)), **options)

    # As a kernel itself, the loop stays one operation that is linear or not, which a scan is only in parts.
    results = as_kernel(lax.map, options["whole"])(run, batched)
    return results, [0] * len(results)


def _run(*arrays: Array, **options: Any) -> Any:
    with jax.disable_jit(False):
        return jax.jit(functools.partial(KERNEL.bind, **options))(*arrays)


KERNEL.def_impl(_run)
KERNEL.to_lojax = evaluate  # type: ignore[assignment, method-assign]  # JAX 0.12 expands some operations late.
ad.primitive_jvps[KERNEL] = _differentiate
ad.primitive_transposes[KERNEL] = _transpose
batching.primitive_batchers[KERNEL] = _member_by_member
