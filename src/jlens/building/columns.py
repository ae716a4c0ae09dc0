"""A builder's arguments as checked columns of a table on the host."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlens.errors import InputError


def as_column(name: str, value: Any, shape: tuple[int, ...], dtype: type = float) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.broadcast_to(np.asarray(value, dtype), shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be numbers that fit the shape {shape}, not {str(value)[:80]}"
        ) from None
    if not np.all(np.isfinite(array)) or (dtype is int and np.any(array != np.asarray(value))):
        raise InputError(
            f"{name} must be {'whole numbers' if dtype is int else 'finite'}, not {str(value)[:80]}"
        )
    return array


def row_count(count: int | None, scalars: Sequence[Any], vectors: Sequence[Any] = ()) -> int:
    if count is None:
        lists = [value for value in scalars if np.ndim(value) == 1] + [
            value for value in vectors if np.ndim(value) == 2
        ]
        return len(lists[0]) if lists else 1
    if not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"count must be a whole number, zero or more, not {count!r}")
    return int(count)


def new_ids(table: dict[str, NDArray[Any]], given: ArrayLike | None, count: int) -> NDArray[np.int_]:
    if given is not None:
        return as_column("id", given, (count,), int)
    return np.max(table.get("id", np.zeros(0, int)), initial=-1) + 1 + np.arange(count)


def append_rows(table: dict[str, NDArray[Any]], **columns: NDArray[Any]) -> NDArray[np.int_]:
    before = len(table.get("id", []))
    for name, column in columns.items():
        table[name] = np.concatenate([table.get(name, column[:0]), column])
    return np.arange(before, len(table["id"]))
