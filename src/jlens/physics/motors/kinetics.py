"""Heads bind and unbind, by kinetic Monte Carlo with thinning.

Letting go, and binding each nearby filament, are Poisson processes that race; the first to fire within the
step happens. Binding is proposed at the rate of an envelope, at a uniform site within reach, and accepted
with the ratio of the true rate to the envelope. That is exact, with no integral and no table: something
happens with probability 1 − exp(−h·Σ rates), and a site is drawn from the rate's own integrand.

Nearly every pair of a motor and a filament is ruled out by its first waiting time or by its distance. A
pair's random numbers are its own, so the outcome does not depend on when the cell table was built.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jlens.core.heads import Heads, locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.region import Region
from jlens.core.species import SpeciesLookup
from jlens.geometry.cells import CellTable
from jlens.geometry.segments import Segments
from jlens.geometry.topology import Topology
from jlens.numerics.arrays import indices, least_at, put, take, where, with_tangent_of
from jlens.numerics.blocks import batch_max, for_selected
from jlens.numerics.control import cond, while_loop
from jlens.numerics.fusion import keep, once
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream, spawn_uniform
from jlens.numerics.vectors import Vec
from jlens.physics.motors import landing
from jlens.physics.motors.candidates import FEW_MOTORS, Candidates, event_block, for_pairs
from jlens.physics.motors.channels import off_rates
from jlens.physics.motors.conditions import may_hold
from jlens.physics.motors.search import FreeHeads, acceptance, reach
from jlens.physics.motors.tethers import measure_tethers


class _Binding(NamedTuple):
    """Each motor's earliest binding."""

    time: Float[Array, " motors"]
    """As a share of the step, or 1 if there is none."""
    target: Int[Array, " motors"]
    """Twice the filament plus the head."""
    site: Float[Array, " motors"]
    uniform: Float[Array, " motors"]
    """The random number that gave the site."""


class Outcome(NamedTuple):
    filament: Int[Array, "motors 2"]
    site: Float[Array, "motors 2"]
    position: Float[Array, "motors 3"]
    uniform: Float[Array, " motors"]
    time: Float[Array, " motors"]
    """When each motor's clock fired, as a share of the time that it had, or 1."""
    release: Float[Array, " motors"]
    """The hazard of letting go within that time."""
    seed: Array
    """Of each motor's own sequence of random numbers, of which the first two are taken."""


def bind_and_unbind(
    model: Model,
    bodies: PackedTable[Segments],
    motors: Motors,
    heads: Heads,
    cells: CellTable,
    stream: RandomStream,
    present: Bool[Array, " motors"] | None = None,
    topology: Topology | None = None,
) -> tuple[Motors, Outcome, Bool[Array, ""]]:
    """The motors after their transitions, those, and whether every rate was a number.

    Only the motors that are `present` bind.
    """
    fixed = lax.stop_gradient((model, bodies, motors, heads))
    outcome, finite = keep(draw_events(*fixed, cells, stream, present, topology, fixed[0].time_step))
    site, position = with_tangent_of(
        (outcome.site, outcome.position), _places, model, bodies, motors, outcome, stream
    )
    moved = dataclasses.replace(motors, filament=outcome.filament, site=site, position=position)
    return moved, outcome, finite


def _places(
    model: Model, bodies: PackedTable[Segments], motors: Motors, outcome: Outcome, stream: RandomStream
) -> tuple[Array, Array]:
    """Sites and positions after known events. Derivatives hold the events fixed and move only these."""

    def land(free_heads: FreeHeads) -> Array:
        return landing.land(model, motors.species, free_heads.point, stream, indices(motors.count))[0]

    def moved() -> tuple[Array, Array]:
        return new_places(model, bodies, motors, outcome.filament, outcome.uniform, land)

    if motors.count > FEW_MOTORS:
        return moved()
    changed = batch_max(jnp.any(outcome.filament != motors.filament))
    return cond(changed, moved, lambda: (motors.site, motors.position))


