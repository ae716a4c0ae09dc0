"""What `set` defines: the simulation, fibers, beads and solids, and asters. Defaults are Cytosim's."""

import math
from typing import Any, NamedTuple

import numpy as np

from jlens.building.polymer import dynamic_polymer
from jlens.core.chemistry import Polymer
from jlens.io.options import Options, Text

_CONFINE: dict[str, tuple[str, ...]] = {"confine": ("confine", "confine_stiffness", "confine_space")}
_SOLID = _CONFINE | {"steric": ("steric", "steric_range")}
SPELLINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "simul": {"steric": ("steric", "steric_stiffness_push", "steric_stiffness_pull")},
    "space": {},
    "fiber": _CONFINE
    | {
        "confine2": ("confine2", "confine2_stiffness", "confine2_space"),
        "steric": ("steric", "steric_radius", "steric_range"),
        "drag_model": ("drag_model", "drag_gap"),
    },
    "hand": {
        "binding": ("binding_rate", "binding_range"),
        "unbinding": ("unbinding_rate", "unbinding_force"),
        "nucleate": ("nucleation_rate", "nucleation_fiber", "nucleation_spec"),
        "bind_only_end": ("bind_only_end", "bind_end_range"),
        "max_speed": ("unloaded_speed",),
    },
    "single": _CONFINE,
    "couple": _CONFINE,
    "bead": _SOLID,
    "solid": _SOLID,
    "aster": {},
}
"""The classes that are read, each with the names of the values that a key can list."""
ALL_KEYS = 2**32 - 1
_SIDES = dict.fromkeys(("0", "off", "none"), "") | {
    "1": "inside",
    "inside": "inside",
    "outside": "outside",
    "on": "surface",
    "surface": "surface",
}
_GROWTH = {
    "grow": ("growing_speed", "shrinking_speed", "growing_force"),
    "treadmill": ("growing_speed", "shrinking_speed", "growing_force"),
    "classic": (
        "growing_speed",
        "shrinking_speed",
        "growing_force",
        "catastrophe_rate",
        "catastrophe_rate_stalled",
        "rescue_rate",
        "rebirth_rate",
    ),
    "dynamic": (
        "growing_speed",
        "shrinking_speed",
        "growing_force",
        "hydrolysis_rate",
        "rescue_rate",
        "rebirth_rate",
    ),
}
"""The keys that each activity has for either end."""
_RANGES: dict[str, dict[str, Any]] = {
    "growing_speed": dict(least=-math.inf),
    "shrinking_speed": dict(least=-math.inf, most=0),
    "growing_force": dict(above=0),
    "rebirth_rate": dict(most=math.inf),
}
DYNAMICS = {"catastrophe_rate_stalled": "stalled_catastrophe_rate", "total_polymer": "total_length"}
"""Their names in `dynamic_polymer`, where those differ."""


class Simul(NamedTuple):
    name: str
    time_step: float
    viscosity: float
    thermal_energy: float
    sterics: bool
    push: float
    pull: float
    seed: int

    @classmethod
    def read(cls, name: str, options: Options) -> "Simul":
        options.skip("dim", "display", "tolerance", "precondition", "verbose", "acceptable_prob")
        options.skip("steric_max_range", "binding_grid_step")
        sterics = options.switch("steric")
        found = cls(
            name,
            options.number("time_step", above=0),
            options.number("viscosity", 1.0, above=0),
            options.number("kT", 0.0042),
            sterics,
            options.number("steric_stiffness_push", 100.0, above=0 if sterics else -1),
            options.number("steric_stiffness_pull", 100.0),
            options.count("random_seed", 0, most=2**63),
        )
        options.finish()
        return found


class Confine(NamedTuple):
    key: str
    side: str
    stiffness: float
    space: Text | None
    whole_body: bool
    first_point: bool

    @classmethod
    def read(cls, options: Options, key: str, is_round: bool) -> "Confine":
        side = options.choice(
            key, _SIDES | ({"all_inside": "inside", "point": "surface"} if is_round else {}), ""
        )
        stiffness, space = options.number(f"{key}_stiffness", 0.0), options.text(f"{key}_space")
        return cls(
            key, side, stiffness, space, options.word(key) == "all_inside", options.word(key) == "point"
        )


class Surface(NamedTuple):
    """What fibers, beads and solids have alike."""

    viscosity: float | None
    confines: list[Confine]
    sterics: bool
    attraction: float
    clamp: tuple[list[float], float] | None
    """The point that a bead or a solid is pulled to, and the stiffness."""

    @classmethod
    def read(cls, options: Options, is_round: bool) -> "Surface":
        options.skip("display")
        confines = [Confine.read(options, key, is_round) for key in ("confine", "confine2")[: 2 - is_round]]
        return cls(
            options.number("viscosity", above=0) if "viscosity" in options.values else None,
            [own for own in confines if own.side],
            options.switch("steric"),
            options.number("steric_range", 0.0),
            (options.vector("clamp"), options.number("clamp[1]"))
            if is_round and options.text("clamp")
            else None,
        )


