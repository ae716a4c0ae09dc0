"""One frame as a Matplotlib figure, with its time, scale bar and key."""

import io
import math
import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from jlens.core.state import State
from jlens.errors import InputError
from jlens.numerics.arguments import whole_number
from jlens.viz import style as colors
from jlens.viz.capsules import Capsules
from jlens.viz.output import Target
from jlens.viz.raster import render
from jlens.viz.scene import Layer, Scene

SUFFIXES = (".png", ".jpg", ".pdf", ".svg")

_INCHES = 7.0
_SIDE, _HEADER, _FOOTER, _TALLEST = 0.03, 0.065, 0.09, 0.8  # In widths of the picture.


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot has not been started."""
        return _encoded(self, "png")


def snapshot(
    *source: Any,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    pixels: int = 900,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """A Matplotlib figure of `(model, state)`, or of the last frame of a trajectory or a run's folder.

    Args:
        source: a run's folder, a trajectory, `model, state` or `model, states`.
        out: a `.png`, `.jpg`, `.pdf` or `.svg` file to write. An existing one needs `overwrite`.
        overwrite: replace a file that exists.
        pixels: the picture's width.
        ax: Matplotlib axes to draw in, in place of a new figure.
        options: `color`, `limits`, `cmap`, `motors`, `angle`, `region` and `background`; see `jlens.viz`.
    """
    target = Target(out, overwrite, SUFFIXES)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    scene = Scene(source, options, last_only=True)
    easel = Easel(scene, pixels, ax)
    easel.draw(scene.state(0))
    if target.suffix:
        target.write(_encoded(easel.figure, target.suffix[1:]))
    return easel.figure


class Easel:
    """Axes that show the frames of a scene in turn."""

    def __init__(self, scene: Scene, pixels: int, ax: Axes | None = None) -> None:
        if not 100 <= (pixels := whole_number("pixels", pixels)) <= 4000:
            raise InputError(f"pixels must be a whole number from 100 to 4000, not {pixels!r}")
        self.scene, self.axes = scene, colors.camera_axes(*scene.angle)
        ends, radius = scene.hull.ends @ self.axes.T, scene.hull.radius[:, None, None]
        low, high = (ends - radius).min(axis=(0, 1)), (ends + radius).max(axis=(0, 1))
        size = np.maximum(high - low, 1e-9)
        self.scale = pixels * min((1 - 2 * _SIDE) / size[0], _TALLEST / size[1])
        self.shape = round(self.scale * size[1] + pixels * (_HEADER + _FOOTER)), pixels
        self.shift = np.array([(pixels - self.scale * size[0]) / 2, pixels * _FOOTER, 0]) - self.scale * low
        # A thin layer, seen from above, has no far side to fade.
        near = self.scale * size[2]
        self.depths = near - max(near, self.scale * size[:2].min() / 2), near

        if ax is None:
            inches = (_INCHES, _INCHES * (self.shape[0] + 1e-6) / pixels)
            ax = _Picture(inches, (pixels + 1e-6) / _INCHES, facecolor=scene.style.background).add_axes(
                (0, 0, 1, 1)
            )
        self.figure: Figure = ax.get_figure(root=True)  # type: ignore[assignment]
        self._image = ax.imshow(np.zeros((*self.shape, 3)), extent=(0, 1, 0, self.shape[0] / pixels))
        ax.set_axis_off()
        self._text: dict[str, Any] = dict(
            color=scene.style.ink, fontsize=max(1.45 * ax.bbox.width / self.figure.dpi, 5)
        )
        self._clock = ax.text(_SIDE, self.shape[0] / pixels - _HEADER / 2, "", va="center", **self._text)
        self._scale_bar(ax)
        self._key(ax)

    def draw(self, state: State) -> None:
        scene = self.scene
        layers = [*scene.layers(state), *scene.scenery]
        halves = [np.tile(to_rgb(layer.color), (len(layer.capsules.radius), 2, 1)) for layer in layers]
        if scene.coloring is None:
            halves[0][:, 0] = to_rgb(colors.MINUS_END)
        else:
            values = scene.coloring.values(scene.model, state)[layers[0].capsules.source]
            mapped = scene.style.cmap(np.asarray(Normalize(*scene.limits)(values)).clip(0, 1))[:, :3]
            halves[0][:] = np.where(np.isnan(values)[:, None], to_rgb(colors.NO_VALUE), mapped)[:, None]
        seen = Capsules.join([self._projected(layer) for layer in layers])
        self._image.set_data(
            render(seen, np.concatenate(halves), self.shape, self.depths, scene.style.background)
        )
        self._clock.set_text(f"t = {float(state.time):.6g} s")

    def pixels(self) -> NDArray[np.uint8]:
        """The whole figure, `[rows, columns, 3]`."""
        return np.frombuffer(_encoded(self.figure, "rgba"), np.uint8).reshape(*self.shape, 4)[..., :3]

    def _projected(self, layer: Layer) -> Capsules:
        ends = self.scale * layer.capsules.ends @ self.axes.T + self.shift
        if layer.behind:
            ends[:, :, 2] = self.depths[0] - 1
        return layer.capsules._replace(ends=ends, radius=self.scale * layer.capsules.radius)

    def _scale_bar(self, ax: Axes) -> None:
        room = 0.2 * self.shape[1] / self.scale
        decade = 10.0 ** math.floor(math.log10(room))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= room * (1 + 1e-9))
        width, level = length * self.scale / self.shape[1], 0.3 * _FOOTER
        ax.add_line(
            Line2D([_SIDE, _SIDE + width], [level] * 2, color=self._text["color"], solid_capstyle="butt")
        )
        ax.text(_SIDE + width / 2, level + 0.008, f"{length:g} µm", ha="center", va="bottom", **self._text)

    def _key(self, ax: Axes) -> None:
        scene, ink, font = self.scene, self._text["color"], 0.9 * self._text["fontsize"]
        entries = {} if scene.coloring else {"minus end": colors.MINUS_END, "plus end": scene.style.plus_end}
        if all(np.all(state.filaments.is_sphere) for state in scene.samples):
            entries = {}
        for state in scene.samples:
            entries |= {
                layer.name: layer.color for layer in scene.layers(state)[1:] if len(layer.capsules.ends)
            }
        if entries:
            ax.legend(
                [
                    Line2D([], [], color=color, linewidth=font / 2, solid_capstyle="round")
                    for color in entries.values()
                ],
                list(entries),
                loc="upper right",
                ncols=min(len(entries), 5),
                frameon=False,
                labelcolor=ink,
                fontsize=font,
                handlelength=0.9,
                columnspacing=1.1,
                borderaxespad=0.8,
            )
        if scene.coloring:
            place = ax.inset_axes((0.62, 0.45 * _FOOTER, 0.33, 0.012), transform=ax.transData)
            scale = ScalarMappable(Normalize(*scene.limits), scene.style.cmap)
            bar = self.figure.colorbar(
                scale, place, orientation="horizontal", ticks=MaxNLocator(4), format="%.4g"
            )
            bar.outline.set_visible(False)  # type: ignore[operator]
            place.tick_params(colors=ink, labelsize=font, length=2, pad=1.5)
            ax.text(
                0.6,
                0.45 * _FOOTER + 0.006,
                scene.coloring.label,
                ha="right",
                va="center",
                color=ink,
                fontsize=font,
            )


def _encoded(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    # The size is fixed, whatever the user's settings for saving are.
    figure.savefig(buffer, format=format, dpi=figure.dpi, bbox_inches=figure.bbox_inches)
    return buffer.getvalue()
