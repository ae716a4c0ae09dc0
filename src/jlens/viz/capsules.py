"""The one shape that is drawn, a segment with a radius, and how a periodic box repeats and cuts it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.numerics.arrays import Floats


class Capsules(NamedTuple):
    ends: Floats
    """`[capsules, 2, 3]`. A sphere has both in one place."""
    radius: Floats
    """Zero for a hairline."""
    source: NDArray[np.int_]
    """The index of the object that each is a piece of."""
    middle: Floats
    """Where that object's second half begins, as a fraction of the way along this piece."""

    @classmethod
    def of(cls, ends: Any, radius: Any = 0.0) -> "Capsules":
        ends = np.asarray(ends, float).reshape(-1, 2, 3)
        round_ = (ends[:, 0] == ends[:, 1]).all(axis=1)
        return cls(ends, np.zeros(len(ends)) + radius, np.arange(len(ends)), np.where(round_, -1.0, 0.5))

    @classmethod
    def join(cls, parts: Sequence["Capsules"]) -> "Capsules":
        return cls(*map(np.concatenate, zip(cls.of([]), *parts, strict=True)))

    def pick(self, index: Any) -> "Capsules":
        return Capsules(*(column[index] for column in self))

    def repeated(self, axis: int, period: float, low: float, high: float, strain: float = 0) -> "Capsules":
        """The periodic images along one axis that reach between `low` and `high`, sheared along x."""
        along = self.ends[:, :, axis]
        first = np.ceil((low - along.max(axis=1)) / period)
        beyond = np.ceil((high - along.min(axis=1)) / period)
        owner, place = spread((beyond - first).astype(int))
        images = self.pick(owner)
        shift = period * (first[owner] + place)[:, None]
        images.ends[:, :, axis] += shift
        images.ends[:, :, 0] += strain * shift
        return images

    def cut(self, axis: int, low: float, high: float) -> "Capsules":
        """The parts whose axes lie between two planes."""
        start, change = self.ends[:, 0, axis], self.ends[:, 1, axis] - self.ends[:, 0, axis]
        level = change == 0
        crossings = (np.array([[low], [high]]) - start) / np.where(level, 1, change)
        enter = np.where(level, 0, crossings.min(axis=0).clip(0, 1))
        leave = np.where(level, (low <= start) & (start <= high), crossings.max(axis=0).clip(0, 1))
        keep = leave > enter + 1e-9
        kept, enter, leave = self.pick(keep), enter[keep], leave[keep]
        first, span = kept.ends[:, :1], kept.ends[:, 1:] - kept.ends[:, :1]
        ends = first + np.stack([enter, leave], axis=1)[:, :, None] * span
        return kept._replace(ends=ends, middle=(kept.middle - enter) / (leave - enter))


def spread(counts: NDArray[np.int_]) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """For `counts[k]` items of each owner k: every item's owner, and its place among that owner's."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
