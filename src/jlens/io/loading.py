"""`load`, which tells the kinds of file apart."""

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jax.sharding import Mesh

from jlens.core.model import Model
from jlens.core.paths import SCHEMES
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.io.alens.deck import Deck, as_folder
from jlens.io.scripts import Script
from jlens.numerics.arguments import switch, whole_number

SUFFIXES = {".cym": "jlens.io.cytosim.script", ".cfg": "jlens.io.afines.script"}
"""Each one's reader, which is imported when it is needed."""


def is_script(path: Any) -> bool:
    return as_folder("deck", path).suffix.lower() in SUFFIXES and not Path(path).is_dir()


def read_script(path: Any, overrides: Any, seed: Any, ignore_unknown: Any = False) -> Script:
    if switch("ignore_unknown", ignore_unknown):
        raise InputError(
            "ignore_unknown is for aLENS decks. In a Cytosim or AFINES file, remove what is refused"
        )
    reader = importlib.import_module(SUFFIXES[Path(path).suffix.lower()])
    return reader.read(Path(path), overrides, None if seed is None else whole_number("seed", seed, 0, 2**63))


def load(
    deck: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    ignore_unknown: bool = False,
    mesh: Mesh | None = None,
    scheme: str | None = None,
) -> tuple[Model, State]:
    """The model and first state of an aLENS deck, a Cytosim file or an AFINES file.

    A deck has taken its `initPreSteps`. The model of a file takes the file's own names as paths, as in
    `model.replace({"kinesin.unloaded_speed": 0.5})`; `dict(model.names)` lists them.

    Args:
        deck: a `.cym` or `.cfg` file, or a folder with `RunConfig.yaml` and `ProteinConfig.yaml`.
        overrides: new values for keys of `RunConfig.yaml`, such as `{"dt": 1e-4}`, or of the file, such as
            `{"system.time_step": 0.02}`.
        seed: for whatever is placed at random, instead of the file's own.
        ignore_unknown: pass over keys of a deck that jlens does not know, instead of raising `InputError`.
        mesh: devices on which to take the `initPreSteps`.
        scheme: `"long_step"`, for results that depend little on the step, or `"alens"`, a deck's default.
    """
    if not is_script(deck):
        return Deck(deck, overrides, seed, ignore_unknown).build(
            mesh=mesh, scheme="alens" if scheme is None else scheme
        )
    script = read_script(deck, overrides, seed, ignore_unknown)
    if len(script.stretches) > 1:
        warn(
            f"{deck} runs in {len(script.stretches)} stretches, with changes or other frames between them. "
            "This is the system at the start of the first; `jlens run` takes them all"
        )
    return script.system(0, None, SCHEMES[0] if scheme is None else scheme)
