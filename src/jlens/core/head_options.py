"""Reading the options of `motor` that say where a head may hold, as numbers that a species table can keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jlens.errors import InputError
from jlens.numerics.arguments import array, whole_number

MINUS_END, PLUS_END = 1, 2
"""Bits."""
ANY_GROUP = -1
MOST_GROUPS = 31
"""That a head can tell apart."""
_ENDS = {None: 0, "minus": MINUS_END, "plus": PLUS_END, "both": MINUS_END | PLUS_END}

Ends = str | Sequence[str | None] | None


def switches(name: str, value: Any) -> tuple[bool, ...]:
    if array(name, value, bool).shape not in ((), (2,)):
        raise InputError(f"{name} must be one boolean or a pair, not {value!r}")
    return tuple(np.broadcast_to(value, 2).astype(bool).tolist())


def ends(name: str, value: Any, both: bool = False) -> tuple[int, ...]:
    pair, choices = value if isinstance(value, list | tuple) else (value, value), list(_ENDS)[: 3 + both]
    if len(pair) != 2 or not all(isinstance(each, str | None) and each in choices for each in pair):
        raise InputError(f"{name} must be one of {choices}, or a pair of them, not {value!r}")
    return tuple(_ENDS[each] for each in pair)


def group_masks(value: Any) -> tuple[int, ...]:
    """A bit for each group that a head may hold."""

    def mask(groups: Any) -> int:
        if groups is None:
            return ANY_GROUP
        numbers = np.ravel(array("binds", groups, int)).tolist()
        return sum(1 << k for k in {whole_number("a group in binds", k, 0, MOST_GROUPS) for k in numbers})

    by_head = isinstance(value, list | tuple) and any(each is None or np.ndim(each) for each in value)
    if by_head and len(value) != 2:
        raise InputError(f"binds must be a list of groups, or one such list for each head, not {value!r}")
    return tuple(map(mask, value if by_head else (value, value)))


def cosines(value: Any) -> tuple[float, ...]:
    pair = array("alignment", (-1, 1) if value is None else value)
    if pair.shape != (2,) or not -1 <= pair[0] <= pair[1] <= 1:
        raise InputError(f"alignment must be the least and the largest cosine, from -1 to 1, not {value!r}")
    return tuple(map(float, pair))
