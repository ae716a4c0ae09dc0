"""How a call differs from the one that saved a checkpoint."""

import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import warn
from jlens.io import pytrees
from jlens.io.checkpoints.store import Snapshot
from jlens.io.laws import FunctionName


def described(saved: Snapshot) -> dict[str, Any]:
    """The description of each part of the saved call. Before format 3, only a run has one."""
    info = saved.info
    return info.get("call") or {"model": info["model"], "key": {"array": "key"}, "every": info["every"]}


def with_saved_schemes(saved: Snapshot, models: Sequence[Model]) -> list[Model]:
    """A call's models, with the schemes that it was started with. Files that name none had aLENS's."""
    call = described(saved) if saved.version >= 3 else {}
    named = [node for name in call for path, node in _walk(call[name], name) if path.endswith(".scheme")]
    schemes = named if len(named) == len(models) else ["alens"] * len(models)
    if named and (others := {s for s, model in zip(schemes, models, strict=True) if s != model.scheme}):
        message = f"{saved.path} was started with scheme={others.pop()!r}, and goes on with that"
        warn(message)
    return [dataclasses.replace(model, scheme=scheme) for model, scheme in zip(models, schemes, strict=True)]


def changes(saved: Snapshot, call: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each part of `call` that differs by more than rounding, the differences in words."""
    if saved.version < 3 and "call" in saved.info:
        return {name: [] for name in _changed_digests(saved, call)}
    found = {}
    for name, description in described(saved).items():
        old = _entries(pytrees.rebuild(description, saved.arrays, as_stored=True), name)
        new, stored = _entries(call.get(name), name), dict(_walk(description, name))
        for path in [path for path in old if old[path] is None and path not in stored]:
            # A file says nothing of numbers that are newer than it.
            inner = [key for key in new if f"{key}.".startswith(f"{path}.")]
            if all(hasattr(new[key], "dtype") for key in inner):
                del old[path]
                old |= {key: new[key] for key in inner}
        if saved.version < 3:  # It knew a callable object by its class.
            old |= {key: mine for key, mine in new.items() if isinstance(mine, FunctionName) and not mine}
        found[name] = _differences(old, new)
    return {name: words for name, words in found.items() if words}


def differences(old: Any, new: Any, name: str) -> list[str]:
    return _differences(_entries(old, name), _entries(new, name))


def listed(items: list[str]) -> str:
    return "; ".join(items[:5]) + f"; and {len(items) - 5} more" * (len(items) > 5)


def _differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    found = []
    for path in {**before, **after}:
        a, b = np.asarray(before.get(path, "absent")), np.asarray(after.get(path, "absent"))
        if a.shape != b.shape:
            found.append(f"{path} had shape {a.shape} and has {b.shape}")
            continue
        floats = a.dtype.kind == b.dtype.kind == "f"
        same = np.isclose(a, b, 1e-11, 0, equal_nan=True) if floats else a.astype(object) == b.astype(object)
        for index in np.argwhere(~np.asarray(same))[:1]:
            place = str(index.tolist()) if a.ndim else ""
            found.append(f"{path}{place} was {a[tuple(index)]} and is {b[tuple(index)]}")
    return found


def _entries(tree: Any, name: str) -> dict[str, Any]:
    """Every array, switch, shape of boundary and name of a function in a tree, by path."""
    arrays: dict[str, Any] = {}
    entries = {}
    for path, node in _walk(pytrees.describe(tree, name, arrays), name):
        match node:
            case {"array": key}:
                entries[path] = arrays[key]
            case {"function": function}:
                entries[path] = FunctionName(function)
            case {"kind": kind} if kind != "state":
                entries[path] = kind
            case _ if not isinstance(node, dict | list):
                entries[path] = node
    return entries


def _walk(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    yield path, node
    inner = node.get("dict") or node.get("fields") or {} if isinstance(node, dict) else {}
    for key, item in enumerate(node) if isinstance(node, list) else inner.items():
        yield from _walk(item, f"{path}.{key}")


def _changed_digests(saved: Snapshot, call: Mapping[str, Any]) -> Iterator[str]:
    """Sweeps and fits of formats 1 and 2 kept only digests: of their systems, and under `""` of the rest."""

    def is_system(node: Any) -> bool:
        return isinstance(node, Model | State)

    def as_it_was(node: Any) -> Any:
        if is_system(node) or not dataclasses.is_dataclass(node):
            return None if is_system(node) else node
        return f"Parameter(paths={node.paths!r}, unit={node.unit!r}, scale={node.scale!r})"  # type: ignore[union-attr]

    for name, tree in call.items():
        theirs = saved.info["call"].get(name)
        systems = list(filter(is_system, jax.tree.leaves(tree, is_leaf=is_system)))
        if saved.version == 1 and systems:
            message = f"{saved.path} is from an earlier jlens. Its {name} cannot be compared with this one"
            warn(message)
        elif theirs is not None:
            theirs = {"": theirs} if saved.version == 1 else theirs
            rest = _digest(jax.tree.map(as_it_was, tree, is_leaf=is_system))
            if theirs[""] != rest or (systems and not _has_digests(systems, theirs)):
                yield name


def _has_digests(systems: list[Any], digests: dict[str, str]) -> bool:
    """Parts that a later release has added are not among them, and count only if they are laws."""
    arrays: dict[str, Any] = {}
    for path, node in _walk(pytrees.describe(systems, "systems", arrays), "systems"):
        match node:
            case {"kind": kind}:
                value = kind.capitalize()
            case {"array": key}:
                value = arrays[key]
            case list(items) | {"dict": items}:
                value = len(items)
            case {"fields": _} | {"function": ""}:
                continue
            case _:
                value = str(node["function"] if isinstance(node, dict) else node)
        if digests[path] != _digest(value) if path in digests else isinstance(value, str) and value == "Law":
            return False
    return True


def _digest(tree: Any) -> str:
    leaves, structure = jax.tree.flatten(tree)
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", str(structure)).encode())
    for leaf in map(np.asarray, leaves):
        digest.update(f"{leaf.dtype}{leaf.shape}".encode() + leaf.tobytes())
    return digest.hexdigest()[:16]
