"""Refusing the systems that a mean-field model does not describe."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens.core.model import Model
from jlens.core.species import BINDING_RATES, has_conditions
from jlens.errors import InputError


def refuse(name: str, faults: Mapping[str, Any]) -> None:
    """Raise for the first of these that is known to be so."""
    for fault, present in faults.items():
        if not isinstance(present, jax.core.Tracer) and present:
            raise InputError(
                f"{name} cannot describe {fault}. Leave that out, or simulate with jlens.run, or in a fit "
                "with route='differences'"
            )


def beyond_the_rates(model: Model) -> dict[str, Any]:
    """The options of heads, groups and contacts that no mean-field model here knows."""
    table = model.motors
    options = (*BINDING_RATES, "step_size", "mobility", "anchor_velocity")
    return {f"a {name}": any(getattr(table, f"has_{name}")) for name in options} | {
        "heads that release_together": any(table.release_together),
        "conditions on where heads bind": has_conditions(table),
        "tethers between_axes": any(table.between_axes),
        "groups or soft contacts": model.groups is not None or model.contact_stiffness is not None,
    }


def one_or_nan(faults: Mapping[str, Any]) -> Array:
    """A factor for the result, since under a transformation `refuse` cannot know."""
    return jnp.where(jnp.array(list(faults.values())).any(), jnp.nan, 1)
