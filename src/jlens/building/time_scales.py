"""A system's time scales beside its time step, and warnings where the step or the options mislead."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jlens.building.checks import binding_scales, longest_lengths, potential_scales
from jlens.core.model import Model
from jlens.core.species import SpeciesLookup
from jlens.core.state import State
from jlens.core.summary import printable
from jlens.errors import warn
from jlens.loop.entry import prepared
from jlens.physics.forces.potentials import STIFFEST
from jlens.physics.mechanics.mobility import drag, whole_lengths
from jlens.physics.motors import rates
from jlens.physics.motors.stage import MOST_SUBSTEPS, longest_substeps

LARGE_PROBABILITY = 0.25
LONG_FOR_A_POTENTIAL = 0.2
_STRETCHES = np.geomspace(1e-4, 10, 101)
"""µm, among which to look for the one that changes an off-rate."""


class TimeScale(NamedTuple):
    process: str
    time: float
    """s that it takes."""
    safe_step: float
    """s. A longer step resolves it too coarsely."""
    consequence: str
    """Of a longer step."""


class TimeScales(NamedTuple):
    """Prints as a table."""

    time_step: float
    scales: tuple[TimeScale, ...]
    """Those that ask for the shortest step come first."""

    @property
    def safe_step(self) -> float:
        """The longest step that suits them all, s."""
        return min((scale.safe_step for scale in self.scales), default=math.inf)

    def __repr__(self) -> str:
        if not self.scales:
            return f"Time step {self.time_step:g} s. No time scale that jlens knows of limits it."
        lines = [f"Time step {self.time_step:g} s, and the largest safe step is {self.safe_step:.2g} s"]
        lines.append("  time (s)  safe step (s)  in which")
        for process, time, safe_step, consequence in self.scales:
            note = f". TOO LONG: {consequence}" * (self.time_step > safe_step)
            lines.append(f"  {time:8.2g}  {safe_step:13.2g}  {process}{note}")
        return printable("\n".join(lines))


def time_scales(model: Model, state: State) -> TimeScales:
    """The times of a system's fastest processes, each with the longest step that resolves it.

    They follow from the parameters alone. `check_time_step` measures what the step does to a result.

        print(jlens.time_scales(*jlens.scenarios.gliding()))

    Args:
        model, state: the system.

    Returns:
        `time_step`, `safe_step` and `scales`, each of which has a `process`, its `time` and its `safe_step`,
        in s.
    """
    return _time_scales(*prepared(model, state))


def _time_scales(model: Model, state: State) -> TimeScales:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found = [*_of_filaments(model, state), *_of_motors(model, state)]
    scales = sorted(
        (scale for scale in found if 0 < scale.time < math.inf), key=lambda scale: scale.safe_step
    )
    return TimeScales(float(model.time_step), tuple(scales))


def _scale(process: str, times: Any, share: float, consequence: str) -> TimeScale:
    time = float(np.nanmin(times, initial=math.inf))
    return TimeScale(process, time, share * time, consequence)


@jax.jit
def _drags(model: Model, state: State) -> tuple[Any, ...]:
    return whole_lengths(state), *drag(model, state)


def _of_filaments(model: Model, state: State) -> Iterator[TimeScale]:
    if model.potentials:
        ratio = np.float64(potential_scales(model, state)[0])
        fault = (
            f"the variance in a trap is {ratio / (2 - ratio):.0%} too large"
            if ratio <= STIFFEST
            else "the step is unstable"
        )
        yield _scale("a potential relaxes", float(model.time_step) / ratio, LONG_FOR_A_POTENTIAL, fault)
    if model.shear_rate is not None:
        time = 1 / np.abs(np.asarray(model.shear_rate))
        yield _scale("the shear strain grows by 1", time, 0.05, "the flow moves things in jumps")
    rods, heat = jax.device_get(state.filaments), float(model.brownian_energy)
    if not heat or not np.any(moves := rods.present & ~rods.immovable):
        return
    whole, _, across, turning = map(np.asarray, _drags(model, state))
    sphere, alone = rods.is_sphere, whole == rods.length
    if model.boundaries or (model.sterics and rods.present.sum() > 1):
        diameter = 2 * rods.radius + rods.length * sphere
        times = diameter**2 * across * np.where(alone, 1, whole / rods.length) / (2 * heat)
        yield _scale("a filament diffuses its own diameter", times[moves], 1, "collisions are missed")
    times = (turning / (2 * heat))[moves & alone & ~sphere]
    yield _scale("a rod diffuses through one radian", times, 0.25, "forces act along old directions")


@jax.jit
def _releasing_stretches(model: Model) -> Any:
    """For each species, the least stretch that changes an off-rate by a factor of e²."""
    count = model.motors.count
    kind = SpeciesLookup(model.motors, jnp.repeat(jnp.arange(count), len(_STRETCHES)))
    stretches, changed = jnp.asarray(np.tile(_STRETCHES, count)), False
    for own in kind.heads:
        loaded, relaxed = (rates.crosslink_off_rate(model, own, each) for each in (stretches, 0 * stretches))
        changed |= rates.free_to_bind(own) & (jnp.abs(jnp.log(loaded / relaxed)) >= 2)  # type: ignore[assignment]
    return jnp.where(changed, stretches, jnp.inf).reshape(count, -1).min(axis=1)


_longest_substeps = jax.jit(longest_substeps)


def _of_motors(model: Model, state: State) -> Iterator[TimeScale]:
    if not state.motors.count:
        return
    table, rods = jax.device_get((model.motors, state.filaments))
    substep = np.asarray(_longest_substeps(model))
    try:
        stretch = np.asarray(_releasing_stretches(model))
    except Exception:  # A custom law may take only one value for each motor, or read what is not yet set.
        stretch = np.full(table.count, math.inf)
    length, moves = longest_lengths(model, state), np.any(rods.present & ~rods.immovable)
    segments = np.asarray(state.chains.segments) if state.chains else np.zeros((0, 1), int)
    shortest = length[segments[segments >= 0]].min(initial=math.inf) if segments.shape[1] > 1 else math.inf
    for k in np.unique(np.asarray(state.motors.species)):
        free, tag = np.array([not table.fixed_head[k], True]), f" (species tag {table.tag[k]})"
        speeds = [table.max_speed[k], *[table.antiparallel_speed[k]] * table.has_antiparallel_speed[k]]
        speed, stiffness = np.abs(speeds)[:, free].max(), table.stiffness[k]
        diffusivity = np.maximum(table.single_diffusivity[k], table.double_diffusivity[k])[free].max()
        crossing = min(shortest / (speed * table.speed_limit[k]), shortest**2 / (8 * diffusivity))
        yield _scale("a head crosses a segment" + tag, crossing, 1, "heads are held up at joints")
        if table.step_size[k]:
            yield _scale(
                "a head takes a step" + tag, table.step_size[k] / speed, 0.25, "steps are too regular"
            )
        releasing = stretch[k] / speed
        yield _scale(
            "a head walks until its off-rate has changed sevenfold" + tag, releasing, 1, "heads let go late"
        )
        if moves:
            lifetime = 1 / table.double_off_rate[k][free].sum()
            yield _scale("a crosslink breaks" + tag, lifetime, 0.5, "crosslinks add too much friction")
            mobility = table.double_diffusivity[k][free & table.force_drift[k]].sum() / float(
                model.thermal_energy
            )
            relaxing = 1 / (mobility * stiffness)
            yield _scale(
                "drifting heads relax their tether" + tag, relaxing, 1, "crosslinks add too much friction"
            )
        if model.takes_long_steps:
            process = "a head diffuses until its rates have changed" + tag
            yield _scale(process, substep[k], MOST_SUBSTEPS, "there are too few substeps")
        else:
            stalling = table.stall_force[k] / (speed * stiffness) if table.step_size[k] == 0 else math.inf
            yield _scale("a head walks to its stall force" + tag, stalling, 1, "heads walk on beyond a stall")
            yield _fastest_transition(model, state, k, tag)


def _fastest_transition(model: Model, state: State, species: int, tag: str) -> TimeScale:
    """aLENS's one transition a step cannot follow a motor that would make several."""
    capture, capture_length, crosslink, crosslink_length = (
        np.asarray(x)[species] for x in binding_scales(model)[1:]
    )
    length, radius = longest_lengths(model, state), np.asarray(state.filaments.radius)
    sphere = length < 2 * radius
    rod, area = (
        length[~sphere].max(initial=0),
        4 * math.pi * (length / 2 + radius)[sphere].max(initial=0) ** 2,
    )
    transitions = {
        "an unbound motor binds a filament beside it": capture * max(min(capture_length, rod), area),
        "a free head crosslinks a filament beside it": crosslink * max(min(crosslink_length, rod), area),
        "a lone head lets go": np.asarray(model.motors.single_off_rate)[species].max(),
        "either head of a crosslink lets go": np.asarray(model.motors.double_off_rate)[species].sum(),
    }
    what = max(transitions, key=transitions.__getitem__)
    probability = -math.expm1(-transitions[what] * float(model.time_step))
    fault = f"the kinetics are slower than their rates say (probability {probability:.2f} a step)"
    return _scale(what + tag, 1 / transitions[what], -math.log1p(-LARGE_PROBABILITY), fault)


