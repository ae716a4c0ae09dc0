"""A state as plain arrays on the host, from which every export is made."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.analysis.filaments import WholeFilaments
from jlens.core.model import Model, at_strain
from jlens.core.state import State, compiled_head_positions
from jlens.geometry.space import Space
from jlens.numerics.arrays import Floats
from jlens.numerics.vectors import Vec


class Frame(NamedTuple):
    state: State
    space: Space
    ends: Floats
    """`[segments, 2, 3]` µm, minus and plus. NaN in an empty slot."""
    filament: NDArray[np.int_]
    """Of each segment: its row in `analysis.filament_ends`, or -1."""
    heads: Floats

    @classmethod
    def of(cls, model: Model, state: State) -> "Frame":
        row, heads = WholeFilaments.of(model, state).row, compiled_head_positions(state, model)
        state, space = jax.device_get((state, at_strain(model, state.strain).space))
        rods = state.filaments
        ends = np.where(rods.present[:, None, None], np.stack([rods.minus_end, rods.plus_end], 1), np.nan)
        return cls(state, space, ends, np.where(rods.present, np.asarray(row), -1), np.asarray(heads))

    def wrapped(self, points: Floats) -> Floats:
        return np.column_stack(list(self.space.wrap(Vec(*points.T))))


def each_frame(model: Model, states: Sequence[State]) -> Iterator[Frame]:
    return (Frame.of(model, state) for state in states)


def padded(values: Any, count: int) -> NDArray[Any]:
    """With NaN or -1 in further rows. A pool of living filaments gains slots during a run."""
    values = np.asarray(values)
    room = [(0, count - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, room, constant_values=np.nan if values.dtype.kind == "f" else -1)
