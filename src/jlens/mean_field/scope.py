"""Refusing the systems that a mean-field model does not describe."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.errors import InputError


def refuse(name: str, faults: Mapping[str, Any]) -> None:
    """Raise for the first of these that is known to be so."""
    for fault, present in faults.items():
        if not isinstance(present, jax.core.Tracer) and present:
            raise InputError(
                f"{name} cannot describe {fault}. Leave that out, or simulate with jlens.run, or in a fit "
                "with route='differences'"
            )


def one_or_nan(faults: Mapping[str, Any]) -> Array:
    """A factor for the result, since under a transformation `refuse` cannot know."""
    return jnp.where(jnp.array(list(faults.values())).any(), jnp.nan, 1)
