"""Finding the rows of a system with neighbour lists, and solving as they are found."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Status
from jlens.geometry.pairs import PairList, pair_slack, rebuild_pairs
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import for_blocks, for_selected, when, whole_blocks
from jlens.numerics.control import while_loop
from jlens.numerics.fusion import once
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable, blank, read, write
from jlens.physics.forces.contacts import collision_bodies, contact_rows, once_per_joint
from jlens.physics.forces.registry import remember, standing
from jlens.physics.forces.rows import Rows
from jlens.physics.forces.skins import Skins, with_skins
from jlens.physics.mechanics.checks import check_residual, check_travel
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.mobility import Mobility, Modes
from jlens.physics.mechanics.program import QuadraticProgram, Solved, row_block
from jlens.physics.mechanics.screening import Choice, Forecast, choose_closing_pairs
from jlens.physics.mechanics.solving import solve_rows
from jlens.physics.mechanics.stress import stress_shapes, summed_stress


class Balance(NamedTuple):
    state: State
    """With the step's forces and status, and the filaments not yet moved."""
    modes: Modes
    stress: Float[Array, "2 6"]
    iterations: Int[Array, ""]


class _Table(NamedTuple):
    """The rows in use, packed at the front of a buffer: standing rows, then contacts."""

    rows: PackedTable[Rows]
    source: Int[Array, " capacity"]
    """Each row's place among the standing rows and the pair list, taken as one sequence."""
    force: Float[Array, " capacity"]
    total: Int[Array, ""]

    def extended(self, rows: Rows, source: Array, force: Array, count: Array) -> "_Table":
        """With the first `count` of a block of rows."""
        return _Table(*write(self[:3], self.total, (PackedTable.of(rows), source, force)), self.total + count)


class _Pass(NamedTuple):
    """One turn of adding contacts, solving, and looking for more."""

    table: _Table
    program: QuadraticProgram
    ready: Int[Array, ""]
    """The rows of the table that are in the program."""
    modes: Modes
    iterations: Int[Array, ""]
    settled: Int[Array, ""]
    """Those that are solved."""
    forecast: PackedTable[Forecast]
    choice: Choice
    status: Status
    first: Bool[Array, ""]
    again: Bool[Array, ""]
    stale: Bool[Array, ""]


class _Attempt(NamedTuple):
    """One try with one pair list. It ends early if the motion turns out to outrun the list."""

    pairs: PairList
    standing_force: Float[Array, " standing"]
    reach: Float[Array, " filaments"]
    """How far each body is expected to move."""
    modes: Modes
    stress: Float[Array, "2 6"]
    iterations: Int[Array, ""]
    status: Status
    again: Bool[Array, ""]
    stale: Bool[Array, ""]


