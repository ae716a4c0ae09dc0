"""Binding sites that hold one head each.

Heads first walk and bind as if sites had room for all. One that arrives where another was at the start of the
step, or where another arrives too, is put back. For binding that is one more thinning of the rate.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jlens.core.model import Model
from jlens.core.parts import Motors
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import put, take
from jlens.numerics.compaction import count_below, sort_with_order

_NONE = 2**31 - 1


def sites_per_rod(model: Model, filaments: int) -> int:
    """The most that can be told apart."""
    return _NONE // (filaments * len(set(model.motors.site_group) - {-1}))


def check_sites(model: Model, state: State, length: np.ndarray) -> None:
    """On the host, for rods that are at most `length` long."""
    groups, density = np.array(model.motors.site_group, int), np.asarray(model.motors.site_density)
    for group in set(model.motors.site_group) - {-1}:
        own = density[groups == group]
        if np.ptp(own) > 0:
            raise InputError(
                f"the species of site_group {group} share their sites, so they need one site_density"
            )
        if own[0] * length.max() + 1 > sites_per_rod(model, state.filaments.count):
            raise InputError(f"site_group {group} has too many sites to number; lower its site_density")


def site_numbers(model: Model, state: State, motors: Motors) -> Int[Array, "motors 2"]:
    """One number for each site of each group, or the largest there is for a head that takes none."""
    groups, kind = sorted(set(model.motors.site_group) - {-1}), SpeciesLookup(model.motors, motors.species)
    group = kind.lookup(
        np.array([groups.index(g) if g >= 0 else -1 for g in model.motors.site_group], np.int32)
    )
    rod, density = jnp.maximum(motors.filament, 0), kind.site_density[:, None]
    start, length = take((_starts(model, state), state.filaments.length), rod)
    # The margin keeps a head that waits at an end on the last site, whatever the rounding.
    margin = jnp.minimum(1e-3 / density, length / 2)
    along = jnp.clip(motors.site + length / 2, margin, length - margin)
    site = jnp.floor((start + along) * density).astype(jnp.int32)
    halo = state.region.halo
    room = sites_per_rod(model, halo.whole_count(state.filaments.count))
    number = (halo.in_whole(rod) * len(groups) + group[:, None]) * room + site % room
    return jnp.where((motors.filament >= 0) & (group >= 0)[:, None], number, _NONE)


def _starts(model: Model, state: State) -> Float[Array, " filaments"]:
    """Where each rod's minus end lies on its row of sites, which stays with the material as ends change."""
    if state.polymers is None or model.chemistry is None or model.chemistry.polymer is None:
        return jnp.zeros(state.filaments.count)
    return state.polymers.first_monomer.astype(float) * model.chemistry.polymer.monomer_length


def one_head_a_site(model: Model, state: State, motors: Motors) -> Motors:
    """`motors`, which have come from those of `state`, without the moves to sites that are taken."""
    if max(model.motors.site_group) < 0:
        return motors
    before, halo = state.motors, state.region.halo
    fixed_model, fixed, after = lax.stop_gradient((model, state, motors))
    old, new = (site_numbers(fixed_model, fixed, each).ravel() for each in (fixed.motors, after))
    arrivals = jnp.where(new != old, new, _NONE)
    numbers, order = sort_with_order(jnp.concatenate([arrivals, old]))
    same = (numbers[1:] == numbers[:-1]) & (numbers[1:] < _NONE)
    crowded = jnp.pad(same, (1, 0)) | jnp.pad(same, (0, 1))
    if halo.is_divided:

        def mark(theirs: Array, exists: Array, crowded: Array) -> Array:
            place = jnp.minimum(count_below(numbers, theirs), len(numbers) - 1)
            return put(crowded, place, exists & (take(numbers, place) == theirs), True)

        rods = jnp.maximum(jnp.concatenate([motors.filament.ravel(), before.filament.ravel()]), 0)
        crowded = halo.with_others(
            numbers, (numbers < _NONE) & take(halo.shared, take(rods, order)), mark, crowded
        )
    blocked = put(jnp.zeros(len(order), bool), order, crowded, True)[: len(old)].reshape(-1, 2)
    return dataclasses.replace(
        motors,
        filament=jnp.where(blocked, before.filament, motors.filament),
        site=jnp.where(blocked, before.site, motors.site),
    )
