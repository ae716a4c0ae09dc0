"""Which method solves a step's QP."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.model import Model
from jlens.numerics import kernels
from jlens.numerics.arrays import indices
from jlens.numerics.blocks import for_blocks, when
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import read, write
from jlens.numerics.solver import descend
from jlens.parallel.halo import Halo
from jlens.physics.mechanics.anchors import settle_anchors
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.program import QuadraticProgram, Solved
from jlens.physics.mechanics.sweeps import sweep_rows

_LEAST_SCALE = 1e-3
"""Of a row's diagonal, so that springs that are nearly rigid do not spoil the scaling of the others."""


@jax.named_scope("solver")
@as_kernel
def solve_rows(
    model: Model,
    program: QuadraticProgram,
    count: Array,
    block: int,
    start: Solved,
    halo: Halo,
    joints: Eliminated,
    settled: Array | None = None,
) -> Solved:
    """Solve the first `count` rows. Given how many of them are `settled` already, a CPU tries sweeps first.

    A row on a chain moves all its segments, which sweeps cannot follow.
    """
    plain, limit = model.solver == "bbpgd", model.max_iterations
    if plain:
        program = program._replace(
            diagonal=jnp.full_like(program.diagonal, halo.largest(program.diagonal.max()))
        )
    elif joints.program is not None:
        # The diagonal ignores the joints. Where all rows are springs, their compliance is a better scale.
        hard = halo.largest(jnp.any(program.live & (program.compliance <= 0)))
        scale = jnp.maximum(program.compliance, _LEAST_SCALE * program.diagonal)
        program = program._replace(diagonal=jnp.where(hard, program.diagonal, scale))

    def by_descent(start: Solved) -> Solved:
        motion = joints.respond(halo, start.modes)

        def measure(at: Array, gaps: Array) -> Array:
            rows, force = read((program, start.force), at, block)
            return write(
                gaps, at, jnp.where(at + indices(block) < count, rows.gap + rows.opening(motion, force), 0)
            )

        gaps = for_blocks(count, block, measure, jnp.zeros_like(program.gap), len(program.gap))
        operator = program.operator(count, block, halo, functools.partial(joints.closed.respond, halo))
        first = start.force, gaps, start.modes, start.iterations
        return Solved(*descend(operator, program.unilateral, *first, model.tolerance, limit, not plain))

    if joints.program is not None and any(model.motors.fixed_head) and not plain:
        start = settle_anchors(program, count, block, start, halo, joints)
    if plain or settled is None or joints.program is not None or not kernels.is_serial():
        return by_descent(start)
    swept = sweep_rows(program, count, settled, start, model.tolerance, limit, halo)
    return when(swept.residual > model.tolerance, by_descent, swept)
