"""Making a region's state out of the records that all devices have.

Regions are cut anew, each record goes to the device that is to own it, and a filament also goes to every
device whose region its box meets. A chain goes whole.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jlens.core.fields import LAST
from jlens.core.model import Model
from jlens.core.region import Margins, Room
from jlens.core.state import State
from jlens.geometry.regions import Boxes, Tiling
from jlens.loop.parcels import MOTOR_WORK, Parcel, Records
from jlens.loop.tables import Columns, column_at, with_tables
from jlens.numerics.arrays import indices, where
from jlens.numerics.compaction import true_indices
from jlens.numerics.kernels import as_kernel
from jlens.numerics.vectors import Vec
from jlens.parallel.halo import Halo
from jlens.parallel.ranking import Ranking
from jlens.parallel.routes import Route, send
from jlens.physics.chemistry.compartments import point_in
from jlens.physics.motors.rates import search_radius


class _Address(NamedTuple):
    """Integer places."""

    owner: Int[Array, "n 3"]
    holders: Any = None
    """`[n, 6]`: a box that meets the regions that get ghosts, if any do."""
    box: Any = None
    """A segment's own, where the other is its chain's."""

    def is_owned_by(self, tiling: Tiling, device: Array) -> Bool[Array, " n"]:
        return tiling.region(device).contain(Vec.of(self.owner))

    def is_held_by(self, tiling: Tiling, device: Array) -> Bool[Array, " n"]:
        if self.holders is None:
            return self.is_owned_by(tiling, device)
        return tiling.region(device).meet(Boxes.of(self.holders))


class Plan(NamedTuple):
    tiling: Tiling
    addresses: dict[str, _Address]
    margins: Margins


def plan(model: Model, state: State, parcel: Parcel, margins: Margins) -> Plan:
    """Where the records go. Of `state`, only what it says of the whole system counts."""
    model, region = lax.stop_gradient(model), state.region
    space, devices = model.space, region.halo.devices
    exists = {table: records.number < region.of(table).count for table, records in parcel.items()}
    places = {table: records.places for table, records in parcel.items()}
    points = {
        table: (Vec.of(each.point), jnp.where(exists[table], each.work, 0))
        for table, each in places.items()
        if table in ("filaments", "motors")
    }
    if cells := region.of("compartments").count:
        some = devices.index + devices.size * indices(-(-cells // devices.size))
        points["compartments"] = _middles(model, some), jnp.where(some < cells, jnp.int32(MOTOR_WORK), 0)

    @as_kernel
    def extremes() -> Array:
        found = []
        for point, work in points.values():
            point = space.wrap(point)
            found.append(jnp.stack([jnp.where(work > 0, x, -jnp.inf).max() for x in (*-point, *point)]))
        spans = [jnp.where(exists[table], each.span, 0).max() for table, each in places.items()]
        return jnp.append(jnp.stack(found).max(axis=0), jnp.stack(spans).max())

    found = devices.max(extremes())
    low, high, reach = -found[:3], found[3:6], found[6]
    # Under shear the images slide along x, so no cut may cross it.
    sides = jnp.where(np.array([state.strain is None, True, not space.monolayer]), high - low, -1)
    if "motors" in parcel:
        reach = jnp.maximum(reach, search_radius(model) + margins.skin[1])
    if model.chemistry and state.polymers:  # What lies beyond an open face reacts in the compartment there.
        low, high = space.low, space.high
        reach = jnp.maximum(
            reach,
            jnp.max(jnp.where(sides > 0, space.size / np.array(model.chemistry.volume.shape, float), 0)) / 2,
        )
    tiling = Tiling.whole(space, low, high)

    @as_kernel
    def address(table: str) -> _Address:
        each, number = places[table], parcel[table].number

        def around(center: Array, half: Array) -> Array:
            return tiling.boxes(space, Vec.of(center), Vec.of(half) + (reach + margins.skin[0])).array()

        if each.extent is None:
            return _Address(tiling.points(space, Vec.of(each.point), number).array())
        root, *box = each.chain or (each.point, each.point, each.extent)
        own = around(each.point, each.extent) if each.chain and table == "filaments" else None
        return _Address(tiling.points(space, Vec.of(root)).array(), around(*box), own)

    addresses = {table: address(table) for table in parcel}
    spots = [
        Vec.of(addresses[table].owner) if table == "motors" else as_kernel(tiling.points)(space, point)
        for table, (point, _) in points.items()
    ]
    weights = jnp.concatenate([work for _, work in points.values()])
    tiling = tiling.divided(
        devices, jax.tree.map(lambda *parts: jnp.concatenate(parts), *spots), weights, sides
    )
    for table in ("filaments", "chains") if state.polymers else ():
        addresses[table] = _with_empty_slots(state, tiling, parcel[table], exists[table], addresses[table])
    return Plan(tiling, addresses, margins._replace(reach=reach))


def _middles(model: Model, compartments: Array) -> Vec:
    assert model.chemistry
    return point_in(model.space, model.chemistry.volume.shape, compartments, Vec(0.5, 0.5, 0.5))


def _with_empty_slots(
    state: State, tiling: Tiling, records: Records, exists: Array, address: _Address
) -> _Address:
    """They are dealt out to the regions that have any size, and everyone holds the lowest."""
    devices, empty = state.region.halo.devices, exists & (records.places.extent[:, 0] < 0)
    ranking = Ranking.of(devices, records.number, empty.astype(jnp.int32))
    reserved = records.number < ranking.limit(jnp.int32(state.region.room.reserve), jnp.int32(0), 30)
    sized, count = true_indices(jnp.all(tiling.regions[:, 3:] >= tiling.regions[:, :3], axis=1), devices.size)
    corner = tiling.region(sized[records.number % count]).low
    nowhere, everywhere = Boxes(corner, corner).array(), Boxes(corner, corner + 2**21).array()
    boxes = jnp.where(reserved[:, None], everywhere, nowhere)
    return where(
        empty[:, None], _Address(corner.array(), boxes, None if address.box is None else nowhere), address
    )


def room_needed(model: Model, state: State, parcel: Parcel, margins: Margins) -> Int[Array, "2 tables"]:
    """The most entries that any device would hold, and own, of each table in `Room` but the reserve."""
    (tiling, addresses, _), devices = plan(model, state, parcel, margins), state.region.halo.devices

    def counts(device: Array) -> Array:
        found = {
            table: [
                jnp.sum(
                    (parcel[table].number < state.region.of(table).count) & test(tiling, device),
                    dtype=jnp.int32,
                )
                for test in (address.is_held_by, address.is_owned_by)
            ]
            for table, address in addresses.items()
        }
        if state.region.of("compartments").count:
            found["compartments"] = [
                _own_compartments(model, tiling, device).sum(dtype=jnp.int32) * (devices.index == 0)
            ] * 2
        return jnp.array([found.get(table, [0, 0]) for table in Room._fields[:-1]], jnp.int32).T

    return devices.sum(lax.map(counts, indices(devices.size))).max(axis=0)


def _own_compartments(model: Model, tiling: Tiling, device: Array) -> Bool[Array, " compartments"]:
    assert model.chemistry
    fixed = lax.stop_gradient(model)
    middles = _middles(fixed, indices(model.chemistry.volume.size))
    return tiling.region(device).contain(tiling.points(fixed.space, middles))


def settle(model: Model, state: State, parcel: Parcel, margins: Margins) -> State:
    """`state` with the tables and the region that fall to this device. Its lists are as they were."""
    (tiling, addresses, margins), region = plan(model, state, parcel, margins), state.region
    devices, room, here = region.halo.devices, region.room, region.halo.devices.index
    halos, tables, needed = {}, {}, dict.fromkeys(Room._fields, jnp.int32(0))
    for table, records in parcel.items():
        halos[table], tables[table], addresses[table], needed[table] = _deliver(
            region.of(table), tiling, records, addresses[table], getattr(room, table)
        )
    if cells := region.of("compartments").count:
        own, needed["compartments"] = as_kernel(
            lambda: true_indices(_own_compartments(model, tiling, here), room.compartments)
        )()
        owned = indices(room.compartments) < needed["compartments"]
        halos["compartments"] = Halo(devices, cells, jnp.where(owned, own, cells), owned)

    halo, address = halos["filaments"], addresses["filaments"]
    tables = {
        table: as_kernel(_local)(state, halo, halos[table], columns) for table, columns in tables.items()
    }
    # A filament that no other region holds is free to go anywhere in this one.
    shared = halo.summed(jnp.ones(room.filaments, jnp.int32)) > 1
    halos["filaments"] = dataclasses.replace(halo, shared=shared)
    boxes = jnp.where(
        shared[:, None], address.holders if address.box is None else address.box, tiling.regions[here][None]
    )
    ghosts = jnp.sum(halo.held & ~halo.owned, dtype=jnp.int32)
    found = devices.max(jnp.stack([*needed.values(), ghosts]))
    spare = (0.98 * room.filaments - found[0].astype(float)) / jnp.maximum(found[-1], 1).astype(float)
    margins = margins._replace(
        used=jnp.zeros(2),
        spare=spare if room.filaments < halo.count else jnp.ones(()),
        steps=jnp.int32(0),
        due=jnp.zeros((), bool),
    )
    region = dataclasses.replace(
        region,
        halos=halos,
        tiling=tiling,
        device=here,
        boxes=boxes,
        margins=margins,
        strayed=jnp.zeros(()),
        needed=found[:-1],
    )
    return with_tables(state.with_region(region), tables)


def _deliver(
    old: Halo, tiling: Tiling, records: Records, address: _Address, room: int
) -> tuple[Halo, Columns, _Address, Array]:
    """One table's entries here, with their addresses, and the room that they need."""
    devices, count, here = old.devices, old.count, old.devices.index
    # A device sends about as many copies as it gets. With room for the whole table, nothing may overflow.
    copies = 1 if address.holders is None else devices.size if room >= count else 2
    exists, rooms = records.number < count, (max(len(records.number), room) * copies, room)
    route, numbers = Route.sorting(
        devices, records.number, lambda device: exists & address.is_held_by(tiling, device), rooms, count
    )
    columns, address = send(devices, route, (records.columns, address), room)
    held, routes = numbers < count, [route]
    halo = Halo(devices, count, numbers, held & address.is_owned_by(tiling, here))
    if address.holders is not None:
        # With two devices, each shared entry goes both ways.
        either = held & (devices.size == 2)

        def sends(device: Array) -> Array:
            return (halo.owned | either) & (device != here) & address.is_held_by(tiling, device)

        def gets(device: Array) -> Array:
            return held & ~halo.owned & address.is_owned_by(tiling, device)

        rooms = room * min(copies, devices.size - 1), room
        routes.append(Route.between(devices, sends, sends if devices.size == 2 else gets, rooms))
        halo = dataclasses.replace(halo, route=routes[1])
    needed = route.targets.starts[-1]
    for sources, *_ in routes:
        sent, space = sources.starts[-1], len(sources.entries)
        scaled = (sent.astype(float) * (room / space)).astype(jnp.int32)
        needed = jnp.maximum(needed, jnp.where(sent > space, jnp.maximum(scaled, room + 1), 0))
    return halo, columns, address, needed


def _local(state: State, filaments: Halo, halo: Halo, columns: Columns) -> Columns:
    """With indices into this region's filaments, and harmless values in the padding."""
    found, held = {}, halo.held
    assert held is not None
    for name, values in columns.items():
        column = column_at(state, name)
        assert column
        if column.refers:
            values = (
                filaments.locate(values) if column.empty == -1 else jnp.maximum(filaments.locate(values), 0)
            )
        empty: Any = 0 if isinstance(column.empty, str) else column.empty
        if column.empty == LAST:  # Like a real entry, so that padding does not widen a grid.
            unit = np.eye(1, values[0].size, dtype=values.dtype).reshape(values.shape[1:])
            empty = jnp.where(held[0], lax.stop_gradient(values[0]), unit)[None]
        found[name] = jnp.where(
            lax.broadcast_in_dim(held, values.shape, (0,)), values, jnp.asarray(empty, values.dtype)
        )
    return found
