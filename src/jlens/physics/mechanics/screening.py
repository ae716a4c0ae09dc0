"""Which pairs need a contact row in this step.

A pair is left out only if, under a forecast of the motion, it ends further apart than the two bodies'
margins. So while each body's motion stays within its margin of the forecast, no such pair can close.
A body that strays gets a new forecast, and its pairs are looked at again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.geometry.pairs import PairList
from jlens.geometry.segments import Segments, closest_sites
from jlens.geometry.space import Space
from jlens.numerics.arrays import indices, put, reduce_together, take, where
from jlens.numerics.blocks import block_size, for_blocks, for_selected
from jlens.numerics.compaction import true_indices
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable, read
from jlens.physics.mechanics.mobility import Motion

MARGIN = 0.3
"""As a share of a body's own travel in the step plus the mean travel."""


class Forecast(NamedTuple):
    motion: Motion
    travel: Float[Array, " n"]
    margin: Float[Array, " n"]

    @classmethod
    def of(cls, bodies: Segments, motion: Motion) -> "Forecast":
        travel = motion.travel(bodies)
        return cls(
            motion,
            travel,
            MARGIN * (travel + reduce_together([travel])[0] / len(travel)) + bodies.radius / 100,
        )

    @property
    def reach(self) -> Float[Array, " n"]:
        return self.travel + self.margin

    def revise(
        self, latest: "Forecast", bodies: Segments, everything: Array
    ) -> tuple["Forecast", Bool[Array, " n"]]:
        """This forecast with the latest for bodies that have strayed from it, and which those are."""
        error = Motion(latest.motion.shift - self.motion.shift, latest.motion.tilt - self.motion.tilt)
        strayed = stored((everything | ~(error.travel(bodies) <= self.margin)).astype(jnp.uint8)) > 0
        return where(strayed, latest, self), strayed


class Choice(NamedTuple):
    """The pairs that have rows."""

    chosen: Bool[Array, " pairs"]
    slots: Int[Array, " room"]
    """Their places in the pair list, in the order of their rows."""
    total: Int[Array, ""]

    @classmethod
    def none(cls, pairs: PairList, room: int) -> "Choice":
        return cls(jnp.zeros(pairs.capacity, bool), jnp.zeros(room, jnp.int32), jnp.int32(0))

    @classmethod
    def loaded(cls, pairs: PairList, room: int) -> "Choice":
        """The pairs that carried force in the last step."""
        chosen = pairs.force != 0
        return cls(chosen, *true_indices(chosen, room))


@jax.named_scope("screening")
@as_kernel
def choose_closing_pairs(
    choice: Choice,
    space: Space,
    bodies: PackedTable[Segments],
    pairs: PairList,
    forecast: PackedTable[Forecast],
    revised: Array,
    overlap: Array | float,
) -> Choice:
    """Add the pairs of revised bodies that need a row, or are within the share `overlap` of their radii."""
    reach = pairs.coverage.used(bodies.unpack()) + forecast.unpack().reach
    # The sign carries the flag, so that one look-up a body serves for both.
    reach = stored(jnp.where(revised, reach, -reach))
    block = block_size(2048, pairs.capacity)

    def sift(start: Array, choice: Choice) -> Choice:
        start = jnp.minimum(start, pairs.capacity - block)
        first, second, distance, known = read(
            (pairs.first, pairs.second, pairs.distance, choice.chosen), start, block
        )

        def examine(slot: Array, exists: Array, choice: Choice) -> Choice:
            i, j = take(first, slot), take(second, slot)
            a, b, own, other = bodies.pick(i), bodies.pick(j), forecast.pick(i), forecast.pick(j)
            site, other_site, between = closest_sites(space.nearest_image(a.center - b.center), a, b)
            square, opening = (
                between.dot(between),
                between.dot(own.motion.at(site) - other.motion.at(other_site)),
            )
            # The gap at the end of the step times the distance, which spares a division by zero.
            allowed = a.radius + b.radius + own.margin + other.margin
            closes = square + opening <= allowed * jnp.sqrt(square)
            meets = square < ((a.radius + b.radius) * overlap) ** 2
            close, count = true_indices(exists & (closes | meets), len(slot))
            slots, new = start + take(slot, close), indices(len(slot)) < count
            return Choice(
                put(choice.chosen, slots, new, True),
                put(choice.slots, choice.total + indices(len(slot)), new, slots),
                choice.total + count,
            )

        a, b = take(reach, first), take(reach, second)
        near = (
            (start + indices(block) < pairs.total)
            & ~known
            & (jnp.maximum(a, b) > 0)
            & (distance < jnp.abs(a) + jnp.abs(b))
        )
        return for_selected(near, 128, examine, choice)

    return for_blocks(
        jnp.where(revised.any(), jnp.minimum(pairs.total, pairs.capacity), 0), block, sift, choice
    )
