"""Completing a system's arrays into a state that can be stepped."""

import dataclasses
from typing import Any

import jax

from jlens.building.checks import validate
from jlens.core.model import Model
from jlens.core.parts import Filaments, Motors
from jlens.core.state import State
from jlens.core.status import BUFFERS, LISTS, Status
from jlens.loop.buffers import Capacity, estimate_capacity, new_workspace
from jlens.loop.memory import check_memory
from jlens.numerics.arrays import integer, real

OPTIONAL_PARTS = ("chains", "solutes", "polymers")


def new_state(model: Model, filaments: Filaments, motors: Motors, links: jax.Array, **parts: Any) -> State:
    """A checked state at step 0, with buffers sized for it. `parts` are among `OPTIONAL_PARTS`."""
    status = Status(integer(0), integer([0] * len(BUFFERS if parts.get("polymers") else LISTS)))
    strain = None if model.shear_rate is None else real(0)
    bare = State(filaments, motors, links, integer(0), real(0), status, None, strain=strain, **parts)  # type: ignore[arg-type]

    def with_room(capacity: Capacity) -> State:
        return dataclasses.replace(bare, workspace=new_workspace(model, bare, capacity))

    validate(model, with_room(Capacity(int(model.sterics), 0, 0)))
    capacity = estimate_capacity(model, bare)
    check_memory(filaments.count, motors.count, *capacity[:3])
    return with_room(capacity)
