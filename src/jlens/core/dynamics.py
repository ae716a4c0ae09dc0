"""The part of a model that makes filaments grow and shrink at given speeds, with no monomers to count."""

import equinox as eqx
from jaxtyping import Array, Float

PHASES = ("still", "growing", "shrinking")
STILL, GROWING, SHRINKING, WAITING = range(4)


class Nucleator(eqx.Module):
    """`System.add_nucleators` describes the fields."""

    rate: Float[Array, ""]
    length: Float[Array, ""]
    direction: Float[Array, "3"]
    """Zero for a random one."""
    low: Float[Array, "3"]
    high: Float[Array, "3"]
    phases: tuple[int, int] = eqx.field(static=True)
    species: int = eqx.field(static=True)
    """-1 where filaments appear by themselves, between `low` and `high`."""
    head: int = eqx.field(static=True)
    holds_plus_end: bool = eqx.field(static=True)


class Dynamics(eqx.Module):
    """`jlens.dynamic_polymer` describes the fields. An axis of 2 is the minus end and the plus end."""

    growing_speed: Float[Array, "2"]
    shrinking_speed: Float[Array, "2"]
    growing_force: Float[Array, "2"]
    catastrophe_rate: Float[Array, "2"]
    rescue_rate: Float[Array, "2"]
    min_length: Float[Array, ""]
    max_length: Float[Array, ""]
    total_length: Float[Array, ""]
    stalled_catastrophe_rate: Float[Array, "2"] | None
    hydrolysis_rate: Float[Array, "2"] | None
    unit_length: Float[Array, ""] | None
    rebirth_rate: Float[Array, "2"] | None
    nucleators: tuple[Nucleator, ...] = ()
