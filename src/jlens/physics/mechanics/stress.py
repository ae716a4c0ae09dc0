"""The stress that rows carry. Positive is extensile."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jlens.core.parts import Filaments
from jlens.numerics.arrays import reduce_together, take, with_tangent_of
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.rows import Rows

_AXES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_TENSOR = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]], np.int32)

Shapes = PackedTable[tuple[Vec, Array]]


def stress_shapes(filaments: Filaments) -> Shapes:
    """Each filament's direction, and a/(a + b) for its moments of inertia a along the axis and b across."""
    slenderness = filaments.length / (2 * filaments.radius)
    axial = (15 * slenderness + 8) / 30
    transverse = (((10 * slenderness + 20) * slenderness + 15) * slenderness + 4) / 15
    return PackedTable.of((Vec.of(filaments.direction), axial / (axial + transverse)))


def _components(shapes: Shapes, rows: Rows, force: Float[Array, " rows"]) -> list[Array]:
    # With arms s·p, the centres' term γ(x_i − x_j) ⊗ n and each filament's own term add up to
    # γ(ℓ·n ⊗ n − Σ ±s·[(p·n) p ⊗ p + a/(a + b)·(p ⊗ n⊥ + n⊥ ⊗ p)]), which is symmetric.
    n = list(rows.normal)
    components = [rows.distance * n[a] * n[b] for a, b in _AXES]
    for index, site in ((rows.first, rows.first_site), (jnp.maximum(rows.second, 0), -rows.second_site)):
        direction, share = shapes.pick(index)
        mixed = (direction * (rows.normal.dot(direction) * (0.5 - share)) + rows.normal * share) * site
        p, m = list(direction), list(mixed)
        components = [
            total - p[a] * m[b] - m[a] * p[b] for total, (a, b) in zip(components, _AXES, strict=True)
        ]
    internal = jnp.where(rows.live & (rows.second >= 0), force, 0)
    return [internal * component for component in components]


def row_stress(filaments: Filaments, rows: Rows, force: Float[Array, " rows"]) -> Float[Array, "3 3 rows"]:
    """Each row's stress times the volume, in pN·µm. A row to the outside is no internal stress."""
    return jnp.stack(_components(stress_shapes(filaments), rows, force))[_TENSOR]


def summed_stress(shapes: Shapes, rows: Rows, force: Float[Array, " rows"]) -> Float[Array, "2 6"]:
    """The sum of that over contacts and over the other rows, as the six numbers that `as_tensor` takes."""
    parts = _components(shapes, rows, force)
    terms = [jnp.where(kind, part, 0) for kind in (rows.unilateral, ~rows.unilateral) for part in parts]
    sums = jnp.stack(reduce_together(lax.stop_gradient(terms)))
    return with_tangent_of(sums, lambda terms: jnp.stack([term.sum() for term in terms]), terms).reshape(2, 6)


def as_tensor(components: Float[Array, "6"]) -> Float[Array, "3 3"]:
    return take(components, jnp.asarray(_TENSOR))
