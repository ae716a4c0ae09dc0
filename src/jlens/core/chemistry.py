"""The part of a model that describes solutes, reactions and the living polymer."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.core.dynamics import Dynamics

MICROMOLAR = 602.0
"""Molecules per µm³."""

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
    """Reactions and diffusion do not change it."""
    concentration: Float[Array, ""] | None = None
    """µM of a buffered solute, as the mean over the volume. Without it, only the state's counts are used."""


def shown_counts(molecules: Any) -> Any:
    """What a state holds for a buffered solute: never 0 for a trace, so that setting 0 removes it."""
    return (molecules.round() + ((molecules > 0) & (molecules <= 0.5)).astype(molecules.dtype)).astype(
        "int32"
    )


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
    dynamics: Dynamics | None = None
    """Speeds in the place of reactions. The polymer then has no `monomer` among the solutes."""
    group: int = eqx.field(static=True, default=-1)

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
    buffered: dict[str, Float[Array, "x y z"]] | None = None
    """The molecules of each buffered solute as it was built. They give its concentration's profile."""

    @property
    def names(self) -> list[str]:
        """Of the solutes, in the order that numbers them."""
        return sorted(self.solutes)

    @property
    def dynamics(self) -> Dynamics | None:
        return self.polymer.dynamics if self.polymer else None

    def has_concentration(self, name: str) -> bool:
        return self.solutes[name].buffered and name in (self.buffered or {})

    def molecules(self, name: str, counts: Int[Array, "x y z"]) -> Float[Array, "x y z"]:
        """Of a solute in each compartment, given a state's counts.

        A buffered one has its `concentration`, except where the state's count has been set to another.
        """
        mean = self.solutes[name].concentration
        if not self.has_concentration(name) or self.buffered is None or mean is None:
            return counts.astype(float)
        built = self.buffered[name]
        profile = jnp.where(built.any(), built, self.volume)
        held = mean * MICROMOLAR * self.volume.sum() / profile.sum() * profile
        return jnp.where(counts == shown_counts(built), held, counts.astype(float))

    def of_kind(self, *kinds: str) -> list[Reaction]:
        return [self.reactions[name] for name in sorted(self.reactions) if self.reactions[name].kind in kinds]

    @property
    def tracks_age(self) -> bool:
        return any(reaction.kind == "aging" or reaction.aged for reaction in self.reactions.values())
