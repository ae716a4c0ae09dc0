"""Solving the rows of chains exactly, so that the iterations see only the others.

Joints push and pull, and each shares a segment with the next, so their part of the QP is a block-tridiagonal
linear system. Descent would need about n² iterations for a stiff chain of n segments; this takes one sweep
along it and one back. All chains are swept together.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.numerics.arrays import add_at, indices, take
from jlens.numerics.control import fori_loop, scan
from jlens.numerics.fusion import stored
from jlens.parallel.halo import Halo
from jlens.physics.forces.joints import Layout
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram

Blocks = Float[Array, "... rows columns chains"]


class Eliminated(NamedTuple):
    """The factored rows of the joints. A load is the motion that the other forces alone would cause."""

    program: Any = None
    inverses: Any = None
    """Of each joint's block, once the earlier joints are eliminated."""
    gains: Any = None
    """What each joint takes over from the one before."""
    sides: Any = None
    """The later and the earlier segment of each joint, each with its weights. A joint's rows share them."""

    @classmethod
    def of(cls, program: QuadraticProgram, layout: Layout) -> "Eliminated":
        if not layout.size:
            return cls()
        later, earlier = (
            stored(weights.reshape(*layout, -1).swapaxes(2, 3))
            for weights in (program.first_weights, program.second_weights)
        )
        # Nothing fixes the tension of a chain that is held straight at both ends, but for this hair.
        shift = max(1e-12, 30 * float(jnp.finfo(later.dtype).eps))
        own = jnp.where(
            jnp.eye(layout.rows, dtype=bool)[None, :, :, None],
            (1 + shift) * program.diagonal.reshape(layout)[:, None],
            _product(later, _transposed(later)) + _product(earlier, _transposed(earlier)),
        )
        shared = _product(earlier, _transposed(jnp.roll(later, 1, axis=0)))

        def eliminate(inverse: Blocks, blocks: tuple[Blocks, Blocks]) -> tuple[Blocks, tuple[Blocks, Blocks]]:
            gain = stored(_product(blocks[1], inverse))
            inverse = _inverse(blocks[0] - _product(gain, _transposed(blocks[1])))
            return inverse, (inverse, gain)

        sides = (program.first.reshape(layout)[:, 0], later), (program.second.reshape(layout)[:, 0], earlier)
        inverses, gains = scan(eliminate, jnp.zeros_like(own[0]), (own, shared))[1]
        return cls(program, inverses, gains, sides)

    @property
    def closed(self) -> "Eliminated":
        """With no gaps, so that its response is linear in the load."""
        if self.program is None:
            return self
        return self._replace(program=self.program._replace(gap=jnp.zeros_like(self.program.gap)))

    def solve(self, right: Float[Array, " rows"]) -> Float[Array, " rows"]:
        """The inverse of the joints' matrix times `right`."""
        joints, rows, _, chains = self.gains.shape

        def down(carried: Blocks, joint: tuple[Blocks, Blocks]) -> tuple[Blocks, Blocks]:
            value = joint[1] - _product(joint[0], carried)
            return value, value

        def up(carried: Blocks, joint: tuple[Blocks, Blocks]) -> tuple[Blocks, Blocks]:
            value = joint[1] - carried
            return _product(_transposed(joint[0]), value), value

        none = jnp.zeros((rows, 1, chains), right.dtype)
        reduced = scan(down, none, (self.gains, right.reshape(joints, rows, 1, chains)))[1]
        return scan(up, none, (self.gains, _product(self.inverses, reduced)), reverse=True)[1].ravel()

    def gaps(self, modes: Modes, force: Array | float = 0.0) -> Float[Array, " rows"]:
        later, earlier = (
            _product(weights, stored(take(modes, segment).swapaxes(1, 2))[:, :, None])
            for segment, weights in self.sides
        )
        return self.program.gap + self.program.compliance * force + (later + earlier).ravel()

    def push(self, modes: Modes, force: Float[Array, " rows"]) -> Modes:
        """As `QuadraticProgram.push`, with one write for all the rows of a joint."""
        for segment, weights in self.sides:
            live = self.program.live.reshape(*weights.shape[:2], -1).any(axis=1)
            moved = stored(_product(_transposed(weights), force.reshape(*weights.shape[:2], 1, -1)))
            modes = add_at(modes, segment, moved[:, :, 0].swapaxes(1, 2), live)
        return modes

    def respond(self, halo: Halo, load: Modes) -> Modes:
        """The motion under a load."""
        if self.program is None:
            return load
        return halo.summed(self.push(halo.own_part(load), -self.solve(self.gaps(load))))


def _transposed(blocks: Blocks) -> Blocks:
    return blocks.swapaxes(-3, -2)


def _product(a: Blocks, b: Blocks) -> Blocks:
    terms = [a[..., :, k, None, :] * b[..., None, k, :, :] for k in range(a.shape[-2])]
    return sum(terms[1:], terms[0])


def _inverse(matrix: Blocks) -> Blocks:
    """Of positive definite blocks, by Gauss-Jordan elimination in place."""
    size = len(matrix)

    def pivot(k: Array, matrix: Blocks) -> Blocks:
        row, column = (lax.dynamic_index_in_dim(matrix, k, axis) for axis in (0, 1))
        in_row, in_column = (indices(size) == k)[:, None, None], (indices(size) == k)[None, :, None]
        row = jnp.where(in_column, 1, row) / lax.dynamic_index_in_dim(row, k, 1)
        return jnp.where(in_row, row, jnp.where(in_column, 0, matrix) - column * row)

    return fori_loop(0, size, pivot, matrix)
