"""Fit force-velocity laws through the engine, and compare with least squares on their formulas.

The data are the 2 mM rows of Visscher, Schnitzer and Block 1999, if ../shared/data holds them, and otherwise
points simulated from the curved law.
"""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import jlens
from experiments.harness import ROOT, Experiment

TABLE = ROOT.parent / "shared" / "data" / "visscher1999_force_velocity.csv"
LAWS = {
    "linear": {"max_speed": 1.0, "stall_force": 7.0},
    "curved": {"max_speed": 1.0, "stall_force": 7.0, "exponent": 2.0},
}


def formula(load: np.ndarray, speed: float, stall: float, exponent: float = 1.0) -> np.ndarray:
    return speed * np.maximum(1 - (load / stall) ** exponent, 0)


experiment = Experiment(__file__, __doc__)
if TABLE.exists():
    data = jlens.read_velocities(TABLE, where={"atp": "2mM"})
else:
    loads = np.linspace(0.5, 6.5, 13)
    speeds = np.random.default_rng(0).normal(formula(loads, 0.8, 7.2, 2.5), 0.015)
    data = jlens.datasets.Velocities(speeds, 0.015, loads, source="simulated points", simulated=True)

figure, numbers = Figure(figsize=(6, 4.2), layout="constrained"), {}
panel = figure.subplots()
panel.errorbar(data.condition, data.velocity, data.error, fmt="ko", mfc="none", label=data.source)
for color, law in enumerate(experiment.size(full=["linear", "curved"], check=["curved"])):
    result = jlens.fit(jlens.assays.force_clamp(law), data, list(LAWS[law]))
    direct, covariance = curve_fit(
        formula, data.condition, data.velocity, list(LAWS[law].values()), data.error
    )
    # SciPy scales errors by the scatter either way, and jlens only upward.
    direct_errors = np.sqrt(np.diag(covariance) * max(1, result.degrees_of_freedom / result.chi_square))
    values, errors = np.array([fitted[:2] for fitted in result.parameters.values()]).T
    print(f"{result}\ndirect: {direct} ± {direct_errors}")
    experiment.claim(f"{law}: values agree within 0.1%", np.abs(values / direct - 1) < 1e-3)
    experiment.claim(f"{law}: standard errors agree within 2%", np.abs(errors / direct_errors - 1) < 0.02)
    numbers[law] = {"fit": result.as_dict(), "direct": direct, "direct_errors": direct_errors}
    grid = np.linspace(0, 7, 100)
    panel.plot(grid, formula(grid, *direct), f"C{color}", label=f"{law}, direct least squares")
    panel.plot(data.condition, result.curves[0].fitted.velocity, f"C{color}.", label=f"{law}, jlens")
panel.set(xlabel="load (pN)", ylabel="speed (µm/s)")
panel.legend(fontsize="small")
experiment.finish(numbers, figure)
