"""The weights of the motors through one step's transitions.

A weight is 1, and its derivative says how much likelier a motor with this history has become. A transition
adds the change of its rate's logarithm, and waiting takes off the change of the hazard. So far that is exact
for the mean number of motors in any state. A weight then scales its own motor's force, and nothing else,
which is what keeps the noise from growing with the size of the system.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jlens.core.heads import bound_heads, locate_heads
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.state import State
from jlens.numerics.arrays import indices, take, with_tangent_of
from jlens.numerics.fusion import keep, store_tangents
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import RandomStream
from jlens.numerics.vectors import Vec
from jlens.physics.mechanics.mobility import whole_lengths
from jlens.physics.motors.tally import EITHER, Sample, Tally
from jlens.physics.weights import ends
from jlens.physics.weights.forgetting import Turnover, forget, with_step
from jlens.physics.weights.leverage import Frictions
from jlens.physics.weights.linear import change, log_change, ratio
from jlens.physics.weights.loads import Loads, Weighting, between
from jlens.physics.weights.pools import Places, Pools, any_head_waits, by_state, spread
from jlens.physics.weights.scores import Binding, Scene, binding, constant_scores, release
from jlens.physics.weights.survey import survey


class _Weighed(NamedTuple):
    site: Array
    position: Array
    weight: Array
    overhang: Array | None
    slack: Array | None
    weighting: Weighting


class _Common(NamedTuple):
    """What has no derivative, and serves several parts of the stage."""

    chain: Array
    """The first segment of the whole filament that each rod is part of."""
    everyone: Pools
    species: Pools

    @classmethod
    def of(cls, model: Model, state: State) -> "_Common":
        motors, present, topology = state.motors, state.region.of("motors").owned, state.topology
        member = jnp.ones(motors.count) if present is None else present.astype(float)
        everyone = Pools(jnp.zeros_like(motors.species), 1, member, state.region.halo)
        chain = topology.chain if topology else indices(state.filaments.count)
        return cls(chain, everyone, everyone.split(motors.species, model.motors.count))


def reweigh(
    model: Model, state: State, before: Motors, tally: Tally, stream: RandomStream
) -> tuple[State, Weighting]:
    """`state`, whose motors have made the transitions of `tally` since `before`, with new derivatives."""
    fixed_model, start = lax.stop_gradient((model, dataclasses.replace(state, motors=before)))
    common = _Common.of(model, state)
    heads = locate_heads(fixed_model, PackedTable.of(start.filaments.bodies()), start.motors)
    states = by_state(model, common.species, heads.bound, any_head_waits(start.motors, heads, state.topology))
    turnover = keep(with_step(fixed_model, start, states, heads, tally, common.chain).turnover)
    state = eqx.tree_at(lambda state: state.workspace.memory.turnover, state, turnover)

    motors, memory = state.motors, state.workspace.memory
    assert memory
    delay = Turnover.of(lax.stop_gradient(memory)).delay(memory, fixed_model.time_step)
    none = Weighting(jnp.zeros(before.count), memory.pending[0], memory.pending, lax.stop_gradient(delay))
    same = _Weighed(motors.site, motors.position, motors.weight, motors.overhang, motors.slack, none)
    *columns, weighting = with_tangent_of(same, _reweighed, model, state, before, tally, stream, none)
    changed: dict[str, Any] = dict(zip(_Weighed._fields, columns, strict=False))
    motors = dataclasses.replace(motors, **changed)
    return dataclasses.replace(state, motors=motors), weighting


def first_overhang(model: Model, state: State) -> Float[Array, "motors 2"]:
    """Of a state that may come from an earlier rollout, with its derivatives."""

    def formula(model: Model, state: State) -> Array:
        heads = locate_heads(model, PackedTable.of(state.filaments.bodies()), state.motors)
        whole = lax.stop_gradient(whole_lengths(state))
        return ends.approaching(model, state.motors, heads, state.topology, whole)[0]

    return with_tangent_of(jnp.zeros_like(state.motors.site), formula, model, state)


@jax.named_scope("weights")
def _reweighed(
    model: Model, state: State, before: Motors, tally: Tally, stream: RandomStream, none: Weighting
) -> _Weighed:
    bodies, common = PackedTable.of(state.filaments.bodies()), _Common.of(model, state)
    fixed_model, fixed, start, rods = lax.stop_gradient((model, state, before, bodies))
    lawn = Vec(0, 0, 0)
    if any(model.motors.fixed_head):
        anchored = common.species.among(start.filament[:, 0] < 0)
        lawn = keep(spread(fixed_model, anchored, Vec.of(start.position))[1])
    scene = Scene(model, bodies, state.topology, whole_lengths(fixed), lawn)

    count = state.region.of("motors").whole_count(before.count)
    point = locate_heads(fixed_model, rods, start).points[0]
    places = Places.of(fixed_model, common.everyone, common.chain, point, count)
    places = places._replace(cell=keep(places.cell))

    free = keep(survey(fixed_model, fixed, rods, tally.free, stream))
    releases = jax.vmap(lambda sample: release(scene, _in_state(before, sample), sample.fresh))(
        tally.releases
    )
    bindings = jax.vmap(lambda sample: binding(scene, _in_state(before, sample), sample.head))(
        jax.tree.map(lambda *both: jnp.stack(both), tally.last_binding, free)
    )
    gain = _release_gain(common.species, places, before, tally, releases.rates) + _binding_gain(
        model, before, tally, free, bindings
    )
    # The gains of a species add up to nothing on average. Taking off the others' mean removes their noise.
    gain, species = store_tangents(gain), common.species
    (size,), (total,) = species.sums(species.member), species.sums(gain)
    weight = change(before.weight) + gain - ratio(total - gain, size - 1)

    motors = dataclasses.replace(_placed(scene, before, fixed.motors, tally, bindings), weight=weight)
    motors = _pooled(
        scene, fixed, common.species, places, motors, before.overhang, tally.last_binding.total > 0
    )
    tethers, partings = _loads(fixed_model, fixed, common, before, motors, tally, releases.pull, none.delay)
    weighting = none._replace(tethers=tethers, partings=partings)
    return _Weighed(motors.site, motors.position, motors.weight, motors.overhang, motors.slack, weighting)


def _pooled(
    scene: Scene, fixed: State, species: Pools, places: Places, motors: Motors, earlier: Any, rebound: Array
) -> Motors:
    """`motors` after weights have gone past ends, and after forgetting. `earlier` is the last overhang."""
    model, topology, memory = scene.model, scene.topology, fixed.workspace.memory
    assert memory
    heads = locate_heads(model, scene.bodies, motors)
    fixed_model, fixed_heads = lax.stop_gradient((model, heads))
    overhang, walking = ends.approaching(model, motors, heads, topology, scene.whole)
    gone = jnp.where(walking & ~rebound[:, None], overhang - earlier, 0)
    weight = motors.weight + ends.hand_over(model, species, fixed.motors, fixed_heads, topology, gone)
    motors = dataclasses.replace(motors, weight=store_tangents(weight), overhang=overhang)

    states = by_state(model, species, heads.bound, any_head_waits(fixed.motors, fixed_heads, topology))
    turnover, (first, second) = Turnover.of(memory), motors.filament.T
    pools = places.split(states, jnp.where(second >= 0, second, first))
    rate, steepness = take(
        (turnover.forgetting(memory, fixed_model.time_step), turnover.steepness), states.number
    )
    weight, site = forget(pools, motors, heads, rate, steepness)
    return dataclasses.replace(motors, weight=weight, site=site)


def _loads(
    model: Model,
    fixed: State,
    common: _Common,
    before: Motors,
    after: Motors,
    tally: Tally,
    pull: Vec,
    delay: Array,
) -> tuple[Float[Array, " motors"], Loads]:
    """The share of each weight that acts on its tether, and the loads of the rest, for tethers that broke."""
    assert fixed.workspace.memory
    turnover, first = Turnover.of(fixed.workspace.memory), jax.tree.map(lambda leaf: leaf[0], tally.releases)
    breaking = take(turnover.rate.reshape(model.motors.count, 4, -1)[:, 3, 0], before.species)
    start = dataclasses.replace(fixed, motors=lax.stop_gradient(before))
    frictions = Frictions.of(model, start, common.chain, breaking / model.time_step)
    unopposed, now = (
        frictions.unopposed(each, turnover.crowded) for each in (first.filament, after.filament)
    )
    # A delayed load meets its own tether only if that is still there.
    late = 1 - unopposed * (1 - (1 - unopposed) / (1 + breaking * lax.stop_gradient(delay)))
    share = change(before.weight) * ratio(jnp.where(tally.broke >= 0, late, 0), -jnp.expm1(-first.total))
    one, other = zip(first.filament.T, first.site.T, strict=True)
    return after.weight * now, between(
        fixed.filaments.count, one, other, pull.map(lambda part: part[0]), share
    )


def _in_state(before: Motors, sample: Sample) -> Motors:
    """The motors in the sample's state, with the derivatives of their places at the start of the step."""
    site = sample.site + jnp.where(
        sample.fresh[:, None] & (before.filament != sample.filament), 0, change(before.site)
    )
    return dataclasses.replace(
        before, filament=sample.filament, site=site, position=sample.position + change(before.position)
    )


