"""Building a system by hand."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from jlens.building import bodies, protocols
from jlens.building.chains import ChainBuilder
from jlens.building.checks import check_potentials
from jlens.building.chemistry import ChemistryBuilder
from jlens.building.columns import as_column, axes_of, row_count
from jlens.building.filaments import FilamentBuilder
from jlens.building.groups import GroupBuilder
from jlens.building.hinges import HingeBuilder
from jlens.building.initial import new_state
from jlens.building.living import LivingBuilder
from jlens.building.motors import MotorBuilder
from jlens.building.placement import Placer, generator
from jlens.building.time_scales import warn_about_equilibrium, warn_about_time_step
from jlens.core.chemistry import Polymer, Reaction
from jlens.core.groups import NUMBERS, POINT_FORCES
from jlens.core.law import Law
from jlens.core.model import Model, with_laws_so_far
from jlens.core.paths import BENDING_METHODS, SCHEMES
from jlens.core.species import Species
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.geometry.space import Space
from jlens.loop.cores import mesh_for
from jlens.loop.memory import MemoryBudget
from jlens.loop.pieces import join
from jlens.loop.relax import relax
from jlens.numerics.arguments import number, plain, switch, whole_number
from jlens.numerics.arrays import integer, real
from jlens.numerics.solver import METHODS
from jlens.parallel.mesh import for_one_system
from jlens.physics.forces.protocol import Force

ROOM_TEMPERATURE = 0.00411
"""kT at 300 K, pN·µm."""


class System:
    """A box to put filaments and motors in. `build` turns it into a `Model` and a `State`.

    Args:
        box: the edge of a cube or three edges, from the origin, or the corners `(low, high)`, in µm.
        periodic: for all axes or for each. A face that is not periodic is open, not a wall.
        monolayer: keep everything in the box's middle z plane.
        boundaries: each a `Wall`, `Sphere`, `Tube`, `Capsule`, `Cylinder`, `Ellipsoid`, `Polygon` or `Box`.
        time_step: s.
        viscosity: pN·s/µm², which is Pa·s.
        thermal_energy: kT, pN·µm.
        brownian: whether filaments move thermally. A float, even 1.0, gives them their own kT in pN·µm.
        filament_diameter: the default for new filaments, and the one in the tether law, µm.
        collision_radius_ratio, collision_length_ratio: factors on a filament's size, for its contacts alone.
        link_stiffness: pN/µm, of the springs of `add_links`.
        link_gap: µm, their rest length between surfaces.
        tolerance: µm, the largest overlap or tether error that a solved step leaves.
        max_iterations: of the solver, in one step.
        solver: a `method` of `solve_qp`.
        sterics: whether filaments collide with each other.
        isotropic_drag: give a rod the same drag, 3π × viscosity × length, in every direction.
        shear_rate: 1/s, of a flow along x that grows with y. Give 0.0 to keep the option of starting one.
        bending: how chains resist it, by `"constraints"` or by `"springs"`.
        compartment_size: µm, of the well-mixed cells of any solutes, rounded so that they tile the box.
        seed: for whatever is placed at random.
        scheme: `"long_step"`, whose results depend little on the time step, or `"alens"` for aLENS's.
        force_tolerance: pN. Given one, filaments have no drag, and come to rest within it in every step.
        contact_stiffness: pN/µm. Given one, contacts are springs, and filaments can overlap.
        attraction_stiffness: pN/µm, within the `attraction_range` of `add_group`.
        hard_boundaries: whether `boundaries` stop filaments. They always stop free motors.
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
        scheme: str = SCHEMES[0],
        force_tolerance: float | None = None,
        contact_stiffness: float | None = None,
        attraction_stiffness: float | None = None,
        hard_boundaries: bool = True,
    ) -> None:
        corners = (
            as_column("box", box, (2, 3)) if axes_of(box) == 2 else [np.zeros(3), as_column("box", box, (3,))]
        )
        axes = tuple(as_column("periodic", periodic, (3,), bool).tolist())
        self._space = Space(real(corners[0]), real(corners[1]), axes, switch("monolayer", monolayer))
        self._boundaries = tuple(boundaries) if isinstance(boundaries, Iterable) else (None,)
        if not all(isinstance(boundary, Boundary) for boundary in self._boundaries):
            raise InputError("boundaries must be a list of jlens.Wall, Sphere, Tube, Capsule and Box")
        self._placer = Placer(self._space, self._boundaries, generator(seed))
        self._switches: dict[str, Any] = dict(
            solver=_choice("solver", solver, METHODS),
            scheme=_choice("scheme", scheme, SCHEMES),
            sterics=switch("sterics", sterics),
            isotropic_drag=switch("isotropic_drag", isotropic_drag),
            hard_boundaries=switch("hard_boundaries", hard_boundaries),
        )
        numbers = dict(
            time_step=time_step,
            viscosity=viscosity,
            thermal_energy=thermal_energy,
            filament_diameter=filament_diameter,
            collision_radius_ratio=collision_radius_ratio,
            collision_length_ratio=collision_length_ratio,
            link_stiffness=link_stiffness,
            link_gap=link_gap,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        optional = dict(
            shear_rate=shear_rate,
            force_tolerance=force_tolerance,
            contact_stiffness=contact_stiffness,
            attraction_stiffness=attraction_stiffness,
        )
        numbers |= {name: value for name, value in optional.items() if value is not None}
        self._numbers = {name: number(name, value) for name, value in numbers.items()}
        thermal_energy, brownian = self._numbers["thermal_energy"], plain(brownian)
        is_switch = isinstance(brownian, int) and brownian in (0, 1)
        self._numbers["brownian_energy"] = (
            thermal_energy * brownian if is_switch else number("brownian, unless True or False,", brownian)
        )
        budget = MemoryBudget()
        self._rods = FilamentBuilder(self._placer, budget, self._numbers["filament_diameter"])
        self._chains = ChainBuilder(self._rods, thermal_energy, _choice("bending", bending, BENDING_METHODS))
        self._living = LivingBuilder(self._rods)
        self._motors = MotorBuilder(self._rods)
        self._chemicals = ChemistryBuilder(self._placer, budget, compartment_size)
        self._groups, self._hinges = GroupBuilder(), HingeBuilder(self._rods)
        self._potentials: list[Law] = []
        self._forces: list[Force] = []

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
        """Add rigid rods and return their indices. Each argument is one value for all, or one for each.

        Args:
            count: how many, unless another argument has a value for each.
            length: µm, of the axis, without the round caps.
            radius: µm; by default half of `filament_diameter`.
            center: `[3]` µm. By default it is drawn uniformly, such that the rod lies inside the boundaries.
            direction: `[3]`, from the minus end to the plus end. By default it is random.
            immovable: hold the rod still.
            force, torque: `[3]` pN and pN·µm, constant and external.
            group: a number from `add_group`, or a label of your own.
            id: a whole number that names the rod in output files; by default the next.
        """
        return self._rods.add(count, length, radius, center, direction, immovable, force, torque, group, id)

    def add_spheres(
        self, count: int | None = None, *, radius: ArrayLike, **rod_arguments: Any
    ) -> NDArray[np.int_]:
        """Add spheres, which are rods of no length, and return their indices.

        Args:
            count: how many, unless another argument has a value for each.
            radius: µm.
            rod_arguments: `center`, `immovable` and the rest, as for `add_rods`.
        """
        return self.add_rods(count, length=0.0, radius=radius, **rod_arguments)

    def add_bodies(
        self,
        count: int | None = None,
        *,
        radius: ArrayLike,
        side: ArrayLike | None = None,
        **rod_arguments: Any,
    ) -> NDArray[np.int_]:
        """Add rigid bodies, and return their indices. Each is a sphere that turns about all three axes.

        Motors can be anchored anywhere on one, at an `offset`, and filaments by `add_clamps`.

        Args:
            count: how many, unless another argument has a value for each.
            radius: µm, for its contacts and its drag, unless its group gives others.
            side: `[3]`, its second axis, across its `direction`. By default it is random.
            rod_arguments: `center`, `direction` and the rest, as for `add_rods`.
        """
        if side is not None:
            bodies.check_side(self._rods, rod_arguments.get("direction"), side)
        index = self.add_spheres(count, radius=radius, **rod_arguments)
        sides = bodies.sides(self._rods, self._rods.columns["direction"][index], side)
        self._rods.sides |= dict(zip(index.tolist(), sides, strict=True))
        return index

    def add_clamps(
        self,
        body: ArrayLike,
        filaments: Iterable[ArrayLike],
        *,
        stiffness: ArrayLike = 1000.0,
        grip: float = 0.5,
    ) -> NDArray[np.int_]:
        """Clamp filaments to a body as they now lie, which makes an aster. Returns `[filaments, 2]` motors.

        Args:
            body: an index from `add_bodies`, for all the filaments or for each.
            filaments: the indices that `add_rods`, `add_chains` or `add_polymers` returned.
            stiffness: pN/µm of the spring at the minus end, and of that at `grip`; one number or two.
            grip: µm from the minus end. A dynamic filament should not shrink below it.
        """
        rows, distances = list(filaments), (0.0, number("grip", grip, above=0))
        springs = [bodies.spring(each) for each in as_column("stiffness", stiffness, (2,))]
        clamp = functools.partial(bodies.add_clamps, self._rods, self._motors, body, rows)
        return np.stack(list(map(clamp, springs, distances)), axis=1)

    def add_traps(
        self,
        filaments: ArrayLike,
        *,
        stiffness: float,
        center: ArrayLike | None = None,
        site: ArrayLike = 0.0,
        velocity: ArrayLike | None = None,
    ) -> NDArray[np.int_]:
        """Hold spheres or rods in optical traps. Returns motors, whose `tension` is each trap's force.

        Args:
            filaments: an index for each trap.
            stiffness: pN/µm, in every direction.
            center: µm, of each at the start, and by default on its filament. It is the motor's `position`.
            site: µm from the centre of a rod to the point that is held.
            velocity: `[3]` µm/s of traps that move. It is then the species' `anchor_velocity`.
        """
        count = row_count(None, (filaments, site), (center,))
        index, site = self._rods.indices("filaments", filaments, count, 0), as_column("site", site, (count,))
        center = bodies.points_of(self._rods, index, site) if center is None else center
        species = bodies.spring(stiffness, anchor_velocity=velocity)
        return self._motors.add(species, count, center, None, None, index, site, None)

    def add_group(
        self,
        *,
        viscosity: float | None = None,
        drag_radius: float | None = None,
        drag_length: float | None = None,
        wall_height: float | None = None,
        bead_radius: float | None = None,
        turning_radius: float | None = None,
        contact_radius: float | None = None,
        attraction_range: float | None = None,
        propulsion: float | None = None,
        minus_end_force: ArrayLike | None = None,
        middle_force: ArrayLike | None = None,
        plus_end_force: ArrayLike | None = None,
        sterics: bool = True,
        immovable: bool = False,
    ) -> int:
        """Set filaments apart from the rest. Returns their `group`, from 0 on, which indexes `model.groups`.

        Args:
            viscosity: pN·s/µm² that they feel.
            drag_radius, drag_length: µm. A filament of length L then has Cytosim's isotropic drag,
                3πηL / (ln(min(L, drag_length) / 2·drag_radius) + 0.32), and a sphere 6πη·drag_radius.
            wall_height: µm above a surface, where that drag is 2πηL / acosh(1 + wall_height / drag_radius).
            bead_radius: µm. Each end and joint then has the drag of such a sphere, as in AFINES.
            turning_radius: µm, of the sphere whose drag against rotation their spheres and bodies have.
            contact_radius: µm, for contacts and boundaries.
            attraction_range: µm. Two attract while their gap is below the sum of theirs.
            propulsion: pN/µm, along the filament toward its plus end.
            minus_end_force, middle_force, plus_end_force: `[3]` pN on that point of each whole filament.
            sterics: whether they collide with other filaments.
            immovable: hold them all still, also those that grow or appear later.
        """
        given = locals()
        return self._groups.add({name: given[name] for name in (*NUMBERS, *POINT_FORCES)}, sterics, immovable)

    def add_confinement(
        self,
        shape: Boundary,
        stiffness: float,
        *,
        side: str = "inside",
        groups: ArrayLike | None = None,
        whole_body: bool = False,
    ) -> str:
        """Pull ends, joints and spheres back to a surface by springs. Returns the path of the parameters.

        Free motors do not feel it. To keep them in, make the shape a boundary, with `hard_boundaries=False`.

        Args:
            shape: a container, such as a `Sphere`, `Ellipsoid`, `Capsule`, `Cylinder` or `Box`, or a `Wall`.
            stiffness: pN/µm, for each point.
            side: `"inside"` or `"outside"`, where points are free, or `"surface"`, to which all are pulled.
            groups: of the filaments that feel it; by default all.
            whole_body: count a body's radius, so that the spring acts when its surface crosses.
        """
        return f"forces[0].each[{self._groups.confine(shape, stiffness, side, groups, whole_body)}]"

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
            count: how many, unless another argument has a value for each.
            length: µm. It is cut into equal segments, as near to `segment_length` as can be.
            segment_length: µm.
            persistence_length: µm, the bending modulus over `thermal_energy`; one for all or one for each.
            stretch_modulus: pN, likewise: the tension that would double the length. By default infinite.
            center, direction: of straight chains, as for `add_rods`.
            points: `[chains, segments + 1, 3]` ends and joints, in place of those and of the two lengths.
            radius, group: as for `add_rods`.
            immovable, force: as for `add_rods`, for each segment. An immovable first segment is a clamp.
        """
        moduli = persistence_length, stretch_modulus
        if points is None:
            points = self._chains.straight(count, length, segment_length, center, direction, radius, moduli)
        elif any(given is not None for given in (length, segment_length, center, direction)):
            raise InputError("points take the place of length, segment_length, center and direction")
        return self._chains.add(count, points, *moduli, radius, immovable, force, group)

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

        Args:
            name: by which reactions refer to it.
            concentration, count: µM or molecules. One number is spread at random over the whole system, and
                an `[x, y, z]` array has one for each compartment.
            diffusivity: µm²/s.
            buffered: keep the concentration, however low, at the path `chemistry.solutes.NAME.concentration`.
        """
        self._chemicals.add_solute(name, concentration, count, diffusivity, buffered)

    def add_reactions(self, *reactions: Reaction, **named: Reaction) -> None:
        """Add reactions from `jlens.reactions`. A rate is then at the path `chemistry.reactions.NAME.rate`.

        Args:
            reactions: each is called by its kind and a number, such as `bulk_0`.
            named: each is called by its keyword.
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
        length: ArrayLike | None = None,
        minus_end: str | None = None,
        plus_end: str | None = None,
    ) -> list[NDArray[np.int_]]:
        """Add straight living filaments, or none, and return the indices of each one's segments.

        Args:
            polymer: from `jlens.polymer`, `jlens.dynamic_polymer` or `jlens.presets`. A system has one.
            count: how many, unless another argument has a value for each.
            monomers: in each, on top of the free ones; by default a nucleus.
            center, direction: as for `add_rods`.
            aged: whether their monomers start aged.
            minus_cap, plus_cap: a solute that each carries on that end, on top of the free ones.
            immovable, force: as for `add_rods`, for the segment that is at each one's minus end at first.
            room: for `"segments"` and `"chains"` in all, and segments in the `"longest"`. It grows as needed.
            length: µm, in the place of `monomers`.
            minus_end, plus_end: of a dynamic polymer, `"still"`, `"growing"` or `"shrinking"`. By default the
                plus end grows.
        """
        caps = minus_cap, plus_cap
        return self._living.add(
            polymer,
            count,
            monomers,
            center,
            direction,
            aged,
            caps,
            immovable,
            force,
            room,
            length,
            (minus_end, plus_end),
        )

    def add_nucleators(
        self,
        rate: float,
        *,
        length: float,
        species: Species | None = None,
        head: int = 1,
        holds: str = "minus",
        region: ArrayLike | None = None,
        direction: ArrayLike | None = None,
        minus_end: str | None = None,
        plus_end: str | None = None,
    ) -> str:
        """Start filaments of the system's dynamic polymer over time. Returns the path of the parameters.

        Args:
            rate: 1/s, for each free head, or with no `species` in all.
            length: µm, of a new filament.
            species, head, holds: the motors whose free head of this number starts one, and then holds its
                `"minus"` or its `"plus"` end.
            region: `[2, 3]` corners in µm, between which filaments appear with no `species`; else the box.
            direction: `[3]`; by default random.
            minus_end, plus_end: as for `add_polymers`.
        """
        head = whole_number("head", head, 0, 2)
        if species is not None and (
            not isinstance(species, Species) or species.count != 1 or region is not None
        ):
            raise InputError("give nucleators one species from jlens.motor(...), or a region")
        if species is not None and species.fixed_head[0] and head == 0:
            raise InputError("a fixed head is never free, so it cannot nucleate. Give head=1")
        holder = -1 if species is None else self._motors.number(species), head
        k = self._living.add_nucleators(rate, length, holder, region, direction, (minus_end, plus_end, holds))
        return f"chemistry.polymer.dynamics.nucleators[{k}]"

    def add_links(self, first: ArrayLike, second: ArrayLike) -> None:
        """Add springs from the plus end of each `first` filament to the minus end of each `second`.

        Args:
            first, second: `[links]` indices of filaments.
        """
        self._rods.add_links(first, second)

    def add_hinges(
        self,
        first: ArrayLike,
        second: ArrayLike,
        *,
        bending: ArrayLike = 0.0,
        pinned: ArrayLike = True,
        collide: ArrayLike = False,
    ) -> None:
        """Join the plus end of each `first` rod to the minus end of each `second`. Chains solve faster.

        Args:
            first, second: `[hinges]` indices of rods.
            bending: pN·µm, the ε of an energy ε(1 − cos) in the angle between their axes.
            pinned: whether the two ends coincide. Otherwise the hinge only resists bending.
            collide: whether the two can touch each other.
        """
        self._hinges.add_hinges(first, second, bending, pinned, collide)

    def add_angles(self, first: ArrayLike, middle: ArrayLike, last: ArrayLike, *, bending: ArrayLike) -> None:
        """Keep the centres of each three bodies in line.

        Args:
            first, middle, last: `[angles]` indices of filaments.
            bending: pN·µm, the ε of an energy ε(1 − cos) in the angle at the middle.
        """
        self._hinges.add_angles(first, middle, last, bending)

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
        offset: ArrayLike | None = None,
    ) -> NDArray[np.int_]:
        """Add motors and return their indices. Each argument is one value for all, or one for each.

        Args:
            species: from `jlens.motor` or `jlens.presets`.
            count: how many, unless another argument has a value for each.
            position: `[3]` µm, of a motor on no filament; by default random. A fixed head is fixed there.
            on, to: the filaments that head 0 and head 1 start on. -1 or nothing leaves a head free.
            site, to_site: µm from the centres of those; by default random.
            id: a whole number that names the motor in output files; by default the next.
            offset: `[3]` µm from the centre of one of `add_bodies` to a fixed head, along the body's own
                axes.
        """
        return self._motors.add(species, count, position, on, site, to, to_site, id, offset)

    def add_potential(self, energy: Callable[..., Array], /, **parameters: Any) -> str:
        """Add a force of your own, as an energy, and return the path of its parameters in the model.

            def trap(filaments, time, stiffness):
                return stiffness / 2 * jnp.sum(filaments.center[0] ** 2)

            path = system.add_potential(trap, stiffness=50.0)  # "potentials[0].parameters"

        Args:
            energy: `f(filaments, time, **parameters)`, one number in pN·µm, or a `Law` of the first two.
            parameters: numbers, arrays or Equinox networks. `replace`, `sweep` and `fit` reach each by name.
        """
        if isinstance(energy, Law) and parameters:
            raise InputError(f"a Law holds its own parameters; give {', '.join(parameters)} to jlens.Law")
        self._potentials.append(energy if isinstance(energy, Law) else Law(energy, **parameters))
        return f"potentials[{len(self._potentials) - 1}].parameters"

    def build(
        self, relax_steps: int = 0, *, mesh: Mesh | None = None, in_pieces: bool = False
    ) -> tuple[Model, State]:
        """The model and its first state.

        Args:
            relax_steps: quiet steps that remove overlaps before the start.
            mesh: devices on which to take those, from `jlens.make_mesh`.
            in_pieces: each process of the mesh has added only its own filaments and motors. The system is all
                of them, one process after another. Its state stays on the devices, and is for `run` alone.
        """
        relax_steps, in_pieces = whole_number("relax_steps", relax_steps, 0), switch("in_pieces", in_pieces)
        if in_pieces and (mesh is None or relax_steps):
            raise InputError("a system that is built in pieces needs a mesh, and cannot take relax_steps")
        model, parts, solutes = self._parts()
        if not self._rods.count and model.chemistry is None:
            raise InputError("a system needs at least one filament; call add_rods or add_spheres")
        state = new_state(model, *parts[:3], chains=parts[3], solutes=solutes, polymers=parts[4])
        model = with_laws_so_far(model, state)
        check_potentials(model, state)
        if model.takes_long_steps and not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(model)):
            warn_about_equilibrium(model, state)
            warn_about_time_step(model, state)
        if in_pieces and (devices := for_one_system(mesh)):
            return join(model, state, devices)
        if relax_steps:
            state = relax(model, state, relax_steps, mesh_for(self._rods.count, mesh))
        return model, state

    def add_to(self, model: Model, state: State, *, settings: bool = False) -> tuple[Model, State]:
        """The given system with this one's filaments and motors after its own, to go on with.

        A species that the model has already is shared, and any other is added.

        Args:
            model, state: the system so far.
            settings: take all but the objects from this system instead: its box, numbers, groups, forces and
                species, of which the first take the places of the model's.
        """
        own, parts, _ = self._parts()
        new = protocols.Objects.of(own, *parts)
        if not self._rods.count:  # Without the slot that stands in.
            new = new.only(np.zeros(0, int), np.zeros(0, int), np.arange(new.motors.count))
        return protocols.add(model, state, own, new, switch("settings", settings))

    def _parts(self) -> tuple[Model, tuple[Any, ...], Any]:
        """The model; the filaments, motors, links, chains and polymers; and the solutes."""
        rods, polymer, empty = self._rods, self._living.material(), not self._rods.count
        chemistry, solutes = self._chemicals.parts(polymer)
        if empty:
            rods = rods.stand_in(float(polymer.radius) if polymer else 0.001)
        elasticity, chains = self._chains.parts(self._living.segments)
        numbers: dict[str, Any] = {name: real(value) for name, value in self._numbers.items()}
        model = Model(
            space=self._space,
            boundaries=self._boundaries,
            motors=self._motors.species(),
            external_force=real(rods.columns["force"]),
            external_torque=real(rods.columns["torque"]),
            chains=elasticity,
            chemistry=chemistry,
            potentials=tuple(self._potentials),
            forces=(*self._groups.forces(), *self._hinges.forces(), *self._forces),
            groups=self._groups.groups(),
            **self._switches,
            **numbers,
        )
        filaments, polymers = rods.filaments((0 if empty else -1) if chemistry else None), None
        if polymer and chains and chemistry and solutes is not None:
            filaments, chains, polymers = self._living.pool(chemistry, solutes, filaments, chains)
        return model, (filaments, self._motors.motors(), integer(rods.links), chains, polymers), solutes


def _choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not (isinstance(plain(value), str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)
