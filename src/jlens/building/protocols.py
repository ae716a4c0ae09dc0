"""Adding objects to a system, and removing them, between two stretches of a run. All of it is on the host."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike
from numpy.typing import NDArray

from jlens.building.checks import validate
from jlens.building.columns import as_column
from jlens.building.initial import new_state
from jlens.core.fields import Declared, Table, extended
from jlens.core.model import Elasticity, Model
from jlens.core.parts import Chains, Filaments, Motors, Polymers
from jlens.core.species import Species, combine
from jlens.core.state import State, compiled_head_positions
from jlens.errors import InputError
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.buffers import Capacity
from jlens.loop.pools import Pool
from jlens.numerics.arguments import array
from jlens.numerics.arrays import integer, real
from jlens.physics.forces.hinges import names_places

Kind = TypeVar("Kind", bound=Table)
_FILL = {"monomers": -1}
"""For a column that only one of two tables has, where that is not zero."""


class Objects(NamedTuple):
    """All that has an entry for each filament, chain, link or motor."""

    filaments: Filaments
    motors: Motors
    links: Any
    chains: Chains | None
    polymers: Polymers | None
    loads: tuple[Any, Any]
    moduli: tuple[Any, Any]
    """Of each chain, and NaN for a living one."""

    @classmethod
    def of(cls, model: Model, *parts: Any) -> "Objects":
        filaments, motors, links, chains, polymers = jax.device_get(parts)
        rows, moduli = len(chains.segments) if chains else 0, model.chains or Elasticity([], [], "")  # type: ignore[arg-type]
        force, torque = (
            extended(np.asarray(load), [filaments.count - len(load), 0])
            for load in (model.external_force, model.external_torque)
        )
        bending, stretch = (
            np.append(values, np.full(rows - len(values), np.nan))
            for values in (moduli.bending_modulus, moduli.stretch_modulus)
        )
        return cls(filaments, motors, links, chains, polymers, (force, torque), (bending, stretch))

    def only(self, slots: NDArray[Any], rows: NDArray[Any], motors: NDArray[Any]) -> "Objects":
        """With these entries, in this order. What referred to another filament now refers to none."""
        index = np.full(self.filaments.count + 1, -1, np.int32)
        index[slots] = np.arange(len(slots))
        chosen, links = {"filaments": slots, "chains": rows, "motors": motors}, index[self.links]

        def picked(table: Any) -> Any:
            return table and _mapped(
                table,
                lambda values, column: (index[values] if column.refers else values)[chosen[column.axes[0]]],
            )

        return Objects(
            *map(picked, self[:2]),
            links[(links >= 0).all(axis=1)],
            *map(picked, self[3:5]),
            (self.loads[0][slots], self.loads[1][slots]),
            (self.moduli[0][rows], self.moduli[1][rows]),
        )  # type: ignore[call-arg]


def _mapped(table: Kind, change: Callable[[Any, Declared], Any]) -> Kind:
    present = {name: column for name, column in table.columns().items() if getattr(table, name) is not None}
    return dataclasses.replace(
        table, **{name: change(getattr(table, name), each) for name, each in present.items()}
    )


def _stacked(first: Any, second: Any, shift: int, sizes: Sequence[dict[str, int]]) -> Any:
    """Two tables as one, of which either may be None. `sizes` are each one's, by axis."""
    if (like := first or second) is None:
        return None
    joined: dict[str, Any] = {}
    for name, (dtype, axes, empty, refers) in like.columns().items():
        parts: list[Any] = [getattr(table, name, None) for table in (first, second)]
        if all(part is None for part in parts):
            continue
        inner = np.max([part.shape[1:] for part in parts if part is not None], axis=0).astype(int)
        for k, part in enumerate(parts):
            part = (
                np.full((sizes[k][axes[0]], *inner), _FILL.get(name, empty), dtype) if part is None else part
            )
            part = np.where(part >= 0, part + k * shift, -1).astype(dtype) if refers else part
            more = [0, *(inner - part.shape[1:]).astype(int)]
            parts[k] = extended(part, more, empty) if any(more) else part
        joined[name] = np.concatenate(parts)
    return type(like)(**joined)


