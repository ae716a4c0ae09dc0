"""New filaments of a dynamic polymer: on the free heads of motors, or anywhere in a region."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.core.chemistry import Polymer
from jlens.core.dynamics import Nucleator
from jlens.core.heads import locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.state import State
from jlens.geometry.boundaries import allows, reflect
from jlens.numerics.arrays import indices, put, take, where
from jlens.numerics.compaction import running_total, true_indices
from jlens.numerics.fusion import once
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.chemistry.births import Plan, Seeds, random_direction
from jlens.physics.chemistry.lattice import Lattice

_TRIALS = 8
"""Places that are tried for one that the boundaries allow."""
_MOST_AT_ONCE = 32
"""From one region in a step."""


class Nuclei(NamedTuple):
    """For each row of the chain table."""

    source: Int[Array, " chains"]
    """Which nucleator has just started a filament in it, or -1."""
    motor: Int[Array, " chains"]


def nucleate(
    model: Model, polymer: Polymer, state: State, plan: Plan, stream: RandomStream
) -> tuple[Plan, Nuclei]:
    """`plan`, with the new filaments in the lowest empty rows."""
    assert polymer.dynamics and state.chains
    sources, rows, motors = polymer.dynamics.nucleators, indices(len(plan.living)), state.motors
    fires = jnp.concatenate(
        [
            _fires(*lax.stop_gradient((model, own)), motors, stream.branch(jnp.int32(k)))
            for k, own in enumerate(sources)
        ]
    )
    starts = np.cumsum(
        [0] + [_MOST_AT_ONCE if own.species < 0 else motors.count for own in sources], dtype=np.int32
    )
    events, total = true_indices(fires, len(rows))
    empty = state.chains.segments[:, 0] < 0
    rank = running_total(empty.astype(jnp.int32)) - 1
    born, event = empty & (rank < total), take(events, jnp.maximum(rank, 0))
    source = jnp.sum(event[:, None] >= starts[None, 1:-1], axis=1, dtype=jnp.int32)
    motor = jnp.clip(event - take(jnp.asarray(starts), source), 0, max(motors.count - 1, 0))

    def column(name: str) -> Array:
        return take(jnp.stack([jnp.asarray(getattr(own, name)) for own in sources]), source)

    chances = stream.uniform(Purpose.BIRTH, rows, 2 + 3 * _TRIALS)
    direction = model.space.flatten(Vec.of(column("direction")))
    direction = direction.length_and_unit(random_direction(model.space, *chances[:2]))[1]
    monomers = jnp.round(lax.stop_gradient(column("length") / polymer.monomer_length)).astype(jnp.int32)
    monomers = jnp.maximum(monomers, polymer.nucleus + 2)
    center = _in_region(model, Vec.of(column("low")), Vec.of(column("high")), chances[2:])
    if motors.count:
        half = (
            polymer.monomer_length
            / 2
            * jnp.where(column("holds_plus_end"), -monomers, monomers).astype(float)
        )
        point = locate_heads(model, PackedTable.of(state.filaments.bodies()), take(motors, motor)).points[0]
        center = where(column("species") >= 0, point + direction * half, center)
    plan = plan._replace(
        living=plan.living | born,
        edges=jnp.where(born[:, None], monomers[:, None] * indices(2)[None], plan.edges),
        needed=jnp.sum(~empty, dtype=jnp.int32) + total,
        seeds=Seeds(born, *once((center, direction))),
    )
    return plan, Nuclei(jnp.where(born, source, -1), motor)


def _fires(
    model: Model, nucleator: Nucleator, motors: Motors, stream: RandomStream
) -> Bool[Array, " events"]:
    """For each motor, or for each of the filaments that a region could start."""
    expected = nucleator.rate * model.time_step
    if nucleator.species < 0:  # Those of a Poisson process's first events that fall within the step.
        return jnp.cumsum(-jnp.log(stream.uniform(Purpose.SWITCH, indices(_MOST_AT_ONCE), 1)[0])) < expected
    free = (motors.species == nucleator.species) & (motors.filament[:, nucleator.head] < 0)
    return free & (stream.uniform(Purpose.SWITCH, indices(motors.count), 1)[0] < -jnp.expm1(-expected))


def _in_region(model: Model, low: Vec, high: Vec, chances: Array) -> Vec:
    point = None
    for trial in chances.reshape(_TRIALS, 3, -1):
        tried = low + (high - low) * Vec(*trial)
        point = (
            tried
            if point is None
            else once(where(allows(model.space, model.boundaries, point), point, tried))
        )
    assert point
    return reflect(model.space, model.boundaries, point)


def with_nuclei(polymer: Polymer, state: State, nuclei: Nuclei) -> State:
    """The new filaments' ends have their phases, and the heads that started them hold them."""
    assert polymer.dynamics and state.polymers and state.polymers.phase is not None
    phase, motors, tips = state.polymers.phase, state.motors, Lattice.of(state).tips
    filament, site = motors.filament.ravel(), motors.site.ravel()
    for k, own in enumerate(polymer.dynamics.nucleators):
        mine = nuclei.source == k
        phase = jnp.where(mine[:, None], jnp.array([own.phases], jnp.int32), phase)
        if own.species >= 0 and motors.count:
            tip, head = tips[:, int(own.holds_plus_end)], 2 * nuclei.motor + own.head
            filament = put(filament, head, mine, tip)
            site = put(site, head, mine, take(state.filaments.length, tip) * (own.holds_plus_end - 0.5))
    return dataclasses.replace(
        state,
        polymers=dataclasses.replace(state.polymers, phase=phase),
        motors=dataclasses.replace(motors, filament=filament.reshape(-1, 2), site=site.reshape(-1, 2)),
    )
