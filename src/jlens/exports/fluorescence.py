"""What a camera would record of labelled filaments and motors, looking along z, as an OME-TIFF."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.exports.frames import Frame, each_frame
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.arrays import Floats
from jlens.viz.output import from_extra

_MOST_PIXELS = 8192
_SAMPLES = 3
"""Points of light along a filament, for each pixel of its length."""


class Camera:
    """`jlens.export` describes the arguments."""

    def __init__(
        self,
        model: Model,
        pixel_size: float = 0.1,
        blur: float = 0.13,
        brightness: float = 2000.0,
        motor_brightness: float = 0.0,
        background: float = 100.0,
        read_noise: float = 2.0,
        seed: int = 0,
    ) -> None:
        self.pixel, self.blur = number("pixel_size", pixel_size, above=0), number("blur", blur, least=0)
        self.brightness = number("brightness", brightness, least=0)
        self.motor_brightness = number("motor_brightness", motor_brightness, least=0)
        self.background = number("background", background, least=0)
        self.read_noise = number("read_noise", read_noise, least=0)
        self.rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
        self.low, self.size = np.asarray(model.space.low, float)[:2], np.asarray(model.space.size, float)[:2]
        if (self.size.max() + 8 * self.blur) / self.pixel > _MOST_PIXELS:
            raise InputError(
                f"the box and its blur would be over {_MOST_PIXELS} pixels wide. Raise pixel_size"
            )
        self.shape = tuple(np.ceil(self.size[::-1] / self.pixel - 1e-9).astype(int).tolist())
        self.channels = ["filaments", *["bound motors"] * bool(self.motor_brightness)]

    def record(self, frame: Frame) -> Iterator[np.ndarray]:
        rods, present = frame.state.filaments, frame.filament >= 0
        length = np.asarray(np.where(rods.is_sphere, rods.length + 2 * rods.radius, rods.length))[present]
        counts = np.ceil(_SAMPLES * length / self.pixel).astype(int)
        own = np.repeat(np.arange(len(counts)), counts)
        share = (np.arange(len(own)) - (np.cumsum(counts) - counts)[own] + 0.5) / counts[own]
        minus, plus = np.moveaxis(frame.ends[present][own], 1, 0)
        sources = [(minus + share[:, None] * (plus - minus), (self.brightness * length / counts)[own])]
        if self.motor_brightness:
            bound = frame.heads[(frame.state.motors.filament >= 0).any(axis=1)].mean(axis=1)
            sources.append((bound, np.full(len(bound), self.motor_brightness)))
        for points, photons in sources:
            mean = np.minimum(self._expected(frame, points, photons) + self.background, 1e9)
            counted = self.rng.poisson(mean) + self.rng.normal(0, self.read_noise, self.shape)
            yield counted.round().clip(0, 2**16 - 1).astype(np.uint16)

    def _expected(self, frame: Frame, points: Floats, photons: Floats) -> Floats:
        margin = math.ceil(4 * self.blur / self.pixel) + 2
        image, points = np.zeros(np.add(self.shape, 2 * margin)), frame.wrapped(points)[:, :2] - self.low
        slant = 0.0 if frame.space.strain is None else float(frame.space.slant)
        for i, j in itertools.product(*((-1, 0, 1) if wraps else (0,) for wraps in frame.space.wraps[:2])):
            shift = [i * self.size[0] + j * slant * self.size[1], j * self.size[1]]
            place = (points + shift)[:, ::-1] / self.pixel - 0.5 + margin
            seen = np.all((place >= 1) & (place <= np.subtract(image.shape, 2)), axis=1)
            nearest = np.round(place[seen]).astype(int)
            off = place[seen] - nearest
            shares = np.stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
            for row, column in itertools.product(range(3), repeat=2):
                weight = photons[seen] * shares[row, :, 0] * shares[column, :, 1]
                np.add.at(image, tuple((nearest + np.array([row, column]) - 1).T), weight)
        # Those shares add 1/4 to a point's variance wherever it lies, and a pixel's own width adds 1/12.
        width = math.sqrt(max((self.blur / self.pixel) ** 2 - 1 / 6, 0))
        return gaussian_filter(image, width, mode="constant")[margin:-margin, margin:-margin]


def write_movie(path: Path, model: Model, states: Sequence[State], **options: Any) -> None:
    tifffile, camera = from_extra("tifffile", "formats", "OME-TIFF"), Camera(model, **options)
    times = np.array([float(state.time) for state in states])
    planes, gaps = np.repeat(times, len(camera.channels)).tolist(), np.diff(times)
    description = {
        "axes": "TCYX",
        "Name": "Simulated by jlens",
        "Channel": {"Name": camera.channels},
        "Plane": {"DeltaT": planes, "DeltaTUnit": ["s"] * len(planes)},
        **{f"PhysicalSize{axis}": camera.pixel for axis in "XY"},
        **{f"PhysicalSize{axis}Unit": "µm" for axis in "XY"},
    }
    if len(gaps) and np.allclose(gaps, gaps.mean(), rtol=1e-3):
        description |= {"TimeIncrement": float(gaps.mean()), "TimeIncrementUnit": "s"}
    shape = (len(times), len(camera.channels), *camera.shape)
    tifffile.imwrite(
        path,
        (image for frame in each_frame(model, states) for image in camera.record(frame)),
        shape=shape,
        dtype=np.uint16,
        ome=True,
        bigtiff=2 * math.prod(shape) > 2**32 - 2**25,
        photometric="minisblack",
        resolution=(1e4 / camera.pixel,) * 2,
        resolutionunit="CENTIMETER",
        metadata=description,
    )