def _release_gain(
    species: Pools, places: Places, before: Motors, tally: Tally, rates: Array
) -> Float[Array, " motors"]:
    """A motor whose first crosslink broke gets the mean of what all would have that risked the same.

    Its own past would serve as well on average, but a steep off-rate makes that very noisy.
    """
    (hazard, other), head, filament = tally.releases.total, tally.releases.head[1], tally.releases.filament[0]
    total, chance = rates[0, 0] + rates[0, 1], -jnp.expm1(-hazard)
    whole, weight = log_change(total), change(before.weight)
    gain = -hazard * whole
    for k in (0, 1):
        risk = chance * lax.stop_gradient(ratio(rates[0, k], total))
        own = weight + log_change(rates[0, k]) - whole * (1 - ratio((1 - chance) * hazard, chance))
        stays = jnp.where(filament[:, 1 - k] >= 0, filament[:, 1 - k], jnp.maximum(filament[:, k], 0))
        pools = places.split(species, stays)
        gain = jnp.where(tally.broke == k, ratio(*pools.sums(risk * own), *pools.sums(risk)) - weight, gain)
    rate = jnp.where(head == 1, 0, rates[1, 0]) + jnp.where(head == 0, 0, rates[1, 1])
    return gain + jnp.where(head == EITHER, -other, other) * log_change(rate)


