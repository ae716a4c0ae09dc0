"""Where `new` puts its objects, and how it turns them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jlens.io.cytosim.definitions import Definitions
from jlens.io.cytosim.sampling import Words, condition, projected
from jlens.io.options import Options, Text
from jlens.numerics.arrays import Floats

_PLACEMENTS = {"on": "inside", "1": "inside", "none": "off", "0": "off"} | {
    word: word for word in ("inside", "all_inside", "outside", "surface", "anywhere", "off")
}
_TRIALS = 3000


class Placement:
    def __init__(self, options: Options, definitions: Definitions) -> None:
        self.where, self.dimensions = options.where, definitions.dimensions
        self.rule = options.choice("placement", _PLACEMENTS, "inside")
        self.space = definitions.space(options.text("placement[1]"))
        self.condition = (text := options.text("placement[2]")) and condition(text)

        def read(key: str, default: str, what: Callable[[Words], Any], space: Text | None = None) -> Any:
            return definitions.words(
                options.text(key) or options.where._replace(content=default), space
            ).whole(what)

        self.position = read("position", "inside", Words.position, options.text("position[1]"))
        self.ends = None
        if key := next((key for key in ("range", "position_range") if key in options.values), None):
            self.ends = np.array([read(own, "", Words.vector) for own in (key, f"{key}[1]")])
        options.skip("direction", "mark")
        self.rotation = read(
            "orientation" if "orientation" in options.values else "direction", "random", Words.rotation
        )
        self.afterwards = read("orientation[1]", "off", Words.rotation)
        self.trials = options.count("nb_trials", _TRIALS, 1) if "nb_trials" in options.values else None
        self.least = options.count("required", 0)

    def draw(self, rng: np.random.Generator, outline: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Origins, `[3, 3]` rotations, and which objects found a place. `outline` is `[objects, points, 3]`,
        about each one's own origin and along its own axes. It may end in NaN."""
        count = len(outline)
        origins, turns, pending = np.zeros((count, 3)), np.tile(np.eye(3), (count, 1, 1)), np.arange(count)
        pending = pending[: 0 if self.rule == "off" else count]
        for _ in range(min(self.trials or _TRIALS, _TRIALS)):
            if not len(pending):
                break
            origin = self.position(rng, len(pending))
            if self.ends is not None:
                origin = self.ends[0] + np.outer(pending / max(count - 1, 1), self.ends[1] - self.ends[0])
            origin = projected(self.space, origin) if self.rule == "surface" else origin
            turn, again = self.rotation(rng, origin), self.afterwards(rng, origin)
            origins[pending], turns[pending] = np.einsum("ni,nij->nj", origin, again), turn @ again
            points = origins[pending, None] + outline[pending] @ turns[pending]
            pending = pending[~self._fits(origins[pending], points)]
        if len(pending) and (self.trials is None or count - len(pending) < self.least):
            raise self.where.error(
                f"found no place for {len(pending)} of these objects that meets their placement"
            )
        return origins, turns, ~np.isin(np.arange(count), pending)

    def _fits(self, origins: Floats, points: Floats) -> NDArray[np.bool_]:
        fits = self.condition(origins) if self.condition else np.ones(len(origins), bool)
        if self.rule in ("anywhere", "surface"):
            return fits
        exists = ~np.isnan(points[..., 0])
        inside = self.space.contains(np.nan_to_num(points).reshape(-1, 3)).reshape(exists.shape) & exists
        share, middle = (
            inside.sum(axis=1) / exists.sum(axis=1),
            self.space.contains(np.nanmean(points, axis=1)),
        )
        return fits & {"inside": middle, "all_inside": share == 1, "outside": ~middle}[self.rule]
