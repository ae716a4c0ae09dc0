"""The grid of well-mixed compartments, and diffusion between them."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jlens.core.chemistry import Chemistry
from jlens.geometry.space import Space
from jlens.numerics.arrays import add_at, indices, take
from jlens.numerics.blocks import block_size, for_items
from jlens.numerics.fusion import stored
from jlens.numerics.kernels import as_kernel
from jlens.numerics.random import Purpose, RandomStream, spawn_uniform
from jlens.numerics.vectors import Vec
from jlens.parallel.halo import Halo

Counts = Int[Array, "solutes compartments"]
Shape = tuple[int, ...]


def compartment_of(space: Space, shape: Shape, point: Vec) -> Int[Array, "..."]:
    """The flat index. A point beyond an open face counts toward the compartment at that face."""
    scaled = (space.wrap(point) - Vec.of(space.low)) * Vec.of(1 / space.size)
    x, y, z = (
        jnp.clip(jnp.floor(along * size), 0, size - 1).astype(jnp.int32)
        for along, size in zip(scaled, shape, strict=True)
    )
    return (x * shape[1] + y) * shape[2] + z


def point_in(space: Space, shape: Shape, compartment: Int[Array, " n"], share: Vec) -> Vec:
    """The point that lies `share` of the way through each compartment along each axis."""
    corner = Vec(*_coordinates(shape, compartment)).map(lambda k: k.astype(float))
    return Vec.of(space.low) + (corner + share) * Vec.of(space.size) * Vec(*(1 / size for size in shape))


def _coordinates(shape: Shape, index: Array) -> list[Array]:
    return [index // (shape[1] * shape[2]), index // shape[2] % shape[1], index % shape[2]]


@as_kernel
def diffuse(
    chemistry: Chemistry, space: Space, time_step: Array, counts: Counts, stream: RandomStream, own: Halo
) -> Counts:
    """Move every molecule by the exact law of hopping at D/spacing² for a whole step, however long.

    Where boundaries cut compartments, a move to a smaller one is accepted with the ratio of the volumes. That
    keeps the concentration even, and is approximate only in how fast it gets so. Each region moves the
    molecules that start in its `own` compartments.
    """
    shape, volume = chemistry.volume.shape, chemistry.volume.ravel()
    solutes = [chemistry.solutes[name] for name in chemistry.names]
    moves = np.array([not solute.buffered for solute in solutes])[:, None]
    if len(volume) == 1 or not moves.any():
        return counts
    spread = jnp.stack([solute.diffusivity for solute in solutes]) * time_step
    rings = [size if periodic else 2 * size for size, periodic in zip(shape, space.wraps, strict=True)]
    tables = [
        _hop_table(spread * (size / space.size[axis]) ** 2, ring)
        for axis, (size, ring) in enumerate(zip(shape, rings, strict=True))
    ]
    cells = own.picked(indices(len(volume)))
    origins = (indices(len(counts))[:, None] * len(volume) + cells[None]).ravel()
    seeds = stream.bits(Purpose.DIFFUSION, origins, 4)

    def move(source: Array, rank: Array, exists: Array, moved: Array) -> Array:
        origin = take(origins, source)
        solute, home = jnp.divmod(origin, len(volume))
        *chances, verdict = (spawn_uniform(take(seed, source), rank) for seed in seeds)
        target = jnp.zeros_like(home)
        for size, ring, table, start, chance in zip(
            shape, rings, tables, _coordinates(shape, home), chances, strict=True
        ):
            if size > 1:
                # A walk between two walls is one around a ring of twice the length, folded in two.
                end = (start + jnp.sum(take(table, solute) < chance[:, None], axis=1, dtype=jnp.int32)) % ring
                target = target * size + jnp.where(end < size, end, ring - 1 - end)
        accepted = verdict * take(volume, home) <= take(volume, target)
        return add_at(moved, origin + jnp.where(accepted, target - home, 0), exists.astype(jnp.int32), exists)

    movers = own.own_part(own.picked(jnp.where(moves, counts, 0).T)).T.ravel()
    moved = own.total(for_items(movers, block_size(256, 2**16), move, jnp.zeros(counts.size, jnp.int32)))
    return jnp.where(moves, moved.reshape(counts.shape), counts)


def _hop_table(hops: Float[Array, " solutes"], ring: int) -> Float[Array, "solutes places"]:
    """The chances of ending at most 0, 1, ... places further around a ring, at a mean of `hops` each way."""
    waves = 2 * math.pi * np.arange(ring) / ring
    cumulative = np.cumsum(np.cos(np.outer(waves, np.arange(ring - 1))), axis=1) / ring
    decay = jnp.exp(hops[:, None] * jnp.asarray(2 * np.cos(waves) - 2, float)[None])
    return stored(jnp.sum(decay[:, :, None] * jnp.asarray(cumulative, float)[None], axis=1))
