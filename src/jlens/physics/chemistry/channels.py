"""The declared reactions as a table of numbers, which is fixed when a step is compiled."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.core.chemistry import AT_END, ENDS, MICROMOLAR, MONOMER, ON_SIDE, Chemistry
from jlens.numerics.arrays import take
from jlens.physics.chemistry.compartments import Counts

KINDS = ("bulk", "nucleation", *AT_END, *ON_SIDE)
BULK, MINUS, PLUS, SIDE = range(4)
"""The sorts of site at which reactions happen: a compartment, either end, and a segment."""
BARE, ANY = -1, -2


class Channels(NamedTuple):
    """A row for each reaction but aging, which needs no solute and so competes with nothing."""

    rate: Float[Array, " reactions"]
    kind: np.ndarray
    sort: np.ndarray
    end: np.ndarray
    cap: np.ndarray
    needed_cap: np.ndarray
    aged: np.ndarray
    """1, 0 or `ANY`."""
    order: np.ndarray
    taken: np.ndarray
    change: np.ndarray
    """These three are `[reactions, solutes]`."""

    @classmethod
    def of(cls, chemistry: Chemistry) -> "Channels":
        names, polymer, rows = chemistry.names, chemistry.polymer, []
        monomer, nucleus = (polymer.monomer, polymer.nucleus) if polymer else (MONOMER, 0)
        changes = np.array([not chemistry.solutes[name].buffered for name in names])

        def tally(solutes: tuple[str, ...]) -> np.ndarray:
            return np.array([[solute or monomer for solute in solutes].count(name) for name in names])

        reactions = chemistry.of_kind(*KINDS)
        for reaction in reactions:
            kind, order, given = reaction.kind, tally(reaction.reactants), tally(reaction.products)
            end, cap = (
                ENDS.index(reaction.end or ENDS[0]),
                names.index(reaction.cap) if reaction.cap else BARE,
            )
            taken = order
            if kind in ("nucleation", "branching"):
                taken = tally((MONOMER,) * nucleus + ((reaction.cap,) if reaction.cap else ()))
            sort = MINUS + end if kind in AT_END else SIDE if kind in ON_SIDE else BULK
            needed_cap = (
                BARE if kind == "capping" else cap if kind in AT_END and kind != "destruction" else ANY
            )
            change = (given * (nucleus if kind == "destruction" else 1) - taken) * changes
            aged = ANY if reaction.aged is None else reaction.aged
            rows.append((KINDS.index(kind), sort, end, cap, needed_cap, aged, order, taken * changes, change))
        columns = (np.array(column, np.int32) for column in zip(*rows, strict=True))
        return cls(jnp.stack([reaction.rate for reaction in reactions]), *columns)

    def are(self, kind: str) -> np.ndarray:
        return self.kind == KINDS.index(kind)

    def pick(self, index: Array) -> "Channels":
        return take(Channels(*map(jnp.asarray, self)), index)  # type: ignore[arg-type]

    def strength(
        self, counts: Counts, buffered: list[Array | None], volume: Array
    ) -> Float[Array, "reactions compartments"]:
        """Events a second in a compartment, or at one of the ends or monomers in it.

        `buffered` has the real-valued molecules of each solute that drawing from does not deplete.
        """
        molecules = MICROMOLAR * jnp.where(volume > 0, volume, 1)
        rows = []
        for rate, sort, order, taken in zip(self.rate, self.sort, self.order, self.taken, strict=True):
            row = rate * (MICROMOLAR * volume if sort == BULK else jnp.ones_like(volume))
            for count, held, power, least in zip(counts, buffered, order, taken, strict=True):
                for drawn in range(power):
                    row *= (jnp.maximum(count - drawn, 0).astype(float) if held is None else held) / molecules
                row = jnp.where(count >= least, row, 0) if least > power else row
            rows.append(row)
        return jnp.stack(rows)
