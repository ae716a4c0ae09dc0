"""A caller's switches, numbers and counts, read by what they mean and not by their Python type.

NumPy and JAX scalars, and arrays with no axes, count as the plain values in them. 0 and 1 serve as switches.
A switch never serves as a number, since `True` would be one of whatever the unit is.
"""

import math
import numbers
from typing import Any

import jax
import numpy as np

from jlens.errors import InputError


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
