"""The first filaments and motors of an AFINES file. There, bead 0 is the plus end, and the box is about 0."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from jlens.building.system import System
from jlens.core.model import Model
from jlens.core.species import Species, motor
from jlens.core.state import State
from jlens.errors import InputError
from jlens.geometry.boundaries import Box
from jlens.io.afines.settings import Kind, Settings
from jlens.io.options import Text, as_number
from jlens.io.scripts import ParameterNames
from jlens.io.text import plain, read_text
from jlens.loop.memory import check_memory
from jlens.numerics.arrays import Floats

_CAPTURE_RADIUS = 0.15
"""µm. It only spreads a free motor's rate of binding, which keeps its mean."""
COLUMNS = {
    "motor_length": ("rest_length[{}]",),
    "motor_stiffness": ("stiffness[{}]",),
    "motor_v": ("max_speed[{}]",),
    "m_stall": ("stall_force[{}]",),
    "m_cut": ("binding_jump[{}]",),
    "m_kon": ("double_binding_rate[{}]", "single_binding_rate[{}]"),
    "m_koff": ("double_off_rate[{}]", "single_off_rate[{}]"),
    "m_kend": ("end_off_rate[{}]",),
}


def read_rows(name: Text, columns: int) -> Floats:
    """Of a file beside the `.cfg`, which may begin with a frame's heading."""
    path, rows = Path(name.path).parent / name.content.strip("\"'"), list[Any]()
    for number, line in enumerate(plain(read_text(path)).split("\n"), 1):
        if (words := line.partition("#")[0].split()) and not (words[0] == "t" and not rows):
            row = [as_number(word) for word in words]
            if len(row) != columns or not all(value is not None and abs(value) < 1e9 for value in row):
                raise InputError(f"{path}, line {number}: a row must be {columns} numbers, of one frame")
            rows.append(row)
    return np.reshape(np.array(rows, float), (-1, columns))


