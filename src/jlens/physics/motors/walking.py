"""The mechanics of a long step, in which heads walk as the forces are found.

A tether is a spring in all three directions: of its stiffness along itself, and of tension / length across. A
head whose speed is linear in its load is a dashpot in series with that. Their joint compliance is a small
matrix, which an LDLᵀ factorisation turns into independent rows.

A row's force is the mean over the step: that at a share θ of it, where θ goes from 1/2 for a tether that is
slow to relax to 1 for a fast one. One tether alone then relaxes exactly. What θ has above 1/2 acts as
friction, so it comes with the noise that keeps the tether's thermal variance at kT / stiffness. Heads feel
the stretch and not that noise, and so the tether's full thermal force, which a mean over the step would hide.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jlens.core.heads import Heads, locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.geometry.segments import perpendiculars
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, safe_sqrt, where, with_tangent_of
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.forces.rows import Rows
from jlens.physics.forces.tethers import Tethers, between_heads
from jlens.physics.mechanics.mobility import Mobility, Motion
from jlens.physics.mechanics.motion import move_filaments
from jlens.physics.motors import stepping
from jlens.physics.motors.exclusion import one_head_a_site
from jlens.physics.motors.tethers import Tether, head_loads, measure_tethers
from jlens.physics.weights.loads import Weighting

_SECANT = 0.05
"""A custom law's slope is taken over this share of the stall force."""
_SLACK_SHARE = 0.02
"""Of a compressed tether's force, taken for tension in its rows, so that float32 resolves their gaps."""


class _Dashpot(NamedTuple):
    """A head's stride in the step, `stride + give × (load − self.load)`. All count toward the plus end."""

    load: Float[Array, " motors"]
    stride: Float[Array, " motors"]
    give: Float[Array, " motors"]


def walk_and_move_filaments(
    model: Model, state: State, stream: RandomStream, weighting: Weighting | None
) -> tuple[State, Float[Array, "2 6"], Int[Array, ""]]:
    """As `move_filaments`, and the heads walk."""
    motors, bodies, topology = state.motors, PackedTable.of(state.filaments.bodies()), state.topology
    kind, heads = SpeciesLookup(model.motors, motors.species), locate_heads(model, bodies, motors)
    tether = once(measure_tethers(model, kind, heads))
    first_loads = head_loads(kind, heads, tether)
    last_loads = head_loads(kind, heads, tether._replace(stretch=motors.tension / kind.stiffness))
    dashpots = once(
        [
            _dashpot(model, own, heads, motors, topology, *loads)
            for own, *loads in zip(kind.heads, first_loads, last_loads, strict=True)
        ]
    )
    numbers = state.region.numbered(stream, "motors")
    noise = numbers.normal(Purpose.TETHER_NOISE, indices(motors.count), 4)
    response, foretold = _response(model, state, tether.direction, heads.arm)
    give = sum(
        each.give * tether.direction.dot(body.direction) ** 2
        for each, body in zip(dashpots, heads.bodies, strict=True)
    )
    theta, passive = once(
        (_mean_share(kind.stiffness * (response + give)), _mean_share(kind.stiffness * response))
    )
    rows, jolt = _rows(model, state, heads, tether, dashpots, (theta, passive), foretold, Vec(*noise[:3]))
    table = PackedTable.of(jax.tree.map(lambda *parts: jnp.concatenate(parts), *rows))

    tensions = jnp.pad(motors.tension, (len(table) - motors.count, 0))
    moved, stress, iterations = move_filaments(
        dataclasses.replace(model, forces=(*model.forces, Tethers(table))),
        dataclasses.replace(state, motors=dataclasses.replace(motors, tension=tensions)),
        stream,
        weighting,
    )
    # The QP leaves out rows between immovable bodies, but their heads feel them.
    solved, tensions = table.unpack(), moved.motors.tension.reshape(len(rows), -1)
    pulls = jnp.where(
        (response > 0)[None], tensions, (solved.gap / solved.compliance).reshape(tensions.shape)
    )
    pulls = jnp.where(heads.crosslinking[None], pulls, 0)
    pull = solved.normal.map(lambda part: (part.reshape(pulls.shape) * pulls).sum(axis=0))
    pull -= jolt * kind.stiffness
    loads = once((pull.dot(heads.bodies[0].direction), -pull.dot(heads.bodies[1].direction)))
    strides = [
        _stride(model, own, heads, motors, dashpot, load, first + (load - first) / theta)
        for own, dashpot, first, load in zip(kind.heads, dashpots, first_loads, loads, strict=True)
    ]
    if any(model.motors.has_step_size):
        strides = [stepping.in_steps(*both, numbers) for both in zip(kind.heads, strides, strict=True)]
    walked = stepping.advance_heads(model, bodies, heads, motors, topology, strides, noise[3] > 0)
    walked = one_head_a_site(model, state, walked)
    holds = jnp.all((walked.filament >= 0) == (motors.filament >= 0), axis=1)
    walked = dataclasses.replace(walked, tension=jnp.where(holds, pulls[-1], 0))
    return dataclasses.replace(moved, motors=walked), stress, iterations


