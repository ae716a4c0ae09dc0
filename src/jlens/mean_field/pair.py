"""Motor densities in time on two filaments that are held still (Yan et al. 2022, eq. 26 to 31).

Finite volumes, in the stages of the Monte Carlo step: heads move, then bind and unbind. Whatever leaves one
cell or state arrives in another, so the number of motors is conserved to rounding.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jlens.core.model import Model, with_current_laws
from jlens.core.species import FACTORS, SpeciesLookup
from jlens.core.state import State
from jlens.errors import InputError
from jlens.loop.rollout import check_counts
from jlens.mean_field.crosslinks import crosslinks, first_binding, unless_fixed
from jlens.mean_field.scope import beyond_the_rates, one_or_nan, refuse
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.vectors import Vec
from jlens.physics.motors.rates import stepping_speed

_OVERSHOOT = 0.5826  # A walk with Gaussian steps is absorbed this many steps beyond an edge: −ζ(½)/√(2π).


class Densities(NamedTuple):
    time: Float[Array, " frames"]
    """s since the start."""
    sites: Float[Array, "2 cells"]
    """The middle of each cell of each filament, µm from its centre."""
    unbound: Float[Array, "frames species"]
    """The number of motors."""
    single: Float[Array, "frames species 2 2 cells"]
    """Per µm, by the head that is bound and then by its filament."""
    double: Float[Array, "frames species 2 cells cells"]
    """Per µm², by the filament of head 0, then by the sites of head 0 and of head 1."""


class _Counts(NamedTuple):
    """Motors in each cell, laid out as in `Densities`."""

    unbound: Array
    single: Array
    double: Array


def densities(
    model: Model, state: State, steps: int, every: int | None = None, *, cells: int = 100
) -> Densities:
    """The mean motor densities on the two rods of `state`, after each `every` of `steps` time steps.

    The rods stay where they are, each cut into `cells`, and the motors start as they are in `state`.
    Unbound motors are taken to be well mixed inside the boundaries. Open to `jit`, `vmap`, `grad` and `jvp`.
    The heads of a `site_group` bind and diffuse in proportion to the free sites, and must not walk. No head
    may cross a cell in one step. Each of those is an error, or NaN under a transformation.

    Args:
        model, state: the system.
        steps: how many time steps to take.
        every: the steps between frames. By default there is one frame, at the end.
        cells: how many each rod is cut into.
    """
    steps, every = check_counts(steps, every)
    unmodelled = {
        "chains or living filaments": state.chains is not None,
        "a shear_rate": state.strain is not None,
        "a speed_factor, binding_factor or unbinding_factor": model.motors.has_laws(*FACTORS),
        **beyond_the_rates(model),
        "an end_off_rate": any(model.motors.has_end_off_rate),
    }
    refuse("densities", unmodelled)
    if state.filaments.length.shape != (2,) or not state.motors.count:
        raise InputError("densities needs one system of two rods, with motors")
    cells = whole_number("cells", cells, 3)
    found, courant, faults = _evolve(with_current_laws(model, state), state, steps // every, every, cells)
    refuse("densities", faults)
    if not isinstance(courant, jax.core.Tracer) and courant > 1:
        raise InputError(
            f"heads move too far in a step for {cells} cells; use fewer, or a time_step below "
            f"{float(model.time_step / courant):.2g} s"
        )
    return found


@eqx.filter_jit
def _evolve(
    model: Model, state: State, frames: int, every: int, cells: int
) -> tuple[Densities, Array, dict[str, Array]]:
    rods, table, h = state.filaments, model.motors, model.time_step
    width = rods.length / cells
    sites = width[:, None] * (np.arange(cells) - (cells - 1) / 2)[None]
    points = rods.center[:, None] + rods.direction[:, None] * sites[..., None]

    def one_way(home: Array, away: Array, axes: Array) -> tuple[Array, ...]:
        between = model.space.nearest_image(Vec.of((away[None] - home[:, None]).reshape(-1, 3)))
        return tuple(
            part.reshape(2, table.count, cells, cells) for part in crosslinks(model, between, axes)[1:]
        )

    # Each is [head, species, filament of head 0, site of head 0, site of head 1].
    velocity, on_rate, off_rate = jax.vmap(one_way, out_axes=2)(
        points, points[::-1], jnp.stack([rods.direction, rods.direction[::-1]])
    )
    own_width = jnp.stack([width, width[::-1]])[:, None, :, None, None]
    walks_off = ~np.array(table.end_pausing)[:, None, None, None]
    double_drift = velocity * h / own_width
    double_spread = unless_fixed(model, table.double_diffusivity)[..., None, None, None] * h / own_width**2
    by_filament = width[None, None, :, None]
    kind = SpeciesLookup(table)
    unloaded = unless_fixed(model, stepping_speed(kind, kind.max_speed, jnp.zeros_like(kind.max_speed)).T)
    single_drift = unloaded.T[..., None, None] * h / by_filament
    single_spread = unless_fixed(model, table.single_diffusivity).T[..., None, None] * h / by_filament**2

    binding = on_rate * own_width * h
    release = unless_fixed(model, table.single_off_rate).T[..., None, None] * h
    single_hazard = release + _by_lone_head(binding[1].sum(axis=-1), binding[0].sum(axis=-2))
    capture = first_binding(model).T[..., None, None] * by_filament * h
    capture = jnp.broadcast_to(capture, single_hazard.shape)
    capture *= _chance(capture.sum(axis=(1, 2, 3), keepdims=True))
    single_chance, breaking = _chance(single_hazard), off_rate * h * _chance(off_rate.sum(axis=0) * h)[None]

    group = np.array(table.site_group)
    shares_sites = (group[:, None] == group) & (group >= 0)

    def per_site(single: Array, first: Array, second: Array) -> Float[Array, "species filament cells"]:
        """The heads of each species' site group: lone ones, and heads 0 and 1 of crosslinks."""
        heads = single.sum(axis=1) + first.sum(axis=-1) + second.sum(axis=-2)[:, ::-1]
        sites = jnp.where(table.site_density > 0, table.site_density, 1)[:, None, None] * width[None, :, None]
        return jnp.tensordot(shares_sites.astype(heads.dtype), heads, 1) / sites

    def vacancy(counts: _Counts) -> Array:
        if not shares_sites.any():
            return jnp.ones((1, 2, cells))
        return jnp.maximum(1 - per_site(counts.single, counts.double, counts.double), 0)

    def move(counts: _Counts) -> _Counts:
        free = vacancy(counts)
        single, lost = _transport(counts.single, single_drift, single_spread, walks_off, free[:, None])
        turned, first_off = _transport(
            counts.double.swapaxes(-1, -2),
            double_drift[0].swapaxes(-1, -2),
            double_spread[0],
            walks_off,
            free[:, :, None],
        )
        double, second_off = _transport(
            turned.swapaxes(-1, -2), double_drift[1], double_spread[1], walks_off, free[:, ::-1, None]
        )
        return _Counts(
            counts.unbound + lost.sum(axis=(1, 2)), single + _by_lone_head(second_off, first_off), double
        )

    def react(counts: _Counts) -> _Counts:
        lone, captured = counts.single * single_chance, counts.unbound[:, None, None, None] * capture
        first, second = lone[:, 1, ::-1, None, :] * binding[0], lone[:, 0, :, :, None] * binding[1]
        if shares_sites.any():
            # As in the Monte Carlo step, a head is put back if its site is taken or another arrives too.
            kept = vacancy(counts) * jnp.exp(-per_site(captured, first, second))
            captured, first, second = (
                captured * kept[:, None],
                first * kept[..., None],
                second * kept[:, ::-1, None],
            )
        broken = counts.double[None] * breaking
        freed = _by_lone_head(broken[1].sum(axis=-1), broken[0].sum(axis=-2))
        return _Counts(
            counts.unbound + jnp.sum(lone * release - captured, axis=(1, 2, 3)),
            counts.single
            + captured
            + freed
            - lone * release
            - _by_lone_head(second.sum(axis=-1), first.sum(axis=-2)),
            counts.double + first + second - broken.sum(axis=0),
        )

    @jax.checkpoint
    def frame(counts: _Counts, _: None) -> tuple[_Counts, _Counts]:
        counts = lax.scan(jax.checkpoint(lambda c, _: (react(move(c)), None)), counts, length=every)[0]
        return counts, counts

    courant = jnp.maximum(
        jnp.max(2 * jnp.abs(double_drift) + 3 * double_spread),
        jnp.max(2 * jnp.abs(single_drift) + 3 * single_spread),
    )
    in_space = jnp.asarray(table.fixed_head)[state.motors.species] & (state.motors.filament[:, 0] < 0)
    antiparallel = kind.has_antiparallel_speed[None] & (unless_fixed(model, table.antiparallel_speed) != 0)
    faults = {
        "spheres": rods.is_sphere.any(),
        "a head that is fixed in space": in_space.any(),
        # Their speed depends on which head is in front of which, and densities do not hold that.
        "the queues of heads that walk in a site_group": jnp.any(
            ((unloaded != 0) | antiparallel) & (group >= 0)[None]
        ),
    }
    valid = jnp.where(courant <= 1, one_or_nan(faults), jnp.nan)
    counts = lax.scan(frame, _histogram(state, table.count, cells), length=frames)[1]
    found = Densities(
        h * every * np.arange(1.0, frames + 1),
        sites,
        counts.unbound * valid,
        counts.single * valid / by_filament[None],
        counts.double * valid / width.prod(),
    )
    return found, lax.stop_gradient(courant), faults


