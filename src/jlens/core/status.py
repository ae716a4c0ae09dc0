"""Why a step failed."""

import enum
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jlens.errors import SimulationError

LISTS = ("pairs", "cell entries", "contacts")
BUFFERS = (*LISTS, "segments", "chains", "segments in a chain")
"""The last three are the pool of living filaments."""


class Code(enum.IntEnum):
    OK = 0
    OVERFLOW = 1
    NOT_CONVERGED = 2
    NOT_FINITE = 3
    RUNAWAY = 4
    TOO_MANY_REACTIONS = 5
    TOO_STIFF = 6
    ENERGY_NOT_FINITE = 7
    TOO_MANY_TRANSITIONS = 8
    OUTRAN = 9
    NEVER_AT_REST = 10


_EXPLANATIONS = {
    Code.OVERFLOW: "a buffer is too small (it needs {needed}). Use jlens.run, which grows buffers, or "
    "continue from jlens.grow(state).",
    Code.NOT_CONVERGED: "the solver did not converge. Look for filaments that cannot fit between boundaries "
    "or immovable bodies; otherwise raise max_iterations (conMaxIte), loosen tolerance (conResTol) or "
    "shorten time_step (dt).",
    Code.NOT_FINITE: "a position, force or rate became NaN or infinite. Check the parameters and any custom "
    "laws, or shorten time_step (dt).",
    Code.RUNAWAY: "a filament would move over 100 times its own size, or half the periodic box, in one step. "
    "Shorten time_step (dt), or reduce the force on it.",
    Code.TOO_MANY_REACTIONS: "a compartment has over a million reactions in one step. Look for a solute that "
    "multiplies without bound; otherwise shorten time_step or use smaller compartments.",
    Code.TOO_STIFF: "a potential is too stiff for the time step, and filaments would overshoot its minimum. "
    "Shorten time_step to a fifth of drag / stiffness or less, or soften the potential.",
    Code.ENERGY_NOT_FINITE: "a potential's energy or its gradient is NaN or infinite. Look for a root, a "
    "norm or a logarithm of zero in it, and for a division by zero.",
    Code.TOO_MANY_TRANSITIONS: "a motor binds and lets go over 10,000 times in one step. Lower its "
    "off-rates, which keeps its affinity, or shorten time_step.",
    Code.OUTRAN: "filaments or motors kept leaping across the borders between devices. Use jlens.run, which "
    "repeats such steps as often as it takes, or shorten time_step.",
    Code.NEVER_AT_REST: "the filaments did not come to rest in 1,000 moves. Look for a force that nothing "
    "balances; otherwise raise force_tolerance, or lower the viscosity, which lengthens the moves.",
}


def explanation(code: Code, needed: str = "") -> str:
    return _EXPLANATIONS[code].format(needed=needed)


class Status(eqx.Module):
    """The first failure, which sticks."""

    code: Int[Array, ""]
    """0 for none, 1 buffer overflow, 2 solver not converged, 3 NaN or infinity, 4 runaway motion, 5 too many
    reactions, 6 a potential that is too stiff, 7 one that is not finite, 8 too many transitions, 9 too
    many leaps across the borders between devices, 10 no rest within force_tolerance."""
    needed: Int[Array, " buffers"]
    """After an overflow, the room needed for pairs, cell entries and contacts, and in any pool."""

    @property
    def ok(self) -> Bool[Array, ""]:
        return self.code == int(Code.OK)

    def record(self, code: Code, happened: Bool[Array, ""]) -> "Status":
        return Status(jnp.where(self.ok & happened, int(code), self.code), self.needed)

    def require(self, buffer: str, needed: Int[Array, ""], capacity: int) -> "Status":
        """Record an overflow if `needed` is more than `capacity`."""
        overflow = self.ok & (needed > capacity)
        slot = np.arange(len(self.needed)) == BUFFERS.index(buffer)
        return Status(
            self.record(Code.OVERFLOW, overflow).code, jnp.where(overflow & slot, needed, self.needed)
        )

    def require_all(self, buffers: dict[str, tuple[Int[Array, ""], int]]) -> "Status":
        """The same for several, so that one growth serves them all."""
        each = [self.require(name, *sizes) for name, sizes in buffers.items()]
        return jax.tree.map(lambda *values: functools.reduce(jnp.maximum, values), *each)

    def explain(self, member: tuple[int, ...] = ()) -> str:
        """The cause and the remedy, for a failed state or one failed member of a batch."""
        sizes = zip(BUFFERS, np.asarray(self.needed)[member], strict=False)
        needed = ", ".join(f"{size} {buffer}" for buffer, size in sizes if size)
        return explanation(Code(np.asarray(self.code)[member]), needed)

    def check(self, step: Int[Array, ""]) -> None:
        failed = np.argwhere(np.asarray(self.code) != Code.OK)
        if len(failed):
            member = tuple(failed[0].tolist())
            where = f" in member {list(member)} ({len(failed)} of the batch failed)" if member else ""
            raise SimulationError(
                f"Step {np.asarray(step)[member] + 1} failed{where}: {self.explain(member)}"
            )
