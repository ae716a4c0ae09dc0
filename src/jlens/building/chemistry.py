"""The solutes and reactions of a system that is being built."""

import itertools
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.chemistry_checks import MOST_MOLECULES
from jlens.building.columns import as_column
from jlens.building.placement import Placer
from jlens.core.chemistry import Chemistry, Polymer, Reaction, Solute
from jlens.errors import InputError
from jlens.numerics.arrays import Floats, integer, real, shaped
from jlens.physics.motors.rates import MICROMOLAR

_MOST_COMPARTMENTS = 2**20


class ChemistryBuilder:
    def __init__(self, placer: Placer, compartment_size: Any) -> None:
        if not (isinstance(compartment_size, Real) and float(compartment_size) > 0):
            raise InputError(f"compartment_size must be a positive number, not {compartment_size!r}")
        self._placer, self._size = placer, float(compartment_size)
        self._volume: Floats | None = None
        self._solutes: dict[str, Solute] = {}
        self._counts: dict[str, NDArray[Any]] = {}
        self._reactions: dict[str, Reaction] = {}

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

    def parts(self, polymer: Polymer | None) -> tuple[Chemistry | None, dict[str, jax.Array] | None]:
        """For the model and the state."""
        if not (self._solutes or self._reactions or polymer):
            return None, None
        chemistry = Chemistry(real(self.volume), dict(self._solutes), dict(self._reactions), polymer)
        return chemistry, {name: integer(count) for name, count in self._counts.items()}


def _check_name(what: str, name: Any, taken: Mapping[str, Any]) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise InputError(f"the name of {what} must be letters, digits and underscores, not {name!r}")
    if name in taken:
        raise InputError(f"there is {what} called {name} already")
