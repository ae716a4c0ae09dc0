"""Writing a model and a state as an aLENS deck."""

import math
import os
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jlens.building.checks import validate
from jlens.core.model import Model
from jlens.core.species import LAWS, OPTIONAL, has_conditions
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.io.alens import keys
from jlens.io.alens.config import Section, plain_value
from jlens.io.alens.dat import format_filaments, format_motors
from jlens.io.alens.deck import as_folder
from jlens.io.alens.frames import records, wrapped_points
from jlens.io.alens.misplaced import warn_of_fixed_heads
from jlens.io.alens.settings import override, system_settings
from jlens.io.alens.yaml_text import format_yaml
from jlens.io.files import write_file
from jlens.numerics.arguments import switch
from jlens.parallel.mesh import own_blocks

Configs = dict[str, dict[str, Any]]
"""The values of each YAML file, by its name."""

_ALL_DIGITS = 17


def write_deck(
    folder: str | os.PathLike[str],
    model: Model,
    state: State,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a deck that starts from `state`, for aLENS or for `jlens.load`. Its clock starts at zero.

    What a deck has no key for, such as external forces and potentials, is left out with a warning.

    Args:
        folder: where the deck goes. It is made if need be.
        model, state: the system.
        overrides: values for keys of `RunConfig.yaml`, such as `{"timeTotal": 2.0, "rngSeed": 5}`. By
            default the deck runs for 1,000 steps, with a frame every 100 and seed 0.
        overwrite: replace a deck that is in the folder, instead of raising `InputError`.
    """
    folder, overwrite = as_folder("folder", folder), switch("overwrite", overwrite)
    validate(model, state)
    if not overwrite and any(os.path.lexists(folder / name) for name in keys.DECK_FILES):
        raise InputError(f"{folder} holds a deck already. Choose another folder, or pass overwrite=True")
    rods, motors = records(model, state, wrapped_points(model, state))
    if not len(rods.id):
        raise InputError("a deck needs at least one filament, and this system has none")
    if rods.id.min() < 0:
        raise InputError(f"a deck's filament ids must not be negative, and one is {rods.id.min()}")
    configs = model_configs(model, state, steps=1000, every=100, seed=0)
    run = Section(configs[keys.RUN_FILE], folder / keys.RUN_FILE)
    override(run, overrides)
    system_settings(run)  # What could not be loaded is not written.
    run.count("initPreSteps")
    for key in ("timeTotal", "timeSnap"):
        run.get(key, float, like="duration")
    if lost := left_out(model):
        warn(f"A deck cannot hold {', '.join(lost)}; {folder} is without")
    fixed = np.array(model.motors.fixed_head, bool)[np.asarray(state.motors.species)]
    if np.any(fixed & (motors.filament[:, 0] < 0)):
        message = f"{folder} has motors that are fixed in space, which jlens runs and aLENS does not"
        warn(message)
    warn_of_fixed_heads(model, state, folder / keys.PROTEIN_FILE)

    texts = {name: format_yaml(values) for name, values in configs.items()}
    folder.mkdir(parents=True, exist_ok=True)
    time = float(state.time)
    write_file(folder / keys.FILAMENT_FILE, format_filaments(time, rods, _ALL_DIGITS))
    write_file(folder / keys.MOTOR_FILE, format_motors(time, motors, rods.id, _ALL_DIGITS))
    for name, text in texts.items():
        write_file(folder / name, [text.encode()])


def left_out(model: Model) -> list[str]:
    """The parts of a model that are in use and that a deck has no key for."""
    species, known = model.motors, [kind for kind, _ in keys.BOUNDARIES.values()]
    used = {
        "external forces": np.any(np.asarray(model.external_force)),
        "external torques": np.any(np.asarray(model.external_torque)),
        "potentials": bool(model.potentials),
        "catch and slip bonds (unbinding_length)": np.any(np.asarray(species.unbinding_length)),
        "the joints of chains": model.chains is not None,
        "chemistry": model.chemistry is not None,
        "exclusive sites (site_group)": max(species.site_group, default=-1) >= 0,
        "shear": model.shear_rate is not None,
        "filaments that pass through each other": not model.sterics,
        "isotropic drag": model.isotropic_drag,
        "end_off_rate": any(species.has_end_off_rate),
        **{name: any(getattr(species, f"has_{name}")) for name in OPTIONAL},
        "conditions on where heads bind": has_conditions(species),
        "groups' own drag and contacts": model.groups is not None,
        "soft contacts": model.contact_stiffness is not None,
        "confinements, hinges or angles": bool(model.forces) or not model.hard_boundaries,
        "tethers between axes": any(species.between_axes),
        "release_together": any(species.release_together),
        "force_tolerance": model.force_tolerance is not None,
        "speed_limit": np.any(np.asarray(species.speed_limit) != 1),
        "custom laws": species.has_laws(*LAWS),
        "boxes, capsules and custom boundaries": any(
            type(boundary) not in known for boundary in model.boundaries
        ),
    }
    return [name for name, present in used.items() if present]


def durations(time_step: float, steps: int, every: int) -> dict[str, float]:
    """`timeTotal` and `timeSnap` for these counts, also in aLENS, which truncates their quotient by `dt`."""

    def duration(count: int) -> float:
        time = float(f"{count * time_step:.14g}")
        while int(time / time_step) < count:
            time = math.nextafter(time, math.inf)
        return time

    return {"timeTotal": duration(steps), "timeSnap": duration(every)}


def model_configs(model: Model, state: State, steps: int, every: int, seed: int) -> Configs:
    """With every key that aLENS requires."""
    model, (lengths, owned) = (
        jax.device_get(model),
        own_blocks((state.filaments.length, state.region.halo.owned)),
    )
    lengths = lengths if owned is None or not owned.any() else lengths[owned]
    run = {
        "rngSeed": seed,
        **{key: getattr(model, name) for key, (name, _) in keys.RUN_NUMBERS.items()},
        "conMaxIte": min(math.ceil(model.max_iterations), 2**31 - 1),
        "conSolverChoice": 0,
        **durations(float(model.time_step), steps, every),
        "KBT": model.brownian_energy if model.brownian_energy > 0 else -model.thermal_energy,
        "simBoxLow": model.space.low,
        "simBoxHigh": model.space.high,
        "simBoxPBC": model.space.periodic,
        "monolayer": model.space.monolayer,
        "sylinderNumber": state.region.halo.whole_count(state.filaments.count),
        "sylinderLength": np.median(lengths),
        "initPreSteps": 0,
        "boundaries": [
            {"type": kind, **{key: getattr(boundary, name) for key, name in fields.items()}}
            for boundary in model.boundaries
            for kind, (make, fields) in keys.BOUNDARIES.items()
            if type(boundary) is make
        ],
    }
    table = model.motors
    proteins = [
        {
            "tag": table.tag[k],
            **{key: getattr(table, name)[k] for key, name in keys.PROTEIN_NUMBERS.items()},
            **({"vmaxAP": table.antiparallel_speed[k]} if table.has_antiparallel_speed[k] else {}),
            "vdrag": table.force_drift[k],
            "walkOff": not table.end_pausing[k],
            "fixedEnd0": table.fixed_head[k],
            "useBindVol": table.binding_volume[k],
            "lookupType": int(table.surface_tether[k]),
            "freeNumber": 0,
            "fixedLocationPerMT": [],
        }
        for k in range(table.count)
    ]
    return plain_value(
        {keys.RUN_FILE: run, keys.PROTEIN_FILE: {"KBT": model.thermal_energy, "proteins": proteins}}
    )
