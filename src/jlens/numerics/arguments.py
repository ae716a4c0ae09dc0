"""A caller's switches, numbers and counts, read by what they mean and not by their Python type.

NumPy and JAX scalars, and arrays with no axes, count as the plain values in them. 0 and 1 serve as switches.
A switch never serves as a number, since `True` would be one of whatever the unit is.
"""

import functools
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jlens.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def plain(value: Any) -> Any:
    """The Python value in a scalar of NumPy or JAX. Anything else is returned as it is."""
    scalar = isinstance(value, np.generic | np.ndarray | jax.Array) and value.shape == ()
    return value.item() if scalar and not isinstance(value, jax.core.Tracer) else value


def switch(name: str, value: Any) -> bool:
    value = plain(value)
    if not (isinstance(value, numbers.Real) and value in (0, 1)):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def number(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """One finite number."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be one finite number, not {value!r}")
    if float(value) < least or float(value) <= above:
        bound = f"at least {least:g}" if least > above else f"above {above:g}" if above else "positive"
        raise InputError(f"{name} must be {bound}, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: float = 1, below: float = math.inf) -> int:
    """A count or an index. A float such as `1e4` serves if it is whole."""
    value = plain(value)
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0
    if not (whole and least <= value < below):
        bounds = f", at least {least}" * (least > -math.inf) + f" and below {below}" * (below < math.inf)
        traced = ", and not traced" * isinstance(value, jax.core.Tracer)
        raise InputError(f"{name} must be a whole number{bounds}{traced}, not {value!r}")
    return int(value)


def array(name: str, value: Any, kind: type = float) -> Any:
    """Numbers, whole numbers or switches, for a `kind` of `float`, `int` or `bool`, still in their own type.

    Of traced values only the type can be checked. The result is a NumPy array unless it was one of JAX.
    """
    wanted = {float: "numbers", int: "whole numbers", bool: "True or False"}[kind]
    leaves = jax.tree.leaves(value, is_leaf=lambda node: node is None)
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
    try:
        # Stacking would hide a switch among numbers, and casting would parse a string.
        examples = {(type(leaf), getattr(leaf, "dtype", None)): leaf for leaf in leaves}.values()
        kinds = {_kind(leaf) for leaf in examples}
        values = value if isinstance(value, jax.Array) else (jax.numpy if traced else np).asarray(value)
        values = values.astype(float) if values.dtype == object else values
    except (TypeError, ValueError, OverflowError):
        kinds = {"O"}
    if "b" in kinds and kind is not bool:
        remedy = "; np.flatnonzero(mask) gives the indices of a mask" * (kind is int and values.ndim > 0)
        raise InputError(f"{name} must be {wanted}, not True or False{remedy}")
    fits = kinds <= set("biuf")
    if (
        fits
        and not traced
        and kind is not float
        and values.dtype not in (bool, np.int32 if kind is int else bool)
    ):
        host = np.asarray(values)
        fits = bool(np.all((host == 0) | (host == 1) if kind is bool else np.round(host) == host))
        if fits and np.any(np.abs(host, dtype=float) >= 2**31):
            fits, wanted = False, "whole numbers of a size below 2³¹"
    if not fits:
        raise InputError(f"{name} must be {wanted}, not {repr(value)[:80]}")
    return values


def _kind(leaf: Any) -> str:
    values: Any = leaf if isinstance(leaf, jax.Array) else np.asarray(leaf)
    if values.dtype == object:  # Fractions, integers beyond 64 bits, or a table's column of anything.
        real = all(isinstance(each, numbers.Number) and not isinstance(each, bool) for each in values.flat)
        return "f" if real else "O"
    return (
        "f" if jax.dtypes.issubdtype(values.dtype, np.floating) else str(getattr(values.dtype, "kind", "O"))
    )


def read_by_annotation(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Hand a function plain values for its `bool`, `int` and `float` arguments. A `float` may be traced."""
    signature = inspect.signature(function)

    def read(name: str, value: Any) -> Any:
        kind = signature.parameters[name].annotation
        if kind is float and isinstance(plain(value), str):
            raise InputError(f"{name} must be a number, not the text {value!r}")
        if kind is float:
            return array(name, value) if isinstance(value, jax.core.Tracer) else number(name, value)
        if kind is int and name != "seed":  # NumPy takes other seeds too.
            return whole_number(name, value, -math.inf)
        return switch(name, value) if kind is bool else value

    @functools.wraps(function)
    def reading(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        bound = signature.bind(*arguments, **keywords)
        bound.arguments = {name: read(name, value) for name, value in bound.arguments.items()}
        return function(*bound.args, **bound.kwargs)

    return reading
