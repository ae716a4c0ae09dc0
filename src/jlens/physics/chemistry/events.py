"""The reactions of one step, by Gillespie's exact algorithm in every compartment at once.

In each turn, every site in a compartment draws a waiting time, and the earliest reacts. The sites are the
compartment itself, the ends in it and the segments in it, so all compete for the same molecules. Severing and
branching are proposed at any monomer of a segment, and dropped if that monomer does not qualify.

A filament can span compartments. When two pick it in one turn, one of them keeps its clock and its random
numbers, and goes in the next.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jlens.core.chemistry import CREATING, ON_SIDE, Chemistry
from jlens.core.model import Model
from jlens.core.state import State
from jlens.numerics.arrays import add_at, indices, least_at, put, take
from jlens.numerics.blocks import batch_max
from jlens.numerics.compaction import running_total
from jlens.numerics.control import while_loop
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.packing import PackedTable
from jlens.numerics.random import Purpose, RandomStream, spawn_uniform
from jlens.physics.chemistry.borders import all_births, with_others_events
from jlens.physics.chemistry.channels import ANY, BARE, BULK, MINUS, PLUS, SIDE, Channels
from jlens.physics.chemistry.compartments import Counts, compartment_of
from jlens.physics.chemistry.lattice import Lattice

MOST_EVENTS = 2**20
"""In one compartment in one step."""


class Births(NamedTuple):
    """Reactions that make a filament, in their order. `total` may exceed their room."""

    channel: Int[Array, " chains"]
    site: Int[Array, " chains"]
    """The compartment, or the segment, by its index in the whole system."""
    monomer: Int[Array, " chains"]
    turn: Int[Array, " chains"]
    compartment: Int[Array, " chains"]
    total: Int[Array, ""]


class Changes(NamedTuple):
    """To the filaments that there were at the start of the step. A last axis of 2 is minus end, plus end."""

    edges: Int[Array, "chains 2"]
    kept: Int[Array, "chains 2"]
    """The edges of the monomers that never left."""
    caps: Int[Array, "chains 2"]
    uncapped: Bool[Array, " chains"]
    """At the minus end, at any time."""
    living: Bool[Array, " chains"]
    severed: Bool[Array, " chains"]
    cut: Int[Array, " chains"]
    """The first monomer of the plus part."""
    aged: Bool[Array, "chains monomers"]
    """A ring that starts at the first monomer of the start of the step."""
    births: Births


class Outcome(NamedTuple):
    counts: Counts
    changes: Changes | None
    clock: Float[Array, " compartments"]
    """As a share of the step, or 1 when it is over."""
    turn: Int[Array, " compartments"]
    turns: Int[Array, ""]
    """Of the loop, with those that a compartment waited."""


class _Sites(NamedTuple):
    sort: Int[Array, " sites"]
    number: Int[Array, " sites"]
    """Of the compartment, the chain or the segment."""
    address: Int[Array, " sites"]
    """The same in the whole system."""
    home: Int[Array, " sites"]
    """Its compartment, or -1 if that is another region's."""
    weight: Float[Array, " sites"]
    """A segment's monomers, or the Brownian ratchet's factor at an end."""


