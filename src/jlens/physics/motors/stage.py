"""The motors' stage of a step, in which the filaments are held still.

In aLENS's scheme motors move, and then each makes at most one transition. In the long-step scheme they
diffuse, and then go on making transitions, one a round, until each one's clock has passed the end of the
step. That is the exact Markov chain of their rates. Where a head would diffuse far enough in a step to change
its rates, diffusion and transitions take turns in substeps.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jlens.core.heads import head_bodies, heads_on
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.core.status import Code, Status
from jlens.geometry.cells import refresh_cells
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.blocks import batch_max, when
from jlens.numerics.control import count_up, while_loop
from jlens.numerics.fusion import keep
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.motors import rates
from jlens.physics.motors.conditions import carry_heads, tracks_of
from jlens.physics.motors.diffusion import any_diffuses, diffuse, draw_kicks
from jlens.physics.motors.exclusion import one_head_a_site
from jlens.physics.motors.history import History
from jlens.physics.motors.kinetics import bind_and_unbind, draw_events_in_blocks, may_act
from jlens.physics.motors.stepping import move_motors
from jlens.physics.motors.tally import Tally
from jlens.physics.weights.loads import Weighting
from jlens.physics.weights.stage import reweigh

MOST_SUBSTEPS = 256
MOST_ROUNDS = 10_000
_KICK_VARIANCE = 0.5
"""The most that a substep adds to the variance of a tether's stretch, in units of kT / stiffness."""


def update_motors(model: Model, state: State, stream: RandomStream) -> tuple[State, Weighting | None]:
    bodies, stream = PackedTable.of(state.filaments.bodies()), state.region.numbered(stream, "motors")
    topology = tracks_of(model, state)
    state = carry_heads(model, state, topology)
    return (_follow_clocks if model.takes_long_steps else _take_one_turn)(
        model, state, bodies, topology, stream
    )


def _take_one_turn(
    model: Model, state: State, bodies: PackedTable[Segments], topology: Topology | None, stream: RandomStream
) -> tuple[State, Weighting | None]:
    held = head_bodies(bodies, state.motors)
    with jax.named_scope("stepping"):
        motors = move_motors(model, bodies, held, state.motors, topology, stream)
        heads = heads_on(model, head_bodies(bodies, motors) if topology else held, motors)
    state, present = _find_neighbours(model, state), state.region.of("motors").owned
    state = _having_strayed(
        state, state.region.outside(*lax.stop_gradient((model.space, heads.points[0])), present)
    )
    with jax.named_scope("kinetics"):
        changed, outcome, finite = bind_and_unbind(
            model, bodies, motors, heads, state.workspace.cells, stream, present, topology
        )
    status = state.status.record(Code.NOT_FINITE, ~finite)
    state = dataclasses.replace(state, motors=one_head_a_site(model, state, changed), status=status)
    if state.workspace.memory is None:
        return state, None
    fixed_model, fixed = lax.stop_gradient((model, motors))
    tally = Tally.none(fixed).with_round(fixed_model, fixed, outcome, fixed_model.time_step, 0.0)
    return reweigh(model, state, motors, tally, stream)


def longest_substeps(model: Model) -> Float[Array, " species"]:
    """s, and infinite where it does not matter how far a crosslink's heads diffuse."""
    table, kind = model.motors, SpeciesLookup(model.motors)
    custom, free = np.array([law is not None for law in table.unbinding]), rates.free_to_bind(kind)
    feels_stretch = (kind.energy_factor > 0) | (kind.unbinding_length != 0) | kind.has_unbinding_force
    matters = custom | jnp.any(
        free & (kind.force_drift | (kind.double_off_rate > 0) & feels_stretch[None]), 0
    )
    diffusivity = jnp.where(free & matters[None], kind.double_diffusivity, 0).sum(axis=0)
    return _KICK_VARIANCE * model.thermal_energy / (2 * kind.stiffness * diffusivity)


class _Carry(NamedTuple):
    """What changes in the loops. XLA would copy the rest of a state in each turn."""

    motors: Motors
    status: Status
    strayed: Array | None
    history: History
    tally: Tally | None

    def state(self, start: State) -> State:
        return dataclasses.replace(start, motors=self.motors, status=self.status)


def _having_strayed(state: State, distance: Array | None) -> State:
    """A motor that has left a region's margin may have missed filaments, which spoils the step."""
    if distance is None:
        return state
    status = state.status.record(Code.OUTRAN, distance > state.region.margins.skin[1])
    return dataclasses.replace(
        state.with_region(dataclasses.replace(state.region, strayed=distance)), status=status
    )


