"""The figure of a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities

_AXES = {"active_fraction": "fraction of active motors", "load": "load (pN)", "time": "time (s)"}
_MOST_NAMED = 8


def draw(curves: Sequence[Any], history: list[dict[str, Any]], findings: list[str]) -> Figure:
    figure = Figure(figsize=(4.8 * len(curves) + 3.4, 4.2), layout="constrained")
    *panels, trail = figure.subplots(1, len(curves) + 1, width_ratios=[3] * len(curves) + [2])
    for panel, (assay, data, _, fitted) in zip(panels, curves, strict=True):
        name = fitted.condition_name if isinstance(fitted, Velocities) else None
        _compare(panel, Measurements.of(data, name), Measurements.of(fitted))
        panel.set_title(f"{assay} assay")
    for stage, style in (("search", "C0.-"), ("refine", "C1s-")):
        steps = [(k, entry["chi_square"]) for k, entry in enumerate(history) if entry["stage"] == stage]
        trail.plot(*zip(*steps, strict=True), style, label=stage)
    trail.set(xlabel="iteration", ylabel="χ²")
    trail.set_yscale("symlog", linthresh=1)
    trail.set_ylim(bottom=0)
    trail.xaxis.set_major_locator(MaxNLocator(integer=True))
    trail.legend(fontsize="small")
    figure.suptitle(",   ".join(findings), fontsize="medium", wrap=True)
    return figure


def _compare(panel: Axes, data: Measurements, fitted: Measurements) -> None:
    """Against the condition with the most values, with a line for each set of the others."""
    scale, unit = (1e3, "nm/s") if data.unit == "µm/s" and np.abs(data.value).max() < 0.1 else (1, data.unit)
    columns = dict(data.conditions)
    name = max(columns, key=lambda name: len(set(columns[name])), default="")
    x = columns.pop(name, np.zeros(len(data)))
    others = {key: values for key, values in columns.items() if np.ptp(values)}
    series = [
        ", ".join(f"{key} {values[row]:g}" for key, values in others.items()) for row in range(len(data))
    ]
    source = f"{'simulated ' * data.simulated}data: {data.source}"
    source = (source if len(source) < 50 else source[:47] + "...").replace("$", r"\$")
    for k, label in enumerate(dict.fromkeys(series)):
        rows = np.array([row for row in np.argsort(x) if series[row] == label])
        color = f"C{k + 1}"
        marks: dict[str, Any] = dict(fmt="o", mfc="none", capsize=3, label=None if k else source)
        panel.errorbar(
            x[rows],
            scale * data.value[rows],
            scale * data.error[rows],
            color=color if others else "k",
            **marks,
        )
        line: dict[str, Any] = dict(
            fmt=".-", color=color, label=f"fit{label and ': '}{label}" if k < _MOST_NAMED else None
        )
        panel.errorbar(
            x[rows] + 0.2 * (not name), scale * fitted.value[rows], scale * fitted.error[rows], **line
        )
    panel.set(xlabel=_AXES.get(name, name), ylabel=data.quantity + (unit and f" ({unit})"))
    if not name:
        panel.set(xticks=[], xlim=(-1, 1.2))
        panel.update_datalim([(0, 0), (0, 1.5 * scale * data.value[0])])
        panel.autoscale_view(scalex=False)
    elif x.min() > 0 and x.max() > 100 * x.min():
        panel.set_xscale("log")
    panel.legend(fontsize="small")
