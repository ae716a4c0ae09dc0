"""From states to layers of capsules, with one camera and one colour scale for all frames."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jlens.analysis.region import nearest_image, periods
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.alens.frames import wrapped_points
from jlens.io.trajectory import Trajectory, open_trajectory
from jlens.numerics.arrays import Floats
from jlens.viz import style as colors
from jlens.viz.capsules import Capsules
from jlens.viz.colorings import coloring_for
from jlens.viz.outlines import boundary_shapes, box_edges, extent
from jlens.viz.style import Style

_SAMPLES = 8  # Frames that decide the camera and the colour scale.
_MOST_BOXES = 125
_HEAD, _TETHER, _FREE = 0.62, 0.3, 0.3  # Radii, in filament diameters.


class Layer(NamedTuple):
    name: str
    color: str
    capsules: Capsules
    behind: bool = False
    """Drawn behind all else, as a container is so that it hides nothing."""


class Scene:
    """What `snapshot`, `movie` and `view` draw.

    Attributes:
        corners: `[2, 3]`, of the part of space that is shown.
        hull: capsules that the camera must keep in sight.
        scenery: the layers that are the same in every frame.
    """

    def __init__(self, source: tuple[Any, ...], options: Mapping[str, Any], last_only: bool = False) -> None:
        self.style = Style.of(options)
        self.coloring = coloring_for(self.style.color)
        self.model, frames = frames_of(source)
        self.frames = frames[-1:] if last_only else frames
        self.is_stored = isinstance(frames, Trajectory)
        if self.is_stored and isinstance(self.style.color, str) and self.style.color == "contact_force":
            raise InputError("stored frames hold no contact forces. Pass the model and a state from a run")
        self._periods = periods(self.model)
        self._samples: dict[int, State] = {}
        self._samples = {k: self.state(k) for k in evenly(len(self.frames), _SAMPLES)}
        self.samples = list(self._samples.values())

        bodies = Capsules.join([self._filaments(state) for state in self.samples])
        reach = bodies.radius[:, None, None]
        contents = np.concatenate([bodies.ends - reach, bodies.ends + reach]).reshape(-1, 3)
        box = np.array([self.model.space.low, self.model.space.high], float)
        self.corners = extent(self.model, contents if len(contents) else box)
        for axis, interval in self.style.region.items():
            self.corners[:, axis] = interval
        size, periodic = self.corners[1] - self.corners[0], self._periods > 0
        if np.prod(np.maximum(size[periodic] / self._periods[periodic], 1)) > _MOST_BOXES:
            raise InputError(f"the region holds over {_MOST_BOXES} copies of the periodic box. Is it in µm?")

        self.scenery = self._scenery()
        moving = [layer for state in self.samples for layer in self.layers(state)]
        # Free motors may stray far from an open box, and an obstacle may be far larger than a region.
        spared = {"free motors", "obstacles"} if self.style.region else {"free motors"}
        self.hull = Capsules.join(
            [layer.capsules for layer in moving + self.scenery if layer.name not in spared]
        )
        if not len(self.hull.radius):
            raise InputError("there is nothing to draw: no filament, no bound motor and no boundary")

        # A random start may reach through the plates of a thin box.
        height = min(size[2], np.asarray(self.model.space.size)[2])
        flat = self.model.space.monolayer or height < 0.3 * size[:2].min()
        long = size[0] > 3 * size[1:].max()
        self.angle = self.style.angle or ((-90.0, 90.0) if flat else (-82.0, 18.0) if long else (-68.0, 18.0))
        self.limits: tuple[float, float] = self.style.limits or (
            self.coloring.scale(self.model, self.samples) if self.coloring else (0.0, 1.0)
        )

    def state(self, frame: int) -> State:
        state = self._samples.get(frame) or self.frames[frame]
        if not all(
            np.isfinite(values).all() for values in (state.filaments.center, state.filaments.direction)
        ):
            raise InputError(f"frame {frame} has positions that are not finite, as after a failed step")
        return state

    def layers(self, state: State) -> list[Layer]:
        """The filaments, then links and motors. Every frame has the same layers, though some may be empty."""
        layers = [Layer("filaments", self.style.plus_end, self._filaments(state))]
        layers.append(Layer("links", colors.LINK, self._links(state)))
        if self.style.motors != "none":
            layers += self._motors(state)
        strain = 0.0 if state.strain is None else float(state.strain)
        return [layer._replace(capsules=self._shown(layer.capsules, strain)) for layer in layers]

    def _scenery(self) -> list[Layer]:
        lines, solids = boundary_shapes(self.model, self.corners)
        contained = any(getattr(boundary, "inside", False) for boundary in self.model.boundaries)
        framed = self.style.region or (self._periods.any() and not contained)
        corners = self.corners.copy()
        if self.model.space.monolayer:
            corners[1, 2] = corners[0, 2]
        return [
            Layer("box", colors.OUTLINE, box_edges(corners) if framed else Capsules.of([])),
            Layer("boundaries", colors.BOUNDARY, lines, behind=True),
            Layer("obstacles", colors.OBSTACLE, solids),
        ]

    def _shown(self, capsules: Capsules, strain: float) -> Capsules:
        for axis in (2, 1, 0):  # Shear moves the images across y along x, so x comes last.
            period, (low, high) = self._periods[axis], self.corners[:, axis]
            if period:
                capsules = capsules.repeated(axis, period, low, high, strain * (axis == 1))
            if period or axis in self.style.region:
                capsules = capsules.cut(axis, low, high)
        return capsules

    def _filaments(self, state: State) -> Capsules:
        rods = jax.device_get(state.filaments)
        ends = np.stack([rods.minus_end, rods.plus_end], axis=1)
        capsules = Capsules.of(
            np.where(rods.is_sphere[:, None, None], rods.center[:, None], ends),
            rods.radius + rods.is_sphere * rods.length / 2,
        )
        if state.chains is not None:  # The halves are those of a whole chain, not of each segment.
            segments = np.asarray(state.chains.segments)
            present = segments >= 0
            length = np.where(present, rods.length[segments], 0)
            to_middle = length.sum(axis=1, keepdims=True) / 2 - (np.cumsum(length, axis=1) - length)
            capsules.middle[segments[present]] = to_middle[present] / length[present]
        return capsules.pick(rods.present)

    def _links(self, state: State) -> Capsules:
        if not len(state.links):
            return Capsules.of([])
        rods, (first, second) = jax.device_get(state.filaments), np.asarray(state.links).T
        start = rods.plus_end[first]
        between = nearest_image(at_strain(self.model, state.strain), rods.minus_end[second] - start)
        radius = np.minimum(rods.radius[first], rods.radius[second]) / 2
        return Capsules.of(np.stack([start, start + between], axis=1), radius)

    def _motors(self, state: State) -> list[Layer]:
        table, motors = self.model.motors, jax.device_get(state.motors)
        heads: Floats = np.asarray(wrapped_points(self.model, state).heads, float)
        held = motors.filament >= 0
        held[:, 0] |= np.array(table.fixed_head, bool)[motors.species]
        bound = held.sum(axis=1)
        # A lone head lies on its filament's axis, so it shows only if it is the thicker.
        radius = np.array([_FREE, _HEAD, _TETHER])[bound] * float(self.model.filament_diameter)
        capsules = Capsules.of(heads, radius)
        layers = [
            Layer(
                "motors" if table.count == 1 else f"species {row}",
                colors.SPECIES[row % len(colors.SPECIES)],
                capsules.pick((motors.species == row) & (bound > 0)),
            )
            for row in range(table.count)
        ]
        if self.style.motors == "all":
            layers.append(Layer("free motors", colors.FREE_MOTOR, capsules.pick(bound == 0)))
        return layers


def evenly(count: int, most: int) -> list[int]:
    """At most `most` of `range(count)`, evenly spread, with the last."""
    return sorted({round(k) for k in np.linspace(count - 1, 0, min(count, most)).tolist()})


def frames_of(source: tuple[Any, ...]) -> tuple[Model, Sequence[State]]:
    frames: Sequence[State]
    match source:
        case [str() | os.PathLike() as folder]:
            return frames_of((open_trajectory(folder),))
        case [Trajectory() as frames]:
            model = frames.model
        case [Model() as model, Trajectory() as frames]:
            pass
        case [Model() as model, State() as state]:
            return frames_of((model, _unstacked(state)))
        case [Model() as model, [*frames]] if all(isinstance(state, State) for state in frames):
            if any(np.ndim(state.step) for state in frames):
                raise InputError("a frame must be one state, not a batch; pick a member with jax.tree.map")
        case _:
            raise InputError(
                "expected a run's folder, a trajectory, or a model and then a state or a list of states, not "
                f"({', '.join(type(part).__name__ for part in source)}). The file to write goes in out=..."
            )
    if not len(frames):
        raise InputError("there are no frames to draw")
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((model, frames))):
        raise InputError("pictures are drawn on the host, so not in observe, jit, vmap or grad")
    if np.ndim(model.time_step):
        raise InputError("a picture needs one model, not a batch; pick a member with jax.tree.map")
    return model, frames


def _unstacked(state: State) -> list[State]:
    """The frames of a trace of states."""
    if not np.ndim(state.step):
        return [state]
    leaves, structure = jax.tree.flatten(jax.device_get(state))
    return [jax.tree.unflatten(structure, frame) for frame in zip(*leaves, strict=True)]
