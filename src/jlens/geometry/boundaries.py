"""Surfaces that filaments and motors cannot cross."""

import abc
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jlens.geometry.segments import Segments, closest_sites, perpendiculars
from jlens.geometry.space import Space
from jlens.numerics.arguments import switch
from jlens.numerics.arrays import shaped, where
from jlens.numerics.fusion import once
from jlens.numerics.vectors import Vec

Vector = ArrayLike | Sequence[ArrayLike]


class Boundary(eqx.Module):
    center: Float[Array, "3"]

    @abc.abstractmethod
    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        """Distance from the surface, positive on the allowed side, and the normal toward that side."""

    def offset(self, space: Space, point: Vec) -> Vec:
        """A point relative to `center`. A periodic box repeats the boundary with everything else."""
        return space.nearest_image(point - Vec.of(self.center))

    @property
    def rows_per_filament(self) -> int:
        return 2

    @property
    def parts(self) -> "tuple[Boundary, ...]":
        """The surfaces that each need rows of their own."""
        return (self,)

    def test_sites(self, offset: Vec, bodies: Segments) -> list[Array]:
        """The axis points that can touch first, for bodies whose centres lie at `offset`."""
        return [-bodies.half_length, bodies.half_length]


class Wall(Boundary):
    """A plane through `center` (µm). `normal` points to the allowed side."""

    normal: Float[Array, "3"]

    def __init__(self, center: Vector, normal: Vector) -> None:
        self.center = shaped("center", center, (3,))
        self.normal = shaped("normal", normal, (3,))

    def offset(self, space: Space, point: Vec) -> Vec:
        return space.wrap(point) - Vec.of(self.center)

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        normal = Vec.of(self.normal).unit().map(jnp.broadcast_to, offset.x.shape)
        return offset.dot(normal), normal


class _Round(Boundary):
    """The points at a fixed distance from a point or a line."""

    radius: Float[Array, ""]
    inside: bool = eqx.field(static=True)

    @abc.abstractmethod
    def _radial(self, vector: Vec) -> Vec:
        """The part of a vector that counts toward that distance."""

    @abc.abstractmethod
    def _any_radial(self) -> Vec: ...

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        distance, outward = self._radial(offset).length_and_unit(self._any_radial())
        return (self.radius - distance, -outward) if self.inside else (distance - self.radius, outward)

    @property
    def rows_per_filament(self) -> int:
        return 2 if self.inside else 1

    def test_sites(self, offset: Vec, bodies: Segments) -> list[Array]:
        if self.inside:
            return super().test_sites(offset, bodies)
        heading = self._radial(bodies.direction)
        square = heading.dot(heading)
        crosses = square > 1e-14
        return [bodies.clamp(jnp.where(crosses, -offset.dot(heading) / jnp.where(crosses, square, 1), 0))]


class Sphere(_Round):
    """A sphere (µm): a container, or with `inside=False` an obstacle."""

    def __init__(self, center: Vector, radius: ArrayLike, inside: bool = True) -> None:
        self.center = shaped("center", center, (3,))
        self.radius = shaped("radius", radius, ())
        self.inside = switch("inside", inside)

    def _radial(self, vector: Vec) -> Vec:
        return vector

    def _any_radial(self) -> Vec:
        return Vec(1.0, 0.0, 0.0)


class Tube(_Round):
    """An endless cylinder along `axis` (µm): a container, or with `inside=False` an obstacle."""

    axis: Float[Array, "3"]

    def __init__(self, center: Vector, axis: Vector, radius: ArrayLike, inside: bool = True) -> None:
        self.center = shaped("center", center, (3,))
        self.axis = shaped("axis", axis, (3,))
        self.radius = shaped("radius", radius, ())
        self.inside = switch("inside", inside)

    def _radial(self, vector: Vec) -> Vec:
        axis = Vec.of(self.axis).unit()
        return vector - axis * vector.dot(axis)

    def _any_radial(self) -> Vec:
        return perpendiculars(Vec.of(self.axis).unit(), planar=False)[0]


class Capsule(_Round):
    """A cylinder of `length` along `axis` with a half sphere on each end (µm): a container or an obstacle."""

    axis: Float[Array, "3"]
    length: Float[Array, ""]

    def __init__(
        self, center: Vector, axis: Vector, radius: ArrayLike, length: ArrayLike, inside: bool = True
    ) -> None:
        self.center = shaped("center", center, (3,))
        self.axis = shaped("axis", axis, (3,))
        self.radius = shaped("radius", radius, ())
        self.length = shaped("length", length, ())
        self.inside = switch("inside", inside)

    @property
    def _core(self) -> Segments:
        return Segments(Vec.of(self.center), Vec.of(self.axis).unit(), self.length / 2, self.radius)

    def _radial(self, vector: Vec) -> Vec:
        core = self._core
        return vector - core.direction * core.clamp(vector.dot(core.direction))

    def _any_radial(self) -> Vec:
        return perpendiculars(self._core.direction, planar=False)[0]

    def test_sites(self, offset: Vec, bodies: Segments) -> list[Array]:
        return (
            super().test_sites(offset, bodies)
            if self.inside
            else [closest_sites(offset, bodies, self._core)[0]]
        )


class _Slab(Boundary):
    """Between two planes across one axis."""

    width: Float[Array, ""]
    across: int = eqx.field(static=True)

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        along = list(offset)[self.across]
        inward = jnp.where(along > 0, -1, jnp.ones_like(along))
        return self.width / 2 + inward * along, Vec(*(inward * (k == self.across) for k in range(3)))


class Box(Boundary):
    """A container with flat walls, between the corners `low` and `high` (µm)."""

    size: Float[Array, "3"]

    def __init__(self, low: Vector, high: Vector) -> None:
        first, last = shaped("low", low, (3,)), shaped("high", high, (3,))
        self.center, self.size = (first + last) / 2, last - first

    @property
    def inside(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Boundary, ...]:
        return tuple(_Slab(self.center, self.size[axis], axis) for axis in range(3))

    @property
    def rows_per_filament(self) -> int:
        return 6

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        nearest, *others = (part.clearance(offset) for part in self.parts)
        for other in others:
            nearest = where(other[0] < nearest[0], other, nearest)
        return nearest


def surfaces(boundaries: tuple[Boundary, ...]) -> list[Boundary]:
    return [part for boundary in boundaries for part in boundary.parts]


def allows(space: Space, boundaries: tuple[Boundary, ...], point: Vec, margin: Array | int = 0) -> Array:
    """Whether each point is on the allowed side of every boundary, by at least `margin`."""
    inside = jnp.ones(point.x.shape, bool)
    if space.monolayer:
        point = Vec(point.x, point.y, jnp.full_like(point.z, (space.low + space.high)[2] / 2))
    for boundary in boundaries:
        inside &= boundary.clearance(boundary.offset(space, point))[0] >= margin
    return inside


def reflect(space: Space, boundaries: tuple[Boundary, ...], point: Vec) -> Vec:
    """Mirror points that have crossed a boundary back to its allowed side.

    Mirroring keeps a uniform gas uniform. A jump longer than the gap between two surfaces would be
    mirrored out through the other one, so a second pass puts what is still outside on the surface.
    """
    for factor in (2, 1):
        for boundary in surfaces(boundaries):
            clearance, normal = boundary.clearance(boundary.offset(space, point))
            point = once(point - space.flatten(normal) * (factor * jnp.minimum(clearance, 0)))
    return point
