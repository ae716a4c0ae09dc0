"""What the derivative of a mean needs from a step's transitions, however many each motor made.

For each motor there are four sums. Each comes with one state of the motor, for which its derivative is taken.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.heads import bound_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.numerics.arrays import indices
from jlens.numerics.random import spawn_uniform
from jlens.physics.motors.kinetics import Outcome

EITHER = -1


class Sample(NamedTuple):
    total: Float[Array, "... motors"]
    filament: Int[Array, "... motors 2"]
    site: Float[Array, "... motors 2"]
    """With the head of the transition bound."""
    position: Float[Array, "... motors 3"]
    head: Int[Array, "... motors"]
    """That of a transition that happened, or `EITHER` for a hazard."""
    fresh: Bool[Array, "... motors"]
    """Whether the motor had bound earlier in the step."""


class Tally(NamedTuple):
    samples: Sample
    """With a first axis, for the four properties."""
    broke: Int[Array, " motors"]
    """The head that let go of the crosslink that the motor began the step with, or `EITHER` for none."""
    changed: Bool[Array, " motors"]
    bindings: Float[Array, "2 motors 2"]
    """How often each head bound: alone, and as the second."""

    @classmethod
    def none(cls, motors: Motors) -> "Tally":
        zero, either = jnp.zeros(motors.count), jnp.full(motors.count, EITHER, jnp.int32)
        one = Sample(zero, motors.filament, motors.site, motors.position, either, zero > 0)
        return cls(
            jax.tree.map(lambda leaf: jnp.stack([leaf] * 4), one),
            either,
            zero > 0,
            jnp.zeros((2, motors.count, 2)),
        )

    def _sample(self, number: int | slice) -> Sample:
        return jax.tree.map(lambda leaf: leaf[number], self.samples)

    @property
    def releases(self) -> Sample:
        """Two. The hazard to the first crosslink, over the whole step even if it broke sooner. And the number
        of other releases plus their hazard, with a state drawn in proportion to its term."""
        return self._sample(slice(2))

    @property
    def last_binding(self) -> Sample:
        return self._sample(2)

    @property
    def free(self) -> Sample:
        """The time for which the motor had a free head."""
        return self._sample(3)

    @property
    def rebound(self) -> Bool[Array, "motors 2"]:
        return self.bindings[0] + self.bindings[1] > 0

    def with_round(
        self, model: Model, before: Motors, outcome: Outcome, duration: Array, substeps_left: Array | float
    ) -> "Tally":
        binds, leaves = outcome.filament > before.filament, outcome.filament < before.filament
        first, second = bound_heads(model, before)
        bound, fresh = binds[:, 0] | binds[:, 1], self.samples.total[2] > 0
        # A lone head that finds no place to land holds on, and its clock has fired all the same.
        released, original = (outcome.time < 1) & ~bound, first & second & ~fresh
        left = jnp.where(leaves[:, 0] | leaves[:, 1], leaves[:, 1], second).astype(jnp.int32)
        other = released.astype(float) + outcome.release * outcome.time
        terms = jnp.stack(
            [
                jnp.where(original, outcome.release * jnp.where(released, 1 + substeps_left, 1), 0),
                jnp.where(original, 0, other),
                bound.astype(float),
                jnp.where(first & second, 0, duration * outcome.time),
            ]
        )
        total, chance = self.samples.total + terms, spawn_uniform(outcome.seed[None], 2 + indices(4)[:, None])
        taken = (terms > 0) & ((chance * total <= terms) | (indices(4) == 2)[:, None])
        either = jnp.full(before.count, EITHER, jnp.int32)
        new = Sample(
            total,
            jnp.stack([before.filament, before.filament, outcome.filament, before.filament]),
            jnp.stack([before.site, before.site, outcome.site, before.site]),
            before.position[None],
            jnp.stack(
                [
                    either,
                    jnp.where(released & (chance[2] * other <= 1), left, either),
                    binds[:, 1].astype(jnp.int32),
                    either,
                ]
            ),
            fresh[None],
        )
        kept = jax.tree.map(
            lambda new, old: jnp.where(taken.reshape(taken.shape + (1,) * (old.ndim - 2)), new, old),
            new,
            self.samples,
        )
        kinds = jnp.stack([~(first | second), first | second])[:, :, None] & binds[None]
        broke = jnp.where(original & released, left, self.broke)
        return Tally(
            kept._replace(total=total),
            broke,
            self.changed | (outcome.time < 1),
            self.bindings + kinds.astype(float),
        )
