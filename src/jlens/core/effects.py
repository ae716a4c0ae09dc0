"""Making sure that a new value in a model has an effect: its switch is turned on, or the value is refused.

What happens depends on the paths and the switches, and never on one number. So it is the same under `jit`,
at every point of a sweep, and for a tree of tangents. No path of a state has the name of one of these leaves.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.core.groups import NUMBERS, POINT_FORCES
from jlens.core.species import OPTIONAL, PER_HEAD
from jlens.errors import InputError, warn

_LONE = ("single_association", "single_off_rate", "single_diffusivity", "single_binding_rate")
_NO_MOTORS = "the model has no motors"

# Programs set these together, and one of the two then acts.
_PARTNERS = {"thermal_energy": "brownian_energy"} | {
    f"motors.{name}": f"motors.{name.replace('single', 'double')}" for name in _LONE
}
# For these, zero asks for nothing to happen, which is so already.
_LOADS = ("external_force", "torque", "propulsion", *POINT_FORCES)
_OFF_AT_ZERO = ("rate", "speed", "association", "diffusivity", "density", *_LOADS)


class Edit(NamedTuple):
    path: str
    indices: list[Any]
    value: Any


Edits = Mapping[str, Sequence[Edit]]
"""By the name of the leaf, which is a path without its indices."""


def with_effect(before: Any, after: Any, edits: Edits) -> Any:
    """`after`, which these edits made of `before`, with the switches on that they need."""
    for name in ("antiparallel_speed", "end_off_rate"):
        if f"motors.{name}" in edits and after.motors.count:
            after = dataclasses.replace(after, motors=_switched_on(before, after, name, edits))
    idle = [message for name in edits if (message := _why_idle(before, after, name, edits))]
    if idle and len(idle) == len(edits):
        raise InputError(idle[0])
    # A program may give many models one list of values, of which some apply to each.
    for message in idle:
        warn(message)
    if "thermal_energy" in edits and "brownian_energy" not in edits:
        _warn_of_two_temperatures(before, after)
    return after


def _why_idle(before: Any, after: Any, name: str, edits: Edits) -> str | None:
    reasons = [] if _PARTNERS.get(name) in edits else list(_inert(after, name, edits))
    if not reasons or (new := _leaf(after, name)) is None:
        return None
    own, inert = edits[name], functools.reduce(np.logical_or, (mask for mask, _ in reasons))
    touched, same = _touched(new, own), new.size and not _changed(_leaf(before, name), new).any()
    zero = name.endswith(_OFF_AT_ZERO) and all(_is_zero(edit.value) for edit in own)
    if np.any(touched & np.logical_not(inert)) or same or zero:
        return None
    reason = next((why for mask, why in reasons if np.any(touched & mask)), reasons[0][1])
    return f"{own[0].path!r} has no effect, since {reason}"


def _warn_of_two_temperatures(before: Any, after: Any) -> None:
    old = before.thermal_energy
    shared = not _changed(old, before.brownian_energy).any() and np.all(np.asarray(old) > 0)
    if shared and _changed(old, after.thermal_energy).any():
        warn(
            "thermal_energy is only the kT of rates, so Brownian motion stays at the old temperature. Give "
            "brownian_energy in the same call, be it the new value or the old"
        )


def _leaf(tree: Any, name: str) -> Any:
    for part in name.split("."):
        tree = tree[part] if isinstance(tree, dict) else getattr(tree, part)
    return tree


def _touched(leaf: Any, edits: Sequence[Edit]) -> NDArray[np.bool_]:
    touched, places = np.zeros(leaf.size, bool), np.arange(leaf.size).reshape(leaf.shape)
    for edit in edits:
        touched[functools.reduce(lambda part, index: part[index], edit.indices, places)] = True
    return touched.reshape(leaf.shape)


def _traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _changed(old: Any, new: Any) -> Any:
    """Entry by entry, or True if that is not known."""
    return np.True_ if _traced(old, new) else np.asarray(old) != np.asarray(new)


def _is_zero(value: Any) -> bool:
    changed = _changed(0, value)
    return bool(changed.size and not changed.any())


def _switched_on(before: Any, after: Any, name: str, edits: Edits) -> Any:
    """The table as if the species that were given this value had been built with it."""
    table, own, switch = after.motors, edits[f"motors.{name}"], f"has_{name}"
    values, off, pauses = getattr(table, name), ~np.array(getattr(table, switch)), name == "end_off_rate"
    touched = _touched(values, own)
    if f"motors.{switch}" in edits or not np.any(touched & off[:, None]):
        return table
    if all(np.shape(edit.value) == values.shape for edit in own):
        # A whole table, such as the old one scaled, has mere stand-ins for species without the value.
        if _traced(values) and not off.all():
            raise InputError(
                f"only some species have {name}, and a traced table cannot say whether the others are to get "
                f"one. Name the species, as in 'motors.{name}[{off.argmin()}]'"
            )
        given = _changed(getattr(before.motors, name), values) & _changed(
            0 if pauses else table.max_speed, values
        )
        touched &= np.broadcast_to(given, values.shape).any(axis=-1, keepdims=True)
    touched &= ~_fixed_heads(table)
    new = off & touched.reshape(-1, table.count, 2).any(axis=(0, 2))
    missing = new[:, None] & ~_touched(values, own) & ~_fixed_heads(table)
    if missing.any() and (pauses or "motors.max_speed" in edits):
        species = np.argwhere(missing)[0, -2]
        raise InputError(
            f"{own[0].path!r}: species {species} was built without {name}, so both heads need one. Set "
            f"'motors.{name}[{species}]', or build it with jlens.motor({name}=...)"
        )
    changes = {switch: tuple((new | ~off).tolist())}
    if pauses and "motors.end_pausing" not in edits:
        changes["end_pausing"] = tuple((new | table.end_pausing).tolist())
    if missing.any():  # `max_speed` may have been replaced since it was copied here.
        changes[name] = jnp.where(missing, table.max_speed, values)  # type: ignore[assignment]
    return dataclasses.replace(table, **changes)


def _fixed_heads(table: Any) -> NDArray[np.bool_]:
    return np.outer(table.fixed_head, [True, False])


def _inert(model: Any, name: str, edits: Edits) -> Iterator[tuple[Any, str]]:
    """Entries of a leaf that the model's switches leave unused, each time with the cause and the remedy."""
    chemistry = getattr(model, "chemistry", None)
    match name.split("."):
        case ["motors", column] if hasattr(model, "time_step") and hasattr(_leaf(model, name), "shape"):
            yield from _inert_in_species(model.motors, column)
        case ["thermal_energy"] if not (
            model.motors.count or (chemistry and chemistry.of_kind("polymerization"))
        ):
            yield (
                True,
                f"it is the kT of rates, and {_NO_MOTORS}. Set brownian_energy, or chains.bending_modulus",
            )
        case ["filament_diameter"] if not model.motors.count:
            yield True, f"it is for tethers, and {_NO_MOTORS}. Set filaments.radius in the state"
        case ["collision_radius_ratio" | "collision_length_ratio"] if not (model.sterics or model.boundaries):
            yield True, "nothing collides. Build the system with sterics=True or with boundaries"
        case ["external_force" | "external_torque"] if model.space.monolayer:
            across = np.array([False, False, True]) ^ (name == "external_torque")
            yield across, "a monolayer moves only along x and y, and turns only about z"
        case ["chains", "bending_modulus" | "stretch_modulus" as modulus] if not _leaf(model, name).size:
            yield True, f"every chain is a living filament. Set chemistry.polymer.{modulus}"
        case ["groups", column] if column in (*NUMBERS, *POINT_FORCES):
            lacking = (
                ~model.groups.have(column)[:, None] if column in POINT_FORCES else ~model.groups.have(column)
            )
            yield lacking, f"the group has none. Give {column} to System.add_group"
        case ["space", "low" | "high"] if chemistry and chemistry.solutes and "chemistry.volume" not in edits:
            yield True, "the compartments keep their volumes. Build the system again in the new box"
        case ["chemistry", *parts] if parts:
            yield from _inert_in_chemistry(model, chemistry, parts)