def new_places(
    model: Model,
    bodies: PackedTable[Segments],
    motors: Motors,
    filament: Int[Array, "motors 2"],
    uniform: Float[Array, " motors"],
    land: Callable[[FreeHeads], Array],
) -> tuple[Array, Array]:
    """The sites and positions of motors that come to hold `filament`, by one transition each at most."""
    free_heads = once(FreeHeads.of(model, motors, locate_heads(model, bodies, motors)))
    binds = filament > motors.filament
    target = jnp.where(binds[:, 0], filament[:, 0], filament[:, 1])
    site, position = reach(model, bodies, free_heads, target).site(uniform), motors.position
    if not all(model.motors.fixed_head):
        lands = (free_heads.filament >= 0) & _is_loose(model, motors.species, filament)
        position = jnp.where(lands[:, None], land(free_heads), position)
    return jnp.where(binds, site[:, None], motors.site), position


def _is_loose(model: Model, species: Array, filament: Int[Array, "n 2"]) -> Bool[Array, " n"]:
    return (filament[:, 0] < 0) & (filament[:, 1] < 0) & ~SpeciesLookup(model.motors, species).fixed_head


@as_kernel
def draw_events(
    model: Model,
    bodies: PackedTable[Segments],
    motors: Motors,
    heads: Heads,
    cells: CellTable,
    stream: RandomStream,
    present: Array | None,
    topology: Topology | None,
    duration: Array,
) -> tuple[Outcome, Bool[Array, ""]]:
    """Each motor's first transition within its `duration`. Nothing here is differentiated."""
    stretch = measure_tethers(model, SpeciesLookup(model.motors, motors.species), heads).stretch
    release = once([rate * duration for rate in off_rates(model, motors, heads, stretch, topology)])
    seed, clock = stream.bits(Purpose.MOTOR_CLOCK, indices(motors.count), 2)
    candidates, hazard = Candidates.of(model, bodies, motors, heads, cells, present, duration, seed)
    found = _earliest_binding(model, bodies, cells, stream, candidates, topology)

    # Each head has its own clock for letting go. Waiting times are needed only where they could be short.
    chances = [spawn_uniform(clock, jnp.int32(head)) for head in (0, 1)]
    binds = (found.time < 1)[:, None] & (found.target[:, None] & 1 == indices(2)[None])

    def let_go(index: Array, exists: Array, outcome: Any) -> Any:
        first, second = (
            -jnp.log1p(-take(u, index)) / take(rate, index) for u, rate in zip(chances, release, strict=True)
        )
        happens, before = (
            exists & (jnp.minimum(first, second) < take(found.time, index)),
            take(motors.filament, index),
        )
        filament = jnp.where((second < first)[:, None] == (indices(2) == 1)[None], -1, before)
        position, time = outcome[1], put(outcome[2], index, happens, jnp.minimum(first, second))
        if not all(model.motors.fixed_head):
            free_heads = candidates.pick(index).free_heads
            if any(model.motors.release_together):
                both = SpeciesLookup(model.motors, free_heads.species).release_together
                filament = jnp.where(both[:, None], -1, filament)
            point, lands = landing.land(model, free_heads.species, free_heads.point, stream, index)
            loose = _is_loose(model, free_heads.species, filament)
            position = put(position, index, happens & loose, point)
            filament = jnp.where((loose & ~lands)[:, None], before, filament)
        return put(outcome[0], index, happens, filament), position, time

    bound_now = jnp.where(binds, found.target[:, None] >> 1, motors.filament), motors.position, found.time
    filament, position, time = for_selected(
        (chances[0] <= release[0]) | (chances[1] <= release[1]), event_block(motors.count), let_go, bound_now
    )
    site = jnp.where(filament > motors.filament, found.site[:, None], motors.site)
    finite = jnp.isfinite(jnp.sum(release[0] + release[1] + hazard + candidates.unpack().free_heads.point.x))
    return Outcome(filament, site, position, found.uniform, time, release[0] + release[1], clock), finite


def may_act(model: Model, filaments: int, motors: Motors, cells: CellTable) -> Bool[Array, " motors"]:
    """False for those that hold no filament, and have none nearby."""
    point = Vec.of(motors.position)
    nearby = cells.lookup(model.space, point, filaments)[1] > 0
    return (
        (motors.filament[:, 0] >= 0) | (motors.filament[:, 1] >= 0) | nearby | ~jnp.isfinite(point.dot(point))
    )


