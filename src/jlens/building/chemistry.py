"""The solutes, reactions and living filaments of a system that is being built."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.chemistry_checks import MOST_MOLECULES, check_polymer
from jlens.building.columns import as_column
from jlens.building.placement import Placer
from jlens.core.chemistry import CREATING, Chemistry, Polymer, Reaction, Solute
from jlens.core.parts import Chains, Filaments, Polymers
from jlens.errors import InputError
from jlens.geometry.grid import FEW_FILAMENTS
from jlens.loop.pools import Pool
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import Floats, integer, real, shaped
from jlens.physics.chemistry.channels import BARE
from jlens.physics.motors.rates import MICROMOLAR

_MOST_COMPARTMENTS = 2**20


class Living(NamedTuple):
    """One filament at the start."""

    segments: NDArray[np.int_]
    joints: NDArray[np.int_]
    """The numbers of the monomers at its ends and joints."""
    aged: bool
    caps: tuple[str | None, str | None]


def _joints(polymer: Polymer, monomers: int) -> NDArray[np.int_]:
    inner = np.arange(0, max(monomers - polymer.stub, 0) + 1, polymer.segment_monomers)
    return np.append(inner, monomers)


def straight_segments(
    polymer: Polymer, monomers: int, center: Floats, direction: Floats, clamped: bool, force: Floats
) -> dict[str, Any]:
    """The arguments of `add_rods` for one filament."""
    if monomers < polymer.nucleus:
        raise InputError(f"monomers must be at least a nucleus, {polymer.nucleus}, not {monomers}")
    joints, unit = _joints(polymer, monomers), float(polymer.monomer_length)
    return dict(
        length=np.diff(joints) * unit,
        radius=float(polymer.radius),
        center=center + np.outer((joints[1:] + joints[:-1] - monomers) * unit / 2, direction),
        direction=direction,
        immovable=(joints[:-1] == 0) & clamped,
        force=np.outer(joints[:-1] == 0, force),
    )


class ChemistryBuilder:
    def __init__(self, placer: Placer, compartment_size: Any) -> None:
        if not (isinstance(compartment_size, Real) and float(compartment_size) > 0):
            raise InputError(f"compartment_size must be a positive number, not {compartment_size!r}")
        self._placer, self._size = placer, float(compartment_size)
        self._volume: Floats | None = None
        self._solutes: dict[str, Solute] = {}
        self._counts: dict[str, NDArray[Any]] = {}
        self._reactions: dict[str, Reaction] = {}
        self.polymer: Polymer | None = None
        self.living: list[Living] = []
        self.room: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._solutes or self._reactions or self.polymer)

    @property
    def volume(self) -> Floats:
        if self._volume is None:
            shape = np.maximum(np.round((self._placer.high - self._placer.low) / self._size), 1)
            shape[2] = 1 if self._placer.space.monolayer else shape[2]
            if shape.prod() > _MOST_COMPARTMENTS:
                raise InputError(f"the box has {shape.prod():,.0f} compartments; raise compartment_size")
            self._volume = self._placer.volumes(tuple(shape.astype(int).tolist()))
        return self._volume

    def add_solute(self, name: str, concentration: Any, count: Any, diffusivity: Any, buffered: bool) -> None:
        _check_name("a solute", name, self._solutes)
        if concentration is not None and count is not None:
            raise InputError(f"give {name} a concentration or a count, not both")
        volume, given = self.volume, count if concentration is None else concentration
        shape = volume.shape if np.ndim(given) else ()
        if concentration is None:
            amount = as_column("count", 0 if count is None else count, shape, int).astype(float)
        else:
            amount = (
                as_column("concentration", given, shape) * MICROMOLAR * (volume if shape else volume.sum())
            )
        if amount.min() < 0 or amount.sum() > MOST_MOLECULES:
            raise InputError(
                f"{name} must have from 0 to {MOST_MOLECULES:,} molecules, not {amount.sum():,.0f}"
            )
        share = volume / volume.sum()
        if shape or buffered:
            counts = np.round(amount if shape else amount * share)
        else:
            counts = self._placer.rng.multinomial(round(float(amount)), share.ravel()).reshape(share.shape)
        if counts[volume == 0].any():
            raise InputError(f"there is {name} in a compartment that lies outside the boundaries")
        self._solutes[name] = Solute(shaped("diffusivity", diffusivity, ()), bool(buffered))
        self._counts[name] = counts

    def add_reactions(self, unnamed: Sequence[Any], named: Mapping[str, Any]) -> None:
        added = dict(self._reactions)
        for name, reaction in [*named.items(), *((None, reaction) for reaction in unnamed)]:
            if not isinstance(reaction, Reaction):
                raise InputError(
                    f"a reaction must come from jlens.reactions, and this is {str(reaction)[:60]}"
                )
            numbered = (f"{reaction.kind}_{k}" for k in itertools.count())
            name = name or next(free for free in numbered if free not in added)
            _check_name("a reaction", name, added)
            added[name] = reaction
        self._reactions = added

    def check_polymer(self, polymer: Any, room: Mapping[str, Any]) -> dict[str, int]:
        """Returns the room, as whole numbers."""
        if not isinstance(polymer, Polymer):
            raise InputError("polymer must come from jlens.polymer(...) or jlens.presets")
        if self.polymer and not eqx.tree_equal(polymer, self.polymer):
            raise InputError("a system can have only one kind of living polymer")
        check_polymer(polymer)
        for name in set(room) - {"segments", "chains", "longest"}:
            raise InputError(f"room is for 'segments', 'chains' and 'longest', not for {name!r}")
        return {name: whole_number(f"room for {name}", size) for name, size in room.items()}

    def add_living(
        self,
        polymer: Polymer,
        room: Mapping[str, int],
        filaments: Iterable[tuple[NDArray[np.int_], int]],
        aged: bool,
        caps: tuple[str | None, str | None],
    ) -> None:
        """Each filament is its segments and its number of monomers."""
        self.polymer = polymer
        self.room |= room
        self.living += [Living(segments, _joints(polymer, size), aged, caps) for segments, size in filaments]

    def chemistry(self) -> Chemistry | None:
        return (
            Chemistry(real(self.volume), dict(self._solutes), dict(self._reactions), self.polymer)
            if self
            else None
        )

    def counts(self) -> dict[str, jax.Array] | None:
        return {name: integer(count) for name, count in self._counts.items()} if self else None

    def pool(self, rods: Filaments, chains: Chains) -> Pool:
        """The system's rods and chains, of which the living ones come last, with room to grow."""
        chemistry, (rows, places) = self.chemistry(), chains.segments.shape
        assert chemistry and self.polymer
        monomers, first, share = np.array(rods.monomers), np.zeros(rods.count), np.zeros(rods.count)
        aged = np.zeros((rows, self.polymer.most_monomers(places) * chemistry.tracks_age), bool)
        caps = np.full((rows, 2), BARE)
        for row, living in enumerate(self.living, rows - len(self.living)):
            monomers[living.segments], first[living.segments] = np.diff(living.joints), living.joints[:-1]
            if living.aged and not aged.size:
                raise InputError(
                    "filaments cannot start aged, since no reaction ages monomers or asks for their age"
                )
            aged[row, : living.joints[-1]] = share[living.segments] = living.aged
            for end, cap in enumerate(living.caps):
                if cap is not None and cap not in self._solutes:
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
        return pool.with_room(*self._first_room(chemistry, self.polymer, rods.count, rows))

    def _first_room(self, chemistry: Chemistry, polymer: Polymer, rods: int, chains: int) -> tuple[int, ...]:
        """Enough if the free monomers were shared out, within reason: too much costs time at every step."""
        spare = 32 if chemistry.of_kind(*CREATING) else 0
        living, free = max(len(self.living) + spare, 1), int(np.sum(self._counts.get(polymer.monomer, 0)))
        gain = min(free / polymer.segment_monomers / living, 8)
        longest = max((len(each.segments) for each in self.living), default=1)
        return (
            max(
                self.room.get("segments", math.ceil(1.15 * (rods + spare + living * gain))), FEW_FILAMENTS + 1
            ),
            max(self.room.get("chains", chains + spare), 1),
            self.room.get("longest", longest + math.ceil(2 * gain) + 1),
        )


def _check_name(what: str, name: Any, taken: Mapping[str, Any]) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise InputError(f"the name of {what} must be letters, digits and underscores, not {name!r}")
    if name in taken:
        raise InputError(f"there is {what} called {name} already")
