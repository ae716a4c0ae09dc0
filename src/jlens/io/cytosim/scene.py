"""A `System` with the settings of a file's definitions, which its `new` commands then fill."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.building import bodies
from jlens.building.protocols import remove
from jlens.building.system import System
from jlens.core.chemistry import Polymer
from jlens.core.model import Model
from jlens.core.species import Species
from jlens.core.state import State
from jlens.geometry.boundaries import Wall
from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.kinds import DYNAMICS, Fiber
from jlens.io.cytosim.sampling import unit
from jlens.io.cytosim.spaces import Space
from jlens.io.scripts import ParameterNames, runs_of, whole_filaments
from jlens.numerics.arrays import Floats


class Catalogue:
    """What a file's groups and species stand for. Both only grow, so their numbers hold through a run."""

    def __init__(self, fibers: Sequence[str], has_rounds: bool) -> None:
        self.groups: list[tuple[Any, ...]] = [(name,) for name in fibers]
        """A name, and for a solid of several spheres its two radii of drag. `("",)` stands in for nothing."""
        self.species: list[tuple[Any, ...]] = []
        """A single's or a couple's name and whether it is anchored, or an aster's, its spring, a factor."""
        self.fiber_names, self.has_rounds = list(fibers), has_rounds
        self.living: str | None = None
        self.room: dict[str, int] = {}
        self.looping: set[str] = set()
        """The couples that may hold one fiber with both hands."""
        self.marks: dict[int, int] = {}
        """Of singles and couples, by their ids."""


