"""What the two scripts on hard rods share: how jlens runs them, and measures their pressure."""

import numpy as np

import jlens
from experiments.alens.paper import Reproduction, Run
from jlens.loop.buffers import Capacity, with_capacity
from jlens.physics.forces.skins import WALL_SHIFT
from jlens.physics.mechanics.mobility import drag

DENSEST = 0.448
GAPS_SETTLE = 1.6  # s, for the gaps between rods to adjust to a new step.


def simulate(
    experiment: Reproduction, name: str, model: jlens.Model, state: jlens.State, seconds: float, frame: float
) -> Run:
    """In aLENS's scheme, with rods thicker by what the step takes from them, for contacts anywhere."""
    _, across, turning = (float(values[0]) for values in drag(model, state))
    mobility = 2 * (1 / across + float(state.filaments.length[0]) ** 2 / 12 / turning)
    extra = WALL_SHIFT * np.sqrt(2 * mobility * float(model.thermal_energy * model.time_step))
    if experiment.options.scheme == "alens":
        state = state.replace({"filaments.radius": state.filaments.radius + extra / 2})
    # The same room at every density, so that the step compiles once.
    densest = jlens.scenarios.hard_rods(state.filaments.count, packing_fraction=DENSEST)[1]
    room = Capacity.of(jlens.grow(densest, 1.5))
    return experiment.simulate(name, model, with_capacity(state, room), seconds, frame)


def compressibility_of(run: Run, start: float, stop: float = np.inf) -> float:
    """P / nkT between two times, in s."""
    ideal = float(run.state.filaments.count / run.model.space.volume * run.model.thermal_energy)
    return 1 + run.stats.contact_pressure[(run.time > start) & (run.time <= stop)].mean() / ideal
