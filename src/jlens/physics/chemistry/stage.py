"""The first stage of a step: solutes diffuse and react, and living filaments change."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jlens.core.chemistry import Chemistry, Polymer
from jlens.core.heads import head_bodies
from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.core.status import Code
from jlens.numerics.arrays import indices, take, where
from jlens.numerics.compaction import running_total
from jlens.numerics.fusion import keep
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream, spawn_uniform
from jlens.physics.chemistry.births import Plan, plan_chains
from jlens.physics.chemistry.channels import KINDS
from jlens.physics.chemistry.compartments import diffuse
from jlens.physics.chemistry.events import Changes, Reactor, no_changes
from jlens.physics.chemistry.growth import grow, with_excess
from jlens.physics.chemistry.lattice import Lattice
from jlens.physics.chemistry.nucleation import nucleate, with_nuclei
from jlens.physics.chemistry.pool import Division, divide_chains, follow, laid_out, rejoined


def react(model: Model, state: State, stream: RandomStream) -> State:
    """Derivatives hold the events fixed, and follow only the geometry through them."""
    assert model.chemistry
    polymer, changes = model.chemistry.polymer, no_changes(lax.stop_gradient(state))
    if state.solutes:
        state, changes = _react(model, state, changes, stream)
    if polymer is None or changes is None:
        return state
    with jax.named_scope("pool"):
        if polymer.dynamics is None:
            return _reshape(model, state, changes, stream)
        changes, phase, excess = grow(model, polymer, state, changes, stream)
        state = with_excess(polymer, state, -1.0)
        assert state.polymers
        polymers = dataclasses.replace(state.polymers, phase=phase, excess=excess)
        state = dataclasses.replace(state, polymers=polymers)
        return with_excess(polymer, _reshape(model, state, changes, stream), 1.0)


def _react(
    model: Model, state: State, changes: Changes | None, stream: RandomStream
) -> tuple[State, Changes | None]:
    fixed_model, fixed = lax.stop_gradient((model, state))
    chemistry, status = fixed_model.chemistry, state.status
    assert chemistry and state.solutes
    numbers = jnp.stack(jax.tree.leaves((chemistry.solutes, chemistry.reactions)))
    status = status.record(Code.NOT_FINITE, ~jnp.isfinite(numbers).all())
    own = fixed.region.of("compartments")
    counts = jnp.stack([state.solutes[name].ravel() for name in chemistry.names])
    with jax.named_scope("diffusion"):
        counts = keep(diffuse(chemistry, fixed_model.space, fixed_model.time_step, counts, stream, own))
    if chemistry.of_kind(*KINDS):
        with jax.named_scope("reactions"):
            counts, changes, clock, *_ = keep(
                Reactor(fixed_model, chemistry, fixed, stream).run(counts, changes)
            )
        status = status.record(Code.TOO_MANY_REACTIONS, jnp.any(clock < 1))
    solutes = dict(zip(chemistry.names, counts.reshape(-1, *chemistry.volume.shape), strict=True))
    return dataclasses.replace(state, solutes=solutes, status=status), changes


@as_kernel
def _reshape(model: Model, state: State, changes: Changes, stream: RandomStream) -> State:
    assert model.chemistry and model.chemistry.polymer and state.chains and state.polymers
    polymer, lattice, region = model.chemistry.polymer, Lattice.of(state), state.region
    plan, nuclei = plan_chains(model, state, lattice, changes, stream), None
    if polymer.dynamics and polymer.dynamics.nucleators:
        plan, nuclei = nucleate(model, polymer, state, plan, stream)
    new = divide_chains(polymer, lattice, plan, state.filaments.present, region)
    rows, places = lattice.segments.shape
    status = state.status.require_all(
        {
            "segments": (new.needed, region.halo.whole_count(state.filaments.count)),
            "chains": (plan.needed, region.of("chains").whole_count(rows)),
            "segments in a chain": (new.size.max(), places),
        }
    )
    aged = _aged(model.chemistry, model.time_step, lattice, changes, plan, region.numbered(stream, "chains"))
    mother, mother_site = follow(polymer, changes, plan, new, plan.mother, plan.mother_site)
    polymers = dataclasses.replace(
        state.polymers,
        first_monomer=new.first,
        aged_share=_aged_share(aged, plan, new),
        aged=aged,
        cap=plan.caps,
        load=jnp.zeros_like(state.polymers.load),
        mother=mother,
        mother_site=mother_site,
    )
    chains = rejoined(state.chains, plan, new)
    if region.halo.is_divided:
        state = state.with_region(
            region.after_births(new.owned, plan.owned, jnp.maximum(new.taken, changes.births.total))
        )
    state = dataclasses.replace(
        state,
        filaments=laid_out(polymer, state.filaments, plan, new),
        chains=chains,
        motors=_carried(model, polymer, state, changes, plan, new) if state.motors.count else state.motors,
        polymers=polymers,
        status=status,
    ).with_stale_lists(jnp.any(new.segments != lattice.segments))
    return with_nuclei(polymer, state, nuclei) if nuclei else state


def _aged(
    chemistry: Chemistry, time_step: Array, old: Lattice, changes: Changes, plan: Plan, stream: RandomStream
) -> Bool[Array, "chains monomers"]:
    """Which monomers are aged, from each filament's new minus end on."""
    rows, width = changes.aged.shape
    if not width:
        return changes.aged
    place, (low, high) = indices(width)[None], plan.edges.T
    offset = (low - take(old.edges[:, 0], plan.source)) % width
    ring = offset[:, None] + place
    aged = changes.aged[plan.source[:, None], jnp.where(ring < width, ring, ring - width)]
    if rates := [reaction.rate for reaction in chemistry.of_kind("aging")]:
        chance = -jnp.expm1(-sum(rates) * time_step)
        aged |= spawn_uniform(stream.bits(Purpose.AGING, indices(rows), 1)[0][:, None], place) < chance
    return aged & (place < jnp.where(plan.living, high - low, 0)[:, None])


def _aged_share(
    aged: Bool[Array, "chains monomers"], plan: Plan, new: Division
) -> Float[Array, " filaments"]:
    if not aged.size:
        return jnp.zeros(len(new.first))
    before = jnp.pad(running_total(aged.ravel().astype(jnp.int32)), (1, 0))
    start = new.chain * aged.shape[1] + new.first - take(plan.edges[:, 0], new.chain)
    count = before.at[start + new.monomers].get(mode="clip") - before.at[start].get(mode="clip")
    return count.astype(float) / jnp.maximum(new.monomers, 1).astype(float)


def _carried(
    model: Model, polymer: Polymer, state: State, changes: Changes, plan: Plan, new: Division
) -> Motors:
    """Heads stay on their monomers. A motor that loses its last hold is left where that head was."""
    motors, holds = state.motors, None
    if np.any(model.motors.holds_shrinking_end):
        holds = SpeciesLookup(model.motors, motors.species).holds_shrinking_end.T
    filament, site = follow(polymer, changes, plan, new, motors.filament, motors.site, holds)
    lost, held = (
        (filament < 0) & (motors.filament >= 0),
        head_bodies(PackedTable.of(state.filaments.bodies()), motors),
    )
    point = where(lost[:, 0], held[0].point(motors.site[:, 0]), held[1].point(motors.site[:, 1])).array()
    loose = (
        lost.any(axis=1)
        & (filament < 0).all(axis=1)
        & ~SpeciesLookup(model.motors, motors.species).fixed_head
    )
    position = jnp.where(loose[:, None], point, motors.position)
    return dataclasses.replace(motors, filament=filament, site=site, position=position)
