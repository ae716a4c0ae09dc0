"""The tether of each motor whose heads are both bound. Its force stays with the motor, as its tension."""

import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.core.heads import Heads, bound_heads, locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.geometry.segments import Segments
from jlens.numerics.arrays import add_at, indices, take
from jlens.numerics.packing import PackedTable
from jlens.numerics.vectors import Vec
from jlens.physics.forces.protocol import Force
from jlens.physics.forces.rows import Rows
from jlens.physics.motors.tethers import measure_tethers


class Tethers(Force):
    name = "tethers"
    results = (("motors", "tension"),)
    given: PackedTable[Rows] | None = None
    """Rows in place of one for each tether. Meanwhile `motors.tension` has an entry for each of them."""

    def rows(self, model: Model, state: State) -> Rows:
        if self.given is not None:
            return self.given.unpack()
        bodies = PackedTable.of(state.filaments.bodies())
        return _rows(model, bodies, state.motors) if state.motors.count else Rows.none()

    def lookup(self, model: Model, state: State) -> tuple[Array, Callable[[Array], Rows]]:
        """Most motors may have no tether, so rows are built a block at a time."""
        if self.given is not None:
            return self.given.unpack().live, self.given.pick
        build = functools.partial(_rows, model, PackedTable.of(state.filaments.bodies()))
        return jnp.logical_and(*bound_heads(model, state.motors)), lambda index: build(
            take(state.motors, index)
        )

    def recall(self, state: State) -> Array:
        return -state.motors.tension

    def remember(self, model: Model, state: State, force: Array, rows: Rows | None) -> State:
        return dataclasses.replace(state, motors=dataclasses.replace(state.motors, tension=-force))


def _rows(model: Model, bodies: PackedTable[Segments], motors: Motors) -> Rows:
    kind, heads = SpeciesLookup(model.motors, motors.species), locate_heads(model, bodies, motors)
    tether = measure_tethers(model, kind, heads)
    rows = between_heads(motors, heads, len(bodies), tether.direction, tether.stretch)
    return rows._replace(distance=tether.distance, compliance=kind.lookup(1 / model.motors.stiffness))


def steadying_arms(model: Model, state: State) -> Float[Array, " filaments"] | None:
    """As `joints.steadying_drag`, for rigid bodies, which tethers turn back with tension × arm."""
    motors = state.motors
    if motors.offset is None:
        return None
    torque = jnp.abs(motors.tension[-motors.count :]) * Vec.of(motors.offset).norm()
    held = motors.filament[:, 0]
    total = add_at(jnp.zeros(state.filaments.count), jnp.maximum(held, 0), torque, held >= 0)
    return model.time_step * state.region.halo.summed(total)


def between_heads(motors: Motors, heads: Heads, filaments: int, normal: Vec, gap: Array) -> Rows:
    """Head 1 comes first, because only head 0 can be fixed to the outside."""
    first = jnp.where(heads.crosslinking, motors.filament[:, 1], indices(motors.count) % filaments)
    sites = motors.site[:, 1], motors.site[:, 0]
    return Rows.of(first, motors.filament[:, 0], sites, normal, gap, live=heads.crosslinking)._replace(
        arm=heads.arm
    )
