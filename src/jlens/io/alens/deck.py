"""Reading an aLENS deck."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jlens.building.placement import in_spatial_order
from jlens.building.system import System
from jlens.core.head_options import ANY_GROUP
from jlens.core.model import Model
from jlens.core.species import Species
from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.io.alens import branches, keys
from jlens.io.alens.config import ANY_NUMBER, Section
from jlens.io.alens.dat import FilamentRecords, MotorRecords, read_filaments, read_motors
from jlens.io.alens.misplaced import Placed, warn_if_misplaced, warn_of_fixed_heads
from jlens.io.alens.random_start import random_filaments, random_points
from jlens.io.alens.settings import override, read_species, system_settings
from jlens.loop.memory import check_memory
from jlens.numerics.arguments import switch


def as_folder(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be the path of a folder, not {type(value).__name__}")
    return Path(value)


class Deck:
    """A deck's YAML files, read and checked. `build` reads or draws the filaments and motors."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        seed: int | None = None,
        ignore_unknown: bool = False,
    ) -> None:
        self.folder, ignore_unknown = as_folder("deck", folder), switch("ignore_unknown", ignore_unknown)
        if not self.folder.is_dir():
            raise InputError(
                f"{folder}: not a folder. A deck is a folder with {keys.RUN_FILE} and {keys.PROTEIN_FILE}"
            )
        self.run = Section.read(self.folder / keys.RUN_FILE)
        self.proteins = Section.read(self.folder / keys.PROTEIN_FILE)
        override(self.run, overrides, ignore_unknown)
        if seed is not None:
            override(self.run, {"rngSeed": seed}, ignore_unknown)
        self.proteins.check_keys(("KBT", "proteins", "skipBindKinetics"), ignore_unknown)
        self._settings = system_settings(self.run, ignore_unknown)
        self._settings["thermal_energy"] = self.proteins.get("KBT", float, like="thermal_energy")
        self.seed: int = self._settings["seed"]
        self.time_step: float = self._settings["time_step"]
        self._kinds: dict[int, tuple[Section, Species]] = {}
        kinetics = not self.proteins.get("skipBindKinetics", bool, default=False)
        for section in self.proteins.sections("proteins"):
            species = read_species(section, ignore_unknown, kinetics)
            if species.tag[0] in self._kinds:
                raise section.error("tag", f"{species.tag[0]} is used twice")
            self._kinds[species.tag[0]] = section, species

    def steps_in(self, key: str, elapsed: float = 0.0) -> int:
        """The number of steps nearest to what is left of a duration of the deck."""
        steps = (self.run.get(key, float, like="duration") - elapsed) / self.time_step
        if steps >= 2**31 - 1:
            raise self.run.error(key, f"is {steps:.3g} steps of dt, and the limit is {2**31 - 1:,}")
        if not elapsed and abs(steps - round(steps)) > 0.01 * steps:
            self.run.warn(key, f"is {steps:.3g} steps of dt, and is rounded to a whole number of them")
        return round(steps)

    @functools.cached_property
    def _given_filaments(self) -> FilamentRecords | None:
        path = self._optional_file(keys.FILAMENT_FILE)
        return None if path is None else read_filaments(path)

    @property
    def is_divisible(self) -> bool:
        rods = self._given_filaments
        passes = self.run.get("ignoreLinkCollision", bool, default=False)
        return rods is None or not any(len(rods.joined[letter]) for letter in "PBT" + "E" * passes)

    def filament_count(self) -> int:
        rods = self._given_filaments
        return self.run.count("sylinderNumber", least=1, below=math.inf) if rods is None else len(rods.id)

    def build(
        self, relax: bool = True, mesh: Mesh | None = None, scheme: str = "alens"
    ) -> tuple[Model, State]:
        """The model and the first state; without `relax`, before the `initPreSteps`."""
        relax_steps, rng = self.run.count("initPreSteps", default=100), np.random.default_rng([self.seed, 1])
        rods, count, motor_file = (
            self._given_filaments,
            self.filament_count(),
            self._optional_file(keys.MOTOR_FILE),
        )
        del self._given_filaments
        self._check_size(count, random_motors=motor_file is None)
        equilibrates = self._settle_branch(rods)
        self._warn_of_idle_overrides(rods is not None, motor_file is not None, equilibrates)
        advice = f"check that this file and {keys.RUN_FILE} belong together"
        if rods is None:
            rods, remedy = (
                random_filaments(self.run, count, rng),
                "to avoid that, set initBoxLow and initBoxHigh",
            )
            warn_if_misplaced(Placed.centers(rods), self._settings, self.run.path, remedy)
        else:
            warn_if_misplaced(
                Placed.filaments(rods), self._settings, self.folder / keys.FILAMENT_FILE, advice
            )
        system = self._system_with(rods, scheme)
        if motor_file is None:
            self._add_random_motors(system, rods, rng)
        else:
            free = Placed.free_motors(
                self._add_motors(system, rods, motor_file), self._settings["filament_diameter"]
            )
            warn_if_misplaced(free, self._settings, motor_file, advice)
        with self._named_errors():
            model, state = system.build(relax_steps * relax, mesh=mesh)
        if relax and equilibrates and (steps := self.steps_in("thermEquilTime")):
            state = branches.equilibrated(model, state, steps, self.seed)
        warn_of_fixed_heads(model, state, self.proteins.path)
        return model, state

    def build_frame(self, filament_file: Path, motor_file: Path | None) -> tuple[Model, State]:
        """The deck's model, with the filaments and motors of other `.dat` files."""
        rods = read_filaments(filament_file)
        system = self._system_with(rods)
        if motor_file is not None:
            self._add_motors(system, rods, motor_file)
        with self._named_errors():
            return system.build()

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.run.path}: {error}") from None

    def _settle_branch(self, rods: FilamentRecords | None) -> bool:
        """Whether `thermEquilTime` counts, as on the branches with anchors or with `group_bind`."""
        picky = [tag for tag, (_, species) in self._kinds.items() if species.binds[0][0] != ANY_GROUP]
        if rods is None or not branches.has_extended_links(rods):
            return "thermEquilTime" in self.run.values and bool(picky or (rods and np.any(rods.anchors)))
        for section, species in map(self._kinds.__getitem__, picky):
            section.warn("group_bind", "is not read, as on the branches of aLENS that have E, P, B and T")
            self._kinds[species.tag[0]] = section, dataclasses.replace(species, binds=((ANY_GROUP,) * 2,))
        return False

    def _warn_of_idle_overrides(self, given_filaments: bool, given_motors: bool, equilibrates: bool) -> None:
        idle = dict.fromkeys(
            ("sylinderColBuf", "thermEquilTime")[: 2 - equilibrates], "has no effect in jlens"
        )
        if given_filaments:
            reason = f"since {keys.FILAMENT_FILE} gives the filaments"
            idle |= dict.fromkeys(keys.RANDOM_FILAMENT_KEYS, f"has no effect, {reason}")
            idle["sylinderDiameter"] = f"changes only the motors' tethers, {reason} their radii"
            if given_motors or not self._kinds:
                idle |= dict.fromkeys(
                    keys.RANDOM_PLACE_KEYS, "has no effect, since nothing is placed at random"
                )
        for key in sorted(self.run.overridden.intersection(idle)):
            self.run.warn(key, idle[key])

    def _optional_file(self, name: str) -> Path | None:
        if os.path.lexists(self.folder / name):  # A broken link is an error, not an absent file.
            return self.folder / name
        for other in sorted(os.listdir(self.folder)):
            if other.lower() in (name.lower(), f"{name}.txt".lower(), f"{name}.gz".lower()):
                warn(f"{self.folder / other} is not read: a deck's file must be named exactly {name}")
        return None

    def _check_size(self, filaments: int, random_motors: bool) -> None:
        """Add up the counts, so as to name the key at which memory runs out."""
        demands = [(self.run, "sylinderNumber", 0)]
        for section, _ in self._kinds.values() if random_motors else ():
            places = section.get("fixedLocationPerMT", float, ANY_NUMBER, [])
            demands.append((section, "freeNumber", section.count("freeNumber", default=0, below=math.inf)))
            demands.append((section, "fixedLocationPerMT", filaments * len(places)))
        motors = 0
        for section, key, count in demands:
            motors += count
            try:
                check_memory(filaments, motors)
            except InputError as error:
                raise section.error(key, f"asks for too much: {error}") from None

    def _system_with(self, rods: FilamentRecords, scheme: str = "alens") -> System:
        axis = rods.plus_end - rods.minus_end
        length, fixed = np.linalg.norm(axis, axis=1), self.run.get("sylinderFixed", bool, default=False)
        # A sphere's direction means nothing, and may be one that a monolayer has no room for.
        aimless = (length == 0) | (
            self._settings["monolayer"] & (length < 2 * rods.radius) & ~axis[:, :2].any(axis=1)
        )
        with self._named_errors():
            settings: dict[str, Any] = self._settings | branches.link_settings(self.run, rods)
            system = System(**settings, scheme=scheme)
            system.add_rods(
                center=(rods.minus_end + rods.plus_end) / 2,
                direction=np.where(aimless[:, None], [1, 0, 0], axis),
                length=length,
                radius=rods.radius,
                immovable=rods.immovable | fixed,
                group=branches.groups_of(system, rods),
                id=rods.id,
            )
            system.add_links(*rods.links.T)
        branches.add_joints(system, self.run, rods)
        return system

    def _add_motors(self, system: System, rods: FilamentRecords, path: Path) -> MotorRecords:
        motors = read_motors(path, rods.id, tuple(self._kinds))
        sites, position = self._sites(rods, motors, path), motors.position
        for tag, (_, species) in self._kinds.items():
            mine = motors.tag == tag
            (on, to), (site, to_site) = motors.filament[mine].T, sites[mine].T
            system.add_motors(
                species, position=position[mine], on=on, site=site, to=to, to_site=to_site, id=motors.id[mine]
            )
        return motors

    def _add_random_motors(self, system: System, rods: FilamentRecords, rng: np.random.Generator) -> None:
        length = np.linalg.norm(rods.plus_end - rods.minus_end, axis=1)
        for section, species in self._kinds.values():
            count, draw = section.count("freeNumber", default=0), random_points(self.run, rng)
            if count and species.fixed_head[0]:
                cause = "with fixedEnd0 gives motors whose head 0 is fixed in space; aLENS leaves them out"
                section.warn("freeNumber", cause)
            with self._named_errors():
                system.add_motors(species, position=in_spatial_order(system._placer.points(count, draw)))
            places = section.get("fixedLocationPerMT", float, ANY_NUMBER, [])
            on, share = np.repeat(np.arange(len(length)), len(places)), np.tile(places, len(length))
            share = np.where(np.abs(share) > 1, rng.uniform(-1, 1, len(on)), share)
            system.add_motors(species, on=on, site=share * length[on] / 2, position=np.zeros(3))

    def _sites(self, rods: FilamentRecords, motors: MotorRecords, path: Path) -> NDArray[Any]:
        """The arc length nearest to each head, in whichever periodic image it lies."""
        size = np.diff(self._settings["box"], axis=0)[0]
        offset = motors.points - (rods.minus_end + rods.plus_end)[motors.filament] / 2
        offset -= np.round(offset / size) * size * self._settings["periodic"]
        axis = (rods.plus_end - rods.minus_end)[motors.filament]
        length = np.linalg.norm(axis, axis=-1)
        direction = axis / np.where(length > 0, length, 1)[..., None]
        site = (offset * direction).sum(axis=-1)
        aside = np.linalg.norm(offset - site[..., None] * direction, axis=-1)
        radius = rods.radius[motors.filament]
        beyond = np.where(length < 2 * radius, 0, np.abs(site) - length / 2)
        for where, distance, slack in (
            ("off the axis", aside, 4 * radius),
            ("past the end", beyond, radius / 2),
        ):
            astray = np.argwhere((motors.filament >= 0) & (distance > slack))
            for k, head in astray[:1]:
                warn(
                    f"{path}: head {head} of motor {motors.id[k]} is {distance[k, head]:.3g} µm {where} of "
                    f"filament {rods.id[motors.filament[k, head]]}. Heads like it ({len(astray)} in all) are "
                    "moved onto their filaments; check that the two .dat files belong together"
                )
        return np.clip(site, -length / 2, length / 2)
