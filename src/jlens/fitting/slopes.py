"""The slopes of a fit's points by its coordinates, with their noise, from gradients and from differences."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.fitting.coordinates import Floats
from jlens.fitting.problem import Estimate

CHECKED = 3
"""Directions along which differences check a gradient, however many parameters there are."""


class Slopes(NamedTuple):
    mean: Floats
    """`[points, coordinates]`."""
    variance: Floats
    """Of the noise that each entry has by itself."""
    deviations: Floats
    """`[points, coordinates, samples]`: the noise that the entries of a gradient share."""

    @classmethod
    def mixed(cls, from_gradient: NDArray[np.bool_], gradient: Estimate, differences: Estimate) -> "Slopes":
        return cls(
            np.where(from_gradient, gradient.mean, differences.mean),
            np.where(from_gradient, 0, differences.variance),
            np.where(from_gradient[..., None], gradient.deviations, 0),
        )

    def information(self, weights: Floats) -> Floats:
        return self.mean.T @ (weights[:, None] * self.mean)

    def noise(self, weights: Floats) -> Floats:
        """The part of the information that noise accounts for, on average."""
        shared = np.einsum("r,rin,rjn->ij", weights, self.deviations, self.deviations, optimize=True)
        return shared + np.diag(weights @ self.variance)

    def telling_directions(self, weights: Floats, least: float) -> Floats:
        """Unit vectors, from the best determined direction to the worst that has `least` information."""
        strengths, axes = np.linalg.eigh(self.information(weights) - self.noise(weights))
        known = max(int(np.sum(strengths >= least)), 1)
        return axes.T[::-1][np.unique(np.linspace(0, known - 1, CHECKED).round().astype(int))]

    def corrected(
        self, rows: NDArray[np.bool_], weights: Floats, directions: Floats, found: Estimate
    ) -> tuple["Slopes", float]:
        """With the differences that were `found` along some directions in place of the gradient's slopes.

        If those show for sure that the gradient overstates a slope, the other directions shrink by that
        factor.
        """
        along, weights = self.mean @ directions.T, np.where(rows, weights, 0)
        noise = np.einsum("ki,ij,kj->k", directions, self.noise(weights), directions)
        most = weights @ (along * found.mean) + 2 * np.sqrt(weights**2 @ (along**2 * found.variance))
        signal = weights @ along**2 - noise
        factor = float(
            np.clip(most / np.where(signal > 0, signal, np.nan), 0, 1).min(initial=1, where=signal > 0)
        )
        rest = factor * (np.eye(self.mean.shape[1]) - directions.T @ directions)
        own = [
            np.multiply.outer(np.sqrt(variance), axis)
            for variance, axis in zip(found.variance.T, directions, strict=True)
        ]
        deviations = np.concatenate(
            [np.einsum("ij,rjn->rin", rest, self.deviations), np.stack(own, axis=-1)], axis=-1
        )
        mean = np.where(rows[:, None], self.mean @ rest + found.mean @ directions, self.mean)
        return Slopes(mean, self.variance, np.where(rows[:, None, None], deviations, 0)), factor
