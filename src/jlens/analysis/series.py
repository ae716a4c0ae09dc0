"""Measurements over time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.analysis.arguments import Axis, check_lasting
from jlens.analysis.filaments import WholeFilaments, chosen_points, displacement, is_wrapped, warn_of_jumps
from jlens.analysis.profiles import Profile, profile
from jlens.analysis.region import nearest_image
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.trajectory import Trajectory
from jlens.numerics.arguments import plain
from jlens.numerics.arrays import Floats


class Kymograph(NamedTuple):
    time: Floats
    """`[frames]`, s."""
    position: Floats
    """`[bins]`, µm."""
    value: Floats
    """`[frames, bins]`."""


class Displacement(NamedTuple):
    lag: Floats
    """`[frames]`, s."""
    value: Floats
    """`[frames]`, µm²."""


def over_time(trajectory: Trajectory, measure: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """`measure(model, state, ...)` for each frame, stacked along a first axis as a trace is.

    Args:
        trajectory: from `jlens.open_trajectory`, or a slice of one.
        measure: any function of this module, or your own.
        arguments, options: passed on to it.
    """
    if not isinstance(trajectory, Trajectory) or not len(trajectory):
        raise InputError(
            f"expected at least one frame from jlens.open_trajectory, not {str(trajectory)[:80]}"
        )
    frames = [jax.device_get(measure(trajectory.model, state, *arguments, **options)) for state in trajectory]

    def stack(*leaves: Any) -> Any:
        if len({np.shape(leaf) for leaf in leaves}) > 1:
            raise InputError(
                "the measurement changes shape from frame to frame, so it cannot be stacked. Return a "
                "summary of it, such as len(asters.size), or loop over the trajectory"
            )
        return np.stack(leaves)

    return jax.tree.map(stack, *frames)


def kymograph(
    trajectory: Trajectory, quantity: str = "packing_fraction", axis: Axis = "x", bins: int = 50
) -> Kymograph:
    """One field of `profile` in every frame.

    Args:
        trajectory: from `jlens.open_trajectory`, or a slice of one.
        quantity: the name of a field of `profile`.
        axis: `"x"`, `"y"` or `"z"`.
        bins: the number of slabs.
    """
    quantity = plain(quantity)
    if quantity not in Profile._fields[1:]:
        raise InputError(f"quantity must be one of {', '.join(Profile._fields[1:])}, not {quantity!r}")
    time, profiles = over_time(
        trajectory, lambda model, state: (state.time, profile(model, state, axis, bins))
    )
    return Kymograph(time, profiles.position[0], getattr(profiles, quantity))


def squared_displacement(model: Model, state: State, start: State) -> Float[Array, ""]:
    """The mean over whole filaments of the squared distance of each centre from that in `start`, µm².

    A chain's centre is the mean over its length.

    Args:
        model, state: the system.
        start: an earlier state of the same system.
    """
    shift, whole = displacement("squared_displacement", model, state, start), WholeFilaments.of(model, state)
    return jnp.mean(jnp.sum(whole.mean(shift) ** 2, axis=1), where=whole.exists)


def mean_squared_displacement(trajectory: Trajectory) -> Displacement:
    """Of the centres of whole filaments, averaged over them and over all pairs of frames with the same lag.

    Frames must be evenly spaced; of several at the first time, as aLENS writes them, the last counts. Centres
    from `.dat` frames are unwrapped, so they must move less than half the box between frames.

    Args:
        trajectory: from `jlens.open_trajectory`, or a slice of one.
    """

    def centers(model: Model, state: State) -> tuple[Array, Floats, bool]:
        check_lasting("mean_squared_displacement", state)
        center = chosen_points(model, state, "center")
        if state.chains is None and len(center):  # Frames of aLENS may list rods in different orders.
            center = center[np.argsort(state.filaments.id)]
        return state.time, center, is_wrapped(model, state)

    time, path, wrapped = over_time(trajectory, centers)
    time, path = (values[np.sum(time == time[0]) - 1 :] for values in (time, path))
    if len(time) > 2 and np.ptp(np.diff(time)) > 1e-3 * (time[1] - time[0]):
        raise InputError("the frames are not evenly spaced in time; pass a slice of the trajectory that is")
    jumps = np.diff(path, axis=0, prepend=path[:1])
    if wrapped.all():
        jumps = nearest_image(trajectory.model, jumps)
        warn_of_jumps("mean_squared_displacement", trajectory.model, jumps)
    path, frames = np.cumsum(jumps, axis=0), len(time)
    # |a − b|² = a² + b² − 2a·b, and the sum of the products at every lag is a correlation.
    power = np.sum(np.abs(np.fft.rfft(path, 2 * frames, axis=0)) ** 2, axis=(1, 2))
    squares = np.sum(path**2, axis=(1, 2))
    total = (np.cumsum(squares) + np.cumsum(squares[::-1]))[::-1] - 2 * np.fft.irfft(power)[:frames]
    return Displacement(time - time[0], np.maximum(total, 0) / (path.shape[1] * np.arange(frames, 0, -1)))
