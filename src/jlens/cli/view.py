"""`jlens view`."""

import argparse
from pathlib import Path
from typing import Any

from jlens.errors import InputError

_SHARED = ("color", "limits", "cmap", "motors", "angle", "region", "background")
_BY_FORMAT = ("pixels", "fps", "megabytes")


def register(commands: Any) -> None:
    command = commands.add_parser(
        "view",
        help="draw a run as a 3D page, a picture or a movie",
        description="Draw the results of jlens or of aLENS. The name after --out chooses what to make: an "
        "interactive page (.html), the last frame (.png, .jpg, .pdf, .svg) or a movie (.gif, .mp4).",
        argument_default=argparse.SUPPRESS,
    )
    command.set_defaults(command=_view, out=None, overwrite=False, frames=":")
    add = command.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of a run")
    add("--out", type=Path, metavar="FILE", help="the file to write (default: DIR/view.html)")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--frames", metavar="SLICE", help="a frame or START:STOP:STEP, as in Python (default: all)")
    add("--color", metavar="NAME", help="polarity (default), order, polar_order or force")
    add("--limits", type=float, nargs=2, metavar=("LOW", "HIGH"), help="the ends of the colour scale")
    add("--cmap", metavar="NAME", help="a Matplotlib colour map")
    add("--motors", choices=("bound", "all", "none"), help="which to draw (default: bound)")
    add("--angle", nargs="+", metavar="A", help="x, y, z, or the azimuth and elevation in degrees")
    add("--region", action="append", metavar="AXIS=LOW:HIGH", help="show only this part, in µm; repeatable")
    add("--background", metavar="COLOR", help="such as white")
    add("--pixels", type=int, metavar="N", help="the width of a picture or a movie")
    add("--fps", type=float, metavar="N", help="frames a second of a movie (default: 10)")
    add("--megabytes", type=float, metavar="N", help="the room for frames in a page (default: 50)")


def _view(options: argparse.Namespace) -> None:
    from jlens.viz import movies, page, pictures

    out = options.out or options.folder / "view.html"
    makers: dict[str, tuple[Any, tuple[str, ...]]] = {
        **dict.fromkeys(page.SUFFIXES, (page.view, ("megabytes",))),
        **dict.fromkeys(pictures.SUFFIXES, (pictures.snapshot, ("pixels",))),
        **dict.fromkeys(movies.SUFFIXES, (movies.movie, ("pixels", "fps"))),
    }
    if out.suffix.lower() not in makers:
        raise InputError(f"{out}: the name must end in one of {', '.join(makers)}")
    make, own = makers[out.suffix.lower()]
    given = {name: value for name, value in vars(options).items() if name in _SHARED + _BY_FORMAT}
    for name in given.keys() - {*_SHARED, *own}:
        raise InputError(f"--{name} does not apply to a {out.suffix} file")
    if len(given.get("angle", ())) == 1:
        (given["angle"],) = given["angle"]
    if "region" in given:
        parts = (text.partition("=") for text in given["region"])
        given["region"] = {axis: interval.split(":") for axis, _, interval in parts}
    make(chosen_frames(options), out=out, overwrite=options.overwrite, **given)
    print(f"Wrote {out}")


def chosen_frames(options: argparse.Namespace) -> Any:
    from jlens.io.trajectory import open_trajectory

    trajectory = open_trajectory(options.folder)
    frames = trajectory[_slice(options.frames)]
    if not len(frames):
        raise InputError(f"--frames {options.frames} selects none of the {len(trajectory)} frames")
    return frames


def _slice(text: str) -> slice:
    try:
        if ":" not in text:
            return slice(int(text), int(text) + 1 or None)
        chosen = slice(*(int(part) if part else None for part in text.split(":")))
        chosen.indices(0)
    except (TypeError, ValueError):
        raise InputError(f"--frames takes a number or START:STOP:STEP, not {text!r}") from None
    return chosen
