"""Dropping from a traced function what only a derivative would have needed, once none can be taken.

JAX keeps every argument of a function with its own derivative rule, and all that a `while_loop` carries. XLA
cannot drop them later, since it does not look into a kernel from outside.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, Primitive, jaxpr_as_fun, primitives
from jax.interpreters import mlir, partial_eval
from jaxtyping import Array

PART, _LOOP = Primitive("jlens_part"), Primitive("jlens_loop")
"""A plain call of its `program`, and a `while_loop` that can be pruned."""

NESTING = {"closed_call", "cond", "custom_jvp_call", "custom_linear_solve", "custom_vmap_call", "jit"}
NESTING |= {"jlens_kernel", "jlens_loop", "jlens_part", "remat2", "scan", "while"}
"""The operations that hold programs."""

Change = Callable[[Jaxpr], list[Any]]


def evaluate(*arrays: Array, program: Jaxpr, **_: Any) -> list[Array]:
    return jaxpr_as_fun(ClosedJaxpr(program, ()))(*arrays)


def _is_program(value: Any) -> bool:
    return isinstance(value, Jaxpr | ClosedJaxpr)


def _open(program: Any) -> Jaxpr:
    return program if isinstance(program, Jaxpr) else program.jaxpr  # These are one class from JAX 0.12 on.


def inner_equations(equation: Any) -> list[Any]:
    values = jax.tree.leaves(equation.params, _is_program) if equation.primitive.name in NESTING else []
    return [each for program in filter(_is_program, values) for each in program.eqns]


def changed(program: Any, change: Change) -> Any:
    """`program` with the equations that `change` gives. If they are the same so is it, and JAX reuses it."""
    inner = _open(program)
    equations = change(inner)
    if len(equations) == len(inner.eqns) and all(a is b for a, b in zip(equations, inner.eqns, strict=True)):
        return program
    new = inner.replace(eqns=equations)
    return new if program is inner else ClosedJaxpr(new, program.consts)


def changed_within(equation: Any, change: Change) -> Any:
    """The same for the programs that an operation holds."""
    options = {}
    for name, value in equation.params.items() if equation.primitive.name in NESTING else ():
        old, structure = jax.tree.flatten(value, _is_program)
        new = [changed(each, change) if _is_program(each) else each for each in old]
        if any(a is not b for a, b in zip(old, new, strict=True)):
            options[name] = jax.tree.unflatten(structure, new)
    return equation.replace(params=equation.params | options) if options else equation


def pruned(program: Jaxpr) -> Jaxpr:
    """With the same arguments and results."""
    return partial_eval.dce_jaxpr(changed(program, _prunable), [True] * len(program.outvars), True)[0]


def _prunable(program: Jaxpr) -> list[Any]:
    def rewritten(equation: Any) -> Any:
        equation = changed_within(equation, _prunable)
        name, options = equation.primitive.name, equation.params
        if name == "custom_jvp_call" and not options["call_jaxpr"].consts:
            return equation.replace(primitive=PART, params={"program": _open(options["call_jaxpr"])})
        if name == "while" and not (
            equation.effects or options["body_jaxpr"].consts or options["cond_jaxpr"].consts
        ):
            return equation.replace(primitive=_LOOP)
        return equation

    return list(map(rewritten, program.eqns))


def _keeping(equation: Any, read: list[bool], used: list[bool], **options: Any) -> Any:
    return equation.replace(
        invars=list(itertools.compress(equation.invars, read)),
        outvars=list(itertools.compress(equation.outvars, used)),
        params=equation.params | options,
    )


def _prune_call(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    equation = rest[-1]  # JAX 0.12 gives another argument before it.
    program, read = partial_eval.dce_jaxpr(equation.params["program"], used)
    if not any(used) and not program.effects:
        return read, None
    return read, _keeping(equation, read, used, program=program).replace(effects=program.effects)


def _prune_loop(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    equation = rest[-1]
    if not any(used):
        return [False] * len(equation.invars), None
    (test, fixed), (body, given) = (
        (_open(equation.params[f"{name}_jaxpr"]), equation.params[f"{name}_nconsts"])
        for name in ("cond", "body")
    )
    read, carried = partial_eval.dce_jaxpr(test, [True])[1][fixed:], None
    while carried != (used := [a or b for a, b in zip(used, read, strict=True)]):
        carried = used
        shorter, reads = partial_eval.dce_jaxpr(body, used, [False] * given + used)
        read = reads[given:]
    test, tests = partial_eval.dce_jaxpr(test, [True], [False] * fixed + used)
    read = [*tests[:fixed], *reads]
    options = {"cond_jaxpr": ClosedJaxpr(test, ()), "body_jaxpr": ClosedJaxpr(shorter, ())}
    return read, _keeping(
        equation, read, used, cond_nconsts=sum(tests[:fixed]), body_nconsts=sum(reads[:given]), **options
    )


def define_call(primitive: Primitive) -> None:
    primitive.multiple_results = True
    primitive.def_effectful_abstract_eval(
        lambda *_, program, **__: ([out.aval for out in program.outvars], program.effects)
    )
    partial_eval.dce_rules[primitive] = _prune_call
    mlir.register_lowering(primitive, mlir.lower_fun(evaluate, multiple_results=True))


define_call(PART)
_LOOP.multiple_results = True
_LOOP.def_effectful_abstract_eval(primitives.while_p.abstract_eval)
partial_eval.dce_rules[_LOOP] = _prune_loop
mlir.register_lowering(_LOOP, mlir.lower_fun(primitives.while_p.bind, multiple_results=True))
