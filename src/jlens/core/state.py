"""What changes in a simulation."""

import equinox as eqx
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int

from jlens.core.heads import locate_heads
from jlens.core.model import Model, at_strain
from jlens.core.parts import Chains, Filaments, Motors, Polymers
from jlens.core.paths import Editable
from jlens.core.status import BUFFERS, Status
from jlens.core.summary import state_summary
from jlens.geometry.cells import CellTable
from jlens.geometry.pairs import PairList
from jlens.geometry.topology import Topology
from jlens.numerics.packing import PackedTable
from jlens.parallel.collectives import SPACE, DeviceGroup


class Partition(eqx.Module):
    """What falls to one device of a divided system: indices into the whole, in spatial order.

    Every device has as many. An index past the end is padding, and stands for nothing.
    """

    motors: Int[Array, " motors"]
    slots: Int[Array, " motors"]
    """The inverse of `motors`, taken over all devices: where each motor of this device's block is."""
    items: dict[str, Int[Array, " items"]]
    """Of each force in `Workspace.forces`."""
    step: Int[Array, ""]
    """When these were chosen."""
    mesh: Mesh = eqx.field(static=True)
    motor_count: int = eqx.field(static=True)
    capacity: tuple[int, ...] = eqx.field(static=True)
    """Of the whole system's buffers."""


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
    partition: Partition | None = None
    strain_error: Float[Array, ""] | None = None
    """The same for `State.strain`, in float32."""
    memory: Memory | None = None

    @property
    def devices(self) -> DeviceGroup:
        return DeviceGroup(self.partition.mesh.shape[SPACE] if self.partition else 1)

    @property
    def present(self) -> Bool[Array, " motors"] | None:
        """Which of this device's motors are not padding, if the system is divided."""
        return self.partition.motors < self.partition.motor_count if self.partition else None

    def assembled(self, force: str, own: Array, count: int) -> Array:
        """Values for all `count` items of a force, along the first axis, from each device's for its own."""
        if self.partition is None:
            return own
        whole = (
            jnp.zeros((count, *own.shape[1:]), own.dtype)
            .at[self.partition.items[force]]
            .set(own, mode="drop")
        )
        return self.devices.sum(whole)

    def require(self, status: Status, buffer: str, needed: Int[Array, ""], room: int) -> Status:
        """Record an overflow on any device, as the capacity that the whole system would need."""
        if self.partition:
            needed, whole = self.devices.max(needed), self.partition.capacity[BUFFERS.index(buffer)]
            scaled = jnp.minimum(needed.astype(float) * (whole / room), 2e9).astype(jnp.int32)
            needed, room = jnp.where(needed > room, jnp.maximum(scaled, whole + 1), 0), whole
        return status.require(buffer, needed, room)


class State(Editable):
    """The system at one moment. Make one with `jlens.System` or `jlens.load`."""

    filaments: Filaments
    motors: Motors
    links: Int[Array, "links 2"]
    """Springs from the plus end of the first filament to the minus end of the second."""
    step: Int[Array, ""]
    time: Float[Array, ""]
    status: Status
    """A step that fails leaves the system as it was and says why here. Later steps do nothing."""
    workspace: Workspace
    chains: Chains | None = None
    strain: Float[Array, ""] | None = None
    """The shear so far, if the model has a `shear_rate`."""
    solutes: dict[str, Int[Array, "x y z"]] | None = None
    """The molecules of each in each compartment."""
    polymers: Polymers | None = None

    @property
    def topology(self) -> Topology | None:
        if self.chains is None:
            return None
        topology = Topology.of(self.chains.segments, self.filaments.count)
        return topology if self.polymers is None else topology._replace(present=self.filaments.present)

    def __repr__(self) -> str:
        return state_summary(self)

    def head_positions(self, model: Model) -> Float[Array, "motors 2 3"]:
        """µm. A free head is where the other head is, and head 1 is in the periodic image nearest head 0."""
        points = locate_heads(
            at_strain(model, self.strain), PackedTable.of(self.filaments.bodies()), self.motors
        ).points
        return jnp.stack([point.array() for point in points], axis=1)

    def check(self) -> None:
        """Raise `SimulationError` if a step failed, in this state or in any member of a batch."""
        self.status.check(self.step)
