"""`delete`, `move` and `cut`: the commands that change objects which exist."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jlens.building import bodies
from jlens.building.protocols import remove
from jlens.core.model import Model
from jlens.core.state import State, compiled_head_positions
from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.sampling import Words
from jlens.io.cytosim.scene import Catalogue, Scene
from jlens.io.options import Options
from jlens.io.scripts import whole_filaments
from jlens.numerics.arrays import Floats
from jlens.numerics.vectors import Vec

Both = tuple[Model, State]
Extend = Callable[[Both, Callable[[Scene], None]], Both]
"""Gives a system with what a function puts into a new scene."""


class Plane(NamedTuple):
    normal: Floats
    offset: float

    @classmethod
    def read(cls, options: Options) -> "Plane":
        if not any(normal := options.vector("plane")):
            options.refuse("plane", "needs a normal that is not zero, and a number")
        return cls(np.array(normal), options.number("plane[1]", 0.0, -math.inf))

    def height(self, points: Floats) -> Floats:
        return points @ self.normal + self.offset


class Edit:
    """Acts on so many of the objects with these names that meet its conditions, or on all."""

    def __init__(
        self, names: list[str], count: int | None, options: Options, definitions: Definitions
    ) -> None:
        self.names, self.count, self.where, self.definitions = names, count, options.where, definitions
        self.kind = definitions.given[names[0]].kind
        self.of_motors, self.mark, self.bound = self.kind in ("single", "couple"), None, dict[int, bool]()
        if self.of_motors:
            self.mark = options.count("mark") if "mark" in options.values else None
            keys = (
                {"state": 1, "state1": 1}
                if self.kind == "single"
                else {"state": 0, "state1": 0, "state[1]": 1, "state2": 1}
            )
            self.bound = {head: options.switch(key) for key, head in keys.items() if key in options.values}

    def apply(self, system: Both, catalogue: Catalogue, rng: np.random.Generator, extend: Extend) -> Both:
        raise NotImplementedError

    def motors(self, state: State, catalogue: Catalogue) -> NDArray[np.int_]:
        motors = jax.device_get(state.motors)
        own = np.isin(motors.species, [k for k, key in enumerate(catalogue.species) if key[0] in self.names])
        for head, bound in self.bound.items():
            own &= (motors.filament[:, head] >= 0) == bound
        if self.mark is not None:
            own &= np.array([catalogue.marks.get(each) == self.mark for each in motors.id.tolist()], bool)
        return np.flatnonzero(own)

    def filaments(self, state: State, catalogue: Catalogue) -> list[NDArray[np.int_]]:
        groups = [k for k, key in enumerate(catalogue.groups) if key[0] in self.names]
        group = np.asarray(state.filaments.group)
        return [row for row in whole_filaments(state) if len(row) and group[row[0]] in groups]


class Deletion(Edit):
    def __init__(
        self, names: list[str], count: int | None, options: Options, definitions: Definitions
    ) -> None:
        super().__init__(names, count, options, definitions)
        if self.kind not in ("fiber", "bead", "solid", "single", "couple"):
            raise options.where.error(f"deleting a {self.kind} is not supported")
        self.inside = options.choice("position", {"inside": True, "outside": False}, None)
        self.space = definitions.space(options.text("position[1]"))

    def apply(self, system: Both, catalogue: Catalogue, rng: np.random.Generator, extend: Extend) -> Both:
        model, state = system
        if self.of_motors:
            index = self.motors(state, catalogue)
            points = np.asarray(compiled_head_positions(state, model))[index].mean(axis=1)
        else:
            rows, center = self.filaments(state, catalogue), np.asarray(state.filaments.center)
            index = np.array([row[0] for row in rows], int)
            points = np.reshape([center[row].mean(axis=0) for row in rows], (-1, 3))
        if self.inside is not None:
            wrapped = np.asarray(model.space.wrap(Vec.of(points)).array())
            index = index[self.space.contains(wrapped) == self.inside]
        index = rng.permutation(index)[: self.count]
        return remove(model, state, **{"motors" if self.of_motors else "filaments": index})


class Move(Edit):
    """Of the anchors of singles, and of free singles and couples."""

    def __init__(
        self, names: list[str], count: int | None, options: Options, definitions: Definitions
    ) -> None:
        super().__init__(names, count, options, definitions)
        if not self.of_motors:
            raise options.where.error(f"moving a {self.kind} is not supported")
        self.is_shift = "translation" in options.values
        if (text := options.text("translation" if self.is_shift else "position")) is None:
            raise options.where.error("move needs a position or a translation")
        self.draw = definitions.words(text).whole(Words.position)

    def apply(self, system: Both, catalogue: Catalogue, rng: np.random.Generator, extend: Extend) -> Both:
        model, state = system
        index, position = (
            rng.permutation(self.motors(state, catalogue))[: self.count],
            np.array(state.motors.position),
        )
        position[index] = self.is_shift * position[index] + self.draw(rng, len(index))
        return remove(model, state.replace({"motors.position": position}))  # That makes new neighbour lists.


class Cut(Edit):
    """Each fiber that crosses a plane gives way to its pieces, which take over its hands."""

    def __init__(
        self, names: list[str], count: int | None, options: Options, definitions: Definitions
    ) -> None:
        super().__init__(names, count, options, definitions)
        if self.kind != "fiber":
            raise options.where.error(f"a {self.kind} cannot be cut")
        self.plane = Plane.read(options)

    def apply(self, system: Both, catalogue: Catalogue, rng: np.random.Generator, extend: Extend) -> Both:
        rods, motors = jax.device_get((system[1].filaments, system[1].motors))
        holds, sites, gone = np.array(motors.filament), np.array(motors.site), list[int]()

        def add_pieces(scene: Scene) -> None:
            for row in self.filaments(system[1], catalogue):
                name, points = (
                    catalogue.groups[rods.group[row[0]]][0],
                    np.vstack([rods.minus_end[row[0]], rods.plus_end[row]]),
                )
                fiber, joints = self.definitions.fibers[name], np.cumsum([0, *rods.length[row]])
                height = self.plane.height(points)
                if not len(k := np.flatnonzero(np.diff(height > 0))):
                    continue
                gone.append(row[0])
                cuts = joints[k] + rods.length[row[k]] * height[k] / (height[k] - height[k + 1])
                heads, own = np.divmod(np.flatnonzero(motors.filament.reshape(-1, 1) == row), len(row))
                along = joints[own] + rods.length[row[own]] / 2 + motors.site.flat[heads]
                for number, (start, stop) in enumerate(itertools.pairwise([0, *cuts, joints[-1]])):
                    if stop - start < max(fiber.lengths["min_length"], 1e-3):
                        continue
                    places = np.linspace(start, stop, int(fiber.segments(stop - start)) + 1)
                    piece = np.column_stack([np.interp(places, joints, part) for part in points.T])
                    (segments,) = scene.add_fibers(name, piece[None], {})
                    for j in np.flatnonzero(np.searchsorted(cuts, along) == number):
                        segment, sites.flat[heads[j]] = bodies.along(
                            scene.rods.columns["length"], segments, along[j] - start
                        )
                        holds.flat[heads[j]] = rods.count + segment

        model, state = extend(system, add_pieces)
        return remove(model, state.replace({"motors.filament": holds, "motors.site": sites}), filaments=gone)


EDITS = {"delete": Deletion, "move": Move, "cut": Cut}
