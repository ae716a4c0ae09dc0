"""`jlens demo`: the gliding assay over active fractions in one batch, and a fit to measured speeds."""

from pathlib import Path

from jaxtyping import Array
from matplotlib.figure import Figure

from jlens import assays, datasets, scenarios
from jlens.core.model import Model
from jlens.core.state import State
from jlens.fitting.optimise import fit
from jlens.io.tables.velocities import Velocities
from jlens.runtime.sweep import sweep

_REPLICAS = 4


def _position(model: Model, state: State) -> dict[str, Array]:
    return {"x": state.filaments.center[1, 0]}


def demo(out: Path, time_step: float = 5e-3) -> None:
    """Write `gliding.png`, `fit.png` and `fit.json` to the folder `out`."""
    out.mkdir(parents=True, exist_ok=True)
    reference = datasets.kinesin1_gliding()
    fractions, members = reference.condition, len(reference) * _REPLICAS
    model, _ = scenarios.gliding(time_step=time_step)

    def start(active_fraction: float, seed: int) -> State:
        return scenarios.gliding(active_fraction, seed=seed)[1]

    print(f"Gliding on kinesin-1: {len(fractions)} active fractions, {_REPLICAS} runs each, in one vmap")
    runs = sweep(
        model,
        start,
        0,
        steps=round(3 / time_step),
        every=round(0.1 / time_step),
        observe=_position,
        grid={"active_fraction": fractions},
        replicas=_REPLICAS,
        shared_keys=False,
        batch_size=members,
    )
    travel = model.space.high[0].item() / 2 - runs.x
    steady = travel.isel(frame=slice(5, None))
    speeds = (steady[..., -1] - steady[..., 0]) / float(steady.time[-1] - steady.time[0])
    curve = Velocities.from_samples(
        speeds.values,
        fractions.repeat(_REPLICAS),
        condition_name="active_fraction",
        source="jlens",
        simulated=True,
    )
    print(curve)

    figure = Figure(figsize=(9, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.errorbar(fractions, curve.velocity, curve.error, fmt="C1.-", label="jlens")
    left.errorbar(
        fractions, reference.velocity, reference.error, fmt="ko", mfc="none", label="aLENS (simulated)"
    )
    left.set(xlabel="fraction of active motors", ylabel="gliding speed (µm/s)")
    left.legend()
    right.plot(runs.time, travel.mean("replica").T, label=[f"{fraction:g}" for fraction in fractions])
    right.set(xlabel="time (s)", ylabel="distance (µm)")
    right.legend(title="active fraction")
    figure.savefig(out / "gliding.png", dpi=150)

    print(
        "\nFitting the speed and the duty ratio of cardiac myosin to measured gliding against filament length"
    )
    assay, measured = assays.motility(duration=0.2), datasets.cardiac_myosin()
    result = fit(assay, measured, ["max_speed", "duty_ratio"], replicas=_REPLICAS, error_floor=0.04)
    result.save(out)
    print(f"{result}\nWrote gliding.png, fit.png and fit.json to {out}")
