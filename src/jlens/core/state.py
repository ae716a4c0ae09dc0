"""What changes in a simulation."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jlens.core.display import state_html
from jlens.core.heads import locate_heads
from jlens.core.model import Model, at_strain
from jlens.core.parts import Chains, Filaments, Motors, Polymers
from jlens.core.paths import Editable
from jlens.core.region import Region
from jlens.core.status import BUFFERS, Status
from jlens.core.summary import state_summary
from jlens.geometry.cells import CellTable
from jlens.geometry.pairs import PairList
from jlens.geometry.topology import Topology
from jlens.numerics.packing import PackedTable


class RowForces(eqx.Module):
    """pN in the rows of one kind of force. One of the two axes runs over its items."""

    values: Float[Array, "_ _"]
    items: str = eqx.field(static=True)
    item_axis: int = eqx.field(static=True, default=1)

    @property
    def count(self) -> int:
        return self.values.shape[self.item_axis - 2]


class Memory(eqx.Module):
    """What a rollout with `gradient="mean"` carries from step to step, and drops at its end."""

    time: Float[Array, ""]
    """Its `memory` in s, or zero to take that from the rates."""
    longest_delay: Float[Array, ""]
    """In steps."""
    turnover: Float[Array, "states 5"]
    """Sums over motors and steps, for `physics.weights.forgetting.Turnover`."""
    pending: Float[Array, "2 filaments 6"]
    """Zeros, with the derivatives of `physics.weights.loads`."""
    growth: Float[Array, "6"]
    """Zeros, in whose derivatives `numerics.growth` keeps its record."""


class Workspace(eqx.Module):
    """Neighbour lists and the last step's forces. They save work, and the step rebuilds them as needed."""

    pairs: PairList
    cells: CellTable
    forces: dict[str, RowForces]
    """By the name of each force that has items here."""
    time_error: Float[Array, ""]
    """What rounding has dropped from `State.time`."""
    contact_capacity: int = eqx.field(static=True)
    region: Region | None = None
    """In a part of a system that is divided over devices."""
    strain_error: Float[Array, ""] | None = None
    """What rounding has dropped from `State.strain`, in float32."""
    memory: Memory | None = None

    def require(self, status: Status, buffer: str, needed: Int[Array, ""], room: int) -> Status:
        """Record an overflow, as the capacity that the whole system would need."""
        if self.region:
            whole = self.region.capacity[BUFFERS.index(buffer)]
            scaled = jnp.minimum(needed.astype(float) * (whole / room), 2e9).astype(jnp.int32)
            needed, room = jnp.where(needed > room, jnp.maximum(scaled, whole + 1), 0), whole
        return status.require(buffer, needed, room)


class State(Editable):
    """The system at one moment. Make one with `jlens.System` or `jlens.load`."""

    filaments: Filaments
    """Rods, spheres and the segments of chains: `center` and `direction`, `[filaments, 3]`, and more."""
    motors: Motors
    """The `filament` and the `site` that each head holds, `[motors, 2]`, and more."""
    links: Int[Array, "links 2"]
    """Springs from the plus end of the first filament to the minus end of the second."""
    step: Int[Array, ""]
    """How many have been taken."""
    time: Float[Array, ""]
    """s."""
    status: Status
    """A step that fails leaves the system as it was and says why here. Later steps do nothing."""
    workspace: Workspace
    """Neighbour lists and the last forces, which only the engine reads."""
    chains: Chains | None = None
    """Which `segments` make up each semiflexible filament."""
    strain: Float[Array, ""] | None = None
    """The shear so far, if the model has a `shear_rate`."""
    solutes: dict[str, Int[Array, "x y z"]] | None = None
    """The molecules of each in each compartment."""
    polymers: Polymers | None = None
    """The caps, loads and phases of the ends of living filaments."""

    @property
    def region(self) -> Region:
        return (self.workspace and self.workspace.region) or Region()

    def with_region(self, region: Region) -> "State":
        return dataclasses.replace(self, workspace=dataclasses.replace(self.workspace, region=region))

    def with_lists(self, pairs: Any, cells: Any, contacts: int | None = None) -> "State":
        room = self.workspace.contact_capacity if contacts is None else contacts
        workspace = dataclasses.replace(self.workspace, pairs=pairs, cells=cells, contact_capacity=room)
        return dataclasses.replace(self, workspace=workspace)

    def with_stale_lists(self, stale: Bool[Array, ""]) -> "State":
        """If they are, the step builds them again."""
        lists = self.workspace.pairs, self.workspace.cells
        pairs, cells = (each._replace(coverage=each.coverage.void_if(stale)) for each in lists)
        return self.with_lists(pairs, cells)

    @property
    def occupied(self) -> Bool[Array, " filaments"] | None:
        """Which slots hold a filament, unless all do."""
        return self.region.halo.held if self.polymers is None else self.filaments.present

    @property
    def topology(self) -> Topology | None:
        if self.chains is None:
            return None
        topology = Topology.of(self.chains.segments, self.filaments.count)
        return topology._replace(present=self.occupied)

    def __repr__(self) -> str:
        if (region := self.region).halo.is_divided:
            counts = f"{region.halo.count} filaments and {region.of('motors').count} motors"
            return f"State of {counts}, in pieces on {region.halo.devices.size} devices"
        return state_summary(self)

    def _repr_html_(self) -> str:
        return state_html(self)

    def head_positions(self, model: Model) -> Float[Array, "motors 2 3"]:
        """`[motors, 2, 3]` µm. A free head is where the other is, and head 1 is in the image nearest head 0.

        Args:
            model: the system's parameters.
        """
        if not self.motors.count:
            return jnp.zeros((0, 2, 3))
        points = locate_heads(
            at_strain(model, self.strain), PackedTable.of(self.filaments.bodies()), self.motors
        ).points
        return jnp.stack([point.array() for point in points], axis=1)

    def check(self) -> None:
        """Raise `SimulationError` if a step failed, in this state or in any member of a batch."""
        self.status.check(self.step)


compiled_head_positions = jax.jit(State.head_positions)
"""For callers on the host, where each operation would otherwise be compiled by itself."""
