"""The steady sliding of two long filaments, from a balance of forces.

Far from the ends a crosslink is described by one number, the offset x of its heads along the filaments, and
its density obeys  d/dx (u ψ − d ψ′) = Σ k_on χ − Σ k_off ψ,  where u is the heads' relative velocity.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jlens.core.model import Model, with_current_laws
from jlens.core.species import FACTORS, SpeciesLookup
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.mean_field.crosslinks import Crosslinks, crosslinks, first_binding, unless_fixed
from jlens.mean_field.scope import beyond_the_rates, one_or_nan, refuse
from jlens.numerics.vectors import Vec
from jlens.physics.mechanics.mobility import drag
from jlens.physics.motors import rates

_CELLS = 400
_HALVINGS = 16
_TINY = 1e-12
_ALIGNED = 0.99  # The least cosine between directions that count as parallel.


def sliding_velocity(model: Model, state: State) -> Float[Array, ""]:
    """The steady velocity of the last filament along its own direction, relative to the first, in µm/s.

    `state` holds two parallel or antiparallel rods, or one rod on motors fixed in space, which
    are taken to lie on a line beside it. It gives the lengths and the number of motors of each species;
    ends are ignored. The velocity and the distance between the axes are those at which tethers, drag and
    external forces along the axis balance, and their derivative is implicit. Where sticking and gliding are
    both steady, this is one of the two. Motors that never let go have no steady density, and give NaN.
    What the balance does not hold, such as a `site_group`, is an error, or NaN under a transformation.

    Args:
        model, state: the system.
    """
    unmodelled = {
        "chains or living filaments": state.chains is not None,
        "a shear_rate": state.strain is not None,
        "a speed_factor, binding_factor or unbinding_factor": model.motors.has_laws(*FACTORS),
        "heads that exclude each other in a site_group": max(model.motors.site_group, default=-1) >= 0,
        **beyond_the_rates(model),
        "a force_tolerance": model.force_tolerance is not None,
        "potentials or other forces": model.potentials + model.forces,
        "links": state.links.size,
    }
    refuse("sliding_velocity", unmodelled)
    if state.filaments.length.shape not in ((1,), (2,)) or not state.motors.count:
        raise InputError("sliding_velocity needs one system of one or two rods, with motors")
    if state.filaments.count == 1 and not all(model.motors.fixed_head):
        raise InputError("one filament slides only on motors that have a fixed head")
    if any(model.motors.has_end_off_rate):
        message = "sliding_velocity ignores the filaments' ends, so end_off_rate has no effect on it"
        warn(message)
    faults = _faults(model, state)
    refuse("sliding_velocity", faults)
    return _steady_velocity(with_current_laws(model, state), state) * one_or_nan(faults)


@jax.jit
def _faults(model: Model, state: State) -> dict[str, Array]:
    rods, motors, force = state.filaments, state.motors, model.external_force
    across = jnp.sum(force * rods.direction, axis=1) ** 2 < _ALIGNED**2 * jnp.sum(force**2, axis=1)
    in_space = SpeciesLookup(model.motors, motors.species).fixed_head & (motors.filament[:, 0] < 0)
    return {
        "spheres": rods.is_sphere.any(),
        "filaments that are not parallel or antiparallel": abs(rods.direction[0] @ rods.direction[-1])
        < _ALIGNED,
        "an external_force across a filament": jnp.any(across & ~rods.immovable),
        "an external_torque": jnp.any(model.external_torque.any(axis=1) & ~rods.immovable),
        "motors fixed in space beside two filaments": in_space.any() & ~rods.immovable[0] & (rods.count == 2),
    }


@jax.jit
def _steady_velocity(model: Model, state: State) -> Array:
    rods, kind = state.filaments, SpeciesLookup(model.motors)
    mobility = jnp.where(rods.immovable, 0, 1 / drag(model, state)[0])
    sense = np.array([-1.0, 1.0])[-rods.count :]
    drift = jnp.sum(sense * mobility * (model.external_force @ rods.direction[-1]))
    fastest = 2 * jnp.maximum(jnp.abs(kind.max_speed), jnp.abs(kind.antiparallel_speed)).max()
    limit = lax.stop_gradient(1.1 * (fastest + jnp.abs(drift)) + 1e-6)
    collides = model.collision_radius_ratio if model.sterics or rods.count == 1 else 1e-3
    contact, capture = collides * (rods.radius[0] + rods.radius[-1]), first_binding(model)
    # Beyond their rest length all tethers pull.
    heights = lax.stop_gradient(
        (0.9 * contact, 1.1 * jnp.maximum(model.filament_diameter + kind.rest_length.max(), contact))
    )

    def imbalance(unknowns: Array) -> Array:
        velocity, height = unknowns
        along, apart = _tether_force(model, state, capture, velocity, height)
        # Tethers pull the filaments together until they touch.
        return jnp.stack([drift + mobility.sum() * along - velocity, jnp.maximum(apart, contact - height)])

    def solve(function: Callable[[Array], Array], _: Array) -> Array:
        def level(stretched: Array) -> tuple[Array, Array]:
            # The sinh resolves a stuck filament's creep as finely as free sliding.
            velocity = limit * jnp.sinh(stretched) / np.sinh(10.0)

            def lift(height: Array) -> tuple[Array, Array]:
                left = function(jnp.stack([velocity, height]))
                return left[1], jnp.stack([velocity, height, left[0]])

            found = _find_root(lift, *heights, jnp.zeros(3))
            return found[2], found[:2]

        return _find_root(level, jnp.full((), -10.0), jnp.full((), 10.0), jnp.zeros(2))

    def solve_tangent(linear: Callable[[Array], Array], right: Array) -> Array:
        (a, b), (c, d) = jax.jacfwd(linear)(right)
        return jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)

    velocity = lax.custom_root(imbalance, jnp.zeros(2), solve, solve_tangent)[0]
    present = jnp.any(state.motors.species[None] == np.arange(model.motors.count)[:, None], axis=1)
    steady = jnp.all(~present | (unless_fixed(model, model.motors.double_off_rate).sum(axis=0) > 0))
    return velocity * jnp.where(steady, 1, jnp.nan)


def _find_root(
    function: Callable[[Array], tuple[Array, Array]], low: Array, high: Array, blank: Array
) -> Array:
    """The second result of a function where its first falls through zero: bisection, then interpolation."""

    def halve(_: int, ends: Array) -> Array:
        middle = ends[:, 0].mean()
        value, extra = function(middle)
        row = jnp.concatenate([jnp.stack([middle, value]), extra])
        return jnp.where(jnp.stack([value > 0, ~(value > 0)])[:, None], row[None], ends)

    ends = jnp.pad(jnp.stack([low, high])[:, None], ((0, 0), (0, 1 + len(blank))), constant_values=jnp.nan)
    first, second = lax.fori_loop(0, _HALVINGS, halve, ends)
    return (first + (second - first) * first[1] / (first[1] - second[1]))[2:]


def _tether_force(
    model: Model, state: State, capture: Array, velocity: Array, height: Array
) -> tuple[Array, Array]:
    """On the last filament, along it and away from the first."""
    rods, motors, kind = state.filaments, state.motors, SpeciesLookup(model.motors)
    # Wide enough for a head that walks until it is torn off.
    torn = jnp.sqrt(30 * model.thermal_energy / (jnp.maximum(kind.energy_factor, 0.02) * kind.stiffness))
    reach = lax.stop_gradient((rates.crosslink_reach(model, kind) + torn).max())
    offset, width = reach * np.linspace(-1, 1, _CELLS), 2 * reach / (_CELLS - 1)
    polarity = jnp.stack([jnp.sign(rods.direction[0] @ rods.direction[-1]), jnp.ones(())])
    mine = motors.species[None] == np.arange(model.motors.count)[:, None]
    on_last = (motors.filament[:, 0] == rods.count - 1)[None]
    based = jnp.stack([jnp.sum(mine & ~on_last, axis=1), jnp.sum(mine & on_last, axis=1)]).astype(float)

    def one_way(side: Array, signs: Array, lengths: Array) -> tuple[Array, Array]:
        """Head 1 is on the last filament if `side` is 1, and on the first if it is −1."""
        between = Vec(offset, jnp.full_like(offset, height), jnp.zeros_like(offset))
        links = crosslinks(model, between, jnp.outer(signs, np.eye(3)[0]), anchored=rods.count == 1)
        relative = signs[1] * links.velocity[1] - signs[0] * links.velocity[0] + side * velocity
        density, total = _occupancy(model, links, relative, width, capture * lengths[:, None])
        force = -jnp.sum(density[None] * links.force[:2], axis=-1) * width
        return jnp.stack([side * force[0], force[1]]), total

    lengths = rods.length[np.array([0, -1])]
    forces, totals = jax.vmap(one_way)(
        jnp.array([1.0, -1.0]), jnp.stack([polarity, polarity[::-1]]), jnp.stack([lengths, lengths[::-1]])
    )
    unbound = based.sum(axis=0) / (1 + totals.sum(axis=0))
    count = jnp.where(kind.fixed_head[None], based / (totals + _TINY), unbound[None])
    along, apart = jnp.sum(count[:, None] * forces, axis=(0, 2))
    return along, apart


def _occupancy(
    model: Model, links: Crosslinks, velocity: Array, width: Array, arrive: Float[Array, "2 species"]
) -> tuple[Float[Array, "species cells"], Float[Array, " species"]]:
    """Crosslinks per µm of offset and all bound motors, for each unbound motor or each lone fixed head."""
    diffusivity = unless_fixed(model, model.motors.double_diffusivity).sum(axis=0)[:, None]
    forward, backward = _hopping((velocity[:, 1:] + velocity[:, :-1]) / 2, diffusivity, width)
    forward, backward = jnp.pad(forward, ((0, 0), (0, 1))), jnp.pad(backward, ((0, 0), (1, 0)))
    response = lax.linalg.tridiagonal_solve(
        -jnp.roll(forward, 1, axis=1),
        forward + backward + links.off_rate.sum(axis=0) + _TINY,
        -jnp.roll(backward, -1, axis=1),
        jnp.moveaxis(links.on_rate[::-1], 0, -1),
    )
    # response[..., e] is the density that one motor with only head e bound keeps up. Its crosslinks come
    # back with the same head bound, or turn over to the other.
    turnover = jnp.sum(links.off_rate * jnp.moveaxis(response, -1, 0), axis=-1) * width
    leave = unless_fixed(model, model.motors.single_off_rate) + 1e-9
    determinant = leave[0] * leave[1] + leave[0] * turnover[1] + leave[1] * turnover[0]
    single = (arrive * leave[::-1] + arrive.sum(axis=0)[None] * turnover[::-1]) / determinant[None]
    single = jnp.where(SpeciesLookup(model.motors).fixed_head[None], np.array([[1.0], [0.0]]), single)
    density = jnp.sum(response * single.T[:, None, :], axis=-1)
    return density, single.sum(axis=0) + density.sum(axis=-1) * width


def _hopping(velocity: Array, diffusivity: Array, width: Array) -> tuple[Array, Array]:
    """Rates to the next cell and back, exact for constant drift and diffusion (Scharfetter and Gummel)."""
    diffusivity = diffusivity + 1e-9
    peclet = velocity * width / (2 * diffusivity)
    slow = jnp.abs(peclet) < 1e-3
    mixing = jnp.where(
        slow, diffusivity / width * (1 + peclet**2 / 3), velocity / (2 * jnp.tanh(jnp.where(slow, 1, peclet)))
    )
    return (mixing + velocity / 2) / width, (mixing - velocity / 2) / width
