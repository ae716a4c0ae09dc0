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
from jlens.core.chemistry import CREATING, ENDS, Chemistry, Polymer
from jlens.core.dynamics import PHASES, Nucleator
from jlens.core.parts import Chains, Filaments, Polymers
from jlens.errors import InputError
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.pools import Pool
from jlens.numerics.arguments import number, switch, whole_number
from jlens.numerics.arrays import integer, real
from jlens.physics.chemistry.channels import BARE


class Living(NamedTuple):
    """One filament at the start."""

    segments: NDArray[np.int_]
    joints: NDArray[np.int_]
    """The numbers of the monomers at its ends and joints."""
    aged: bool
    caps: tuple[str | None, str | None]
    phases: tuple[int, ...]


def phases_of(polymer: Polymer, minus_end: Any, plus_end: Any) -> tuple[int, int]:
    if polymer.dynamics is None and (minus_end, plus_end) != (None, None):
        raise InputError(
            "minus_end and plus_end are for a jlens.dynamic_polymer. This one follows its reactions"
        )
    for name, phase in (("minus_end", minus_end), ("plus_end", plus_end)):
        if not isinstance(phase, str | None) or phase not in (None, *PHASES):
            raise InputError(f"{name} must be one of {', '.join(PHASES)}, not {phase!r}")
    return PHASES.index(minus_end or "still"), PHASES.index(plus_end or "growing")


class LivingBuilder:
    def __init__(self, rods: FilamentBuilder) -> None:
        self._rods = rods
        self.polymer: Polymer | None = None
        self._living: list[Living] = []
        self._room: dict[str, int] = {}
        self._nucleators: list[Nucleator] = []

    def add_nucleators(
        self,
        rate: Any,
        length: Any,
        holder: tuple[int, int],
        region: Any,
        direction: Any,
        ends: tuple[Any, ...],
    ) -> int:
        """`holder` is a species and its head, and `ends` are the two phases and the end that is held."""
        if self.polymer is None or self.polymer.dynamics is None:
            raise InputError(
                "nucleators need a jlens.dynamic_polymer; call add_polymers first, with 0 for none"
            )
        if not isinstance(ends[2], str) or ends[2] not in ENDS:
            raise InputError(f"holds must be 'minus' or 'plus', not {ends[2]!r}")
        placer = self._rods.placer
        corners = placer.in_plane(
            as_column("region", [placer.low, placer.high] if region is None else region, (2, 3))
        )
        heading = (
            np.zeros(3) if direction is None else placer.unit(as_column("direction", direction, (1, 3)))[0]
        )
        numbers = number("rate", rate, least=0), number("length", length, above=0), heading, *corners
        switches = phases_of(self.polymer, *ends[:2]), *holder, ends[2] == "plus"
        self._nucleators.append(Nucleator(*map(real, numbers), *switches))  # type: ignore[call-arg, arg-type]
        return len(self._nucleators) - 1

    def material(self) -> Polymer | None:
        """The polymer, with its nucleators."""
        if not (self.polymer and self.polymer.dynamics and self._nucleators):
            return self.polymer
        dynamics = dataclasses.replace(self.polymer.dynamics, nucleators=tuple(self._nucleators))
        return dataclasses.replace(self.polymer, dynamics=dynamics)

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
        length: Any = None,
        ends: tuple[Any, Any] = (None, None),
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
        count, aged = (
            row_count(count, (monomers, length, immovable), (center, direction)),
            switch("aged", aged),
        )
        self._rods.budget.check(filaments=count)
        phases = phases_of(polymer, *ends)
        if length is not None:
            if monomers is not None:
                raise InputError("give filaments their monomers or their length, not both")
            monomers = np.round(as_column("length", length, (count,)) / float(polymer.monomer_length))
        if polymer.dynamics:  # Rounding can take a monomer from each end.
            sizes = as_column("monomers", polymer.nucleus if monomers is None else monomers, (count,), int)
            monomers = np.where(sizes >= polymer.nucleus, np.maximum(sizes, polymer.nucleus + 2), sizes)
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
            group=polymer.group,
        )
        added = [
            Living(segments[first:last], np.append(low[first:last], size), aged, caps, phases)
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
        caps, phases = np.full((rows, 2), BARE), np.zeros((rows, 2))
        for row, living in enumerate(self._living, rows - len(self._living)):
            monomers[living.segments], first[living.segments] = np.diff(living.joints), living.joints[:-1]
            phases[row] = living.phases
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
            *((integer(phases), real(0 * phases)) if self.polymer.dynamics else ()),
        )
        pool = Pool(dataclasses.replace(rods, monomers=integer(monomers)), chains, polymers)
        return pool.with_room(*room)

    def _first_room(
        self, chemistry: Chemistry, polymer: Polymer, free: int, rods: int, chains: int
    ) -> tuple[int, ...]:
        """Enough if the free monomers were shared out, within reason: too much costs time at every step."""
        spare = 32 if chemistry.of_kind(*CREATING) or self._nucleators else 0
        living = max(len(self._living) + spare, 1)
        gain = 8 if polymer.dynamics else min(free / polymer.segment_monomers / living, 8)
        longest = max((len(each.segments) for each in self._living), default=1)
        return (
            max(
                self._room.get("segments", math.ceil(1.15 * (rods + spare + living * gain))),
                FEW_FILAMENTS + 1,
            ),
            max(self._room.get("chains", chains + spare), 1),
            self._room.get("longest", longest + math.ceil(2 * gain) + 1),
        )
