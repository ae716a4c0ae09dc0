"""Timing optimisers on one loss: the gradient of the mean, differences, and CMA-ES from the library `cma`."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from experiments.harness import Experiment

Optimiser = Callable[[Callable[[Any], None]], None]
Trail = list[tuple[float, np.ndarray]]

FACTOR = 5
"""The others may take this many times the gradient's CPU time, and a fifth more."""


class _OutOfTimeError(Exception):
    pass


def timed(optimise: Optimiser, budget: float = np.inf) -> Trail:
    """`optimise(note)` calls `note(point)` for each new point. Returns those with their CPU seconds."""
    began, trail = time.process_time(), []

    def note(point: Any) -> None:
        trail.append((time.process_time() - began, np.array(point)))
        if trail[-1][0] > budget:
            raise _OutOfTimeError

    with contextlib.suppress(_OutOfTimeError):
        optimise(note)
    return trail


def evolution(loss: Callable[..., Any], start: np.ndarray, width: float) -> Optimiser:
    """CMA-ES with its defaults. `loss(point, seed)` has one seed for a whole generation."""
    import cma

    def optimise(note: Callable[[Any], None]) -> None:
        search = cma.CMAEvolutionStrategy(start, width, {"seed": 1, "verbose": -9})
        while True:
            points = search.ask()
            search.tell(points, [float(loss(point, search.countiter)) for point in points])
            note(search.mean)

    return optimise


def judged(trail: Trail, loss: Callable[..., Any], most: int = 8) -> np.ndarray:
    """`[points, 2]`: the time, and the loss from fresh runs, at some points of a trail and at its last."""
    chosen = np.unique(np.linspace(0, len(trail) - 1, most).round().astype(int))
    return np.array([(trail[k][0], loss(trail[k][1])) for k in chosen])


def time_to(target: float, curve: np.ndarray) -> float:
    """When the loss is first at most `target`, or infinity."""
    return curve[curve[:, 1] <= target, 0].min(initial=np.inf)


def compare(
    experiment: Experiment, panel: Axes, first: float, curves: dict[str, np.ndarray], target: float
) -> None:
    """Claim the gradient's lead to the `target`, and draw the losses. `first` is the loss at the start."""
    own = time_to(target, curves["gradient"])
    for name, curve in curves.items():
        panel.plot(*np.vstack([[0, first], curve]).T, ".-", label=name)
        if name != "gradient":
            reached = time_to(target, curve)
            lead, word = (
                min(reached, curve[-1, 0]) / own,
                "reaches it after" if reached < np.inf else "is not there after",
            )
            experiment.claim(
                f"the gradient reaches a loss of {target:.3g} in {own:.0f} s; {name} {word} "
                f"{lead:.1f} times that, and ends at {curve[-1, 1]:.3g}",
                lead >= FACTOR,
            )
    panel.axhline(target, color="0.6", linewidth=0.8)
    panel.set(xlabel="CPU time after compiling (s)", ylabel="loss, from fresh runs", yscale="log")
    panel.legend()
