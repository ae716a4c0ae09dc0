"""The motor's laws: speed, stretch and the four transition rates (Yan et al. 2022, Appendix 2).

Each takes a `SpeciesLookup` and arrays that broadcast against its motors. Results by head are `[2, motors]`.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erf
from jaxtyping import Array, Float

from jlens.core.chemistry import MICROMOLAR
from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.errors import InputError
from jlens.numerics.arrays import safe_sqrt
from jlens.numerics.vectors import Vec

CUTOFF = 1e-4
"""A head does not crosslink where the rate is below this share of its peak."""

SURFACE_REACH = 2.0
"""The surface tether law has no longest tether, so a head binds only within this many ordinary reaches."""


def local_factor(model: Model, kind: SpeciesLookup, name: str, point: Vec) -> Array | float:
    """What the species' law of this name gives at each motor's point, at the step's time."""
    factor: Any = 1.0
    for k, law in enumerate(getattr(model.motors, name)):
        if law is not None:
            mine, position = kind.index == k, model.space.wrap(point).array()
            own = jnp.asarray(
                law(jnp.where(mine[:, None], position, lax.stop_gradient(position)), model.clock), float
            )
            if own.shape not in ((), mine.shape):
                raise InputError(
                    f"{name}[{k}] must return one number, or one for each row of position, not an array of "
                    f"shape {own.shape}. The x of each is position[:, 0]"
                )
            # A negative rate fails the step, as a NaN does.
            factor = jnp.where(
                mine, own if name == "speed_factor" else jnp.where(own < 0, jnp.nan, own), factor
            )
    return factor


def stepping_speed(
    kind: SpeciesLookup, max_speed: Float[Array, "2 n"], load: Float[Array, "2 n"]
) -> Float[Array, "2 n"]:
    """Speed under a load along the stepping direction (eq. 1)."""
    stall_force, limit = kind.by_head(kind.stall_force), kind.by_head(kind.speed_limit)
    free = 1 + load / stall_force
    share = jnp.where(load < (limit - 1) * stall_force, jnp.maximum(free, 0), limit)
    # With no load a head sits on the kink. It has the mean of the two slopes, and none by the limit.
    share = jnp.where((load == 0) & (limit == 1), (1 + free) / 2, share)
    return kind.apply(kind.table.force_velocity, max_speed * share, max_speed, load, stall_force)


def surface_share(model: Model, axis_distance: Array) -> Array:
    """The part of a line from one axis to another, `axis_distance` away, that lies between the surfaces."""
    apart = axis_distance > model.filament_diameter
    return jnp.where(apart, 1 - model.filament_diameter / jnp.where(apart, axis_distance, 1), 0)


def _diameter(model: Model, kind: SpeciesLookup) -> Array:
    """The part of the distance between a motor's axis points that is not tether."""
    if any(kind.table.between_axes):
        return jnp.where(kind.between_axes, 0, model.filament_diameter)
    return model.filament_diameter


def _or_ranged(kind: SpeciesLookup, radius: Array) -> Array:
    """`radius`, or for a species with a `binding_range` the wider of its heads'."""
    if not any(kind.table.has_binding_range):
        return radius
    widest = jnp.where(free_to_bind(kind), kind.binding_range, 0).max(axis=0)
    return jnp.where(kind.has_binding_range, widest, radius)


def _or_given(kind: SpeciesLookup, name: str, rate: Array, area: Callable[[], Array]) -> Array:
    """`rate`, or a species' own of this name: that itself within a `binding_range`, and with a `binding_jump`
    the rate per µm that binds as often on average, when spread over the `area` that the head explores."""
    if not any(kind.table.has_single_binding_rate):
        return rate
    share = jnp.where(kind.has_binding_range, 1, 2 * kind.binding_jump / jnp.maximum(area(), 1e-12))
    return jnp.where(
        kind.by_head(kind.has_single_binding_rate), getattr(kind, name) * kind.by_head(share), rate
    )


