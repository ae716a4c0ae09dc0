"""The derivative of a solved step's forces and motion, by the implicit function theorem."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import for_blocks, whole_blocks
from jlens.numerics.compaction import true_indices
from jlens.numerics.implicit import response
from jlens.numerics.packing import blank, read, write
from jlens.numerics.solver import conjugate_gradients
from jlens.parallel.halo import Halo
from jlens.physics.forces.joints import Layout
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram, row_block

_LENGTH_SCALE = 0.1
"""µm. A derivative is solved to the tolerance over this, so that it is as accurate as the step."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiable(
    layout: Layout,
    force: Float[Array, " rows"],
    modes: Modes,
    program: QuadraticProgram,
    free: Modes,
    limits: tuple[Array, Array],
    halo: Halo,
) -> tuple[Array, Modes]:
    """A solved `force` and its `modes`, as functions of the program and the free motion.

    The rows of the joints come first. `limits` are the model's tolerance and most iterations.
    """
    return force, modes


@differentiable.defjvp
def _(
    layout: Layout, primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[tuple[Array, Modes], tuple[Array, Modes]]:
    (force, modes), (program, free, limits, halo) = differentiable(layout, *primals), primals[2:]
    # As the geometry changes under the old forces, gaps open; the forces then change to close them.
    drift = jax.jvp(lambda rows, start: rows.push_all(halo, start, force), (program, free), tangents[2:4])[1]
    opened = jax.jvp(
        lambda rows, moved: rows.gap + rows.opening(moved, force), (program, modes), (tangents[2], drift)
    )[1]
    loaded = program.live & (~program.unilateral | (force > 0))
    fixed, (tolerance, limit), shape = *lax.stop_gradient((program, limits)), modes.shape
    change = response(
        -opened,
        loaded,
        lambda x: program.opening(program.push_all(halo, jnp.zeros(shape), x), x),
        lambda right: _solve(halo, layout, fixed, loaded, shape, right, tolerance / _LENGTH_SCALE, limit),
    )
    return (force, modes), (change, program.push_all(halo, drift, change))


def _solve(
    halo: Halo,
    layout: Layout,
    program: QuadraticProgram,
    loaded: Array,
    shape: tuple[int, ...],
    right: Array,
    *limits: Array,
) -> Array:
    """The loaded rows' system, with the joints eliminated from it."""
    if not layout.size:
        return _iterate(halo, Eliminated(), program, loaded, shape, right, *limits)
    own, own_right = jax.tree.map(lambda leaf: leaf[: layout.size], (program, right))
    program, loaded, right = jax.tree.map(lambda leaf: leaf[layout.size :], (program, loaded, right))
    joints, rest = Eliminated.of(own, layout).closed, jnp.zeros(shape)
    if not len(right):
        return joints.solve(own_right)
    right -= program.opening(own.push_all(halo, rest, joints.solve(own_right)), 0.0)
    others = _iterate(halo, joints, program, loaded, shape, jnp.where(loaded, right, 0), *limits)
    return jnp.concatenate(
        [joints.solve(own_right - joints.gaps(program.push_all(halo, rest, others))), others]
    )


def _iterate(
    halo: Halo,
    joints: Eliminated,
    program: QuadraticProgram,
    loaded: Array,
    shape: tuple[int, ...],
    right: Array,
    *limits: Array,
) -> Array:
    block = row_block(len(right))

    def solve(rows: QuadraticProgram, count: Array, right: Array) -> Array:
        operator = rows.operator(count, block, halo, functools.partial(joints.respond, halo))
        return conjugate_gradients(operator, jnp.zeros(shape), right, *limits)

    if len(right) == block:
        return solve(program.without(~loaded), jnp.int32(block), right)
    capacity = whole_blocks(len(right), block)
    index, count = true_indices(loaded, capacity)
    spare = indices(capacity) >= count

    def pack(at: Array, packed: QuadraticProgram) -> QuadraticProgram:
        return write(packed, at, take(program, read(index, at, block)).without(read(spare, at, block)))

    packed = for_blocks(count, block, pack, blank(program, capacity)._replace(diagonal=jnp.ones(capacity)))
    return put(
        jnp.zeros_like(right), index, ~spare, solve(packed, count, jnp.where(spare, 0, take(right, index)))
    )