def _follow_clocks(
    model: Model, state: State, bodies: PackedTable[Segments], topology: Topology | None, stream: RandomStream
) -> tuple[State, Weighting | None]:
    state = _find_neighbours(model, state)
    fixed_model, fixed, rods = lax.stop_gradient((model, state, bodies))
    count = jnp.ceil(fixed_model.time_step / longest_substeps(fixed_model).min())
    count = jnp.clip(jnp.nan_to_num(count), 1, MOST_SUBSTEPS)

    def substep(number: Array, now: _Carry) -> _Carry:
        numbers = stream.branch(number)
        # Under `vmap`, a member that has taken its substeps waits for the others.
        due = number.astype(float) < count
        duration = jnp.where(due, fixed_model.time_step / count, 0)

        @jax.named_scope("stepping")
        def kick(both: tuple[Motors, History]) -> tuple[Motors, History]:
            start, history = both
            kicks = draw_kicks(fixed_model, rods, start, topology, numbers, duration)
            moved = diffuse(fixed_model, rods, start, topology, kicks, duration)
            motors = one_head_a_site(fixed_model, now.state(fixed), moved)
            return motors, history.with_kicks(kicks, motors.site == moved.site, jnp.where(due, 1 / count, 0))

        motors, history = when(any_diffuses(fixed_model), kick, (now.motors, now.history))
        now = now._replace(motors=motors, history=history)
        later = count - 1 - number.astype(float)
        return _make_transitions(fixed_model, fixed, rods, topology, now, numbers, duration, later)

    tally = None if state.workspace.memory is None else Tally.none(fixed.motors)
    history = History.none(fixed.motors, with_events=tally is None)
    first = _Carry(fixed.motors, fixed.status, fixed.region.strayed, history, tally)
    last = as_kernel(count_up)(batch_max(count).astype(jnp.int32), substep, first)
    motors, status, strayed, history, tally = keep(last)
    after = _having_strayed(dataclasses.replace(state, status=status), strayed)
    motors = dataclasses.replace(motors, weight=state.motors.weight)
    if tally is None:
        motors = history.differentiable(model, bodies, state.motors, topology, motors)
        return dataclasses.replace(after, motors=motors), None
    kicked = history.differentiable(model, bodies, state.motors, topology, state.motors)
    return reweigh(model, dataclasses.replace(after, motors=motors), kicked, tally, stream)


@jax.named_scope("kinetics")
def _make_transitions(
    model: Model,
    start: State,
    bodies: PackedTable[Segments],
    topology: Topology | None,
    first: _Carry,
    stream: RandomStream,
    duration: Array,
    substeps_left: Array,
) -> _Carry:
    region, cells = start.region, start.workspace.cells

    def race(carry: tuple[Array, Array, _Carry]) -> tuple[Array, Array, _Carry]:
        """`left` is the time that each motor has yet to live through."""
        number, left, now = carry
        state, numbers = now.state(start), stream.branch(number)
        outcome, finite, strayed = draw_events_in_blocks(
            model, bodies, now.motors, cells, numbers, region, topology, left, now.strayed
        )
        motors = dataclasses.replace(
            now.motors, filament=outcome.filament, site=outcome.site, position=outcome.position
        )
        motors = one_head_a_site(model, state, motors)
        tally = now.tally and now.tally.with_round(model, now.motors, outcome, left, substeps_left)
        left = left * (1 - outcome.time)
        if any(model.motors.has_binding_range):  # One that has let go would diffuse out of range at once.
            kind = SpeciesLookup(model.motors, motors.species)
            leaves = kind.has_binding_range & ~kind.fixed_head & (kind.unbound_diffusivity > 0)
            left = jnp.where(leaves & (motors.filament[:, 0] < 0) & (motors.filament[:, 1] < 0), 0, left)
        status = state.status.record(Code.NOT_FINITE, ~finite)
        status = status.record(Code.TOO_MANY_TRANSITIONS, (number >= MOST_ROUNDS) & (left.max() > 0))
        history = now.history.with_events(now.motors, motors, outcome.uniform)
        return number + 1, left, _Carry(motors, status, strayed, history, tally)

    def unfinished(carry: tuple[Array, Array, _Carry]) -> Array:
        going = carry[2].status.ok & (carry[1].max() > 0)
        # Regions take their rounds together only if heads compete for sites.
        return batch_max(region.halo.largest(going) if max(model.motors.site_group) >= 0 else going)

    acts, present = may_act(model, len(bodies), first.motors, cells), region.of("motors").owned
    if present is not None:
        idle = region.outside(model.space, Vec.of(first.motors.position), present & ~acts)
        acts, first = acts & present, first._replace(strayed=jnp.maximum(first.strayed, idle))  # type: ignore[arg-type]
    return while_loop(unfinished, race, (jnp.int32(0), jnp.where(acts, duration, 0), first))[2]


@jax.named_scope("cells")
@as_kernel
def _find_neighbours(model: Model, state: State) -> State:
    """Bring the table in which motors look up filaments up to date."""
    workspace = state.workspace
    if not workspace.cells.capacity:
        return state
    fixed, filaments = lax.stop_gradient((model, state.filaments))
    reach = rates.search_radius(fixed)
    bodies = filaments.bodies()._replace(radius=jnp.full_like(filaments.radius, reach))
    travel, wanted = filaments.last_travel(fixed.time_step), state.status.ok & (reach > 0)
    anywhere = state.region.halo.largest
    cells = refresh_cells(
        workspace.cells, fixed.space, bodies, travel, wanted, state.occupied, state.motors.count, anywhere
    )
    return dataclasses.replace(
        state,
        workspace=dataclasses.replace(workspace, cells=cells),
        status=workspace.require(state.status, "cell entries", cells.total, cells.capacity),
    )
