"""Reading an aLENS deck."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from jax.sharding import Mesh
from numpy.typing import NDArray

from jlens.building.placement import in_spatial_order
from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.species import PER_HEAD, Species, motor
from jlens.core.state import State
from jlens.errors import InputError, JlensWarning
from jlens.geometry.boundaries import Boundary
from jlens.io.alens import keys
from jlens.io.alens.config import ANY_NUMBER, Section
from jlens.io.alens.dat import FilamentRecords, MotorRecords, read_filaments, read_motors
from jlens.io.alens.random_start import random_filaments, random_points
from jlens.loop.memory import check_memory


def load(
    deck: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    seed: int | None = None,
    ignore_unknown: bool = False,
    mesh: Mesh | None = None,
) -> tuple[Model, State]:
    """The model and first state of an aLENS deck, after its `initPreSteps`.

    Args:
        deck: a folder with `RunConfig.yaml` and `ProteinConfig.yaml`, and perhaps `.dat` files.
        overrides: new values for keys of `RunConfig.yaml`, such as `{"dt": 1e-4}`.
        seed: for whatever the deck places at random, instead of its `rngSeed`.
        ignore_unknown: pass over keys that jlens does not know, instead of raising `InputError`.
        mesh: devices on which to take the `initPreSteps`.
    """
    return Deck(deck, overrides, seed, ignore_unknown).build(mesh=mesh)


def plain_value(value: Any) -> Any:
    """A caller's value as YAML would give it."""
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "dtype") else value


