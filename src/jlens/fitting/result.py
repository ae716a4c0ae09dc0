"""What a fit returns."""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jlens.core.summary import printable
from jlens.fitting.coordinates import Floats
from jlens.io.files import write_file
from jlens.io.tables.velocities import Velocities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1

_AXES = {"active_fraction": "fraction of active motors", "load": "load (pN)"}


class Fitted(NamedTuple):
    value: float
    stderr: float
    """Infinite if the data do not determine the parameter. Its value is then only where the fit left it."""
    determined: bool
    start: float
    unit: str
    route: dict[str, int]
    """The number of data points at which the search direction came from each route."""


class Curve(NamedTuple):
    assay: str
    data: Velocities
    weighted_error: Floats
    """The data's errors as the fit used them, after the floor. µm/s."""
    fitted: Velocities
    """Simulated at the fitted values, with the simulation's own errors."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    parameters: dict[str, Fitted]
    correlation: Floats
    """`[parameters, parameters]`, in that order."""
    fixed: dict[str, float]
    chi_square: float
    degrees_of_freedom: int
    converged: bool
    notes: list[str]
    """What a reader of the numbers should know."""
    history: list[dict[str, Any]]
    """The `stage`, `values` and `chi_square` at each iteration."""
    curves: list[Curve]
    runs: int
    """The number of simulations that the fit took."""

    @property
    def values(self) -> dict[str, float]:
        """The fitted and the fixed parameters, as `Assay.simulate` takes them."""
        return {name: fitted.value for name, fitted in self.parameters.items()} | self.fixed

    def __repr__(self) -> str:
        return printable("\n".join(self._lines()))

    def _lines(self) -> list[str]:
        lines = []
        for name, p in self.parameters.items():
            found = f"= {p.value:.4g} ± {p.stderr:.2g} {p.unit}" if p.determined else "is not determined"
            routes = ", ".join(f"{route} at {count}" for route, count in p.route.items())
            lines.append(f"{name} {found.strip()}  (from {p.start:.4g}; direction by {routes} of the points)")
        lines.append(
            f"χ² = {self.chi_square:.3g} for {self.degrees_of_freedom} degrees of freedom, in {self.runs} "
            "runs"
        )
        return lines + self.notes

    def as_dict(self) -> dict[str, Any]:
        """The contents of `fit.json`. What is not a finite number is None."""
        data = [
            {
                "assay": assay,
                "source": data.source,
                "simulated": data.simulated,
                "condition_name": data.condition_name,
                "condition": data.condition,
                "velocity": data.velocity,
                "error": data.error,
                "weighted_error": weighted,
                "fitted": fitted.velocity,
                "fitted_error": fitted.error,
            }
            for assay, data, weighted, fitted in self.curves
        ]
        plain = {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if field.name != "curves"
        }
        plain["parameters"] = {name: fitted._asdict() for name, fitted in self.parameters.items()}
        return _for_json({"format_version": FORMAT_VERSION, **plain, "data": data})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `fit.json` and `fit.png`."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_file(folder / "fit.json", [json.dumps(self.as_dict(), indent=2).encode("utf-8"), b"\n"])
        self.plot().savefig(folder / "fit.png", dpi=150)

    def plot(self) -> "Figure":
        """Each data set against its fit, and χ² at each iteration."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        figure = Figure(figsize=(4.8 * len(self.curves) + 3.4, 4.2), layout="constrained")
        *panels, trail = figure.subplots(1, len(self.curves) + 1, width_ratios=[3] * len(self.curves) + [2])
        for panel, (assay, data, _, fitted) in zip(panels, self.curves, strict=True):
            scale, unit = (1e3, "nm/s") if np.abs(data.velocity).max() < 0.1 else (1, "µm/s")
            x, order = np.nan_to_num(data.condition), np.argsort(data.condition)
            label = f"{'simulated ' * data.simulated}data: {data.source}"
            label = (label if len(label) < 50 else label[:47] + "...").replace("$", r"\$")
            panel.errorbar(
                x, scale * data.velocity, scale * data.error, fmt="ko", mfc="none", capsize=3, label=label
            )
            x = x[order] + 0.2 * (len(x) == 1 and np.isnan(data.condition[0]))
            panel.errorbar(
                x, scale * fitted.velocity[order], scale * fitted.error[order], fmt="C1.-", label="fit"
            )
            name = data.condition_name or fitted.condition_name or ""
            panel.set(xlabel=_AXES.get(name, name), ylabel=f"velocity ({unit})", title=f"{assay} assay")
            if np.isnan(data.condition[0]):
                panel.set(xticks=[], xlim=(-1, 1.2), ylim=sorted((0, 1.5 * scale * data.velocity[0])))
            panel.legend(fontsize="small")
        for stage, style in (("search", "C0.-"), ("refine", "C1s-")):
            steps = [
                (k, entry["chi_square"]) for k, entry in enumerate(self.history) if entry["stage"] == stage
            ]
            trail.plot(*zip(*steps, strict=True), style, label=stage)
        trail.set(xlabel="iteration", ylabel="χ²")
        trail.set_yscale("symlog", linthresh=1)
        trail.set_ylim(bottom=0)
        trail.xaxis.set_major_locator(MaxNLocator(integer=True))
        trail.legend(fontsize="small")
        found = [line.partition("  (")[0] for line in self._lines()[: len(self.parameters)]]
        figure.suptitle(",   ".join(found), fontsize="medium", wrap=True)
        return figure


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _for_json(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _for_json(value.tolist())
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
