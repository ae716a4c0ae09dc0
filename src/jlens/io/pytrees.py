"""Models and states as JSON and named arrays, which is how checkpoints and trajectories hold them.

Parts are stored by class and field name, so a new field is stored with no change here. To read files from
before a change, give the new field a dataclass default or an entry in `DEFAULTS`, and list a field that was
renamed or dropped in `RENAMED`. Raise the version of each format too, so that earlier releases refuse the
new files, and add a fixture. Reading makes only jlens's own classes, and calls nothing that a file names.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.initial import OPTIONAL_PARTS, new_state
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arrays import real
from jlens.physics.motors.minifilament import OWN_LAWS

DEFAULTS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "Species.speed_limit": lambda others: real(np.ones(len(others["tag"]))),
    "Species.end_off_rate": lambda others: real(np.zeros((len(others["tag"]), 2))),
    "Species.has_end_off_rate": lambda others: (False,) * len(others["tag"]),
    "Species.site_group": lambda others: (-1,) * len(others["tag"]),
}
"""For `"Class.field"`, the value that an earlier file implies, as a function of the class's other fields."""
RENAMED: dict[str, str | None] = {}
"""For a former `"Class.field"`, the field's name today, or None if it is gone."""

FindFunction = Callable[[str], Callable[..., Any]]


def describe(node: Any, name: str, arrays: dict[str, Any]) -> Any:
    """JSON for a tree. Its arrays go into `arrays`, under their paths from `name`."""
    if eqx.is_array(node):
        arrays[name] = node
        return {"array": name}
    if isinstance(node, tuple | list):
        return [describe(item, f"{name}.{k}", arrays) for k, item in enumerate(node)]
    if isinstance(node, dict):
        return {"dict": {key: describe(item, f"{name}.{key}", arrays) for key, item in node.items()}}
    if isinstance(node, eqx.Module):
        fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
        return {"class": type(node).__name__, "fields": describe(fields, name, arrays)["dict"]}
    return {"function": function_name(node)} if callable(node) else node


def function_name(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def rebuild(description: Any, arrays: Mapping[str, NDArray[Any]], find_function: FindFunction) -> Any:
    """The tree that `describe` described, with floats in JAX's current precision."""
    classes = _own_classes(eqx.Module)

    def build(node: Any) -> Any:
        match node:
            case list():
                return tuple(map(build, node))
            case {"array": name}:
                return real(arrays[name]) if arrays[name].dtype.kind == "f" else jax.device_put(arrays[name])
            case {"dict": items}:
                return {key: build(item) for key, item in items.items()}
            case {"function": name}:
                return OWN_LAWS.get(name) or find_function(name)
            case {"class": name, "fields": fields} if name in classes:
                return _instance(classes[name], build({"dict": fields}))
            case dict():
                raise InputError(f"it holds a {node.get('class')}, which this jlens does not have")
        return node

    try:
        return build(description)
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"its description of the system is damaged ({error!r})") from None


def describe_state(state: State, arrays: dict[str, Any]) -> Any:
    """As `describe`, without the status and the workspace, which are not part of the system."""
    names = [field.name for field in dataclasses.fields(state) if field.name not in ("status", "workspace")]
    return describe({name: getattr(state, name) for name in names}, "state", arrays)


def rebuild_state(
    model: Model, description: Any, arrays: Mapping[str, NDArray[Any]], like: State | None = None
) -> State:
    """The state that `describe_state` described, with a new workspace, or that of `like` if it fits."""
    parts = _renamed(State, rebuild(description, arrays, missing_function))
    system: dict[str, Any] = {
        name: parts.get(name) for name in ("filaments", "motors", "links", *OPTIONAL_PARTS)
    }
    if like is None or _shapes(system) != _shapes({name: getattr(like, name) for name in system}):
        like = new_state(model, **system)
    return dataclasses.replace(like, **parts)


def missing_function(name: str) -> Callable[..., Any]:
    """A stand-in for a law's function, for a model that is only looked at."""

    def refuse(*_: Any, **__: Any) -> Any:
        raise InputError(
            f"the law {name} is code, which files do not hold. To go on from this run, use "
            "jlens.load_checkpoint(folder, laws=[...])"
        )

    refuse.__name__ = name
    return refuse


def _shapes(tree: Any) -> list[tuple[int, ...]]:
    return [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _own_classes(base: type) -> dict[str, type]:
    classes = {base.__name__: base} if base.__module__.startswith("jlens.") else {}
    subclasses: list[type] = base.__subclasses__()
    for subclass in subclasses:
        classes |= _own_classes(subclass)
    return classes


def _renamed(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    names = {name: RENAMED.get(f"{kind.__name__}.{name}", name) for name in stored}
    values = {new: stored[old] for old, new in names.items() if new is not None}
    for name in values.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise InputError(f"it holds {kind.__name__}.{name}, which this jlens does not have. Upgrade jlens")
    return values


def _instance(kind: type, stored: dict[str, Any]) -> Any:
    # Constructors take a user's arguments, not the fields.
    instance: Any = object.__new__(kind)
    values = _renamed(kind, stored)
    for field in dataclasses.fields(kind):
        name = f"{kind.__name__}.{field.name}"
        if field.name not in values:
            if name not in DEFAULTS and field.default is dataclasses.MISSING:
                raise InputError(f"it lacks {name}")
            values[field.name] = DEFAULTS[name](values) if name in DEFAULTS else field.default
        object.__setattr__(instance, field.name, values[field.name])
    return instance
