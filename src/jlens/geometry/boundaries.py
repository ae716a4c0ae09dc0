"""Surfaces that filaments and motors cannot cross."""

import abc
import functools
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jlens.errors import InputError
from jlens.geometry.segments import Segments, closest_sites, perpendiculars
from jlens.geometry.space import Space
from jlens.numerics.arguments import array, switch
from jlens.numerics.arrays import shaped, take, where
from jlens.numerics.control import fori_loop
from jlens.numerics.fusion import once
from jlens.numerics.vectors import Vec

Vector = ArrayLike | Sequence[ArrayLike]
_NEWTON_STEPS = 7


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
    """A plane that nothing crosses.

    Args:
        center: `[3]` µm, a point on it.
        normal: `[3]`, toward the allowed side.
    """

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
    """A round container or obstacle.

    Args:
        center: `[3]` µm.
        radius: µm.
        inside: whether it is a container, or an obstacle.
    """

    def __init__(self, center: Vector, radius: ArrayLike, inside: bool = True) -> None:
        self.center = shaped("center", center, (3,))
        self.radius = shaped("radius", radius, ())
        self.inside = switch("inside", inside)

    def _radial(self, vector: Vec) -> Vec:
        return vector

    def _any_radial(self) -> Vec:
        return Vec(1.0, 0.0, 0.0)


class Tube(_Round):
    """An endless cylinder.

    Args:
        center: `[3]` µm, a point on its axis.
        axis: `[3]`, of any length.
        radius: µm.
        inside: whether it is a container, or an obstacle.
    """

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
    """A cylinder with a half sphere on each end.

    Args:
        center: `[3]` µm.
        axis: `[3]`, of any length.
        radius: µm.
        length: µm, of the cylinder alone.
        inside: whether it is a container, or an obstacle.
    """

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
    """A container with flat walls.

    Args:
        low, high: `[3]` µm, its corners.
    """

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


class _Caps(Boundary):
    """Between two planes across any axis."""

    axis: Float[Array, "3"]
    length: Float[Array, ""]

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        axis = Vec.of(self.axis).unit()
        along = offset.dot(axis)
        inward = jnp.where(along > 0, -1, jnp.ones_like(along))
        return self.length / 2 + inward * along, axis * inward


class Cylinder(Boundary):
    """A container with a round wall and flat ends.

    Args:
        center: `[3]` µm.
        axis: `[3]`, of any length.
        radius: µm.
        length: µm, between the ends.
    """

    axis: Float[Array, "3"]
    radius: Float[Array, ""]
    length: Float[Array, ""]

    def __init__(self, center: Vector, axis: Vector, radius: ArrayLike, length: ArrayLike) -> None:
        self.center, self.axis = shaped("center", center, (3,)), shaped("axis", axis, (3,))
        self.radius, self.length = shaped("radius", radius, ()), shaped("length", length, ())

    @property
    def inside(self) -> bool:
        return True

    @property
    def parts(self) -> tuple[Boundary, ...]:
        return Tube(self.center, self.axis, self.radius), _Caps(self.center, self.axis, self.length)

    @property
    def rows_per_filament(self) -> int:
        return 4

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        side, end = (part.clearance(offset) for part in self.parts)
        return where(end[0] < side[0], end, side)


class Ellipsoid(Boundary):
    """A container with three axes. In a monolayer it is an ellipse.

    Args:
        center: `[3]` µm.
        size: `[3]` µm, its full widths along x, y and z.
    """

    size: Float[Array, "3"]

    def __init__(self, center: Vector, size: Vector) -> None:
        self.center, self.size = shaped("center", center, (3,)), shaped("size", size, (3,))

    @property
    def inside(self) -> bool:
        return True

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        """The nearest point is a²p / (a² + t), for the t that puts it on the surface.

        That equation is nearly linear in the inverse of the point's scaled norm, so Newton's steps are few.
        The unknown is t plus the least a², which keeps it clear of rounding.
        """
        half, least = Vec.of(self.size / 2), (self.size.min() / 2) ** 2
        extra = half * half - least
        point = offset.map(lambda x, a: jnp.where(jnp.abs(x) < 1e-6 * a, 1e-6 * a, x), half)
        scaled = abs(point) * half

        def refined(root: Array) -> Array:
            inverse = (extra + root).map(jnp.reciprocal)
            squares = (scaled * inverse).map(jnp.square)
            total = squares.x + squares.y + squares.z
            return root + total * (jnp.sqrt(total) - 1) / squares.dot(inverse)

        root = functools.reduce(jnp.maximum, scaled - extra)  # From below, the steps never overshoot.
        for _ in range(_NEWTON_STEPS):
            root = once(refined(root))
        root = refined(jax.lax.stop_gradient(root))
        outward = point * (extra + root).map(jnp.reciprocal)
        return (least - root) * outward.norm(), -outward.unit()


class Polygon(Boundary):
    """A container with upright walls.

    Args:
        corners: `[corners, 2]` µm, the x and y of each, in either order.
    """

    corners: Float[Array, "corners 2"]

    def __init__(self, corners: ArrayLike | Sequence[Sequence[float]]) -> None:
        given = array("corners", corners)
        if given.ndim != 2 or len(given) < 3 or given.shape[1] != 2:
            raise InputError(
                f"corners must be at least three pairs of x and y, not an array of shape {given.shape}"
            )
        self.center, self.corners = shaped("center", 0.0, (3,)), shaped("corners", corners, given.shape)

    @property
    def inside(self) -> bool:
        return True

    def clearance(self, offset: Vec) -> tuple[Array, Vec]:
        def to_edge(k: Array, point: Vec, corners: Array) -> tuple[Vec, Vec, Array]:
            """From the edge's nearest point; the edge; and whether a ray along x crosses it."""
            start, end = (
                Vec(x, y, 0.0) for x, y in (take(corners, j).T for j in (k, (k + 1) % len(corners)))
            )
            edge, away = end - start, Vec(point.x - start.x, point.y - start.y, 0.0 * point.x)
            square = jnp.maximum(edge.dot(edge), 1e-30)
            crosses = ((away.y < 0) != (point.y < end.y)) & ((edge.cross(away).z > 0) == (edge.y > 0))
            return away - edge * jnp.clip(away.dot(edge) / square, 0, 1), edge, crosses

        def visit(k: Array, found: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            away, edge, crosses = to_edge(jnp.asarray(k, jnp.int32)[None], *fixed)
            nearer = (away.dot(away) < found[1]) & (edge.dot(edge) > 0)
            return (
                jnp.where(nearer, k, found[0]).astype(jnp.int32),
                jnp.where(nearer, away.dot(away), found[1]),
                found[2] ^ crosses,
            )

        flat = offset.map(lambda part: jnp.broadcast_to(part, offset.x.shape).ravel())
        fixed, zero = jax.lax.stop_gradient((flat, self.corners)), jnp.zeros(offset.x.size)
        nearest, _, within = fori_loop(
            0, len(self.corners), visit, (zero.astype(jnp.int32), zero + jnp.inf, zero > 0)
        )
        (away, edge, _), sense = to_edge(nearest, flat, self.corners), jnp.where(within, 1.0, -1.0)
        x, y = self.corners.T
        turn = jnp.sign(jnp.sum(x * jnp.roll(y, -1) - y * jnp.roll(x, -1)))
        distance, normal = (away * sense).length_and_unit(Vec(-edge.y, edge.x, zero).unit() * turn, 1e-9)
        return (sense * distance).reshape(offset.x.shape), normal.map(jnp.reshape, offset.x.shape)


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
