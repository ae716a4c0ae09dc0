"""A run's checkpoints: what they hold, and reading them back."""

import dataclasses
import functools
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray

from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io import pytrees
from jlens.io.checkpoints.store import MANIFEST, Snapshot, Store, named_arrays
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import collect, divide
from jlens.loop.rollout import Sums

FORMAT_VERSION = 2
FOLDER = "checkpoints"

Laws = Iterable[Callable[..., Any]] | Mapping[str, Callable[..., Any]]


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


_ALL = slice(None)
_COUNTS = ("steps", "steps_since_frame", "frames")


def load_checkpoint(folder: str | os.PathLike[str], laws: Laws = ()) -> Checkpoint:
    """The `model, state, key` of a run's newest sound checkpoint. No code is run from the files.

    Args:
        folder: a run's output folder, or one checkpoint in it, such as `out/checkpoints/5000`.
        laws: the functions of the model's custom laws, which files do not hold. They are matched by their
            names; a dictionary gives each stored name its function.
    """
    folder = Path(folder)
    store = checkpoint_store(folder)
    if not store.folder.is_dir():
        store.folder = folder
    single = (folder / MANIFEST).exists() or (folder / "arrays").exists()
    saved = store.read(folder) if single else store.latest()
    if saved is None:
        raise InputError(f"{folder}: there is no checkpoint in it")
    try:
        model = pytrees.rebuild(saved.info["model"], saved.arrays, _law_finder(laws))
        state = restore(saved, model, same_model=True).state
    except InputError as error:
        raise InputError(f"{saved.path}: {error}") from None
    key = jax.random.wrap_key_data(jax.device_put(saved.arrays["key"]), impl="threefry2x32")
    return Checkpoint(model, state, key)


def _law_finder(laws: Laws) -> pytrees.FindFunction:
    pairs = laws.items() if isinstance(laws, Mapping) else ((None, law) for law in laws)
    given = [(name, law.function if isinstance(law, Law) else law) for name, law in pairs]

    def find(wanted: str) -> Callable[..., Any]:
        found = {law for name, law in given if (name or pytrees.function_name(law)) == wanted}
        if len(found) != 1:
            raise InputError(
                f"its model has the custom law {wanted}, and files hold no code. Pass one function of that "
                f"name: load_checkpoint(folder, laws=[...]) or laws={{{wanted!r}: function}}"
            )
        return found.pop()

    return find


def checkpoint_store(out: Path) -> Store:
    return Store(out / FOLDER, "run", FORMAT_VERSION)


def save(store: Store, model: Model, key: Array, every: int, progress: Progress, trace: Any) -> Path:
    """A divided state must be on the host. It is saved whole, beside the workspace of its devices."""
    state = progress.state
    arrays = {"key": key, "sums": progress.sums, "trace": trace}
    info = {
        "model": pytrees.describe(model, "model", arrays),
        "state": pytrees.describe_state(collect(state), arrays),
        "every": every,
        **{name: getattr(progress, name) for name in _COUNTS},
    }
    # A failed step leaves the system as it was, but may have spoiled the workspace.
    if not int(state.status.code):
        arrays["workspace"] = state.workspace
        info |= {"capacity": Capacity.of(state)._asdict(), "engine": _engine_digest()}
    return store.save(int(state.step), arrays, info)


def restore(saved: Snapshot, model: Model, same_model: bool, mesh: Mesh | None = None) -> Progress:
    """The saved progress, with the saved workspace if it is sure to mean today what it meant then."""
    if saved.arrays["state.time"].dtype.itemsize > model.time_step.dtype.itemsize:
        raise InputError(
            "it is in float64, and JAX is in float32. Add this line before building or loading a model:\n\n"
            '    jax.config.update("jax_enable_x64", True)'
        )
    state = pytrees.rebuild_state(model, saved.info["state"], saved.arrays)
    if same_model and saved.info.get("engine") == _engine_digest():
        state = with_capacity(divide(state, mesh), Capacity(**saved.info["capacity"]))
        if fits(saved, state.workspace, "workspace"):
            state = dataclasses.replace(state, workspace=saved.like(state.workspace, "workspace"))
    sums = saved.like(Sums.zero(), "sums") if fits(saved, Sums.zero(), "sums") else Sums.zero()
    return Progress(state, sums, *(saved.info[name] for name in _COUNTS))


def fits(saved: Snapshot, template: Any, prefix: str, axes: slice = _ALL) -> bool:
    """Whether a part was saved with the names, types and ranks of `template`, and its sizes along `axes`."""

    def layout(arrays: Mapping[str, Any]) -> dict[str, Any]:
        names = (name for name in arrays if name.partition(".")[0] == prefix)
        return {name: (arrays[name].dtype, arrays[name].ndim, arrays[name].shape[axes]) for name in names}

    return layout(saved.arrays) == layout(named_arrays({prefix: template}))


@functools.cache
def _engine_digest() -> int:
    """Of the code that gives the workspace its meaning.

    A neighbour list from other code can have the right shapes and still miss pairs. A version number would
    have to be remembered at every such change, and rebuilding a workspace needlessly costs little.
    """
    package = Path(__file__).parents[2]
    files = [
        path
        for name in ("geometry", "numerics", "physics", "core", "loop")
        for path in (package / name).rglob("*.py")
    ]
    files += [
        package / "state.py",
        package / "step.py",
        *(package / "runtime" / name for name in ("buffers.py", "division.py")),
    ]
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(files) if path.exists()))


def differences(old: Any, new: Any, name: str) -> list[str]:
    """In words, how two models or parts of a state differ by more than rounding."""
    before, after = entries_of(old, name), entries_of(new, name)
    found = []
    for path in {**before, **after}:
        a, b = np.asarray(before.get(path, "absent")), np.asarray(after.get(path, "absent"))
        if a.shape != b.shape:
            found.append(f"{path} had shape {a.shape} and has {b.shape}")
            continue
        floats = a.dtype.kind == b.dtype.kind == "f"
        same = np.isclose(a, b, rtol=1e-11, atol=0) if floats else a.astype(object) == b.astype(object)
        for index in np.argwhere(~np.asarray(same))[:1]:
            place = str(index.tolist()) if a.ndim else ""
            found.append(f"{path}{place} was {a[tuple(index)]} and is {b[tuple(index)]}")
    return found


def entries_of(tree: Any, name: str, lengths: bool = False) -> dict[str, Any]:
    """Every array, switch, class and function of a tree by path, and if asked each sequence's length."""
    entries: dict[str, Any] = {}

    def visit(node: Any, path: str) -> None:
        match node:
            case list():
                visit({"dict": dict(enumerate(node))}, path)
            case {"dict": items} | {"fields": items}:
                entries.update(
                    {path: node["class"]} if "class" in node else {path: len(items)} if lengths else {}
                )
                for key, item in items.items():
                    visit(item, f"{path}.{key}")
            case {"array": _}:
                pass
            case _:
                entries[path] = str(node["function"] if isinstance(node, dict) else node)

    visit(pytrees.describe(tree, name, entries), name)
    return entries