class Reactor:
    def __init__(self, model: Model, chemistry: Chemistry, state: State, stream: RandomStream) -> None:
        self.model, self.chemistry, self.state, self.stream = model, chemistry, state, stream
        self.region, self.own = state.region, state.region.of("compartments")
        self.channels, self.volume = Channels.of(chemistry), self.own.picked(chemistry.volume.ravel())
        self.cells = indices(len(self.volume))
        self.buffered = [
            stored(self.own.picked(chemistry.molecules(name, counts).ravel()))
            if chemistry.has_concentration(name)
            else None
            for name, counts in sorted((state.solutes or {}).items())
        ]
        parts = [(BULK, "compartments", self.own.in_whole(self.cells), jnp.ones_like(self.volume))]
        if chemistry.polymer and state.polymers:
            self.lattice, self.nucleus = Lattice.of(state), chemistry.polymer.nucleus
            bodies, shape = PackedTable.of(state.filaments.bodies()), chemistry.volume.shape
            ratchet = jnp.exp(
                -state.polymers.load * (chemistry.polymer.monomer_length / model.thermal_energy)
            )
            for end, sort in enumerate((MINUS, PLUS)):
                tip = bodies.pick(self.lattice.tips[:, end])
                place = compartment_of(model.space, shape, tip.point(tip.half_length * (2 * end - 1)))
                parts.append((sort, "chains", place, ratchet[:, end]))
            if chemistry.of_kind(*ON_SIDE):
                place = compartment_of(model.space, shape, bodies.unpack().center)
                parts.append((SIDE, "filaments", place, self.lattice.monomers.astype(float)))
        columns = []
        for sort, table, place, weight in parts:
            number = indices(len(place))
            address, home = self.region.of(table).in_whole(number), self.own.locate(place)
            columns.append((jnp.full_like(number, sort), number, address, home, weight))
        self.sites = _Sites(*(stored(jnp.concatenate(column)) for column in zip(*columns, strict=True)))

    @as_kernel
    def run(self, counts: Counts, changes: Changes | None) -> Outcome:
        """Clocks that are short of 1 at the end had over `MOST_EVENTS`."""

        def going(now: Outcome) -> Array:
            more = jnp.any((now.clock < 1) & (now.turn < MOST_EVENTS))
            return batch_max(self.own.largest(more) if changes else more)

        clock = 1 - self.own.own_part(jnp.where(self.state.status.ok, jnp.ones_like(self.volume), 0))
        first = Outcome(self.own.picked(counts.T).T, changes, clock, jnp.zeros_like(self.cells), jnp.int32(0))
        last = while_loop(going, self._turn, first)
        changes = last.changes and last.changes._replace(births=all_births(self.region, last.changes.births))
        return last._replace(counts=self.own.assembled(last.counts.T).T, changes=changes)

    def _turn(self, now: Outcome) -> Outcome:
        sites, hazards = self.sites._replace(home=jnp.maximum(self.sites.home, 0)), stored(self._hazards(now))
        seed = self.stream.bits(Purpose.REACTION, self.own.in_whole(self.cells), 1, now.turn)[0]
        # Addressed so, a site's number does not depend on the room in the pool.
        chance = spawn_uniform(take(seed, sites.home), 4 * (sites.address + 1) + sites.sort)
        total = sum(hazards[1:], hazards[0])
        wait = stored(jnp.where(total > 0, -jnp.log(chance) / jnp.where(total > 0, total, 1), 2))
        soonest = jnp.full_like(now.clock, 2).at[sites.home].min(wait)
        leads = jnp.where(wait == take(soonest, sites.home), indices(len(wait)), 0)
        winner = jnp.zeros_like(self.cells).at[sites.home].max(leads)

        shares = hazards[:, winner]
        goal, below, channel = spawn_uniform(seed, jnp.int32(0)) * take(total, winner), 0.0, 0 * winner
        for k, share in enumerate(shares):
            channel, below = jnp.where((share > 0) & (below < goal), k, channel), below + share
        channel, due = stored(channel), (now.clock + soonest < 1) & (now.turn < MOST_EVENTS)
        fires, waits, counts, changes = due, jnp.zeros_like(due), now.counts, now.changes
        if changes:
            position = spawn_uniform(seed, jnp.int32(1))
            changes, counts, fires, waits = self._apply(
                changes, counts, channel, take(sites, winner), position, due, now.turns
            )
            chains = self.region.of("chains")
            changes = with_others_events(chains, now.changes, changes, self.lattice.edges[:, 0])
        counts += jnp.where(fires[None], take(jnp.asarray(self.channels.change), channel).T, 0)
        clock = jnp.where(waits | (now.turn >= MOST_EVENTS), now.clock, jnp.minimum(now.clock + soonest, 1))
        return Outcome(counts, changes, clock, now.turn + (due & ~waits).astype(jnp.int32), now.turns + 1)

    def _hazards(self, now: Outcome) -> Float[Array, "reactions sites"]:
        """Expected events in a whole step."""
        channels, sites, changes = self.channels, self.sites, now.changes
        strength = channels.strength(now.counts, self.buffered, self.volume)
        hazards = (strength * self.model.time_step)[:, jnp.maximum(sites.home, 0)]
        hazards = jnp.where((sites.home >= 0)[None], hazards, 0) if self.own.is_divided else hazards
        if changes is None:
            return hazards
        at_end = (sites.sort == MINUS) | (sites.sort == PLUS)
        chain, end = jnp.where(at_end, sites.number, 0), (sites.sort == PLUS).astype(jnp.int32)
        edge, severed = changes.edges[chain, end], changes.severed[chain]
        spare = (
            jnp.abs(jnp.where(severed, changes.cut[chain], changes.edges[chain, 1 - end]) - edge)
            > self.nucleus
        )
        cap, aged = changes.caps[chain, end], self._is_aged(changes, chain, edge - end)

        def row(values: np.ndarray) -> Array:
            return jnp.asarray(values)[:, None]

        allowed = (row(channels.sort) == sites.sort[None]) & (~at_end | changes.living[chain])[None]
        allowed &= row(channels.needed_cap == ANY) | (row(channels.needed_cap) == cap[None])
        shrinks = spare[None] & (row(channels.aged == ANY) | (row(channels.aged == 1) == aged[None]))
        allowed &= row(~channels.are("depolymerization")) | shrinks
        allowed &= row(~channels.are("destruction")) | (~spare & ~severed)[None]
        weighted = row(channels.are("polymerization") | (channels.sort == SIDE))
        return jnp.where(allowed, hazards * jnp.where(weighted, sites.weight[None], 1), 0)

    def _ring_place(self, changes: Changes, chain: Array, monomer: Array) -> Array:
        return (monomer - self.lattice.edges[chain, 0]) % changes.aged.shape[1]

    def _is_aged(self, changes: Changes, chain: Array, monomer: Array) -> Array:
        if not changes.aged.size:
            return jnp.zeros(chain.shape, bool)
        return changes.aged[chain, self._ring_place(changes, chain, monomer)]

    def _apply(
        self,
        old: Changes,
        counts: Counts,
        channel: Array,
        site: _Sites,
        position: Array,
        due: Array,
        turn: Array,
    ) -> tuple[Changes, Counts, Array, Array]:
        """Each compartment's event done to the filaments, whether it happened, and whether it must wait."""
        lattice, row, chains = self.lattice, self.channels.pick(channel), len(old.living)
        on_side, on_filament = site.sort == SIDE, due & (site.sort != BULK)
        segment = jnp.where(on_side, site.number, 0)
        chain = stored(
            jnp.where(on_side, take(lattice.chain, segment), jnp.where(on_filament, site.number, 0))
        )
        cells, nobody = self.own.in_whole(self.cells), self.chemistry.volume.size
        holder = least_at(
            jnp.full(chains, nobody, jnp.int32), chain, jnp.where(on_filament, cells, nobody), on_filament
        )
        waits = on_filament & (take(self.region.of("chains").least(holder), chain) != cells)

        size, (low, high) = take(lattice.monomers, segment), old.edges[chain].T
        monomer = take(lattice.first, segment) + jnp.minimum(
            (position * size.astype(float)).astype(jnp.int32), size - 1
        )
        fits = old.living[chain] & (old.kept[chain, 0] <= monomer) & (monomer < old.kept[chain, 1])
        fits &= (row.aged == ANY) | ((row.aged == 1) == self._is_aged(old, chain, monomer))
        parts = ~old.severed[chain] & (jnp.minimum(monomer - low, high - monomer) >= self.nucleus)
        fires = (
            stored((due & ~waits & (~on_side | fits) & (~row.are("severing") | parts)).astype(jnp.uint8)) > 0
        )

        def does(*kinds: str) -> Array:
            return fires & sum((row.are(kind) for kind in kinds[1:]), row.are(kinds[0]))

        has, new, slot = self.chemistry.of_kind, old, 2 * chain + row.end
        growth = does("polymerization").astype(jnp.int32) - does("depolymerization").astype(jnp.int32)
        edges = add_at(old.edges.ravel(), slot, growth * (2 * row.end - 1)).reshape(-1, 2)
        kept = jnp.where(indices(2)[None] == 0, jnp.maximum(old.kept, edges), jnp.minimum(old.kept, edges))
        new = new._replace(edges=edges, kept=kept)
        if old.aged.size:
            place = self._ring_place(old, chain, edges[chain, row.end] - row.end)
            where = jnp.where(growth > 0, chain, chains)
            new = new._replace(aged=old.aged.at[where, place].set(row.aged == 1, mode="drop"))
        if has("capping", "uncapping"):
            cap = jnp.where(row.are("capping"), row.cap, BARE)
            new = new._replace(
                caps=put(old.caps.ravel(), slot, does("capping", "uncapping"), cap).reshape(-1, 2),
                uncapped=put(old.uncapped, chain, does("uncapping") & (row.end == 0), True),
            )
        if has("destruction"):
            new = new._replace(living=put(old.living, chain, does("destruction"), False))
            freed = np.array([not self.chemistry.solutes[name].buffered for name in self.chemistry.names])
            for cap in old.caps[chain].T:
                mine = (indices(len(counts))[:, None] == cap[None]) & freed[:, None]
                counts += (mine & does("destruction")[None]).astype(jnp.int32)
        if has("severing"):
            cuts = does("severing")
            new = new._replace(
                severed=put(old.severed, chain, cuts, True), cut=put(old.cut, chain, cuts, monomer)
            )
        if has(*CREATING):
            born, births = does(*CREATING), old.births
            number = births.total + running_total(born.astype(jnp.int32))
            entries = zip(births[:-1], (channel, site.address, monomer, turn, cells), strict=True)
            new = new._replace(births=Births(*(put(a, number - 1, born, b) for a, b in entries), number[-1]))  # type: ignore[call-arg, arg-type]
        return new, counts, fires, waits


def no_changes(state: State) -> Changes | None:
    if state.polymers is None:
        return None
    lattice = Lattice.of(state)
    zero, never = jnp.zeros_like(lattice.size), jnp.zeros_like(lattice.living)
    return Changes(
        edges=lattice.edges,
        kept=lattice.edges,
        caps=state.polymers.cap,
        uncapped=never,
        living=lattice.living,
        severed=never,
        cut=zero,
        aged=state.polymers.aged,
        births=Births(zero, zero, zero, zero, zero, jnp.int32(0)),
    )