def _binding_gain(
    model: Model, before: Motors, tally: Tally, free: Sample, found: Binding
) -> Float[Array, " motors"]:
    """`found` is of the last binding, which stands for all of its kind in the step, and of the hazard."""
    kinds = jnp.stack([~found.tethered[1], found.tethered[1]])[:, :, None]
    expected = jnp.where(kinds & (free.head[:, None] == indices(2)[None])[None], free.total[None, :, None], 0)
    gain = ((tally.bindings - expected) * constant_scores(model, before.species)).sum(axis=(0, 2))
    count = jnp.where(found.tethered[0], tally.bindings[1].sum(axis=1), tally.bindings[0].sum(axis=1))
    return gain + count * found.score[0] - free.total * found.score[1]


def _placed(scene: Scene, before: Motors, after: Motors, tally: Tally, found: Binding) -> Motors:
    """`after`, with the derivatives of its places."""
    assert before.slack is not None
    joined = (tally.last_binding.total > 0)[:, None]
    site = after.site + change(jnp.where(joined, found.site[0], before.site))
    position = change(jnp.where(joined, found.position[0], before.position))
    if not all(scene.model.motors.fixed_head):
        point = locate_heads(scene.model, scene.bodies, before).points[0].array()
        position = jnp.where(
            jnp.logical_or(*bound_heads(scene.model, after))[:, None], position, change(point)
        )
    linked = jnp.logical_and(*bound_heads(scene.model, after))[:, None]
    slack = jnp.where(linked, jnp.where(joined, found.slack[0], change(before.slack)), 0)
    site, position, slack = store_tangents((site, after.position + position, slack))
    return dataclasses.replace(after, site=site, position=position, slack=slack)
