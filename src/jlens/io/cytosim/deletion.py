"""What `delete` removes."""

import jax
import numpy as np

from jlens.building.protocols import remove
from jlens.core.model import Model
from jlens.core.state import State
from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.scene import Catalogue
from jlens.io.options import Options
from jlens.io.scripts import whole_filaments
from jlens.numerics.vectors import Vec


class Deletion:
    def __init__(self, name: str, count: int | None, options: Options, definitions: Definitions) -> None:
        """With no `count`, all that meet the conditions go."""
        self.name, self.count, self.kind = name, count, definitions.given[name].kind
        if self.kind not in ("fiber", "bead", "solid", "single", "couple"):
            raise options.where.error(f"deleting a {self.kind} is not supported")
        self.inside = options.choice("position", {"inside": True, "outside": False}, None)
        self.space = definitions.space(options.text("position[1]"))
        keys = {
            "single": {1: ("state", "state1")},
            "couple": {0: ("state", "state1"), 1: ("state[1]", "state2")},
        }
        self.mark = options.count("mark") if self.kind in keys and "mark" in options.values else None
        self.bound = {
            head: options.switch(key)
            for head, own in keys.get(self.kind, {}).items()
            for key in own
            if key in options.values
        }

    def apply(
        self, model: Model, state: State, catalogue: Catalogue, rng: np.random.Generator
    ) -> tuple[Model, State]:
        rods, motors = jax.device_get((state.filaments, state.motors))
        if of_motors := self.kind in ("single", "couple"):
            own = np.isin(
                motors.species, [k for k, key in enumerate(catalogue.species) if key[0] == self.name]
            )
            for head, bound in self.bound.items():
                own &= (motors.filament[:, head] >= 0) == bound
            if self.mark is not None:
                own &= np.array([catalogue.marks.get(each) == self.mark for each in motors.id.tolist()], bool)
            index = np.flatnonzero(own)
            points = np.asarray(jax.jit(State.head_positions)(state, model))[index].mean(axis=1)
        else:
            groups = [k for k, key in enumerate(catalogue.groups) if key[0] == self.name]
            rows = [row for row in whole_filaments(state) if len(row) and rods.group[row[0]] in groups]
            index, points = (
                np.array([row[0] for row in rows], int),
                np.reshape([rods.center[row].mean(axis=0) for row in rows], (-1, 3)),
            )
        if self.inside is not None:
            wrapped = np.asarray(model.space.wrap(Vec.of(points)).array())
            index = index[self.space.contains(wrapped) == self.inside]
        index = rng.permutation(index)[: self.count]
        return remove(model, state, **{"motors" if of_motors else "filaments": index})