def explored_area(rest: Any, width: Any, library: Any = lax) -> Any:
    """µm² of a plane, weighted by the Boltzmann factor of a tether of this rest length and thermal width."""
    z = rest / (math.sqrt(2) * width)
    ring = rest * math.sqrt(math.pi / 2) * (1 + library.erf(z))
    return 2 * math.pi * width * (width * library.exp(-(z**2)) + ring)


def tether_stretch(model: Model, kind: SpeciesLookup, distance: Array, axis_distance: Array) -> Array:
    """Stretch in µm for heads `distance` apart, one of them `axis_distance` from the other's axis."""
    length = distance - _diameter(model, kind)
    if any(kind.table.surface_tether):
        length = jnp.where(kind.surface_tether, surface_share(model, axis_distance) * distance, length)
    return length - kind.rest_length


def capture_radius(model: Model, kind: SpeciesLookup) -> Float[Array, " n"]:
    jump = safe_sqrt(6 * kind.unbound_diffusivity * model.time_step)
    return _or_ranged(kind, jnp.maximum(kind.capture_radius, jump))


def capture_rate(model: Model, kind: SpeciesLookup) -> Float[Array, "2 n"]:
    """Of first binding, per µm of filament inside the capture sphere."""
    radius = capture_radius(model, kind)
    volume = 4 / 3 * math.pi * radius**3
    if model.takes_long_steps and model.space.monolayer:
        # A long step widens the disc, and must not thicken the layer that it stands for.
        volume = 4 / 3 * math.pi * radius**2 * jnp.where(kind.capture_radius > 0, kind.capture_radius, radius)
    sites = kind.site_density / (MICROMOLAR * jnp.where(volume > 0, volume, jnp.inf))
    rate = kind.single_off_rate * kind.single_association * kind.by_head(sites)
    return _or_given(kind, "single_binding_rate", rate, lambda: math.pi * radius**2)


def _width(model: Model, kind: SpeciesLookup) -> Float[Array, " n"]:
    """The standard deviation of the crosslinking rate, a Gaussian in the stretch."""
    return jnp.sqrt(model.thermal_energy / ((1 - kind.energy_factor) * kind.stiffness))


def _likeliest_stretch(kind: SpeciesLookup) -> Float[Array, " n"]:
    return kind.unbinding_length / (1 - kind.energy_factor)


def peak_crosslink_rate(model: Model, kind: SpeciesLookup) -> Float[Array, "2 n"]:
    """Of a free head binding, per µm of filament at the likeliest stretch."""
    width = _width(model, kind)
    sites = kind.site_density * jnp.exp((_likeliest_stretch(kind) / width) ** 2 / 2)
    if any(kind.table.binding_volume):
        rest = _diameter(model, kind) + kind.rest_length
        z = rest / (math.sqrt(2) * width)
        moment = (rest**2 + width**2) * width * math.sqrt(math.pi / 2) * (
            1 + erf(z)
        ) + rest * width**2 * jnp.exp(-(z**2))
        sites = jnp.where(kind.binding_volume, sites / (MICROMOLAR * 4 * math.pi * moment), sites)
    rate = kind.double_off_rate * kind.double_association * kind.by_head(sites)
    return _or_given(
        kind,
        "double_binding_rate",
        rate,
        lambda: explored_area(_diameter(model, kind) + kind.rest_length, width),
    )


def crosslink_share(model: Model, kind: SpeciesLookup, stretch: Array) -> Array:
    """The crosslinking rate at a stretch, as a share of its peak and without the cutoff."""
    share = jnp.exp(-(((stretch - _likeliest_stretch(kind)) / _width(model, kind)) ** 2) / 2)
    share = jnp.where(kind.has_binding_range, 1, share) if any(kind.table.has_binding_range) else share
    return share * jump_share(model, kind, stretch) if any(kind.table.has_binding_jump) else share


