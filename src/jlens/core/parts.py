"""The objects in a state: filaments, motors, chains and living filaments."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.fields import COUNTED, LAST, Table, column, rounding
from jlens.geometry.segments import Segments, end_travel
from jlens.numerics.vectors import Vec


class Filaments(Table):
    """Rigid spherocylinders. One shorter than its diameter is a sphere of radius `length / 2 + radius`."""

    center: Float[Array, "filaments 3"] = column(LAST)
    """µm. Never wrapped into a periodic box, so a difference over time is a displacement."""
    direction: Float[Array, "filaments 3"] = column(LAST)
    """Unit vectors from the minus end to the plus end."""
    length: Float[Array, " filaments"] = column()
    radius: Float[Array, " filaments"] = column(LAST)
    immovable: Bool[Array, " filaments"] = column(True)
    id: Int[Array, " filaments"] = column(COUNTED)
    group: Int[Array, " filaments"] = column(-1)
    velocity: Float[Array, "filaments 3"] = column()
    """µm/s over the last step, with its Brownian part."""
    angular_velocity: Float[Array, "filaments 3"] = column()
    """rad/s over the last step."""
    monomers: Int[Array, " filaments"] | None = None
    """With chemistry: those in each living segment, 0 in an empty slot, and -1 for any other rod."""
    side: Float[Array, "filaments 3"] | None = None
    """With rigid bodies: a second unit vector of each, across its direction, and zero for any other rod."""
    center_rounding: Float[Array, "filaments 3"] | None = rounding()
    direction_rounding: Float[Array, "filaments 3"] | None = rounding()

    @property
    def present(self) -> Bool[Array, " filaments"]:
        """False for the empty slots of a pool of segments, which have no length and take part in nothing."""
        return self.length >= 0 if self.monomers is None else self.monomers != 0

    @property
    def count(self) -> int:
        return self.length.shape[-1]

    @property
    def minus_end(self) -> Float[Array, "filaments 3"]:
        return self.center - self.length[..., None] / 2 * self.direction

    @property
    def plus_end(self) -> Float[Array, "filaments 3"]:
        return self.center + self.length[..., None] / 2 * self.direction

    @property
    def is_sphere(self) -> Bool[Array, " filaments"]:
        return self.length < 2 * self.radius

    def last_travel(self, time_step: Array) -> Float[Array, " filaments"]:
        """How far the faster end of each filament went in the last step."""
        turn = Vec.of(self.angular_velocity).cross(self.bodies().half_axis)
        return time_step * end_travel(Vec.of(self.velocity), turn)

    def bodies(self, length_ratio: Array | float = 1.0, radius_ratio: Array | float = 1.0) -> Segments:
        """The shapes that the engine sees, optionally scaled."""
        half, radius = length_ratio * self.length / 2, radius_ratio * self.radius
        sphere = self.is_sphere
        return Segments(
            Vec.of(self.center),
            Vec.of(self.direction),
            jnp.where(sphere, 0, half),
            jnp.where(sphere, radius + half, radius),
            None if self.center_rounding is None else Vec.of(self.center_rounding),
            None if self.side is None else Vec.of(self.side),
        )


class Motors(Table):
    """Motors with two heads each."""

    species: Int[Array, " motors"] = column()
    """The row of `model.motors`."""
    filament: Int[Array, "motors 2"] = column(-1, refers=True)
    """The index of each head's filament, or -1."""
    site: Float[Array, "motors 2"] = column()
    """µm from that filament's centre toward its plus end."""
    position: Float[Array, "motors 3"] = column()
    """µm: where an unbound motor is, or a head that is fixed in space. See `State.head_positions`."""
    id: Int[Array, " motors"] = column()
    tension: Float[Array, " motors"] = column()
    """pN in the tether over the last step; zero unless both heads were bound."""
    weight: Float[Array, " motors"] = column(1, stored=False)
    """Always 1. With `gradient="mean"` its derivative says how much likelier a motor in this state becomes,
    so count motors by summing their weights."""
    offset: Float[Array, "motors 3"] | None = None
    """With rigid bodies: µm from the centre to a head 0 on one, along its direction, its side, and across."""
    site_rounding: Float[Array, "motors 2"] | None = rounding()
    position_rounding: Float[Array, "motors 3"] | None = rounding()
    overhang: Float[Array, "motors 2"] | None = eqx.field(default=None, metadata={"stored": False})
    """Within a rollout with `gradient="mean"`: zero, with the derivative of `physics.weights.ends`."""
    slack: Float[Array, "motors 3"] | None = eqx.field(default=None, metadata={"stored": False})
    """Likewise zero, with a derivative that is added to that of the tether."""

    @property
    def count(self) -> int:
        return self.species.shape[-1]


class Chains(Table):
    """Semiflexible filaments, each a row of rigid segments that are among the system's filaments."""

    segments: Int[Array, "chains segments"] = column(-1, refers=True)
    """Indices from the minus end to the plus end, and then -1."""
    force: Float[Array, "chains joints 3"] = column()
    """pN over the last step, that each joint put on the segment toward the plus end."""
    bending_force: Float[Array, "chains joints 3"] = column()
    """pN, likewise in its bending rows."""


class Polymers(Table):
    """What living filaments have beyond other chains. A last axis of 2 is the minus end and the plus end."""

    first_monomer: Int[Array, " filaments"] = column()
    """Of each segment. A monomer keeps its number, and numbers rise by one toward the plus end."""
    aged_share: Float[Array, " filaments"] = column()
    aged: Bool[Array, "chains monomers"] = column()
    """For each monomer from the minus end on. It has no columns if nothing ages."""
    cap: Int[Array, "chains 2"] = column(-1)
    """The index in `model.chemistry.names` of the solute on each end, or -1."""
    load: Float[Array, "chains 2"] = column()
    """pN against each end's growth, over the last step."""
    mother: Int[Array, " chains"] = column(-1, refers=True)
    """The segment that a branch is held on, or -1."""
    mother_site: Float[Array, " chains"] = column()
    """µm from that segment's centre."""
    phase: Int[Array, "chains 2"] | None = None
    """Of a dynamic polymer's ends: 0 still, 1 growing, 2 shrinking, 3 waiting to grow again."""
    excess: Float[Array, "chains 2"] | None = None
    """Likewise, the part of a monomer that each end has gained beyond its last whole one."""