def objects_of(model: Model, state: State) -> Objects:
    validate(model, state)
    state.check()
    if names_places(model):
        raise InputError("a system with hinges or angles cannot gain or lose objects. Build it again")
    return Objects.of(model, state.filaments, state.motors, state.links, state.chains, state.polymers)


def with_both(first: Objects, second: Objects) -> Objects:
    """Filaments and motors keep their order. Among the chains, the living ones come last."""

    def following(old: Any, new: Any) -> Any:
        return dataclasses.replace(new, id=new.id + np.max(old.id, initial=-1) + 1)

    second = second._replace(
        filaments=following(first.filaments, second.filaments), motors=following(first.motors, second.motors)
    )
    sizes = [
        dict(filaments=each.filaments.count, motors=each.motors.count, chains=len(each.moduli[0]))
        for each in (first, second)
    ]
    shift = first.filaments.count
    filaments, motors, chains, polymers = (_stacked(first[k], second[k], shift, sizes) for k in (0, 1, 3, 4))
    loads, moduli = jax.tree.map(lambda *parts: np.concatenate(parts), first[5:], second[5:])
    both = Objects(
        filaments,
        motors,
        np.concatenate([first.links, second.links + shift]),
        chains,
        polymers,
        loads,
        moduli,
    )
    return both.only(
        np.arange(filaments.count), np.argsort(np.isnan(moduli[0]), kind="stable"), np.arange(motors.count)
    )


def going_on(model: Model, objects: Objects, earlier: State, bending: str) -> tuple[Model, State]:
    """The settings of `model` and these objects, at the time and with the solutes of an earlier state."""
    rods, chains, polymers = objects.filaments, objects.chains, objects.polymers
    if polymers and chains and model.chemistry and (polymer := model.chemistry.polymer):
        assert rods.monomers is not None
        ages = polymer.most_monomers(chains.segments.shape[1]) * model.chemistry.tracks_age
        polymers = polymers.extended({"monomers": ages - polymers.aged.shape[1]})
        room = np.maximum(Capacity.of(earlier)[3:], [FEW_FILAMENTS + 1, 1, 0]).tolist()
        rods, chains, polymers = Pool(rods, chains, polymers).with_room(*room)
    elif chains and not len(chains.segments):
        chains = None
    ordinary = ~np.isnan(objects.moduli[0])
    model = dataclasses.replace(
        model,
        external_force=real(objects.loads[0]),
        external_torque=real(objects.loads[1]),
        chains=Elasticity(real(objects.moduli[0][ordinary]), real(objects.moduli[1][ordinary]), bending)
        if chains
        else None,
    )
    solutes = earlier.solutes if earlier.solutes is not None or not model.chemistry else {}
    rods, motors, chains, polymers = jax.device_put((rods, objects.motors, chains, polymers))
    state = new_state(
        model, rods, motors, integer(objects.links), chains=chains, solutes=solutes, polymers=polymers
    )
    return model, dataclasses.replace(state, step=earlier.step, time=earlier.time, strain=earlier.strain)


def with_species(model: Model, more: Species) -> tuple[Model, NDArray[np.int_]]:
    """With those of `more` that it does not have yet, and the row of each."""

    def row(table: Species, k: int, tag: int) -> Species:
        fields = {field.name: getattr(table, field.name)[k : k + 1] for field in dataclasses.fields(Species)}
        fields["tag"] = (tag,)
        return Species(**fields)

    known, numbers = [row(model.motors, k, tag) for k, tag in enumerate(model.motors.tag)], []
    for k in range(more.count):
        same = [bool(eqx.tree_equal(each, row(more, k, each.tag[0]))) for each in known]
        numbers.append(same.index(True) if any(same) else len(known))
        known += [row(more, k, -1)] * (not any(same))
    return dataclasses.replace(model, motors=combine(known)), np.array(numbers, np.int32)


def _lattice(model: Model) -> Any:
    """How living filaments are cut and laid out."""
    polymer = model.chemistry and model.chemistry.polymer
    return polymer and (float(polymer.monomer_length), polymer.segment_monomers, polymer.dynamics is None)


