"""Virtual photobleaching of a network along x (Yan et al. 2022, figure 3)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jlens.analysis.arguments import is_traced
from jlens.analysis.filaments import displacement
from jlens.core.model import Model, at_strain
from jlens.core.state import State
from jlens.numerics.arguments import number, whole_number
from jlens.numerics.vectors import Vec

_WINDOWS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]) / 4  # From the axis, in widths of the box.


class Bleached(NamedTuple):
    polarity: Float[Array, "planes 5"]
    """The mean x component of the directions of the filaments that cross each window; NaN if none does."""
    velocity: Float[Array, "planes 5"]
    """V₊ − V₋ in µm/s: the mean x velocity of those that point to +x, less that of the others. NaN in a
    window that lacks either kind."""


def photobleach(model: Model, before: State, after: State, planes: int = 24, edge: float = 0.2) -> Bleached:
    """Mark the filaments that cross five square windows of `edge` µm on planes across x, and follow them.

    Of a chain, the segment that crosses is marked and followed.

    Args:
        model: the system's parameters.
        before, after: the states at the marking and at the end.
        planes: how many there are along x.
        edge: µm.
    """
    planes, edge = whole_number("planes", planes), edge if is_traced(edge) else number("edge", edge, above=0)
    # The marks are on the earlier state's rods, so the displacement is wanted in their order.
    speed = -displacement("photobleach", model, before, after)[:, 0] / (after.time - before.time)
    rods, space = before.filaments, at_strain(model, before.strain).space
    heading = rods.direction[:, 0]

    # Arrays are [planes, windows, filaments].
    x = space.low[0] + space.size[0] * (np.arange(planes) + 0.5) / planes
    y, z = ((space.low[k] + space.size[k] * (0.5 + _WINDOWS[:, k - 1]))[None, :, None] for k in (1, 2))
    direction = Vec.of(rods.direction[None, None])
    offset = space.nearest_image(Vec(x[:, None, None], y, z) - Vec.of(rods.center[None, None]))
    arc = offset.x / jnp.where(direction.x == 0, 1, direction.x)
    miss = abs(direction * arc - offset)
    inside = (jnp.abs(arc) <= rods.length[None, None] / 2) & (direction.x != 0) & ~rods.is_sphere[None, None]
    inside &= jnp.maximum(miss.y, miss.z) <= edge / 2
    if topology := before.topology:  # A plane through a joint meets two segments of one filament.
        continues = (topology.previous >= 0) & (heading * heading[topology.previous] > 0)
        inside &= ~(continues[None, None] & inside[..., topology.previous])

    def mean(values: Array, chosen: Array) -> Array:
        count = chosen.sum(axis=-1).astype(values.dtype)
        total = jnp.where(chosen, values[None, None], 0).sum(axis=-1)
        return jnp.where(count > 0, total / jnp.maximum(count, 1), jnp.nan)

    forward = (heading > 0)[None, None]
    return Bleached(mean(heading, inside), mean(speed, inside & forward) - mean(speed, inside & ~forward))
