"""`jlens export`."""

import argparse
from pathlib import Path
from typing import Any

from jlens.cli.view import chosen_frames

_CAMERA = {
    "pixel_size": "µm (default: 0.1)",
    "blur": "µm, the standard deviation of a point's image (default: 0.13)",
    "brightness": "photons in a frame from each µm of filament (default: 2000)",
    "motor_brightness": "photons from each bound motor, in a second channel (default: none)",
    "background": "photons in each pixel (default: 100)",
    "read_noise": "photons (default: 2)",
    "seed": "for the noise (default: 0)",
}


def register(commands: Any) -> None:
    command = commands.add_parser(
        "export",
        help="write a run for xarray, MDAnalysis, Simularium or ImageJ",
        description="The name after --out chooses the format: .nc or .zarr for xarray, .h5md for MDAnalysis, "
        ".simularium, or .ome.tif for a synthetic fluorescence movie.",
    )
    command.set_defaults(command=_export)
    add = command.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a run")
    add("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--frames", default=":", metavar="SLICE", help="a frame or START:STOP:STEP (default: all)")
    add = command.add_argument_group("fluorescence movies").add_argument
    for name, text in _CAMERA.items():
        add(f"--{name.replace('_', '-')}", type=int if name == "seed" else float, metavar="N", help=text)


def _export(options: argparse.Namespace) -> None:
    from jlens.exports.writing import export

    camera = {name: value for name in _CAMERA if (value := getattr(options, name)) is not None}
    export(chosen_frames(options), out=options.out, overwrite=options.overwrite, **camera)
    print(f"Wrote {options.out}")
