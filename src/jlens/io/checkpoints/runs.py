"""A run's checkpoints: what they hold, and reading them back."""

import contextlib
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jlens.core.model import Model, with_laws_so_far
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io import pytrees
from jlens.io.checkpoints import calls
from jlens.io.checkpoints.states import describe_running, with_saved_workspace
from jlens.io.checkpoints.store import MANIFEST, Snapshot, Store
from jlens.io.files import Folder, as_folder
from jlens.io.laws import Laws, with_code
from jlens.loop.division import collect, divide
from jlens.loop.rollout import Sums
from jlens.parallel.mesh import to_host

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
        state = restore(saved, model, same_model=True).state
    except InputError as error:
        raise InputError(f"{saved.path}: {error}") from None
    # So that it stacks with a model that was built. A law that cannot be called is refused when it steps.
    with contextlib.suppress(InputError):
        model = with_laws_so_far(model, state)
    key = jax.random.wrap_key_data(jax.device_put(saved.arrays["key"]), impl="threefry2x32")
    return Checkpoint(model, state, key)


def saved_model(saved: Snapshot) -> Model:
    if saved.arrays["state.time"].dtype.itemsize > jax.dtypes.canonicalize_dtype(float).itemsize:
        raise InputError(
            "it is in float64, and JAX is in float32. Add this line before building or loading a model:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )
    return pytrees.rebuild(calls.described(saved)["model"], saved.arrays)


def work(progress: Progress, trace: Any) -> tuple[Any, dict[str, Any]]:
    """What `restore` needs. All the processes of a mesh must call this."""
    state, arrays = to_host(progress.state), {"sums": progress.sums, "trace": trace}
    info = describe_running(collect(state), state, "state", arrays)
    return arrays, info | {name: getattr(progress, name) for name in _COUNTS}


def restore(saved: Snapshot, model: Model, same_model: bool, mesh: Mesh | None = None) -> Progress:
    state = pytrees.rebuild_state(model, saved.info["state"], saved.arrays)
    if same_model:
        state = with_saved_workspace(saved, saved.info, "state", divide(state, mesh))
    return Progress(state, saved.like(Sums.zero(), "sums"), *(saved.info[name] for name in _COUNTS))
