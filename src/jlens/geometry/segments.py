"""Line segments with a radius, and the closest points between them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jlens.numerics.arrays import where
from jlens.numerics.fusion import once
from jlens.numerics.vectors import Vec


class Segments(NamedTuple):
    """Spherocylinders. A sphere has `half_length` zero."""

    center: Vec
    direction: Vec
    half_length: Array
    radius: Array
    remainder: Vec | None = None
    """In float32, what rounding has dropped from each centre."""
    side: Vec | None = None
    """With rigid bodies, the second axis of each."""

    def arm(self, offset: Vec) -> Vec:
        """In space, a vector that is given along a body's own three axes."""
        assert self.side
        return self.direction * offset.x + self.side * offset.y + self.direction.cross(self.side) * offset.z

    def point(self, site: Array) -> Vec:
        """The axis point at arc length `site` from the centre."""
        return self.center + self.direction * site

    @property
    def half_axis(self) -> Vec:
        return self.direction * self.half_length

    def clamp(self, site: Array) -> Array:
        return _clamp(*jnp.broadcast_arrays(site, self.half_length))


@jax.custom_jvp
def _clamp(site: Array, half: Array) -> Array:
    """With selects, which take a third of the instructions of a minimum and a maximum."""
    site = lax.select(site > half, half, site)
    return lax.select(site < -half, -half, site)


@_clamp.defjvp
def _(values: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    site, half = values
    # A tie has half of each slope. Between a sphere's equal bounds, the site has none.
    inside = jnp.where(half > 0, (1 + jnp.sign(half - jnp.abs(site))) / 2, 0)
    inside, side = lax.stop_gradient((inside, jnp.sign(site)))
    return _clamp(site, half), inside * tangents[0] + (1 - inside) * side * tangents[1]


def closest_sites(separation: Vec, first: Segments, second: Segments) -> tuple[Array, Array, Vec]:
    """Arc lengths of the closest points, and the vector between them, from `second` to `first`.

    `separation` is the first centre minus the second. Parallel axes meet in the middle of their overlap.
    """
    cosine = first.direction.dot(second.direction)
    along_first, along_second = separation.dot(first.direction), separation.dot(second.direction)
    sine_squared = 1 - cosine**2
    parallel = sine_squared < 100 * jnp.finfo(cosine.dtype).eps
    crossing = (cosine * along_second - along_first) / jnp.where(parallel, 1, sine_squared)
    overlap = first.clamp(-along_first - second.half_length), first.clamp(second.half_length - along_first)
    site = first.clamp(jnp.where(parallel, (overlap[0] + overlap[1]) / 2, crossing))
    other_site = second.clamp(cosine * site + along_second)
    site = first.clamp(cosine * other_site - along_first)
    return site, other_site, separation + first.direction * site - second.direction * other_site


def end_travel(center_shift: Vec, axis_shift: Vec) -> Array:
    """How far the faster end goes when the centre and the half axis shift. No axis point goes further."""
    squares = center_shift.dot(center_shift) + axis_shift.dot(axis_shift)
    return jnp.sqrt(squares + 2 * jnp.abs(center_shift.dot(axis_shift)))


def perpendiculars(direction: Vec, planar: bool) -> list[Vec]:
    """Unit vectors across each direction: two in space (Duff et al. 2017), one in the plane."""
    x, y, z = direction
    if planar:
        return [Vec(-y, x, jnp.zeros_like(z))]
    sign = jnp.where(z < 0, -1, jnp.ones_like(z))
    scale = -1 / (sign + z)
    return [
        Vec(1 + sign * x * x * scale, sign * x * y * scale, -sign * x),
        Vec(x * y * scale, sign + y * y * scale, -y),
    ]


def parting_direction(first: Segments, second: Segments, site: Array, other_site: Array, planar: bool) -> Vec:
    """A direction in which to push `first` off `second` when their axes intersect."""
    p, q = first.direction, second.direction
    if not planar:
        across, zero = p.cross(q), jnp.zeros_like(p.x)
        any_across = where(jnp.abs(p.z) < 0.9, Vec(-p.y, p.x, zero), Vec(zero, -p.z, p.y))
        return where(across.dot(across) > 1e-12, across, any_across).unit()
    # In a plane one rod has to slide out of the other, and the shorter stub gets out sooner.
    first_leaves = first.half_length - jnp.abs(site) < second.half_length - jnp.abs(other_site)
    (normal,) = perpendiculars(where(first_leaves, q, p), planar)
    outward = jnp.where(first_leaves, -site * normal.dot(p), other_site * normal.dot(q))
    return where(outward < 0, -normal, normal)


def rotate(direction: Vec, tilt: Vec) -> Vec:
    """Turn each direction toward `tilt`, a vector across it, by exactly the angle |tilt|."""
    cosine, sinc = _cosine_and_sinc(tilt)
    return (direction * cosine + tilt * sinc).unit()


def turned(vector: Vec, rotation: Vec) -> Vec:
    """About the axis `rotation`, by its length (Rodrigues's formula, in half angles)."""
    cosine, sinc = _cosine_and_sinc(rotation * 0.5)
    axis = rotation * (sinc / 2)
    across = axis.cross(vector)
    return vector + (across * cosine + axis.cross(across)) * 2


def rotation_step(direction: Vec, tilt: Vec) -> Vec:
    """What `rotate` adds to a direction, free of the rounding of the sum."""
    cosine, sinc = _cosine_and_sinc(tilt)
    return direction * (cosine - 1 - (direction.dot(direction) - 1) / 2) + tilt * sinc


def _cosine_and_sinc(tilt: Vec) -> tuple[Array, Array]:
    square = tilt.dot(tilt)
    small = square < 1e-8
    inverse = lax.rsqrt(jnp.where(small, 1, square))
    angle = square * inverse
    return once(
        (
            jnp.where(small, 1 - square / 2, jnp.cos(angle)),
            jnp.where(small, 1 - square / 6, jnp.sin(angle) * inverse),
        )
    )
