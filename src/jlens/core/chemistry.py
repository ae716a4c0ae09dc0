"""The part of a model that describes solutes, reactions and the living polymer."""

import equinox as eqx
from jaxtyping import Array, Float

MONOMER = ""
"""Stands for the polymer's own monomer, whose name a reaction need not know."""

ENDS = ("minus", "plus")
AT_END = ("polymerization", "depolymerization", "capping", "uncapping", "destruction")
ON_SIDE = ("severing", "branching")
CREATING = ("nucleation", *ON_SIDE)


class Solute(eqx.Module):
    diffusivity: Float[Array, ""]
    """µm²/s."""
    buffered: bool = eqx.field(static=True)
    """Its counts never change."""


class Reaction(eqx.Module):
    """Make one with a function of `jlens.reactions`."""

    rate: Float[Array, ""]
    kind: str = eqx.field(static=True)
    reactants: tuple[str, ...] = eqx.field(static=True, default=())
    """Solutes that the rate is proportional to, and that are used up."""
    products: tuple[str, ...] = eqx.field(static=True, default=())
    end: str | None = eqx.field(static=True, default=None)
    cap: str | None = eqx.field(static=True, default=None)
    """The solute that the end must carry, or for a new or newly capped end, the one that it gets."""
    aged: bool | None = eqx.field(static=True, default=None)
    """Of the monomer that is added, or that the reaction needs; None for either."""


class Polymer(eqx.Module):
    """What living filaments are made of. `jlens.polymer` describes the fields."""

    monomer_length: Float[Array, ""]
    radius: Float[Array, ""]
    bending_modulus: Float[Array, "2"]
    stretch_modulus: Float[Array, "2"]
    branch_angle: Float[Array, ""]
    branch_stiffness: Float[Array, ""]
    branch_bending: Float[Array, ""]
    branch_dihedral: Float[Array, ""]
    monomer: str = eqx.field(static=True)
    segment_monomers: int = eqx.field(static=True)
    nucleus: int = eqx.field(static=True)

    @property
    def stub(self) -> int:
        """The fewest monomers in the end segment of a filament that has joints."""
        return max(self.segment_monomers // 4, self.nucleus)

    def most_monomers(self, segments: int) -> int:
        """A bound for a filament of so many segments, of which the outer two may be long."""
        return (segments + 2) * self.segment_monomers


class Chemistry(eqx.Module):
    volume: Float[Array, "x y z"]
    """µm³ of each compartment that lie inside the boundaries. The compartments tile the box."""
    solutes: dict[str, Solute]
    reactions: dict[str, Reaction]
    polymer: Polymer | None

    @property
    def names(self) -> list[str]:
        """Of the solutes, in the order that numbers them."""
        return sorted(self.solutes)

    def of_kind(self, *kinds: str) -> list[Reaction]:
        return [self.reactions[name] for name in sorted(self.reactions) if self.reactions[name].kind in kinds]

    @property
    def tracks_age(self) -> bool:
        return any(reaction.kind == "aging" or reaction.aged for reaction in self.reactions.values())
