"""Frames as an xarray dataset, in NetCDF or Zarr."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jlens.core.model import Model
from jlens.core.state import State
from jlens.exports.frames import Frame, each_frame, padded
from jlens.viz.output import from_extra

FORMAT_VERSION = 1


def _columns(frame: Frame) -> dict[str, tuple[tuple[str, ...], str, Any]]:
    """Each with its dimensions and its unit."""
    rods, motors, present = frame.state.filaments, frame.state.motors, frame.filament >= 0
    segment, motor = ("segment",), ("motor",)
    columns = {
        "ends": ((*segment, "end", "axis"), "um", frame.ends),
        "center": ((*segment, "axis"), "um", np.where(present[:, None], rods.center, np.nan)),
        "direction": ((*segment, "axis"), "", np.where(present[:, None], rods.direction, np.nan)),
        "length": (segment, "um", np.where(present, rods.length, np.nan)),
        "radius": (segment, "um", np.where(present, rods.radius, np.nan)),
        "filament": (segment, "", frame.filament),
        "group": (segment, "", np.where(present, rods.group, -1)),
        "head_position": ((*motor, "head", "axis"), "um", frame.heads),
        "head_segment": ((*motor, "head"), "", motors.filament),
        "head_site": ((*motor, "head"), "um", np.where(motors.filament >= 0, motors.site, np.nan)),
        "tension": (motor, "pN", motors.tension),
        "species": (motor, "", motors.species),
    }
    solutes = (frame.state.solutes or {}).items()
    return columns | {f"free_{name}": (("cell_x", "cell_y", "cell_z"), "", own) for name, own in solutes}


def dataset(model: Model, states: Sequence[State]) -> xr.Dataset:
    frames, clocks = [], []
    for frame in each_frame(model, states):
        frames.append(_columns(frame))
        clocks.append((frame.state.time, frame.state.step, frame.state.strain))
    variables: dict[str, Any] = {}
    for name, (dimensions, unit, _) in frames[0].items():
        if count := max(len(own[name][2]) for own in frames):
            values = np.stack([padded(own[name][2], count) for own in frames])
            variables[name] = ("time", *dimensions), values, {"units": unit} if unit else {}
    times, steps, strains = map(np.array, zip(*clocks, strict=True))
    variables |= {
        "box_low": ("axis", np.asarray(model.space.low), {"units": "um"}),
        "box_high": ("axis", np.asarray(model.space.high), {"units": "um"}),
        "periodic": ("axis", np.array(model.space.periodic)),
    } | ({} if strains[0] is None else {"strain": ("time", strains)})
    labels = {"axis": list("xyz"), "end": ["minus", "plus"]}
    coordinates = {"time": ("time", times, {"units": "s"}), "step": ("time", steps), **labels}
    return xr.Dataset(
        variables, coordinates, {"source": "simulated by jlens", "format_version": FORMAT_VERSION}
    )


def write_netcdf(path: Path, model: Model, states: Sequence[State]) -> None:
    for module in ("h5py", "h5netcdf"):
        from_extra(module, "formats", "NetCDF")
    dataset(model, states).to_netcdf(path, engine="h5netcdf")


def write_zarr(path: Path, model: Model, states: Sequence[State]) -> None:
    from_extra("zarr", "formats", "Zarr")
    found = dataset(model, states)
    # Zarr's specification has strings of any length, and none of a fixed one.
    found = found.assign_coords({name: found[name].astype(object) for name in ("axis", "end")})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")  # Without it, xarray warns each reader.
        found.to_zarr(path, zarr_format=3)
