"""One system on 1, 2, 4 and 8 devices: aLENS's reference, a Brownian run with motors, and its derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from experiments.long_checks.reference_decks import DECKS, mechanics_error

PATHS = ("viscosity", "brownian_energy", "motors.max_speed", "motors.stiffness")
TOLERANCE, STEPS = 1e-11, 20

experiment = Experiment(__file__, __doc__, "alens")
counts = experiment.size(full=(1, 2, 4, 8), check=(1, 3))
jlens.make_mesh(max(counts))

system = jlens.System(
    1.2,
    periodic=[True, True, False],
    boundaries=[jlens.Wall([0, 0, 0], [0, 0, 1])],
    viscosity=0.3,
    tolerance=TOLERANCE,
)
rods = system.add_rods(1001, length=0.25)  # Odd counts, so that no division is even.
system.add_motors(jlens.presets.kinesin5(double_off_rate=50.0, double_association=1.0), 503)
system.add_motors(
    jlens.presets.dynein(double_association=1.0, double_off_rate=50.0), on=np.resize(rods, 1500)
)
model, state = experiment.with_scheme(*system.build())
state = jlens.grow(state, 2)


def outcome(scales: jax.Array, mesh: jax.sharding.Mesh) -> tuple[jax.Array, jlens.State]:
    changed = model.replace({path: model.get(path) * scales[k] for k, path in enumerate(PATHS)})
    final, _ = jlens.rollout(changed, state, 0, STEPS, mesh=mesh)
    travel = (final.filaments.plus_end - state.filaments.plus_end).ravel()
    return jnp.cos(jnp.arange(len(travel))) @ travel, final


rows, ones = {}, jnp.ones(len(PATHS))
for count in counts:
    mesh = jlens.make_mesh(count)
    reverse, final = jax.device_get(jax.jit(jax.grad(outcome, has_aux=True), static_argnums=1)(ones, mesh))
    forward = jax.jit(lambda x, mesh=mesh: jax.jvp(lambda x: outcome(x, mesh)[0], (x,), (ones,))[1])(ones)
    final.check()
    if count == 1:
        slopes, alone = reverse, final
        crosslinks = np.sum(alone.motors.filament.min(axis=1) >= 0)
        travel = np.abs(alone.filaments.plus_end - state.filaments.plus_end).mean()
        experiment.claim(f"there is something to agree on: {crosslinks} crosslinks", crosslinks > 0)
        experiment.claim(f"and ends that move by {travel:.2g} > 1e-4 µm", travel > 1e-4)
    rows[count] = row = {
        "ends against one device (µm)": np.abs(final.filaments.plus_end - alone.filaments.plus_end).max(),
        "reverse derivative, relative": np.abs(reverse / slopes - 1).max(),
        "forward derivative, relative": abs(float(forward) / slopes.sum() - 1),
    }
    if DECKS.is_dir():
        row["mechanics against aLENS (µm)"] = error = mechanics_error(mesh)
        experiment.claim(f"{count}: mechanics is within 1e-6 µm of aLENS", error < 1e-6)
    print(count, row, flush=True)
    ends, *derivatives = list(row.values())[:3]
    experiment.claim(
        f"{count}: every head is on the same filament", final.motors.filament == alone.motors.filament
    )
    experiment.claim(f"{count}: ends agree to 100 tolerances a step", ends < 100 * STEPS * TOLERANCE)
    experiment.claim(f"{count}: derivatives agree to 1e-4", np.less(derivatives, 1e-4))

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
for name in rows[1]:
    axes.semilogy(counts, [row[name] or np.nan for row in rows.values()], "o-", label=name)
axes.set(xlabel="devices", ylabel="largest difference", xticks=counts)
axes.legend()
experiment.finish({"by_devices": rows, "crosslinks": crosslinks}, figure)
