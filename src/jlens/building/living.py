"""The living filaments of a system that is being built."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.chemistry_checks import check_polymer
from jlens.building.columns import as_column, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.core.chemistry import CREATING, Chemistry, Polymer
from jlens.core.parts import Chains, Filaments, Polymers
from jlens.errors import InputError
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.pools import Pool
from jlens.numerics.arguments import switch, whole_number
from jlens.numerics.arrays import integer, real
from jlens.physics.chemistry.channels import BARE


class Living(NamedTuple):
    """One filament at the start."""

    segments: NDArray[np.int_]
    joints: NDArray[np.int_]
    """The numbers of the monomers at its ends and joints."""
    aged: bool
    caps: tuple[str | None, str | None]


class LivingBuilder:
    def __init__(self, rods: FilamentBuilder) -> None:
        self._rods = rods
        self.polymer: Polymer | None = None
        self._living: list[Living] = []
        self._room: dict[str, int] = {}

    @property
    def segments(self) -> list[NDArray[np.int_]] | None:
        return [each.segments for each in self._living] if self.polymer else None

    def add(
        self,
        polymer: Any,
        count: Any,
        monomers: Any,
        center: Any,
        direction: Any,
        aged: Any,
        caps: tuple[str | None, str | None],
        immovable: Any,
        force: Any,
        room: Mapping[str, Any] | None,
    ) -> list[NDArray[np.int_]]:
        if not isinstance(polymer, Polymer):
            raise InputError("polymer must come from jlens.polymer(...) or jlens.presets")
        if self.polymer and not eqx.tree_equal(polymer, self.polymer):
            raise InputError("a system can have only one kind of living polymer")
        check_polymer(polymer)
        if not isinstance(room, Mapping | None) or set(room or {}) - {"segments", "chains", "longest"}:
            raise InputError(f"room is for 'segments', 'chains' and 'longest', not for {room!r}")
        room = self._room | {key: whole_number(f"room for {key}", size) for key, size in (room or {}).items()}
        for name, cap in zip(("minus_cap", "plus_cap"), caps, strict=True):
            if not isinstance(cap, str | None):
                raise InputError(f"{name} must be the name of a solute, not {cap!r}")
        count, aged = row_count(count, (monomers, immovable), (center, direction)), switch("aged", aged)
        self._rods.budget.check(filaments=count)
        sizes = as_column("monomers", polymer.nucleus if monomers is None else monomers, (count,), int)
        if np.any(sizes < polymer.nucleus):
            raise InputError(f"monomers must be at least a nucleus, {polymer.nucleus}, not {sizes.min()}")
        pieces = np.maximum(sizes - polymer.stub, 0) // polymer.segment_monomers + 1
        self._rods.budget.check(
            filaments=max(int(pieces.sum()), room.get("segments", 0) - self._rods.count),
            joints=max(len(self._living) + count, room.get("chains", 1))
            * (max(int(pieces.max(initial=1)), room.get("longest", 1), 2) - 1),
        )
        clamps = as_column("immovable", immovable, (count,), bool)
        forces, unit = as_column("force", force, (count, 3)), float(polymer.monomer_length)
        center, direction = self._rods.place(sizes * unit, np.full(count, polymer.radius), center, direction)

        chain, starts = np.repeat(np.arange(count), pieces), np.cumsum(pieces) - pieces
        rank = np.arange(len(chain)) - starts[chain]
        low = rank * polymer.segment_monomers
        high = np.where(rank + 1 < pieces[chain], low + polymer.segment_monomers, sizes[chain])
        segments = self._rods.add(
            len(chain),
            (high - low) * unit,
            float(polymer.radius),
            center=center[chain] + ((high + low - sizes[chain]) * unit / 2)[:, None] * direction[chain],
            direction=direction[chain],
            immovable=(rank == 0) & clamps[chain],
            force=(rank == 0)[:, None] * forces[chain],
        )
        added = [
            Living(segments[first:last], np.append(low[first:last], size), aged, caps)
            for first, last, size in zip(starts, starts + pieces, sizes, strict=True)
        ]
        self.polymer, self._room, self._living = polymer, room, self._living + added
        return [each.segments for each in added]

    def pool(self, chemistry: Chemistry, solutes: Mapping[str, Any], rods: Filaments, chains: Chains) -> Pool:
        """The system's rods and chains, of which the living ones come last, with room to grow."""
        rows, places = chains.segments.shape
        assert self.polymer
        free = int(np.sum(np.asarray(solutes.get(self.polymer.monomer, 0))))
        room = self._first_room(chemistry, self.polymer, free, rods.count, rows)
        most, longest = max(room[1], rows), max(room[2], places)
        self._rods.budget.check(
            filaments=room[0] - rods.count,
            joints=most * (longest - 1),
            ages=most * self.polymer.most_monomers(longest) * chemistry.tracks_age,
        )
        monomers, first, share = np.array(rods.monomers), np.zeros(rods.count), np.zeros(rods.count)
        aged = np.zeros((rows, self.polymer.most_monomers(places) * chemistry.tracks_age), bool)
        caps = np.full((rows, 2), BARE)
        for row, living in enumerate(self._living, rows - len(self._living)):
            monomers[living.segments], first[living.segments] = np.diff(living.joints), living.joints[:-1]
            if living.aged and not aged.size:
                raise InputError(
                    "filaments cannot start aged, since no reaction ages monomers or asks for their age"
                )
            aged[row, : living.joints[-1]] = share[living.segments] = living.aged
            for end, cap in enumerate(living.caps):
                if cap is not None and cap not in chemistry.solutes:
                    raise InputError(f"the cap {cap!r} is not a solute; add it with add_solute")
                caps[row, end] = BARE if cap is None else chemistry.names.index(cap)
        polymers = Polymers(
            integer(first),
            real(share),
            jax.device_put(aged),
            integer(caps),
            real(np.zeros((rows, 2))),
            integer(np.full(rows, -1)),
            real(np.zeros(rows)),
        )
        pool = Pool(dataclasses.replace(rods, monomers=integer(monomers)), chains, polymers)
        return pool.with_room(*room)

    def _first_room(
        self, chemistry: Chemistry, polymer: Polymer, free: int, rods: int, chains: int
    ) -> tuple[int, ...]:
        """Enough if the free monomers were shared out, within reason: too much costs time at every step."""
        spare = 32 if chemistry.of_kind(*CREATING) else 0
        living = max(len(self._living) + spare, 1)
        gain = min(free / polymer.segment_monomers / living, 8)
        longest = max((len(each.segments) for each in self._living), default=1)
        return (
            max(
                self._room.get("segments", math.ceil(1.15 * (rods + spare + living * gain))),
                FEW_FILAMENTS + 1,
            ),
            max(self._room.get("chains", chains + spare), 1),
            self._room.get("longest", longest + math.ceil(2 * gain) + 1),
        )
