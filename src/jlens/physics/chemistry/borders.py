"""What the chemistry of one region has to learn from the others.

A compartment reacts in the region that owns it, and a filament can reach into the compartments of several.
New filaments and segments take the lowest empty rows and slots of the whole system. Every region holds those,
so it only has to know how many the others have taken first.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jlens.core.region import Region
from jlens.numerics.arrays import indices, take
from jlens.numerics.compaction import count_below, running_total, sort_with_order, true_indices
from jlens.parallel.halo import Halo

_NEVER = 2**30


def with_others_events(chains: Halo, old: Any, new: Any, first_monomer: Int[Array, " chains"]) -> Any:
    """The `Changes` after a turn in which each filament has had an event in at most one region."""
    if not chains.is_divided:
        return new
    names = ("edges", "kept", "caps", "uncapped", "living", "severed", "cut")
    steps = {
        name: getattr(new, name).astype(jnp.int32) - getattr(old, name).astype(jnp.int32) for name in names
    }
    rows, width = indices(len(first_monomer)), old.aged.shape[1]

    def added(change: Array) -> tuple[Array, Array]:
        """Whether each filament has gained a monomer, and that monomer's place in its ring of ages."""
        monomer = jnp.where(change[:, 0] < 0, old.edges[:, 0] - 1, old.edges[:, 1])
        return (change[:, 0] < 0) | (change[:, 1] > 0), (monomer - first_monomer) % width

    if width:
        grew, place = added(steps["edges"])
        steps["aged"] = (grew & new.aged[rows, place]).astype(jnp.int32)
    steps = chains.summed(steps)
    if width:
        grew, place = added(steps["edges"])
        aged = new.aged.at[jnp.where(grew, rows, len(rows)), place].set(steps["aged"] > 0, mode="drop")
        new = new._replace(aged=aged)
    return new._replace(
        **{
            name: (getattr(old, name).astype(jnp.int32) + steps[name]).astype(getattr(old, name).dtype)
            for name in names
        }
    )


def all_births(region: Region, births: Any) -> Any:
    """The `Births` of the whole system, by turn and then by compartment."""
    halo = region.of("chains")
    if not halo.is_divided:
        return births
    room = min(region.room.reserve, len(births.turn))
    own = births._replace(turn=jnp.where(indices(len(births.turn)) < births.total, births.turn, _NEVER))
    everyone = births._make(
        (*halo.everyones([column[:room] for column in own[:-1]]), halo.total(births.total))
    )
    order = sort_with_order(everyone.compartment)[1]
    order = take(order, sort_with_order(take(everyone.turn, order))[1])[:room]
    return births._make((*take(everyone[:-1], order), everyone.total))


def running_totals(
    region: Region, counts: Int[Array, "chains places"], owned: Array | None
) -> tuple[Array, Array]:
    """Over the whole system's table of chains, row by row: the totals at these entries, and the last."""
    halo, totals = region.of("chains"), running_total(counts.ravel()).reshape(counts.shape)
    if owned is None:
        return totals, totals[-1, -1]
    sums, room = counts.sum(axis=1, dtype=jnp.int32), min(region.room.reserve, len(counts))
    rows, count = true_indices(owned & (sums > 0), room)
    numbers, sizes = halo.everyones(
        (take(halo.numbers, rows), jnp.where(indices(room) < count, take(sums, rows), 0))
    )
    numbers, order = sort_with_order(numbers)
    before = take(jnp.pad(running_total(take(sizes, order)), (1, 0)), count_below(numbers, halo.numbers))
    return totals + (before - totals[:, -1] + sums)[:, None], halo.total(
        jnp.where(owned, sums, 0).sum(dtype=jnp.int32)
    )


def in_use(halo: Halo, used: Bool[Array, " entries"]) -> Int[Array, ""]:
    """How many entries of the whole system are."""
    return halo.total(jnp.sum(used & halo.owned if halo.is_divided else used, dtype=jnp.int32))
