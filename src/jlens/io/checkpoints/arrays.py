"""Named arrays in an Orbax folder, at any path and on file systems without locks."""

import asyncio
import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import jax
import numpy as np
from numpy.typing import NDArray

_OWN_PART = "ocdbt.process_*"


def write_arrays(folder: Path, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Into a new folder. Orbax refuses arrays with no elements."""
    with _plain_path(folder.parent) as parent:
        _checkpointer().save(parent / folder.name, {quote(name, safe=""): a for name, a in arrays.items()})
    (folder / "_CHECKPOINT_METADATA").unlink(missing_ok=True)  # Only times, and names of Orbax's classes.


def read_arrays(folder: Path) -> dict[str, NDArray[Any]]:
    with contextlib.ExitStack() as stack:
        if not (folder / "manifest.ocdbt").exists():
            folder = _recovered(folder, Path(stack.enter_context(tempfile.TemporaryDirectory())) / "arrays")
        stored = _checkpointer().restore(stack.enter_context(_plain_path(folder)))
    return {unquote(name): np.asarray(array) for name, array in stored.items()}


def _recovered(folder: Path, copy: Path) -> Path:
    """Under a name with brackets, formats 1 and 2 left the process's own part unmerged.

    Under one with a backslash they wrote it where that reads as a slash, each save over the last.
    """
    astray = folder.resolve().parents[1] / ".partial" / "arrays.orbax-checkpoint-tmp"
    for part in (*folder.glob(_OWN_PART), *Path(str(astray).replace("\\", "/")).glob(_OWN_PART)):
        shutil.copytree(part, copy)
        for name in {"_METADATA", "commit_success.txt"} & set(os.listdir(folder)):
            shutil.copy(folder / name, copy)
        return copy
    return folder


@contextlib.contextmanager
def _plain_path(folder: Path) -> Iterator[Path]:
    """Orbax reads a path as a pattern, and backslashes and `.__lock` have meanings in TensorStore."""
    folder = folder.resolve()
    if os.name != "posix" or (
        re.fullmatch(r"[\w/.=,+ -]*", str(folder), re.ASCII) and "__" not in str(folder)
    ):
        yield folder
        return
    with tempfile.TemporaryDirectory() as place:
        (link := Path(place, "link")).symlink_to(folder)
        yield link


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # Slow to import.
    import tensorstore

    class Unlocked(ocp.type_handlers.NumpyHandler):
        """A save has its folder to itself, and the store flushes that to the disk once."""

        async def serialize(self, values: Any, infos: Any, args: Any = None) -> Any:
            options = {"file_io_locking": {"mode": "none"}, "file_io_sync": False}
            context = tensorstore.Context(options, parent=infos[0].ts_context)
            for info in infos:
                info.ts_context = context
            if jax.process_index() == 0:
                return await super().serialize(values, infos, args)
            # Orbax takes a NumPy array for a copy of the first process's, and would write nothing.
            await asyncio.gather(*map(write, values, infos))
            return []

    async def write(value: NDArray[Any], info: Any) -> None:
        part = {"driver": "file", "path": str(info.parent_dir / _OWN_PART.replace("*", "0"))}
        layout = {"compressor": {"id": "zstd"}, "shape": value.shape, "chunks": value.shape}
        spec = {
            "driver": "zarr",
            "kvstore": {"driver": "ocdbt", "base": part, "path": info.name},
            "metadata": layout | {"dtype": value.dtype.str},
        }
        await (await tensorstore.open(spec, create=True, context=info.ts_context)).write(value)

    # Each process writes and reads folders of its own.
    alone = ocp.options.MultiprocessingOptions(jax.process_index(), {jax.process_index()})
    registry = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, Unlocked()), (jax.Array, ocp.type_handlers.ArrayHandler())
    )
    handler: Any = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, type_handler_registry=registry)
    handler.finalize = _make_whole
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _make_whole(directory: Any) -> None:
    """The only writer's part is the whole. Orbax's own merge of the parts takes locks."""
    (part,) = Path(directory).glob(_OWN_PART)
    for path in list(part.iterdir()):
        path.rename(part.parent / path.name)
    part.rmdir()
