"""What every call that steps does first."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jlens.core.fields import declared
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.errors import InputError


def prepared(model: Model, state: State) -> tuple[Model, State]:
    """With every number an array of its declared type, and the laws as they are now."""
    if not isinstance(model, Model) or not isinstance(state, State):
        raise InputError(
            f"expected a Model and a State, not {type(model).__name__} and {type(state).__name__}"
        )
    wanted = jax.dtypes.canonicalize_dtype(float)
    if (built := state.workspace.time_error.dtype) != wanted:
        raise InputError(
            f"the system was built in {built}, and JAX's precision is now {wanted}. Set jax_enable_x64 "
            "first, and then build or load the system again"
        )
    model, state = _typed(model, "model"), _typed(state, "state")
    return with_current_laws(model, state), state


def _typed(node: Any, path: str) -> Any:
    """Equinox's `tree_at` puts in whatever it is given."""
    if type(node) is tuple:
        items = tuple(_typed(item, f"{path}[{k}]") for k, item in enumerate(node))
        return node if all(a is b for a, b in zip(items, node, strict=True)) else items
    if type(node) is dict:
        entries = {key: _typed(item, f"{path}.{key}") for key, item in node.items()}
        return node if all(entries[key] is node[key] for key in node) else entries
    if type(node) in (int, float):
        return jnp.asarray(node, float)
    if not isinstance(node, eqx.Module) or not type(node).__module__.startswith("jlens."):
        return node
    changes = {}
    for field in dataclasses.fields(node):
        value = getattr(node, field.name)
        if value is not None and not field.metadata.get("static") and field.name != "workspace":
            array = declared(field) if not isinstance(value, dict) else None
            new = (
                _array(value, f"{path}.{field.name}", *array[:2])
                if array
                else _typed(value, f"{path}.{field.name}")
            )
            changes.update({field.name: new} if new is not value else {})
    if not changes:
        return node
    edited = object.__new__(type(node))
    vars(edited).update(vars(node), **changes)
    return edited


def _array(value: Any, path: str, dtype: Any, axes: list[str]) -> Any:
    try:
        typed = isinstance(value, jax.Array) and value.dtype == dtype and not value.weak_type
        array = value if typed else jnp.asarray(value, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{path} must be numbers, not {str(value)[:60]!r}. Set it with `replace`") from None
    if array.ndim != len(axes):
        remedy = "Set it with `replace`, which gives a value the shape that it needs"
        if array.ndim > len(axes):
            remedy = "This takes one model and one state, not a batch; use jax.vmap with jlens.rollout"
        raise InputError(f"{path} has shape {array.shape}, and must be [{', '.join(axes)}]. {remedy}")
    return array
