"""Measurements over time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.analysis.arguments import Axis, check_lasting, check_system
from jlens.analysis.profiles import Profile, profile
from jlens.analysis.region import nearest_image, wrapped
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.trajectory import Trajectory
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
    """`measure(model, state, ...)` for each frame, stacked along a first axis as a trace is."""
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
    """One field of `profile` in every frame."""
    if quantity not in Profile._fields[1:]:
        raise InputError(f"quantity must be one of {', '.join(Profile._fields[1:])}, not {quantity!r}")
    time, profiles = over_time(
        trajectory, lambda model, state: (state.time, profile(model, state, axis, bins))
    )
    return Kymograph(time, profiles.position[0], getattr(profiles, quantity))


def squared_displacement(model: Model, state: State, start: State) -> Float[Array, ""]:
    """The mean over filaments of the squared distance of each centre from where it is in `start`, µm²."""
    check_system(model, state)
    check_system(model, start)
    check_lasting("squared_displacement", state)
    if start.filaments.count != state.filaments.count:
        raise InputError(
            f"start has {start.filaments.count} filaments, and the state {state.filaments.count}"
        )
    return jnp.mean(jnp.sum((state.filaments.center - start.filaments.center) ** 2, axis=1))


def mean_squared_displacement(trajectory: Trajectory) -> Displacement:
    """Of the centres, averaged over filaments and over all pairs of frames with the same lag.

    Frames must be evenly spaced; of several at the first time, as aLENS writes them, the last counts. Centres
    from `.dat` frames are unwrapped, so they must move less than half the box between frames.
    """

    def centers(_: Model, state: State) -> tuple[Array, Floats]:
        check_lasting("mean_squared_displacement", state)
        return state.time, np.asarray(state.filaments.center, float)[np.argsort(state.filaments.id)]

    time, path = over_time(trajectory, centers)
    time, path = (values[np.sum(time == time[0]) - 1 :] for values in (time, path))
    if len(time) > 2 and np.ptp(np.diff(time)) > 1e-3 * (time[1] - time[0]):
        raise InputError("the frames are not evenly spaced in time; pass a slice of the trajectory that is")
    jumps = np.diff(path, axis=0, prepend=path[:1])
    if np.allclose(wrapped(trajectory.model, path), path, rtol=0, atol=1e-6):
        jumps = nearest_image(trajectory.model, jumps)
    path, frames = np.cumsum(jumps, axis=0), len(time)
    # |a − b|² = a² + b² − 2a·b, and the sum of the products at every lag is a correlation.
    power = np.sum(np.abs(np.fft.rfft(path, 2 * frames, axis=0)) ** 2, axis=(1, 2))
    squares = np.sum(path**2, axis=(1, 2))
    total = (np.cumsum(squares) + np.cumsum(squares[::-1]))[::-1] - 2 * np.fft.irfft(power)[:frames]
    return Displacement(time - time[0], np.maximum(total, 0) / (path.shape[1] * np.arange(frames, 0, -1)))