class Scene:
    def __init__(
        self,
        definitions: Definitions,
        catalogue: Catalogue,
        rng: np.random.Generator,
        earlier: State | None,
        *,
        solve: bool,
        scheme: str,
    ) -> None:
        self.definitions, self.catalogue, self.rng, self.solve = definitions, catalogue, rng, solve
        self.names, simul, space = ParameterNames(), definitions.simul, definitions.space()
        surfaces = [*(fiber.surface for fiber in definitions.fibers.values()), *definitions.rounds.values()]
        self.sterics = simul.sterics and any(surface.sterics for surface in surfaces)
        self.attracts = self.sterics and any(surface.sterics and surface.attraction for surface in surfaces)
        springs = [linker.stiffness for linker in definitions.linkers.values()] + [
            own.stiffness for surface in surfaces for own in surface.confines
        ]
        stiffest = max(
            1.0, simul.push * self.sterics, *springs, *itertools.chain(*definitions.asters.values())
        )
        self.thermal_energy = simul.thermal_energy or 0.0042
        self.system = System(
            space.corners,
            periodic=space.periodic,
            monolayer=definitions.dimensions == 2,
            boundaries=[space.shape] if space.shape else [],
            hard_boundaries=False,
            time_step=simul.time_step,
            viscosity=simul.viscosity,
            thermal_energy=self.thermal_energy,
            brownian=float(simul.thermal_energy),
            filament_diameter=0.0,
            sterics=self.sterics,
            contact_stiffness=simul.push if self.sterics else None,
            attraction_stiffness=simul.pull if self.attracts else None,
            # As in Cytosim, a small share of the thermal motion, here that in the stiffest spring.
            tolerance=float(np.clip(0.02 * math.sqrt(simul.thermal_energy / stiffest), 1e-5, 1e-3)),
            scheme=scheme,
            seed=rng.spawn(1)[0],  # type: ignore[arg-type]
        )
        self.rods, self.holds = self.system._rods, list[tuple[int, int, int, float]]()
        self.earlier_lengths = np.asarray(earlier.filaments.length) if earlier else np.zeros(0)
        group, names = np.asarray(earlier.filaments.group if earlier else ()), catalogue.fiber_names
        rows = [row for row in (whole_filaments(earlier) if earlier else ()) if len(row)]
        self.fibers = [(names[group[row[0]]], row) for row in rows if group[row[0]] < len(names)]
        """With the indices that their segments have once this scene's follow the earlier ones."""
        self.marked: list[tuple[int, NDArray[np.int_]]] = []
        self._species = list[Species]()
        self.polymer: Polymer | None = None
        if catalogue.living in definitions.fibers:
            self.polymer = definitions.fibers[catalogue.living].polymer(self._group(catalogue.living))
            self.system.add_polymers(self.polymer, 0, room=catalogue.room)
        for key in catalogue.species:
            self._species_of(*key)

    def _group(self, *key: Any) -> int:
        self.catalogue.groups += [key] * (key not in self.catalogue.groups)
        return self.catalogue.groups.index(key)

    def _species_of(self, *key: Any) -> Species:
        known, definitions = self.catalogue.species, self.definitions
        known += [key] * (key not in known)
        if known.index(key) == len(self._species):
            if key[0] in definitions.asters:
                species = bodies.spring(definitions.asters[key[0]][key[1]] * key[2])
            else:
                width = np.ptp(definitions.space().corners, axis=0)[: definitions.dimensions].max()
                has_lattice = any(fiber.has_lattice for fiber in definitions.fibers.values())
                mixing = (width / 4) ** 2 / (2 * definitions.simul.time_step)
                species = definitions.linkers[key[0]].species(
                    key[1], self._fitting, mixing, has_lattice, key[0] in self.catalogue.looping
                )
            self._species.append(species)
            self.system.add_motors(species, 0, position=np.zeros(3))
        return self._species[known.index(key)]

    def _fitting(self, key: int) -> list[int] | None:
        fibers, names = self.definitions.fibers, self.catalogue.fiber_names
        fit = [k for k, name in enumerate(names) if name not in fibers or fibers[name].key & key]
        return None if fit and len(fit) == len(names) and not self.catalogue.has_rounds else fit

    def add_fibers(self, name: str, points: Floats, phases: dict[str, Any]) -> list[NDArray[np.int_]]:
        """From their ends and joints, `[fibers, points, 3]`, which may end in NaN."""
        fiber, system, pieces = (
            self.definitions.fibers[name],
            self.system,
            np.sum(~np.isnan(points[:, 1:, 0]), axis=1),
        )
        first, last, rows = points[:, 0], points[np.arange(len(points)), pieces], []
        straight = dict(
            center=(first + last) / 2, direction=last - first, length=np.linalg.norm(last - first, axis=1)
        )
        if self.polymer and name == self.catalogue.living:
            shortest = self.polymer.nucleus * float(self.polymer.monomer_length)
            contour = np.nansum(np.linalg.norm(np.diff(points, axis=1), axis=2), axis=1)
            is_bent = np.any(contour > straight["length"] * (1 + 1e-9))
            straight |= dict(length=np.maximum(contour, shortest), direction=points[:, 1] - first)
            rows = system.add_polymers(self.polymer, len(points), **straight, **phases)
            for row, own, count in zip(rows, points, pieces, strict=True) if is_bent else ():
                self._bend(row, own[: count + 1])
        for start, stop in itertools.pairwise(
            np.flatnonzero(np.diff(pieces, prepend=-1, append=-1)) if not rows else ()
        ):
            own = points[start:stop, : pieces[start] + 1]
            radius = min(fiber.drag_radius, np.linalg.norm(np.diff(own, axis=1), axis=2).min() / 4)
            common: dict[str, Any] = dict(radius=radius, group=self._group(name))
            if pieces[start] == 1:
                rows += list(
                    system.add_rods(**{key: x[start:stop] for key, x in straight.items()}, **common)[:, None]
                )
            else:
                rows += list(
                    system.add_chains(
                        points=own, persistence_length=fiber.modulus / self.thermal_energy, **common
                    )
                )
        self.fibers += [(name, row + len(self.earlier_lengths)) for row in rows]
        return rows

    def _bend(self, segments: NDArray[np.int_], points: Floats) -> None:
        """Lay a living filament's segments end to end, each along its part of a line."""
        columns = self.rods.columns
        length, corners = columns["length"][segments, None], np.linalg.norm(np.diff(points, axis=0), axis=1)
        on_line = [
            np.interp(np.cumsum([0, *length.ravel()]), np.cumsum([0, *corners]), part) for part in points.T
        ]
        columns["direction"][segments] = direction = unit(np.diff(np.transpose(on_line), axis=0))
        columns["center"][segments] = (
            points[0] + np.cumsum(direction * length, axis=0) - direction * length / 2
        )

    def add_linkers(
        self, name: str, anchored: bool = False, mark: int = 0, **places: Any
    ) -> NDArray[np.int_]:
        species = self._species_of(name, anchored or self.definitions.linkers[name].is_fixed)
        self.marked.append((mark, index := self.system.add_motors(species, **places)))
        return index

    def attached(self, model: Model, state: State) -> tuple[Model, State]:
        """With the hands of `holds` on their fibers, which may be earlier ones."""
        if not self.holds:
            return model, state
        filament, site = np.array(state.motors.filament), np.array(state.motors.site)
        for motor, head, *place in self.holds:
            own = motor - self.system._motors.count, head
            filament[own], site[own] = place
        return remove(model, state.replace({"motors.filament": filament, "motors.site": site}))

    def note_marks(self, state: State) -> None:
        """This scene's motors are the last of `state`. Their ids may have been those of deleted ones."""
        ids = np.asarray(state.motors.id)[state.motors.count - self.system._motors.count :]
        for mark, index in self.marked:
            self.catalogue.marks |= dict.fromkeys(ids[index].tolist(), mark)

    def add_rounds(
        self,
        name: str,
        radius: float,
        drags: tuple[float, float] | None,
        center: Floats,
        turns: Floats | None,
    ) -> NDArray[np.int_]:
        common: dict[str, Any] = dict(radius=radius, center=center, group=self._group(name, *drags or ()))
        if turns is None:
            return self.system.add_spheres(**common)
        return self.system.add_bodies(direction=turns[:, 0], side=turns[:, 1], **common)

    def add_clamps(
        self, aster: str, which: int, factor: float, cores: Any, rows: Any, distance: float
    ) -> None:
        bodies.add_clamps(
            self.rods, self.system._motors, cores, rows, self._species_of(aster, which, factor), distance
        )

    def add_stand_in(self) -> None:
        """A system needs a filament. This one is 2 nm wide and still, and nothing meets it."""
        self.system.add_spheres(radius=0.001, center=np.zeros(3), immovable=True, group=self._group(""))

    def finish(self, nucleators: Sequence[tuple[str | None, float, dict[str, Any]]]) -> None:
        """Add the groups, their confinements and the nucleators, each of a single or of none."""
        definitions, names, simul = self.definitions, self.names, self.definitions.simul.name
        names.add(f"{simul}.time_step", "time_step")
        names.add(f"{simul}.viscosity", "viscosity")
        names.add(f"{simul}.kT", "brownian_energy", *["thermal_energy"] * bool(self._species))
        names.add(f"{simul}.steric_stiffness_push", *["contact_stiffness"] * self.sterics)
        names.add(f"{simul}.steric_stiffness_pull", *["attraction_stiffness"] * self.attracts)
        self._name_sizes(definitions.space(), "boundaries[0]")
        for name, *drags in self.catalogue.groups:
            self._add_group(name, drags)
        for name, surface in {
            **{key: own.surface for key, own in definitions.fibers.items()},
            **definitions.rounds,
        }.items():
            groups = [k for k, key in enumerate(self.catalogue.groups) if key[0] == name]
            for own in surface.confines if groups else ():
                if (space := definitions.space(own.space)).shape:
                    path = self.system.add_confinement(
                        space.shape, own.stiffness, side=own.side, groups=groups, whole_body=own.whole_body
                    )
                    names.add(f"{name}.{own.key}_stiffness", f"{path}.stiffness")
                    self._name_sizes(space, f"{path}.shape")
            for normal in np.eye(3)[: definitions.dimensions] if groups and surface.clamp else ():
                assert surface.clamp
                plane, stiffness = Wall(surface.clamp[0], normal), surface.clamp[1]
                path = self.system.add_confinement(plane, stiffness, side="surface", groups=groups)
                names.add(f"{name}.clamp[1]", f"{path}.stiffness")
        for row, (name, *rest) in enumerate(self.catalogue.species):
            if name in definitions.asters:
                names.add(f"{name}.stiffness" + "[1]" * rest[0], f"motors.stiffness[{row}]", factor=rest[1])
                continue
            definitions.linkers[name].name_parameters(names, row, rest[0])
            for _, rate, arguments in (own for own in nucleators if own[0] == name):
                path = self.system.add_nucleators(rate, species=self._species[row], **arguments)
                names.add(f"{definitions.linkers[name].hands[1].name}.nucleation_rate", f"{path}.rate")
        for _, rate, arguments in (own for own in nucleators if own[0] is None):
            self.system.add_nucleators(rate, **arguments)
        if self.polymer and self.catalogue.living:
            self._name_dynamics(definitions.fibers[self.catalogue.living])

    def _name_sizes(self, space: Space, path: str) -> None:
        for key, (field, factor) in space.sizes.items():
            self.names.add(f"{space.name}.{key}", f"{path}.{field}", factor=factor)

    def _add_group(self, name: str, drags: list[float]) -> None:
        fiber = self.definitions.fibers.get(name)
        surface, own = fiber.surface if fiber else self.definitions.rounds.get(name), dict[str, Any]()
        if fiber:
            own = dict(
                drag_radius=fiber.drag_radius,
                drag_length=fiber.drag_length,
                contact_radius=fiber.steric_radius or None,
                **fiber.group_options,
            )
        elif drags:
            own = dict(drag_radius=drags[0], turning_radius=drags[1])
        sterics = bool(self.sterics and surface and surface.sterics and (not fiber or fiber.steric_radius))
        if surface:  # Two of a kind attract within one range of each other.
            own |= dict(
                viscosity=surface.viscosity, attraction_range=surface.attraction / 2 if sterics else None
            )
        own["contact_radius"] = own.get("contact_radius") if sterics else None
        k = self.system.add_group(**own, sterics=sterics or not self.sterics, immovable=not self.solve)
        keys = (
            {"viscosity": "viscosity"}
            | dict(drag_radius="drag_radius", drag_length="drag_length", steric_radius="contact_radius")
            | dict(drag_gap="wall_height", colinear_force="propulsion")
            if fiber
            else {"viscosity": "viscosity"}
        )
        for key, column in keys.items():
            self.names.add(f"{name}.{key}", *[f"groups.{column}[{k}]"] * (own.get(column) is not None))

    def _name_dynamics(self, fiber: Fiber) -> None:
        path = "chemistry.polymer.dynamics."
        self.names.add(f"{fiber.name}.rigidity", "chemistry.polymer.bending_modulus")
        for key in fiber.lengths:
            self.names.add(f"{fiber.name}.{key}", path + DYNAMICS.get(key, key))
        for key in (key for key in fiber.growth if key != "rebirth_rate" or fiber.persistent):
            for index, end in (("", 1), ("[1]", 0)):
                factor = -1.0 if key == "shrinking_speed" else 1.0
                self.names.add(
                    f"{fiber.name}.{key}{index}", f"{path}{DYNAMICS.get(key, key)}[{end}]", factor=factor
                )

    def named(self, model: Model, state: State) -> Model:
        """With all names, and the rigidities of these definitions also in chains of earlier stretches."""
        if model.chains and state.chains and (count := len(model.chains.bending_modulus)):
            group = np.asarray(state.filaments.group)[np.asarray(state.chains.segments)[:count, 0]]
            moduli = np.array(model.chains.bending_modulus)
            for name, fiber in self.definitions.fibers.items():
                moduli[own := group == self._group(name)] = fiber.modulus
                self.names.add(
                    f"{name}.rigidity", *(f"chains.bending_modulus{part}" for part in runs_of(own))
                )
            model = model.replace({"chains.bending_modulus": moduli})
        return self.names.on(model)