_LOADED = {
    "plus_end": ["plus_end_force"],
    "minus_end": ["minus_end_force"],
    "center": ["middle_force"],
    "both_ends": ["minus_end_force", "plus_end_force"],
}


def _group_options(options: Options) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if options.switch("drag_model"):
        found["wall_height"] = options.number("drag_gap", above=0)
    options.skip("drag_gap")
    if options.text("colinear_force"):
        found["propulsion"] = options.number("colinear_force", least=-math.inf)
    if options.text("end_force"):
        if not (places := options.choice("end_force[1]", _LOADED, [])) and not options.text("end_force[1]"):
            options.refuse("end_force", f"needs a second value, one of {', '.join(_LOADED)}")
        found |= dict.fromkeys(places, options.vector("end_force"))
    return found


class Fiber(NamedTuple):
    name: str
    surface: Surface
    rigidity: float
    segmentation: float
    lengths: dict[str, float]
    """`min_length`, `max_length` and `total_polymer`."""
    drag_radius: float
    drag_length: float
    steric_radius: float
    key: int
    has_lattice: bool
    growth: dict[str, tuple[float, float]]
    """For the minus end and the plus end, with Cytosim's keys and signs. Empty for a fixed length."""
    unit_length: float
    persistent: bool
    group_options: dict[str, Any]
    """Further arguments of `System.add_group`."""

    @classmethod
    def read(cls, name: str, options: Options) -> "Fiber":
        keys, growth = options.choice("activity", {"none": (), **_GROWTH}, ()), {}
        for key in keys:
            signs = _RANGES.get(key, {})
            plus, minus = (
                options.number(own, math.inf if key == "growing_force" else 0.0, **signs)
                for own in (key, f"{key}[1]")
            )
            growth[key] = minus, plus
        options.skip(*{key for each in _GROWTH.values() for key in each} - set(keys))  # As Cytosim does.
        for key in ("growing_off_speed", "growing_off_speed[1]", "glue"):
            options.only(key, 0, "off", "none")
        has_lattice, _ = options.switch("lattice"), options.number("lattice[1]", 0.0)
        found = cls(
            name,
            Surface.read(options, is_round=False),
            options.number("rigidity"),
            options.number("segmentation", 1.0, above=0),
            {"min_length": options.number("min_length", 0.01)}
            | {key: options.number(key, math.inf, above=0) for key in ("max_length", "total_polymer")},
            options.number("drag_radius", 0.0125, above=0),
            options.number("drag_length", 5.0, above=0, most=math.inf),
            options.number("steric_radius", 0.0),
            options.count("binding_key", ALL_KEYS, most=ALL_KEYS),
            has_lattice,
            growth,
            options.number("unit_length", 0.008, above=0),
            options.switch("persistent"),
            _group_options(options),
        )
        options.finish()
        return found

    def segments(self, length: Any) -> Any:
        """As many as make each nearest to the segmentation."""
        fewer = np.maximum(np.floor(length / self.segmentation), 1)
        return fewer + (length / fewer + length / (fewer + 1) > 2 * self.segmentation)

    def polymer(self, group: int) -> Polymer:
        values: dict[str, Any] = {
            DYNAMICS.get(key, key): value for key, value in (self.growth | self.lengths).items()
        }
        values["shrinking_speed"] = np.abs(values.get("shrinking_speed", 0.0))
        values["rebirth_rate"] = values.get("rebirth_rate", 0.0) if self.persistent else None
        return dynamic_polymer(
            **values,
            unit_length=self.unit_length,
            radius=min(0.0125, max(self.lengths["min_length"], 0.003) / 3, self.segmentation / 10),
            segment_length=self.segmentation,
            bending_modulus=self.modulus,
            group=group,
        )

    @property
    def modulus(self) -> float:
        return max(self.rigidity, 1e-12)


def read_round(options: Options) -> Surface:
    """A bead or a solid."""
    surface = Surface.read(options, is_round=True)
    options.finish()
    return surface


def read_aster(options: Options) -> tuple[float, float]:
    """Its two stiffnesses."""
    options.skip("display")
    options.only("focus", "minus_end", 2)
    stiffness = options.number("stiffness", above=0), options.number("stiffness[1]", above=0)
    options.finish()
    return stiffness


_PHASES = {
    word: phase
    for phase, words in {
        "still": ("0", "white", "static"),
        "growing": ("1", "2", "3", "green", "yellow", "orange", "grow", "growing"),
        "shrinking": ("4", "red", "shrink", "shrinking"),
    }.items()
    for word in words
}


def read_phases(options: Options) -> dict[str, Any]:
    """Of a new fiber, as `add_polymers` takes them."""
    return {
        end: options.choice(end, _PHASES, options.choice(key, _PHASES, "still"))
        for end, key in (("plus_end", "end_state"), ("minus_end", "end_state[1]"))
    }
