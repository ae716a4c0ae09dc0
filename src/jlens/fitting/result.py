"""What a fit returns."""

import dataclasses
import json
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jlens.core.display import html_table, html_text
from jlens.core.summary import printable
from jlens.fitting.coordinates import Floats, flattened
from jlens.io.files import write_file
from jlens.io.laws import path_name
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2
"""A fit of single numbers to velocities needs nothing beyond version 1, and is written as that."""


class Fitted(NamedTuple):
    value: Any
    """A float, or an array or a network if that was fitted entry by entry. So are `stderr` and `start`."""
    stderr: Any
    """Infinite if the data do not determine the parameter. Its value is then only where the fit left it."""
    determined: bool
    start: Any
    unit: str
    route: dict[str, int]
    """The number of data points at which the search direction came from each route."""


class Curve(NamedTuple):
    assay: str
    data: Velocities | Measurements
    weighted_error: Floats
    """The data's errors as the fit used them, after the floor."""
    fitted: Velocities | Measurements
    """Simulated at the fitted values, with the simulation's own errors."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    parameters: dict[str, Fitted]
    correlation: Floats
    """`[parameters, parameters]`, in that order, with a row for each entry of an array."""
    fixed: dict[str, Any]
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
    def values(self) -> dict[str, Any]:
        """The fitted and the fixed parameters, as `Assay.simulate` takes them."""
        return {name: fitted.value for name, fitted in self.parameters.items()} | self.fixed

    def __repr__(self) -> str:
        return printable("\n".join(self._lines()))

    def _repr_html_(self) -> str:
        def cells(name: str, p: Fitted) -> tuple[str, ...]:
            if not isinstance(p.value, float):
                return name, f"{len(flattened(p.value))} entries", "", p.unit, ""
            found = (f"{p.value:.4g}", f"{p.stderr:.2g}") if p.stderr < math.inf else ("not determined", "")
            return name, *found, p.unit, f"{p.start:.4g}"

        rows = [cells(*each) for each in self.parameters.items()]
        table = html_table(("parameter", "value", "standard error", "unit", "start"), rows)
        return table + html_text("\n".join(self._lines()[len(rows) :]))

    def _lines(self) -> list[str]:
        lines = []
        for name, p in self.parameters.items():
            routes = ", ".join(f"{route} at {count}" for route, count in p.route.items())
            found, origin = f"has {len(flattened(p.value))} entries", ""
            if isinstance(p.value, float):
                found = (
                    f"= {p.value:.4g} ± {p.stderr:.2g} {p.unit}"
                    if p.stderr < math.inf
                    else "is not determined"
                )
                origin = f"from {p.start:.4g}; "
            lines.append(f"{name} {found.strip()}  ({origin}direction by {routes} of the points)")
        lines.append(
            f"χ² = {self.chi_square:.3g} for {self.degrees_of_freedom} degrees of freedom, in {self.runs} "
            "runs"
        )
        return lines + self.notes

    def as_dict(self) -> dict[str, Any]:
        """The contents of `fit.json`. What is not a finite number is None."""
        plain = {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if field.name != "curves"
        }
        plain["parameters"] = {name: fitted._asdict() for name, fitted in self.parameters.items()}
        simple = all(isinstance(value, float) for value in self.values.values()) and all(
            isinstance(curve.data, Velocities) for curve in self.curves
        )
        data = list(map(_described, self.curves))
        return _for_json({"format_version": 1 if simple else FORMAT_VERSION, **plain, "data": data})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `fit.json` and `fit.png`."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_file(folder / "fit.json", [json.dumps(self.as_dict(), indent=2).encode("utf-8"), b"\n"])
        self.plot().savefig(folder / "fit.png", dpi=150)

    def plot(self) -> "Figure":
        """Each data set against its fit, and χ² at each iteration."""
        from jlens.fitting.figure import draw

        return draw(
            self.curves,
            self.history,
            [line.partition("  (")[0] for line in self._lines()[: len(self.parameters)]],
        )


def _described(curve: Curve) -> dict[str, Any]:
    assay, data, weighted, fitted = curve
    own: dict[str, Any]
    if isinstance(data, Velocities):
        own = {"condition_name": data.condition_name, "condition": data.condition, "velocity": data.velocity}
    else:
        own = {
            "quantity": data.quantity,
            "unit": data.unit,
            "conditions": data.conditions,
            "value": data.value,
        }
    return {
        "assay": assay,
        "source": data.source,
        "simulated": data.simulated,
        **own,
        "error": data.error,
        "weighted_error": weighted,
        "fitted": Measurements.of(fitted).value,
        "fitted_error": fitted.error,
    }


def _for_json(value: Any) -> Any:
    if isinstance(value, eqx.Module):
        value = {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(value)}
    if isinstance(value, dict):
        return {name: _for_json(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _for_json(value.tolist())
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
