"""The data sets that come with jlens. Each names its `source` and says whether it is `simulated`."""

from typing import Any

import numpy as np

from jlens.errors import InputError
from jlens.io.tables.measurements import Measurements
from jlens.io.tables.velocities import Velocities

__all__ = [
    "Measurements",
    "Velocities",
    "cardiac_myosin",
    "kinesin1_gliding",
    "ncd_gliding",
    "network_contraction",
    "self_straining",
]

# Length (µm), speed and its error (µm/s).
_MYOSINS = {
    "alpha": (
        [0.35, 0.64, 0.87, 1.23, 1.68, 2.47, 3.5, 4.57, 7.42],
        [1.723, 2.106, 2.244, 2.341, 2.463, 2.567, 2.575, 2.413, 2.715],
        [0.105, 0.004, 0.019, 0.122, 0.071, 0.126, 0.149, 0.16, 0.005],
    ),
    "beta": (
        [0.34, 0.63, 0.87, 1.25, 1.77, 2.32, 3.58, 4.74, 7.36],
        [0.69, 0.805, 0.788, 0.84, 0.876, 0.931, 0.975, 0.959, 0.955],
        [0.036, 0.016, 0.032, 0.004, 0.003, 0.035, 0.025, 0.029, 0.002],
    ),
}
# ATP (µM), rate and its scatter (1/s), and the motor's speed (µm/s).
_CONTRACTING = {
    "ncd281": (
        [1400],
        [0.00159],
        [0.00032],
        0.09,
    ),
    "ncd236": (
        [12.5, 25, 50, 100, 200, 250, 500, 750, 1400],
        [0.000179, 0.000991, 0.00139, 0.00229, 0.00271, 0.00186, 0.00218, 0.00199, 0.00197],
        [7.38e-05, 0.000326, 0.000473, 0.000393, 0.000637, 0.00066, 0.000676, 0.000936, 0.000715],
        0.115,
    ),
    "k401bac": (
        [1400],
        [0.00558],
        [0.00292],
        0.25,
    ),
    "k401": (
        [1400],
        [0.0161],
        [0.00319],
        0.6,
    ),
}


def kinesin1_gliding() -> Velocities:
    """Gliding speed against the active fraction of 100 kinesin-1 motors. Simulated, not measured.

    It stands in for the experiment of Scharrel et al. 2014 (Biophysical Journal 107:365), whose points jlens
    does not have. The curve is from aLENS, with motors of 1.0 µm/s: the speed from 0.6 to 3 s, in four runs
    of its example MixMotorSliding with `lookupType: 0` and `dt: 1e-4`.
    """
    return Velocities(
        velocity=[0.0036, 0.0158, 0.0481, 0.1861, 0.4160, 0.5871, 0.7266],
        error=[0.0003, 0.0035, 0.0095, 0.0149, 0.0096, 0.0067, 0.0101],
        condition=[0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0],
        condition_name="active_fraction",
        source="the aLENS gliding curve",
        simulated=True,
    )


def self_straining() -> Velocities:
    """The measured straining velocity of microtubules crosslinked by XCTK2, 18.6 ± 0.9 nm/s.

    From Fürthauer et al. 2019 (Nature Physics 15), at about 25 motors a microtubule, as quoted by Yan et al.
    2022. They compare it with V₊ − V₋, the difference between the two populations, and so does jlens.
    """
    return Velocities(0.0186, 0.0009, source="Fürthauer et al. 2019, as quoted by Yan et al. 2022")


def _chosen(option: str, name: Any, choices: dict[str, Any]) -> Any:
    if not isinstance(name, str) or name not in choices:
        raise InputError(f"{option} must be one of {', '.join(choices)}, not {name!r}")
    return choices[name]


def cardiac_myosin(isoform: str = "alpha") -> Measurements:
    """The measured speed of actin on `"alpha"` or `"beta"` cardiac myosin, in nine bins of `length` in µm.

    From the example movies of the tracker FASTrack (Aksel et al. 2015, Cell Reports), as tracked by its port
    paulruijgrok/fastrack (MIT licence; Tural Aksel and the port's contributors). They are not that paper's
    figures. An error is half the difference between two movies, and needs a floor of about 5%.

    Args:
        isoform: `"alpha"` or `"beta"`.
    """
    length, speed, error = _chosen("isoform", isoform, _MYOSINS)
    source = f"{isoform} cardiac myosin (Aksel et al. 2015; FASTrack)"
    return Measurements(speed, error, {"length": length}, quantity="velocity", unit="µm/s", source=source)


def ncd_gliding(against: str = "atp") -> Measurements:
    """The measured speed of microtubules on 1 nM Ncd, with the columns `atp` in µM and `length` in µm.

    From RPGroup-PBoC/am_atp (MIT licence; Rob Phillips Lab, Caltech), with no added ADP or phosphate. Against
    `"atp"` the rows are means over movies, at the mean length of all tracks. Against `"length"` they are bins
    of the tracks from 300 µM ATP on, at the median ATP. Days differ by more than the errors say, which need a
    floor near 0.01 µm/s, and slow conditions read high because speeds have no sign.

    Args:
        against: `"atp"` or `"length"`.
    """
    speed = np.array([16.6, 11.7, 13.5, 37.1, 45.1, 56.3, 84, 92.3, 101.7, 132.3, 141.8, 131.7, 151.9, 126.2])
    error = np.array([5, 1.5, 0.9, 3, 0.9, 1.8, 6.7, 6.5, 4.4, 8.1, 5.8, 4.9, 12.4, 3.4])
    atp = [2, 5, 10, 20, 30, 40, 50, 70, 100, 300, 500, 1420, 5000, 10000]
    tables = {
        "atp": (speed / 1000, error / 1000, {"atp": atp, "length": 3.59}),
        "length": (
            [0.1105, 0.12, 0.1347, 0.1563, 0.1665],
            [0.0039, 0.0024, 0.0039, 0.0069, 0.0047],
            {"atp": 1420, "length": [1.76, 2.47, 3.44, 4.82, 8.04]},
        ),
    }
    source = "Ncd gliding (Phillips lab, am_atp)"
    return Measurements(*_chosen("against", against, tables), quantity="velocity", unit="µm/s", source=source)


def network_contraction(motor: str = "ncd236") -> Measurements:
    """The measured contraction rate of microtubule networks, with the columns `atp` (µM) and `speed` (µm/s).

    From Hirokawa et al., arXiv 2408.11216 (RPGroup-PBoC/advection_diffusion, MIT licence), at 0.5 mg/mL
    pluronic. The `motor` is `"ncd281"`, `"ncd236"`, `"k401bac"` or `"k401"`, and `speed` is the authors'
    round value for it at 1,400 µM. Only `"ncd236"` comes with other concentrations, without the two that the
    authors' figures leave out. The error is the scatter between movies, and not that of their mean.

    Args:
        motor: one of those four names.
    """
    atp, rate, scatter, speed = _chosen("motor", motor, _CONTRACTING)
    source, columns = f"{motor} networks (Hirokawa et al.)", {"atp": atp, "speed": speed}
    return Measurements(rate, scatter, columns, quantity="contraction rate", unit="1/s", source=source)
