"""What every call that steps does first."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jlens.core.fields import Declared, declared
from jlens.core.model import Model, with_current_laws
from jlens.core.state import State
from jlens.errors import InputError
from jlens.physics.forces.registry import new_memory


def prepared(model: Model, state: State) -> tuple[Model, State]:
    """With every number an array of its declared type, and the laws as they are now."""
    model, state = typed(model, state)
    return with_current_laws(model, state), state


def typed(model: Model, state: State) -> tuple[Model, State]:
    if not isinstance(model, Model) or not isinstance(state, State):
        raise InputError(
            f"expected a Model and a State, not {type(model).__name__} and {type(state).__name__}"
        )
    if state.workspace.region:
        raise InputError(
            "a state that was built in pieces is for jlens.run alone. Load its checkpoint to get it whole"
        )
    wanted = jax.dtypes.canonicalize_dtype(float)
    if (built := state.workspace.time_error.dtype) != wanted:
        raise InputError(
            f"the system was built in {built}, and JAX's precision is now {wanted}. Set jax_enable_x64 "
            "first, and then build or load the system again"
        )
    return _typed(model, "model"), _typed(state, "state")


def check_match(model: Model, state: State) -> None:
    """Refuse a state that lacks the arrays that the model needs. It reads only shapes."""
    workspace, rows = state.workspace, state.chains and len(state.chains.segments)
    ordinary = model.chains and len(model.chains.bending_modulus)
    same = {
        "solutes or reactions": _fits_chemistry(model, state),
        "chains": ordinary == rows if state.polymers is None else (ordinary or 0) <= (rows or 0),
        "shear": (model.shear_rate is None) == (state.strain is None),
        "sterics": workspace.pairs.holds_all_pairs or model.sterics == bool(workspace.pairs.capacity),
    }
    if all(same.values()):
        memories = new_memory(model, state), workspace.forces
        wanted, have = ({name: each.values.shape for name, each in memory.items()} for memory in memories)
        same = {name: wanted.get(name) == have.get(name) for name in wanted | have}
    for name, matches in same.items():
        if not matches:
            raise InputError(
                f"the state was built for other {name} than the model has. Build the system again"
            )


def _fits_chemistry(model: Model, state: State) -> bool:
    chemistry = model.chemistry
    if chemistry is None or state.solutes is None:
        return chemistry is state.solutes
    shapes = {name: count.shape for name, count in state.solutes.items()}
    if shapes != dict.fromkeys(chemistry.names, chemistry.volume.shape):
        return False
    if chemistry.polymer is None or state.polymers is None or state.chains is None:
        return chemistry.polymer is state.polymers
    ages = chemistry.polymer.most_monomers(state.chains.segments.shape[1]) * chemistry.tracks_age
    return state.polymers.aged.shape[1] == ages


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
    changes = {}
    for name, array in _parts(node.__class__, jax.config.read("jax_enable_x64")):
        value = getattr(node, name)
        if value is not None:
            new = _array(value, f"{path}.{name}", *array[:2]) if array else _typed(value, f"{path}.{name}")
            if new is not value:
                changes[name] = new
    if not changes:
        return node
    edited = object.__new__(type(node))
    vars(edited).update(vars(node), **changes)
    return edited


@functools.cache
def _parts(kind: type, double_precision: bool) -> list[tuple[str, Declared | None]]:
    """The fields of one of our classes that a user may have set, and what is declared of arrays."""
    fields = (
        dataclasses.fields(kind)
        if issubclass(kind, eqx.Module) and kind.__module__.startswith("jlens.")
        else ()
    )
    return [
        (field.name, declared(field))
        for field in fields
        if not field.metadata.get("static") and field.name != "workspace"
    ]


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
