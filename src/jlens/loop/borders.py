"""A step of one region: the ordinary one, which divides the system anew when something nears its margin.

A step in which something does pass its margin may have missed a neighbour. It is dropped, and the next turn
of the loop takes it again with wider margins. So results do not depend on the margins.
"""

import dataclasses

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jlens.core.model import Model, at_strain
from jlens.core.region import Margins, Region
from jlens.core.state import State
from jlens.core.stats import Stats
from jlens.core.status import Code
from jlens.geometry.pairs import renumbered
from jlens.geometry.regions import Boxes
from jlens.loop.migration import settle
from jlens.loop.parcels import extents, pack
from jlens.loop.tables import with_parameters
from jlens.numerics.arrays import safe_sqrt, where
from jlens.numerics.blocks import when
from jlens.numerics.control import cond
from jlens.numerics.kernels import as_kernel
from jlens.numerics.vectors import Vec
from jlens.physics.mechanics.mobility import brownian_travel
from jlens.physics.step import advance_one

_STEPS = 32
"""Between two divisions, if there is room for the ghosts of margins that last so long."""
_FADING = 0.9
"""What a step leaves of the memory of a jump."""


def first_margins(model: Model, state: State) -> Margins:
    """From the steps that noise alone would cause, for a system that has no ghosts."""
    model, state = lax.stop_gradient((model, state))
    present, bodies, jump = state.filaments.present, state.filaments.bodies(), jnp.zeros(())
    count = jnp.maximum(present.sum(dtype=float), 1)
    if state.motors.count:
        jump = 4 * safe_sqrt(2 * model.motors.unbound_diffusivity.max() * model.time_step)
    travel = 2 * jnp.where(present, brownian_travel(model, state), 0).sum() / count
    least = jnp.where(present, bodies.half_length + bodies.radius, 0).sum() / count / 8
    jumps = jnp.stack([travel, jnp.maximum(jump, travel)])
    skin = jnp.maximum(jumps * (2 if state.polymers else 5), least)
    zero = jnp.zeros(())
    return Margins(skin, jnp.zeros(2), jumps, least, zero, zero, jnp.int32(0), jnp.zeros((), bool))


def _next_margins(state: State) -> Margins:
    """Living filaments are divided anew in every step, since segments come and go."""
    old = state.region.margins
    lasting = jnp.sqrt((1 if state.polymers else _STEPS) / jnp.maximum(old.steps, 1).astype(float))
    wanted = jnp.minimum(old.jump + old.used * lasting, old.skin * (1 + jnp.clip(old.spare, -0.5, 1)))
    skin = jnp.where(old.steps > 0, wanted, old.skin)
    return old._replace(skin=jnp.maximum(jnp.maximum(skin, 2 * old.jump), old.least))


def advance_region(model: Model, before: State, key: Array) -> tuple[State, Stats]:
    after, stats = advance_one(
        with_parameters(model, before.region.parameters), before, key, _divide_if_due, _reconcile
    )
    ok, region, last = after.status.ok, after.region, before.workspace
    repeat = before.status.ok & (after.status.code == int(Code.OUTRAN))
    # A step that fails leaves the tables as they were, and so what describes them has to stay too.
    margins = where(ok | repeat, region.margins, before.region.margins)
    needed = jnp.where(before.status.ok, region.needed, before.region.needed)
    region, memory, error = where(
        ok,
        (region, after.workspace.memory, after.workspace.strain_error),
        (before.region, last.memory, last.strain_error),
    )
    region = dataclasses.replace(region, margins=margins._replace(due=margins.due | ~ok), needed=needed)
    workspace = dataclasses.replace(after.workspace, region=region, memory=memory, strain_error=error)
    status = where(repeat, before.status, after.status)
    return dataclasses.replace(after, workspace=workspace, status=status), stats


def _divide_if_due(model: Model, state: State) -> tuple[Model, State]:
    workspace, old = state.workspace, state.region
    state = dataclasses.replace(state, status=old.worst(state.status)[0]) if model.chemistry else state
    due = state.status.ok & (old.margins.due | (state.polymers is not None))

    # XLA would copy the lists through a `cond`.
    def anew(_: State) -> State:
        return settle(model, state, pack(model, state), _next_margins(state)).with_lists(None, None)

    new = anew(state) if state.polymers else cond(due, anew, lambda same: same, state.with_lists(None, None))
    region = dataclasses.replace(
        new.region, strayed=jnp.zeros(()), needed=new.region.needed.at[-1].set(old.needed[-1])
    )
    pairs = workspace.pairs
    if pairs.capacity:
        pairs = when(due, lambda pairs: renumbered(pairs, region.halo.locate(old.halo.numbers)), pairs)
    overflows = jnp.any(region.needed > jnp.array(region.room, jnp.int32))
    new = new.with_region(region).with_lists(pairs, workspace.cells).with_stale_lists(due)
    new = dataclasses.replace(new, status=state.status.record(Code.OVERFLOW, overflows))
    return with_parameters(model, region.parameters), new


def _reconcile(model: Model, state: State) -> State:
    """Ghosts take their owners' places, lest rounding part them, and all regions learn of failures."""
    region, rods, chains = state.region, state.filaments, state.chains
    names = ("center", "direction", "center_rounding", "direction_rounding")
    rods = dataclasses.replace(rods, **region.halo.from_owners({name: getattr(rods, name) for name in names}))
    if chains:
        force, bending = region.of("chains").from_owners((chains.force, chains.bending_force))
        chains = dataclasses.replace(chains, force=force, bending_force=bending)
    old = region.margins
    used = region.halo.largest(_used(*lax.stop_gradient((model, state)), region))
    outran = jnp.any(used > old.skin)
    jump = jnp.maximum(_FADING * old.jump, jnp.where(used > old.skin, used * (old.steps == 0), 0))
    jump = jnp.maximum(jump, used - old.used)
    margins = old._replace(used=used, jump=jump, steps=old.steps + 1, due=jnp.any(used + jump > old.skin))
    status = region.worst(state.status.record(Code.OUTRAN, outran))[0]
    state = dataclasses.replace(state, filaments=rods, chains=chains, status=status)
    return state.with_region(dataclasses.replace(region, margins=margins))


@as_kernel
def _used(model: Model, state: State, region: Region) -> Array:
    """Wherever a filament was in the step, it could have met only what lies within twice its travel now."""
    rods, margins, space = state.filaments, region.margins, at_strain(model, state.strain).space
    assert region.tiling
    extent = extents(model, rods) + jnp.maximum(2 * rods.last_travel(model.time_step), margins.reach)
    excess = region.tiling.excess(
        space, Boxes.of(region.boxes), region.tiling.boxes(space, Vec.of(rods.center), extent)
    )
    counted = region.halo.owned & rods.present & state.status.ok
    return jnp.stack([jnp.where(counted, excess + margins.skin[0], 0).max(initial=0), region.strayed])
