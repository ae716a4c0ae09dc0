"""The shapes of chains, and the energy in a network."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jlens.analysis.arguments import check_system
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import safe_sqrt
from jlens.physics.forces.joints import joint_elasticity


class TangentCorrelation(NamedTuple):
    distance: Float[Array, " segments"]
    """µm along the chain: the mean for segments that are 0, 1, 2, ... places apart."""
    value: Float[Array, " segments"]
    """The mean cosine of the angle between them."""


class StrainEnergy(NamedTuple):
    """pN·µm."""

    bending: Float[Array, ""]
    stretching: Float[Array, ""]
    tethers: Float[Array, ""]

    @property
    def total(self) -> Float[Array, ""]:
        return self.bending + self.stretching + self.tethers


def _along_chains(name: str, model: Model, state: State) -> tuple[Array, Array]:
    """Lengths `[chains, segments]` and directions `[chains, segments, 3]`, zero past a chain's end."""
    check_system(model, state)
    if state.chains is None:
        raise InputError(f"{name} needs a system with chains; see System.add_chains")
    segments, rods = state.chains.segments, state.filaments
    return jnp.where(segments >= 0, rods.length[segments], 0), jnp.where(
        segments[..., None] >= 0, rods.direction[segments], 0
    )


def tangent_correlation(model: Model, state: State) -> TangentCorrelation:
    """Over all chains. In equilibrium it decays over the persistence length, or twice that in a plane.

    Args:
        model, state: the system.
    """
    length, direction = _along_chains("tangent_correlation", model, state)
    arc, places = jnp.cumsum(length, axis=1) - length / 2, jnp.arange(length.shape[1])

    def at(lag: Array) -> TangentCorrelation:
        pair = (length > 0) & (jnp.roll(length, lag, axis=1) > 0) & (places >= lag)[None]
        cosine = jnp.sum(direction * jnp.roll(direction, lag, axis=1), axis=2)
        return TangentCorrelation(
            jnp.mean(arc - jnp.roll(arc, lag, axis=1), where=pair), jnp.mean(cosine, where=pair)
        )

    return jax.lax.map(at, places)


def filament_strain(model: Model, state: State) -> Float[Array, " chains"]:
    """1 − end-to-end distance / length of each chain: large when buckled, and NaN in an empty row.

    Args:
        model, state: the system.
    """
    length, direction = _along_chains("filament_strain", model, state)
    span = jnp.sum(length[..., None] * direction, axis=1)
    total = length.sum(axis=1)
    return jnp.where(
        total > 0, 1 - safe_sqrt(jnp.sum(span**2, axis=1)) / jnp.where(total > 0, total, 1), jnp.nan
    )


def strain_energy(model: Model, state: State) -> StrainEnergy:
    """In the chains' bends and, from the last step's forces, in their stretch and in motors' tethers.

    Args:
        model, state: the system.
    """
    check_system(model, state)
    tethers = jnp.sum(state.motors.tension**2 / model.motors.stiffness[state.motors.species]) / 2
    if model.chains is None or state.chains is None:
        return StrainEnergy(jnp.zeros(()), jnp.zeros(()), tethers)
    length, direction = _along_chains("strain_energy", model, state)
    joined, spacing = length[:, 1:] > 0, (length[:, 1:] + length[:, :-1]) / 2
    turn, mean = direction[:, 1:] - direction[:, :-1], direction[:, 1:] + direction[:, :-1]
    bends = jnp.sum(turn**2, axis=2) / jnp.where(joined, spacing, 1) * joined
    # A bending spring's push is part of the load that a joint carries without stretching.
    load = state.chains.force + state.chains.bending_force * (model.chains.bending == "springs")
    stretches = jnp.sum(load * mean, axis=2) ** 2 / jnp.maximum(jnp.sum(mean**2, axis=2), 1e-12) * spacing
    moduli = joint_elasticity(model, state)
    return StrainEnergy(
        jnp.sum(moduli.bending_modulus * bends) / 2, jnp.sum(stretches / moduli.stretch_modulus) / 2, tethers
    )
