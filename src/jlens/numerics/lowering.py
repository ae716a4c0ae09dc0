"""Handing a traced function to the code generator that XLA keeps for tiny loops on a CPU.

That generator makes one kernel of any call that carries its mark. It knows no scatter, so scatters become
loops here, and it can call no library, so a function is cut at any sort, collective or matrix product.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Primitive, Var, jaxpr_as_fun, no_effects
from jax.interpreters import mlir
from jaxtyping import Array

from jlens.numerics.fusion import lower_as_call, own_reduction, stored
from jlens.numerics.pruning import (
    NESTING,
    PART,
    changed,
    changed_within,
    define_call,
    evaluate,
    inner_equations,
    pruned,
)

KERNEL, _SCATTER, _REDUCE = (Primitive(f"jlens_{name}") for name in ("kernel", "scatter", "reduce"))

_SCATTERS: dict[str, Callable[[Array, Array], Array]] = {
    "scatter": lambda _, new: new,
    "scatter-add": jnp.add,
    "scatter-min": jnp.minimum,
    "scatter-max": jnp.maximum,
}
_REDUCTIONS: dict[str, Any] = {
    "reduce": None,
    "reduce_sum": (lax.add, 0),
    "reduce_min": (lax.min, math.inf),
    "reduce_max": (lax.max, -math.inf),
}
_PLAIN = frozenset(
    """
    abs add add_any and argmax argmin atan2 bitcast_convert_type broadcast_in_dim cbrt ceil clamp clz
    concatenate convert_element_type copy cos div dynamic_slice dynamic_update_slice empty2 eq erf erf_inv exp
    expm1 floor gather ge gt integer_pow iota is_finite jlens_once jlens_stored le log log1p logistic lt max
    min mul name ne neg not or pad population_count pow pvary reduce_and reduce_or reduce_precision rem
    reshape rev round rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin slice
    split sqrt square squeeze stack stop_gradient sub tanh tile transpose unstack xor
    """.split()  # noqa: SIM905
)
_FEWEST_OPERATIONS = 4


def _fits(equation: Any, with_kernels: bool = True) -> bool:
    """Whether a kernel can hold this operation."""
    name = equation.primitive.name
    if name in NESTING:
        apart = equation.primitive is KERNEL and not (with_kernels and equation.params["whole"])
        return not apart and all(_fits(each, with_kernels) for each in inner_equations(equation))
    if name in _SCATTERS:
        return not equation.params["dimension_numbers"].operand_batching_dims
    return name in _PLAIN or name in _REDUCTIONS


def _is_long(equation: Any) -> bool:
    """Alone, XLA would spread it over threads, which costs more than it saves while all cores are busy."""
    large = any(math.prod(getattr(out.aval, "shape", ())) > 2048 for out in equation.outvars)
    return bool(inner_equations(equation)) or (
        large and equation.primitive.name not in ("reshape", "jlens_stored")
    )


def _in_pieces(program: Jaxpr) -> list[Any]:
    """With a kernel for each run of operations between those that are kernels, or cannot be in one."""
    pieces, needed = [], {out for out in program.outvars if isinstance(out, Var)}
    runs = [
        (fits, list(run)) for fits, run in itertools.groupby(program.eqns, lambda each: _fits(each, False))
    ]
    for fits, run in reversed(runs):
        made = dict.fromkeys(out for equation in run for out in equation.outvars)
        read = [variable for equation in run for variable in equation.invars if isinstance(variable, Var)]
        given: Any = [variable for variable in dict.fromkeys(read) if variable not in made]
        if not fits:
            run = [each if each.primitive is KERNEL else changed_within(each, _in_pieces) for each in run]
        elif len(run) >= _FEWEST_OPERATIONS or any(map(_is_long, run)):
            results, effects = [out for out in made if out in needed], no_effects
            piece = Jaxpr([], given, results, run, effects, program.debug_info.with_unknown_names())
            options = {"program": piece, "whole": True}
            run = [
                run[-1].replace(
                    primitive=KERNEL, invars=given, outvars=results, params=options, effects=effects
                )
            ]
        pieces.append(run)
        needed.update(given)
    return [equation for run in reversed(pieces) for equation in run]


def _within_kernel(program: Jaxpr) -> list[Any]:
    """With loops for scatters, and with the kernels in it made part of the one around them."""

    def rewritten(equation: Any) -> Any:
        name, old = equation.primitive.name, equation.params
        if name in _SCATTERS:
            options = {"kind": name, "axes": old["dimension_numbers"], "mode": old["mode"]}
            return equation.replace(primitive=_SCATTER, params=options)
        if name in _REDUCTIONS:
            return equation.replace(primitive=_REDUCE, params=_reduction(equation))
        equation = changed_within(equation, _within_kernel)
        return equation.replace(primitive=PART) if equation.primitive is KERNEL else equation

    return list(map(rewritten, program.eqns))


def _scatter_in_turn(target: Array, places: Array, updates: Array, kind: str, axes: Any, mode: Any) -> Array:
    count, spans = math.prod(places.shape[:-1]), iter(axes.update_window_dims)
    window = [1 if k in axes.inserted_window_dims else updates.shape[next(spans)] for k in range(target.ndim)]
    if not (updates.size and target.size):
        return target
    order = sorted(range(updates.ndim), key=lambda axis: axis in axes.update_window_dims)
    # A negative index becomes one that is too large, so that one comparison finds both.
    places = places.reshape(count, -1)
    places = (jnp.maximum(places, 0) if mode == lax.GatherScatterMode.CLIP else places).astype(jnp.uint32)
    places, updates = stored((places, updates.transpose(order).reshape(count, *window)))

    def visit(number: Any, target: Array) -> Array:
        place, update = (
            lax.dynamic_index_in_dim(array, number, keepdims=False) for array in (places, updates)
        )
        start: list[Any] = [np.uint32(0)] * target.ndim
        inside = []
        for column, axis in enumerate(axes.scatter_dims_to_operand_dims):
            start[axis] = place[column]
            inside.append(place[column] <= np.uint32(target.shape[axis] - window[axis]))
        old = lax.dynamic_slice(target, start, window)
        new = _SCATTERS[kind](old, update)
        for within in inside if mode == lax.GatherScatterMode.FILL_OR_DROP else ():
            new = lax.select(within, new, old)
        return lax.dynamic_update_slice(target, new, start)

    if count == 1:
        return visit(np.uint32(0), target)
    return lax.while_loop(lambda c: c[0] < count, lambda c: (c[0] + 1, visit(*c)), (np.uint32(0), target))[1]


def _reduction(equation: Any) -> dict[str, Any]:
    old, dtype = equation.params, equation.outvars[0].aval.dtype
    if equation.primitive.name == "reduce":
        return {"axes": old["dimensions"], "combine": jaxpr_as_fun(old["jaxpr"]), "neutral": None}
    combine, neutral = _REDUCTIONS[equation.primitive.name]
    if np.issubdtype(dtype, np.integer):
        neutral = min(max(neutral, np.iinfo(dtype).min), np.iinfo(dtype).max)
    elif dtype == np.bool_:
        neutral = neutral > 0
    return {"axes": old["axes"], "combine": lambda a, b: [combine(a, b)], "neutral": dtype.type(neutral)}


def _reduce(*operands: Array, axes: tuple[int, ...], combine: Any, neutral: Any) -> Sequence[Array]:
    operands = operands if neutral is None else (*operands, neutral)
    return own_reduction(operands[: len(operands) // 2], operands[len(operands) // 2 :], combine, axes)


def _reduced_shapes(*operands: Any, axes: tuple[int, ...], **_: Any) -> list[Any]:
    arrays = operands[: (len(operands) + 1) // 2]
    return [array.update(shape=tuple(np.delete(array.shape, axes).tolist())) for array in arrays]


def _empty(shape: Any) -> Array:
    axes, array = tuple(shape.manual_axis_type.varying), jnp.zeros(shape.shape, shape.dtype)
    return lax.pcast(array, axes, to="varying") if axes else array


def _may_be_divided(context: Any) -> bool:
    """Whether XLA chooses how arrays lie on several devices. It would put collectives into a kernel."""
    axes = context.module_context.axis_context
    if isinstance(axes, mlir.SPMDAxisContext):
        return any(size > 1 and name not in axes.manual_axes for name, size in axes.mesh.shape.items())
    return getattr(axes, "num_devices", 1) > 1


def _lower_for_cpu(context: Any, *operands: Any, program: Jaxpr, whole: bool) -> Any:
    program = pruned(program)
    # The generator fails on a kernel that has no arguments.
    if _may_be_divided(context) or not any(shape.size for shape in context.avals_in):
        return mlir.lower_fun(evaluate, multiple_results=True)(context, *operands, program=program)
    if not (whole and all(map(_fits, program.eqns))):
        return mlir.lower_fun(evaluate, multiple_results=True)(
            context, *operands, program=changed(program, _in_pieces)
        )
    if not program.outvars:
        return []
    serial, shapes = changed(program, _within_kernel), context.avals_in
    filled = [k for k, shape in enumerate(shapes) if shape.size]

    # The generator aborts on an argument that nothing reads. So a barrier within reads them all, and one
    # comes out again to keep that. One outside hides constants, which XLA would move in, as it does empty
    # arrays.
    def kernel(*arrays: Array) -> Any:
        given = dict(zip(filled, stored(arrays), strict=True))
        whole = (given[k] if k in given else _empty(shape) for k, shape in enumerate(shapes))
        return *PART.bind(*whole, program=serial), *sorted(given.values(), key=jnp.size)[:1]

    inner, operands = (
        context.replace(avals_in=[shapes[k] for k in filled]),
        tuple(operands[k] for k in filled),
    )
    operands = tuple(
        mlir.lower_fun(lambda *arrays: stored(arrays), multiple_results=True)(inner.replace(), *operands)
    )
    return lower_as_call(inner, kernel, operands, xla_cpu_small_call="true")[: len(program.outvars)]


define_call(KERNEL)
mlir.register_lowering(KERNEL, _lower_for_cpu, platform="cpu")
_REDUCE.multiple_results = True
_SCATTER.def_abstract_eval(lambda target, *_, **__: target)
mlir.register_lowering(_SCATTER, mlir.lower_fun(_scatter_in_turn, multiple_results=False))
_REDUCE.def_abstract_eval(_reduced_shapes)
mlir.register_lowering(_REDUCE, mlir.lower_fun(_reduce, multiple_results=True))
