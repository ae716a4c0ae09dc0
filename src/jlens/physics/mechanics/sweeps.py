"""Solving a step's QP row by row, where it is still unsolved: projected over-relaxation, for a CPU.

Most rows settle at once and a few knots take a hundred sweeps. So a sweep takes only the rows of filaments
that have moved since those rows were last looked at, and changes only those that are beyond the tolerance.
A sweep that draws on all rows and changes none has proved the solution.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jlens.numerics.arrays import take
from jlens.numerics.control import count_up, while_loop
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import entry, with_entry
from jlens.numerics.solver import violation
from jlens.parallel.halo import Halo
from jlens.physics.mechanics.mobility import Modes
from jlens.physics.mechanics.program import QuadraticProgram, Solved, across_modes
from jlens.physics.mechanics.splitting import Splitting

_OVERSHOOT = 0.3
"""Of a rigid row's step. A soft row hardly feels its neighbours, and has less."""
_NEARLY_CLOSED = 30.0
"""Tolerances. An open contact with a wider gap waits for the next sweep over all rows."""
_TRIAL_WORK, _MOST_WORK = 24.0, 80.0
"""Looks at each row, on average. After the first, sweeps give up if most rows are unsettled and the error
falls slowly: the system is stiff everywhere, and there descent is faster. After the second they give up
anyway."""
_SLOW = 0.7
_LOOKS_ALONE = 2000
"""A region goes on sweeping until it has looked at so many rows. They take as long as meeting the others."""


class _Sweep(NamedTuple):
    force: Float[Array, " rows"]
    modes: Modes
    moved: Int[Array, " filaments"]
    """The last sweep that moved each."""
    working: Int[Array, " rows"]
    size: Int[Array, ""]
    """The working set: rows of the last sweep over all that act, or nearly do."""
    residual: Float[Array, ""]
    """The largest error that the sweep met."""


class _Progress(NamedTuple):
    sweep: _Sweep
    due: Int[Array, " rows"]
    agreed: Any
    """For `Splitting.joined`."""
    number: Int[Array, ""]
    turns: Int[Array, ""]
    """The sweeps so far, where those that a region takes alone count as one."""
    last_over_all: Int[Array, ""]
    over_all: Bool[Array, ""]
    """Whether the next is."""
    looks: Float[Array, ""]
    listed: Float[Array, ""]
    """Rows of the working set that were gone through since it was made."""
    stiff: Bool[Array, ""]
    solved: Bool[Array, ""]


