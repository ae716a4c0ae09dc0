"""The options that all pictures share, and their colours."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, ListedColormap, to_rgb

from jlens.errors import InputError
from jlens.numerics.arguments import number, plain
from jlens.numerics.arrays import Floats

MINUS_END, NO_VALUE = "#ff5c9d", "#77808f"
LINK, FREE_MOTOR = "#ffb347", "#8fa89b"
OUTLINE, BOUNDARY, OBSTACLE = "#66738c", "#7886a3", "#3d475c"
SPECIES = ("#4be08a", "#45c4ff", "#ffe45e", "#b592ff", "#ff8352", "#3de0d0")

_AXIS_VIEWS = {"x": (0.0, 0.0), "y": (-90.0, 0.0), "z": (-90.0, 90.0)}
# Without its darkest part, which would vanish into the background.
_COLOR_MAP = ListedColormap(matplotlib.colormaps["plasma"](np.linspace(0.12, 1, 256)))


@dataclasses.dataclass
class Style:
    """Checked options. The package's docstring says what they mean."""

    color: Any = "polarity"
    limits: Any = None
    cmap: Any = None
    motors: str = "bound"
    angle: Any = None
    region: Any = None
    background: Any = "#0e1320"

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Style":
        names = [field.name for field in dataclasses.fields(cls)]
        for name in options.keys() - set(names):
            raise InputError(f"a picture has no option {name!r}; the options are {', '.join(names)}")
        return cls(**{name: plain(value) for name, value in options.items()})

    def __post_init__(self) -> None:
        if self.motors not in ("bound", "all", "none"):
            raise InputError(f"motors must be 'bound', 'all' or 'none', not {self.motors!r}")
        if self.limits is not None:
            self.limits = _interval("limits", self.limits)
        if isinstance(self.angle, str) and self.angle in _AXIS_VIEWS:
            self.angle = _AXIS_VIEWS[self.angle]
        elif self.angle is not None:
            self.angle = _pair("angle", self.angle, "'x', 'y', 'z' or (azimuth, elevation) in degrees")
        region = {} if self.region is None else self.region
        if not isinstance(region, Mapping) or not region.keys() <= set("xyz"):
            raise InputError(f"region must be like {{'z': (1.0, 1.5)}}, for x, y or z, not {region!r}")
        self.region = {"xyz".index(axis): _interval(f"region[{axis!r}]", region[axis]) for axis in region}
        try:
            self.background = to_rgb(self.background)
        except ValueError:
            raise InputError(f"background must be a Matplotlib colour, not {self.background!r}") from None
        if self.cmap is None:
            self.cmap = _COLOR_MAP
        elif isinstance(self.cmap, str) and self.cmap in matplotlib.colormaps:
            self.cmap = matplotlib.colormaps[self.cmap]
        elif not isinstance(self.cmap, Colormap):
            raise InputError(f"cmap must be a Matplotlib colour map or its name, not {self.cmap!r}")

    @property
    def ink(self) -> str:
        """A colour for text on the background."""
        return "#1b2130" if self._is_light else "#d5dbe8"

    @property
    def plus_end(self) -> str:
        return "#b4bdcd" if self._is_light else "#e9edf5"

    @property
    def _is_light(self) -> bool:
        return bool(np.dot(self.background, [0.3, 0.6, 0.1]) > 0.5)


def camera_axes(azimuth: float, elevation: float) -> Floats:
    """Rows that point to the right, up, and toward the camera. The angles are as in Matplotlib's 3D axes."""
    turn, tilt = math.radians(azimuth), math.radians(elevation)
    right = np.array([-math.sin(turn), math.cos(turn), 0])
    toward = np.array([math.cos(tilt) * math.cos(turn), math.cos(tilt) * math.sin(turn), math.sin(tilt)])
    return np.stack([right, np.cross(toward, right), toward])


def _pair(name: str, value: Any, meaning: str) -> tuple[float, float]:
    try:
        first, second = (number(name, float(part) if isinstance(part, str) else part) for part in value)
        if not isinstance(value, str):
            return first, second
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be {meaning}, not {value!r}")


def _interval(name: str, value: Any) -> tuple[float, float]:
    low, high = _pair(name, value, "two finite numbers (low, high)")
    if low >= high:
        raise InputError(f"{name} must go from low to high, not {value!r}")
    return low, high
