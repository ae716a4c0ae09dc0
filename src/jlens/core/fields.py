"""Tables whose columns are declared once.

A column's annotation gives its type and names its axes, and `column` gives its value in a row that nobody has
filled. From those, the code here builds, extends and completes any table without naming a column.
"""

import dataclasses
from collections.abc import Mapping
from types import NoneType
from typing import Any, NamedTuple, Self, get_args

import equinox as eqx
import jax
import numpy as np

from jlens.errors import InputError

LAST, COUNTED = "as in the last row", "counted on from the largest"


def column(empty: Any = 0, stored: bool = True, refers: bool = False) -> Any:
    """A field that has this value in new rows: a number, `LAST` or `COUNTED`.

    One that `refers` holds indices of filaments.
    """
    return eqx.field(metadata={"empty": empty, "stored": stored, "refers": refers})


def rounding() -> Any:
    """A field for what rounding has dropped from a sum over steps. Only float32 needs it, and has it."""
    return eqx.field(default=None, metadata={"rounding": True})


class Declared(NamedTuple):
    dtype: Any
    axes: list[str]
    empty: Any
    refers: bool


def declared(field: dataclasses.Field[Any]) -> Declared | None:
    """What a field's annotation says, if it is that of an array, or of one or None."""
    array: Any = get_args(field.type)[0] if NoneType in get_args(field.type) else field.type
    if not hasattr(array, "dim_str"):
        return None
    dtype = {"Float": jax.dtypes.canonicalize_dtype(float), "Bool": np.bool_}.get(
        array.dtype.__name__, np.int32
    )
    return Declared(
        dtype, array.dim_str.split(), field.metadata.get("empty", 0), field.metadata.get("refers", False)
    )


class Table(eqx.Module):
    @classmethod
    def columns(cls) -> dict[str, Declared]:
        return {field.name: found for field in dataclasses.fields(cls) if (found := declared(field))}

    @classmethod
    def of(cls, sizes: Mapping[str, int] | None = None, /, **given: Any) -> Self:
        """On the host, with the other columns empty. `sizes` are of axes that no given column has."""
        columns, sizes = cls.columns(), dict(sizes or {})
        for name in given.keys() - columns:
            raise InputError(f"it holds the column {name}, which this jlens does not have. Upgrade jlens")
        given = {name: values for name, values in given.items() if values is not None}
        for name, values in given.items():
            sizes.update(zip(columns[name].axes, np.shape(values), strict=True))
        table: dict[str, Any] = {}
        for field in dataclasses.fields(cls):
            dtype, axes, empty, _ = columns[field.name]
            rounds = field.metadata.get("rounding", False)
            if dtype == np.float64 if rounds else field.default is None and field.name not in given:
                continue
            shape = [int(axis) if axis.isdigit() else sizes[axis] for axis in axes]
            values = given.get(field.name, 0 if isinstance(empty, str) else empty)
            table[field.name] = jax.device_put(np.broadcast_to(np.asarray(values, dtype), shape))
        return cls(**table)

    def extended(self, more: Mapping[str, int]) -> Self:
        """In host arrays, with so many empty rows after the last along each named axis. It may be a batch."""
        table = {}
        for name, (_, axes, empty, _) in self.columns().items():
            if getattr(self, name) is not None:
                table[name] = extended(
                    np.asarray(getattr(self, name)), [more.get(axis, 0) for axis in axes], empty
                )
        return dataclasses.replace(self, **table)


def extended(values: np.ndarray, more: list[int], empty: Any = 0) -> np.ndarray:
    """With `more` entries along the last axes."""
    widths = [(0, 0)] * (values.ndim - len(more)) + [(0, size) for size in more]
    if empty == COUNTED:
        following = values.max(axis=-1, keepdims=True) + 1 + np.arange(more[0], dtype=values.dtype)
        return np.concatenate([values, following], axis=-1)
    return np.pad(values, widths, "edge") if empty == LAST else np.pad(values, widths, constant_values=empty)
