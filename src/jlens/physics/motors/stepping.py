"""Motors diffuse and walk."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.heads import Heads, head_bodies, heads_on
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.boundaries import reflect
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, safe_sqrt, where
from jlens.numerics.fusion import stored
from jlens.numerics.packing import PackedTable, once
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.sums import add_step
from jlens.numerics.vectors import Vec
from jlens.physics.motors.rates import free_to_bind, stepping_speed
from jlens.physics.motors.tethers import measure_tethers


def move_motors(
    model: Model,
    rods: PackedTable[Segments],
    bodies: tuple[Segments, Segments],
    motors: Motors,
    topology: Topology | None,
    stream: RandomStream,
) -> Motors:
    """`bodies` are the filaments of heads 0 and 1, out of all the `rods`."""
    kind, table = SpeciesLookup(model.motors, motors.species), SpeciesLookup(model.motors)
    heads = heads_on(model, bodies, motors)
    # A motor uses these for its three coordinates, or else for its two heads and to choose between them.
    noise = Vec(*stream.normal(Purpose.MOTOR_NOISE, indices(motors.count), 3))

    def spread(own: SpeciesLookup, diffusivity: Array) -> Array:
        return own.lookup(safe_sqrt(2 * diffusivity * model.time_step))

    walks, strides = [], []
    for head, (own, velocity, kick) in enumerate(
        zip(kind.heads, _velocities(model, kind, heads, motors), noise, strict=False)
    ):
        walks.append((motors.filament[:, head] >= 0) & free_to_bind(own) & (bodies[head].half_length > 0))
        jitter = jnp.where(
            heads.crosslinking, spread(own, table.double_diffusivity), spread(own, table.single_diffusivity)
        )
        strides.append(jnp.where(walks[head], velocity * model.time_step + jitter * kick, 0))
    dropped = (None, None) if motors.site_rounding is None else motors.site_rounding.T
    targets, dropped = zip(*map(add_step, motors.site.T, dropped, strides), strict=True)
    targets = once(list(targets))
    if topology:
        motors, targets = _cross_joints(rods, bodies, motors, topology, targets)
        bodies = head_bodies(rods, motors)
    # A head on a sphere counts too, so that its site has no derivative.
    past_end = [
        (jnp.abs(target) > body.half_length) | (body.half_length == 0)
        for target, body in zip(targets, bodies, strict=True)
    ]
    sites = [jnp.where(past_end[k], jnp.sign(targets[k]) * bodies[k].half_length, targets[k]) for k in (0, 1)]
    first, second = (walks[k] & past_end[k] & ~kind.end_pausing for k in (0, 1))
    leaves = first & ~(second & (noise.z > 0)), second & ~(first & (noise.z <= 0))

    if motors.site_rounding is not None:
        kept = [jnp.where(walks[k] & ~past_end[k], dropped[k], 0) for k in (0, 1)]
        motors = dataclasses.replace(motors, site_rounding=jnp.stack(kept, axis=1))

    position = motors.position
    if not all(model.motors.fixed_head):
        jump = model.space.flatten(noise * spread(kind, table.unbound_diffusivity))
        jumped, rounding = Vec.of(position) + jump, motors.position_rounding
        if rounding is not None:
            total, rounding = add_step(position, rounding, jump.array())
            jumped, motors = Vec.of(total), dataclasses.replace(motors, position_rounding=rounding)
        wandered = reflect(model.space, model.boundaries, jumped)
        end = where(leaves[0], bodies[0].point(sites[0]), bodies[1].point(sites[1]))
        placed = where((leaves[0] | leaves[1]) & ~heads.crosslinking, end, Vec.of(position))
        position = stored(where(heads.bound[0] | heads.bound[1], placed, wandered).array())
    filament = stored(jnp.where(jnp.stack(leaves, axis=1), -1, motors.filament))
    return dataclasses.replace(
        motors, filament=filament, site=stored(jnp.stack(sites, axis=1)), position=position
    )


def _cross_joints(
    rods: PackedTable[Segments],
    bodies: tuple[Segments, Segments],
    motors: Motors,
    topology: Topology,
    targets: list[Array],
) -> tuple[Motors, list[Array]]:
    """Heads that have walked past a joint go on along the next segment, at most to its far end."""
    filaments, sites = [], []
    for filament, body, target in zip(motors.filament.T, bodies, targets, strict=True):
        neighbour, excess = topology.beyond(filament, target), jnp.abs(target) - body.half_length
        crosses = (filament >= 0) & (neighbour >= 0) & (excess > 0)
        half = rods.pick(jnp.maximum(neighbour, 0)).half_length
        filaments.append(jnp.where(crosses, neighbour, filament))
        sites.append(jnp.where(crosses, jnp.sign(target) * jnp.minimum(excess - half, half), target))
    return dataclasses.replace(motors, filament=stored(jnp.stack(filaments, axis=1))), once(sites)


def _velocities(
    model: Model, kind: SpeciesLookup, heads: Heads, motors: Motors
) -> list[Float[Array, " motors"]]:
    """Along each head's filament, under the tether's force at the start of the step."""
    tether = measure_tethers(model, kind, heads)
    first, second = (body.direction for body in heads.bodies)
    tension = kind.stiffness * tether.stretch
    forces = once((tension * tether.direction.dot(first), -tension * tether.direction.dot(second)))
    velocities = []
    for own, force in zip(kind.heads, forces, strict=True):
        speed = own.max_speed
        if any(model.motors.has_antiparallel_speed):
            antiparallel = (motors.filament[:, 0] >= 0) & heads.crosslinking & (first.dot(second) < 0)
            speed = jnp.where(antiparallel & own.has_antiparallel_speed, own.antiparallel_speed, speed)
        velocity = stepping_speed(own, speed, jnp.where(speed < 0, -force, force))
        if any(map(any, model.motors.force_drift)):
            velocity += jnp.where(own.force_drift, own.double_diffusivity * force / model.thermal_energy, 0)
        velocities.append(velocity)
    return velocities
