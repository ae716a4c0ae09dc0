"""Rows of the QP. Every force between filaments is one, and the solver knows nothing else."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jlens.numerics.vectors import Vec

OUTSIDE = -1


class Rows(NamedTuple):
    """Each row joins an axis point of one filament to an axis point of another, or to the outside."""

    first: Int[Array, " rows"]
    second: Int[Array, " rows"]
    """Or `OUTSIDE`."""
    first_site: Float[Array, " rows"]
    second_site: Float[Array, " rows"]
    normal: Vec
    """From the second point to the first. A positive force pushes them apart."""
    distance: Float[Array, " rows"]
    gap: Float[Array, " rows"]
    compliance: Float[Array, " rows"]
    unilateral: Bool[Array, " rows"]
    """The row can only push."""
    live: Bool[Array, " rows"]
    """False in unused slots."""
    couple: Bool[Array, " rows"]
    """The row turns the two filaments as its force would, and shifts neither."""
    arm: Vec | None = None
    """With rigid bodies: from the second axis point to where the row acts."""

    @classmethod
    def of(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        sites: tuple[ArrayLike, ArrayLike],
        normal: Vec,
        gap: Array,
        *,
        distance: ArrayLike = 0.0,
        compliance: ArrayLike = 0.0,
        unilateral: ArrayLike = False,
        live: ArrayLike = True,
        couple: ArrayLike = False,
    ) -> "Rows":
        """A row for each `gap`. Whatever all rows have in common can be given once."""

        def filled(dtype: Any, *values: ArrayLike) -> list[Any]:
            return [jnp.broadcast_to(jnp.asarray(value, dtype), gap.shape) for value in values]

        where: list[Any] = [
            *filled(jnp.int32, first, second),
            *filled(gap.dtype, *sites),
            Vec(*filled(gap.dtype, *normal)),
        ]
        return cls(
            *where, *filled(gap.dtype, distance, gap, compliance), *filled(bool, unilateral, live, couple)
        )

    @classmethod
    def none(cls) -> "Rows":
        return cls.of(0, 0, (0, 0), Vec(0, 0, 0), jnp.zeros(0))


def with_arms(rows: Rows, wanted: bool) -> Rows:
    """Rows can share a table only if all have arms or none has."""
    return rows._replace(arm=Vec(*[jnp.zeros_like(rows.gap)] * 3)) if wanted and not rows.arm else rows


def join(*parts: Rows) -> Rows:
    wanted = any(part.arm for part in parts)
    return jax.tree.map(
        lambda *fields: jnp.concatenate(fields), *(with_arms(part, wanted) for part in (Rows.none(), *parts))
    )