def _dashpot(
    model: Model,
    own: SpeciesLookup,
    heads: Heads,
    motors: Motors,
    topology: Topology | None,
    load: Array,
    last: Array,
) -> _Dashpot:
    """About the `load` at the start of the step, or for a head that is quick to stall, the `last` one solved.

    There the stretch holds what the last step's row and the law disagreed on, and would feed that back.
    """
    assert own.head is not None
    speed, stall = stepping.unloaded_speed(model, own, heads, motors), own.stall_force
    load = last + (load - last) / (1 + (model.time_step * speed * own.stiffness / stall) ** 2)
    sense, velocity = (
        jnp.where(speed < 0, -1, jnp.ones_like(speed)),
        stepping.walking_velocity(own, speed, load),
    )
    # Where the law is flat, the slope is that of a chord to the far end of its linear part. So a head neither
    # walks through its stall force nor stays stalled when it is freed, and under a steady load the slope has
    # no effect.
    flat = jnp.maximum(-sense * load - stall, 0) + jnp.maximum(
        sense * load - (own.speed_limit - 1) * stall, 0
    )
    slope = sense * speed / (stall + flat)
    if any(model.motors.has_mobility):
        slope += own.mobility
    if any(law is not None for law in model.motors.force_velocity):
        slower = stepping.walking_velocity(own, speed, load - sense * _SECANT * stall)
        secant = sense * (velocity - slower) / (_SECANT * stall)
        slope = jnp.where(secant > slope, secant, slope)

    site, half, free_stride = (
        motors.site[:, own.head],
        heads.bodies[own.head].half_length,
        speed * model.time_step,
    )
    target = site + velocity * model.time_step
    stops = stepping.overshoots(heads, motors, topology, own.head, target)
    stride = jnp.where(stops, jnp.sign(target) * half - site, velocity * model.time_step)
    near_end = stepping.overshoots(heads, motors, topology, own.head, site + free_stride) & (speed != 0)
    room = jnp.where(near_end, (sense * half - site) / jnp.where(near_end, free_stride, 1), 1)
    if motors.overhang is not None:  # The weights account for when a head leaves, and would count it twice.
        leaves = ~own.end_pausing
        stride, room = with_tangent_of(
            (stride, room),
            lambda leaves, *pairs: where(leaves, *pairs),
            leaves,
            (velocity * model.time_step, jnp.ones_like(room)),
            (stride, room),
        )
    moves = stepping.can_move(own, heads, motors)
    if any(model.motors.has_step_size):  # Between its steps a head holds fast.
        moves &= own.step_size == 0
    return _Dashpot(load, jnp.where(moves, stride, 0), jnp.where(moves, room * slope * model.time_step, 0))


def _stride(
    model: Model,
    own: SpeciesLookup,
    heads: Heads,
    motors: Motors,
    dashpot: _Dashpot,
    load: Array,
    final: Array,
) -> Array:
    """By the law itself under the mean `load`. Beyond the row's stride, only until `final` stalls it."""
    speed = stepping.unloaded_speed(model, own, heads, motors)
    sense = jnp.where(speed < 0, -1, jnp.ones_like(speed))
    lawful = model.time_step * stepping.walking_velocity(own, speed, load)
    assumed = sense * (dashpot.stride + dashpot.give * (load - dashpot.load))
    most = jnp.maximum(assumed, 0) + jnp.maximum(own.stall_force + sense * final, 0) / own.stiffness
    held_back = heads.crosslinking & (sense * lawful > most)
    if any(model.motors.has_step_size):
        held_back &= own.step_size == 0
    return jnp.where(held_back, sense * most, lawful)


def _response(
    model: Model, state: State, direction: Vec, arm: Vec | None
) -> tuple[Float[Array, " motors"], Vec]:
    """µm by which one pN alone would shorten each tether in the step, and how its ends last moved apart."""
    rods, responses, shifts = state.filaments, [], list[Vec]()
    last = Motion(Vec.of(rods.velocity), Vec.of(rods.angular_velocity).cross(Vec.of(rods.direction)))
    table = PackedTable.of((Mobility.of(model, state), last))
    for filament, site in zip(state.motors.filament.T, state.motors.site.T, strict=True):
        (mobility, motion), held = table.pick(jnp.maximum(filament, 0)), (filament >= 0).astype(float)
        responses.append(held * mobility.response(direction, site))
        if arm and not shifts:  # That is head 0.
            lever = arm.cross(direction) * mobility.turning
            responses[0] += lever.dot(lever)
        shifts.append(motion.at(site) * (held * model.time_step))
    return once((responses[0] + responses[1], shifts[1] - shifts[0]))


