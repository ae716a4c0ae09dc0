"""From the rows of a table to the runs that predict them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlens.errors import InputError
from jlens.numerics.arrays import Floats

TIME, COMPONENT = "time", "component"


class Plan(NamedTuple):
    settings: list[tuple[float, ...]]
    """The assay's conditions in each kind of run."""
    times: tuple[float, ...]
    """At which every run is observed, in s from the end of settling."""
    setting: NDArray[np.int_]
    frame: NDArray[np.int_]
    component: NDArray[np.int_] | None
    """Of each row."""

    @classmethod
    def of(
        cls, assay: str, names: Sequence[str], duration: float, columns: Mapping[str, Floats], rows: int
    ) -> "Plan":
        for name in set(names) - columns.keys():
            found = f"has {', '.join(columns)}" if columns else "has no conditions"
            raise InputError(f"the {assay} assay needs the {name} of each row, and the table {found}")
        extra = {name: values for name, values in columns.items() if name not in names}
        for name in extra.keys() - {TIME, COMPONENT}:
            raise InputError(
                f"the table varies {name!r}, which the {assay} assay would ignore. Its conditions are "
                f"{', '.join([*names, TIME, COMPONENT])}"
            )
        times, component = extra.get(TIME, np.full(rows, duration)), extra.get(COMPONENT)
        if np.any((times <= 0) | (times > duration * (1 + 1e-9))):
            raise InputError(
                f"each time must be above 0 and at most the {assay} assay's duration, {duration:g} s"
            )
        if component is not None and np.any((component < 0) | (component % 1 != 0)):
            raise InputError("a component must be a whole number, 0 or more")
        each = [tuple(float(columns[name][row]) for name in names) for row in range(rows)]
        order = {setting: k for k, setting in enumerate(dict.fromkeys(each))}
        levels, frame = np.unique(times, return_inverse=True)
        setting = np.array([order[own] for own in each])
        return cls(
            list(order),
            tuple(levels.tolist()),
            setting,
            frame,
            None if component is None else component.astype(int),
        )

    def rows(self, found: Floats, replicas: int, tail: tuple[int, ...] = ()) -> Floats:
        """`[rows, replicas, *tail]`, from what the runs of each setting in turn have observed."""
        found = found.reshape(len(self.settings), replicas, len(self.times), -1, *tail)
        if found.shape[3] > 1 and self.component is None:
            raise InputError(
                f"observe returns {found.shape[3]} numbers. Return one, or say in a column {COMPONENT!r} "
                "which one each row is"
            )
        component = 0 if self.component is None else self.component
        if np.max(component) >= found.shape[3]:
            raise InputError(
                f"there is no component {np.max(component)}, as observe returns {found.shape[3]} numbers"
            )
        return found[self.setting, :, self.frame, component]