class Network:
    def __init__(self, settings: Settings, seed: int, scheme: str) -> None:
        self.settings, self.rng, self.names = settings, np.random.default_rng([seed, 0]), ParameterNames()
        self.wraps = settings.boundary in ("PERIODIC", "LEES-EDWARDS")
        half, self.thermal_energy = np.append(settings.size, 1) / 2, settings.temperature or 0.004
        walls = [Box(-half * [1, 1, 1e3], half * [1, 1, 1e3])] * (
            settings.boundary in ("REFLECTIVE", "INFINITE")
        )
        self.system = System(
            np.array([-half, half]),
            periodic=[self.wraps, self.wraps, False],
            monolayer=True,
            boundaries=walls,
            sterics=False,
            time_step=settings.time_step,
            viscosity=settings.viscosity,
            thermal_energy=self.thermal_energy,
            brownian=float(settings.temperature),
            filament_diameter=0.0,
            tolerance=1e-4,
            shear_rate=settings.shear[0] if any(settings.shear.values()) else None,
            scheme=scheme,
        )
        self.rods, self.system._placer.rng = self.system._rods, self.rng
        self.system.add_group(bead_radius=settings.bead_radius)
        self.system.add_group(bead_radius=settings.bead_radius)  # Lone beads, which have no link to bind.
        self.rows = [self._add_filament(beads) for beads in self._beads()]
        if not self.rows:  # A system needs a filament.
            self.system.add_spheres(radius=0.001, center=np.zeros(3), immovable=True)
        for row, kind in enumerate(settings.kinds):
            self._add_motors(kind, row)

    def nearest(self, vectors: Floats) -> Floats:
        return vectors - self.wraps * self.settings.size * np.round(vectors / self.settings.size)

    def _anywhere(self, count: int, given: Floats) -> Floats:
        """Rows of x, y and an angle."""
        drawn = (self.rng.random((count, 3)) - 0.5) * [*self.settings.size, 2 * np.pi]
        return np.vstack([given, drawn])[:count]

    def _beads(self) -> Iterator[Floats]:
        settings = self.settings
        if settings.file:
            rows = read_rows(settings.file, 4)
            for own in np.split(rows[:, :2], np.flatnonzero(np.diff(rows[:, 3])) + 1) if len(rows) else ():
                yield np.cumsum(np.vstack([own[:1], self.nearest(np.diff(own, axis=0))]), axis=0)
            return
        spread = math.sqrt(settings.temperature * settings.link / settings.bending) * (settings.seed != -1)
        for x, y, angle in self._anywhere(settings.filaments, settings.places):
            links = settings.beads - 1 + self.rng.binomial(settings.extra_beads, settings.extra_chance)
            angles = angle + np.cumsum(self.rng.normal(0, spread, links) * (np.arange(links) > 0))
            beads = np.cumsum(
                np.vstack([[x, y], settings.link * np.column_stack([np.cos(angles), np.sin(angles)])]), axis=0
            )
            if self.system._boundaries:  # Moved in whole, where AFINES cuts it short.
                half = settings.size / 2
                beads -= np.maximum(beads.max(axis=0) - half, 0) + np.minimum(beads.min(axis=0) + half, 0)
            yield beads

    def _add_filament(self, beads: Floats) -> NDArray[np.int_]:
        settings, points = self.settings, np.pad(beads[::-1], ((0, 0), (0, 1)))
        if len(points) == 1:  # Its radius is only that of its drag, and may be wider than the box.
            radius = min(settings.bead_radius, settings.size.min() / 20)
            return self.system.add_spheres(radius=radius, center=points, group=1)[:0]
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
        common: dict[str, Any] = dict(radius=min(0.0035, lengths.min() / 4), group=0)
        if len(points) == 2:
            return self.system.add_rods(
                length=lengths, center=points.mean(axis=0), direction=points[1] - points[0], **common
            )
        moduli: dict[str, Any] = dict(
            persistence_length=settings.bending / self.thermal_energy,
            stretch_modulus=settings.stretching * settings.link,
        )
        return self.system.add_chains(points=points, **moduli, **common)[0]

    def _add_motors(self, kind: Kind, row: int) -> None:
        settings, values, anchored = self.settings, kind.numbers, kind.anchored is not None
        on, off, end = (values[key] * (not kind.is_static) for key in ("m_kon", "m_koff", "m_kend"))
        species = motor(
            max_speed=values["motor_v"] * (not kind.is_static),
            stall_force=values["m_stall"] or 1e9,
            speed_limit=2.0,
            stiffness=values["motor_stiffness"] or 1e-6,
            rest_length=values["motor_length"],
            binding_jump=values["m_cut"],
            single_binding_rate=on,
            double_binding_rate=on,
            single_off_rate=off,
            double_off_rate=off,
            end_off_rate=end,
            energy_factor=0.0,
            capture_radius=_CAPTURE_RADIUS,
            # That of the middle of two heads, each with the drag of a sphere of the motor's length.
            unbound_diffusivity=settings.temperature
            / (12 * math.pi * settings.viscosity * max(values["motor_length"], 0.01)),
            fixed_head=anchored,
            same_filament=True,
            binds=[0] if any(not len(own) for own in self.rows) or not self.rows else None,
        )
        if kind.file:
            self._add_given(species, kind, read_rows(kind.file, 8))
        else:
            places = self._anywhere(math.ceil(kind.density * settings.size.prod() - 1e-9), kind.places)
            toward = anchored * (kind.anchored == 1 or -1) * values["motor_length"] / 2
            position = places[:, :2] + toward * np.column_stack([np.cos(places[:, 2]), np.sin(places[:, 2])])
            self.system.add_motors(species, position=np.pad(position, ((0, 0), (0, 1))))
        if kind.at_crossings:
            self._add_at_crossings(species, kind)
        for key, columns in COLUMNS.items():
            if not kind.is_static or key.startswith(("motor_l", "motor_s")):
                own = (
                    column.format(row) for column in columns if not (anchored and column.startswith("single"))
                )
                self.names.add(f"{kind.letter}_{key}", *(f"motors.{column}" for column in own))

    def _add_given(self, species: Species, kind: Kind, rows: Floats) -> None:
        assert kind.file
        points, segments = (
            np.stack([rows[:, :2], rows[:, :2] + rows[:, 2:4]], axis=1),
            np.full((len(rows), 2), -1),
        )
        for k, head in np.argwhere(rows[:, 4:6] >= 0):
            filament, link = int(rows[k, 4 + head]), int(rows[k, 6 + head])
            if not (filament < len(self.rows) and 0 <= link < len(self.rows[filament])):
                raise kind.file.error(
                    f"in {kind.file.content}, motor {k} is on link {link} of filament {filament}, "
                    "which does not exist"
                )
            segments[k, head] = self.rows[filament][-1 - link]
        center, direction, length = (
            self.rods.columns[name][segments] for name in ("center", "direction", "length")
        )
        sites = np.clip(
            np.sum(self.nearest(points - center[..., :2]) * direction[..., :2], axis=2),
            -length / 2,
            length / 2,
        )
        order = [1, 0] if kind.anchored == 1 else [0, 1]
        (on, to), (site, to_site), position = segments[:, order].T, sites[:, order].T, points[:, order[0]]
        self.system.add_motors(
            species, position=np.pad(position, ((0, 0), (0, 1))), on=on, site=site, to=to, to_site=to_site
        )

    def _add_at_crossings(self, species: Species, kind: Kind) -> None:
        slots, owner = (
            np.concatenate([np.zeros(0, int), *self.rows]),
            np.repeat(np.arange(len(self.rows)), list(map(len, self.rows))),
        )
        center, direction, length = (
            self.rods.columns[name][slots] for name in ("center", "direction", "length")
        )
        size = self.settings.size
        tree = cKDTree(center[:, :2] % size % size, boxsize=size) if self.wraps else cKDTree(center[:, :2])
        check_memory(pairs=tree.count_neighbors(tree, length.max(initial=0)) // 2)
        i, j = tree.query_pairs(length.max(initial=0), output_type="ndarray").T

        def cross(first: Floats, second: Floats) -> Floats:
            return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]

        apart, sine = self.nearest((center[j] - center[i])[:, :2]), cross(direction[i], direction[j])
        site, other = (cross(apart, direction[k]) / np.where(sine == 0, np.nan, sine) for k in (j, i))
        meets = (np.abs(site) < length[i] / 2) & (np.abs(other) < length[j] / 2) & (owner[i] != owner[j])
        meets &= self.rng.random(len(i)) < kind.at_crossings
        self.system.add_motors(
            species,
            position=np.zeros(3),
            on=slots[i[meets]],
            site=site[meets],
            to=slots[j[meets]],
            to_site=other[meets],
        )

    def build(self) -> tuple[Model, State]:
        model, state = self.system.build()
        self.names.add("dt", "time_step")
        self.names.add("temperature", "thermal_energy", "brownian_energy")
        self.names.add("actin_length", "groups.bead_radius")
        if model.chains:
            self.names.add("polymer_bending_modulus", "chains.bending_modulus")
            self.names.add("link_stretching_stiffness", "chains.stretch_modulus", factor=self.settings.link)
        return self.names.on(model), state.replace(time=self.settings.start)