def _mean_share(relaxations: Array) -> Array:
    """θ, for a step that is so many relaxation times long."""
    long = relaxations > 0.05
    safe = jnp.where(long, relaxations, 1)
    return jnp.where(long, -1 / jnp.expm1(-safe) - 1 / safe, 0.5 + relaxations / 12 - relaxations**3 / 720)


def _rows(
    model: Model,
    state: State,
    heads: Heads,
    tether: Tether,
    dashpots: list[_Dashpot],
    shares_of_step: tuple[Array, Array],
    foretold: Vec,
    noise: Vec,
) -> tuple[list[Rows], Vec]:
    """Those across each tether, and last the one whose force is its tension; and its noise, as a stretch."""
    kind, normal = SpeciesLookup(model.motors, state.motors.species), tether.direction
    axes = [*perpendiculars(normal, model.space.monolayer), normal]
    tracks = -heads.bodies[0].direction, heads.bodies[1].direction
    theta, passive = shares_of_step  # With the heads' give, and without.

    # A Brownian step across a slack tether would stretch it falsely, so the tension counts a thermal part.
    table = SpeciesLookup(model.motors)
    taut, slack = jnp.maximum(tether.stretch, 0), jnp.maximum(-tether.stretch, 0)
    thermal = safe_sqrt(model.brownian_energy / table.stiffness) / 2
    least = kind.lookup(thermal + jnp.sqrt(model.thermal_energy / table.stiffness) / 1000)
    tension = taut + least + _SLACK_SHARE * slack
    span = jnp.maximum(tether.distance, tension)
    heat = 2 * model.brownian_energy * (passive - 0.5) / kind.stiffness
    # A compressed tether has a negative stiffness across it, which no row of a convex QP can have. It acts
    # explicitly, on the motion that the last step foretells.
    buckling = (1 - theta) * (1 + _SLACK_SHARE) * slack / jnp.maximum(span, slack)
    jitter = safe_sqrt(heat * jnp.where(tether.distance - tether.stretch < least, 1, taut / span))
    strides = tracks[0] * dashpots[0].stride + tracks[1] * dashpots[1].stride
    along = noise.dot(normal)
    jolt = (noise * jitter + normal * (along * (safe_sqrt(heat) - jitter))) * heads.crosslinking.astype(float)
    sideways = (jolt - (strides + foretold) * buckling) * (span / tension)
    shares = [tension / span] * (len(axes) - 1) + [1.0]

    # Heads that coincide have no direction between them, and their offset keeps its derivative all the same.
    offset = heads.between * (tether.distance <= 1e-12).astype(float)
    walked = sum(
        (track * -(each.give * each.load) for each, track in zip(dashpots, tracks, strict=True)), strides
    )
    elastic = [(offset + sideways).dot(axis) for axis in axes[:-1]]
    elastic.append(tether.stretch + (offset + jolt).dot(normal))
    gaps = [walked.dot(axis) + part / theta for axis, part in zip(axes, elastic, strict=True)]
    parts = [[axis.dot(track) for track in tracks] for axis in axes]
    compliance: list[list[Any]] = [
        [
            sum(each.give * a * b for each, a, b in zip(dashpots, row, column, strict=True))
            for column in parts[: k + 1]
        ]
        for k, row in enumerate(parts)
    ]
    for k, share in enumerate(shares):
        compliance[k][k] += 1 / (theta * share * kind.stiffness)
    rows = [
        between_heads(state.motors, heads, state.filaments.count, axis, gap)._replace(compliance=own)
        for axis, gap, own in _uncoupled(axes, *once((gaps, compliance)))
    ]
    # The stress of a row supposes that its normal is a unit vector between its points.
    last = rows.pop()
    return [*rows, last._replace(distance=tether.distance / last.normal.dot(last.normal))], jolt


def _uncoupled(
    axes: list[Vec], gaps: list[Array], compliance: list[list[Array]]
) -> list[tuple[Vec, Array, Array]]:
    """Rows with a joint compliance, given by its lower triangle, as rows with one each. It works in place."""
    for k in range(len(axes)):
        for later in range(k + 1, len(axes)):
            factor = compliance[later][k] / compliance[k][k]
            axes[later], gaps[later] = axes[later] - axes[k] * factor, gaps[later] - gaps[k] * factor
            for column in range(k + 1, later + 1):
                compliance[later][column] -= factor * compliance[column][k]
    return [(axes[k], gaps[k], compliance[k][k]) for k in range(len(axes))]