def _inert_in_species(table: Any, name: str) -> Iterator[tuple[Any, str]]:
    fixed = np.array(table.fixed_head, bool)
    if not table.count:
        yield True, f"{_NO_MOTORS}. Add some with System.add_motors"
        return
    if name in PER_HEAD and fixed.any():
        yield _fixed_heads(table), "head 0 of a species with fixed_head never moves or lets go. Set head 1"
    if name in _LONE and fixed.any():
        double = name.replace("single", "double")
        yield fixed[:, None], f"a species with fixed_head is never held by head 1 alone. Set motors.{double}"
    if name in ("capture_radius", "unbound_diffusivity") and fixed.any():
        yield fixed, "a species with fixed_head is never unbound. Build it with fixed_head=False"
    if name == "speed_limit" and any(laws := [law is not None for law in table.force_velocity]):
        yield np.array(laws), "force_velocity takes the place of the linear law. Put the limit in that law"
    if name in ("antiparallel_speed", "end_off_rate"):
        yield ~np.array(getattr(table, f"has_{name}"))[:, None], f"motors.has_{name} is False. Leave that out"
    if name in OPTIONAL:
        lacks = ~np.array(getattr(table, f"has_{name}"))
        yield (
            lacks[:, None] if name in PER_HEAD or name == "anchor_velocity" else lacks,
            f"the species has none. Build it with a {name}",
        )
    if name.endswith("_association"):
        yield np.array(table.has_single_binding_rate)[:, None], "the species has binding rates in its place"
    if name == "end_zone":
        yield np.array(table.binds_near_end) == 0, "the head binds anywhere. Build it with binds_near_end"
    if name == "end_off_rate":
        yield ~np.array(table.end_pausing)[:, None], "no head waits at an end. Set motors.end_pausing too"


def _inert_in_chemistry(model: Any, chemistry: Any, parts: list[str]) -> Iterator[tuple[Any, str]]:
    match parts:
        case ["solutes", name, "diffusivity"] if chemistry.solutes[name].buffered:
            yield True, f"{name} is buffered. Add it with buffered=False"
        case ["solutes", _, "diffusivity"] if chemistry.volume.shape[-3:] == (1, 1, 1):
            yield True, "there is only one compartment. Build the system with a smaller compartment_size"
        case ["solutes", name, "concentration"] if not chemistry.solutes[name].buffered:
            yield True, f"{name} is not buffered. Set solutes.{name} in the state"
        case ["polymer", name] if name.startswith("branch_") and not chemistry.of_kind("branching"):
            yield True, "nothing branches. Add jlens.reactions.branching to the system"
        case ["polymer", "branch_dihedral"] if model.space.monolayer:
            yield True, "a branch cannot leave a monolayer's plane. Build the system with monolayer=False"
        case ["polymer", "bending_modulus" | "stretch_modulus"] if not chemistry.tracks_age:
            yield np.array([False, True]), "no monomer ages. Add jlens.reactions.aging to the system"


def check_acts_on(state: Any, path: str) -> None:
    """Refuse to vary the links' numbers where there are none. `replace` cannot, as it sees no state."""
    if path in ("link_stiffness", "link_gap") and not len(state.links):
        raise InputError(f"{path!r} has no effect, since there are no links. See System.add_links")
