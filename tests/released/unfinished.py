"""Calls that the released jlens (be569f7) left unfinished in `fixtures/released`, with its own results.

The fixtures are never written again. They came from running this file with that release on the path.
"""

import json
import shutil
import signal
from pathlib import Path

import jax
import numpy as np

import jlens
from jlens import reactions

FIXTURES = Path(__file__).parents[1] / "fixtures" / "released"


def curved(max_speed, load, stall_force, exponent):
    return max_speed * (1 - jax.numpy.clip(-load / stall_force, 1e-9, 1) ** exponent)


def living():
    """Growing actin, a chain, a wall, and motors with a law of the user's own."""
    wall = jlens.Wall([0, 0, 0], [0, 0, 1])
    system = jlens.System(
        1.0, boundaries=[wall], viscosity=5.0, time_step=1e-3, tolerance=1e-10, compartment_size=1.0
    )
    chain = system.add_chains(
        length=0.3, segment_length=0.1, persistence_length=10.0, center=[0.5, 0.5, 0.3], direction=[1, 0, 0]
    )
    (actin,) = system.add_polymers(
        jlens.presets.actin(),
        1,
        monomers=80,
        center=[0.5, 0.56, 0.3],
        direction=[-1, 0, 0],
        room=dict(segments=6, chains=2, longest=5),
    )
    system.add_solute("actin", concentration=20.0)
    system.add_solute("salt", concentration=1.0, buffered=True)
    system.add_reactions(on=reactions.polymerization("plus", 30.0))
    motor = jlens.motor(max_speed=0.5, force_velocity=jlens.Law(curved, exponent=2.0))
    system.add_motors(motor, on=np.ravel(chain)[1:2], to=actin[:1], site=0.0, to_site=0.0)
    return system.build()


def crowd():
    """Enough rods for neighbour lists."""
    system = jlens.System(1.0, periodic=True, viscosity=0.5, tolerance=1e-10)
    system.add_rods(24, length=0.3)
    return system.build()


def bead(force, seed):
    system = jlens.System(10.0, time_step=1e-2, viscosity=0.1)
    system.add_spheres(radius=0.5, center=[0, 0, 0], force=[force, 0, 0])
    return system.build()


def places(model, state):
    return {"center": state.filaments.center, "length": state.filaments.length}


def run(folder, steps=40, **options):
    options |= dict(out=folder, formats=["trajectory"], progress=False)
    return jlens.run(*living(), 1, steps, 10, places, **options).trace


def mesh_run(folder, steps=40, **options):
    options |= dict(out=folder, formats=[], progress=False, mesh=jlens.make_mesh(2))
    return jlens.run(*crowd(), 2, steps, 20, places, **options).trace


def sweep(folder, **options):
    options = dict(grid={"viscosity": [5.0, 10.0]}, batch_size=1, progress=False) | options
    runs = jlens.sweep(*living(), 3, 40, 10, places, checkpoint=folder, **options)
    return {name: runs[name].values for name in ("center", "length")}


def fit(folder, **options):
    def drift(model, before, after):
        return (after.filaments.center - before.filaments.center)[0, 0] / (after.time - before.time)

    names = {"thickness": jlens.assays.Parameter("viscosity", "pN·s/µm²")}
    assay = jlens.assays.Assay(build=bead, velocity=drift, duration=1.0, condition="force", parameters=names)
    forces = np.array([1.0, 2.0, 3.0, 4.0])
    data = jlens.datasets.Velocities(forces / (6 * np.pi * 0.25 * 0.5), 0.03, forces)
    found = jlens.fit(assay, data, "thickness", checkpoint=folder, progress=False, **options)
    return {"value": found.values["thickness"], "stderr": found.parameters["thickness"].stderr}


def _stopped(call, folder, owner, method, at):
    """`call`, with SIGTERM when a method is called for the `at`-th time."""
    original, calls = getattr(owner, method), []

    def signalled(*arguments):
        calls.append(1)
        if len(calls) == at:
            signal.raise_signal(signal.SIGTERM)
        return original(*arguments)

    setattr(owner, method, signalled)
    try:
        call(folder)
    except SystemExit:
        setattr(owner, method, original)


if __name__ == "__main__":
    from jlens.assays.assay import Bench
    from jlens.runtime import ensemble

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 4)
    ensemble.available_cores = lambda: 1
    results = {call.__name__: call(None) for call in (run, mesh_run, sweep, fit)}
    for call in (run, mesh_run):
        call(FIXTURES / call.__name__, 25)
        shutil.rmtree(FIXTURES / call.__name__ / "checkpoints" / "0")
        (FIXTURES / call.__name__ / ".jlens-lock").unlink()
    _stopped(sweep, FIXTURES / "sweep", ensemble.Batch, "advance", 6)
    _stopped(fit, FIXTURES / "fit", Bench, "run", 4)
    (FIXTURES / "results.json").write_text(json.dumps(results, default=lambda array: array.tolist()) + "\n")
    for marker in FIXTURES.rglob("commit_success.txt"):
        marker.write_text("")  # Orbax notes the absolute path in it.
