"""Frames as a GIF or an MP4."""

import base64
import contextlib
import io
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from jlens.errors import InputError
from jlens.numerics.arguments import number, switch
from jlens.runtime.progress import progress_bar
from jlens.viz.output import Shown, Target, from_extra
from jlens.viz.pictures import Easel
from jlens.viz.scene import Scene

SUFFIXES = (".gif", ".mp4")


def movie(
    *source: Any,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    pixels: int = 640,
    fps: float = 10,
    progress: bool = True,
    **options: Any,
) -> Shown:
    """A movie of a run's folder, a trajectory or `(model, states)`. A notebook plays what it returns.

    Args:
        source: a run's folder, a trajectory, `model, state` or `model, states`.
        out: a `.gif` file to write, or with the `viz` extra an `.mp4`. An existing one needs `overwrite`.
        overwrite: replace a file that exists.
        pixels: the movie's width.
        fps: frames a second.
        progress: show a progress bar.
        options: `color`, `limits`, `cmap`, `motors`, `angle`, `region` and `background`; see `jlens.viz`.
    """
    target = Target(out, overwrite, SUFFIXES)
    fps, progress = number("fps", fps), switch("progress", progress)
    if not 0.1 <= fps <= 50:
        raise InputError(f"fps must be from 0.1 to 50, not {fps!r}")
    scene = Scene(source, options)
    easel, count = Easel(scene, pixels), len(scene.frames)

    def images() -> Iterator[NDArray[np.uint8]]:
        for frame in progress_bar(range(count), unit="frame", disable=not progress):
            easel.draw(scene.state(frame))
            yield easel.pixels()

    if target.suffix == ".mp4":
        content = _mp4(images(), easel.shape, fps)
        tag = '<video controls loop muted style="max-width: 100%" src="data:video/mp4;base64,{}"></video>'
    else:
        content = _gif(images(), fps)
        tag = '<img alt="A movie of the simulation" src="data:image/gif;base64,{}">'
    target.write(content)
    return Shown(f"Movie of {count} frames", tag.format(base64.b64encode(content).decode()))


def _gif(images: Iterator[NDArray[np.uint8]], fps: float) -> bytes:
    frames = (Image.fromarray(image).quantize(method=Image.Quantize.FASTOCTREE) for image in images)
    buffer = io.BytesIO()
    next(frames).save(buffer, "GIF", save_all=True, append_images=frames, duration=1000 / fps, loop=0)
    return buffer.getvalue()


def _mp4(images: Iterator[NDArray[np.uint8]], shape: tuple[int, int], fps: float) -> bytes:
    imageio_ffmpeg = from_extra("imageio_ffmpeg", "viz", "an MP4 movie")
    height, width = (side - side % 2 for side in shape)  # H.264 needs even sides.
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        path = Path(folder) / "movie.mp4"
        # The package's own writer forks this process, which JAX's threads do not survive safely.
        options = f"-v error -f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i - -c:v libx264"
        command = [imageio_ffmpeg.get_ffmpeg_exe(), *options.split(), "-pix_fmt", "yuv420p", str(path)]
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        assert encoder.stdin
        try:
            with contextlib.suppress(BrokenPipeError), encoder.stdin:
                for image in images:
                    encoder.stdin.write(image[:height, :width].tobytes())
        finally:
            encoder.wait()
        if encoder.returncode:
            log.seek(0)
            raise OSError(f"ffmpeg could not write the movie: {log.read(500).decode(errors='replace')}")
        return path.read_bytes()
