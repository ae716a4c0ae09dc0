"""H5MD 1.1 (de Buyl, Colberg and Höfling 2014). Lengths are in nm, since MDAnalysis knows no µm."""

from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from jlens.core.model import Model
from jlens.core.state import State
from jlens.exports.frames import each_frame, padded
from jlens.viz.output import from_extra

_NANOMETRES = 1e3


def write_h5md(path: Path, model: Model, states: Sequence[State]) -> None:
    """The particles are the two ends of each segment, and then the two heads of each motor."""
    h5py, count = from_extra("h5py", "formats", "H5MD"), len(states)
    segments, motors = np.max([(state.filaments.count, state.motors.count) for state in states], axis=0)
    with h5py.File(path, "w") as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        file.create_group("h5md/author").attrs["name"] = "unknown"
        file.create_group("h5md/creator").attrs.update(name="jlens", version=metadata.version("jlens-sim"))
        file.create_group("h5md/modules/units").attrs.update(version=[1, 0], system="SI")
        group = file.create_group("particles/trajectory")  # MDAnalysis counts its atoms under this name.
        boundary = ["periodic" if wraps else "none" for wraps in model.space.periodic]
        group.create_group("box").attrs.update(dimension=3, boundary=np.array(boundary, "S"))
        step = group.create_dataset("position/step", (count,), "i8")
        time = group.create_dataset("position/time", (count,), "f8")
        time.attrs["unit"], group["box/edges/step"], group["box/edges/time"] = "s", step, time

        def lengths(name: str, rows: int) -> Any:
            values = group.create_dataset(f"{name}/value", (count, rows, 3), "f8")
            values.attrs["unit"] = "nm"
            return values

        position, edges = lengths("position", 2 * (segments + motors)), lengths("box/edges", 3)
        group["species"] = np.concatenate([np.tile([0, 1], segments), np.tile([2, 3], motors)])
        file["connectivity/bonds"] = np.arange(2 * (segments + motors)).reshape(-1, 2)
        file["connectivity/bonds"].attrs["particles_group"] = group.ref
        for k, frame in enumerate(each_frame(model, states)):
            points = np.concatenate([padded(frame.ends, segments), padded(frame.heads, motors)])
            cell = np.diag(np.asarray(frame.space.size, float))
            cell[1, 0] = 0 if frame.space.strain is None else float(frame.space.slant) * cell[1, 1]
            step[k], time[k] = frame.state.step, frame.state.time
            position[k], edges[k] = _NANOMETRES * points.reshape(-1, 3), _NANOMETRES * cell
