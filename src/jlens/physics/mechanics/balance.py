"""Solving for a step's forces, by whichever way suits the system. Nothing here is differentiated."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.control import fori_loop
from jlens.numerics.fusion import once
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.physics.forces.joints import Layout
from jlens.physics.forces.registry import ELIMINATED, SEARCHED, last_forces, remember, standing
from jlens.physics.forces.rows import Rows
from jlens.physics.mechanics.assembly import Assembler, Balance
from jlens.physics.mechanics.checks import check_residual
from jlens.physics.mechanics.elimination import Eliminated
from jlens.physics.mechanics.mobility import Mobility, Modes
from jlens.physics.mechanics.program import QuadraticProgram, Solved
from jlens.physics.mechanics.solving import solve_rows
from jlens.physics.mechanics.stress import stress_shapes, summed_stress


def balance_forces(model: Model, state: State, mobility: PackedTable[Mobility], free: Modes) -> Balance:
    rows, joints = ELIMINATED.last(model, state).rows, Eliminated()
    if state.chains:
        rows = once(rows)
        joints = Eliminated.of(
            QuadraticProgram.of(mobility, rows, model.space.monolayer), Layout.of(model, state)
        )
    if state.workspace.pairs.holds_all_pairs:
        balance = _balance_all_pairs(model, state, mobility, free, joints)
    else:
        assembler = Assembler(model, state, mobility, free, joints)
        balance = assembler.balance() if model.sterics else assembler.balance_without_contacts()
    return _with_joints(model, balance, rows, joints) if state.chains else balance


@as_kernel
def _with_joints(model: Model, balance: Balance, rows: Rows, joints: Eliminated) -> Balance:
    """Add the joints' own forces, motion and stress to those of the other rows."""
    state, halo = balance.state, balance.state.region.halo

    def refine(_: Array, both: tuple[Array, Modes]) -> tuple[Array, Modes]:
        change = -joints.solve(joints.gaps(both[1], both[0]))
        return both[0] + change, halo.summed(joints.push(halo.own_part(both[1]), change))

    force, modes = fori_loop(0, 2, refine, (jnp.zeros_like(rows.gap), balance.modes))
    status = check_residual(model, jnp.abs(joints.gaps(modes, force)).max(), state.status)
    state = ELIMINATED.remember(model, dataclasses.replace(state, status=status), force, rows)
    stress = balance.stress + summed_stress(stress_shapes(state.filaments), rows, force)
    return Balance(state, modes, stress, balance.iterations)


@as_kernel
def _balance_all_pairs(
    model: Model, state: State, mobility: PackedTable[Mobility], free: Modes, joints: Eliminated
) -> Balance:
    """A small system is bound by its number of operations, so it takes every row there could be."""
    kinds = [SEARCHED, *standing(model)]
    rows, force = last_forces(model, state, kinds)
    if not len(force):
        return Balance(state, free, jnp.zeros((2, 6)), jnp.int32(0))
    rows = once(rows)
    program = QuadraticProgram.of(mobility, rows, model.space.monolayer)
    force = jnp.where(program.live, force, 0)
    start = Solved(force, program.push(free, force), jnp.zeros(()), jnp.int32(0))
    unless_failed = dataclasses.replace(
        model, max_iterations=jnp.where(state.status.ok, model.max_iterations, 0)
    )
    solved = solve_rows(
        unless_failed, program, jnp.int32(len(force)), len(force), start, state.region.halo, joints
    )
    status = check_residual(model, solved.residual, state.status)
    state = remember(
        model, dataclasses.replace(state, status=status), kinds, jnp.where(status.ok, solved.force, 0), rows
    )
    stress = summed_stress(stress_shapes(state.filaments), rows, solved.force)
    return Balance(state, solved.modes, stress, solved.iterations)