def sweep_rows(
    program: QuadraticProgram,
    count: Int[Array, ""],
    settled: Int[Array, ""],
    start: Solved,
    tolerance: Array,
    limit: Array,
    halo: Halo,
) -> Solved:
    """Sweep the first `count` rows, of which the first `settled` are solved. It may give up."""
    everyone = halo.total(count.astype(float))
    splitting = Splitting.of(program, count, halo) if halo.is_divided else None
    yielding = splitting and splitting.yielding

    @as_kernel
    def one_sweep(now: _Progress) -> tuple[_Sweep, Array, Array]:
        before, since = now.sweep, jnp.where(now.over_all, now.last_over_all, now.number - 1)

        def choose(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            row = jnp.where(now.over_all, place, entry(before.working, place))
            first, second = (entry(before.moved, each) for each in entry(program[:2], row))
            due = (jnp.maximum(first, second) >= since) | ((now.number == 1) & (row >= settled))
            return with_entry(found[0], found[1], row), found[1] + due.astype(jnp.int32)

        due, total = count_up(jnp.where(now.over_all, count, before.size), choose, (now.due, jnp.int32(0)))
        overshoot = jnp.where(now.number > 1, _OVERSHOOT, 0).astype(float)
        first = before._replace(size=jnp.where(now.over_all, 0, before.size), residual=jnp.zeros(()))

        def visit(place: Array, sweep: _Sweep) -> _Sweep:
            return _relax(program, stored(entry(due, place)), sweep, now, overshoot, tolerance, yielding)

        return count_up(total, visit, first), due, total

    @as_kernel
    def sweeps_alone(now: _Progress) -> tuple[_Progress, Array, Array]:
        """With the rows looked at, and the largest error. The `number` is that of the last sweep."""

        def more(carry: tuple[_Progress, Array, Array]) -> tuple[_Progress, Array, Array]:
            last, looks, error = carry
            last = last._replace(number=last.number + 1)
            sweep, due, total = one_sweep(last)
            looks += total + 1 + sweep.size // 8
            return last._replace(sweep=sweep, due=due), looks, jnp.maximum(error, sweep.residual)

        def going(carry: tuple[_Progress, Array, Array]) -> Array:
            return (carry[1] == 0) | (
                ~now.over_all & (carry[1] < _LOOKS_ALONE) & (carry[0].sweep.residual > tolerance)
            )

        return while_loop(going, more, (now._replace(number=now.number - 1), jnp.int32(0), jnp.zeros(())))

    def sweep_together(now: _Progress) -> tuple[_Progress, Array]:
        assert splitting
        now, looks, error = sweeps_alone(now)
        modes, moved, agreed = splitting.joined(now.sweep.modes, now.sweep.moved, now.number, now.agreed)
        return now._replace(
            sweep=now.sweep._replace(modes=modes, moved=moved, residual=error), agreed=agreed
        ), looks

    def sweep_once(now: _Progress) -> tuple[_Progress, Array]:
        sweep, due, total = one_sweep(now)
        return now._replace(sweep=sweep, due=due), total

    @jax.named_scope("iteration")
    def turn(now: _Progress) -> _Progress:
        after, total = sweep_together(now) if splitting else sweep_once(now)
        sweep = after.sweep
        (looked, listed), residual = halo.total_and_largest(
            jnp.stack([total, sweep.size]).astype(float), sweep.residual
        )
        quiet, listed = residual <= tolerance, jnp.where(now.over_all, 0, now.listed) + listed
        return _Progress(
            sweep=sweep._replace(residual=residual),
            due=after.due,
            agreed=after.agreed,
            number=after.number + 1,
            turns=now.turns + 1,
            last_over_all=jnp.where(now.over_all, now.number, now.last_over_all),
            over_all=quiet | (listed > everyone),
            looks=now.looks + looked,
            listed=listed,
            stiff=~now.over_all & (looked > everyone / 2) & (residual > _SLOW * now.sweep.residual),
            solved=quiet & now.over_all,
        )

    def going(now: _Progress) -> Array:
        most = jnp.where(now.stiff, _TRIAL_WORK, _MOST_WORK) * everyone
        within = ((start.iterations + now.turns).astype(float) < limit / 2) & (now.looks < most)
        return ~now.solved & within & (now.sweep.residual < jnp.inf)

    rows, one, zero = jnp.zeros(len(start.force), jnp.int32), jnp.int32(1), jnp.zeros(())
    first = _Sweep(start.force, start.modes, jnp.zeros(len(start.modes), jnp.int32), rows, jnp.int32(0), zero)
    agreed = splitting and take(start.modes, splitting.split)
    last = while_loop(
        going,
        turn,
        _Progress(first, rows, agreed, one, one - 1, one, one > 0, zero, zero, one < 0, everyone == 0),
    )
    residual = jnp.where(last.solved, last.sweep.residual, jnp.inf)
    modes = halo.summed(last.sweep.modes * splitting.share[:, None]) if splitting else last.sweep.modes
    return Solved(last.sweep.force, modes, residual, start.iterations + last.turns)


def _relax(
    program: QuadraticProgram,
    index: Int[Array, ""],
    sweep: _Sweep,
    now: _Progress,
    overshoot: Array,
    tolerance: Array,
    yielding: Float[Array, " filaments"] | None,
) -> _Sweep:
    row, force = entry((program, sweep.force), index)
    first, second = stored(row[:2])
    sides, diagonal = [(first, row.first_weights), (second, row.second_weights)], row.diagonal
    motion = row.first_weights * entry(sweep.modes, first) + row.second_weights * entry(sweep.modes, second)
    gap = stored(row.gap + row.compliance * force + across_modes(motion))
    if yielding is not None:
        shares = [entry(yielding, filament) for filament, _ in sides]
        diagonal += sum(
            (share - 1) * across_modes(side[1] ** 2) for share, side in zip(shares, sides, strict=True)
        )
        sides = [
            (filament, share * weights) for share, (filament, weights) in zip(shares, sides, strict=True)
        ]
    error, inverse = violation(force, gap, row.unilateral), 1 / diagonal
    stride = -gap * (inverse * (1 + overshoot * (1 - row.compliance * inverse)))
    stride = lax.select(row.unilateral & (stride < -force), -force, stride)
    error, change = stored((error, stride * (error > tolerance).astype(float)))
    # Each new value is stored before it is written. Otherwise XLA may copy the whole array for every row.
    force, modes, moved = stored(force + change), sweep.modes, sweep.moved
    for filament, weights in sides:
        old = entry((modes, moved), filament)
        new = (
            old[0] + weights * change,
            jnp.maximum(old[1], now.number * (error > tolerance).astype(jnp.int32)),
        )
        modes, moved = with_entry((modes, moved), filament, stored(new))
    acts = now.over_all & (~row.unilateral | (force > 0) | (gap < _NEARLY_CLOSED * tolerance))
    return _Sweep(
        with_entry(sweep.force, index, force),
        modes,
        moved,
        with_entry(sweep.working, sweep.size, index),
        sweep.size + acts.astype(jnp.int32),
        jnp.maximum(sweep.residual, error),
    )
