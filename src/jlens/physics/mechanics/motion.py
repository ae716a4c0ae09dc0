"""The last stage of a step: find the force in every row, and move the filaments."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jlens.core.model import Model
from jlens.core.parts import Chains
from jlens.core.state import State
from jlens.geometry.segments import rotate
from jlens.numerics.arrays import where, with_tangent_of
from jlens.numerics.fusion import keep
from jlens.numerics.packing import PackedTable, once
from jlens.numerics.random import RandomStream
from jlens.physics.forces.joints import Layout, steadying_drag, with_joint_forces
from jlens.physics.forces.registry import last_forces
from jlens.physics.mechanics.balance import balance_forces
from jlens.physics.mechanics.checks import check_travel
from jlens.physics.mechanics.mobility import Mobility, Modes, drag, free_modes
from jlens.physics.mechanics.program import QuadraticProgram
from jlens.physics.mechanics.stress import stress_shapes, summed_stress
from jlens.physics.mechanics.tangent import differentiable


def move_filaments(
    model: Model, state: State, stream: RandomStream
) -> tuple[State, Float[Array, "2 6"], Int[Array, ""]]:
    """The state after the move, the stress in it times the volume, and the solver's iterations."""
    filaments = state.filaments
    steadying, calm = steadying_drag(model, state), None
    mobility = once(Mobility.of(model, filaments, steadying))
    if steadying is not None:  # Only the fluid's own drag comes with noise.
        calm = lax.rsqrt(jnp.maximum(steadying / drag(model, filaments)[2], 1))
    records, free = PackedTable.of(mobility), free_modes(model, mobility, stream, calm)
    solved, modes, stress, iterations = keep(
        balance_forces(*lax.stop_gradient((model, state, records, free)))
    )
    solved = dataclasses.replace(
        solved,
        filaments=filaments,
        strain=state.strain,
        motors=dataclasses.replace(state.motors, tension=solved.motors.tension),
    )
    modes, stress, tension, loads = with_tangent_of(
        (modes, stress, solved.motors.tension, _loads(solved.chains)),
        _response,
        model,
        solved,
        records,
        free,
        modes,
    )

    motion = once(mobility.motion(modes))
    filaments = dataclasses.replace(
        filaments,
        center=filaments.center + motion.shift.array(),
        direction=where(
            filaments.immovable, mobility.direction, rotate(mobility.direction, motion.tilt)
        ).array(),
        velocity=motion.shift.array() / model.time_step,
        angular_velocity=mobility.direction.cross(motion.tilt).array() / model.time_step,
    )
    fixed_model, fixed_motion, bodies = lax.stop_gradient((model, motion, filaments.bodies()))
    status = keep(check_travel(fixed_model, bodies, fixed_motion.travel(bodies), solved.status))
    motors = dataclasses.replace(state.motors, tension=tension)
    chains = state.chains and dataclasses.replace(state.chains, **loads)
    return (
        dataclasses.replace(
            state,
            filaments=filaments,
            motors=motors,
            chains=chains,
            workspace=solved.workspace,
            status=status,
        ),
        stress,
        iterations,
    )


def _loads(chains: Chains | None) -> dict[str, Array]:
    return {"force": chains.force, "bending_force": chains.bending_force} if chains else {}


def _response(
    model: Model, solved: State, mobility: PackedTable[Mobility], free: Modes, modes: Modes
) -> tuple[Modes, Array, Array, dict[str, Array]]:
    """Motion, stress and forces as functions of the geometry, given which rows carry force."""
    rows, force = last_forces(model, solved)
    if not len(force):
        return free, jnp.zeros((2, 6)), force, {}
    rows, devices, layout = once(rows), solved.workspace.devices, Layout.of(model, solved)
    program = QuadraticProgram.of(mobility, rows, model.space.monolayer)
    force, modes = differentiable(
        devices, layout, force, modes, program, free, (model.tolerance, model.max_iterations)
    )
    tension = -force[len(force) - solved.motors.count :]
    chains = with_joint_forces(model, solved, *jax.tree.map(lambda leaf: leaf[: layout.size], (rows, force)))
    return (
        modes,
        devices.sum(summed_stress(stress_shapes(solved.filaments), rows, force)),
        tension,
        _loads(chains),
    )
