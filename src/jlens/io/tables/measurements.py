"""Any measured quantity against any conditions."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jlens.core.summary import printable
from jlens.errors import InputError
from jlens.io.tables.velocities import MOST_PRINTED, Velocities, column
from jlens.numerics.arguments import switch


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Measurements:
    """A table with a row for each measured number.

        Measurements([0.4, 0.7, 0.2], 0.05, {"atp": [50, 50, 10], "time": [1, 2, 2]}, quantity="order")

    Args:
        value: `[rows]`, in the unit of the assay's `observe`.
        error: their standard errors, one for all or `[rows]`. NaN where it is not known.
        conditions: columns by name, each one number or `[rows]`. Beside the assay's own there may be
            `"time"`, in s from the end of settling, and `"component"`, an index into what `observe` returns.
            Rows that differ only in these two come from the same runs.
        quantity, unit, source: for reports and figures.
        simulated: whether the numbers are from a simulation.
    """

    value: NDArray[np.float64]
    error: NDArray[np.float64]
    conditions: dict[str, NDArray[np.float64]]
    quantity: str
    unit: str
    source: str
    simulated: bool

    def __init__(
        self,
        value: ArrayLike,
        error: ArrayLike | None = None,
        conditions: Mapping[str, ArrayLike] | None = None,
        *,
        quantity: str = "value",
        unit: str = "",
        source: str = "data",
        simulated: bool = False,
    ) -> None:
        if not isinstance(conditions, Mapping | None):
            raise InputError("conditions must be columns by name, such as {'atp': [10, 100]}")
        values = column("value", value)
        errors = column("error", error, len(values), may_lack=True)
        if np.any(errors < 0):
            raise InputError(f"an error cannot be negative: {str(error)[:80]}")
        columns = {str(name): column(name, given, len(values)) for name, given in (conditions or {}).items()}
        fields = values, errors, columns, quantity, unit, source, switch("simulated", simulated)
        for field, given in zip(dataclasses.fields(self), fields, strict=True):
            object.__setattr__(self, field.name, given)

    @classmethod
    def of(cls, data: "Measurements | Velocities", name: str | None = None) -> "Measurements":
        """`data` as such a table. The condition of velocities is called `name`, if they do not say."""
        if isinstance(data, Measurements):
            return data
        varies = not np.isnan(data.condition).any()
        conditions = {data.condition_name or name or "condition": data.condition} if varies else {}
        labels = {"quantity": "velocity", "unit": "µm/s", "source": data.source}
        return cls(data.velocity, data.error, conditions, simulated=data.simulated, **labels)

    def __getitem__(self, rows: ArrayLike | slice) -> "Measurements":
        """Some of the rows: by a slice, by indices or by a mask."""
        chosen = np.arange(len(self))[rows if isinstance(rows, slice) else np.asarray(rows)]
        conditions = {name: values[chosen] for name, values in self.conditions.items()}
        return dataclasses.replace(
            self, value=self.value[chosen], error=self.error[chosen], conditions=conditions
        )

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        title = f"{self.quantity}{self.unit and f' in {self.unit}'} from {self.source}"
        lines = [title[0].upper() + title[1:] + " (simulated)" * self.simulated]
        for row, (value, error) in enumerate(np.c_[self.value, self.error][:MOST_PRINTED]):
            label = ", ".join(f"{name} {values[row]:g}" for name, values in self.conditions.items())
            lines.append(
                f"  {label}{label and ': '}{value:.6g}" + ("" if np.isnan(error) else f" ± {error:.3g}")
            )
        if len(self) > MOST_PRINTED:
            lines.append(f"  and {len(self) - MOST_PRINTED} more")
        return printable("\n".join(lines))
