"""The sizes of a device's tables. Spare room costs time in every step, and growing costs a compilation."""

import math
from collections.abc import Mapping

import numpy as np

from jlens.core.region import Room
from jlens.core.state import State
from jlens.loop.parcels import FILAMENT_WORK, MOTOR_WORK
from jlens.parallel.mesh import to_host

NO_ROOM = Room(0, 0, 0, 0, 0, 0)
_SMALL_TABLE = 1024
"""Entries, up to which every device has room for all."""


def first_reserve(state: State) -> int:
    return (64 + state.region.halo.count // 64) * (state.polymers is not None)


def room_for(state: State, held: np.ndarray, owned: np.ndarray, least: Room) -> Room:
    """For the most that any device holds and owns now, with some to spare for both."""
    return _rounded(state, Room._make([*held * 1.04 + (held - owned) / 4 + 3 * np.sqrt(held), 0]), least)


def larger_room(state: State) -> Room:
    """After an overflow in a divided state or a batch of them, for that and for whatever is about to."""
    room = state.region.room
    needed = to_host(state.region.needed).reshape(-1, len(room)).max(axis=0)
    return (
        room if np.all(needed <= room) else _rounded(state, Room(*needed * np.array([1.2] * 5 + [2])), room)
    )


def sure_room(counts: Mapping[str, int], devices: int, living: bool) -> Room:
    """What a system cannot outgrow, for a loop that has no host to turn to."""
    sizes = Room(*(counts.get(table, 0) for table in Room._fields))
    work = FILAMENT_WORK * sizes.filaments + MOTOR_WORK * (sizes.motors + sizes.compartments)
    motors = min(sizes.motors, math.ceil(1.25 * work / MOTOR_WORK / devices) + 64)
    return sizes._replace(motors=motors, reserve=sizes.filaments * living)


def _rounded(state: State, sizes: Room, least: Room) -> Room:
    """Up to one of 32 sizes in each doubling, so that similar systems share a compiled program."""

    def size(table: str, wanted: float, have: int) -> int:
        unit, count = 2 ** max(math.ceil(wanted).bit_length() - 6, 4), state.region.of(table).count
        rounded = math.ceil(wanted / unit) * unit
        if table != "reserve":
            rounded = count if count <= _SMALL_TABLE else min(max(rounded, unit), count)
        return max(rounded, have)

    return Room(*map(size, Room._fields, sizes, least))
