"""What turns the gap between two bodies into a contact: skins if it is hard, and springs if it is soft."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.groups import having, is_given, of_group
from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arrays import take
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.hinges import Hinges
from jlens.physics.forces.rows import Rows
from jlens.physics.forces.skins import Skins, with_skins

_END_ON = 0.7
"""The cosine between a contact and both axes from which two segments of one chain count as following."""


class Surfaces(NamedTuple):
    model: Model
    skins: PackedTable[Skins] | None
    passes: Bool[Array, " filaments"] | None
    attraction: Float[Array, " filaments"] | None
    """How far beyond its surface each one attracts."""
    chains: tuple[Array, Vec] | None
    """With soft contacts, the chain that each is in, and its direction."""
    partners: Int[Array, "filaments most"] | None
    """Those across a hinge that each does not meet."""

    @classmethod
    def of(cls, model: Model, state: State) -> "Surfaces":
        groups, rods, soft = model.groups, state.filaments, model.contact_stiffness is not None
        attracts, topology = model.attraction_stiffness is not None, state.topology if soft else None
        return cls(
            model,
            None if soft else Skins.of(model, state),
            having(groups, "passes_through", rods.group) if is_given(groups, "passes_through") else None,
            of_group(groups, "attraction_range", rods.group, 0 * rods.radius) if attracts else None,
            topology and (topology.chain, Vec.of(rods.direction)),
            next(
                (jnp.asarray(own.partners(rods.count)) for own in model.forces if isinstance(own, Hinges)),
                None,
            ),
        )

    @property
    def reach(self) -> Float[Array, " filaments"] | None:
        """Beyond each body's surface, within which pairs have to be looked for."""
        return self.attraction if self.skins is None else self.skins.unpack().thickest

    def meet(self, first: Array, second: Array) -> Array | bool:
        meets = True if self.passes is None else ~(take(self.passes, first) | take(self.passes, second))
        for own, other in () if self.partners is None else ((first, second), (second, first)):
            meets &= jnp.all(take(self.partners, own) != other[..., None], axis=-1)
        return meets

    def applied(self, rows: Rows) -> Rows:
        model = self.model
        rows = with_skins(rows._replace(live=rows.live & self.meet(rows.first, rows.second)), self.skins)
        if model.contact_stiffness is None:
            return rows
        stiffness, pulls, live = model.contact_stiffness + 0 * rows.gap, ~rows.unilateral, rows.live
        if self.attraction is not None and model.attraction_stiffness is not None:
            reach = take(self.attraction, rows.first) + take(self.attraction, rows.second)
            pulls = (rows.gap > 0) & (rows.gap < reach) & (model.attraction_stiffness > 0)
            stiffness = jnp.where(pulls, model.attraction_stiffness, stiffness)
        if self.chains:  # A soft surface can be wider than a segment is long.
            (chain, own), (other_chain, other) = (take(self.chains, index) for index in rows[:2])
            axial = jnp.minimum(jnp.abs(own.dot(rows.normal)), jnp.abs(other.dot(rows.normal)))
            live &= (chain != other_chain) | (axial < _END_ON)
        return rows._replace(compliance=1 / stiffness, unilateral=~pulls, live=live)


def warm_start(model: Model, rows: Rows, force: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """A pair that pulled in the last step may now be one that can only push."""
    if model.attraction_stiffness is None:
        return force
    return jnp.where(rows.unilateral, jnp.maximum(force, 0), force)
