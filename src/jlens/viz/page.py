"""The interactive view: one HTML page that holds the viewer and the frames."""

import base64
import html
import importlib.resources
import json
import os
import re
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from jlens.core.state import State
from jlens.errors import InputError, warn
from jlens.numerics.arguments import number
from jlens.viz import style as colors
from jlens.viz.capsules import Capsules
from jlens.viz.colorings import COLORINGS, Coloring
from jlens.viz.output import Shown, Target
from jlens.viz.raster import FADE, LIGHT
from jlens.viz.scene import Layer, Scene, evenly

SUFFIXES = (".html",)

_NO_VALUE = 255  # A value is a byte, and the scale takes the others.

Scales = list[tuple[Coloring, tuple[float, float]]]


def view(
    *source: Any,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    megabytes: float = 50,
    **options: Any,
) -> Shown:
    """A 3D view with a time slider, of a run's folder, a trajectory, or a model and its states.

    A notebook shows what it returns.

    Args:
        source: a run's folder, a trajectory, `model, state` or `model, states`.
        out: an `.html` file to write, which works offline. An existing one needs `overwrite`.
        overwrite: replace a file that exists.
        megabytes: the room for frames. If they need more, evenly spread ones are kept, with a warning.
        options: `color`, `limits`, `cmap`, `motors`, `angle`, `region` and `background`; see `jlens.viz`.
    """
    target = Target(out, overwrite, SUFFIXES)
    # A browser cannot read a string of over 512 MB.
    if not 0 < (megabytes := number("megabytes", megabytes)) <= 400:
        raise InputError(f"megabytes must be above 0 and at most 400, not {megabytes!r}")
    scene = Scene(source, options)
    scales, count = _scales(scene), len(scene.frames)
    largest = max(len(json.dumps(_frame(scene, state, scales))) for state in scene.samples)
    kept = evenly(count, max(int(megabytes * 1e6 // largest), 1))
    if len(kept) < count:
        message = f"the view keeps {len(kept)} of {count} frames, to stay within megabytes={megabytes:g}"
        warn(message)
    data = _setting(scene, scales) | {"frames": [_frame(scene, scene.state(k), scales) for k in kept]}
    files = importlib.resources.files("jlens.viz")
    parts = {
        "viewer": "\n".join((files / name).read_text("utf-8") for name in ("capsules.js", "viewer.js")),
        "data": json.dumps(data, separators=(",", ":")).replace("<", r"\u003c"),
    }
    page = re.sub(r"\{\{(\w+)\}\}", lambda match: parts[match[1]], (files / "viewer.html").read_text("utf-8"))
    target.write(page.encode("utf-8"))
    # A frame of its own keeps the page's scripts and styles apart from the notebook's.
    frame = '<iframe title="3D view" sandbox="allow-scripts" style="width: 100%; height: 560px; border: 0"'
    return Shown(f"3D view of {len(kept)} frames", f'{frame} srcdoc="{html.escape(page)}"></iframe>')


def _scales(scene: Scene) -> Scales:
    """The colourings in the page's menu besides polarity, with the chosen one first."""
    chosen: Scales = [(scene.coloring, scene.limits)] if scene.coloring else []
    last, names = scene.samples[-1], []
    if last.motors.count:
        names += ["order", "polar_order"]
    if last.motors.count or len(last.links):
        names.append("force")
    if not scene.is_stored:
        names.append("contact_force")
    others = [COLORINGS[name] for name in names if COLORINGS[name] is not scene.coloring]
    return chosen + [(coloring, coloring.scale(scene.model, scene.samples)) for coloring in others]


def _setting(scene: Scene, scales: Scales) -> dict[str, Any]:
    axes, hull = colors.camera_axes(*scene.angle), scene.hull
    points = hull.ends.reshape(-1, 3)
    center, radius = (points.min(axis=0) + points.max(axis=0)) / 2, np.repeat(hull.radius, 2)
    return {
        "center": center.tolist(),
        "reach": float((np.linalg.norm(points - center, axis=1) + radius).max()),
        "half": (np.abs((points - center) @ axes.T) + radius[:, None]).max(axis=0).tolist(),
        "extent": (np.abs(points - center) + radius[:, None]).max(axis=0).tolist(),
        "angle": scene.angle,
        "background": to_hex(scene.style.background),
        "ink": scene.style.ink,
        "light": LIGHT.tolist(),
        "fade": FADE,
        "minus": colors.MINUS_END,
        "palette": [*map(to_hex, scene.style.cmap(np.linspace(0, 1, _NO_VALUE))), colors.NO_VALUE],
        "scales": [{"label": coloring.label, "limits": limits} for coloring, limits in scales],
        "scale": 0 if scene.coloring else -1,
        "layers": [_heading(layer) for layer in scene.layers(scene.samples[0])],
        "scenery": [_heading(layer) | _packed(layer.capsules) for layer in scene.scenery],
    }


def _heading(layer: Layer) -> dict[str, Any]:
    return {"name": layer.name, "color": layer.color, "behind": layer.behind}


def _frame(scene: Scene, state: State, scales: Scales) -> dict[str, Any]:
    layers = scene.layers(state)
    filaments, values = layers[0].capsules, []
    for coloring, (low, high) in scales:
        share = ((coloring.values(scene.model, state) - low) / (high - low)).clip(0, 1)[filaments.source]
        values.append(_text(np.where(np.isnan(share), _NO_VALUE, share * (_NO_VALUE - 1)), "u1"))
    return {
        "time": float(state.time),
        "layers": [_packed(layer.capsules) for layer in layers],
        "middle": _text(255 * filaments.middle.clip(0, 1), "u1"),
        "values": values,
    }


def _packed(capsules: Capsules) -> dict[str, Any]:
    """Seven 16-bit fractions for each capsule: its ends within their bounding box, and its radius."""
    points = capsules.ends.reshape(-1, 3) if len(capsules.ends) else np.zeros((1, 3))
    low, size = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-9)
    thickest = float(capsules.radius.max(initial=1e-9))
    fractions = np.column_stack([((capsules.ends - low) / size).reshape(-1, 6), capsules.radius / thickest])
    return {
        "low": low.tolist(),
        "size": size.tolist(),
        "thickest": thickest,
        "shapes": _text(65535 * fractions, "<u2"),
    }


def _text(values: Any, dtype: str) -> str:
    return base64.b64encode(np.round(values).astype(dtype).tobytes()).decode()
