"""Finding the rows of a system with neighbour lists, and solving as they are found."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Status
from jlens.geometry.pairs import PairList, update_pairs
from jlens.numerics.arrays import indices, put, take
from jlens.numerics.blocks import for_blocks, for_selected, when, whole_blocks
from jlens.numerics.control import while_loop
from jlens.numerics.fusion import once
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable, blank, read, write
from jlens.physics.forces.contacts import collision_bodies, contact_rows, once_per_joint
from jlens.physics.forces.registry import remember, standing
from jlens.physics.forces.rows import Rows, with_arms
from jlens.physics.forces.surfaces import Surfaces, warm_start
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
        rows = with_arms(rows, jax.eval_shape(PackedTable.unpack, self.rows).arm is not None)
        return _Table(*write(self[:3], self.total, (PackedTable.of(rows), source, force)), self.total + count)


class _Pass(NamedTuple):
    """One turn of looking for contacts, adding them, and solving."""

    number: Int[Array, ""]
    pairs: PairList
    choice: Choice
    table: _Table
    program: QuadraticProgram
    modes: Modes
    iterations: Int[Array, ""]
    forecast: PackedTable[Forecast]
    revised: Bool[Array, " filaments"]
    """The bodies whose forecast has changed since their pairs were looked at."""
    reach: Float[Array, " filaments"]
    """How far each body is expected to move."""
    status: Status
    again: Bool[Array, ""]


class Assembler:
    """The step of a system with neighbour lists, in which every cost follows the rows that exist."""

    def __init__(
        self, model: Model, state: State, mobility: PackedTable[Mobility], free: Modes, joints: Eliminated
    ) -> None:
        self.model, self.state, self.mobility, self.free = model, state, mobility, free
        self.joints, self.halo = joints, state.region.halo
        bodies, self.surfaces = collision_bodies(model, state.filaments), Surfaces.of(model, state)
        self.bare = self.bodies = PackedTable.of(bodies)
        if (reach := self.surfaces.reach) is not None:
            self.bodies = PackedTable.of(bodies._replace(radius=bodies.radius + reach))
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
        model, state = self.model, self.state
        forecast = self._forecast(self.free)
        status = check_travel(model, self.bodies.unpack(), forecast.travel, state.status)
        # Without noise, the last step is a better guide than the free motion.
        repeated = jnp.where(model.brownian_energy > 0, 0, 2 * state.filaments.last_travel(model.time_step))
        table, pairs = self._standing_rows(), state.workspace.pairs
        first = _Pass(
            number=jnp.int32(0),
            pairs=pairs,
            choice=Choice.none(pairs, self.contacts + self.block),
            table=table,
            program=self._no_rows(),
            modes=self.free,
            iterations=jnp.int32(0),
            forecast=PackedTable.of(forecast),
            revised=jnp.zeros(len(self.bodies), bool),
            reach=jnp.maximum(forecast.reach, repeated),
            status=status,
            again=jnp.ones((), bool),
        )
        last = while_loop(lambda now: now.again, lambda now: self._pass(now, table.total), first)
        force, contact_force, stress = self._unpack(last.table, last.pairs.force, last.status.ok)
        state = self._remember(last.pairs._replace(force=contact_force), force, last.status)
        return Balance(state, last.modes, stress, last.iterations)

    def balance_without_contacts(self) -> Balance:
        state, pairs, program = self.state, self.state.workspace.pairs, self._no_rows()
        if not self.standing:
            return Balance(state, self.free, jnp.zeros((2, 6)), jnp.int32(0))
        table, none, status = self._standing_rows(), jnp.int32(0), state.region.worst(state.status)[0]
        start = Solved(table.force, self.free, jnp.zeros(()), none)
        solved = self._solve(table, none, none, program, start, status.ok)[1]
        status = check_residual(self.model, solved.residual, status)
        force, _, stress = self._unpack(table._replace(force=solved.force), pairs.force, status.ok)
        return Balance(self._remember(pairs, force, status), solved.modes, stress, solved.iterations)

    def _forecast(self, load: Modes) -> Forecast:
        modes = self.joints.respond(self.halo, load)
        return Forecast.of(self.bodies.unpack(), once(self.mobility.unpack().motion(modes)))

    @as_kernel
    def _standing_rows(self) -> _Table:
        """A table of the rows that need no search."""
        force, arms = self.last_force, self.state.motors.offset is not None
        example = (
            jax.eval_shape(lambda: PackedTable.of(with_arms(Rows.none(), arms))),
            jnp.zeros(0, jnp.int32),
            force,
        )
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

    def _pass(self, now: _Pass, standing_rows: Array) -> _Pass:
        """The first takes the last step's contacts and forces, and only forecasts. The last finds no more."""
        space, state, first = self.model.space, self.state, now.number == 0

        def wanted(i: Array, j: Array) -> Array:
            own = state.region.owns_pairs(i, j) & self.surfaces.meet(i, j)
            return own & ~self.topology.are_joined(i, j) if self.topology else own

        with jax.named_scope("pairs"):
            covers = self.bodies.unpack(), now.reach, first, now.status.ok
            pairs = update_pairs(
                now.pairs, space, *covers, self.contacts, state.occupied, wanted, self.halo.largest
            )
        status = state.workspace.require(now.status, "pairs", pairs.total, pairs.capacity)
        choice = when(first, lambda none: Choice.loaded(pairs, len(none.slots)), now.choice)
        # A pair that attracts needs its row even if it would part. Where axes meet, as at a fresh cut, the
        # screen sees rounding error and not the row's direction.
        overlap = jnp.full((), 0.1 if self.surfaces.attraction is None else 1.0)
        choice = choose_closing_pairs(
            choice, space, self.bodies, pairs, now.forecast, now.revised & status.ok, overlap
        )
        status = state.workspace.require(status, "contacts", choice.total, self.contacts)
        status, more = state.region.worst(status, standing_rows + choice.total > now.table.total)
        now = now._replace(
            pairs=pairs, choice=choice, status=status, again=status.ok & (more | (now.number < 2))
        )
        # What is only read stays out of the loop, or XLA would copy it.
        solved = when(
            now.again,
            lambda now: self._with_contacts(now, pairs, choice, standing_rows),
            now._replace(pairs=None, choice=None),  # type: ignore[arg-type]
        )
        return solved._replace(pairs=pairs, choice=choice)

    def _with_contacts(self, now: _Pass, pairs: PairList, choice: Choice, standing_rows: Array) -> _Pass:
        model, bodies, block, first = self.model, self.bodies.unpack(), self.block, now.number == 0
        wanted = standing_rows + choice.total

        def add_contacts(_: Array, table: _Table) -> _Table:
            slot = read(choice.slots, table.total - standing_rows, block)
            rows = contact_rows(
                model.space, self.bare, *take((pairs.first, pairs.second), slot), jnp.ones(block, bool)
            )
            rows = self.surfaces.applied(once_per_joint(rows, bodies, self.topology))
            force = warm_start(model, rows, take(pairs.force, slot))
            return table.extended(rows, self.standing + slot, force, jnp.minimum(wanted - table.total, block))

        table = for_blocks(wanted - now.table.total, block, add_contacts, now.table)
        ready, settled = (jnp.where(now.number > k, now.table.total, 0) for k in (0, 1))
        start = Solved(table.force, now.modes, jnp.zeros(()), now.iterations)
        program, solved = self._solve(table, ready, settled, now.program, start, ~first)
        forecast, revised = now.forecast.unpack().revise(self._forecast(solved.modes), bodies, first)
        packed = PackedTable.of(forecast)
        status = check_residual(model, solved.residual, now.status)
        return now._replace(
            number=now.number + 1,
            table=table._replace(force=solved.force),
            program=program,
            modes=solved.modes,
            iterations=solved.iterations,
            forecast=packed,
            revised=revised,
            reach=packed.unpack().reach,
            status=check_travel(model, bodies, jnp.where(first, 0, packed.unpack().travel), status),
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

        first = program, start.force, self.halo.own_part(start.modes)
        program, force, modes = for_blocks(table.total - ready, block, enter, first)

        def solve(start: Solved) -> Solved:
            return solve_rows(self.model, program, table.total, block, start, self.halo, self.joints, settled)

        return program, when(wanted, solve, start._replace(force=force, modes=self.halo.summed(modes)))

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
