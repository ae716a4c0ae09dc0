"""Checks on the host that a model and a state can be simulated."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jlens.building.chemistry_checks import check_chemistry
from jlens.core.groups import POINT_FORCES, is_given, of_group
from jlens.core.model import Model
from jlens.core.paths import BENDING_METHODS, SCHEMES
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.core.status import Code, explanation
from jlens.errors import InputError
from jlens.loop.entry import check_match, typed
from jlens.numerics.solver import METHODS
from jlens.physics.forces.potentials import energies, steps_per_relaxation
from jlens.physics.mechanics.mobility import Mobility
from jlens.physics.motors import rates
from jlens.physics.motors.exclusion import check_sites

POSITIVE = frozenset(
    [
        "time_step",
        "viscosity",
        "thermal_energy",
        "tolerance",
        "force_tolerance",
        "contact_stiffness",
        "max_iterations",
        "link_stiffness",
        "collision_radius_ratio",
        "stiffness",
        "stall_force",
        "radius",
        "bending_modulus",
        "monomer_length",
        "branch_stiffness",
        "branch_bending",
        "branch_dihedral",
        "size",
    ]
)
SIGNED = frozenset(
    [
        "low",
        "high",
        "center",
        "normal",
        "axis",
        "external_force",
        "external_torque",
        "propulsion",
        *POINT_FORCES,
        "link_gap",
        "max_speed",
        "antiparallel_speed",
        "unbinding_length",
        "direction",
        "site",
        "position",
        "velocity",
        "angular_velocity",
        "tension",
        "shear_rate",
        "anchor_velocity",
        "growing_speed",
        "side",
        "corners",
        "offset",
    ]
)


def requirement(name: str, values: Any) -> tuple[np.ndarray, str]:
    """Which values of the field with this name are allowed, and the rule in words."""
    values = np.asarray(values, float)
    finite = np.isfinite(values)
    if name in ("unbinding_force", "rebirth_rate"):
        return values >= 0, "zero or positive"
    if name in POSITIVE:
        return finite & (values > 0), "positive"
    if name in ("stretch_modulus", "growing_force", "max_length", "total_length", "drag_length"):
        return values > 0, "positive"
    if name == "speed_limit":
        return finite & (values >= 1), "at least 1"
    if name == "energy_factor":
        return (values >= 0) & (values < 1), "at least 0 and below 1"
    signed = name in SIGNED or name.endswith("_rounding")
    return (finite, "finite") if signed else (finite & (values >= 0), "zero or positive")


def validate(model: Model, state: State) -> None:
    """Raise `InputError` for the first thing that is wrong."""
    model, state = typed(model, state)
    validate_model(model)
    _check_numbers({"filaments": state.filaments, "motors": state.motors})
    check_match(model, state)
    _check_state(model, state)
    check_chemistry(model, state)
    check_sites(model, state, longest_lengths(model, state))
    _check_precision(model, state)
    _check_box(model, state)


def validate_model(model: Model) -> None:
    """The checks that need no state."""
    _check_numbers({"": model})
    if model.solver not in METHODS:
        raise InputError(f"solver must be one of {', '.join(METHODS)}, not {model.solver!r}")
    if model.scheme not in SCHEMES:
        raise InputError(f"scheme must be one of {', '.join(SCHEMES)}, not {model.scheme!r}")
    if np.any(np.asarray(model.space.high) <= np.asarray(model.space.low)):
        raise InputError(f"the box from {model.space.low} to {model.space.high} has no volume")
    for k, boundary in enumerate(model.boundaries):
        for name in ("normal", "axis"):
            if not np.any(np.asarray(getattr(boundary, name, 1))):
                raise InputError(f"boundaries[{k}].{name} must not be zero")
    if model.chains and model.chains.bending not in BENDING_METHODS:
        raise InputError(f"bending must be one of {', '.join(BENDING_METHODS)}, not {model.chains.bending!r}")
    if model.shear_rate is not None and model.space.periodic[1] and not model.space.periodic[0]:
        raise InputError("a sheared box that is periodic along y must be periodic along x too")
    if model.force_tolerance is not None and np.any(np.asarray(model.brownian_energy)):
        raise InputError("Brownian filaments never come to rest. With a force_tolerance, give brownian=False")
    if model.attraction_stiffness is not None and model.contact_stiffness is None:
        raise InputError(
            "an attraction_stiffness is the other side of a soft contact. Give a contact_stiffness"
        )
    table = model.motors
    if not model.space.monolayer and np.any(
        np.logical_and(table.has_single_binding_rate, table.has_binding_jump)
    ):
        raise InputError(
            "binding rates with a binding_jump are for a monolayer. In space give a binding_range"
        )


def _check_numbers(trees: dict[str, Any]) -> None:
    for prefix, tree in trees.items():
        for path, leaf in jax.tree.leaves_with_path(tree):
            if jnp.issubdtype(leaf.dtype, jnp.floating):
                names = [getattr(part, "name", "") for part in path]
                own = {"parameters", "weights"} & set(names)  # A law's may have any name, and either sign.
                # A confinement with no stiffness is one that has been switched off.
                name = "rate" if names[-1] == "stiffness" and "each" in names else names[-1]
                allowed, rule = requirement("center" if own else name, leaf)
                if not allowed.all():
                    index = np.argwhere(~allowed)[0].tolist()
                    name = (prefix + jax.tree_util.keystr(path)).lstrip(".") + (str(index) if index else "")
                    raise InputError(f"{name} must be {rule}, not {np.asarray(leaf)[tuple(index)]:g}")


def _check_state(model: Model, state: State) -> None:
    filament, species = np.asarray(state.motors.filament), np.asarray(state.motors.species)
    links, count = np.asarray(state.links), state.filaments.count
    lengths = np.linalg.norm(np.asarray(state.filaments.direction), axis=1)
    # Heads that may share a chain can walk onto one segment of it.
    apart = ~np.append(model.motors.same_filament, False).astype(bool)[
        np.clip(species, -1, model.motors.count)
    ]
    problems = {
        "filament {} has a direction that is not a unit vector": np.abs(lengths - 1) > 1e-4,
        "motor {} is of a species that the model does not have": (species < 0)
        | (species >= model.motors.count),
        "motor {} is on a filament that does not exist": ((filament < -1) | (filament >= count)).any(axis=1),
        "motor {} has both heads on one filament": apart
        & (filament[:, 0] >= 0)
        & (filament[:, 0] == filament[:, 1]),
        "link {} joins a filament that does not exist": ((links < 0) | (links >= count)).any(axis=1),
        "link {} joins a filament to itself": links[:, 0] == links[:, 1],
    }
    named = [
        place
        for force in model.forces
        for own in getattr(force, "pairs", getattr(force, "triples", ()))
        for place in own
    ]
    if named and (
        max(named) >= count or (state.polymers and np.any(np.asarray(state.filaments.monomers)[named] >= 0))
    ):
        raise InputError("a hinge or an angle must join filaments that exist, and no living ones")
    if state.filaments.side is not None and model.shear_rate is not None:
        raise InputError("a shear flow does not turn rigid bodies, so a system cannot have both")
    if state.chains:
        segments = np.asarray(state.chains.segments)
        chain = np.full(count + 1, -1)
        chain[segments[segments >= 0]] = np.nonzero(segments >= 0)[0]
        held = chain[np.clip(filament, -1, count)]
        problems["motor {} has both heads on one chain"] = (
            apart & (held[:, 0] >= 0) & (held[:, 0] == held[:, 1])
        )
        problems["filament {} is a segment of a chain, and shorter than it is thick"] = (
            chain[:-1] >= 0
        ) & np.asarray(state.filaments.is_sphere)
    for message, wrong in problems.items():
        if wrong.any():
            raise InputError(message.format(np.argmax(wrong)))


def _check_precision(model: Model, state: State) -> None:
    if model.tolerance.dtype == np.float64:
        return
    extent = max(
        float(np.abs(np.asarray(a)).max())
        for a in (model.space.low, model.space.high, state.filaments.center)
    )
    resolution = float(np.finfo(np.float32).eps) * extent
    # Contacts and tethers between rods are measured from exact centres. The searches for them are not.
    exact = not (
        model.boundaries or model.forces or model.chains or len(state.links) or any(model.motors.fixed_head)
    )
    if exact and model.shear_rate is None:
        span = float(np.max(np.asarray(state.filaments.length) + 2 * np.asarray(state.filaments.radius)))
        resolution = min(resolution, max(resolution / 8, float(np.finfo(np.float32).eps) * span))
    if resolution > float(model.tolerance):
        raise InputError(
            f"float32 resolves only {resolution:.1e} µm at coordinates of {extent:g} µm, and the tolerance "
            f"is {float(model.tolerance):g} µm. Add this line before building the model:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )


@jax.jit
def binding_scales(model: Model) -> tuple[Any, ...]:
    kind = SpeciesLookup(model.motors)
    free = rates.free_to_bind(kind)
    shortest, longest = rates.tether_range(model, kind)
    return (
        rates.search_radius(model),
        jnp.where(kind.fixed_head, 0, rates.capture_rate(model, kind).sum(axis=0)),
        2 * rates.capture_radius(model, kind),
        jnp.where(free, rates.peak_crosslink_rate(model, kind), 0).max(axis=0),
        # The Gaussian's integral, once on each side of the nearest point.
        (longest - shortest) * math.sqrt(-math.pi / math.log(rates.CUTOFF)),
    )


def longest_lengths(model: Model, state: State) -> np.ndarray:
    """Of each rod, or of whatever may come to be in a slot of the pool."""
    length = np.asarray(state.filaments.length)
    if model.chemistry is None or (polymer := model.chemistry.polymer) is None:
        return length
    longest = (polymer.segment_monomers + 4 * polymer.stub) * float(polymer.monomer_length)
    return np.where(np.asarray(state.filaments.monomers) >= 0, longest, length)


def _check_box(model: Model, state: State) -> None:
    """Only the nearest periodic image interacts, so no second image may come within reach."""
    if not any(model.space.periodic):
        return
    length, radius = longest_lengths(model, state), np.asarray(state.filaments.radius)
    extent = length / 2 * float(model.collision_length_ratio) + radius * float(model.collision_radius_ratio)
    if model.sterics and is_given(model.groups, "contact_radius"):
        extent = length / 2 + np.asarray(
            of_group(model.groups, "contact_radius", state.filaments.group, radius)
        )
    needs = {"the two longest filaments to touch in one image only": 2 * np.sort(extent)[-2:].sum()}
    if state.motors.count:
        reach = float(binding_scales(model)[0])
        jump = math.sqrt(6 * float(np.max(model.motors.unbound_diffusivity) * model.time_step))
        cause = ". It reaches as far as it diffuses in a step, so shorten time_step" * math.isclose(
            reach, jump, rel_tol=1e-5
        )
        needs[f"a motor to reach the longest filament in one image only{cause}"] = length.max() + 2 * reach
    reason = max(needs, key=needs.__getitem__)
    for axis in np.flatnonzero(model.space.wraps):
        size = float(np.asarray(model.space.high)[axis] - np.asarray(model.space.low)[axis])
        if size < needs[reason] * (1 - 1e-6):
            raise InputError(
                f"the periodic box is {size:g} µm along {'xyz'[axis]}, and needs at least "
                f"{needs[reason]:.4g} µm for {reason}"
            )


@jax.jit
def potential_scales(model: Model, state: State) -> tuple[Any, ...]:
    return steps_per_relaxation(model, state, Mobility.of(model, state))


def check_potentials(model: Model, state: State) -> None:
    """Raise `InputError` unless each is one finite number at the start, with a finite gradient."""
    if not model.potentials or potential_scales(model, state)[1]:
        return
    for k, energy in enumerate(energies(model, state, state.filaments.center, state.filaments.direction)):
        if not np.isfinite(energy):
            raise InputError(f"the energy of potentials[{k}] must be finite, and at the start it is {energy}")
    raise InputError(f"At the start, {explanation(Code.ENERGY_NOT_FINITE)}")
