"""The keys of a `.cfg` file. Defaults are AFINES's."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jlens.io.options import MOST_BYTES, Options, Refusals, Text, as_number, overridden
from jlens.io.text import plain, read_text
from jlens.numerics.arrays import Floats

_IDLE = (
    "grid_factor",
    "quad_update_period",
    "quad_off_flag",
    "nmsgs",
    "fene_pct",
    "dir",
    "restart_time",
    "d_strain_freq",
)
_NEVER_BREAKS = 1e6
"""pN, as a `fracture_force`."""
_BOUNDARIES = ("PERIODIC", "LEES-EDWARDS", "REFLECTIVE", "INFINITE", "NONE")


def read_options(path: Path, overrides: Any, refusals: Refusals) -> Options:
    values: dict[str, Text] = {}
    for number, line in enumerate(plain(read_text(path, MOST_BYTES)).split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        text = Text(value, str(path), number)
        if (key or equals) and not (equals and re.fullmatch(r"\w+", key)):
            refusals.add(text, f"{line.strip()[:40]!r} is not of the form key=value")
        elif key in values and values[key].content != value:
            refusals.add(text, f"{key[:60]} has another value on line {values[key].line}")
        elif key:
            values[key] = text
    if not values:
        refusals.add(Text("", str(path), 1), "there is no line of the form key=value")
    given = values | overridden(overrides, str(path))
    given = {
        key: text for key, text in given.items() if text.content or not key.endswith(("_in", "_pos_str"))
    }
    return Options(given, "", Text("", str(path), 1), refusals)


class Kind(NamedTuple):
    """The motors, whose keys begin with `a`, or the crosslinkers, with `p`."""

    letter: str
    numbers: dict[str, float]
    density: float
    anchored: int | None
    """Which head is."""
    is_static: bool
    at_crossings: float
    """The chance of one at each."""
    file: Text | None
    places: Floats

    @classmethod
    def read(cls, letter: str, options: Options) -> "Kind":
        active = letter == "a"
        defaults = {
            "motor_length": 0.4 if active else 0.15,
            "motor_stiffness": 1.0,
            "m_kon": 1.0,
            "m_koff": 0.1,
            "m_kend": 0.1,
            "m_stall": 0.5 * active,
            "m_cut": 0.063,
        }
        numbers = {key: options.number(f"{letter}_{key}", default) for key, default in defaults.items()}
        numbers["motor_v"] = options.number(f"{letter}_motor_v", float(active), -math.inf)
        dead = "dead_head" if active else "p_dead_head"
        head, chance = options.count(dead, 0, most=1), options.number(f"{letter}_linkage_prob", 1.0, most=1)
        return cls(
            letter,
            numbers,
            options.number(f"{letter}_motor_density", 0.05),
            head if options.switch(f"{dead}_flag") else None,
            not active and options.switch("static_cl_flag"),
            chance * options.switch("motor_intersect_flag" if active else "link_intersect_flag"),
            options.text(f"{letter}_motor_in"),
            _places(options, f"{letter}_motor_pos_str"),
        )


def _places(options: Options, key: str) -> Floats:
    rows = [
        [as_number(word.strip()) for word in row.split(",")]
        for row in options.word(key).strip("\"'").split(":")
        if row.strip()
    ]
    if all(len(row) == 3 and all(value is not None and abs(value) < 1e9 for value in row) for row in rows):
        return np.reshape(np.array(rows, float), (-1, 3))
    options.refuse(key, "must be like x,y,radians:x,y,radians")
    return np.zeros((0, 3))


class Settings:
    def __init__(self, options: Options) -> None:
        number, count = options.number, options.count
        self.size = np.array([number(key, 10.0, above=0, most=1e6) for key in ("xrange", "yrange")])
        self.boundary = options.choice("bnd_cnd", {word: word for word in _BOUNDARIES}, "PERIODIC")
        self.viscosity, self.temperature = number("viscosity", 0.001, above=0), number("temperature", 0.004)
        self.time_step, self.start = number("dt", 1e-4, above=0), number("tinit", 0.0)
        end, frames = number("tfinal", 0.01, self.start), count("nframes", 1000, 1)
        if (steps := (end - self.start) / self.time_step) >= 2**31 - 1:
            options.refuse("tfinal", f"is {steps:.3g} steps of dt, and the limit is {2**31 - 2:,}")
        self.steps = max(math.floor(min(steps, 2**31) + 1e-6), 0)
        self.every = max(math.floor(min(end / (self.time_step * frames), 2**31 - 1) + 1e-9), 1)
        self.seed = count("myseed", 0, -1, 2**63)
        self.filaments, self.beads = count("npolymer", 3), count("nmonomer", 11, 1)
        self.extra_beads, self.extra_chance = (
            count("nmonomer_extra", 0),
            number("extra_bead_prob", 0.5, most=1),
        )
        self.bead_radius, self.link = (
            number("actin_length", 0.5, above=0),
            number("link_length", 1.0, above=0),
        )
        self.stretching = number("link_stretching_stiffness", 1.0, above=0)
        bending = number("polymer_bending_modulus", 0.068, -math.inf)
        self.bending = max(10 * self.temperature if bending < 0 else bending, 1e-12)
        if number("fracture_force", 1e8) < _NEVER_BREAKS:
            options.refuse("fracture_force", f"below {_NEVER_BREAKS:g} is not supported: links do not break")
        self.file, self.places = options.text("actin_in"), _places(options, "actin_pos_str")
        self.kinds = [Kind.read(letter, options) for letter in "ap"]
        self.shear = self._read_shear(options)
        for key in ("restart", "osc_strain_flag"):
            options.only(key, 0, "false", "False")
        options.skip(*_IDLE)
        options.finish()

    def _read_shear(self, options: Options) -> dict[int, float]:
        """The rate from each of these steps on."""
        number, step = options.number, self.time_step
        per_step = self.size[0] / self.size[1] / step  # AFINES gives a shift as a share of xrange.

        def when(key: str, default: float) -> int:
            return max(round(min((number(key, default, -math.inf) - self.start) / step, 2**31)), 0)

        jump, at = number("strain_pct", 0.0, -math.inf) * per_step, when("time_of_strain", 0.0)
        rate = number("d_strain_pct", 0.0, -math.inf) * per_step / number("n_bw_shear", 1e9, 1)
        rate, start = rate * options.switch("diff_strain_flag"), when("time_of_dstrain", 1e4)
        changes = {0, *[at, at + 1] * bool(jump), *[start] * bool(rate)}
        rates = {k: jump * (k == at) + rate * (k >= start) for k in sorted(changes) if k < max(self.steps, 1)}
        if any(rates.values()) and self.boundary not in ("LEES-EDWARDS", "NONE"):
            options.refuse("bnd_cnd", "must be LEES-EDWARDS or NONE in a system that is sheared")
        return rates
