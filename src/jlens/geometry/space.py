"""The box: periodic or open along each axis, and optionally a plane."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.numerics.vectors import Vec


class Space(eqx.Module):
    """A box from `low` to `high` (µm). A face that is not periodic is open, not a wall."""

    low: Float[Array, "3"]
    high: Float[Array, "3"]
    periodic: tuple[bool, ...] = eqx.field(static=True)
    monolayer: bool = eqx.field(static=True)
    """Everything stays in the box's middle z plane."""
    strain: Float[Array, ""] | None = None
    """An image that is y further along y is strain × y further along x (Lees and Edwards 1972)."""

    @property
    def wraps(self) -> tuple[bool, ...]:
        """The periodic axes along which anything moves."""
        return (*self.periodic[:2], self.periodic[2] and not self.monolayer)

    @property
    def size(self) -> Float[Array, "3"]:
        return self.high - self.low

    @property
    def volume(self) -> Float[Array, ""]:
        width, depth, height = Vec.of(self.size)
        return width * depth * height

    def _arrays(self, vector: Vec) -> Any:
        """NumPy for points on the host, whose ever new shapes JAX would compile for."""
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self))
        return jnp if traced or any(isinstance(part, jax.Array) for part in vector) else np

    def _whole_periods(self, separation: Vec) -> Vec:
        def along(length: Array, size: Array, inverse: Array, periodic: bool) -> Array | int:
            return size * xp.floor(length * inverse + 0.5) if periodic else 0

        xp = self._arrays(separation)
        size = xp.asarray(self.high) - xp.asarray(self.low)
        box = Vec.of(size), Vec.of(1 / size), Vec(*self.wraps)
        periods = separation.map(along, *box)
        if self.strain is None:
            return periods
        slip = Vec(xp.asarray(self.strain) * periods.y, 0, 0)
        return (separation - slip).map(along, *box) + slip

    @property
    def slant(self) -> Float[Array, ""]:
        """The smallest strain that gives the same images."""
        period = self.size[0] / self.size[1]
        return (
            jnp.zeros(()) if self.strain is None else self.strain - period * jnp.round(self.strain / period)
        )

    def upright(self, vector: Vec) -> Vec:
        """A point or a direction in the coordinates in which the images form a rectangular lattice."""
        return vector if self.strain is None else vector - Vec(self.slant * vector.y, 0, 0)

    def nearest_image(self, separation: Vec) -> Vec:
        """The shortest periodic image of a separation."""
        return separation - self._whole_periods(separation)

    def separation(self, first: Vec, second: Vec, remainder: Vec | None) -> Vec:
        """The shortest image of `first − second`, in which float32 loses nothing but relative precision.

        `remainder` is the difference of what rounding has dropped from the two points, or None in float64.
        """
        coarse = first - second
        if remainder is None:
            return self.nearest_image(coarse)
        back = first - coarse  # The rounding of the difference itself.
        error = (first - (coarse + back)) + (back - second)
        return self.nearest_image(coarse) + jax.lax.stop_gradient(error + remainder)

    def wrap(self, point: Vec) -> Vec:
        """The periodic image of a point that lies in the box."""
        xp = self._arrays(point)
        return point - self._whole_periods(point - Vec.of((xp.asarray(self.low) + xp.asarray(self.high)) / 2))

    def flatten(self, vector: Vec) -> Vec:
        """In a monolayer, the part of a vector that lies in the plane."""
        return Vec(vector.x, vector.y, jnp.zeros_like(vector.z)) if self.monolayer else vector
