"""Random first positions, drawn on the host."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import Floats, real
from jlens.numerics.vectors import Vec
from jlens.physics.forces.boundaries import boundary_rows

_TRIALS = 4096  # Drawn at a time, so that one small program tests them all.
_FRUITLESS_ROUNDS = 200
_VOLUME_POINTS = 2**19
_MANY = 10_000  # Fewer stay in the cache in any order.
_BITS = 7  # Twice, along each axis: cells of 40 nm in a box of 600 µm.


def generator(seed: Any) -> np.random.Generator:
    """From a whole number, or from any other seed that NumPy takes."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None):
        return np.random.default_rng(seed)
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    words = [whole_number("seed", word, 0) for word in (seed if np.ndim(seed) else [seed])]
    return np.random.default_rng(words)


class Placer:
    """Draws points and rods uniformly from the part of a box that the boundaries allow."""

    def __init__(self, space: Space, boundaries: tuple[Boundary, ...], rng: np.random.Generator) -> None:
        self.space, self.boundaries, self.rng = space, boundaries, rng
        self.low, self.high = np.asarray(space.low, float), np.asarray(space.high, float)

    def in_plane(self, points: Floats) -> Floats:
        middle = (self.low + self.high) / 2
        return np.where([True, True, not self.space.monolayer], points, middle)

    def unit(self, directions: Floats) -> Floats:
        directions = directions * [1, 1, not self.space.monolayer]
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        if np.any(lengths == 0):
            raise InputError(
                "a direction must not be zero" + ", nor along z in a monolayer" * self.space.monolayer
            )
        return directions / lengths

    def in_box(self, count: int) -> Floats:
        return self.rng.uniform(self.low, self.high, (count, 3))

    def points(self, count: int, draw: Callable[[int], Floats] | None = None) -> Floats:
        return self.rods(np.zeros(count), np.zeros(count), None, np.tile([1.0, 0, 0], (count, 1)), draw)[0]

    def rods(
        self,
        length: Floats,
        radius: Floats,
        center: Floats | None,
        direction: Floats | None,
        draw: Callable[[int], Floats] | None = None,
    ) -> tuple[Floats, Floats]:
        """Centres and unit directions, drawing what is not given. `draw(count)` proposes centres."""

        def propose(index: NDArray[Any]) -> tuple[Floats, Floats]:
            points = (draw or self.in_box)(len(index)) if center is None else center[index]
            headings = self.rng.normal(size=(len(index), 3)) if direction is None else direction[index]
            return self.in_plane(points), self.unit(headings)

        pending = np.arange(len(length))
        centers, directions = propose(pending)
        if center is not None or not self.boundaries:
            return centers, directions
        fruitless = 0
        while len(pending):
            index = np.resize(pending, _TRIALS)
            points, headings = propose(index)
            trial = Segments(Vec(*points.T), Vec(*headings.T), real(length[index] / 2), real(radius[index]))
            fits = np.flatnonzero(_fits(self.space, self.boundaries, trial))
            centers[index[fits]], directions[index[fits]] = points[fits], headings[fits]
            head = pending[:_TRIALS]
            pending = np.concatenate([head[~np.isin(head, index[fits])], pending[_TRIALS:]])
            fruitless = 0 if len(fits) else fruitless + 1
            if fruitless == _FRUITLESS_ROUNDS:
                what = f"a filament of length {length[pending[0]]:g} µm" if radius[pending[0]] else "a motor"
                raise InputError(f"found no place for {what} in the box that is inside all the boundaries")
        return centers, directions

    def volumes(self, shape: tuple[int, ...]) -> Floats:
        """The allowed part of each cell of a grid over the box, µm³, from a lattice of points in it.

        A cell that the allowed region may touch counts at least one point, so no filament's end is in a void.
        """
        spacing = (self.high - self.low) / shape
        if not self.boundaries:
            return np.full(shape, spacing.prod())
        along = int(np.clip(np.cbrt(_VOLUME_POINTS / np.prod(shape)), 2, 32))
        offsets, corners = ((np.indices(sizes).reshape(3, -1).T) for sizes in ((along,) * 3, shape))
        points = self.in_plane(
            (self.low + spacing * (corners[:, None] + (offsets + 0.5) / along)).reshape(-1, 3)
        )
        clearance = np.asarray(_clearance(self.space, self.boundaries, real(points))).reshape(
            len(corners), -1
        )
        touched = clearance.max(axis=1) > -np.linalg.norm(spacing) / (2 * along)
        if not np.any(clearance >= 0):
            raise InputError("no part of the box is inside all the boundaries")
        return np.maximum((clearance >= 0).sum(axis=1), touched).reshape(shape) * spacing.prod() / along**3


@jax.jit
def _clearance(space: Space, boundaries: tuple[Boundary, ...], points: jax.Array) -> jax.Array:
    return jnp.stack([each.clearance(each.offset(space, Vec.of(points)))[0] for each in boundaries]).min(
        axis=0
    )


@jax.jit
def _fits(space: Space, boundaries: tuple[Boundary, ...], bodies: Segments) -> jax.Array:
    return jnp.stack([rows.gap >= 0 for rows in boundary_rows(space, boundaries, bodies)]).all(axis=0)


def spatial_order(points: Floats) -> NDArray[np.int_]:
    """Indices of many points along a Z-order curve, so that neighbours in space are neighbours in memory."""
    if len(points) < _MANY:
        return np.arange(len(points))
    size = max(np.ptp(points, axis=0).max(), np.finfo(float).tiny)
    cells = ((points - points.min(axis=0)) / size * (4**_BITS - 1)).astype(np.int32).T
    coarse, fine = (_z_order(half).astype(np.int64) for half in np.divmod(cells, 2**_BITS))
    return np.argsort(coarse << 3 * _BITS | fine, kind="stable")


def _z_order(cells: NDArray[np.int32]) -> Any:
    place = 0
    for axis, bits in enumerate(cells):
        for shift, mask in ((16, 0x030000FF), (8, 0x0300F00F), (4, 0x030C30C3), (2, 0x09249249)):
            bits = (bits | bits << shift) & mask
        place |= bits << axis
    return place


def in_spatial_order(points: Floats) -> Floats:
    return points[spatial_order(points)]