def draw_events_in_blocks(
    model: Model,
    bodies: PackedTable[Segments],
    motors: Motors,
    cells: CellTable,
    stream: RandomStream,
    region: Region,
    topology: Topology | None,
    duration: Float[Array, " motors"],
    strayed: Array | None,
) -> tuple[Outcome, Bool[Array, ""], Array | None]:
    """The same, at no cost for the motors whose `duration` is zero, and how far any has `strayed` by now."""

    def visit(index: Array, exists: Array, carry: tuple[Outcome, Array, Any]) -> tuple[Outcome, Array, Any]:
        (outcomes, sound, furthest), (own, left) = carry, take((motors, duration), index)
        heads, numbers = locate_heads(model, bodies, own), stream.of_some(index)
        outcome, finite = draw_events(model, bodies, own, heads, cells, numbers, None, topology, left)
        outcomes = jax.tree.map(lambda old, new: put(old, index, exists, new), outcomes, outcome)
        distance = region.outside(model.space, heads.points[0], exists)
        return outcomes, sound & finite, None if distance is None else jnp.maximum(furthest, distance)

    zero = jnp.zeros(motors.count)
    none = Outcome(
        motors.filament, motors.site, motors.position, zero, zero + 1, zero, zero.astype(jnp.uint32)
    )
    return for_selected(
        duration > 0, min(max(motors.count // 64, 16), 256), visit, (none, jnp.ones((), bool), strayed)
    )


def _earliest_binding(
    model: Model,
    bodies: PackedTable[Segments],
    cells: CellTable,
    stream: RandomStream,
    candidates: PackedTable[Candidates],
    topology: Topology | None,
) -> _Binding:
    def race(index: Array, target: Array, exists: Array, found: _Binding) -> _Binding:
        deadline = jnp.where(exists, take(found.time, index), 0)
        own = _propose(model, bodies, stream, index, candidates.pick(index), target, deadline, topology)
        time = least_at(found.time, index, own.time, own.time < 1)
        wins = (own.time < 1) & (own.time == take(time, index))
        return _Binding(
            time, *(put(old, index, wins, new) for old, new in zip(found[1:], own[1:], strict=True))
        )

    motors = len(candidates)
    none = _Binding(jnp.ones(motors), jnp.zeros(motors, jnp.int32), jnp.zeros(motors), jnp.zeros(motors))
    return for_pairs(model, bodies, cells, candidates, stream, topology, race, none)


def _propose(
    model: Model,
    bodies: PackedTable[Segments],
    stream: RandomStream,
    index: Array,
    own: Candidates,
    filament: Array,
    deadline: Array,
    topology: Topology | None,
) -> _Binding:
    """For pairs of a motor and a filament, try proposals until one is accepted or the deadline has passed."""
    within = once(reach(model, bodies, own.free_heads, filament))
    hazard, near_boundaries = own.hazard * within.weight, landing.minds_boundaries(model)

    def pending(carry: tuple[Array, Array, _Binding]) -> Array:
        return (carry[2].time == 1) & (carry[1] < hazard * deadline)

    def propose(carry: tuple[Array, Array, _Binding]) -> tuple[Array, Array, _Binding]:
        turn, clock, found = carry
        numbers = stream.pair_uniform(index, filament, turn, 3 + landing.TRIAL_NUMBERS * near_boundaries)
        place, verdict, delay = numbers[:3]
        site = within.site(place)
        accepted = pending(carry) & (verdict <= acceptance(model, own.free_heads, within, site))
        if near_boundaries:
            point = bodies.pick(filament).point(site)
            accepted &= landing.proposal_stands(model, own.free_heads, point, numbers[3:])
        # An unbound motor accepts every proposal, which leaves `verdict` free to choose its head.
        head = (verdict > own.first_head_share).astype(jnp.int32)
        target = filament, bodies.pick(filament)
        accepted &= may_hold(model, topology, own.free_heads, within, target, head, site)
        proposal = _Binding(clock / hazard, 2 * filament + head, site, place)
        return turn + 1, clock - jnp.log(delay), where(accepted, proposal, found)

    none = _Binding(
        jnp.ones_like(hazard), jnp.zeros_like(filament), jnp.zeros_like(hazard), jnp.zeros_like(hazard)
    )
    start = jnp.int32(0), -jnp.log1p(-spawn_uniform(own.seed, stream.partner(filament))), none
    return while_loop(lambda carry: batch_max(pending(carry).any()), propose, start)[2]
