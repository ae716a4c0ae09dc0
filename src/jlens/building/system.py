"""Building a system by hand."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from jlens.building.chains import ChainBuilder
from jlens.building.checks import check_potentials
from jlens.building.chemistry import ChemistryBuilder
from jlens.building.columns import as_column, axes_of
from jlens.building.filaments import FilamentBuilder
from jlens.building.initial import new_state
from jlens.building.living import LivingBuilder
from jlens.building.motors import MotorBuilder
from jlens.building.placement import Placer, generator
from jlens.building.time_scales import warn_about_equilibrium, warn_about_time_step
from jlens.core.chemistry import Polymer, Reaction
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
        boundaries: `Wall`, `Sphere`, `Tube`, `Capsule` and `Box` surfaces.
        brownian: whether filaments move thermally. A float, even 1.0, gives them their own kT in pN·µm.
        filament_diameter: the default for new filaments, and the one in the tether law, µm.
        shear_rate: 1/s, of a flow along x that grows with y. Give 0.0 to keep the option of starting one.
        bending: how chains resist it, by `"constraints"` or by `"springs"`.
        compartment_size: µm, of the well-mixed cells of any solutes, rounded so that they tile the box.
        seed: for whatever is placed at random.
        force_tolerance: pN. Given one, filaments have no drag, and come to rest within it in every step.
        scheme: `"long_step"`, whose results depend little on the time step, or `"alens"` for aLENS's.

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
        scheme: str = SCHEMES[0],
        force_tolerance: float | None = None,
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
        optional = dict(shear_rate=shear_rate, force_tolerance=force_tolerance)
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
        """Add rods and return their indices. Each argument is one value for all, or one for each.

        Centres (µm) and directions that are not given are drawn uniformly, such that the rod lies inside
        the boundaries. `force` (pN) and `torque` (pN·µm) are constant and external.
        """
        return self._rods.add(count, length, radius, center, direction, immovable, force, torque, group, id)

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

        A `concentration` (µM) or a `count` is one number for the whole system, spread at random, or an array
        with one for each compartment. `diffusivity` is in µm²/s. A `buffered` solute keeps its concentration,
        however low, which is then at the path `chemistry.solutes.NAME.concentration`.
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
        caps = minus_cap, plus_cap
        return self._living.add(
            polymer, count, monomers, center, direction, aged, caps, immovable, force, room
        )

    def add_links(self, first: ArrayLike, second: ArrayLike) -> None:
        """Add springs from the plus end of each `first` filament to the minus end of each `second`."""
        self._rods.add_links(first, second)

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
        return self._motors.add(species, count, position, on, site, to, to_site, id)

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
        """The model and its first state, after `relax_steps` quiet steps (on `mesh`) that remove overlaps.

        With `in_pieces`, each process of the mesh has added only its own filaments and motors. The system is
        all of them, one process after another. Its state stays on the devices, and is for `run` alone.
        """
        relax_steps, in_pieces = whole_number("relax_steps", relax_steps, 0), switch("in_pieces", in_pieces)
        if in_pieces and (mesh is None or relax_steps):
            raise InputError("a system that is built in pieces needs a mesh, and cannot take relax_steps")
        rods, polymer, empty = self._rods, self._living.polymer, not self._rods.count
        chemistry, solutes = self._chemicals.parts(polymer)
        if empty and chemistry is None:
            raise InputError("a system needs at least one filament; call add_rods or add_spheres")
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
            forces=tuple(self._forces),
            **self._switches,
            **numbers,
        )
        filaments, polymers = rods.filaments((0 if empty else -1) if chemistry else None), None
        if polymer and chains and chemistry and solutes is not None:
            filaments, chains, polymers = self._living.pool(chemistry, solutes, filaments, chains)
        motors, links = self._motors.motors(), integer(rods.links)
        state = new_state(model, filaments, motors, links, chains=chains, solutes=solutes, polymers=polymers)
        model = with_laws_so_far(model, state)
        check_potentials(model, state)
        if model.takes_long_steps and not any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(model)):
            warn_about_equilibrium(model, state)
            warn_about_time_step(model, state, stacklevel=3)
        if in_pieces and (devices := for_one_system(mesh)):
            return join(model, state, devices)
        if relax_steps:
            state = relax(model, state, relax_steps, mesh_for(rods.count, mesh))
        return model, state


def _choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not (isinstance(plain(value), str) and value in choices):
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return str(value)
