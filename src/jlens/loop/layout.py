"""How a divided state lies on a mesh.

It has a first axis of devices on its tables, its lists and its `Region`. Within `across`, each device sees an
ordinary state of its own region.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.sharding import PartitionSpec

from jlens.core.model import Model
from jlens.core.state import State
from jlens.loop.tables import with_parameters, without_parameters
from jlens.parallel.collectives import ENSEMBLE, SPACE
from jlens.parallel.mesh import place

EVERYWHERE, BY_DEVICE = PartitionSpec(), PartitionSpec(SPACE)


def has_device_axis(path: Sequence[Any]) -> bool:
    """Whether each device has its own copy of the leaf at this path of a divided state."""
    names = [getattr(part, "name", None) for part in path]
    if names[0] == "workspace":
        return names[1] in ("pairs", "cells", "forces", "region") or names[1:] == ["memory", "pending"]
    return names[0] in ("filaments", "motors", "links", "chains", "polymers")


def map_own(function: Callable[[Any], Any], state: State) -> State:
    """Applied to the leaves that have an axis of devices, if the state is divided."""
    if state.workspace.region is None:
        return state
    return jax.tree.map_with_path(lambda path, leaf: function(leaf) if has_device_axis(path) else leaf, state)


def enter(state: State) -> State:
    """On one device, its region's ordinary state."""
    return map_own(lambda leaf: leaf[0], state)


def leave(state: State) -> State:
    return map_own(lambda leaf: leaf[None], state)


def specs(state: State, batch: bool = False) -> State:
    """How each leaf of a state, or of a batch that is spread along `ensemble`, lies on the mesh."""
    lead, divided = (ENSEMBLE,) * batch, state.workspace.region is not None
    return jax.tree.map_with_path(
        lambda path, _: PartitionSpec(*lead, *(SPACE,) * (divided and has_device_axis(path))), state
    )


def placed(model: Model, state: State, *others: Any) -> tuple[Any, ...]:
    """The arguments of a program on the mesh of a divided state, or of a whole state as they are."""
    if (region := state.workspace.region) is None:
        return model, state, *others
    model, *others = place((without_parameters(model), *others), region.mesh)  # type: ignore[assignment]
    return model, place(state, region.mesh, specs(state)), *others


def on_regions(
    function: Callable[..., Any], results: Any, model: Model, state: State, *arguments: Any
) -> Any:
    """`function(model, state, *arguments)` in each region. `results` says how those lie on the mesh."""

    def on_device(model: Model, state: State, arguments: Any) -> Any:
        state = enter(state)
        return function(with_parameters(model, state.region.parameters), state, *arguments)

    layout = EVERYWHERE, specs(state), EVERYWHERE
    program = jax.shard_map(
        on_device, mesh=state.region.mesh, in_specs=layout, out_specs=results, check_vma=False
    )
    return program(without_parameters(model), state, arguments)


def across(
    advance: Callable[..., tuple[State, Any]], model: Model, state: State, *arguments: Any
) -> tuple[State, Any]:
    """`advance(model, state, *arguments) -> (state, anything)`; for a divided state, in each region."""
    if state.workspace.region is None:
        return advance(model, state, *arguments)

    def in_region(*arguments: Any) -> tuple[State, Any]:
        state, result = advance(*arguments)
        return leave(state), result

    return on_regions(in_region, (specs(state), EVERYWHERE), model, state, *arguments)


def of_whole(function: Callable[..., Any], model: Model, state: State, *arguments: Any) -> Any:
    """`function(model, state, *arguments)`, for one that takes its totals through the state's region."""
    if state.workspace.region is None:
        return function(model, state, *arguments)
    return on_regions(function, EVERYWHERE, model, state, *arguments)
