"""A model or a state as a few lines of text. Printing compiles nothing, and works on any version of the tree:
a batch, a gradient, tracers, or the shapes and axes that JAX's transformations put in place of arrays.
"""

import dataclasses
import sys
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.core.species import FACTORS
from jlens.core.status import Code

_MOST_LISTED = 6
_FAILURES: dict[int, str] = {
    Code.OVERFLOW: "a buffer is too small",
    Code.NOT_CONVERGED: "the solver did not converge",
    Code.NOT_FINITE: "NaN or infinity",
    Code.RUNAWAY: "runaway motion",
    Code.TOO_MANY_REACTIONS: "too many reactions",
    Code.TOO_STIFF: "a potential is too stiff",
    Code.ENERGY_NOT_FINITE: "a potential is not finite",
    Code.TOO_MANY_TRANSITIONS: "too many transitions of a motor",
}
_IN_ASCII = {"µ": "u", "μ": "u", "χ": "chi", "²": "^2", "³": "^3", "±": "+/-", "×": "x", "·": "*", "−": "-"}


def printable(text: str) -> str:
    """`text`, with ASCII in place of each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = (character for character in set(text) if not character.encode(encoding, "ignore"))
    return text.translate({ord(each): _IN_ASCII.get(each, ascii(each)[1:-1]) for each in lacking})


def model_summary(model: Any) -> str:
    """The box, the fluid, the boundaries and the motor species. A range spans a batch; `?` has no value."""
    space = model.space
    low, high = known(space.low), known(space.high)
    size = None if low is None or high is None or low.shape != high.shape else high.astype(float) - low
    periodic = ", ".join(axis for axis, wraps in zip("xyz", space.periodic, strict=True) if wraps)
    lines = [
        f"box {_vector(size, ' × ')} µm, {f'periodic in {periodic}' if periodic else 'open'}"
        + ", monolayer" * space.monolayer,
        f"time step {span(model.time_step)} s, viscosity {span(model.viscosity)} pN·s/µm²",
        f"kT {span(model.thermal_energy)} pN·µm for motors, "
        f"{span(model.brownian_energy)} for the filaments' Brownian motion",
        *_listed([_boundary(boundary) for boundary in model.boundaries], "boundaries"),
        *_listed([_species(model.motors, row) for row in range(model.motors.count)], "species"),
    ]
    if model.chemistry is not None:
        lines += _chemistry(model.chemistry)
    if model.chains is not None and _size(model.chains.bending_modulus, -1) != 0:
        lines.append(f"chains with bending modulus {span(model.chains.bending_modulus)} pN·µm²")
    if model.shear_rate is not None:
        lines.append(f"shear rate {span(model.shear_rate)}/s")
    if model.force_tolerance is not None:
        lines.append(f"no drag: at rest within {span(model.force_tolerance)} pN")
    if model.scheme == "alens":
        lines.append("aLENS's scheme of stepping")
    if model.contact_stiffness is not None:
        lines.append(f"soft contacts of {span(model.contact_stiffness)} pN/µm")
    if not model.hard_boundaries:
        lines.append("boundaries hold only free motors")
    for own in (own for force in model.forces for own in getattr(force, "each", ())):
        lines.append(f"confinement of {span(own.stiffness)} pN/µm: {own.side} {type(own.shape).__name__}")
    if model.names:
        lines.append(f"{len(model.names)} parameters by the file's names, in model.names")
    if not model.sterics:
        lines.append("filaments pass through each other")
    loads = [known(model.external_force), known(model.external_torque)]
    if any(load is not None and load.any() for load in loads):
        lines.append("with external forces or torques")
    lines += _listed([_potential(*each) for each in enumerate(model.potentials)], "potentials")
    return printable("\n  ".join([f"Model{_kind(model, model.time_step)}", *lines]))


def state_summary(state: Any) -> str:
    """The time, the counts of whole filaments and of motors, and any failure, as in `model_summary`."""
    lines = [
        f"State{_kind(state, state.time)} at step {span(state.step)}, time {span(state.time)} s"
        + ("" if state.strain is None else f", strain {span(state.strain)}"),
        _filaments(state),
        _motors(state),
    ]
    if state.solutes:
        totals = {name: known(count) for name, count in state.solutes.items()}
        totals = {
            name: None if n is None or n.ndim < 3 else n.sum((-3, -2, -1)) for name, n in totals.items()
        }
        lines.append("free: " + ", ".join(f"{span(total)} {name}" for name, total in totals.items()))
    code = known(state.status.code)
    if code is not None and code.any():
        causes = "; ".join(_FAILURES.get(k, f"code {k}") for k in np.unique(code[code != 0]).tolist())
        share = f" in {np.count_nonzero(code)} of {code.size}" if code.ndim else ""
        lines.append(f"FAILED{share}: {causes} (see state.check())")
    return printable("\n  ".join(lines))


def _chemistry(chemistry: Any) -> list[str]:
    grid = " × ".join(str(_size(chemistry.volume, axis) or "?") for axis in (-3, -2, -1))
    rates = [f"reaction {name}: rate {span(each.rate)}" for name, each in chemistry.reactions.items()]
    lines = [f"solutes {', '.join(chemistry.names)} in {grid} compartments"] * bool(chemistry.solutes)
    lines += _listed(rates, "reactions")
    if dynamics := chemistry.dynamics:
        growing, shrinking = (
            span(_part(each, 1)) for each in (dynamics.growing_speed, dynamics.shrinking_speed)
        )
        lines.append(f"dynamic polymer whose plus ends grow at {growing} and shrink at {shrinking} µm/s")
    elif polymer := chemistry.polymer:
        lines.append(
            f"polymer of {polymer.monomer} with bending modulus {span(polymer.bending_modulus)} pN·µm²"
        )
    return lines


def _potential(index: int, law: Any) -> str:
    def value(part: Any) -> str:
        return span(part) if jax.tree_util.all_leaves([part]) else f"of {len(jax.tree.leaves(part))} arrays"

    name = getattr(law.function, "__name__", type(law.function).__name__)
    return ", ".join(
        [f"potentials[{index}]: {name}", *(f"{key} {value(x)}" for key, x in law.parameters.items())]
    )


def _filaments(state: Any) -> str:
    rods, links = state.filaments, [_count(state.links, -2, "link")] * bool(_size(state.links, -2))
    try:
        return ", ".join(_whole_filaments(rods, state.chains) + links)
    except (IndexError, TypeError, ValueError):  # Which segments are joined cannot be read here.
        noun = "filament" if state.chains is None and state.solutes is None else "slot"
        segments = " for rods and segments" * (noun == "slot")
        return ", ".join([_count(rods.length, -1, noun) + segments, *links])


def _whole_filaments(rods: Any, chains: Any) -> list[str]:
    length, radius, immovable = (
        np.asarray(known(leaf)) for leaf in (rods.length, rods.radius, rods.immovable)
    )
    slots = np.broadcast_to(np.arange(length.shape[-1]), length.shape)
    monomers = np.full(length.shape, -1) if rods.monomers is None else np.asarray(known(rods.monomers))
    first, sphere = slots.copy(), length < 2 * radius
    if chains is not None:
        segments = np.asarray(known(chains.segments))
        place = np.nonzero(segments >= 0)
        first[(*place[:-2], segments[place])] = segments[(*place[:-1], 0)]

    def total(values: Any) -> NDArray[Any]:
        """Over each filament, in the slot of its first segment."""
        sums = np.zeros(length.shape)
        np.add.at(sums, (*np.indices(length.shape)[:-1], first), values)
        return sums

    def count(chosen: Any) -> str:
        return span(chosen.sum(-1))

    whole = (first == slots) & (monomers != 0)
    chain, fixed, rod = total(monomers < 0) > 1, whole & (total(immovable) > 0), whole & ~sphere
    parts = [f"{count(whole) if whole.any() else 'no'} filament{'s' * bool(np.any(whole.sum(-1) != 1))}"]
    if rod.any():
        parts.append(f"length {span(total(length)[rod])} µm, radius {span(radius[rod])} µm")
    if (sphere := whole & sphere).any():
        parts.append(f"{count(sphere)} spherical with radius {span((length / 2 + radius)[sphere])} µm")
    if fixed.any():
        parts.append(f"{count(fixed)} immovable" + " or clamped" * (chains is not None))
    if chain.any():
        parts.append(f"{count(chain)} semiflexible in {count(np.take_along_axis(chain, first, -1))} segments")
    if chains is not None and (monomers >= 0).any():
        living, total_monomers = count(whole & (monomers > 0)), span(np.maximum(monomers, 0).sum(-1))
        parts.append(
            f"{living} living with {total_monomers} monomers in {count(monomers > 0)} segments and room for "
            f"{count(monomers == 0)} more"
        )
    return parts


def _motors(state: Any) -> str:
    text, filament = _count(state.motors.filament, -2, "motor"), known(state.motors.filament)
    if filament is None or filament.ndim < 2:
        return text
    # Whether a head is fixed in space is in the model, so these count heads on filaments.
    both, one, none = (span(((filament >= 0).sum(-1) == heads).sum(-1)) for heads in (2, 1, 0))
    return f"{text}: {both} on two filaments, {one} on one, {none} on none"


def _boundary(boundary: Any) -> str:
    side = {True: "inside ", False: "outside ", None: ""}[getattr(boundary, "inside", None)]
    parts = [
        f"{field.name} "
        + (f"{span(value)} µm" if field.name in ("radius", "length") else f"({_vector(value, ', ')})")
        for field in dataclasses.fields(boundary)
        if field.name not in ("inside", "corners")
        for value in [getattr(boundary, field.name)]
    ]
    return f"{side}{type(boundary).__name__}: {', '.join(parts)}"


def _species(table: Any, row: int) -> str:
    def heads(name: str) -> str:
        first, second = (span(_part(getattr(table, name), row, head)) for head in (0, 1))
        return second if first == second or table.fixed_head[row] else f"({first}, {second})"

    parts = [
        f"speed {heads('max_speed')} µm/s",
        f"stall {span(_part(table.stall_force, row))} pN",
        f"stiffness {span(_part(table.stiffness, row))} pN/µm",
        f"off-rate {heads('double_off_rate')}/s",
    ]
    switches = {
        "head 0 fixed": table.fixed_head[row],
        "pauses at ends": table.end_pausing[row],
        "own force-velocity law": table.force_velocity[row] is not None,
        "own unbinding law": table.unbinding[row] is not None,
        **{name.replace("_", " "): getattr(table, name)[row] is not None for name in FACTORS},
    }
    return f"species {row}: {', '.join(parts + [name for name, on in switches.items() if on])}"


def _kind(tree: Any, scalar: Any) -> str:
    batch = getattr(scalar, "shape", ())
    notes = [f"batch of {' × '.join(map(str, batch))}"] if batch else []
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree)):
        notes.append("traced")
    return f" ({', '.join(notes)})" if notes else ""


def _listed(lines: list[str], noun: str) -> list[str]:
    if len(lines) <= _MOST_LISTED:
        return lines
    return [*lines[: _MOST_LISTED - 1], f"and {len(lines) - _MOST_LISTED + 1} more {noun}"]


def known(leaf: Any) -> NDArray[Any] | None:
    """The numbers in a leaf, if it has any that can be read here."""
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic) or isinstance(leaf, jax.core.Tracer):
        return None
    if isinstance(leaf, jax.Array) and (leaf.is_deleted() or not leaf.is_fully_addressable):
        return None
    array = np.asarray(leaf)
    return array if array.size and array.dtype.kind in "biuf" else None


def _part(leaf: Any, *index: Any) -> NDArray[Any] | None:
    """An entry along the last axes, in every member of a batch."""
    array = known(leaf)
    try:
        return None if array is None else array[(..., *index)]
    except IndexError:
        return None


def span(leaf: Any) -> str:
    array = known(leaf)
    if array is None:
        return "?"
    style = ".4g" if array.dtype.kind == "f" else ",d"
    low, high = (format(value.item() + 0, style) for value in (array.min(), array.max()))
    return low if low == high else f"{low} to {high}"


def _vector(leaf: Any, between: str) -> str:
    return between.join(span(_part(leaf, axis)) for axis in range(3))


def _size(leaf: Any, axis: int) -> int | None:
    shape = getattr(leaf, "shape", ())
    return shape[axis] if len(shape) >= -axis else None


def _count(leaf: Any, axis: int, noun: str) -> str:
    size = _size(leaf, axis)
    return f"{'?' if size is None else format(size, ',')} {noun}{'s' * (size != 1)}"
