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

from jlens.core.chemistry import ENDS
from jlens.core.effects import Edit, with_effect
from jlens.core.law import Law
from jlens.core.species import LAWS
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.numerics.arguments import array, plain, switch, whole_number
from jlens.numerics.arrays import shaped
from jlens.numerics.solver import METHODS

_PART = re.compile(r"""\.?(\w+)|\[([-\d\s:,]+)\]|\[['"]([^'"]*)['"]\]""")

BENDING_METHODS = ("constraints", "springs")
SCHEMES = ("long_step", "alens")
_CHOICES = {"solver": METHODS, "scheme": SCHEMES, "bending": BENDING_METHODS, "end": ENDS}
_LAWS = (*LAWS, "potentials")
Names = tuple[tuple[str, tuple[tuple[str, float], ...]], ...]
"""Each name, with the paths that it stands for and the factor on its value at each."""
_BUILT_ONLY = {
    "contact_stiffness": "build the system with System(contact_stiffness=...), which makes contacts soft",
    "attraction_stiffness": "build the system with System(attraction_stiffness=...)",
    "shear_rate": "build the system with System(shear_rate=0.0), which lets it be sheared later",
    "force_tolerance": "build the system with System(force_tolerance=...), which takes away the drag",
    "space.strain": "it is set from the state's strain. Build the system with a shear_rate",
    "concentration": "only a solute added with buffered=True has one. Set the state's solutes",
    "buffered": "set chemistry.solutes.NAME.concentration, or the state's solutes",
    "segment_monomers": "the filaments are cut by it. Build the system again with another segment_length",
    "kind": "make the reaction with jlens.reactions, and build the system again",
}


