"""What the scenarios share: checks of their arguments, and first positions."""

import math

import numpy as np

from jlens.errors import InputError, warn
from jlens.loop.memory import check_memory
from jlens.numerics.arguments import whole_number
from jlens.numerics.arrays import Floats

DIAMETER = 0.025
"""Of a microtubule, µm."""


def check_size(filaments: int, fewest: int, motors_per_filament: float, segments: int = 1) -> None:
    check_memory(whole_number("filaments", filaments, fewest) * segments)
    check_memory(filaments * segments, filaments * motors_per_filament)


def motor_count(name: str, amount: float) -> int:
    """The nearest whole number, so that every seed gives the same shapes. `name` is its argument."""
    check_memory(motors=amount)
    if amount and not round(amount):
        message = f"{name} gives {amount:.2g} motors in this system, so it has none. Raise it, or the size"
        warn(message)
    return round(amount)


def check_between(name: str, value: float, low: float, high: float = math.inf) -> None:
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number, {allowed}, not {value!r}")


def rod_volume(length: float, diameter: float = DIAMETER) -> float:
    return math.pi / 4 * diameter**2 * (length + 2 / 3 * diameter)


def both_ways(count: int, rng: np.random.Generator) -> Floats:
    """As many of +1 as of −1, shuffled."""
    return rng.permutation(np.resize([1.0, -1.0], count))


def in_ball(count: int, inner: float, outer: float, rng: np.random.Generator) -> Floats:
    """Uniform points between two spheres about the origin."""
    points = rng.normal(size=(count, 3))
    return (
        points * (np.cbrt(rng.uniform(inner**3, outer**3, count)) / np.linalg.norm(points, axis=1))[:, None]
    )


def in_tube(count: int, period: float, radius: float, rng: np.random.Generator) -> Floats:
    """Uniform points in a cylinder along x from the origin."""
    distance, angle = radius * np.sqrt(rng.random(count)), rng.uniform(0, 2 * math.pi, count)
    return np.stack(
        [rng.uniform(0, period, count), distance * np.cos(angle), distance * np.sin(angle)], axis=1
    )


def along_lanes(lanes: int, period: float, pitch: float, rng: np.random.Generator) -> Floats:
    """`[lanes, as many as fit]` random positions on periodic lines, at least `pitch` apart."""
    per_lane = int(period / pitch)
    gaps = np.sort(rng.uniform(0, period - per_lane * pitch, (lanes, per_lane)), axis=1)
    return (rng.uniform(0, period, (lanes, 1)) + gaps + pitch * np.arange(per_lane)) % period


def tube_lanes(count: int, length: float, period: float, radius: float, rng: np.random.Generator) -> Floats:
    """Centres of rods along x, in lanes on a sunflower spiral. From ten lanes on, none overlap."""
    pitch = length + DIAMETER
    lanes = -(-count // int(period / pitch))
    along = along_lanes(lanes, period, pitch, rng)
    lane = np.repeat(np.arange(lanes), along.shape[1])
    distance, angle = radius * np.sqrt((lane + 0.5) / lanes), lane * math.pi * (3 - math.sqrt(5))
    centers = np.stack([along.ravel(), distance * np.cos(angle), distance * np.sin(angle)], axis=1)
    return rng.permutation(centers)[:count]
