"""The two data sets that come with jlens. Each names its `source` and says whether it is `simulated`."""

from jlens.io.tables.velocities import Velocities

__all__ = ["Velocities", "kinesin1_gliding", "self_straining"]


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
