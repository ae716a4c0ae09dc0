"""The chains of a system that is being built."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.core.model import Elasticity
from jlens.core.parts import Chains
from jlens.errors import InputError
from jlens.numerics.arrays import Floats, integer, real

Living = list[NDArray[np.int_]] | None
"""The segments of each living filament, if the system has a polymer."""


def straight_joints(length: Any, segment_length: Any) -> Floats:
    """The distances of a chain's ends and joints from its middle."""
    for name, value in (("length", length), ("segment_length", segment_length)):
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(
                f"{name} must be one positive number, not {value!r}; add other lengths in other calls"
            )
    return np.linspace(-length / 2, length / 2, max(round(length / segment_length), 1) + 1)


class ChainBuilder:
    def __init__(self) -> None:
        self._added: list[tuple[NDArray[np.int_], Floats, Floats]] = []

    def add(self, segments: NDArray[np.int_], bending_modulus: Floats, stretch_modulus: Floats) -> None:
        self._added += [(segments, bending_modulus, stretch_modulus)] * bool(len(segments))

    def elasticity(self, bending: str, living: Living) -> Elasticity | None:
        if not self._added and living is None:
            return None
        bending_moduli, stretch_moduli = (
            np.concatenate([[], *(each[k] for each in self._added)]) for k in (1, 2)
        )
        return Elasticity(real(bending_moduli), real(stretch_moduli), bending)

    def at_rest(self, living: Living) -> Chains | None:
        if not self._added and living is None:
            return None
        tables = [rows for rows, _, _ in self._added] + [row[None] for row in living or ()]
        tables.append(np.zeros((0, 2), int))
        longest = max(rows.shape[1] for rows in tables)
        segments = np.concatenate(
            [np.pad(rows, ((0, 0), (0, longest - rows.shape[1])), constant_values=-1) for rows in tables]
        )
        none = real(np.zeros((len(segments), longest - 1, 3)))
        return Chains(integer(segments), none, none)
