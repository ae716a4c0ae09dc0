"""Rods, chains and living filaments on 1, 2, 4 and 8 devices, with both derivatives and aLENS's reference."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from experiments.long_checks.reference_decks import DECKS, mechanics_error
from jlens import presets, reactions

PATHS = ("viscosity", "brownian_energy", "motors.max_speed", "motors.stiffness")
TOLERANCE, STEPS = 1e-11, 20
Built = tuple[jlens.Model, jlens.State]

experiment = Experiment(__file__, __doc__)
counts = experiment.size(full=(1, 2, 4, 8), check=(1, 3))
jlens.make_mesh(max(counts))


def rods() -> Built:
    """In aLENS's scheme. The counts are odd, so that no division is even."""
    wall = jlens.Wall([0, 0, 0], [0, 0, 1])
    settings = {"boundaries": [wall], "viscosity": 0.3, "tolerance": TOLERANCE, "scheme": "alens"}
    system = jlens.System([2.4, 2.4, 0.3], periodic=[True, True, False], **settings)
    placed = system.add_rods(1001, length=0.25)
    system.add_motors(presets.kinesin5(double_off_rate=50.0, double_association=1.0), 503)
    system.add_motors(
        presets.dynein(double_association=1.0, double_off_rate=50.0), on=np.resize(placed, 1500)
    )
    return system.build()


def pull(filaments: Any, time: jax.Array, stiffness: jax.Array) -> jax.Array:
    """A spring between two segments that lie far apart."""
    return stiffness / 2 * jnp.sum((filaments.center[0] - filaments.center[-1]) ** 2)


def chains() -> Built:
    """With long steps, and a potential."""
    settings = {"viscosity": 1.0, "time_step": 2e-3, "tolerance": TOLERANCE, "sterics": False}
    system = jlens.System([4.0, 4.0, 0.4], periodic=[True, True, False], **settings)
    placed = system.add_chains(151, length=0.6, segment_length=0.15, persistence_length=17.0)
    walker = jlens.motor(max_speed=0.5, double_off_rate=10.0, double_association=1.0)
    system.add_motors(walker, on=np.resize(np.concatenate(placed), 701))
    system.add_potential(pull, stiffness=0.1)
    return system.build()


def living() -> Built:
    """They grow, branch, break and are born, in 128 compartments."""
    size = [2.4, 2.4, 0.6]
    settings = {"viscosity": 20.0, "time_step": 0.01, "tolerance": TOLERANCE, "filament_diameter": 0.007}
    system = jlens.System(size, boundaries=[jlens.Box(0, size)], compartment_size=0.3, **settings)
    room = {"segments": 768, "chains": 256, "longest": 8}
    placed = system.add_polymers(presets.actin(segment_length=0.0432), 101, monomers=48, room=room)
    for name, count in {"actin": 8000, "arp": 400}.items():
        system.add_solute(name, count=count, diffusivity=2.0)
    system.add_reactions(
        on=reactions.polymerization("plus", 11.6),
        off=reactions.depolymerization("minus", 20.0),
        nucleate=reactions.nucleation(0.01, order=1),
        sever=reactions.severing(0.01),
        branch=reactions.branching("arp", 0.05),
    )
    linker = jlens.motor(rest_length=0.02, site_density=37.0, unbound_diffusivity=0.01, site_group=0)
    system.add_motors(linker, on=np.concatenate(placed))
    return system.build()


def integers(state: jlens.State) -> list[Any]:
    return jax.tree.leaves((state.motors.filament, state.solutes, state.filaments.monomers))


def compare_runs(name: str, model: jlens.Model, state: jlens.State) -> dict[int, float]:
    found = {}
    for count in counts:
        end = jlens.run(model, state, 0, STEPS, mesh=jlens.make_mesh(count), progress=False).state
        jax.clear_caches()
        if count == 1:
            alone, both = end, np.asarray(end.filaments.present & state.filaments.present)
            travel = np.abs(end.filaments.plus_end - state.filaments.plus_end)[both].mean()
            events = np.sum(end.motors.filament != state.motors.filament)
            experiment.claim(
                f"{name}: {events} heads change, and ends move by {travel:.2g} > 1e-4 µm",
                [events > 0, travel > 1e-4],
            )
            if state.polymers:
                born = np.sum(end.chains.segments[:, 0] >= 0) - np.sum(state.chains.segments[:, 0] >= 0)
                experiment.claim(f"{name}: {born} filaments are born", born > 0)
            continue
        same = list(map(np.array_equal, integers(end), integers(alone)))
        experiment.claim(f"{name} on {count}: every head, monomer and molecule is where it is on one", same)
        found[count] = np.abs(end.filaments.plus_end - alone.filaments.plus_end)[
            alone.filaments.present
        ].max()
        experiment.claim(
            f"{name} on {count}: ends agree to {found[count]:.1g} µm, within 100 tolerances a step",
            found[count] < 100 * STEPS * TOLERANCE,
        )
    return found


def compare_slopes(model: jlens.Model, state: jlens.State, gradient: str, mode: Any) -> dict[int, float]:
    state, found = jlens.grow(state, 2), {}

    def travel(scales: jax.Array, mesh: Mesh) -> jax.Array:
        changed = model.replace({path: model.get(path) * scales[k] for k, path in enumerate(PATHS)})
        ends = jlens.rollout(changed, state, 0, STEPS, mesh=mesh, gradient=gradient)[0].filaments.plus_end
        return jnp.cos(jnp.arange(ends.size)) @ (ends - state.filaments.plus_end).ravel()

    for count in counts:
        slopes = np.asarray(
            jax.jit(mode(functools.partial(travel, mesh=jlens.make_mesh(count))))(jnp.ones(4))
        )
        jax.clear_caches()
        if count == 1:
            alone = slopes
            experiment.claim(f"{gradient}: no derivative is zero", np.abs(alone) > 1e-9)
            continue
        found[count] = np.abs(slopes / alone - 1).max()
        experiment.claim(
            f"{gradient} on {count}: derivatives agree to {found[count]:.1g} < 1e-4", found[count] < 1e-4
        )
    return found


rows = {
    f"{build.__name__}: ends (µm)": compare_runs(build.__name__, *build()) for build in (rods, chains, living)
}
rows["rods: reverse derivative of the path"] = compare_slopes(*rods(), "path", jax.grad)
rows["chains: forward derivative of the mean"] = compare_slopes(*chains(), "mean", jax.jacfwd)
if DECKS.is_dir():
    rows["mechanics against aLENS (µm)"] = errors = {}
    for count in counts:
        errors[count] = mechanics_error(jlens.make_mesh(count))
        jax.clear_caches()
        experiment.claim(
            f"mechanics on {count} is {errors[count]:.1g} < 1e-6 µm from aLENS", errors[count] < 1e-6
        )

figure = Figure(figsize=(7, 4.5), layout="constrained")
axes = figure.subplots()
for name, row in rows.items():
    axes.semilogy(list(row), [value or np.nan for value in row.values()], "o-", label=name)
axes.set(xlabel="devices", ylabel="largest difference", xticks=counts)
figure.legend(loc="outside lower center", ncols=2)
experiment.finish(rows, figure)
