"""The space that a measurement is taken in: its periods, and the part that the boundaries allow."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial import cKDTree

from jlens.core.heads import bound_heads
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import allows
from jlens.numerics.arrays import Floats
from jlens.numerics.vectors import Vec

_ROOT = 1.2207440846057596  # Of x⁴ = x + 1, whose powers spread points most evenly in a cube.


def even_points(count: int) -> Floats:
    """`[count, 3]` quasi-random points in the unit cube, for integrating."""
    return np.asarray(0.5 + np.outer(np.arange(count), _ROOT ** -np.arange(1.0, 4.0)), float) % 1


@jax.jit
def allowed(model: Model, points: Float[Array, "... 3"]) -> Array:
    """Whether each point is on the allowed side of every boundary."""
    return allows(model.space, model.boundaries, Vec.of(points))


def allowed_share(model: Model) -> float:
    """The share of the box that is inside the boundaries."""
    if not model.boundaries:
        return 1.0
    points = np.asarray(model.space.low) + np.asarray(model.space.size) * even_points(2**20)
    return float(allowed(model, points).mean())


@jax.jit
def motor_places(model: Model, state: State) -> tuple[Float[Array, "motors 3"], Array]:
    """The middle of each motor, and whether both its heads are bound."""
    if not state.motors.count:
        return state.motors.position, jnp.zeros(0, bool)
    first, second = bound_heads(model, state.motors)
    return state.head_positions(model).mean(axis=1), first & second


def periods(model: Model) -> Floats:
    """The box's edges, with zero along an axis that does not wrap."""
    return np.where(model.space.wraps, np.asarray(model.space.size, float), 0)


def nearest_image(model: Model, separation: Floats) -> Floats:
    """In NumPy, where a new number of points compiles nothing."""
    return _on_rows(model.space.nearest_image, separation)


def wrapped(model: Model, points: Floats) -> Floats:
    return _on_rows(model.space.wrap, points)


def _on_rows(function: Callable[[Vec], Vec], rows: Floats) -> Floats:
    return np.stack(list(function(Vec(*np.moveaxis(np.asarray(rows), -1, 0)))), axis=-1)


def slant(model: Model) -> Floats:
    """`[3]`, how far the images of a sheared box slip for each µm along y."""
    return np.array([0 if model.space.strain is None else float(model.space.slant), 0, 0])


def tree_of(model: Model, points: Floats, images: bool = False) -> cKDTree:
    """For searches by nearest image. Only its distances and indices mean anything.

    SciPy's periods cannot slip, so of two trees that meet, one needs `images`. In a sheared box it then also
    holds the points' images on either side along y, and an index counts modulo the number of points.
    """
    size = periods(model)
    if slant(model).any():
        points, shift = wrapped(model, points), size[1] * (slant(model) + np.eye(3)[1])
        points, size[1] = np.concatenate([points, points + shift, points - shift]) if images else points, 0
    inside = np.minimum(points % np.where(size > 0, size, 1), np.nextafter(size, 0))
    return cKDTree(np.where(size > 0, inside, points), boxsize=size)


def check_reach(model: Model, name: str, reach: float) -> None:
    size = periods(model)
    if np.any((size > 0) & (2 * reach > size * (1 + 1e-6))):
        limit = size[size > 0].min() / 2
        raise InputError(f"{name} must be at most half the periodic box, {limit:g} µm, not {reach:g}")