class Deck:
    """A deck's YAML files, read and checked. `build` reads or draws the filaments and motors."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        seed: int | None = None,
        ignore_unknown: bool = False,
    ) -> None:
        self.folder, self.ignore_unknown = Path(folder), ignore_unknown
        if not self.folder.is_dir():
            raise InputError(
                f"{folder}: not a folder. A deck is a folder with {keys.RUN_FILE} and {keys.PROTEIN_FILE}"
            )
        self.run = Section.read(self.folder / keys.RUN_FILE)
        self.proteins = Section.read(self.folder / keys.PROTEIN_FILE)
        self._override({**(overrides or {}), **({} if seed is None else {"rngSeed": seed})})
        self.run.check_keys(keys.RUN_KEYS, ignore_unknown)
        self.proteins.check_keys(("KBT", "proteins"), ignore_unknown)
        for key in (*keys.IDLE_KEYS, "timeTotal", "timeSnap"):
            self.run.get(key, float, default=0)
        self.seed = self.run.count("rngSeed", default=0, below=2**32)
        self._settings = self._system_settings()
        self.time_step: float = self._settings["time_step"]
        self._kinds: dict[int, tuple[Section, Species]] = {}
        for section in self.proteins.sections("proteins"):
            species = self._species(section)
            if species.tag[0] in self._kinds:
                raise section.error("tag", f"{species.tag[0]} is used twice")
            self._kinds[species.tag[0]] = section, species

    def steps_in(self, key: str, elapsed: float = 0.0) -> int:
        """The number of steps nearest to what is left of a duration of the deck."""
        steps = (self.run.get(key, float, like="duration") - elapsed) / self.time_step
        if steps >= 2**31 - 1:
            raise self.run.error(key, f"is {steps:.3g} steps of dt, and the limit is {2**31 - 1:,}")
        return round(steps)

    def build(self, relax: bool = True, mesh: Mesh | None = None) -> tuple[Model, State]:
        """The model and the first state; without `relax`, before the `initPreSteps`."""
        relax_steps, rng = self.run.count("initPreSteps", default=100), np.random.default_rng([self.seed, 1])
        filament_file, motor_file = map(self._optional_file, (keys.FILAMENT_FILE, keys.MOTOR_FILE))
        rods = None if filament_file is None else read_filaments(filament_file)
        count = self.run.count("sylinderNumber", least=1, below=math.inf) if rods is None else len(rods.id)
        self._check_size(count, random_motors=motor_file is None)
        if rods is None:
            rods = random_filaments(self.run, count, rng)
        else:
            for key in sorted(self.run.overridden.intersection(keys.RANDOM_FILAMENT_KEYS)):
                _warn(
                    self.run.describe(key, f"has no effect, since {keys.FILAMENT_FILE} gives the filaments")
                )
        system = self._system_with(rods, motor_file)
        if motor_file is None:
            self._add_random_motors(system, rods, rng)
        with self._named_errors():
            return system.build(relax_steps * relax, mesh=mesh)

    def build_frame(self, filament_file: Path, motor_file: Path | None) -> tuple[Model, State]:
        """The deck's model, with the filaments and motors of other `.dat` files."""
        system = self._system_with(read_filaments(filament_file), motor_file)
        with self._named_errors():
            return system.build()

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.run.path}: {error}") from None

    def _override(self, overrides: Mapping[str, Any]) -> None:
        for key, value in overrides.items():
            for spellings in keys.SPELLINGS.items():
                for other in set(spellings) - set(overrides) if key in spellings else ():
                    self.run.values.pop(other, None)
            self.run.values[key] = plain_value(value)
            self.run.overridden.add(key)

    def _optional_file(self, name: str) -> Path | None:
        if os.path.lexists(self.folder / name):  # A broken link is an error, not an absent file.
            return self.folder / name
        for other in sorted(os.listdir(self.folder)):
            if other.lower() in (name.lower(), f"{name}.txt".lower(), f"{name}.gz".lower()):
                _warn(f"{self.folder / other} is not read: a deck's file must be named exactly {name}")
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

    def _system_settings(self) -> dict[str, Any]:
        run, numbers = self.run, {}
        for key, (name, default) in keys.RUN_NUMBERS.items():
            spelled = [other for other in run.values if keys.SPELLINGS.get(other, other) == key] or [key]
            if len(spelled) > 1:
                raise run.error(spelled[1], f"and {spelled[0]} are two spellings of one key; keep one")
            numbers[name] = run.get(spelled[0], float, default=default, like=name)
        if run.get("conSolverChoice", int, default=0) not in (0, 1):
            raise run.error("conSolverChoice", "must be 0 or 1")
        low, high = run.get("simBoxLow", float, 3), run.get("simBoxHigh", float, 3)
        if np.any(np.less_equal(high, low)):
            raise run.error("simBoxHigh", f"must be above simBoxLow, {low}, along every axis")
        return dict(
            box=[low, high],
            periodic=run.get("simBoxPBC", bool, 3),
            monolayer=run.get("monolayer", bool, default=False),
            boundaries=[self._boundary(section) for section in run.sections("boundaries")],
            thermal_energy=self.proteins.get("KBT", float, like="thermal_energy"),
            brownian=max(run.get("KBT", float), 0.0),
            seed=self.seed,
            **numbers,
        )

    def _boundary(self, section: Section) -> Boundary:
        kind = section.get("type", str)
        if kind not in keys.BOUNDARIES:
            raise section.error("type", f"must be wall, sphere or tube, not {kind[:40]}")
        make, fields = keys.BOUNDARIES[kind]
        section.check_keys(("type", *fields), self.ignore_unknown)
        values = {}
        for key, name in fields.items():
            value_type, size = {"inside": (bool, None), "radius": (float, None)}.get(key, (float, 3))
            values[name] = section.get(key, value_type, size, like=name)
            if key in ("norm", "axis") and not any(values[name]):
                raise section.error(key, "must not be zero")
        return make(**values)

    def _species(self, section: Section) -> Species:
        section.check_keys(keys.PROTEIN_KEYS, self.ignore_unknown)
        values = {
            name: section.get(key, float, 2 if name in PER_HEAD else None, like=name)
            for key, name in keys.PROTEIN_NUMBERS.items()
        }
        antiparallel = section.get("vmaxAP", float, 2, None)
        return motor(
            **values,
            antiparallel_speed=None if antiparallel == values["max_speed"] else antiparallel,
            end_pausing=not section.get("walkOff", bool),
            fixed_head=section.get("fixedEnd0", bool),
            force_drift=section.get("vdrag", bool, 2, False),
            binding_volume=section.get("useBindVol", bool, default=False),
            surface_tether=section.count("lookupType", default=0, below=2) == 1,
            tag=section.count("tag"),
        )

    def _system_with(self, rods: FilamentRecords, motor_file: Path | None) -> System:
        axis = rods.plus_end - rods.minus_end
        length, fixed = np.linalg.norm(axis, axis=1), self.run.get("sylinderFixed", bool, default=False)
        # A sphere's direction means nothing, and may be one that a monolayer has no room for.
        aimless = (length == 0) | (
            self._settings["monolayer"] & (length < 2 * rods.radius) & ~axis[:, :2].any(axis=1)
        )
        with self._named_errors():
            system = System(**self._settings)
            system.add_rods(
                center=(rods.minus_end + rods.plus_end) / 2,
                direction=np.where(aimless[:, None], [1, 0, 0], axis),
                length=length,
                radius=rods.radius,
                immovable=rods.immovable | fixed,
                group=rods.group,
                id=rods.id,
            )
            system.add_links(*rods.links.T)
        if motor_file is not None:
            motors = read_motors(motor_file, rods.id, tuple(self._kinds))
            sites = self._sites(rods, motors, motor_file)
            for tag, (_, species) in self._kinds.items():
                mine = motors.tag == tag
                (on, to), (site, to_site) = motors.filament[mine].T, sites[mine].T
                position, ids = motors.points[mine, 0], motors.id[mine]
                system.add_motors(
                    species, position=position, on=on, site=site, to=to, to_site=to_site, id=ids
                )
        return system

    def _add_random_motors(self, system: System, rods: FilamentRecords, rng: np.random.Generator) -> None:
        length = np.linalg.norm(rods.plus_end - rods.minus_end, axis=1)
        for section, species in self._kinds.values():
            count, draw = section.count("freeNumber", default=0), random_points(self.run, rng)
            if count and species.fixed_head[0]:
                cause = "with fixedEnd0 gives motors whose head 0 is fixed in space; aLENS leaves them out"
                _warn(section.describe("freeNumber", cause))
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
        astray = np.argwhere((motors.filament >= 0) & (aside > 4 * rods.radius[motors.filament]))
        for k, head in astray[:1]:
            _warn(
                f"{path}: head {head} of motor {motors.id[k]} is {aside[k, head]:.3g} µm off the axis of "
                f"filament {rods.id[motors.filament[k, head]]}. Heads like it ({len(astray)} in all) are "
                "moved onto their filaments; check that the two .dat files belong together"
            )
        return np.clip(site, -length / 2, length / 2)


def _warn(message: str) -> None:
    warnings.warn(message, JlensWarning, stacklevel=3)