class Assembler:
    """The step of a system with neighbour lists, in which every cost follows the rows that exist."""

    def __init__(
        self, model: Model, state: State, mobility: PackedTable[Mobility], free: Modes, joints: Eliminated
    ) -> None:
        self.model, self.state, self.mobility, self.free = model, state, mobility, free
        self.joints, self.devices, self.require = joints, state.workspace.devices, state.workspace.require
        bodies, self.skins = collision_bodies(model, state.filaments), Skins.of(model, state)
        self.bare = self.bodies = PackedTable.of(bodies)
        if self.skins is not None:  # Pairs are looked for as far as their skins could reach.
            self.bodies = PackedTable.of(bodies._replace(radius=bodies.radius + self.skins.unpack().thickest))
        self.kinds = [kind for kind in standing(model) if kind.capacity(model, state)]
        self.lookups = [kind.lookup(model, state) for kind in self.kinds]
        self.last_force = jnp.concatenate([jnp.zeros(0), *(kind.recall(state) for kind in self.kinds)])
        self.shapes, self.topology = stress_shapes(state.filaments), state.topology
        self.standing = len(self.last_force)
        self.contacts = state.workspace.contact_capacity
        self.block = row_block(max(self.standing + self.contacts, 256))
        # Blocks are written whole wherever the last one ended, so the buffer has one to spare.
        self.capacity = whole_blocks(self.standing + self.contacts, self.block) + self.block

    def balance(self) -> Balance:
        model, state, workspace = self.model, self.state, self.state.workspace
        forecast = self._forecast(self.free)
        status = check_travel(model, self.bodies.unpack(), forecast.travel, state.status)
        # Without noise, the last step is a better guide than the free motion.
        repeated = jnp.where(model.brownian_energy > 0, 0, 2 * state.filaments.last_travel(model.time_step))
        first = _Attempt(
            pairs=workspace.pairs,
            standing_force=self.last_force,
            reach=jnp.maximum(forecast.reach, repeated),
            modes=self.free,
            stress=jnp.zeros((2, 6)),
            iterations=jnp.int32(0),
            status=status,
            again=status.ok,
            stale=jnp.zeros((), bool),
        )
        last = while_loop(lambda attempt: attempt.again, self._attempt, first)
        return Balance(
            self._remember(last.pairs, last.standing_force, last.status),
            last.modes,
            self.devices.sum(last.stress),
            last.iterations,
        )

    def balance_without_contacts(self) -> Balance:
        state, pairs, program = self.state, self.state.workspace.pairs, self._no_rows()
        if not self.standing:
            return Balance(state, self.free, jnp.zeros((2, 6)), jnp.int32(0))
        table, none = self._standing_rows(self.last_force), jnp.int32(0)
        start = Solved(table.force, self.free, jnp.zeros(()), none)
        solved = self._solve(table, none, none, program, start, state.status.ok)[1]
        status = check_residual(self.model, solved.residual, state.status)
        force, _, stress = self._unpack(table._replace(force=solved.force), pairs.force, status.ok)
        return Balance(
            self._remember(pairs, force, status), solved.modes, self.devices.sum(stress), solved.iterations
        )

    def _forecast(self, load: Modes) -> Forecast:
        modes = self.joints.motion(self.devices, load)
        return Forecast.of(self.bodies.unpack(), once(self.mobility.unpack().motion(modes)))

    def _attempt(self, before: _Attempt) -> _Attempt:
        space, bodies = self.model.space, self.bodies.unpack()
        slack = pair_slack(bodies, before.reach)
        stale = before.stale | before.pairs.coverage.is_stale(space, bodies, before.reach, slack)
        with jax.named_scope("pairs"):
            pairs = when(
                stale,
                lambda old: rebuild_pairs(old, space, bodies, slack, self.devices, self.topology),
                before.pairs,
            )
        status = self.require(before.status, "pairs", pairs.total, pairs.capacity)

        table = self._standing_rows(before.standing_force)
        first = _Pass(
            table=table,
            program=self._no_rows(),
            ready=jnp.int32(0),
            modes=self.free,
            iterations=before.iterations,
            settled=jnp.int32(0),
            forecast=blank(
                jax.eval_shape(lambda: PackedTable.of(self._forecast(self.free))), len(self.bodies)
            ),
            choice=Choice.loaded(pairs, self.contacts + self.block),
            status=status,
            first=jnp.ones((), bool),
            again=status.ok,
            stale=jnp.zeros((), bool),
        )
        last = while_loop(lambda now: now.again, lambda now: self._pass(now, pairs, table.total), first)
        standing_force, contact_force, stress = self._unpack(last.table, pairs.force, last.status.ok)
        return _Attempt(
            pairs=pairs._replace(force=contact_force),
            standing_force=standing_force,
            reach=jnp.maximum(before.reach, last.forecast.unpack().reach),
            modes=last.modes,
            stress=stress,
            iterations=last.iterations,
            status=last.status,
            again=last.stale & last.status.ok,
            stale=last.stale,
        )

    @as_kernel
    def _standing_rows(self, force: Float[Array, " standing"]) -> _Table:
        """A table of the rows that need no search."""
        example = jax.eval_shape(lambda: PackedTable.of(Rows.none())), jnp.zeros(0, jnp.int32), force
        table, offset = _Table(*blank(example, self.capacity), jnp.int32(0)), 0
        for live, pick in self.lookups:

            def add(index: Array, exists: Array, table: _Table, pick: Any = pick, at: int = offset) -> _Table:
                return table.extended(
                    pick(index), at + index, take(force, at + index), exists.sum(dtype=jnp.int32)
                )

            table, offset = for_selected(live, self.block, add, table), offset + len(live)
        return table

    def _remember(self, pairs: PairList, force: Float[Array, " standing"], status: Status) -> State:
        workspace = dataclasses.replace(self.state.workspace, pairs=pairs)
        state = dataclasses.replace(self.state, workspace=workspace, status=status)
        return remember(self.model, state, self.kinds, force)

    def _pass(self, now: _Pass, pairs: PairList, standing_rows: Array) -> _Pass:
        model, bodies, block = self.model, self.bodies.unpack(), self.block
        status = self.require(now.status, "contacts", now.choice.total, self.contacts)
        wanted = jnp.where(status.ok, standing_rows + now.choice.total, now.table.total)

        def add_contacts(_: Array, table: _Table) -> _Table:
            slot = read(now.choice.slots, table.total - standing_rows, block)
            rows = contact_rows(
                model.space, self.bare, *take((pairs.first, pairs.second), slot), jnp.ones(block, bool)
            )
            rows = with_skins(once_per_joint(rows, bodies, self.topology), self.skins)
            return table.extended(
                rows, self.standing + slot, take(pairs.force, slot), jnp.minimum(wanted - table.total, block)
            )

        table = for_blocks(wanted - now.table.total, block, add_contacts, now.table)
        # The first pass only forecasts, from the last step's forces: contacts are still missing.
        start = Solved(table.force, now.modes, jnp.zeros(()), now.iterations)
        program, solved = self._solve(
            table, now.ready, now.settled, now.program, start, status.ok & ~now.first
        )
        latest, revised = now.forecast.unpack().revise(self._forecast(solved.modes), bodies, now.first)
        forecast = PackedTable.of(latest)
        travel = jnp.where(now.first, 0, forecast.unpack().travel)
        status = check_travel(model, bodies, travel, check_residual(model, solved.residual, status))
        stale = jnp.any(pairs.coverage.used(bodies) + forecast.unpack().reach > pairs.coverage.radius)
        looks = status.ok & ~stale
        choice = choose_closing_pairs(now.choice, model.space, self.bodies, pairs, forecast, revised & looks)
        return _Pass(
            table=table._replace(force=solved.force),
            program=program,
            ready=table.total,
            modes=solved.modes,
            iterations=solved.iterations,
            settled=jnp.where(now.first, 0, table.total),
            forecast=forecast,
            choice=choice,
            status=status,
            first=jnp.zeros((), bool),
            again=looks & (now.first | self.devices.max(standing_rows + choice.total > table.total)),
            stale=stale,
        )

    def _no_rows(self) -> QuadraticProgram:
        example = jax.eval_shape(
            lambda: QuadraticProgram.of(self.mobility, Rows.none(), self.model.space.monolayer)
        )
        return blank(example, self.capacity)._replace(diagonal=jnp.ones(self.capacity))

    def _solve(
        self,
        table: _Table,
        ready: Array,
        settled: Array,
        program: QuadraticProgram,
        start: Solved,
        wanted: Array,
    ) -> tuple[QuadraticProgram, Solved]:
        """Enter the table's rows from `ready` on, with their first forces, and solve if `wanted`."""
        block = self.block

        def enter(
            offset: Array, carry: tuple[QuadraticProgram, Array, Modes]
        ) -> tuple[QuadraticProgram, Array, Modes]:
            at = jnp.minimum(ready + offset, self.capacity - block)
            rows = read(table.rows, at, block).unpack()
            rows = rows._replace(live=rows.live & (at + indices(block) < table.total))
            part = QuadraticProgram.of(self.mobility, rows, self.model.space.monolayer)
            forces = write(carry[1], at, jnp.where(part.live, read(carry[1], at, block), 0))
            return write(carry[0], at, part), forces, part.push(carry[2], read(forces, at, block))

        program, force, modes = for_blocks(
            table.total - ready, block, enter, (program, start.force, start.modes)
        )
        halo = program.halo(self.devices, table.total, block, len(self.bodies), self.joints.program)
        entered = start._replace(force=force, modes=halo.exchange(modes, halo.of_load(start.modes))[0])
        count = jnp.where(wanted, table.total, 0)
        solved = solve_rows(self.model, program, count, block, entered, halo, self.joints, settled)
        return program, solved._replace(modes=halo.everywhere(solved.modes, start.modes))

    @as_kernel
    def _unpack(self, table: _Table, contact_force: Array, ok: Array) -> tuple[Array, Array, Array]:
        """The table's forces back where they came from, and their stress. A failed step leaves no forces."""

        def visit(at: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            records, source, force = read(table[:3], at, self.block)
            exists, slot = at + indices(self.block) < table.total, source - self.standing
            force = jnp.where(exists & ok, force, 0)
            return (
                put(carry[0], source, exists, force) if self.standing else carry[0],
                put(carry[1], slot, exists & (slot >= 0), force) if self.contacts else carry[1],
                carry[2] + summed_stress(self.shapes, records.unpack(), force),
            )

        return for_blocks(
            table.total, self.block, visit, (jnp.zeros(self.standing), contact_force, jnp.zeros((2, 6)))
        )
