"""Motors diffuse and walk: the parts that both schemes use, and aLENS's explicit move."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jlens.core.heads import Heads, head_bodies, heads_on
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.geometry.boundaries import reflect
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, safe_sqrt, where
from jlens.numerics.fusion import once, stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.sums import add_step
from jlens.numerics.vectors import Vec
from jlens.physics.motors.rates import free_to_bind, local_factor, stepping_speed
from jlens.physics.motors.tethers import head_loads, measure_tethers


@as_kernel
def move_motors(
    model: Model,
    rods: PackedTable[Segments],
    bodies: tuple[Segments, Segments],
    motors: Motors,
    topology: Topology | None,
    stream: RandomStream,
) -> Motors:
    """Under the tether's force at the start of the step. `bodies` are the heads' filaments, out of `rods`."""
    kind, heads = SpeciesLookup(model.motors, motors.species), heads_on(model, bodies, motors)
    # A motor uses these for its three coordinates, or else for its two heads and to choose between them.
    noise = Vec(*stream.normal(Purpose.MOTOR_NOISE, indices(motors.count), 3))
    loads, strides = once(head_loads(kind, heads, measure_tethers(model, kind, heads))), []
    for own, load, kick in zip(kind.heads, loads, noise, strict=False):
        velocity = walking_velocity(own, unloaded_speed(model, own, heads, motors), load)
        if any(model.motors.has_step_size):
            velocity = in_steps(own, velocity * model.time_step, stream) / model.time_step
        if any(map(any, model.motors.force_drift)):
            velocity += drift_velocity(model, own, load)
        strides.append(velocity * model.time_step + head_spread(own, heads, model.time_step) * kick)
    if not all(model.motors.fixed_head):
        motors = jump(model, heads, motors, noise * free_spread(kind, model.time_step))
    return advance_heads(model, rods, heads, motors, topology, strides, noise.z > 0)


def can_move(own: SpeciesLookup, heads: Heads, motors: Motors) -> Bool[Array, " motors"]:
    """Whether this head of each motor is free to go along a filament."""
    assert own.head is not None
    return (motors.filament[:, own.head] >= 0) & free_to_bind(own) & (heads.bodies[own.head].half_length > 0)


def unloaded_speed(model: Model, own: SpeciesLookup, heads: Heads, motors: Motors) -> Float[Array, " motors"]:
    speed = own.max_speed
    if any(own.table.has_antiparallel_speed):
        first, second = (body.direction for body in heads.bodies)
        antiparallel = (motors.filament[:, 0] >= 0) & heads.crosslinking & (first.dot(second) < 0)
        speed = jnp.where(antiparallel & own.has_antiparallel_speed, own.antiparallel_speed, speed)
    if own.table.has_laws("speed_factor"):
        assert own.head is not None
        speed = speed * local_factor(model, own, "speed_factor", heads.points[own.head])
    return speed


def walking_velocity(own: SpeciesLookup, speed: Array, load: Array) -> Float[Array, " motors"]:
    """All three count toward the plus end."""
    velocity = stepping_speed(own, speed, jnp.where(speed < 0, -load, load))
    return velocity + own.mobility * load if any(own.table.has_mobility) else velocity


def in_steps(own: SpeciesLookup, stride: Array, stream: RandomStream) -> Float[Array, " motors"]:
    """`stride` as a whole number of a head's steps, rounded at random so that its mean stays."""
    assert own.head is not None
    chance, steps = stream.uniform(Purpose.STEPS, indices(len(stride)), 2)[own.head], own.step_size > 0
    size = jnp.where(steps, own.step_size, 1)
    return jnp.where(steps, jnp.sign(stride) * size * jnp.floor(jnp.abs(stride) / size + chance), stride)


def drift_velocity(model: Model, own: SpeciesLookup, load: Array) -> Float[Array, " motors"]:
    return jnp.where(own.force_drift, own.double_diffusivity * load / model.thermal_energy, 0)


def head_spread(own: SpeciesLookup, heads: Heads, duration: Array) -> Float[Array, " motors"]:
    """The standard deviation of a head's diffusion, µm."""
    table = SpeciesLookup(own.table)
    double, single = (
        own.lookup(safe_sqrt(2 * diffusivity * duration))
        for diffusivity in (table.double_diffusivity, table.single_diffusivity)
    )
    return jnp.where(heads.crosslinking, double, single)


def free_spread(kind: SpeciesLookup, duration: Array) -> Float[Array, " motors"]:
    """The same for each coordinate of an unbound motor."""
    return kind.lookup(safe_sqrt(2 * SpeciesLookup(kind.table).unbound_diffusivity * duration))


def jump(model: Model, heads: Heads, motors: Motors, shift: Vec) -> Motors:
    """Shift the unbound motors. One that is then beyond a boundary is mirrored."""
    shift = model.space.flatten(shift)
    jumped, rounding = Vec.of(motors.position) + shift, motors.position_rounding
    if rounding is not None:
        total, rounding = add_step(motors.position, rounding, shift.array())
        jumped = Vec.of(total)
    wandered = reflect(model.space, model.boundaries, jumped)
    position = where(heads.bound[0] | heads.bound[1], Vec.of(motors.position), wandered).array()
    return dataclasses.replace(motors, position=position, position_rounding=rounding)


def overshoots(heads: Heads, motors: Motors, topology: Topology | None, head: int, site: Array) -> Array:
    """Whether a site is past an end of this head's filament, and not merely past a joint."""
    beyond = jnp.abs(site) > heads.bodies[head].half_length
    return beyond & (topology.beyond(motors.filament[:, head], site) < 0) if topology else beyond


def advance_heads(
    model: Model,
    rods: PackedTable[Segments],
    heads: Heads,
    motors: Motors,
    topology: Topology | None,
    strides: Sequence[Array],
    second_first: Bool[Array, " motors"],
) -> Motors:
    """Move heads by so many µm. At an end they wait or let go. Of two, `second_first` says which goes."""
    kind, bodies = SpeciesLookup(model.motors, motors.species), heads.bodies
    walks = [can_move(own, heads, motors) for own in kind.heads]
    strides = [jnp.where(walks[k], strides[k], 0) for k in (0, 1)]
    dropped = (None, None) if motors.site_rounding is None else motors.site_rounding.T
    sums, lost = zip(*map(add_step, motors.site.T, dropped, strides), strict=True)
    targets = once(list(sums))
    if topology:
        motors, targets = _cross_joints(rods, bodies, motors, topology, targets)
        bodies = head_bodies(rods, motors)
    # A head on a sphere counts too, so that its site has no derivative.
    past_end = [
        (jnp.abs(target) > body.half_length) | (body.half_length == 0)
        for target, body in zip(targets, bodies, strict=True)
    ]
    sites = [jnp.where(past_end[k], jnp.sign(targets[k]) * bodies[k].half_length, targets[k]) for k in (0, 1)]
    first, second = (walks[k] & past_end[k] & ~kind.heads[k].pauses for k in (0, 1))
    leaves = first & ~(second & second_first), second & ~(first & ~second_first)

    if motors.site_rounding is not None:
        kept = [jnp.where(walks[k] & ~past_end[k], lost[k], 0) for k in (0, 1)]
        motors = dataclasses.replace(motors, site_rounding=jnp.stack(kept, axis=1))

    position = motors.position
    if not all(model.motors.fixed_head):
        end = where(leaves[0], bodies[0].point(sites[0]), bodies[1].point(sites[1]))
        position = stored(where((leaves[0] | leaves[1]) & ~heads.crosslinking, end, Vec.of(position)).array())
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
