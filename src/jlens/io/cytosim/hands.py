"""Hands, singles and couples as species of motors. A single's hand is head 1."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jlens.core.species import Species, motor
from jlens.io.cytosim.kinds import ALL_KEYS
from jlens.io.options import Options, Text
from jlens.io.scripts import ParameterNames

_NO_END = dict.fromkeys(("0", "off", "none"))
_ONE_END = _NO_END | {"1": "plus", "plus_end": "plus", "2": "minus", "minus_end": "minus"}
_ACTIVITIES = ("bind", "move", "motor", "slide", "track", "nucleate", "digit", "walk")
_ALIGNMENTS = {"0": None, "none": None, "off": None, "parallel": (0.5, 1), "antiparallel": (-1, -0.5)}
_NO_LIMIT = 1e6


class Hand(NamedTuple):
    name: str = ""
    numbers: Mapping[str, float] = MappingProxyType({})
    """By Cytosim's keys, those that act in its activity."""
    key: int = 0
    ends: Mapping[str, Any] = MappingProxyType({})
    """By the keywords of `motor`."""
    shared: Mapping[str, Any] = MappingProxyType({})
    """Likewise, those of a moving hand that a species has once for both its heads."""
    nucleus: tuple[Text, Text | None, str] | None = None
    """The fiber that it starts, the description of that, and the end that it holds."""

    @classmethod
    def read(cls, name: str, options: Options) -> "Hand":
        activity = options.choice("activity", {word: word for word in _ACTIVITIES}, "bind")
        numbers = {
            key: options.number(key, 0.0) for key in ("binding_rate", "binding_range", "unbinding_rate")
        }
        numbers["unbinding_force"], shared, nucleus = options.number("unbinding_force", math.inf), {}, None
        pauses, holds = options.switch("hold_growing_end"), options.switch("hold_shrinking_end")
        options.only("hold_growing_end[1]", float(pauses))
        options.only("hold_shrinking_end[1]", float(holds))
        ends: dict[str, Any] = dict(
            holds_shrinking_end=holds,
            walks_off=False,
            binds_past_end=options.choice(
                "bind_also_end", _ONE_END | dict.fromkeys(("1", "3", "both_ends"), "both"), None
            ),
            binds_near_end=options.choice("bind_only_end", _ONE_END, None),
            end_zone=options.number("bind_end_range", 0.0),
            follows_end=options.choice("track_end", _ONE_END, None)
            if activity in ("track", "nucleate")
            else None,
        )
        if activity in ("move", "motor", "walk"):
            numbers |= dict(unloaded_speed=options.number("unloaded_speed", 0.0, -math.inf))
            stall = numbers["stall_force"] = min(options.number("stall_force", above=0, most=math.inf), 1e12)
            shared = dict(
                stall_force=stall, speed_limit=2.0 if options.switch("limit_speed", True) else _NO_LIMIT
            )
        if activity in ("walk", "digit"):
            shared["step_size"] = options.number("step_size", above=0)
        if activity == "slide":
            numbers["mobility"] = options.number("mobility")
        if activity in ("move", "motor", "walk", "slide"):
            ends["walks_off"] = not pauses
        if activity == "nucleate":  # It binds no other fiber.
            numbers = numbers | dict(binding_rate=0.0, nucleation_rate=options.number("nucleation_rate"))
            if (fiber := options.text("nucleation_fiber")) is None:
                options.refuse("nucleate", "needs a rate, a fiber and its description")
            end = options.choice("hold_end", _ONE_END, ends["follows_end"]) or "minus"
            nucleus = (fiber, options.text("nucleation_spec"), end) if fiber else None
        for key in (
            "nucleation_angle",
            "addictive",
            "unbinding_chance",
            "unbinding_density",
            "bind_only_growing_end",
        ):
            options.only(key, 0)
        options.only("footprint", 1)
        # Cytosim passes over these in a hand of another activity. A slider's stiffness steadies its step.
        options.skip("display", "unloaded_speed", "stall_force", "stiffness")
        fits = options.count("binding_key", ALL_KEYS, most=ALL_KEYS)
        options.finish()
        return cls(name, numbers, fits, ends, shared, nucleus)


def _velocity(options: Options) -> list[float] | None:
    if options.text("speed") and options.word("activity") != "fixed":
        options.refuse("speed", "is supported only for a single with activity = fixed")
    return options.vector("speed") if options.text("speed") else None


