"""Checks on the host that a chemistry makes sense, and that a state goes with it."""

import math

import jax
import numpy as np

from jlens.core.chemistry import MICROMOLAR, MONOMER, Chemistry, Polymer, shown_counts
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError

MOST_MOLECULES = 2**30


def check_polymer(polymer: Polymer) -> None:
    shortest = polymer.nucleus * float(polymer.monomer_length)
    if shortest < 2 * float(polymer.radius):
        raise InputError(
            f"a nucleus of {polymer.nucleus} monomers is {shortest:g} µm, and must be as long as the "
            f"filament is thick, {2 * float(polymer.radius):g} µm"
        )
    if polymer.segment_monomers < 2 * polymer.nucleus:
        raise InputError(f"segment_length must be at least two nuclei, {2 * shortest:g} µm")
    if not 0 < float(polymer.branch_angle) < math.pi:
        raise InputError(f"branch_angle must be between 0 and π radians, not {float(polymer.branch_angle):g}")


def check_chemistry(model: Model, state: State) -> None:
    chemistry = model.chemistry
    if chemistry is None or state.solutes is None:
        return
    _check_names(chemistry)
    counts = jax.device_get(state.solutes)
    for name, count in counts.items():
        if count.min() < 0:
            raise InputError(f"the counts of {name} must not be negative, and one is {count.min()}")
    for name, built in jax.device_get(chemistry.buffered or {}).items():
        volume, mean = np.asarray(chemistry.volume), chemistry.solutes[name].concentration
        overridden = chemistry.has_concentration(name) and np.all(
            (counts[name] != shown_counts(built))[volume > 0]
        )
        if overridden and not np.isclose(np.asarray(mean) * MICROMOLAR * volume.sum(), built.sum(), 1e-4, 0):
            raise InputError(
                f"chemistry.solutes.{name}.concentration has been changed, but has no effect, since the "
                f"state's counts of {name} have been set too. Set only one of them"
            )
    if (total := sum(int(count.sum(dtype=np.int64)) for count in counts.values())) > MOST_MOLECULES:
        raise InputError(
            f"there are {total:,} molecules, and the most is {MOST_MOLECULES:,}. Is the box in µm?"
        )
    if chemistry.polymer is None:
        return
    check_polymer(chemistry.polymer)
    pooled = np.append(np.asarray(state.filaments.monomers) >= 0, False)
    heads, fixed = np.asarray(state.motors.filament), np.array(model.motors.fixed_head, bool)
    if np.any(pooled[np.asarray(state.links)]):
        raise InputError("a link cannot hold a living filament, whose segments come and go")
    if np.any(pooled[heads[:, 0]] & fixed[np.asarray(state.motors.species)]):
        raise InputError("a fixed head cannot be on a living filament, whose monomers come and go")


def _check_names(chemistry: Chemistry) -> None:
    def check(what: str, solute: str) -> None:
        if solute not in chemistry.solutes:
            raise InputError(
                f"{what} names the solute {solute!r}, which has not been added with add_solute. There are: "
                f"{', '.join(chemistry.names) or 'none'}"
            )

    if chemistry.polymer and not chemistry.dynamics:
        check("the polymer", chemistry.polymer.monomer)
    for name, reaction in chemistry.reactions.items():
        if reaction.kind != "bulk" and chemistry.polymer is None:
            raise InputError(
                f"the reaction {name} needs a polymer; call add_polymers, with 0 if none are to start"
            )
        if reaction.kind != "bulk" and chemistry.dynamics:
            raise InputError(
                f"the reaction {name} needs a polymer of monomers, and this one grows at given speeds"
            )
        for solute in {*reaction.reactants, *reaction.products, reaction.cap or MONOMER} - {MONOMER}:
            check(f"the reaction {name}", solute)
