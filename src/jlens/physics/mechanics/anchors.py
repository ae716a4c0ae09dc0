"""Solving exactly for the springs that hold chains to the outside, as the motors of a gliding assay do.

Such a spring acts on one segment, so all of them together only change each segment's mobility. With the other
forces held, what is left is the joints' block-tridiagonal system in the new mobility.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.numerics.arrays import add_at, indices, take
from jlens.numerics.blocks import for_blocks
from jlens.numerics.fusion import stored
from jlens.numerics.packing import read, write
from jlens.parallel.halo import Halo
from jlens.physics.forces.joints import Layout
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram, Solved, across_modes

Matrices = Float[Array, "n modes modes"]


def settle_anchors(
    program: QuadraticProgram, count: Array, block: int, start: Solved, halo: Halo, joints: Eliminated
) -> Solved:
    """`start`, with the forces in those of the first `count` rows that are such springs solved for."""
    motion, (filaments, modes) = joints.respond(halo, start.modes), start.modes.shape

    def springs(at: Array, force: Array) -> tuple[QuadraticProgram, Array, Array]:
        """A block of rows, their forces, and the stiffness of those that are such springs."""
        rows, force = read((program, force), at, block)
        holds = (
            (rows.first == rows.second)
            & ~rows.unilateral
            & (rows.compliance > 0)
            & (at + indices(block) < count)
        )
        return rows, force, jnp.where(holds, 1 / rows.compliance, 0)

    def gather(at: Array, sums: Array) -> Array:
        rows, force, stiffness = springs(at, start.force)
        weights, gap = rows.first_weights + rows.second_weights, rows.gap + rows.opening(motion, force)
        terms = stored(jnp.concatenate([weights, -gap[:, None]], axis=1))
        return add_at(
            sums, rows.first, (stiffness[:, None] * weights)[:, :, None] * terms[:, None], rows.live
        )

    sums = halo.summed(for_blocks(count, block, gather, jnp.zeros((filaments, modes, modes + 1))))
    root = _inverse_root(sums[:, :, :modes] + jnp.eye(modes)[None])
    scaled = _stiffened(joints, root).respond(halo, _times(root, sums[:, :, modes]))
    settled = stored(motion + _times(root.swapaxes(1, 2), scaled))

    def correct(at: Array, both: tuple[Array, Modes]) -> tuple[Array, Modes]:
        rows, force, stiffness = springs(at, start.force)
        change = stored(-stiffness * (rows.gap + rows.opening(settled, force)))
        return write(both[0], at, force + change), rows.push(both[1], change)

    force, load = for_blocks(count, block, correct, (start.force, halo.own_part(start.modes)))
    return start._replace(force=force, modes=halo.summed(load))


def _times(matrices: Matrices, vectors: Modes) -> Modes:
    return stored(across_modes(matrices * vectors[:, None]))


def _stiffened(joints: Eliminated, root: Matrices) -> Eliminated:
    """The joints with no gaps, in the modes in which the mobility is the identity again."""
    rows, (count, size, _, chains) = joints.closed.program, joints.gains.shape
    first, second = (_times(take(root, rows[k]), rows[k + 2]) for k in (0, 1))
    diagonal = jnp.where(rows.live, rows.compliance + across_modes(first**2 + second**2), 1)
    rows = rows._replace(first_weights=first, second_weights=second, diagonal=diagonal)
    return Eliminated.of(rows, Layout(count, size, chains))


def _inverse_root(matrices: Matrices) -> Matrices:
    """The inverse of each one's Cholesky factor."""
    size = matrices.shape[1]
    factor: dict[tuple[int, int], Array] = {}
    rows: list[Any] = []
    for i in range(size):
        row = [jnp.full(len(matrices), float(k == i)) for k in range(size)]
        for j in range(i + 1):
            rest = matrices[:, i, j] - sum(factor[i, k] * factor[j, k] for k in range(j))
            factor[i, j] = lax.rsqrt(rest) if j == i else rest * factor[j, j]  # The diagonal holds inverses.
            row = [
                value * factor[i, i] if j == i else value - factor[i, j] * rows[j][k]
                for k, value in enumerate(row)
            ]
        rows.append(row)
    return stored(jnp.stack([jnp.stack(row, axis=1) for row in rows], axis=1))
