"""Solving a step's QP where it is still unsolved.

Most rows settle within a few iterations and a few knots take many more. So the descent runs in rounds,
each on the rows of those filaments that still have an unsolved row, and the other forces stand meanwhile.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.model import Model
from jlens.numerics.arrays import indices, put, reduce_together, take
from jlens.numerics.blocks import for_blocks, when
from jlens.numerics.compaction import true_indices
from jlens.numerics.control import while_loop
from jlens.numerics.fusion import stored
from jlens.numerics.packing import blank, read, write
from jlens.numerics.solver import FIRST_STEP_SIZE, Descent, Respond, descend, violation
from jlens.parallel.halo import Halo
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram

_FIRST_ROUND = 6.0  # Iterations. A round that fails to shrink the set doubles them.
_PATIENCE = 10  # Rounds, after which the set only grows, lest two sets undo each other's work for ever.
_NEARLY_CLOSED = 30.0  # Tolerances. An open contact joins the set if its gap is smaller.


class Solved(NamedTuple):
    force: Float[Array, " rows"]
    modes: Modes
    """The motion under these forces, with the free motion, before any joints answer it."""
    residual: Float[Array, ""]
    iterations: Int[Array, ""]


class Scratch(NamedTuple):
    """Buffers that outlive a round, since clearing them would cost more than most rounds."""

    gaps: Float[Array, " rows"]
    packed: QuadraticProgram
    descent: Descent

    @classmethod
    def like(cls, program: QuadraticProgram) -> "Scratch":
        zero = jnp.zeros_like(program.gap)
        descent = Descent(
            zero, zero, (zero, zero), None, jnp.full((), FIRST_STEP_SIZE, float), jnp.zeros(()), jnp.int32(0)
        )
        return cls(zero, blank(program, len(zero)), descent)


@jax.named_scope("solver")
def solve_all(
    model: Model,
    program: QuadraticProgram,
    count: Array,
    block: int,
    start: Solved,
    limit: Array,
    halo: Halo,
    respond: Respond,
) -> Solved:
    """Descend on all rows at once: for a small system, and as the paper's solver."""
    if model.solver == "bbpgd":
        program = program._replace(
            diagonal=jnp.full_like(program.diagonal, halo.devices.max(program.diagonal.max()))
        )
    gaps = program.gap + program.opening(respond(start.modes), start.force)
    gaps = stored(jnp.where(indices(len(gaps)) < count, gaps, 0))
    residual = halo.devices.max(violation(start.force, gaps, program.unilateral).max())
    step_size = jnp.full((), FIRST_STEP_SIZE, float)
    first = Descent(
        start.force, gaps, (jnp.zeros_like(gaps),) * 2, start.modes, step_size, residual, start.iterations
    )
    found = descend(
        program.operator(count, block, halo, respond),
        program.gap,
        program.unilateral,
        first,
        model.tolerance,
        limit,
    )
    return Solved(found.value, found.load, found.residual, found.iterations)


class _Round(NamedTuple):
    solved: Solved
    scratch: Scratch
    unsettled: Bool[Array, " filaments"]
    number: Int[Array, ""]
    length: Float[Array, ""]
    size: Int[Array, ""]


@jax.named_scope("solver")
def solve_in_rounds(
    model: Model,
    program: QuadraticProgram,
    count: Array,
    block: int,
    start: Solved,
    scratch: Scratch,
    halo: Halo,
    respond: Respond,
) -> tuple[Solved, Scratch]:
    capacity, limit = len(program.gap), model.max_iterations
    if model.solver == "bbpgd":
        return solve_all(model, program, count, block, start, limit, halo, respond), scratch

    def inspect(now: _Round) -> _Round:
        """Measure every row, and mark the filaments of those that are not comfortably solved."""
        motion = respond(now.solved.modes)

        def visit(at: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            gaps, unsettled, residual = carry
            rows, force = read((program, now.solved.force), at, block)
            gap = rows.gap + rows.opening(motion, force)
            gaps = write(gaps, at, jnp.where(at + indices(block) < count, gap, 0))
            error = violation(force, read(gaps, at, block), rows.unilateral)
            for filament in (rows.first, rows.second):
                unsettled = unsettled.at[filament].max(error > model.tolerance / 2, mode="promise_in_bounds")
            return gaps, unsettled, jnp.maximum(residual, *reduce_together(maxima=[error]))

        carry = now.scratch.gaps, now.unsettled & (now.number > _PATIENCE), jnp.zeros(())
        gaps, unsettled, residual = for_blocks(count, block, visit, carry, capacity)
        return now._replace(
            solved=now.solved._replace(residual=halo.devices.max(residual)),
            scratch=now.scratch._replace(gaps=gaps),
            unsettled=halo.anywhere(unsettled),
        )

    def work(now: _Round) -> _Round:
        solved, (gaps, packed, descent) = now.solved, now.scratch

        def choose(at: Array, wanted: Array) -> Array:
            rows, force, gap = read((program, solved.force, gaps), at, block)
            nearby = take(now.unsettled, rows.first) | take(now.unsettled, rows.second)
            acts = ~rows.unilateral | (force > 0) | (gap < _NEARLY_CLOSED * model.tolerance)
            return write(wanted, at, nearby & acts & rows.live & (at + indices(block) < count))

        index, size = true_indices(
            for_blocks(count, block, choose, jnp.zeros(capacity, bool), capacity), capacity
        )

        def pack(
            at: Array, buffers: tuple[QuadraticProgram, Array, Array]
        ) -> tuple[QuadraticProgram, Array, Array]:
            rows, exists = read(index, at, block), at + indices(block) < size
            force, gap = (jnp.where(exists, take(values, rows), 0) for values in (solved.force, gaps))
            return write(buffers, at, (take(program, rows).without(~exists), force, gap))

        packed, force, gap = for_blocks(
            size, block, pack, (packed, descent.value, descent.gradient), capacity
        )
        most = halo.devices.max(size)
        length = jnp.where(most > now.size - now.size // 4, 2 * now.length, now.length)
        stop = jnp.where(most <= block, limit, jnp.minimum(solved.iterations.astype(float) + length, limit))
        descent = Descent(
            force, gap, descent.spare, solved.modes, descent.step_size, solved.residual, solved.iterations
        )
        descent = descend(
            packed.operator(size, block, halo, respond),
            packed.gap,
            packed.unilateral,
            descent,
            model.tolerance / 2,
            stop,
        )

        def unpack(at: Array, force: Array) -> Array:
            return put(
                force, read(index, at, block), at + indices(block) < size, read(descent.value, at, block)
            )

        solved = Solved(
            for_blocks(size, block, unpack, solved.force, capacity),
            descent.load,
            solved.residual,
            descent.iterations,
        )
        return _Round(
            solved,
            Scratch(gaps, packed, descent._replace(load=None)),
            now.unsettled,
            now.number + 1,
            length,
            most,
        )

    def unfinished(now: _Round) -> Array:
        return (now.solved.residual > model.tolerance) & (now.solved.iterations.astype(float) < limit)

    def turn(carry: tuple[_Round, Array]) -> tuple[_Round, Array]:
        now = inspect(carry[0])
        return when(unfinished(now), work, now), unfinished(now)

    first = _Round(
        start,
        scratch,
        jnp.zeros(len(start.modes), bool),
        jnp.int32(0),
        jnp.full((), _FIRST_ROUND, float),
        jnp.int32(2**30),
    )
    last, _ = while_loop(lambda carry: carry[1], turn, (first, jnp.ones((), bool)))
    return last.solved, last.scratch
