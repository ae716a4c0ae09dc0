"""Rows of the QP. Every force between filaments is one, and the solver knows nothing else."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.numerics.vectors import Vec


class Rows(NamedTuple):
    """Each row joins an axis point of one filament to an axis point of another, or to the outside."""

    first: Int[Array, " rows"]
    second: Int[Array, " rows"]
    """-1 for the outside."""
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

    @classmethod
    def none(cls) -> "Rows":
        index, number, flag = jnp.zeros(0, jnp.int32), jnp.zeros(0), jnp.zeros(0, bool)
        return cls(
            index,
            index,
            number,
            number,
            Vec(number, number, number),
            number,
            number,
            number,
            flag,
            flag,
            flag,
        )


def join(*parts: Rows) -> Rows:
    return jax.tree.map(lambda *fields: jnp.concatenate(fields), Rows.none(), *parts)