def jump_share(model: Model, kind: SpeciesLookup, stretch: Array) -> Array:
    """The mean of min(1, exp(−work / kT)) over jumps of up to `binding_jump`, either way.

    Of a jump in a plane, 2/π lies along the tether. Binding and unbinding both have this factor, so it leaves
    the equilibrium as it is.
    """
    work = jnp.abs(kind.stiffness * stretch) * (2 / math.pi) * kind.binding_jump / model.thermal_energy
    safe = jnp.maximum(work, 1e-4)
    return (1 + jnp.where(work > 1e-4, -jnp.expm1(-safe) / safe, 1 - work / 2)) / 2


def end_reach(kind: SpeciesLookup) -> Array:
    """Heads jump to an end from a half disc beyond it. So many µm of filament would draw as many."""
    return math.pi / 4 * kind.binding_jump


def tether_range(model: Model, kind: SpeciesLookup) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """The shortest and longest tether, between surfaces, that a head binds with."""
    middle = kind.rest_length + _likeliest_stretch(kind)
    spread = _width(model, kind) * math.sqrt(-2 * math.log(CUTOFF))
    return middle - spread, middle + spread


def crosslink_reach(model: Model, kind: SpeciesLookup) -> Float[Array, " n"]:
    """The largest distance between axis points at which a head binds."""
    reach = jnp.maximum(_diameter(model, kind) + tether_range(model, kind)[1], 0)
    return _or_ranged(kind, jnp.where(kind.surface_tether, SURFACE_REACH * reach, reach))


def crosslink_clearance(model: Model, kind: SpeciesLookup) -> Float[Array, " n"]:
    """The least such distance."""
    least = jnp.maximum(tether_range(model, kind)[0] + _diameter(model, kind), 0)
    return jnp.where(kind.has_binding_range, 0, least) if any(kind.table.has_binding_range) else least


def polarity_share(kind: SpeciesLookup, alignment: Array | int) -> Array:
    """The factor on the crosslinking rate between filaments whose directions have this dot product."""
    ratio = kind.parallel_ratio
    return jnp.where(alignment > 0, jnp.minimum(ratio, 1), 1 / jnp.maximum(ratio, 1))


def crosslink_off_rate(model: Model, kind: SpeciesLookup, stretch: Array) -> Float[Array, "2 n"]:
    """Of each head of a crosslink."""
    tension = kind.stiffness * stretch
    work = tension * (kind.energy_factor * stretch / 2 + kind.unbinding_length)
    # Beyond e⁶⁰ a head lets go at once anyway, and float32 would soon overflow.
    rate = kind.double_off_rate * kind.by_head(jnp.exp(jnp.minimum(work * (1 / model.thermal_energy), 60)))
    if any(kind.table.has_unbinding_force):
        force = jnp.where(kind.unbinding_force > 0, kind.unbinding_force, jnp.inf)
        rate *= jnp.exp(jnp.minimum(kind.by_head(jnp.abs(tension)) * (1 / force), 25))
    rate = kind.apply(kind.table.unbinding, rate, kind.double_off_rate, kind.by_head(tension))
    return rate * kind.by_head(jump_share(model, kind, stretch)) if any(kind.table.has_binding_jump) else rate


def free_to_bind(kind: SpeciesLookup) -> Array:
    """Which heads bind and unbind at all, `[2, motors]`."""
    return kind.lookup(np.array([[not fixed, True] for fixed in kind.table.fixed_head]).reshape(-1, 2).T)


def search_radius(model: Model) -> Float[Array, ""]:
    """The largest distance from an axis at which any motor can bind to it."""
    kind = SpeciesLookup(model.motors)
    free = free_to_bind(kind)
    captures = ~kind.fixed_head & jnp.any(capture_rate(model, kind) > 0, axis=0)
    crosslinks = jnp.any(free & (peak_crosslink_rate(model, kind) > 0), axis=0)
    radii = jnp.maximum(
        jnp.where(captures, capture_radius(model, kind), 0),
        jnp.where(crosslinks, crosslink_reach(model, kind), 0),
    )
    if any(model.motors.has_binding_jump):
        radii = jnp.where(radii > 0, radii + end_reach(kind), 0)
    return radii.max(initial=0)
