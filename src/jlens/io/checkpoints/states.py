"""A state in mid-run, or a batch of them, in a checkpoint."""

import dataclasses
from typing import Any

from jlens.core.state import State
from jlens.io import pytrees
from jlens.io.checkpoints.store import Snapshot
from jlens.loop.buffers import Capacity, with_capacity

WORKSPACE_LAYOUT = 2
"""Raise this when an array of the workspace changes its meaning and keeps its name and shape. A neighbour
list of another meaning could miss pairs, and building a workspace anew costs little."""


def describe_running(state: State, name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """JSON for a whole state, with its workspace."""
    info = {"state": pytrees.describe(state, name, arrays), "capacity": Capacity.of(state)._asdict()}
    # A failed step leaves the system as it was, but may have spoiled the workspace. A batch goes on.
    if state.status.code.ndim or not int(state.status.code):
        arrays[f"{name}.workspace"], info["layout"] = state.workspace, WORKSPACE_LAYOUT
    return info


def with_saved_workspace(saved: Snapshot, info: dict[str, Any], name: str, state: State) -> State:
    """`state` with the saved workspace if that means today what it meant then, and otherwise as it is."""
    if info.get("layout") == WORKSPACE_LAYOUT:
        roomy = with_capacity(state, Capacity(**info["capacity"]))
        if saved.fits(roomy.workspace, f"{name}.workspace"):
            return dataclasses.replace(roomy, workspace=saved.like(roomy.workspace, f"{name}.workspace"))
    return state
