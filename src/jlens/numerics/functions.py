"""Telling whether a user's function still computes what it did.

JAX keeps a compiled program for as long as a function is the same object. In a notebook that object reads
variables that change, so jlens traces it again at each call, and keeps the program only if the trace is
the same.
"""

import hashlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Literal


class _Traced(eqx.Module):
    function: Callable[..., Any]
    digest: object = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def current(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function`, equal to an earlier result only if it computes the same from arguments like these."""
    if isinstance(function, _Traced):
        function = function.function
    digest = trace_digest(lambda function, *given: function(*given), function, *arguments)
    return _Traced(function, digest)


def trace_digest(function: Callable[..., Any], *arguments: Any) -> object:
    """Of the operations and the constants in a call, whatever the values of the arrays in `arguments`."""
    shapes, rest = eqx.partition(
        arguments, lambda leaf: eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct)
    )
    plain = []

    def call(shapes: Any) -> Any:
        arrays, others = eqx.partition(function(*eqx.combine(shapes, rest)), eqx.is_array)
        plain.append(repr((jax.tree.structure(arrays), jax.tree.leaves(others))))
        return arrays

    traced = jax.make_jaxpr(call)(shapes)
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", f"{traced}{plain}").encode())
    for value in _constants(traced):
        if isinstance(value, jax.core.Tracer):
            return object()  # It belongs to a transformation that will end, so no program can serve again.
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(value) if is_key else value).tobytes())
    return digest.hexdigest()


def _constants(traced: Any) -> Iterator[Any]:
    yield from getattr(traced, "consts", ())
    program = getattr(traced, "jaxpr", traced)
    operands = [*(operand for step in program.eqns for operand in step.invars), *program.outvars]
    yield from (operand.val for operand in operands if isinstance(operand, Literal))
    for step in program.eqns:
        for inner in jax.tree.leaves(step.params):
            if hasattr(inner, "eqns"):
                yield from _constants(inner)