def warn_about_time_step(model: Model, state: State) -> None:
    """Of the time scale that the step exceeds the most."""
    found = _time_scales(model, state)
    if found.time_step > found.safe_step * (1 + 1e-6):
        process, time, safe_step, consequence = found.scales[0]
        warn(
            f"With a time step of {found.time_step:g} s, {consequence}, since {process} in {time:.2g} s. "
            f"Use a time step below {safe_step:.2g} s. jlens.time_scales lists the rest."
        )


def warn_about_equilibrium(model: Model, state: State) -> None:
    """Of passive crosslinkers whose options keep them from the Boltzmann distribution."""
    table = jax.device_get(model.motors)
    for k in np.unique(np.asarray(state.motors.species)):
        free = np.array([not table.fixed_head[k], True])
        if table.max_speed[k][free].any() or (
            table.has_antiparallel_speed[k] and table.antiparallel_speed[k].any()
        ):
            continue
        double = free & (table.double_diffusivity[k] > 0)
        diffuses = double.any() or (free.all() and table.single_diffusivity[k].any())
        ways = table.single_association[k] * table.double_association[k][::-1]
        off_rates = np.all([table.single_off_rate[k], table.double_off_rate[k]])
        faults = {
            "its heads diffuse without feeling the tether. Give force_drift=True": any(
                double & ~np.array(table.force_drift[k])
            ),
            "its heads diffuse off the ends, where none come on. Give end_pausing=True": diffuses
            and not table.end_pausing[k],
            "its heads let go at the ends, where none come on. Leave out end_off_rate": diffuses
            and table.has_end_off_rate[k],
            "the two orders of binding have different constants. Make single_association[0] × "
            "double_association[1] equal to single_association[1] × double_association[0]": free.all()
            and off_rates
            and not math.isclose(ways[0], ways[1], rel_tol=1e-3),
        }
        if causes := [fault for fault, present in faults.items() if present]:
            message = (
                f"The passive species with tag {table.tag[k]} will not reach the Boltzmann distribution: "
            )
            warn(printable(message + "; ".join(causes)))
