"""Reading and replacing parts of a model or state by path, such as `"motors.max_speed[0, 1]"`."""

import copy
import dataclasses
import difflib
import re
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jlens.errors import InputError

_PART = re.compile(r"\.?(\w+)|\[([-\d\s:,]+)\]")


class Editable(eqx.Module):
    """A pytree whose parts can be read and replaced by path."""

    def get(self, path: str) -> Any:
        """The value at `path`, for example `"viscosity"` or `"motors.max_speed[0, 1]"`."""
        node: Any = self
        for part in _parse(path):
            node = _child(node, part, path)
        return node

    def replace(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> Self:
        """A copy with new values, given by path or by keyword. Works under `jit`, `vmap` and `grad`.

        A value is cast and broadcast to the type and shape of the array it replaces, so compiled
        functions are reused: `model.replace({"motors.max_speed[0, 1]": 0.5}, viscosity=0.1)`.
        """
        tree = self
        for path, value in {**(changes or {}), **fields}.items():
            tree = _replaced(tree, _parse(path), value, path)
        return tree


def _parse(path: str) -> list[Any]:
    """Names as strings, and each bracket as a tuple of integers and slices."""
    matches = list(_PART.finditer(path))
    try:
        if not matches or "".join(match[0] for match in matches) != path:
            raise ValueError
        return [match[1] or tuple(map(_index, match[2].split(","))) for match in matches]
    except (TypeError, ValueError):
        raise InputError(f"{path!r} is not a path like 'viscosity' or 'motors.max_speed[0, 1]'") from None


def _index(text: str) -> int | slice:
    if ":" in text:
        return slice(*(int(bound) if bound.strip() else None for bound in text.split(":")))
    return int(text)


def _child(node: Any, part: Any, path: str) -> Any:
    if isinstance(part, tuple):
        try:
            if isinstance(node, tuple):
                (position,) = part
                return node[position]
            np.broadcast_to(0, node.shape)[part]  # JAX would clamp an index that is out of range.
            return node[part]
        except (AttributeError, IndexError, ValueError) as error:
            raise InputError(f"{path!r} has a bad index: {error}") from None
    if isinstance(node, dict):
        children = node
    elif dataclasses.is_dataclass(node):
        children = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    else:
        children = {}
    if part not in children:
        nearest = difflib.get_close_matches(part, children, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {sorted(children)}"
        raise InputError(f"{path!r}: there is no {part!r}; {hint}")
    return children[part]


def _replaced(node: Any, parts: list[Any], value: Any, path: str) -> Any:
    if not parts:
        return _like(node, value, path)
    part = parts[0]
    child = _replaced(_child(node, part, path), parts[1:], value, path)
    if isinstance(node, dict):
        return {**node, part: child}
    if isinstance(node, tuple):
        items = list(node)
        items[part[0]] = child
        return tuple(items)
    if isinstance(part, tuple):
        return jnp.asarray(node).at[part].set(child)
    edited = copy.copy(node)
    object.__setattr__(edited, part, child)
    return edited


def _like(old: Any, value: Any, path: str) -> Any:
    if not eqx.is_array(old):
        if isinstance(old, tuple) and not (isinstance(value, tuple | list) and len(value) == len(old)):
            raise InputError(f"{path!r} needs a sequence of length {len(old)}, like {old!r}, not {value!r}")
        return tuple(value) if isinstance(old, tuple) else value
    try:
        if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
            return jnp.broadcast_to(jnp.asarray(value, old.dtype), old.shape)
        return jax.device_put(np.broadcast_to(np.asarray(value, old.dtype), old.shape))
    except (TypeError, ValueError):
        raise InputError(f"{path!r} has shape {old.shape}, which {value!r} does not fit") from None
