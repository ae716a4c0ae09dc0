"""What the derivative of the long-step motor stage needs from its loops, whose length depends on the data.

With the random numbers and events held fixed, places follow from the kicks, and from each transition that
gave a head a site or a motor a position. The derivative replays those: all kicks as one, and then the first
two transitions and the last. That is exact for a motor with one substep and up to three of them.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, with_tangent_of
from jlens.numerics.blocks import batch_max
from jlens.numerics.control import cond, scan
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.motors.diffusion import Kicks, diffuse
from jlens.physics.motors.kinetics import new_places
from jlens.physics.motors.landing import capture_radius
from jlens.physics.motors.search import FreeHeads

_REPLAYED = 3


class _Event(NamedTuple):
    before: Int[Array, "motors 2"]
    after: Int[Array, "motors 2"]
    """The heads' filaments."""
    site: Float[Array, "motors 2"]
    """Before it."""
    position: Float[Array, "motors 3"]
    """After it. Binding leaves that as it was."""
    uniform: Float[Array, "motors 1"]


class History(NamedTuple):
    kicks: Kicks
    events: _Event | None
    """With a first axis of slots. In an empty one no filament changes. A mean's derivative needs none."""
    noted: Int[Array, " motors"]
    """How many events each motor has had."""

    @classmethod
    def none(cls, motors: Motors, with_events: bool) -> "History":
        zero = jnp.zeros(motors.count)
        event = _Event(motors.filament, motors.filament, motors.site, motors.position, zero[:, None])
        events = jax.tree.map(lambda leaf: jnp.zeros((_REPLAYED, *leaf.shape), leaf.dtype), event)
        return cls(
            Kicks(Vec(zero, zero, zero), (zero, zero), (zero, zero)),
            events if with_events else None,
            zero.astype(jnp.int32),
        )

    def with_kicks(self, kicks: Kicks, unblocked: Bool[Array, "motors 2"], share: Array) -> "History":
        """Of a substep that is this `share` of the step."""
        old, root = self.kicks, jnp.sqrt(share)
        first, second = (old.along[k] + jnp.where(unblocked[:, k], root * kicks.along[k], 0) for k in (0, 1))
        taken = [old.taken[k] + jnp.where(unblocked[:, k], share * kicks.taken[k], 0) for k in (0, 1)]
        return self._replace(kicks=Kicks(old.free + kicks.free * root, (first, second), (taken[0], taken[1])))

    def with_events(self, before: Motors, after: Motors, uniform: Array) -> "History":
        if self.events is None:
            return self
        binds, lands = (
            jnp.any(after.filament > before.filament, 1),
            jnp.any(after.position != before.position, 1),
        )
        slot = (indices(_REPLAYED)[:, None] == jnp.minimum(self.noted, _REPLAYED - 1)[None]) & (
            binds | lands
        )[None]
        event = _Event(before.filament, after.filament, before.site, after.position, uniform[:, None])
        events = jax.tree.map(lambda new, old: jnp.where(slot[..., None], new[None], old), event, self.events)
        return History(self.kicks, events, self.noted + (binds | lands).astype(jnp.int32))

    def differentiable(
        self,
        model: Model,
        bodies: PackedTable[Segments],
        start: Motors,
        topology: Topology | None,
        end: Motors,
    ) -> Motors:
        """`end`, to which this history led from `start`, as a function of the model and the filaments."""
        site, position = with_tangent_of(
            (end.site, end.position), _replay, model, bodies, start, topology, self
        )
        return dataclasses.replace(end, site=site, position=position)


def _replay(
    model: Model, bodies: PackedTable[Segments], motors: Motors, topology: Topology | None, history: History
) -> tuple[Array, Array]:
    motors = diffuse(model, bodies, motors, topology, history.kicks, model.time_step)
    if history.events is None:
        return motors.site, motors.position

    def redo(places: tuple[Array, Array], event: _Event) -> tuple[Array, Array]:
        site, position = (
            value + (moving - lax.stop_gradient(moving))
            for value, moving in zip((event.site, event.position), places, strict=True)
        )
        before = dataclasses.replace(motors, filament=event.before, site=site, position=position)

        def land(free_heads: FreeHeads) -> Array:
            point, radius = free_heads.point.array(), capture_radius(model, motors.species)[:, None]
            return point + radius * lax.stop_gradient(
                (event.position - point) / jnp.where(radius > 0, radius, 1)
            )

        return new_places(model, bodies, before, event.after, event.uniform[:, 0], land)

    def slot(places: tuple[Array, Array], event: _Event) -> tuple[tuple[Array, Array], None]:
        return cond(
            batch_max(jnp.any(event.after != event.before)), redo, lambda same, _: same, places, event
        ), None

    return scan(slot, (motors.site, motors.position), history.events)[0]
