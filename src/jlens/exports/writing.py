"""`export`, which chooses a format by the file's name."""

import inspect
import os
from collections.abc import Callable
from typing import Any

from jlens.errors import InputError
from jlens.exports.fluorescence import Camera, write_movie
from jlens.exports.h5md import write_h5md
from jlens.exports.labelled import write_netcdf, write_zarr
from jlens.exports.simularium import write_simularium
from jlens.viz.output import Target
from jlens.viz.scene import frames_of

_WRITERS: dict[str, Callable[..., None]] = {
    ".nc": write_netcdf,
    ".zarr": write_zarr,
    ".h5md": write_h5md,
    ".simularium": write_simularium,
    ".tif": write_movie,
    ".tiff": write_movie,
}


def export(*source: Any, out: str | os.PathLike[str], overwrite: bool = False, **camera: Any) -> None:
    """Write frames for another program. It needs the `formats` extra.

        jlens.export("out/asters", out="asters.nc")
        jlens.export("out/asters", out="asters.ome.tif", pixel_size=0.065)

    Args:
        source: a run's folder, a trajectory, `model, state` or `model, states`.
        out: a name that ends in `.nc` or `.zarr` for xarray, `.h5md` for MDAnalysis, `.simularium`, or
            `.ome.tif` for a synthetic fluorescence movie.
        overwrite: replace a file that exists.
        camera: for a movie, `pixel_size` (0.1 µm); `blur`, the standard deviation of a point's image
            (0.13 µm); `brightness`, the photons in a frame from each µm of filament (2,000);
            `motor_brightness`, those from a bound motor, in a second channel (0); `background`, those in each
            pixel (100); `read_noise`, in photons (2); and a `seed` for the noise.
    """
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the name of a file, not {out!r}")
    target = Target(out, overwrite, _WRITERS)
    write = _WRITERS[suffix := str(target.suffix)]
    known = list(inspect.signature(Camera).parameters)[1:] if write is write_movie else []
    for name in camera.keys() - set(known):
        raise InputError(
            f"{name} does not apply to a {target.suffix} file, which takes {known or 'no options'}"
        )
    model, states = frames_of(source)
    with target.staged() as path:
        write(path.with_suffix(suffix), model, states, **camera)
        path.with_suffix(suffix).replace(path)
