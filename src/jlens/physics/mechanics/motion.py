"""The last stage of a step: find the force in every row, and move the filaments."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jlens.core.model import Model
from jlens.core.parts import Filaments
from jlens.core.state import State
from jlens.geometry.segments import rotate, rotation_step, turned
from jlens.numerics.arrays import with_tangent_of
from jlens.numerics.fusion import keep, once
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import RandomStream
from jlens.numerics.sums import add_step
from jlens.numerics.vectors import Vec
from jlens.physics.forces.joints import Layout, steadying_drag
from jlens.physics.forces.potentials import check_potentials, external_loads
from jlens.physics.forces.registry import all_forces, last_forces, remember
from jlens.physics.forces.tethers import steadying_arms
from jlens.physics.mechanics.balance import balance_forces
from jlens.physics.mechanics.checks import check_travel
from jlens.physics.mechanics.mobility import Mobility, Modes, Motion, drag, free_modes
from jlens.physics.mechanics.program import QuadraticProgram
from jlens.physics.mechanics.stress import stress_shapes, summed_stress
from jlens.physics.mechanics.tangent import differentiable
from jlens.physics.weights.loads import Weighting


def move_filaments(
    model: Model, state: State, stream: RandomStream, weighting: Weighting | None = None
) -> tuple[State, Float[Array, "2 6"], Int[Array, ""]]:
    """The state after the move, the stress of its own rows times the volume, and the solver's iterations."""
    filaments = state.filaments
    steadying, calm = steadying_drag(model, state), None
    if (arms := steadying_arms(model, state)) is not None:
        steadying = arms if steadying is None else steadying + arms
    mobility = once(Mobility.of(model, state, steadying))
    if steadying is not None:  # Only the fluid's own drag comes with noise.
        calm = lax.rsqrt(jnp.maximum(steadying / drag(model, state)[2], 1))
    records, free = (
        PackedTable.of(mobility),
        free_modes(
            model, mobility, external_loads(model, state), state.region.numbered(stream, "filaments"), calm
        ),
    )
    state = dataclasses.replace(state, status=keep(check_potentials(model, state, mobility)))
    solved, modes, stress, iterations = keep(
        balance_forces(*lax.stop_gradient((model, state, records, free)))
    )
    results = _results(model, solved)
    workspace = dataclasses.replace(solved.workspace, memory=state.workspace.memory)
    state = _with_results(model, dataclasses.replace(state, workspace=workspace), results)
    modes, stress, results = with_tangent_of(
        (modes, stress, results), _response, model, state, records, free, modes, weighting
    )

    motion = once(mobility.motion(modes))
    filaments = _moved(filaments, motion, model.time_step)
    fixed_model, fixed_motion, bodies = lax.stop_gradient((model, motion, filaments.bodies()))
    status = keep(check_travel(fixed_model, bodies, fixed_motion.travel(bodies), solved.status))
    state = dataclasses.replace(state, filaments=filaments, status=status)
    return _with_results(model, state, results), stress, iterations


def _moved(rods: Filaments, motion: Motion, time_step: Array) -> Filaments:
    old = Vec.of(rods.direction)
    center, center_rounding = add_step(rods.center, rods.center_rounding, motion.shift.array())
    direction, direction_rounding = rotate(old, motion.tilt).array(), None
    if rods.direction_rounding is not None:
        direction, direction_rounding = add_step(
            rods.direction, rods.direction_rounding, rotation_step(old, motion.tilt).array()
        )
    rotation, side = old.cross(motion.tilt), None
    if rods.side is not None:
        if motion.spin is not None:
            rotation += old * motion.spin
            spun = turned(old, rotation).unit().array()
            direction = jnp.where((motion.spin != 0)[:, None], spun, direction)
        new, across = Vec.of(direction), turned(Vec.of(rods.side), rotation)
        side = (across - new * across.dot(new)).length_and_unit(across)[1].array()
    return dataclasses.replace(
        rods,
        center=center,
        direction=jnp.where(rods.immovable[:, None], rods.direction, direction),
        side=side,
        velocity=motion.shift.array() / time_step,
        angular_velocity=rotation.array() / time_step,
        center_rounding=center_rounding,
        direction_rounding=direction_rounding,
    )


def _results(model: Model, state: State) -> list[Array]:
    """The forces that users see, and the loads that the motors' weights have yet to put on the filaments."""
    places = [place for force in all_forces(model) for place in force.results]
    pending = [state.workspace.memory.pending] if state.workspace.memory else []
    return [getattr(getattr(state, part), name) for part, name in places if getattr(state, part)] + pending


def _with_results(model: Model, state: State, results: list[Array]) -> State:
    return eqx.tree_at(functools.partial(_results, model), state, results)


def _response(
    model: Model,
    solved: State,
    mobility: PackedTable[Mobility],
    free: Modes,
    modes: Modes,
    weighting: Weighting | None,
) -> tuple[Modes, Array, list[Array]]:
    """Motion, stress and forces as functions of the geometry, given which rows carry force."""
    rows, force = last_forces(model, solved)
    if not len(force):
        return free, jnp.zeros((2, 6)), _results(model, solved)
    rows, halo, layout = once(rows), solved.region.halo, Layout.of(model, solved)
    program = QuadraticProgram.of(mobility, rows, model.space.monolayer)
    counted, tethers = None, len(force) - len(solved.motors.tension)  # Their rows come last.
    if weighting:
        loads, pending = weighting.loads(halo, *jax.tree.map(lambda leaf: leaf[tethers:], (rows, force)))
        rods, planar = lax.stop_gradient(mobility.unpack()), model.space.monolayer
        free += rods.weights(Vec.of(loads[:, :3]), Vec.of(loads[:, 3:]), planar)
        solved = eqx.tree_at(lambda state: state.workspace.memory.pending, solved, pending)
        weights = jnp.tile(solved.motors.weight, len(solved.motors.tension) // solved.motors.count)
        counted = jnp.pad(weights, (tethers, 0), constant_values=1)
    force, modes = differentiable(
        layout, force, modes, program, free, (model.tolerance, model.max_iterations), halo
    )
    counted = force if counted is None else force * counted
    stress = summed_stress(stress_shapes(solved.filaments), rows, counted)
    return modes, stress, _results(model, remember(model, solved, all_forces(model), force, rows))
