"""Building a system by hand."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import ArrayLike, NDArray

from jlens.building.chains import ChainBuilder, straight_joints
from jlens.building.chemistry import ChemistryBuilder, straight_segments
from jlens.building.columns import append_rows, as_column, new_ids, row_count
from jlens.building.initial import new_state
from jlens.building.placement import Placer
from jlens.core.chemistry import Polymer, Reaction
from jlens.core.model import Model
from jlens.core.parts import Filaments, Motors
from jlens.core.species import Species, combine
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.geometry.space import Space
from jlens.loop.relax import relax
from jlens.numerics.arrays import Floats, integer, real, shaped
from jlens.numerics.solver import METHODS
from jlens.parallel.mesh import for_one_system
from jlens.physics.forces.joints import BENDING_METHODS

ROOM_TEMPERATURE = 0.00411
"""kT at 300 K, pN·µm."""


class System:
    """A box to put filaments and motors in. `build` turns it into a `Model` and a `State`.

    Args:
        box: the edge of a cube or three edges, from the origin, or the corners `(low, high)`, in µm.
        periodic: for all axes or for each. A face that is not periodic is open, not a wall.
        monolayer: keep everything in the box's middle z plane.
        boundaries: `Wall`, `Sphere`, `Tube`, `Capsule` and `Box` surfaces.
        brownian: whether filaments move thermally; a number gives them their own kT.
        filament_diameter: the default for new filaments, and the one in the tether law, µm.
        shear_rate: 1/s, of a flow along x that grows with y. Give 0.0 to keep the option of starting one.
        bending: how chains resist it, by `"constraints"` or by `"springs"`.
        compartment_size: µm, of the well-mixed cells of any solutes, rounded so that they tile the box.
        seed: for whatever is placed at random.

    The other arguments are the fields of `Model` with the same names.
    """

    def __init__(
        self,
        box: ArrayLike,
        *,
        periodic: bool | Sequence[bool] = False,
        monolayer: bool = False,
        boundaries: Sequence[Boundary] = (),
        time_step: float = 1e-4,
        viscosity: float = 0.01,
        thermal_energy: float = ROOM_TEMPERATURE,
        brownian: bool | float = True,
        filament_diameter: float = 0.025,
        collision_radius_ratio: float = 1.0,
        collision_length_ratio: float = 1.0,
        link_stiffness: float = 100.0,
        link_gap: float = 0.01,
        tolerance: float = 1e-5,
        max_iterations: int = 100_000,
        solver: str = METHODS[0],
        sterics: bool = True,
        isotropic_drag: bool = False,
        shear_rate: float | None = None,
        bending: str = BENDING_METHODS[0],
        compartment_size: float = 0.5,
        seed: int = 0,
    ) -> None:
        corners = (
            as_column("box", box, (2, 3)) if np.ndim(box) == 2 else [np.zeros(3), as_column("box", box, (3,))]
        )
        axes = tuple(as_column("periodic", periodic, (3,), bool).tolist())
        self._space = Space(real(corners[0]), real(corners[1]), axes, bool(monolayer))
        self._boundaries = tuple(boundaries)
        if not all(isinstance(boundary, Boundary) for boundary in self._boundaries):
            raise InputError("boundaries must be a list of jlens.Wall, Sphere, Tube, Capsule and Box")
        self._placer = Placer(self._space, self._boundaries, np.random.default_rng(seed))
        self._switches: dict[str, Any] = dict(
            solver=solver, sterics=bool(sterics), isotropic_drag=bool(isotropic_drag)
        )
        self._bending, self._chains = bending, ChainBuilder()
        self._chemicals = ChemistryBuilder(self._placer, compartment_size)
        self._numbers = dict(
            time_step=time_step,
            viscosity=viscosity,
            thermal_energy=thermal_energy,
            brownian_energy=thermal_energy * brownian if isinstance(brownian, bool) else brownian,
            filament_diameter=filament_diameter,
            collision_radius_ratio=collision_radius_ratio,
            collision_length_ratio=collision_length_ratio,
            link_stiffness=link_stiffness,
            link_gap=link_gap,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        if shear_rate is not None:
            self._numbers["shear_rate"] = shear_rate
        self._filaments: dict[str, NDArray[Any]] = {}
        self._motors: dict[str, NDArray[Any]] = dict(
            species=np.zeros(0, int),
            filament=np.zeros((0, 2), int),
            site=np.zeros((0, 2)),
            position=np.zeros((0, 3)),
            id=np.zeros(0, int),
        )
        self._species: list[Species] = []
        self._links = np.zeros((0, 2), int)

    def add_rods(
        self,
        count: int | None = None,
        *,
        length: ArrayLike,
        radius: ArrayLike | None = None,
        center: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        immovable: ArrayLike = False,
        force: ArrayLike = 0.0,
        torque: ArrayLike = 0.0,
        group: ArrayLike = -1,
        id: ArrayLike | None = None,
    ) -> NDArray[np.int_]:
        """Add rods and return their indices. Each argument is one value for all, or one for each.

        Centres (µm) and directions that are not given are drawn uniformly, such that the rod lies inside
        the boundaries. `force` (pN) and `torque` (pN·µm) are constant and external.
        """
        count = row_count(count, scalars=(length, radius, immovable), vectors=(center, direction))
        length = as_column("length", length, (count,))
        radius = as_column(
            "radius", self._numbers["filament_diameter"] / 2 if radius is None else radius, (count,)
        )
        center, direction = self._place(length, radius, center, direction)
        return append_rows(
            self._filaments,
            center=center,
            direction=direction,
            length=length,
            radius=radius,
            immovable=as_column("immovable", immovable, (count,), bool),
            force=as_column("force", force, (count, 3)),
            torque=as_column("torque", torque, (count, 3)),
            group=as_column("group", group, (count,), int),
            id=new_ids(self._filaments, id, count),
        )

    def add_spheres(
        self, count: int | None = None, *, radius: ArrayLike, **rod_arguments: Any
    ) -> NDArray[np.int_]:
        """Add spheres, which are rods of no length, and return their indices."""
        return self.add_rods(count, length=0.0, radius=radius, **rod_arguments)

    def add_chains(
        self,
        count: int | None = None,
        *,
        length: float | None = None,
        segment_length: float | None = None,
        persistence_length: ArrayLike,
        stretch_modulus: ArrayLike | None = None,
        center: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        points: ArrayLike | None = None,
        radius: float | None = None,
        immovable: ArrayLike = False,
        force: ArrayLike = 0.0,
        group: int = -1,
    ) -> NDArray[np.int_]:
        """Add semiflexible filaments, and return the indices of their segments, `[chains, segments]`.

        Args:
            length: µm. It is cut into equal segments, as near to `segment_length` as can be.
            persistence_length: µm, the bending modulus over `thermal_energy`; one for all or one for each.
            stretch_modulus: pN, likewise: the tension that would double the length. By default infinite.
            center, direction: of straight chains, as for `add_rods`.
            points: `[chains, segments + 1, 3]` ends and joints, in place of those and of the two lengths.
            immovable, force: as for `add_rods`, for each segment. An immovable first segment is a clamp.
        """
        radius = self._numbers["filament_diameter"] / 2 if radius is None else radius
        if points is None:
            count = row_count(
                count, scalars=(persistence_length, stretch_modulus), vectors=(center, direction)
            )
            along = straight_joints(length, segment_length)
            center, direction = self._place(
                np.full(count, np.ptp(along)), as_column("radius", radius, (count,)), center, direction
            )
            points = center[:, None] + along[:, None] * direction[:, None]
        elif any(given is not None for given in (length, segment_length, center, direction)):
            raise InputError("points take the place of length, segment_length, center and direction")
        elif np.ndim(points) not in (2, 3):
            raise InputError(f"points must have the shape [chains, segments + 1, 3], not {np.shape(points)}")
        count = row_count(count, scalars=(), vectors=(np.asarray(points)[..., 0, :],))
        nodes = self._placer.in_plane(as_column("points", points, (count, np.shape(points)[-2], 3)))
        axes = np.diff(nodes, axis=1)
        shape, lengths = axes.shape[:2], np.linalg.norm(axes, axis=2)
        if shape[1] < 2 or np.any(lengths < 2 * radius):
            raise InputError("a chain needs at least two segments, each at least as long as it is thick")
        moduli = (
            as_column("persistence_length", persistence_length, (count,)) * self._numbers["thermal_energy"],
            np.full(count, np.inf)
            if stretch_modulus is None
            else as_column("stretch_modulus", stretch_modulus, (count,)),
        )
        segments = self.add_rods(
            lengths.size,
            length=lengths.ravel(),
            radius=radius,
            center=(nodes[:, :-1] + axes / 2).reshape(-1, 3),
            direction=axes.reshape(-1, 3),
            immovable=as_column("immovable", immovable, shape, bool).ravel(),
            force=as_column("force", force, (*shape, 3)).reshape(-1, 3),
            group=group,
        ).reshape(shape)
        self._chains.add(segments, *moduli)
        return segments

    def add_solute(
        self,
        name: str,
        concentration: ArrayLike | None = None,
        *,
        count: ArrayLike | None = None,
        diffusivity: float = 0.0,
        buffered: bool = False,
    ) -> None:
        """Add molecules that are only counted, in each compartment. By default there are none at first.

        A `concentration` (µM) or a `count` is one number for the whole system, spread at random, or an array
        with one for each compartment. `diffusivity` is in µm²/s. A `buffered` solute's counts never change.
        """
        self._chemicals.add_solute(name, concentration, count, diffusivity, buffered)

    def add_reactions(self, *reactions: Reaction, **named: Reaction) -> None:
        """Add reactions from `jlens.reactions`. A rate is then at the path `chemistry.reactions.NAME.rate`.

        One that is given no name is called by its kind and a number, such as `bulk_0`.
        """
        self._chemicals.add_reactions(reactions, named)

    def add_polymers(
        self,
        polymer: Polymer,
        count: int | None = None,
        *,
        monomers: ArrayLike | None = None,
        center: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        aged: bool = False,
        minus_cap: str | None = None,
        plus_cap: str | None = None,
        immovable: ArrayLike = False,
        force: ArrayLike = 0.0,
        room: Mapping[str, int] | None = None,
    ) -> list[NDArray[np.int_]]:
        """Add straight living filaments, or none, and return the indices of each one's segments.

        Args:
            polymer: from `jlens.polymer` or `jlens.presets`. A system has one.
            monomers: in each, on top of the free ones; by default a nucleus.
            center, direction: as for `add_rods`.
            minus_cap, plus_cap: a solute that each carries on that end, on top of the free ones.
            immovable, force: as for `add_rods`, for the segment that is at each one's minus end at first.
            room: for `"segments"` and `"chains"` in all, and segments in the `"longest"`. It grows as needed.
        """
        room = self._chemicals.check_polymer(polymer, room or {})
        count = row_count(count, scalars=(monomers, immovable), vectors=(center, direction))
        sizes = as_column("monomers", polymer.nucleus if monomers is None else monomers, (count,), int)
        clamps, forces = (
            as_column("immovable", immovable, (count,), bool),
            as_column("force", force, (count, 3)),
        )
        places = self._place(
            sizes * float(polymer.monomer_length), np.full(count, polymer.radius), center, direction
        )
        layouts = [
            straight_segments(polymer, *each) for each in zip(sizes, *places, clamps, forces, strict=True)
        ]
        added = [self.add_rods(**rods) for rods in layouts]
        self._chemicals.add_living(
            polymer, room, zip(added, sizes, strict=True), bool(aged), (minus_cap, plus_cap)
        )
        return added

    def add_links(self, first: ArrayLike, second: ArrayLike) -> None:
        """Add springs from the plus end of each `first` filament to the minus end of each `second`."""
        count = row_count(None, scalars=(first, second))
        pairs = [self._indices("first", first, (count,), 0), self._indices("second", second, (count,), 0)]
        self._links = np.concatenate([self._links, np.stack(pairs, axis=1)])

    def add_motors(
        self,
        species: Species,
        count: int | None = None,
        *,
        position: ArrayLike | None = None,
        on: ArrayLike | None = None,
        site: ArrayLike | None = None,
        to: ArrayLike | None = None,
        to_site: ArrayLike | None = None,
        id: ArrayLike | None = None,
    ) -> NDArray[np.int_]:
        """Add motors of a species from `jlens.motor` or `jlens.presets`, and return their indices.

        Head 0 starts `on` a filament at a `site`, and head 1 is bound `to` one at `to_site`; -1 or nothing
        leaves a head free. A site is in µm from the centre, and random if it is not given. A motor on no
        filament starts at `position`, or at random. If its species has a fixed head, it is fixed there.
        """
        if not isinstance(species, Species) or species.count != 1:
            raise InputError("species must be one kind of motor, from jlens.motor(...) or jlens.presets")
        count = row_count(count, scalars=(on, site, to, to_site), vectors=(position,))
        heads, sites = [], []
        for name, index, place in (("on", on, site), ("to", to, to_site)):
            filament = self._indices(name, -1 if index is None else index, (count,), -1)
            length, radius = (
                np.append(self._filaments.get(key, []), 0)[filament] for key in ("length", "radius")
            )
            half = np.where(length < 2 * radius, 0, length / 2)
            place = (
                half * self._placer.rng.uniform(-1, 1, count)
                if place is None
                else as_column("site", place, (count,))
            )
            if np.any((filament >= 0) & (np.abs(place) > length / 2 * (1 + 1e-9))):
                raise InputError(
                    f"a site must lie within half a length of the centre of the filament in `{name}`"
                )
            heads.append(filament)
            sites.append(np.clip(place, -half, half))
        position = (
            self._placer.points(count) if position is None else as_column("position", position, (count, 3))
        )
        if not any(species is known for known in self._species):
            self._species.append(species)
        return append_rows(
            self._motors,
            species=np.full(count, [species is known for known in self._species].index(True)),
            filament=np.stack(heads, axis=1),
            site=np.stack(sites, axis=1),
            position=self._placer.in_plane(position),
            id=new_ids(self._motors, id, count),
        )

    def build(self, relax_steps: int = 0, *, mesh: Mesh | None = None) -> tuple[Model, State]:
        """The model and its first state, after `relax_steps` quiet steps (on `mesh`) that remove overlaps."""
        rods, chemicals, empty = self._filaments, self._chemicals, not len(self._filaments.get("id", []))
        if empty and not chemicals:
            raise InputError("a system needs at least one filament; call add_rods or add_spheres")
        if empty:  # One empty slot stands in.
            spare = copy.copy(self)
            spare._filaments, radius = {}, float(chemicals.polymer.radius) if chemicals.polymer else 0.001
            spare.add_spheres(radius=radius, center=self._placer.low, direction=[1, 0, 0], immovable=True)
            rods = spare._filaments
        count, living = (
            len(rods["id"]),
            [each.segments for each in chemicals.living] if chemicals.polymer else None,
        )
        species = combine(self._species)
        if len(set(species.tag)) < species.count:
            raise InputError(f"two species have the same tag: {species.tag}")
        if len(np.unique(rods["id"])) < count:
            raise InputError("two filaments have the same id")
        numbers: dict[str, Any] = {name: shaped(name, value, ()) for name, value in self._numbers.items()}
        model = Model(
            space=self._space,
            boundaries=self._boundaries,
            motors=species,
            external_force=real(rods["force"]),
            external_torque=real(rods["torque"]),
            chains=self._chains.elasticity(self._bending, living),
            chemistry=chemicals.chemistry(),
            **self._switches,
            **numbers,
        )
        filaments = Filaments(
            **{name: real(rods[name]) for name in ("center", "direction", "length", "radius")},
            **{name: integer(rods[name]) for name in ("id", "group")},
            **{name: real(np.zeros((count, 3))) for name in ("velocity", "angular_velocity")},
            immovable=jax.device_put(rods["immovable"]),
            monomers=integer(np.full(count, 0 if empty else -1)) if chemicals else None,
        )
        motors = Motors(
            **{name: integer(self._motors[name]) for name in ("species", "filament", "id")},
            **{name: real(self._motors[name]) for name in ("site", "position")},
            tension=real(np.zeros(len(self._motors["id"]))),
        )
        chains, polymers = self._chains.at_rest(living), None
        if chains and chemicals.polymer:
            filaments, chains, polymers = chemicals.pool(filaments, chains)
        links = integer(self._links)
        state = new_state(
            model, filaments, motors, links, chains=chains, solutes=chemicals.counts(), polymers=polymers
        )
        return model, relax(model, state, relax_steps, for_one_system(mesh)) if relax_steps else state

    def _place(self, length: Floats, radius: Floats, center: Any, direction: Any) -> tuple[Floats, Floats]:
        return self._placer.rods(
            length,
            radius,
            None if center is None else as_column("center", center, (len(length), 3)),
            None if direction is None else as_column("direction", direction, (len(length), 3)),
        )

    def _indices(self, name: str, value: ArrayLike, shape: tuple[int, ...], least: int) -> NDArray[np.int_]:
        index, count = as_column(name, value, shape, int), len(self._filaments.get("id", []))
        wrong = index[(index < least) | (index >= count)]
        if wrong.size:
            raise InputError(f"`{name}` names filament {wrong[0]}, but {count} have been added so far")
        return index