class Linker(NamedTuple):
    """A single or a couple."""

    name: str
    hands: tuple[Hand, Hand]
    stiffness: float
    length: float
    diffusion: float | None
    """None with `fast_diffusion`."""
    is_single: bool
    is_fixed: bool
    first_shares: tuple[float, float]
    """Of each hand's binding rate, while neither is bound."""
    alignment: tuple[float, float] | None
    velocity: list[float] | None

    @classmethod
    def read(
        cls, name: str, options: Options, hands: Mapping[str, Hand], is_single: bool, master: str
    ) -> "Linker":
        def hand(key: str) -> Hand:
            if (word := options.word(key)) not in hands:
                options.refuse(key, f"names no hand that has been set: {word[:40]!r}")
            return hands.get(word, Hand())

        pair = (Hand(), hand("hand")) if is_single else (hand("hand1"), hand("hand2"))
        activities = {"diffuse": False} | ({"fixed": True} if is_single else {"crosslink": False})
        # Such a couple only spares Cytosim the error of an explicit step, which jlens does not take.
        activities |= {"slide": False} if "mobility" in pair[0].numbers else {}
        shares, alignment = (0.0, 1.0), None
        if not is_single:  # A free couple tries one of its two hands in each step.
            shares = 0.5, 0.0 if options.switch("trans_activated") else 0.5
            alignment = options.choice("specificity", _ALIGNMENTS, None)
            for key in pair[0].shared.keys() & pair[1].shared.keys():
                if pair[0].shared[key] != pair[1].shared[key]:
                    own = {"speed_limit": "limit_speed"}.get(key, key)
                    options.refuse(
                        "hand2", f"moves as hand1 does, but with another {own}, which is not supported"
                    )
            if ("step_size" in pair[0].shared) != ("step_size" in pair[1].shared):
                options.refuse("hand2", "and hand1 must both take steps on a lattice, or neither")
            if pair[0].nucleus or pair[1].nucleus:
                options.refuse(
                    "hand1" if pair[0].nucleus else "hand2", "nucleates, which only a single's hand can"
                )
        options.skip("display", "stiff", "confine_stiffness")
        options.only("confine", "inside", 1)
        options.only("confine_space", master, "first")
        is_fast = options.switch("fast_diffusion") | (options.word("diffusion") == "fast")
        found = cls(
            name,
            pair,
            options.number("stiffness", 0.0 if is_single else None),
            options.number("length", 0.0),
            None if is_fast else options.number("diffusion", 0.0),
            is_single,
            options.choice("activity", activities, False),
            shares,
            alignment,
            _velocity(options) if is_single else None,
        )
        options.finish()
        return found

    def species(
        self, anchored: bool, groups: Callable[[int], Any], mixing: float, has_lattice: bool, may_loop: bool
    ) -> Species:
        """`groups` gives those that a binding key fits. `mixing` is the diffusivity of `fast_diffusion`."""

        def both(key: str) -> list[float]:
            return [hand.numbers.get(key, 0.0) for hand in self.hands]

        rates, shared = (
            both("binding_rate"),
            {"end_pausing": True, **self.hands[0].shared, **self.hands[1].shared},
        )
        if "step_size" in shared and has_lattice:
            shared |= dict(site_group=0, site_density=1 / shared["step_size"])
        ends: dict[str, Any] = {
            key: [(hand.ends or self.hands[1].ends)[key] for hand in self.hands] for key in self.hands[1].ends
        }
        moving = [
            hand.ends["walks_off"]
            for hand in self.hands
            if {"unloaded_speed", "mobility"} & hand.numbers.keys()
        ]
        if len(set(moving)) < 2:
            ends["walks_off"], shared["end_pausing"] = False, not any(moving)
        return motor(
            max_speed=both("unloaded_speed"),
            stiffness=self.stiffness or 1e-6,
            rest_length=self.length,
            between_axes=True,
            single_binding_rate=np.multiply(rates, self.first_shares),
            double_binding_rate=rates,
            binding_range=both("binding_range"),
            single_off_rate=both("unbinding_rate"),
            double_off_rate=both("unbinding_rate"),
            unbinding_force=both("unbinding_force"),
            mobility=both("mobility") if any("mobility" in hand.numbers for hand in self.hands) else None,
            energy_factor=0.0,
            unbound_diffusivity=mixing if self.diffusion is None else self.diffusion,
            fixed_head=anchored,
            anchor_velocity=self.velocity if anchored else None,
            binds=tuple(groups(hand.key) if hand.name else groups(self.hands[1].key) for hand in self.hands),
            alignment=self.alignment,
            same_filament=may_loop,
            **ends | shared,
        )

    def name_parameters(self, names: ParameterNames, row: int, anchored: bool) -> None:
        if anchored or not self.is_single:
            names.add(f"{self.name}.stiffness", f"motors.stiffness[{row}]")
            names.add(f"{self.name}.length", f"motors.rest_length[{row}]")
        if not anchored and self.diffusion is not None:
            names.add(f"{self.name}.diffusion", f"motors.unbound_diffusivity[{row}]")
        for head, hand in enumerate(self.hands):
            columns = {
                "binding_rate": ["double_binding_rate"] * (not hand.nucleus),
                "binding_range": ["binding_range"],
                "unbinding_rate": ["double_off_rate", *["single_off_rate"] * (not anchored)],
                "unbinding_force": ["unbinding_force"],
                "unloaded_speed": ["max_speed"],
                "mobility": ["mobility"],
            }
            for key in (key for key in columns if key in hand.numbers):
                names.add(
                    f"{hand.name}.{key}", *(f"motors.{column}[{row}, {head}]" for column in columns[key])
                )
            if hand.name and not anchored and not hand.nucleus and self.first_shares[head]:
                path = f"motors.single_binding_rate[{row}, {head}]"
                names.add(f"{hand.name}.binding_rate", path, factor=self.first_shares[head])
            if "stall_force" in hand.numbers:
                names.add(f"{hand.name}.stall_force", f"motors.stall_force[{row}]")
