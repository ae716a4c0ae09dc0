"""Whether filaments gather or spread (Freedman et al. 2017, figure 7)."""

import numpy as np
from scipy.ndimage import gaussian_filter

from jlens.analysis.arguments import on_host
from jlens.analysis.filaments import WholeFilaments, displacement
from jlens.analysis.region import slant, wrapped
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import number

_MOST_CELLS = 10**8


def weighted_divergence(model: Model, state: State, start: State, width: float = 1.0) -> float:
    """The divergence of the velocity since `start`, weighted by the filaments' density, in 1/s.

    It is negative when they contract. The velocities of rods and of chains' segments are averaged by length
    over a Gaussian of `width` µm. Each counts at the middle of its path, where random motion gives zero.
    At an end it would seem to spread or gather.

    Args:
        model, state: the system.
        start: an earlier state of the same system.
        width: µm.
    """
    name, width = "weighted_divergence", number("width", width, above=0)
    if any(slant(on_host(name, model, each)).any() for each in (state, start)):
        raise InputError(f"{name} needs a rectangular periodic box, and this one is sheared")
    if not state.time > start.time:
        raise InputError("start must be an earlier state of the same system")
    rods, shift = state.filaments, np.asarray(displacement(name, model, state, start), float)
    axes, space = slice(3 - model.space.monolayer), model.space
    velocity = shift[:, axes] / float(state.time - start.time)
    points = wrapped(model, np.asarray(rods.center, float) - shift / 2)[:, axes]
    periodic = np.array(space.wraps)[axes]
    low = np.where(periodic, np.asarray(space.low)[axes], points.min(axis=0) - width)
    size = np.where(periodic, np.asarray(space.size)[axes], points.max(axis=0) + width - low)
    shape = np.ceil(4 * size / width)
    if shape.prod() > _MOST_CELLS:
        raise InputError(
            f"a width of {width:g} µm needs a grid of {shape.prod():.1g} cells; choose a larger one"
        )
    cells = tuple(np.clip((points - low) / size * shape, 0, shape - 1).astype(int).T)
    rod = np.asarray(rods.length + 2 * rods.radius * WholeFilaments.of(model, state).share, float)
    if not rod.any():
        return np.nan

    def smoothed(values: np.ndarray, slope_along: int = -1) -> np.ndarray:
        grid, order = np.zeros(shape.astype(int)), np.arange(len(shape)) == slope_along
        np.add.at(grid, cells, rod * values)
        modes = np.where(periodic, "wrap", "constant").tolist()
        field = gaussian_filter(grid, width * shape / size, order.astype(int), mode=modes, truncate=6)
        return field[cells] * np.prod(shape / size, where=order)

    ones = np.ones(len(rod))
    density = smoothed(ones)
    divergence = sum(
        (smoothed(along, k) - smoothed(along) * smoothed(ones, k) / density) / density
        for k, along in enumerate(velocity.T)
    )
    return float(np.average(divergence, weights=rod))
