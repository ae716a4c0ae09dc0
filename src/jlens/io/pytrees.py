"""Models and states as JSON and named arrays, which is how checkpoints and trajectories hold them.

Parts are stored by field name, and a field's annotation gives the class of the part in it, so a new field or
part is stored with no change here. A field that an earlier file lacks gets `metadata["absent"](others)`,
its dataclass default, or in a table its empty value. One with `metadata={"stored": False}` is left out. List
a field that was renamed or dropped in `RENAMED`. Raise the version of each format too, so that earlier
releases refuse the new files, and add a fixture. Reading calls nothing that a file names.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, get_args

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.initial import OPTIONAL_PARTS, new_state
from jlens.core.fields import Table
from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary, Box, Capsule, Cylinder, Ellipsoid, Polygon, Sphere, Tube, Wall
from jlens.io import laws
from jlens.numerics.arrays import real
from jlens.physics.forces.protocol import Force

KINDS: dict[str, type] = {
    "model": Model,
    "state": State,
    "law": Law,
    "wall": Wall,
    "sphere": Sphere,
    "tube": Tube,
    "capsule": Capsule,
    "box": Box,
    "polygon": Polygon,
    "cylinder": Cylinder,
    "ellipsoid": Ellipsoid,
}
"""The names in files, which never change, of the parts whose place does not tell what they are."""
RENAMED: dict[tuple[type, str], str | None] = {}
"""For a class and a former field, the field's name today, or None if it is gone."""
_NOT_OF_THE_SYSTEM = ("status", "workspace")


def describe(node: Any, name: str, arrays: dict[str, Any]) -> Any:
    """JSON for a tree. Its arrays go into `arrays`, under their paths from `name`."""
    if isinstance(node, np.generic):
        return node.item()
    if eqx.is_array(node):
        arrays[name] = node
        return {"array": name}
    if isinstance(node, tuple | list):
        return [describe(item, f"{name}.{k}", arrays) for k, item in enumerate(node)]
    if isinstance(node, dict):
        return {"dict": {key: describe(item, f"{name}.{key}", arrays) for key, item in node.items()}}
    if isinstance(node, laws.FunctionName):
        return {"function": str(node)}
    if not dataclasses.is_dataclass(node):
        return node
    kept = (field.name for field in dataclasses.fields(node) if field.metadata.get("stored", True))
    fields = {
        key: getattr(node, key) for key in kept if type(node) is not State or key not in _NOT_OF_THE_SYSTEM
    }
    kind = next((key for key, known in KINDS.items() if type(node) is known), None)
    if isinstance(node, Law):
        kind, fields = "law", fields | laws.without_code(node)
    elif isinstance(node, Boundary):
        kind = kind or "custom boundary"
    elif isinstance(node, Force):
        kind = f"{node.name} force"
    return {"fields": describe(fields, name, arrays)["dict"], **({"kind": kind} if kind else {})}


def rebuild(
    description: Any, arrays: Mapping[str, NDArray[Any]], annotation: Any = None, as_stored: bool = False
) -> Any:
    """The tree that `describe` described, with floats in JAX's precision, and laws that have no code.

    A state comes back as the dictionary of its parts. With `as_stored`, arrays stay those of the file.
    """

    def build(node: Any, annotation: Any) -> Any:
        match node:
            case list():
                return tuple(build(item, annotation) for item in node)
            case {"array": name}:
                array = arrays[name]
                return (
                    array if as_stored else real(array) if array.dtype.kind == "f" else jax.device_put(array)
                )
            case {"function": name}:
                return laws.FunctionName(name)
            case {"dict": items} if annotation is not State:
                return {key: build(item, annotation) for key, item in items.items()}
            case {"fields": items} | {"dict": items}:
                if (kind := _class_of(node, annotation)) is None:
                    return build({"dict": items}, None)
                types = {field.name: field.type for field in dataclasses.fields(kind)}
                values = {key: build(item, types[key]) for key, item in _renamed(kind, items).items()}
                return values if kind is State else _instance(kind, values)
        return node

    try:
        return build(description, annotation)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"its description of the system is damaged ({error!r})") from None


def rebuild_state(
    model: Model, description: Any, arrays: Mapping[str, NDArray[Any]], like: State | None = None
) -> State:
    """A described state with a new workspace, or with that of `like` if it fits."""
    parts = rebuild(description, arrays, State)
    system: dict[str, Any] = {
        name: parts.get(name) for name in ("filaments", "motors", "links", *OPTIONAL_PARTS)
    }
    if like is None or _shapes(system) != _shapes({name: getattr(like, name) for name in system}):
        like = new_state(model, **system)
    return dataclasses.replace(like, **parts)


def _shapes(tree: Any) -> list[tuple[int, ...]]:
    return [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


def _class_of(node: dict[str, Any], annotation: Any) -> Any:
    # Formats 1 and 2 gave every part a `class`, which for these kinds is the name with a capital.
    name = node.get("kind") or node.get("class", "").lower()
    kinds = KINDS | {f"{force.name} force": force for force in Force.__subclasses__()}
    kind = kinds.get(name) or _part_in(annotation)
    if name not in kinds and ("kind" in node or kind is Boundary or (name and kind is None)):
        raise InputError(f"it holds a {name}, which this jlens does not have")
    return kind


def _part_in(annotation: Any) -> type | None:
    if isinstance(annotation, type) and issubclass(annotation, eqx.Module):
        return annotation
    return next(filter(None, map(_part_in, get_args(annotation))), None)


def _renamed(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    names = {name: RENAMED.get((kind, name), name) for name in stored}
    values = {new: stored[old] for old, new in names.items() if new is not None}
    for name in values.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise InputError(f"it holds {kind.__name__}.{name}, which this jlens does not have. Upgrade jlens")
    return values


def _instance(kind: Any, values: dict[str, Any]) -> Any:
    for field in dataclasses.fields(kind):
        if field.name in values:
            continue
        if absent := field.metadata.get("absent"):
            values[field.name] = absent(values)
        elif field.default is not dataclasses.MISSING:
            values[field.name] = field.default
        elif field.default_factory is not dataclasses.MISSING:
            values[field.name] = field.default_factory()
        elif "empty" not in field.metadata:
            raise InputError(f"it lacks {kind.__name__}.{field.name}")
    if issubclass(kind, Table):
        return kind.of(**values)
    # Constructors take a user's arguments, not the fields.
    instance = object.__new__(laws.StoredLaw if kind is Law else kind)
    for name, value in values.items():
        object.__setattr__(instance, name, value)
    return instance
