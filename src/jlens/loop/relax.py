"""Removing the overlaps of a first configuration."""

import dataclasses

from jax.sharding import Mesh

from jlens.core.groups import POINT_FORCES, is_given
from jlens.core.model import Model
from jlens.core.species import BINDING_RATES
from jlens.core.state import State, compiled_head_positions
from jlens.errors import SimulationError
from jlens.loop.advance import advance
from jlens.loop.division import divide
from jlens.loop.reunion import collect
from jlens.loop.steps import Sums
from jlens.numerics.random import as_key


def relax(model: Model, state: State, steps: int, mesh: Mesh | None = None) -> State:
    """Take steps with no noise, motors, chemistry, potentials or external forces, and set the clock back."""
    # Parameters are zeroed and motors parked, rather than removed, so the run's own program is reused.
    silenced = ["brownian_energy", "external_force", "external_torque", "motors.site_density"]
    silenced += [f"groups.{name}" for name in ("propulsion", *POINT_FORCES) if is_given(model.groups, name)]
    silenced += ["shear_rate"] * (model.shear_rate is not None)
    silenced += [f"motors.{name}" for name in BINDING_RATES if any(model.motors.has_single_binding_rate)]
    if chemistry := model.chemistry:
        if chemistry.dynamics:
            names = ["growing_speed", "shrinking_speed"]
            names += [f"nucleators[{k}].rate" for k in range(len(chemistry.dynamics.nucleators))]
            silenced += [f"chemistry.polymer.dynamics.{name}" for name in names]
        silenced += [f"chemistry.reactions.{name}.rate" for name in chemistry.reactions]
        silenced += [f"chemistry.solutes.{name}.diffusivity" for name in chemistry.solutes]
    quiet = dataclasses.replace(model.replace(dict.fromkeys(silenced, 0)), potentials=())
    parked = state.replace({"motors.filament": -1})
    if mesh and state.motors.count:  # Where they are, so that each region has its share.
        parked = parked.replace({"motors.position": compiled_head_positions(state, model)[:, 0]})
    relaxed, _ = advance(quiet, divide(quiet, parked, mesh), Sums.zero(), as_key(0), int(state.step) + steps)
    relaxed = collect(relaxed)
    if int(relaxed.status.code):
        number = int(relaxed.step - state.step) + 1
        raise SimulationError(
            f"Step {number} of removing the first overlaps failed: {relaxed.status.explain()}"
        )
    relaxed = relaxed.replace(
        {"filaments.velocity": 0, "filaments.angular_velocity": 0, "workspace.time_error": 0}
    )
    if state.polymers and state.polymers.phase is not None:
        relaxed = relaxed.replace({"polymers.phase": state.polymers.phase})
    return dataclasses.replace(relaxed, motors=state.motors, step=state.step, time=state.time)
