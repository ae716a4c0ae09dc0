"""The parameters of a simulation."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float

from jlens.core.chemistry import Chemistry
from jlens.core.display import model_html
from jlens.core.groups import Groups
from jlens.core.law import Law
from jlens.core.paths import Editable, Names
from jlens.core.species import FACTORS, LAWS, Species
from jlens.core.summary import model_summary
from jlens.errors import InputError
from jlens.geometry.boundaries import Boundary
from jlens.geometry.space import Space


class Elasticity(eqx.Module):
    """Of each chain, but for living ones, which come last and have their polymer's."""

    bending_modulus: Float[Array, " chains"]
    """pN·µm²: kT times the persistence length."""
    stretch_modulus: Float[Array, " chains"]
    """pN: the tension that would double its length. Infinite for an inextensible chain."""
    bending: str = eqx.field(static=True)


class Model(Editable):
    """Everything that a step does not change, in µm, s and pN.

    Every leaf is a float array, so `jax.grad` accepts a whole model, and a new value never recompiles.
    Make one with `jlens.System` or `jlens.load`, and change it with `replace`.
    """

    space: Space
    """The box: `low` and `high` in µm, `periodic` and `monolayer`."""
    boundaries: tuple[Boundary, ...]
    """As they were given to `System`."""
    motors: Species
    """A column for each keyword of `jlens.motor`, with a row for each species."""
    time_step: Float[Array, ""]
    """s."""
    viscosity: Float[Array, ""]
    """pN·s/µm²."""
    thermal_energy: Float[Array, ""]
    """kT in the motors' rates, pN·µm."""
    brownian_energy: Float[Array, ""]
    """kT in the filaments' Brownian motion, pN·µm. Zero turns that motion off."""
    filament_diameter: Float[Array, ""]
    """µm: the part of the distance between a motor's two axis points that is not tether."""
    collision_radius_ratio: Float[Array, ""]
    """A factor on each filament's radius, for its contacts alone."""
    collision_length_ratio: Float[Array, ""]
    """Likewise on its length."""
    link_stiffness: Float[Array, ""]
    """pN/µm."""
    link_gap: Float[Array, ""]
    """µm: the rest length of a link, between surfaces."""
    external_force: Float[Array, "filaments 3"]
    """pN, at each centre. Slots that a pool of segments has gained since it was built have none."""
    external_torque: Float[Array, "filaments 3"]
    """pN·µm."""
    tolerance: Float[Array, ""]
    """The largest overlap or tether error that a solved step leaves, µm."""
    max_iterations: Float[Array, ""]
    """Of the solver, in one step."""
    solver: str = eqx.field(static=True)
    """`"working_set"` or `"bbpgd"`."""
    chains: Elasticity | None = None
    """The `bending_modulus` in pN·µm² and the `stretch_modulus` in pN of each chain."""
    shear_rate: Float[Array, ""] | None = None
    """1/s, of a flow along x that grows with y."""
    sterics: bool = eqx.field(static=True, default=True)
    """Whether filaments collide with each other. They always meet boundaries."""
    isotropic_drag: bool = eqx.field(static=True, default=False)
    """Whether a rod has the same drag, 3π × viscosity × length, in every direction."""
    chemistry: Chemistry | None = None
    """The `solutes`, the `reactions` and the `polymer`."""
    potentials: tuple[Law, ...] = ()
    """Energies of the user's own, from `System.add_potential`."""
    forces: tuple[Any, ...] = ()
    """Confinements, hinges and other forces that hold their own parameters."""
    scheme: str = eqx.field(static=True, default="alens")
    """How a step is taken: `"long_step"`, or `"alens"`, which is also what a file means that names none."""
    force_tolerance: Float[Array, ""] | None = None
    """pN. With one there is no drag: each step goes on until no filament feels more than this."""
    groups: Groups | None = None
    """What sets groups of filaments apart, from `System.add_group`."""
    contact_stiffness: Float[Array, ""] | None = None
    """pN/µm. With one, filaments that overlap are pushed apart by springs."""
    attraction_stiffness: Float[Array, ""] | None = None
    """pN/µm, of those that pull them together within their groups' `attraction_range`."""
    hard_boundaries: bool = eqx.field(static=True, default=True)
    """Whether `boundaries` stop filaments. They always stop free motors."""
    names: Names = eqx.field(static=True, default=())
    """A file's own names for its parameters, which serve as paths."""
    clock: Float[Array, ""] | None = eqx.field(default=None, metadata={"stored": False})
    """Within a step, the state's time, if a law of the motors needs it."""

    @property
    def takes_long_steps(self) -> bool:
        return self.scheme == "long_step"

    def __repr__(self) -> str:
        return model_summary(self)

    def _repr_html_(self) -> str:
        return model_html(self)


def at_strain(model: Model, strain: Float[Array, ""] | None) -> Model:
    """`model` with its periodic images where a state's strain has taken them."""
    if strain is None or not model.space.wraps[1]:
        return model
    return dataclasses.replace(model, space=dataclasses.replace(model.space, strain=strain))


def at_time(model: Model, time: Float[Array, ""]) -> Model:
    return dataclasses.replace(model, clock=time) if model.motors.has_laws(*FACTORS) else model


def with_laws_so_far(model: Model, state: Any) -> Model:
    """`with_current_laws`, if the laws can be called yet. A variable that one reads may be set later."""
    try:
        return with_current_laws(model, state)
    except InputError:
        raise
    except Exception:  # The call that steps will raise it.
        return model


def with_current_laws(model: Model, state: Any) -> Model:
    """`model`, which shares compiled programs with an earlier one only if their laws compute the same."""
    number = jax.ShapeDtypeStruct((state.motors.count,), jax.dtypes.canonicalize_dtype(float))
    motors = model.motors
    if not (motors.has_laws(*LAWS) or model.potentials):
        return model

    def current(name: str, laws: tuple[Any, ...], **arguments: Any) -> tuple[Any, ...]:
        return tuple(law and law.as_of_now(f"{name}[{k}]", arguments) for k, law in enumerate(laws))

    arguments: dict[str, dict[str, Any]] = {
        "force_velocity": dict(max_speed=number, load=number, stall_force=number),
        "unbinding": dict(double_off_rate=number, tension=number),
        **{name: dict(position=state.motors.position, time=state.time) for name in FACTORS},
    }
    laws: dict[str, Any] = {name: current(name, getattr(motors, name), **arguments[name]) for name in LAWS}
    motors = dataclasses.replace(motors, **laws)
    potentials = current("potentials", model.potentials, filaments=state.filaments, time=state.time)
    return dataclasses.replace(model, motors=motors, potentials=potentials)
