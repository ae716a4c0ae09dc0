"""Checkpoints of a sweep or a fit: saved now and then and on a signal, and resumed only by the same call."""

import contextlib
import dataclasses
import hashlib
import os
import re
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import jax
import numpy as np
from jax.sharding import Mesh

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError, JlensWarning
from jlens.io.checkpoints.runs import entries_of
from jlens.io.checkpoints.store import Snapshot, Store
from jlens.parallel.mesh import agree, leads
from jlens.runtime.signals import StopRequests

Folder = str | os.PathLike[str]


class Checkpoints:
    """A context in which `offer` saves work. With no folder it does nothing.

    `identity` gives, by name, the pytrees that decide the result. A snapshot of others is refused.
    """

    def __init__(
        self,
        folder: Folder | None,
        resume: bool,
        seconds: float,
        kind: str,
        version: int,
        identity: Callable[[], Mapping[str, Any]],
        mesh: Mesh | None = None,
    ) -> None:
        self.saved: Snapshot | None = None
        self._store = None if folder is None else Store(folder, kind, version)
        self._seconds, self._last = seconds, time.monotonic()
        self._mesh, self._stop, self._exits = mesh, StopRequests(mesh), contextlib.ExitStack()
        if not seconds >= 0:
            raise InputError(f"checkpoint_seconds must be zero or more, not {seconds}")
        if self._store is None:
            if resume:
                raise InputError("resume needs the folder to resume from, in `checkpoint`")
            return
        if self._store.numbers() and not resume:
            raise InputError(f"{folder} holds an earlier {kind}; resume it, or use another folder")
        self._identity = {name: _fingerprint(tree) for name, tree in identity().items()}
        self.saved = self._store.latest()
        self._number = self.saved.number if self.saved else 0
        if self.saved:
            call = self.saved.info["call"]
            if self.saved.version == 1:
                call = _from_version_1(call, self._identity, f"{folder} holds a {kind}")
            # Parts that a later release has added to a model are not among the saved ones.
            changed = [
                name for name, mine in self._identity.items() if not call[name].items() <= mine.items()
            ]
            if changed:
                raise InputError(
                    f"{folder} holds a {kind} with different {' and '.join(changed)}; resume with the same "
                    "arguments, or use another folder"
                )

    @property
    def stopping(self) -> bool:
        return self._stop.requested

    def offer(self, work: Callable[[], tuple[Any, dict[str, Any]]], force: bool = False) -> None:
        """Save `work()`, a pytree and JSON, if it is time to. After SIGTERM or Ctrl-C, save and leave."""
        if self._store is None:
            return
        stopping = self.stopping
        if force or stopping or agree(self._mesh, time.monotonic() - self._last >= self._seconds):
            self._number += 1
            if leads(self._mesh):
                tree, info = work()
                self._store.save(self._number, tree, {**info, "call": self._identity})
            self._last = time.monotonic()
        if stopping:
            self._stop.exit(f"saved the {self._store.kind} in {self._store.folder}; resume it from there")

    def __enter__(self) -> Self:
        if self._store is not None:
            self._exits.enter_context(self._stop)
        return self

    def __exit__(self, *error: Any) -> None:
        self._exits.__exit__(*error)


def _fingerprint(tree: Any) -> dict[str, str]:
    """Digests of each part of the models and states in a tree, by path, and of all the rest under `""`."""

    def is_system(node: Any) -> bool:
        return isinstance(node, Model | State)

    systems = [
        dataclasses.replace(node, status=None, workspace=None) if isinstance(node, State) else node  # type: ignore[arg-type]
        for node in jax.tree.leaves(tree, is_leaf=is_system)
        if is_system(node)
    ]
    rest = (
        jax.tree.map(lambda node: None if is_system(node) else node, tree, is_leaf=is_system)
        if systems
        else tree
    )
    parts = entries_of(systems, "systems", lengths=True) if systems else {}
    return {"": _digest(rest), **{path: _digest(value) for path, value in parts.items()}}


def _from_version_1(call: dict[str, str], mine: dict[str, dict[str, str]], what: str) -> dict[str, Any]:
    """That had one digest for a whole model or state, which no other release can reproduce."""
    unknown = [name for name in mine if len(mine[name]) > 1]
    message = f"{what} from an earlier jlens. Its {' and '.join(unknown)} cannot be compared with these"
    warnings.warn(message, JlensWarning, stacklevel=4)
    return {name: {} if name in unknown else {"": digest} for name, digest in call.items()}


def _digest(tree: Any) -> str:
    leaves, structure = jax.tree.flatten(tree)
    # The structure holds the switches, and custom laws by their name and address.
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", str(structure)).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
    return digest.hexdigest()[:16]
