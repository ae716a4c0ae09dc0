"""Warnings for what a deck puts where it cannot stay, and for what aLENS would run otherwise."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import warn
from jlens.geometry.boundaries import Boundary
from jlens.geometry.segments import Segments
from jlens.geometry.space import Space
from jlens.io.alens.dat import FilamentRecords, MotorRecords
from jlens.numerics.arrays import real
from jlens.numerics.vectors import Vec


class Placed(NamedTuple):
    """Filaments or motors, and how far each may stray (µm) before that is more than a slight overlap."""

    noun: str
    id: NDArray[Any]
    ends: NDArray[Any]
    radius: NDArray[Any]
    slack: NDArray[Any] | float
    drawn: bool = False

    @classmethod
    def filaments(cls, rods: FilamentRecords) -> "Placed":
        ends = np.stack([rods.minus_end, rods.plus_end], axis=1)
        return cls("filament", rods.id, ends, rods.radius, rods.radius / 2)

    @classmethod
    def centers(cls, rods: FilamentRecords) -> "Placed":
        """Of random filaments, whose ends are expected to cross a boundary that fits the initial box."""
        center = (rods.minus_end + rods.plus_end) / 2
        return cls(
            "random filament", rods.id, np.stack([center, center], axis=1), 0 * rods.radius, 0.0, drawn=True
        )

    @classmethod
    def free_motors(cls, motors: MotorRecords, diameter: float) -> "Placed":
        """The others go where their filaments do."""
        free = motors.filament.max(axis=1) < 0
        ends = motors.position[free, None].repeat(2, axis=1)
        return cls("unbound motor", motors.id[free], ends, np.zeros(len(ends)), diameter)


def warn_if_misplaced(placed: Placed, settings: dict[str, Any], source: Path, advice: str) -> None:
    """`settings` are the arguments of the deck's `System`."""
    (low, high), ends, depths = np.array(settings["box"]), placed.ends.copy(), {}
    if settings["monolayer"]:
        middle = (low[2] + high[2]) / 2
        if not placed.drawn:
            depths[f"off the monolayer's plane z = {middle:g}"] = np.abs(ends[..., 2] - middle).max(axis=1)
        ends[..., 2] = middle
    if len(ends) and (boundaries := settings["boundaries"]):
        axis = ends[:, 1] - ends[:, 0]
        half = np.linalg.norm(axis, axis=1) / 2
        sphere, direction = half < placed.radius, axis / np.where(half > 0, 2 * half, 1)[:, None]
        radius = placed.radius * settings["collision_radius_ratio"]
        half *= settings["collision_length_ratio"]
        bodies = Segments(
            Vec.of(ends.mean(axis=1)), Vec.of(direction), half * ~sphere, radius + half * sphere
        )
        space = Space(real(low), real(high), tuple(settings["periodic"]), settings["monolayer"])
        for k, (boundary, depth) in enumerate(
            zip(boundaries, _depths(space, boundaries, bodies), strict=True)
        ):
            side = {None: "behind", True: "outside", False: "inside"}[getattr(boundary, "inside", None)]
            depths[f"{side} the {type(boundary).__name__.lower()} (boundaries[{k}])"] = np.asarray(depth)
    for where, depth in depths.items():
        if count := int(np.count_nonzero(stray := depth > placed.slack)):
            worst = np.argmax(depth * stray)
            warn(
                f"{source}: {count:,} of {len(depth):,} {placed.noun}s start{'s' * (count == 1)} {where}, by "
                f"up to {float(f'{depth[worst]:.2g}'):g} µm (id {placed.id[worst]}). Those that can move are "
                f"brought back; {advice}"
            )


@jax.jit
def _depths(space: Space, boundaries: list[Boundary], bodies: Segments) -> list[jax.Array]:
    """How far each body reaches through each boundary."""

    def depth(boundary: Boundary) -> jax.Array:
        offset = boundary.offset(space, bodies.center)
        points = (offset + bodies.direction * site for site in boundary.test_sites(offset, bodies))
        return bodies.radius - jnp.stack([boundary.clearance(point)[0] for point in points]).min(axis=0)

    return [depth(boundary) for boundary in boundaries]


def warn_of_fixed_heads(model: Model, state: State, source: Path) -> None:
    table, motors = jax.device_get((model.motors, state.motors))
    rates = table.max_speed, table.antiparallel_speed, table.single_diffusivity, table.double_diffusivity
    for k in np.unique(motors.species[motors.filament[:, 0] >= 0]):
        if table.fixed_head[k] and any(rate[k, 0] for rate in rates):
            warn(
                f"{source}: tag {table.tag[k]} has fixedEnd0, and a speed or a diffusivity for head 0. jlens "
                "keeps that head still, and aLENS moves it. For both to keep it still, give it 0 in vmax, "
                "vmaxAP, diffBoundS and diffBoundD"
            )