class Editable(eqx.Module):
    """A pytree whose parts can be read and replaced by path."""

    def get(self, path: str) -> Any:
        """The value of one part.

        Args:
            path: for example `"viscosity"` or `"motors.max_speed[0, 1]"`.
        """
        ((place, factor), *_) = self._places(path)
        node: Any = self
        for part in _parse(place):
            node = _child(node, part, place)
        return node if place == path else jnp.ravel(node)[0] / factor

    def _places(self, path: str) -> tuple[tuple[str, float], ...]:
        """Where a file's own name leads. Any other path leads to itself."""
        names = dict(getattr(self, "names", ()))
        if isinstance(path, str) and path in names:
            return names[path]
        if names and _parse(path)[0] not in vars(self):
            nearest = difflib.get_close_matches(path, names, n=1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"it has {', '.join(names)}."
            raise InputError(
                f"{path!r} is none of the file's numbers that can change in a built model; {hint} "
                f"For any other, call jlens.load(file, {{{path!r}: value}}) with each value"
            )
        return ((path, 1.0),)

    def replace(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> Self:
        """A copy with new values, given by path or by keyword. Works under `jit`, `vmap` and `grad`.

        A value is cast and broadcast to the type and shape of the array it replaces, so compiled
        functions are reused: `model.replace({"motors.max_speed[0, 1]": 0.5}, viscosity=0.1)`. One
        that would have no effect is refused, or turns on its switch, as `motors.end_off_rate` does.

        Args:
            changes: new values by path, each in the unit and the shape of the old.
            fields: likewise, for paths that are plain names.
        """
        tree = self
        edits: dict[str, list[Edit]] = {}
        given = {
            place: value if factor == 1 else factor * array(repr(name), value)
            for name, value in {**(changes or {}), **fields}.items()
            for place, factor in self._places(name)
        }
        for path, value in given.items():
            parts = _parse(path)
            names = [part for part in parts if isinstance(part, str)]
            _check_settable(names, path)
            tree = _replaced(tree, parts, value, path)
            indices = [part for part in parts if isinstance(part, tuple)]
            edits.setdefault(".".join(names), []).append(Edit(path, indices, value))
        edited: Self = with_effect(self, tree, edits)
        return edited


def _check_settable(names: list[str], path: str) -> None:
    match names:
        case (
            ["chemistry", "buffered" as name, *_]
            | ["chemistry", "polymer", "segment_monomers" as name]
            | ["chemistry", "reactions", _, "kind" as name]
        ):
            raise InputError(f"{path!r} cannot be replaced; {_BUILT_ONLY[name]}")


def _parse(path: str) -> list[Any]:
    """Names and quoted keys as strings, and each other bracket as a tuple of integers and slices."""
    try:
        matches = list(_PART.finditer(path))
        if not matches or "".join(match[0] for match in matches) != path:
            raise ValueError
        return [tuple(map(_index, m[2].split(","))) if m[2] else m[1] or m[3] for m in matches]
    except (TypeError, ValueError):
        raise InputError(f"{path!r} is not a path like 'viscosity' or 'motors.max_speed[0, 1]'") from None


def _index(text: str) -> int | slice:
    if ":" in text:
        return slice(*(int(bound) if bound.strip() else None for bound in text.split(":")))
    return int(text)


def _child(node: Any, part: Any, path: str) -> Any:
    if node is None:
        raise InputError(f"{path!r} leads through a part that is absent; build the system with it")
    if isinstance(part, tuple):
        try:
            if isinstance(node, tuple | list | dict):
                (position,) = part
                return node[position]
            np.broadcast_to(0, node.shape)[part]  # JAX would clamp an index that is out of range.
            return node[part]
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{path!r} has a bad index: {error}") from None
    if isinstance(node, dict):
        children = node
    elif dataclasses.is_dataclass(node):
        children = {field.name: getattr(node, field.name, None) for field in dataclasses.fields(node)}
    else:
        children = node._asdict() if hasattr(node, "_asdict") else {}
    if part not in children:
        choices = sorted(map(str, children))
        nearest = difflib.get_close_matches(part, choices, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"the choices are {choices}"
        raise InputError(f"{path!r}: there is no {part!r}; {hint}")
    return children[part]


def _with_child(node: Any, part: Any, child: Any) -> Any:
    key = part[0] if isinstance(part, tuple) else part
    if isinstance(node, dict):
        edited = copy.copy(node)
        edited[key] = child
        return edited
    if isinstance(node, tuple | list):
        fields, items = getattr(node, "_fields", None), list(node)
        items[fields.index(key) if fields and isinstance(key, str) else key] = child
        return type(node)(*items) if fields else type(node)(items)
    if isinstance(part, tuple):
        return jnp.asarray(node).at[part].set(child)
    edited = copy.copy(node)
    object.__setattr__(edited, part, child)
    return edited


def _replaced(node: Any, parts: list[Any], value: Any, path: str, like: Any = None) -> Any:
    like = like or _like
    if not parts:
        return like(node, value, path)
    part, child = parts[0], _child(node, parts[0], path)
    if isinstance(node, Law) and part in ("parameters", "weights"):
        # With what is not an array put back, so that a new network is compared with all of the old one.
        if part == "weights":
            child = child and eqx.combine(child, node.function)
        else:
            child = child | {
                k: eqx.combine(child[k], shape.unflatten(rest)) for k, (rest, shape) in node.skeleton
            }
        child = _replaced(child, parts[1:], value, path, _like_parameter)
        return _with_child(node, part, eqx.filter(child, eqx.is_array))
    return _with_child(node, part, _replaced(child, parts[1:], value, path, like))


def _like(old: Any, value: Any, path: str) -> Any:
    """`value` as what it replaces: an array of that type and shape, a plain switch, or such a part."""
    names = [part for part in _parse(path) if isinstance(part, str)]
    name = names[-1] if names else ""
    if eqx.is_array(old):
        return _like_array(old, value, path)
    if isinstance(old, tuple) and not hasattr(old, "_fields"):
        items = list(value) if isinstance(value, tuple | list) or np.ndim(value) else None
        if items is None or len(items) != len(old):
            raise InputError(f"{path!r} needs a sequence of length {len(old)}, like {old!r}, not {value!r}")
        return tuple(_like(*pair, path) for pair in zip(old, items, strict=True))
    if isinstance(old, dict) and isinstance(value, dict) and old.keys() == value.keys():
        return {key: _like(old[key], value[key], f"{path}[{key!r}]") for key in old}
    if name in _LAWS and isinstance(old, Law | None):
        return value if isinstance(value, Law) or (value is None and name != "potentials") else Law(value)
    if isinstance(old, bool) or (name == "aged" and old is None):
        return None if value is None and name == "aged" else switch(repr(path), value)
    if isinstance(old, int):
        return whole_number(repr(path), value, -np.inf)
    if isinstance(old, str) or (old is None and name == "cap"):
        value, choices = plain(value), _CHOICES.get(name)
        if not (isinstance(value, str) or (value is None and name == "cap")) or value not in (
            choices or [value]
        ):
            raise InputError(f"{path!r} must be {' or '.join(choices or ['a name'])}, not {value!r}")
        return value
    if old is None and path == "strain":
        return value if value is None else shaped(path, value, ())
    if old is None and not isinstance(value, eqx.Module | dict | None):
        remedy = _BUILT_ONLY.get(path) or _BUILT_ONLY.get(name) or "build the system with it"
        raise InputError(f"{path!r} is None here, so a value would have no effect; {remedy}")
    kind = Boundary if isinstance(old, Boundary) else type(old)
    optional = value is None and name in ("chains", "chemistry", "polymer", "polymers", "solutes")
    if not (old is None or optional or isinstance(value, kind) or (name == "function" and callable(value))):
        raise InputError(f"{path!r} must be a {kind.__name__}, not {repr(value)[:80]}")
    return value


def _like_array(old: Any, value: Any, path: str) -> Any:
    kind = {"b": bool, "i": int, "u": int}.get(getattr(old.dtype, "kind", ""), float)
    # A mask is a natural way to choose between two species.
    mask = path == "motors.species" and getattr(value, "dtype", None) == np.dtype(bool) and value.ndim
    opaque = jax.dtypes.issubdtype(old.dtype, jax.dtypes.prng_key) or old.dtype.kind == "c"
    values = value if mask or opaque else array(repr(path), value, kind)
    try:
        if isinstance(values, jax.Array):
            return jnp.broadcast_to(jnp.asarray(values, old.dtype), old.shape)
        return jax.device_put(np.broadcast_to(np.asarray(values, old.dtype), old.shape))
    except (TypeError, ValueError):
        raise InputError(f"{path!r} has shape {old.shape}, which {repr(value)[:80]} does not fit") from None


def _like_parameter(old: Any, value: Any, path: str) -> Any:
    """Of a law. In a network only the arrays can change, and `value` may hold those alone."""
    if eqx.is_array(old):
        return _like_array(old, value, path)
    if isinstance(old, dict) and isinstance(value, dict) and old.keys() == value.keys():
        return {key: _like_parameter(old[key], value[key], path) for key in old}
    structure: Any
    (olds, structure), (news, other) = (
        jax.tree.flatten(each, lambda node: node is None) for each in (old, value)
    )

    def fits(a: Any, b: Any) -> bool:
        if eqx.is_array(a):
            return eqx.is_array(b) and a.shape == b.shape
        # Each network made by one line of code has a lambda of its own.
        return b is None or (
            not eqx.is_array(b) and bool(getattr(a, "__code__", a) == getattr(b, "__code__", b))
        )

    if structure != other or not all(map(fits, olds, news)):
        raise InputError(
            f"{path!r}: only the arrays of a law can change, in a part with the same structure, shapes and "
            "functions. For anything else make a new jlens.Law"
        )
    return structure.unflatten(
        _like_array(a, b, path) if eqx.is_array(a) else a for a, b in zip(olds, news, strict=True)
    )
