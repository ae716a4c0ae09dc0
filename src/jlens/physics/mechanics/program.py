"""The QP of one step, built from rows. Its gradient is each row's gap at the end of the step, in µm."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.numerics import kernels
from jlens.numerics.arrays import add_at, take
from jlens.numerics.blocks import block_size
from jlens.numerics.fusion import stored
from jlens.numerics.packing import PackedTable, read
from jlens.numerics.solver import Operator, Respond
from jlens.parallel.halo import Halo
from jlens.physics.forces.rows import Rows
from jlens.physics.mechanics.mobility import Mobility, Modes


class Solved(NamedTuple):
    force: Float[Array, " rows"]
    modes: Modes
    """The motion under these forces, with the free motion, before any joints answer it."""
    residual: Float[Array, ""]
    iterations: Int[Array, ""]


class QuadraticProgram(NamedTuple):
    """A row that is not live, or that joins nothing movable, is all zeros and has a diagonal of one."""

    first: Int[Array, " rows"]
    second: Int[Array, " rows"]
    first_weights: Float[Array, "rows modes"]
    second_weights: Float[Array, "rows modes"]
    gap: Float[Array, " rows"]
    compliance: Float[Array, " rows"]
    diagonal: Float[Array, " rows"]
    unilateral: Bool[Array, " rows"]
    live: Bool[Array, " rows"]

    @classmethod
    def of(cls, mobility: PackedTable[Mobility], rows: Rows, planar: bool) -> "QuadraticProgram":
        outside = rows.second < 0
        second = jnp.where(outside, rows.first, rows.second)
        a, b = mobility.pick(rows.first), mobility.pick(second)
        live = rows.live & ((a.along > 0) | (b.along > 0))
        force, reaction = rows.normal * live.astype(float), rows.normal * -(live & ~outside).astype(float)
        shifts = (~rows.couple).astype(float)
        first_weights = stored(a.weights(force * shifts, force * rows.first_site, planar))
        torque = rows.arm and rows.arm.cross(reaction)
        second_weights = stored(b.weights(reaction * shifts, reaction * rows.second_site, planar, torque))
        gap, compliance = jnp.where(live, rows.gap, 0), jnp.where(live, rows.compliance, 0)
        diagonal = compliance + across_modes(first_weights**2 + second_weights**2)
        diagonal = jnp.where(diagonal > 0, diagonal, 1)
        return cls(
            rows.first,
            second,
            first_weights,
            second_weights,
            gap,
            compliance,
            diagonal,
            rows.unilateral,
            live,
        )

    def push(self, modes: Modes, force: Float[Array, " rows"]) -> Modes:
        """`modes` plus the motion that these forces cause."""
        modes = add_at(modes, self.first, self.first_weights * force[:, None], self.live)
        return add_at(modes, self.second, self.second_weights * force[:, None], self.live)

    def push_all(self, halo: Halo, modes: Modes, force: Float[Array, " rows"]) -> Modes:
        """The same with the forces of the neighbouring regions' rows."""
        return halo.summed(self.push(halo.own_part(modes), force))

    def opening(self, modes: Modes, force: Float[Array, " rows"] | float) -> Float[Array, " rows"]:
        """How much each gap grows through the bodies' motion and the row's own compliance."""
        moved = self.first_weights * take(modes, self.first) + self.second_weights * take(modes, self.second)
        return self.compliance * force + across_modes(moved)

    def operator(self, count: Int[Array, ""], block: int, halo: Halo, respond: Respond) -> Operator:
        # Each turn of an accelerator's loop waits for the host, so it takes all rows at once.
        block = block if kernels.is_serial() else len(self.gap)
        return Operator(
            lambda modes, at, change: read(self, at, block).push(modes, change),
            lambda modes, at, force: read(self, at, block).opening(modes, force),
            self.diagonal,
            count,
            block,
            halo,
            respond,
        )

    def without(self, dropped: Bool[Array, " rows"]) -> "QuadraticProgram":
        return self._replace(
            first_weights=jnp.where(dropped[:, None], 0, self.first_weights),
            second_weights=jnp.where(dropped[:, None], 0, self.second_weights),
            gap=jnp.where(dropped, 0, self.gap),
            compliance=jnp.where(dropped, 0, self.compliance),
            live=self.live & ~dropped,
        )


def across_modes(values: Float[Array, "*rows modes"]) -> Float[Array, "*rows"]:
    return sum((values[..., k] for k in range(1, values.shape[-1])), values[..., 0])


def row_block(rows: int) -> int:
    """Rows that the solver treats at a time."""
    return block_size(128, rows)
