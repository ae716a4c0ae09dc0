"""The assays of the aLENS paper, and the force clamp."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jlens import presets, scenarios
from jlens.analysis.filaments import WholeFilaments, displacement
from jlens.assays.assay import Assay
from jlens.assays.bench import Parameter
from jlens.assays.bleaching import photobleach
from jlens.building.system import System
from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.mean_field import sliding_velocity
from jlens.numerics.arguments import number, plain, whole_number

_GLIDING_DRAFT_STEP = 5e-4


def _off_rates(heads: str) -> tuple[str, str]:
    return f"motors.double_off_rate[{heads}]", f"motors.single_off_rate[{heads}]"


def gliding(
    *, motors: int = 100, time_step: float = 1e-4, settle: float = 0.6, duration: float = 2.4
) -> Assay:
    """A microtubule on active and inactive kinesin-1 (Scharrel et al. 2014), against `active_fraction`.

    The system is `scenarios.gliding`, and times are in s. The parameters are `max_speed`, `stall_force`,
    `active_off_rate`, `inactive_off_rate`, `stiffness`, `association` and `diffusivity`. The microtubule
    runs out of motors after 8 µm, so shorten `duration` for speeds above 2.5 µm/s.

    Args:
        motors: how many hold the microtubule.
        time_step: s.
        settle: s before the measurement begins.
        duration: s, of the measurement.
    """

    def build(active_fraction: float, seed: int) -> tuple[Model, State]:
        return scenarios.gliding(active_fraction, motors=motors, time_step=time_step, seed=seed)

    motors, time_step = whole_number("motors", motors), number("time_step", time_step, above=0)
    return Assay(
        name="gliding",
        build=build,
        velocity=gliding_velocity,
        mean_field=_mean_gliding_velocity,
        settle=settle,
        duration=duration,
        draft=max(_GLIDING_DRAFT_STEP / time_step, 1),
        condition="active_fraction",
        parameters={
            "max_speed": Parameter("motors.max_speed[0, 1]", "µm/s"),
            "stall_force": Parameter("motors.stall_force[0]", "pN"),
            "active_off_rate": Parameter(_off_rates("0, 1"), "1/s"),
            "inactive_off_rate": Parameter(_off_rates("1, 1"), "1/s"),
            "stiffness": Parameter("motors.stiffness", "pN/µm"),
            "association": Parameter("motors.double_association[:, 1]"),
            "diffusivity": Parameter("motors.double_diffusivity[0, 1]", "µm²/s"),
        },
    )


def gliding_velocity(model: Model, before: State, after: State) -> Array:
    """Of the centre of the last whole filament, toward −x."""
    whole, shift = WholeFilaments.of(model, after), displacement("a gliding assay", model, after, before)
    return -whole.mean(shift[:, 0])[whole.row[-1]] / (after.time - before.time)


def _mean_gliding_velocity(model: Model, state: State) -> Array:
    return -sliding_velocity(model, state)


def self_straining(
    *,
    filaments: int = 32,
    motors_per_filament: float = 25,
    time_step: float = 2e-3,
    settle: float = 0.5,
    duration: float = 2.0,
) -> Assay:
    """V₊ − V₋ in a crosslinked network (Fürthauer et al. 2019), averaged over the windows of `photobleach`.

    The system is `scenarios.straining`, and times are in s. The defaults are a reduced network; the paper's
    has 3,000 filaments, a step of 1e-4 and a duration of 10. The parameters are `max_speed`, toward the
    minus end, `stall_force`, `stiffness`, and the walking head's `diffusivity` and `off_rate`.

    Args:
        filaments: how many there are.
        motors_per_filament: how many motors there are for each filament.
        time_step: s.
        settle: s before the measurement begins.
        duration: s, of the measurement.
    """

    def build(_: float, seed: int) -> tuple[Model, State]:
        return scenarios.straining(
            filaments, motors_per_filament=motors_per_filament, time_step=time_step, seed=seed
        )

    filaments, time_step = whole_number("filaments", filaments), number("time_step", time_step, above=0)
    motors_per_filament = number("motors_per_filament", motors_per_filament, least=0)
    return Assay(
        name="self-straining",
        build=build,
        velocity=_straining_velocity,
        replicas=48,  # One reduced run scatters by three times the error of the measurement.
        settle=settle,
        duration=duration,
        parameters={
            "max_speed": Parameter("motors.max_speed[0, 1]", "µm/s", scale=-1.0),
            "stall_force": Parameter("motors.stall_force[0]", "pN"),
            "stiffness": Parameter("motors.stiffness[0]", "pN/µm"),
            "diffusivity": Parameter(
                ("motors.double_diffusivity[0, 1]", "motors.single_diffusivity[0, 1]"), "µm²/s"
            ),
            "off_rate": Parameter(_off_rates("0, 1"), "1/s"),
        },
    )


def _straining_velocity(model: Model, before: State, after: State) -> Array:
    return jnp.nanmean(photobleach(model, before, after).velocity)


def _curved_law(max_speed: Array, load: Array, stall_force: Array, exponent: Array) -> Array:
    hindered = load < 0
    share = jnp.where(hindered, -load / stall_force, 1) ** exponent
    return max_speed * jnp.where(hindered, jnp.maximum(1 - share, 0), 1)


def force_clamp(law: str | Callable[..., Array] = "linear") -> Assay:
    """The speed of one bound kinesin-1 against a constant `load` in pN, positive when it hinders.

    The parameters are `max_speed`, `stall_force` and those of the law.

    Args:
        law: `"linear"`, `"curved"` for max_speed·(1 − (load/stall_force)^exponent), or a `force_velocity` law
            as for `jlens.motor`.
    """
    law, laws = plain(law), {"linear": None, "curved": Law(_curved_law, exponent=2.0)}
    if not (law in laws if isinstance(law, str) else callable(law)):
        raise InputError(f"law must be 'linear', 'curved' or a function, not {law!r}")
    chosen = laws[law] if isinstance(law, str) else law
    # A trap measures the speed during runs, so the motor neither lets go nor diffuses.
    kinesin = presets.kinesin1(
        force_velocity=chosen, double_off_rate=0.0, single_diffusivity=0.0, double_diffusivity=0.0
    )

    def build(load: float, _: int) -> tuple[Model, State]:
        # The thinnest medium that the precision allows: drag adds 5e-5 pN to the load, or 5e-3 in float32.
        viscosity, tolerance = (1e-5, 1e-10) if jax.config.read("jax_enable_x64") else (1e-3, 2e-6)
        system = System(1.0, time_step=1e-3, viscosity=viscosity, brownian=False, tolerance=tolerance)
        rod = system.add_rods(length=4.0, center=[0, 0, 0], direction=[1, 0, 0], force=[load, 0, 0])
        # The tether lies along the axis, and is taut from the start.
        tether = 0.025 + float(kinesin.rest_length[0]) + abs(load) / float(kinesin.stiffness[0])
        system.add_motors(kinesin, position=[-tether if load >= 0 else tether, 0, 0], to=rod, to_site=0.0)
        return system.build()

    own = chosen.parameters if isinstance(chosen, Law) else {}
    return Assay(
        name="force-clamp",
        build=build,
        velocity=gliding_velocity,
        settle=0.01,
        duration=0.02,
        replicas=1,
        route="rollout",
        condition="load",
        parameters={
            "max_speed": Parameter("motors.max_speed[0, 1]", "µm/s"),
            "stall_force": Parameter("motors.stall_force[0]", "pN"),
            **{name: Parameter(f"motors.force_velocity[0].parameters.{name}") for name in own},
        },
    )
