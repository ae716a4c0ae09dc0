"""Diffusion that keeps the Boltzmann distribution at any step, by refusing some kicks.

An unbound motor does not take a kick, along one axis at a time, that would leave it beyond a boundary. Nor
does a head that pauses at ends take one past an end. Heads that drift under their tether's force are held to
Boltzmann by the test of Metropolis and Hastings.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jlens.core.heads import Heads, locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.boundaries import allows
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, where
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.motors import stepping
from jlens.physics.motors.tethers import head_loads, measure_tethers


class Kicks(NamedTuple):
    """Those that were taken, in standard deviations."""

    free: Vec
    along: tuple[Array, Array]
    """Of each head."""
    taken: tuple[Array, Array]
    """1, or 0 where a head's kick was refused, and its drift with it."""


def any_diffuses(model: Model) -> Bool[Array, ""]:
    """A diffusivity that is NaN counts, and so fails the step."""
    table = model.motors
    free = jnp.where(np.array(table.fixed_head), 0, table.unbound_diffusivity)
    return free.sum() + table.single_diffusivity.sum() + table.double_diffusivity.sum() != 0


def diffuse(
    model: Model,
    rods: PackedTable[Segments],
    motors: Motors,
    topology: Topology | None,
    kicks: Kicks,
    duration: Array,
) -> Motors:
    kind, heads = SpeciesLookup(model.motors, motors.species), locate_heads(model, rods, motors)
    strides = [
        taken * drift + stepping.head_spread(own, heads, duration) * kick
        for own, drift, kick, taken in zip(
            kind.heads, _drifts(model, kind, heads, duration), *kicks[1:], strict=True
        )
    ]
    if not all(model.motors.fixed_head):
        motors = stepping.jump(model, heads, motors, kicks.free * stepping.free_spread(kind, duration))
    second_first = jnp.abs(kicks.along[1]) > jnp.abs(kicks.along[0])
    moved = stepping.advance_heads(model, rods, heads, motors, topology, strides, second_first)
    # A head that waits at an end is left to the walking, which has no kink there.
    kicked = jnp.stack([stride != 0 for stride in strides], axis=1)
    filament, site = where(kicked, (moved.filament, moved.site), (motors.filament, motors.site))
    return dataclasses.replace(moved, filament=filament, site=site)


def draw_kicks(
    model: Model,
    rods: PackedTable[Segments],
    motors: Motors,
    topology: Topology | None,
    stream: RandomStream,
    duration: Array,
) -> Kicks:
    kind, heads = SpeciesLookup(model.motors, motors.species), locate_heads(model, rods, motors)
    noise = Vec(*stream.normal(Purpose.MOTOR_NOISE, indices(motors.count), 3))
    along, drifts = (noise.x, noise.y), _drifts(model, kind, heads, duration)
    spreads = [
        jnp.where(stepping.can_move(own, heads, motors), stepping.head_spread(own, heads, duration), 0)
        for own in kind.heads
    ]
    taken = [spread > 0 for spread in spreads]
    if any(model.motors.end_pausing):
        # With an `end_off_rate` a head has to reach the end, and so is put on it.
        for k in (0, 1):
            target = motors.site[:, k] + drifts[k] + spreads[k] * along[k]
            stops = kind.heads[k].pauses & ~kind.has_end_off_rate
            taken[k] &= ~(stops & stepping.overshoots(heads, motors, topology, k, target))
    if any(map(any, model.motors.force_drift)):
        trial = diffuse(model, rods, motors, topology, Kicks(noise, along, (1.0, 1.0)), duration)  # type: ignore[arg-type]
        later = locate_heads(model, rods, trial)
        energies = [
            kind.stiffness / 2 * measure_tethers(model, kind, each).stretch ** 2 for each in (heads, later)
        ]
        odds, tested = (energies[0] - energies[1]) / model.thermal_energy, later.crosslinking
        for k, back in enumerate(_drifts(model, kind, later, duration)):
            diffuses = spreads[k] > 0
            returning = along[k] + (drifts[k] + back) / jnp.where(diffuses, spreads[k], 1)
            odds += jnp.where(diffuses, jnp.where(taken[k], (along[k] ** 2 - returning**2) / 2, -jnp.inf), 0)
            tested &= kind.heads[k].force_drift | ~diffuses
        refused = tested & (jnp.log(stream.uniform(Purpose.METROPOLIS, indices(motors.count), 1)[0]) > odds)
        taken = [each & ~refused for each in taken]
    free = _within_boundaries(model, kind, motors, noise, duration)
    first, second = (each.astype(float) for each in taken)
    loose = ~(heads.bound[0] | heads.bound[1])
    return once(Kicks(free * loose.astype(float), (along[0] * first, along[1] * second), (first, second)))


def _drifts(
    model: Model, kind: SpeciesLookup, heads: Heads, duration: Array
) -> list[Float[Array, " motors"]]:
    """µm that each head drifts, less what the tether's relaxing takes from that."""
    if not any(map(any, model.motors.force_drift)):
        return [jnp.zeros(())] * 2
    tether, drifts = measure_tethers(model, kind, heads), []
    for own, body, load in zip(kind.heads, heads.bodies, head_loads(kind, heads, tether), strict=True):
        stiffness = kind.stiffness * tether.direction.dot(body.direction) ** 2
        decay = duration * stepping.drift_velocity(model, own, stiffness)
        large = jnp.where(decay > 1e-3, decay, 1)
        share = jnp.where(decay > 1e-3, -jnp.expm1(-large) / large, 1 - decay / 2)
        drifts.append(duration * share * stepping.drift_velocity(model, own, load))
    return drifts


def _within_boundaries(model: Model, kind: SpeciesLookup, motors: Motors, noise: Vec, duration: Array) -> Vec:
    if not model.boundaries or all(model.motors.fixed_head):
        return noise
    point, spread = Vec.of(motors.position), stepping.free_spread(kind, duration)
    kept: list[Array] = []
    for axis, kick in enumerate(noise):
        trial = point + Vec(*(kick * spread if k == axis else 0 for k in range(3)))
        inside: Bool[Array, " motors"] = allows(model.space, model.boundaries, trial)
        point = once(where(inside, trial, point))
        kept.append(jnp.where(inside, kick, 0))
    return Vec(*kept)