def _by_lone_head(first: Array, second: Array) -> Array:
    """The layout of singly bound motors, from arrays for heads 0 and 1 by the filament of head 0."""
    return jnp.stack([first, second[:, ::-1]], axis=1)


def _chance(hazard: Array) -> Array:
    """(1 − exp(−hazard)) / hazard: what turns a hazard's parts into their probabilities in a step."""
    small = hazard < 1e-6
    return jnp.where(small, 1 - hazard / 2, -jnp.expm1(-hazard) / jnp.where(small, 1, hazard))


def _transport(
    counts: Array, drift: Array, spread: Array, walks_off: np.ndarray, free: Array
) -> tuple[Array, Array]:
    """One step along the last axis, with drift and diffusivity in cells and steps; and what left the ends.

    Heads hop into a cell in proportion to the share of its sites that are `free`.
    """
    drift = jnp.broadcast_to(drift, counts.shape)
    jump = jnp.diff(counts, axis=-1)
    # Van Leer's limited slope: plain upwinding would add more diffusion than a motor has.
    left, right = jump[..., :-1], jump[..., 1:]
    monotone = left * right > 1e-30
    slope = jnp.where(monotone, 2 * left * right / jnp.where(monotone, left + right, 1), 0)
    slope = jnp.pad(slope, [(0, 0)] * (counts.ndim - 1) + [(1, 1)])
    face = (drift[..., 1:] + drift[..., :-1]) / 2
    lead = (1 - jnp.abs(face)) / 2
    carried = jnp.where(
        face > 0, counts[..., :-1] + lead * slope[..., :-1], counts[..., 1:] - lead * slope[..., 1:]
    )
    leak = spread / (0.5 + _OVERSHOOT * safe_sqrt(2 * spread))
    low = jnp.where(walks_off, (jnp.maximum(-drift[..., :1], 0) + leak) * counts[..., :1], 0)
    high = jnp.where(walks_off, (jnp.maximum(drift[..., -1:], 0) + leak) * counts[..., -1:], 0)
    behind, ahead = free[..., :-1], free[..., 1:]
    hops = counts[..., :-1] * ahead - counts[..., 1:] * behind
    flux = jnp.concatenate([-low, face * carried * (behind + ahead) / 2 + spread * hops, high], axis=-1)
    return counts - jnp.diff(flux, axis=-1), (low + high)[..., 0]


def _histogram(state: State, species: int, cells: int) -> _Counts:
    motors = state.motors
    bound, filament = motors.filament >= 0, jnp.maximum(motors.filament, 0)
    cell = jnp.clip((motors.site / state.filaments.length[filament] + 0.5) * cells, 0, cells - 1).astype(
        jnp.int32
    )

    def count(shape: tuple[int, ...], chosen: Array, *index: Array) -> Array:
        return jnp.zeros((species, *shape)).at[(motors.species, *index)].add(chosen.astype(float))

    lone = [count((2, cells), bound[:, e] & ~bound[:, 1 - e], filament[:, e], cell[:, e]) for e in (0, 1)]
    return _Counts(
        count((), ~bound.any(axis=1)),
        jnp.stack(lone, axis=1),
        count((2, cells, cells), bound.all(axis=1), filament[:, 0], cell[:, 0], cell[:, 1]),
    )
