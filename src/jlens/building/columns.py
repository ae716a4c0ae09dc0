"""A builder's arguments as checked columns of a table on the host."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlens.errors import InputError
from jlens.numerics.arguments import array, whole_number


def as_column(name: str, value: Any, shape: tuple[int, ...], dtype: type = float) -> NDArray[Any]:
    values = array(name, value, dtype)
    try:
        column: NDArray[Any] = np.broadcast_to(np.asarray(values, dtype), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers that fit the shape {shape}, not {str(value)[:80]}"
        ) from None
    if not np.all(np.isfinite(column)):
        raise InputError(f"{name} must be finite, not {str(value)[:80]}")
    return column


def axes_of(value: Any) -> int:
    """As `np.ndim`, but ragged lists are left for `as_column` to refuse by name."""
    nested = isinstance(value, list | tuple) and len(value)
    return 1 + axes_of(value[0]) if nested else np.ndim(value)


def row_count(count: Any, scalars: Sequence[Any], vectors: Sequence[Any] = ()) -> int:
    if count is not None:
        return whole_number("count", count, 0)
    lists = [each for axes, given in ((1, scalars), (2, vectors)) for each in given if axes_of(each) == axes]
    return len(lists[0]) if lists else 1


def new_ids(table: dict[str, NDArray[Any]], given: ArrayLike | None, count: int) -> NDArray[np.int_]:
    if given is not None:
        return as_column("id", given, (count,), int)
    return np.max(table.get("id", np.zeros(0, int)), initial=-1) + 1 + np.arange(count)


def append_rows(table: dict[str, NDArray[Any]], **columns: NDArray[Any]) -> NDArray[np.int_]:
    before = len(table.get("id", []))
    for name, column in columns.items():
        table[name] = np.concatenate([table.get(name, column[:0]), column])
    return np.arange(before, len(table["id"]))
