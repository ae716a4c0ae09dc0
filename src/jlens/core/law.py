"""A function of the user's own, with parameters that are leaves of the model."""

import contextlib
import copy
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.errors import InputError
from jlens.numerics.arrays import real
from jlens.numerics.functions import trace_digest


class Law(eqx.Module):
    """A speed, a rate or an energy, with parameters that can be batched, differentiated and fitted.

    `Law(function, exponent=2.0)` calls `function(*arguments, exponent=...)`.

    Args:
        function: a JAX function, or an Equinox module that can be called, whose arrays become `weights`.
        parameters: each a number, an array, or a pytree of them such as an Equinox network.
    """

    function: Callable[..., Array] = eqx.field(static=True)
    parameters: dict[str, Any]
    weights: Any = None
    skeleton: tuple[tuple[str, Any], ...] = eqx.field(static=True, default=())
    """Of each network among the parameters, what is not an array."""
    traced_as: object = eqx.field(static=True, default=None, metadata={"stored": False})
    """Tells apart the programs for different values of the variables that the function reads."""

    def __init__(self, function: Callable[..., Array], /, **parameters: Any) -> None:
        if not callable(function):
            raise InputError(f"a law must be a function, not {function!r}")
        learns = isinstance(function, eqx.Module) and any(map(eqx.is_array, jax.tree.leaves(function)))
        self.weights, self.function = _split(function) if learns else (None, function)
        parts = {name: _parameter(name, value) for name, value in parameters.items()}
        self.parameters = {name: arrays for name, (arrays, _) in parts.items()}
        self.skeleton = tuple((name, rest) for name, (_, rest) in parts.items() if rest is not None)
        self.traced_as = None

    def __call__(self, *arguments: Any) -> Array:
        function = self.function if self.weights is None else eqx.combine(self.weights, self.function)
        networks = {
            name: eqx.combine(self.parameters[name], structure.unflatten(leaves))
            for name, (leaves, structure) in self.skeleton
        }
        try:
            return function(*arguments, **self.parameters | networks)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            error.add_note("In a law or a potential, use jax.numpy for NumPy, and jnp.where for `if`.")
            raise

    def as_of_now(self, name: str, arguments: dict[str, Any]) -> "Law":
        """This law, marked with what it now computes from arguments of these shapes."""
        try:
            with contextlib.suppress(ValueError):  # Some callables have no signature.
                inspect.signature(self.function, follow_wrapped=False).bind(*arguments, **self.parameters)
        except TypeError as error:
            call = ", ".join([*arguments, *(f"{key}=..." for key in self.parameters)])
            raise InputError(
                f"{name} cannot be called as f({call}): {error}. "
                f"Its first arguments must be {', '.join(arguments)}"
            ) from None
        law = copy.copy(self)
        object.__setattr__(law, "traced_as", trace_digest(Law.__call__, self, *arguments.values()))
        return law


def _split(tree: Any) -> tuple[Any, Any]:
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return jax.tree.map(lambda a: real(a) if jnp.issubdtype(a.dtype, jnp.floating) else a, arrays), rest


def _parameter(name: str, value: Any) -> tuple[Any, Any]:
    """Its arrays, and whatever else is in it in a form that can be hashed."""

    def is_module(node: Any) -> bool:
        return isinstance(node, eqx.Module)

    try:
        if any(map(is_module, jax.tree.leaves(value, is_leaf=is_module))):
            arrays, rest = _split(value)
            leaves, structure = jax.tree.flatten(rest)
            return arrays, (tuple(leaves), structure)
        if isinstance(value, dict):
            return jax.tree.map(real, value, is_leaf=lambda node: isinstance(node, list | tuple)), None
        if value is not None:
            return real(value), None
    except (TypeError, ValueError):
        pass
    raise InputError(f"the parameter {name} must be numbers or an Equinox network, not {str(value)[:80]!r}")
