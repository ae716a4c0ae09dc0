"""Loads that need no row: constant forces and torques, those of groups, and those of the user's potentials.

A potential acts with its force at the start of the step. That is stable while the step is shorter than twice
the time in which the potential relaxes, so each step measures their ratio.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jlens.core.groups import POINT_FORCES, is_given, of_group
from jlens.core.model import Model
from jlens.core.state import State
from jlens.core.status import Code, Status
from jlens.errors import InputError
from jlens.numerics.arrays import indices
from jlens.numerics.control import fori_loop
from jlens.numerics.random import spawn_uniform
from jlens.physics.mechanics.mobility import Mobility, Modes

STIFFEST = 1.5
"""Time steps over the relaxation time. Short of 2, because the measure of it errs on the low side."""
_POWER_ITERATIONS = 4


def energies(
    model: Model, state: State, center: Array, direction: Array, side: Array | None = None
) -> Float[Array, " potentials"]:
    """pN·µm, with the filaments at these places."""
    side, found = state.filaments.side if side is None else side, []
    filaments = dataclasses.replace(state.filaments, center=center, direction=direction, side=side)
    for k, potential in enumerate(model.potentials):
        energy = potential(filaments, state.time)
        is_array = isinstance(energy, jax.Array | np.ndarray | np.generic | int | float)
        is_number = is_array and jnp.result_type(energy).kind in "fiu"
        if not is_number or jnp.shape(energy):
            what = f"an array of shape {jnp.shape(energy)}; sum it" if is_number else repr(energy)[:60]
            raise InputError(f"potentials[{k}] must return one real number, an energy in pN·µm, not {what}")
        found.append(jnp.asarray(energy, float))
    return jnp.stack(found)


def _with_all_filaments(state: State) -> State:
    """A potential may join any filaments, by their indices, so each region evaluates it whole."""
    return dataclasses.replace(state, filaments=state.region.halo.assembled(state.filaments))


def _with_group_loads(model: Model, state: State, force: Array, torque: Array) -> tuple[Array, Array]:
    groups, rods = model.groups, state.filaments
    if is_given(groups, "propulsion"):
        force += rods.direction * (rods.length * of_group(groups, "propulsion", rods.group, 0))[:, None]
    for share, name in zip((0.0, 0.5, 1.0), POINT_FORCES, strict=True):
        if not is_given(groups, name):
            continue
        before = after = jnp.zeros_like(rods.length)
        if state.chains and (topology := state.topology):
            topology = topology.measured(state.chains.segments, rods.length)
            before, after = topology.before, topology.after
        # From each segment's minus end. The margin gives a point on a joint to one of its two segments.
        along, margin = share * (before + rods.length + after) - before, 1e-4 * rods.length
        holds = ((along > margin) | (before == 0)) & ((along <= rods.length + margin) | (after == 0))
        own = jnp.where((holds & rods.present)[:, None], of_group(groups, name, rods.group, 0), 0)
        force += own
        torque += jnp.cross(rods.direction * (along - rods.length / 2)[:, None], own)
    return force, torque


def external_loads(model: Model, state: State) -> tuple[Float[Array, "n 3"], Float[Array, "n 3"]]:
    """The force (pN) and the torque (pN·µm) on each filament."""
    rods, spare = state.filaments, state.filaments.count - len(model.external_force)
    force, torque = (
        jnp.pad(load, ((0, spare), (0, 0))) if spare else load
        for load in (model.external_force, model.external_torque)
    )
    force, torque = _with_group_loads(model, state, force, torque)
    if not model.potentials:
        return force, torque
    whole = _with_all_filaments(state)
    places = whole.filaments.center, whole.filaments.direction, whole.filaments.side
    slopes = state.region.halo.picked(jax.grad(lambda places: energies(model, whole, *places).sum())(places))
    by_center, by_direction, by_side = jax.tree.map(
        lambda x: jnp.where(rods.immovable[:, None], 0, x), slopes
    )
    if rods.side is not None:
        torque -= jnp.cross(rods.side, by_side)
    return force - by_center, torque - jnp.cross(rods.direction, by_direction)


def steps_per_relaxation(model: Model, state: State, mobility: Mobility) -> tuple[Array, Array]:
    """The time step over the potentials' shortest relaxation time, and whether energy and force are finite.

    That is the largest eigenvalue of their Hessian in the step's modes. The power iteration starts in part
    along the force, in which a mode that has begun to grow stands out.
    """
    rods, shape = state.filaments, (state.filaments.count, 3 if model.space.monolayer else 5)

    def energy(modes: Modes) -> Array:
        shift, tilt, _ = mobility.motion(jnp.where(rods.immovable[:, None], 0, modes))
        return energies(
            model, state, rods.center + shift.array(), (mobility.direction + tilt).unit().array()
        ).sum()

    def unit(modes: Modes) -> tuple[Modes, Array]:
        size = jnp.sqrt(jnp.sum(modes**2))
        return modes / jnp.where(size > 0, size, 1), size

    slope, curvature, value = jax.vjp(
        lambda modes: jax.value_and_grad(energy)(modes)[::-1], jnp.zeros(shape), has_aux=True
    )
    anyhow = spawn_uniform(jnp.int32(1), indices(slope.size)).reshape(shape) - 0.5
    start = unit(unit(slope)[0] + unit(anyhow)[0])
    ratio = fori_loop(0, _POWER_ITERATIONS, lambda _, last: unit(curvature(last[0])[0]), start)[1]
    return ratio, jnp.isfinite(value + slope.sum())


def check_potentials(model: Model, state: State, mobility: Mobility) -> Status:
    if not model.potentials:
        return state.status
    model, fixed, mobility = lax.stop_gradient((model, state, mobility))
    whole = _with_all_filaments(fixed), state.region.halo.assembled(mobility)
    ratio, finite = steps_per_relaxation(model, *whole)
    return state.status.record(Code.ENERGY_NOT_FINITE, ~finite).record(Code.TOO_STIFF, ratio > STIFFEST)
