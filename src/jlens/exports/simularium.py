"""Files for the Simularium viewer (Lyons et al. 2022), whose box is centred on the origin."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.exports.frames import Frame, each_frame
from jlens.io.scripts import whole_filaments
from jlens.numerics.arrays import Floats
from jlens.viz.output import from_extra

_SPHERE, _FIBER = 1000.0, 1001.0


class _Agent(NamedTuple):
    number: int
    kind: str
    radius: float
    points: Floats
    """One for a sphere."""


def _agents(model: Model, frame: Frame) -> Iterator[_Agent]:
    """Filaments have even numbers and motors odd ones, so that each keeps its own."""
    rods, motors = frame.state.filaments, frame.state.motors
    is_sphere, thin = np.asarray(rods.is_sphere), float(model.filament_diameter) / 3 or 0.008
    for number, row in enumerate(whole_filaments(frame.state)):
        if len(row) and frame.filament[first := row[0]] >= 0:
            group, radius = f" {rods.group[first]}" * int(rods.group[first] >= 0), float(rods.radius[first])
            if is_sphere[first] and len(row) == 1:
                radius += float(rods.length[first]) / 2
                yield _Agent(2 * number, "sphere" + group, radius, np.asarray(rods.center[row]))
            else:
                points = np.vstack([frame.ends[first, 0], frame.ends[row, 1]])
                yield _Agent(2 * number, "filament" + group, radius, points)
    for k in np.flatnonzero((motors.filament >= 0).any(axis=1)):
        spans, kind = bool(np.any(frame.heads[k, 0] != frame.heads[k, 1])), f"motor {motors.species[k]}"
        points = frame.heads[k, : 1 + spans]
        yield _Agent(2 * int(k) + 1, kind + ("#crosslink" if spans else "#head"), thin * (2 - spans), points)


def write_simularium(path: Path, model: Model, states: Sequence[State]) -> None:
    library = from_extra("simulariumio", "formats", "Simularium")
    low, high = np.asarray(model.space.low, float), np.asarray(model.space.high, float)
    times, frames = [], []
    for frame in each_frame(model, states):
        agents = list(_agents(model, frame))
        middles = np.reshape([own.points.mean(axis=0) for own in agents], (-1, 3))
        shifts = frame.wrapped(middles) - middles - (low + high) / 2
        times.append(float(frame.state.time))
        frames.append([own._replace(points=own.points + x) for own, x in zip(agents, shifts, strict=True)])
    every = [own for agents in frames for own in agents]
    longest = 3 * max((len(own.points) for own in every), default=0)
    data = library.AgentData.from_dimensions(
        library.DimensionData(len(frames), max(map(len, frames)), longest)
    )
    data.n_subpoints = data.n_subpoints.copy()  # With pandas 3 it is read-only.
    data.times[:], data.n_agents[:] = times, list(map(len, frames))
    for t, agents in enumerate(frames):
        data.types[t] = [own.kind for own in agents]
        for k, own in enumerate(agents):
            data.unique_ids[t, k], data.radii[t, k] = own.number, own.radius
            if len(own.points) == 1:
                data.viz_types[t, k], data.positions[t, k] = _SPHERE, own.points[0]
            else:
                data.viz_types[t, k], data.n_subpoints[t, k] = _FIBER, own.points.size
                data.subpoints[t, k, : own.points.size] = own.points.ravel()
    data.display_data = {
        kind: library.DisplayData(
            kind, library.DISPLAY_TYPE.FIBER if is_fiber else library.DISPLAY_TYPE.SPHERE
        )
        for kind, is_fiber in {own.kind: len(own.points) > 1 for own in every}.items()
    }
    camera = library.CameraData(position=np.array([0, 0, 1.2 * np.linalg.norm(high - low)]))
    setting = library.MetaData(high - low, camera, trajectory_title="Simulated by jlens")
    trajectory = library.TrajectoryData(setting, data, library.UnitData("s"), library.UnitData("um"))
    with contextlib.redirect_stdout(io.StringIO()):  # It narrates.
        library.BinaryWriter.save(trajectory, str(path.with_suffix("")), False)