def add(model: Model, state: State, own: Model, new: Objects, settings: bool) -> tuple[Model, State]:
    """`System.add_to`, for a system with the model `own`."""
    old = objects_of(model, state)
    if names_places(own):
        raise InputError("add_to cannot add hinges or angles. Build the system again with them")
    if (own.chemistry and own.chemistry.solutes) or (settings and state.solutes):
        raise InputError("add_to neither adds solutes nor replaces them. Change the state's counts")
    if (old.polymers if settings else new.polymers) and _lattice(model) != _lattice(own):
        raise InputError("the two systems must have the same polymer, with the same segment_length")
    if settings and own.motors.count < model.motors.count:
        raise InputError(
            f"with settings=True the system needs all of the model's {model.motors.count} species"
        )
    bending = (model.chains or own.chains or Elasticity([], [], "")).bending  # type: ignore[arg-type]
    if not settings:
        if own.groups or own.forces or own.potentials:
            raise InputError("this system has groups or forces, which would be lost without settings=True")
        own, numbers = with_species(model, own.motors)
        new = new._replace(motors=dataclasses.replace(new.motors, species=numbers[new.motors.species]))
    return going_on(own, with_both(old, new), state, bending)


def remove(
    model: Model,
    state: State,
    *,
    filaments: ArrayLike | Sequence[int] = (),
    motors: ArrayLike | Sequence[int] = (),
) -> tuple[Model, State]:
    """The system without some objects, to go on with. Those that stay keep their order and their ids.

    A head on a filament that goes lets go where it is, and a motor that is fixed to one goes with it.

    Args:
        model, state: the system.
        filaments: indices into `state.filaments`, or a mask over them. A chain goes whole with any segment.
        motors: likewise, into `state.motors`.
    """
    old = objects_of(model, state)
    gone, lost = _mask("filaments", filaments, old.filaments.count), _mask("motors", motors, old.motors.count)
    gone, rows = np.append(gone, False), np.arange(len(old.moduli[0]))
    if old.chains:
        going = gone[old.chains.segments].any(axis=1)
        gone[old.chains.segments[going]], rows = True, rows[~going]
        gone[-1] = False
    if gone[:-1].all() and not old.polymers:
        raise InputError("a system needs at least one filament, and this would remove them all")
    freed, fixed = gone[old.motors.filament], np.array(model.motors.fixed_head, bool)[old.motors.species]
    position, tension = old.motors.position.copy(), np.where(freed.any(axis=1), 0, old.motors.tension)
    if (loose := freed.any(axis=1) & ~fixed).any():
        position[loose] = np.asarray(compiled_head_positions(state, model))[
            loose, freed[loose].argmax(axis=1)
        ]
    loosened: dict[str, Any] = dict(position=position, tension=tension)
    old = old._replace(motors=dataclasses.replace(old.motors, **loosened))
    if gone[:-1].all():  # A pool is refilled from its last slot, so one stays, and is empty.
        empty = {name: np.zeros_like(getattr(old.filaments, name)) for name in ("length", "monomers")}
        empty["immovable"], loosened = gone[:-1].copy(), dict(filament=np.full_like(old.motors.filament, -1))
        old = old._replace(
            filaments=dataclasses.replace(old.filaments, **empty),
            motors=dataclasses.replace(old.motors, **loosened),
        )
        gone[0] = False
    kept = old.only(np.flatnonzero(~gone[:-1]), rows, np.flatnonzero(~(lost | fixed & freed[:, 0])))
    return going_on(model, kept, state, model.chains.bending if model.chains else "")


def _mask(name: str, chosen: Any, count: int) -> NDArray[np.bool_]:
    if np.asarray(chosen).dtype == bool:
        return np.array(as_column(name, chosen, (count,), bool))
    index = np.ravel(array(name, chosen, int)).astype(int) if np.size(chosen) else np.zeros(0, int)
    for wrong in index[(index < 0) | (index >= count)][:1]:
        raise InputError(f"`{name}` names number {wrong}, but there are {count}")
    return np.isin(np.arange(count), index)
