"""A run's checkpoints: what they hold, and reading them back."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jlens.core.model import Model, with_laws_so_far
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io import pytrees
from jlens.io.checkpoints import calls, regions
from jlens.io.checkpoints.states import describe_running, with_saved_workspace
from jlens.io.checkpoints.store import MANIFEST, Snapshot, Store
from jlens.io.files import Folder, as_folder
from jlens.io.laws import Laws, with_code
from jlens.io.pieces import joined
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import Parts, take_apart
from jlens.loop.reunion import collect
from jlens.loop.rollout import Sums
from jlens.parallel.mesh import spans_processes

FORMAT_VERSION = 3
FOLDER = "checkpoints"
_COUNTS = ("steps", "steps_since_frame", "frames")


class Checkpoint(NamedTuple):
    model: Model
    state: State
    key: PRNGKeyArray


class Progress(NamedTuple):
    """Where a run is. With the model and the key, this decides all that follows."""

    state: State
    sums: Sums
    steps: int = 0
    """Since the run's start."""
    steps_since_frame: int = 0
    frames: int = 0
    """How many have been written."""


def load_checkpoint(folder: Folder, laws: Laws = ()) -> Checkpoint:
    """The `model, state, key` of a run's newest sound checkpoint. No code is run from the files.

    Args:
        folder: a run's output folder, or one checkpoint in it, such as `out/checkpoints/5000`.
        laws: the functions of the model's custom laws and potentials, which files do not hold, or for one
            with networks a `jlens.Law` of the same structure. The numbers come from the file. They are
            matched by name and structure, or by a dictionary's keys: names, or places like `"potentials[0]"`.
    """
    folder = as_folder("folder", folder)
    store = Store(folder / FOLDER if (folder / FOLDER).is_dir() else folder, "run", FORMAT_VERSION)
    single = (folder / MANIFEST).exists() or (folder / "arrays").exists()
    saved = store.read(folder) if single else store.latest()
    if saved is None:
        raise InputError(f"{folder}: there is no checkpoint in it")
    try:
        model = with_code(saved_model(saved), () if laws is None else laws)
        state = saved_state(saved, model, same_model=True)
    except InputError as error:
        raise InputError(f"{saved.path}: {error}") from None
    # So that it stacks with a model that was built. A law that cannot be called is refused when it steps.
    with contextlib.suppress(InputError):
        model = with_laws_so_far(model, state)
    key = jax.random.wrap_key_data(jax.device_put(saved.arrays["key"]), impl="threefry2x32")
    return Checkpoint(model, state, key)


def saved_devices(out: Path) -> int | None:
    """How many the newest checkpoint of a run's folder was on, if its description can be read."""
    store = Store(out / FOLDER, "run", FORMAT_VERSION)
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        manifest = json.loads((store.folder / str(store.numbers()[-1]) / MANIFEST).read_bytes())
        return int(math.prod(manifest["info"].get("grid", ())))
    return None


def saved_model(saved: Snapshot) -> Model:
    if saved.arrays["state.time"].dtype.itemsize > jax.dtypes.canonicalize_dtype(float).itemsize:
        raise InputError(
            "it is in float64, and JAX is in float32. Add this line before building or loading a model:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )
    return pytrees.rebuild(calls.described(saved)["model"], saved.arrays)


def work(model: Model, progress: Progress, trace: Any) -> tuple[Any, ...]:
    """What `restore` needs. All the processes of a mesh must call this."""
    state, arrays = progress.state, {"sums": progress.sums, "trace": trace}
    counts = {name: getattr(progress, name) for name in _COUNTS}
    if state.workspace.region is None:
        return arrays, describe_running(state, "state", arrays) | counts
    if spans_processes(state.region.mesh):
        info, piece = regions.describe_in_pieces(model, state, arrays)
        return arrays, info | counts, piece
    info = {"state": pytrees.describe(collect(state), "state", arrays)}
    return arrays, info | regions.describe_regions(state, arrays) | counts


def saved_state(saved: Snapshot, model: Model, same_model: bool) -> State:
    """Whole."""
    arrays = saved.arrays
    if saved.pieces:
        arrays = joined(arrays, saved.info["tables"], map(saved.piece, range(saved.pieces)))
    state = pytrees.rebuild_state(model, saved.info["state"], arrays)
    return with_saved_workspace(saved, saved.info, "state", state) if same_model else state


def restore(saved: Snapshot, model: Model, state: State | Parts, mesh: Mesh | None = None) -> Progress:
    """From `saved_state` or from `regions.saved_parts`. On a mesh, the model must be the saved one."""
    if isinstance(state, State) and mesh and regions.saved_grid(saved, mesh):
        state = take_apart(
            model,
            with_capacity(state, Capacity(**saved.info["capacity"])),
            regions.saved_grid(saved, mesh),
            mesh,
        )
    state = regions.restore_regions(saved, model, state) if isinstance(state, Parts) else state
    return Progress(state, saved.like(Sums.zero(), "sums"), *(saved.info[name] for name in _COUNTS))
