"""The solutes and reactions of a system that is being built."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building.chemistry_checks import MOST_MOLECULES
from jlens.building.columns import as_column, axes_of
from jlens.building.placement import Placer
from jlens.core.chemistry import MICROMOLAR, Chemistry, Polymer, Reaction, Solute, shown_counts
from jlens.errors import InputError
from jlens.loop.memory import MemoryBudget
from jlens.numerics.arguments import array, number, plain, switch
from jlens.numerics.arrays import Floats, integer, real, shaped

_MOST_COMPARTMENTS = 2**20
_MANY_MOLECULES = 50  # From here on the nearest whole number is within 1%.


class ChemistryBuilder:
    def __init__(self, placer: Placer, budget: MemoryBudget, compartment_size: Any) -> None:
        self._placer, self._budget = placer, budget
        size = plain(compartment_size)
        self._size = (
            size if isinstance(size, float) and size == np.inf else number("compartment_size", size, above=0)
        )
        self._volume: Floats | None = None
        self._solutes: dict[str, Solute] = {}
        self._counts: dict[str, NDArray[Any]] = {}
        self._buffered: dict[str, jax.Array] = {}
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

    def add_solute(self, name: str, concentration: Any, count: Any, diffusivity: Any, buffered: Any) -> None:
        _check_name("a solute", name, self._solutes)
        diffusivity, buffered = shaped("diffusivity", diffusivity, ()), switch("buffered", buffered)
        amount, volume = self._molecules(name, concentration, count), self.volume
        share, total = volume / volume.sum(), float(amount.sum())
        with self._budget.adding(solutes=volume.size):
            if buffered:
                self._buffered[name] = real(amount if amount.ndim else amount * share)
                counts = shown_counts(np.asarray(self._buffered[name]))
            elif amount.ndim:
                counts = self._rounded(amount)
            else:
                whole = round(total) if total >= _MANY_MOLECULES else self._rounded(amount)
                counts = self._placer.rng.multinomial(whole, share.ravel()).reshape(share.shape)
        uniform = concentration is not None and not amount.ndim
        mean = real(concentration if uniform else total / (MICROMOLAR * volume.sum())) if buffered else None
        self._solutes[name], self._counts[name] = Solute(diffusivity, buffered, mean), counts

    def _molecules(self, name: str, concentration: Any, count: Any) -> Floats:
        """In all, or in each compartment."""
        if concentration is not None and count is not None:
            raise InputError(f"give {name} a concentration or a count, not both")
        what, given = ("count", count) if concentration is None else ("concentration", concentration)
        amount = as_column(what, 0 if given is None else given, self.volume.shape if axes_of(given) else ())
        if concentration is not None:
            amount = amount * MICROMOLAR * (self.volume if amount.ndim else self.volume.sum())
        if amount.min() < 0 or amount.sum() > MOST_MOLECULES:
            raise InputError(
                f"{name} must have from 0 to {MOST_MOLECULES:,} molecules, not {amount.sum():,.0f}"
                if amount.min() >= 0
                else f"{name} must have from 0 to {MOST_MOLECULES:,} molecules, and its {what} is negative"
            )
        if count is not None:
            array("count", count, int)
        if amount.ndim and amount[self.volume == 0].any():
            raise InputError(f"there is {name} in a compartment that lies outside the boundaries")
        return amount

    def _rounded(self, amounts: Floats) -> NDArray[np.int_]:
        """Each up or down at random with the right mean, and their total too (systematic sampling)."""
        rng = self._placer.rng.spawn(1)[0]  # Whatever is placed later does not depend on these draws.
        whole, part = np.divmod(np.round(np.ravel(amounts), 9), 1)
        order = rng.permutation(len(part))
        whole[order] += np.diff(np.floor(np.cumsum(part[order]) + rng.random()), prepend=0)
        return whole.astype(int).reshape(np.shape(amounts))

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
        chemistry = Chemistry(
            real(
                self.volume
                if self._solutes
                else np.full((1, 1, 1), np.prod(self._placer.high - self._placer.low))
            ),
            dict(self._solutes),
            dict(self._reactions),
            polymer,
            dict(self._buffered) or None,
        )
        return chemistry, {name: integer(count) for name, count in self._counts.items()}


def _check_name(what: str, name: Any, taken: Mapping[str, Any]) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier()):
        raise InputError(f"the name of {what} must be letters, digits and underscores, not {name!r}")
    if name in taken:
        raise InputError(f"there is {what} called {name} already")
