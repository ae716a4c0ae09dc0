"""A user's program for the released jlens (be569f7), with every documented name and flag.

It passes on that release as `python tests/released/program.py`, and is never adapted to a later one.
"""

import functools
import json
import math
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import jlens
import jlens.analysis
from jlens import assays, datasets, presets, reactions, scenarios, viz
from jlens.cli import main
from jlens.mean_field import densities, sliding_velocity

SPEED = 1 / (6 * math.pi * 0.1 * 0.5)  # Of the bead, for each pN.


def raises(kind, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except kind as error:
        return error
    raise AssertionError(f"{function} raised no {kind}")


def bead(force=1.0, seed=0):
    system = jlens.System(10.0, time_step=1e-2, viscosity=0.1, brownian=False, seed=seed)
    system.add_spheres(radius=0.5, center=[5, 5, 5], force=[force, 0, 0])
    return system.build()


def x(model, state):
    return state.filaments.center[0, 0] - 5


@functools.cache
def pair(periodic=True):
    """Antiparallel rods, which four motors slide apart."""
    system = jlens.System(3.0, periodic=periodic, viscosity=1.0, time_step=1e-4, brownian=False)
    rods = system.add_rods(
        length=1.0, center=[[1.5, 1.5, 1.5], [1.5, 1.578, 1.5]], direction=[[1, 0, 0], [-1, 0, 0]]
    )
    sites = np.array([-0.3, -0.1, 0.1, 0.3])
    motor = jlens.motor(max_speed=1.0, rest_length=0.053, stiffness=300.0)
    system.add_motors(motor, on=rods[[0] * 4], site=sites, to=rods[[1] * 4], to_site=-sites)
    return system.build()


def check_stepping(folder):
    (model, state), key = bead(), jax.random.key(0)
    assert isinstance(model, jlens.Model) and isinstance(state, jlens.State)
    after, stats = jlens.step(model, state, key)
    assert_allclose([x(model, after), after.time, stats.unbound], [0.01 * SPEED, 0.01, 0])
    last, trace = jlens.rollout(model, state, key, 10, 5, x)
    last.check()
    assert_allclose(trace, np.array([0.05, 0.1]) * SPEED)
    result = jlens.run(model, jlens.grow(state, 2), key, 10, 5, mesh=jlens.make_mesh(1), progress=False)
    assert_allclose(result.state.filaments.velocity, [[SPEED, 0, 0]], atol=1e-12)
    assert result.trace.contact_stress.shape == (2, 3, 3) and not result.trace.tether_pressure.any()

    thick = model.replace({"external_force[0, 0]": 2.0}, viscosity=0.4)
    models, states = jlens.stack([(model, state), (thick, state.replace(time=1.0))])
    assert_allclose([models.get("viscosity"), states.get("time")], [[0.1, 0.4], [0, 1]])
    options = dict(grid={"viscosity": [0.1, 0.2]}, replicas=2, checkpoint=folder / "sweep", progress=False)
    for resume in (False, True):
        runs = jlens.sweep(model, state, 0, 10, 5, x, resume=resume, **options)
        assert_allclose(runs.value_mean[:, -1], [0.1 * SPEED, 0.05 * SPEED])
        assert not runs.failed.any() and runs.good_replicas.sum() == 4

    assert "viscosity" in str(raises(jlens.InputError, jlens.run, model.replace(viscosity=-1), state, 0, 1))
    raises(jlens.SimulationError, jlens.run, *bead(1e12), 0, 1, progress=False)
    assert issubclass(jlens.JlensWarning, UserWarning)
    solution = jlens.solve_qp(np.diag([2.0, 1.0]), np.array([-4.0, 3.0]), True)
    assert_allclose(solution.value, [2, 0], atol=1e-5)
    assert solution.converged and solution.iterations > 0 and solution.residual < 1e-4


def check_files_and_commands(folder):
    deck, out = folder / "deck", folder / "out"
    jlens.write_deck(deck, *pair(), {"timeTotal": 4e-3, "timeSnap": 1e-3})
    model, state = jlens.load(deck, {"viscosity": 2.0}, seed=4)
    assert_allclose(state.filaments.plus_end, pair()[1].filaments.plus_end)
    options = dict(out=folder / "python", formats=["trajectory"], checkpoint_every=15, progress=False)
    jlens.run(model, state, 4, 20, 10, overwrite=True, **options)
    last = jlens.run(model, state, 4, 40, 10, resume=True, allow_changes=True, **options).state
    assert last.filaments.center[0, 0] < 1.5 - 1e-5, "motors that walk to plus ends push minus ends ahead"
    assert last.head_positions(model).shape == (4, 2, 3)

    run = [
        "run",
        str(deck),
        "--out",
        str(out),
        "--quiet",
        "--seed",
        "4",
        "--set",
        "viscosity=2",
        "--every",
        "10",
    ]
    assert (
        main([*run, "--steps", "20", "--formats", "dat,vtk,trajectory", "--overwrite", "--devices", "1"]) == 0
    )
    assert main([*run, "--resume", "--allow-changes", "--ignore-unknown", "--checkpoint-every", "15"]) == 0
    assert main(run) == main([*run, "--distributed", "nowhere"]) == 2
    saved, frames = jlens.load_checkpoint(out, laws=()), jlens.open_trajectory(out)
    assert saved.model.viscosity == frames.model.viscosity == 2 and jax.random.key_data(saved.key)[1] == 4
    assert_array_equal(
        [saved.state.filaments.center, frames[-1].filaments.center], [last.filaments.center] * 2
    )
    assert_allclose(frames[::2].times, [0, 2e-3, 4e-3])
    assert (out / "result/result0-399/SylinderAscii_4.dat").exists() and (out / "summary.csv").exists()

    analysis, moved = jlens.analysis, float(jlens.analysis.squared_displacement(model, last, state))
    assert_allclose(analysis.over_time(frames, analysis.squared_displacement, state)[-1], moved)
    assert_allclose(analysis.mean_squared_displacement(frames).value[-1], moved)
    assert analysis.kymograph(frames, "packing_fraction", axis="x", bins=6).value.shape == (5, 6)
    assert (
        abs(analysis.stress(model, last).tether[0, 0]) > 0 and analysis.strain_energy(model, last).tethers > 0
    )
    assert np.isfinite(analysis.weighted_divergence(model, last, state, width=0.5))
    bleached = assays.photobleach(model, state, last, planes=3, edge=0.4)
    assert np.nanmax(bleached.velocity) < 0 and abs(np.nanmax(bleached.polarity)) < 1e-3

    assert viz.snapshot(model, last, pixels=200).axes
    assert "<" in viz.view(frames)._repr_html_()
    viz.movie(out, out=folder / "a.gif", pixels=200, fps=5, progress=False)
    style = "--color polarity --limits -1 1 --cmap viridis --motors all "
    style += "--angle z --region x=0:3 --background white"
    for name, start, more in [
        ("a.gif", b"GIF8", "--overwrite --frames 0:5:4 --pixels 200 --fps 5"),
        ("a.png", b"\x89PNG", f"--pixels 200 {style}"),
        ("a.html", b"<!", "--megabytes 5"),
    ]:
        assert main(["view", str(out), "--out", str(folder / name), *more.split()]) == 0
        assert (folder / name).read_bytes().startswith(start)
    # The demonstration itself takes minutes, and has a test of its own.
    assert raises(SystemExit, main, ["demo", "--out", str(folder), "--help"]).code == 0


def check_analysis(folder):
    analysis, system = jlens.analysis, pair()
    assert_allclose([analysis.polar_order(*system), analysis.nematic_order(*system)], [0, 1], atol=1e-12)
    assert_allclose([analysis.director(*system)[0], analysis.end_to_end_order(*system)], 1)
    assert_allclose(analysis.local_order(*system).nematic, 1)
    assert_allclose(analysis.radius_of_gyration(*pair(False)), math.hypot(12**-0.5, 0.039))
    assert_allclose(analysis.length_distribution(*system, 2.0, bins=4).mean, 1)
    pairs = analysis.radial_distribution(*system, "center", reach=0.2, bins=4)
    assert_allclose(pairs.distance[pairs.value > 0], [0.075])
    assert np.nanmax(analysis.structure_factor(*system, bins=3).value) > 1
    assert analysis.asters_by_density(*system, "center", reach=0.1, least=2).size.tolist() == [2]
    assert analysis.asters_by_crosslinks(*system, least=2).size.tolist() == [2]
    assert_allclose(analysis.profile(*system, axis="x", bins=3).motor_density, [0, 4 / 9, 0])
    assert_allclose(analysis.local_fields(*system, radius=0.25).nematic_order, 1)
    assert_allclose(abs(sliding_velocity(*system)), 2, rtol=0.25)
    found = densities(*system, steps=4, every=2, cells=20)
    assert_allclose(found.time, [2e-4, 4e-4])
    assert_allclose(found.unbound[-1].sum() + found.single[-1].sum() / 20 + found.double[-1].sum() / 20**2, 4)


def check_building(folder):
    shapes = [
        jlens.Wall([0, 0, 0], [0, 0, 1]),
        jlens.Sphere([0.1, 0.1, 0.1], 0.05, inside=False),
        jlens.Tube([0.5, 0.5, 0.5], [0, 0, 1], 2.0),
        jlens.Capsule([0.5, 0.5, 0.5], [1, 0, 0], 2.0, 1.0),
        jlens.Box(0, 1),
    ]
    system = jlens.System(1.0, boundaries=shapes, compartment_size=0.5, time_step=1e-5)
    rods = system.add_rods(length=0.2, center=[[0.3, 0.2, 0.5], [0.55, 0.2, 0.5]], direction=[1, 0, 0])
    system.add_links(rods[:1], rods[1:])
    system.add_chains(
        length=0.3, segment_length=0.1, persistence_length=10.0, center=[0.5] * 3, direction=[1, 0, 0]
    )
    material = jlens.polymer(
        monomer="G", monomer_length=0.003, radius=0.004, segment_length=0.06, bending_modulus=0.07
    )
    room = dict(segments=4, chains=2, longest=3)
    system.add_polymers(material, 1, monomers=40, center=[0.5, 0.8, 0.5], direction=[1, 0, 0], room=room)
    for name in ("G", "cap", "arp"):
        system.add_solute(name, concentration=10.0, diffusivity=1.0)
    rates = dict(
        a=reactions.bulk("cap -> G", 1.0),
        b=reactions.polymerization("plus", 2.0),
        c=reactions.depolymerization("minus", 3.0),
        d=reactions.capping("plus", "cap", 4.0),
        e=reactions.uncapping("plus", "cap", 5.0),
        f=reactions.nucleation(6.0),
        g=reactions.destruction(7.0),
        h=reactions.aging(8.0),
        i=reactions.severing(9.0),
        j=reactions.branching("arp", 10.0),
    )
    system.add_reactions(**rates)
    law = jlens.Law(lambda speed, load, stall, share: share * speed, share=0.5)
    system.add_motors(jlens.motor(max_speed=[0.0, 2.0], force_velocity=law), on=rods)
    model, state = system.build()
    assert [model.get(f"chemistry.reactions.{name}.rate") for name in rates] == list(range(1, 11))
    assert model.get("motors.force_velocity[0].parameters.share") == 0.5 and model.motors.max_speed[0, 1] == 2
    assert len(model.boundaries) == 5 and state.links.tolist() == [[0, 1]]
    assert state.motors.filament[:, 0].tolist() == [0, 1]
    assert_allclose(jlens.analysis.concentration(model, state, "cap"), 10, rtol=0.01)
    assert_allclose(jlens.analysis.filament_strain(model, state)[0], 0, atol=1e-12)
    assert_allclose(jlens.analysis.tangent_correlation(model, state).value[:2], 1)
    assert np.isnan(jlens.analysis.branch_angles(model, state)).all()

    for name, speed in dict(
        kinesin5=-0.1, dynein=-1, kinesin1=1, inactive_kinesin1=0, afines_motor=1
    ).items():
        assert_allclose(getattr(presets, name)().max_speed[0, 1], speed)
    assert presets.afines_crosslinker(stiffness=3.0).stiffness[0] == 3
    assert (
        presets.alpha_actinin().unbinding_length[0] > 0 and presets.myosin_minifilament().max_speed[0, 0] > 0
    )
    assert_allclose(presets.actin().monomer_length, 0.0027)
    assert len(presets.actin_turnover(factor=2.0)) == 4


def check_scenarios(folder):
    for name, options, filaments, motors in [
        ("confined_asters", dict(filaments=32, relax_steps=0), 32, 96),
        ("gliding", dict(active_fraction=0.5, motors=10), 2, 10),
        ("straining", dict(filaments=32, motors_per_filament=3), 32, 96),
        ("scaling", dict(filaments=1000), 1000, 3000),
        ("shell", dict(filaments=1000, motors_per_filament=3), 1000, 3000),
        ("bundle", dict(filaments=200, length=0.25, relax_steps=0), 200, 1000),
        ("asters", dict(filaments=50, relax_steps=0), 50, 100),
        ("cylinder", dict(filaments=200), 200, 600),
        ("binding", dict(filaments=1), 1, 4000),
        ("hard_rods", dict(filaments=200, packing_fraction=0.1), 200, 0),
        ("actin_network", dict(filaments=20), 200, None),
        ("motility_assay", dict(length=3.0, edge=10.0), 3, 400),
        ("sheared_network", dict(filaments=80), 1200, None),
        ("actomyosin", dict(filaments=4), None, None),
    ]:
        model, state = getattr(scenarios, name)(**options, time_step=1e-5, seed=1)
        assert model.time_step == 1e-5, name
        assert state.filaments.count == filaments or (filaments is None and state.polymers), name
        assert state.motors.count == motors or (motors is None and state.motors.count), name


def check_fitting(folder):
    def drift(model, before, after):
        return (x(model, after) - x(model, before)) / (after.time - before.time)

    names = {"thickness": assays.Parameter("viscosity", "pN·s/µm²")}
    assay = assays.Assay(
        build=bead, velocity=drift, duration=0.1, condition="force", parameters=names, replicas=1
    )
    assert_allclose(
        assay.simulate([1.0, 2.0], {"thickness": 0.2}, progress=False).velocity, [SPEED / 2, SPEED]
    )
    data = datasets.Velocities([SPEED / 4, SPEED / 2], 0.01, [1.0, 2.0])
    result = jlens.fit(assay, data, "thickness", bounds={"thickness": (0.01, 2)}, progress=False)
    assert_allclose([result.values["thickness"], result.parameters["thickness"].value], 0.4, rtol=0.01)
    assert result.converged and result.chi_square < 1 and result.parameters["thickness"].stderr > 0
    assert result.as_dict()["parameters"].keys() == {"thickness"} and result.curves[0].fitted.simulated

    assert_allclose(datasets.self_straining().velocity, 0.0186, atol=1e-4)
    assert datasets.kinesin1_gliding().simulated and datasets.kinesin1_gliding().condition[-1] == 1
    assert_allclose(datasets.Velocities.from_samples([1.0, 3.0]).error, 1)
    assert assays.gliding(motors=10).build(0.5, 0)[1].motors.count == 10
    assert assays.self_straining(filaments=32, motors_per_filament=3).build(math.nan, 0)[1].motors.count == 96
    assert assays.force_clamp("curved").parameters.keys() == {"max_speed", "stall_force", "exponent"}

    table = folder / "clamp.csv"
    rows = [f"{load};{800 - 100 * load},0;5;wild" for load in (1, 2, 3, 4)]
    table.write_text("\n".join(["load (pN);v;err;motor", *rows, "1;9,0;5;mutant"]))
    columns = dict(velocity="v", error="err", condition="load (pN)", unit="nm/s", decimal=",")
    assert_allclose(
        jlens.read_velocities(table, where={"motor": "wild"}, **columns).velocity, [0.7, 0.6, 0.5, 0.4]
    )
    flags = "--fit max_speed --start max_speed=0.5 --set stall_force=8 --bounds max_speed=0.1:2 "
    flags += "--assay law=linear --replicas 1 --seed 1 --error-floor 0.02 --quiet --where motor=wild"
    fit = ["fit", "force-clamp", str(table), "--out", str(folder), *flags.split()]
    fit += [f"--{name}={value}" for name, value in columns.items()]
    assert main([*fit, "--checkpoint"]) == main([*fit, "--resume"]) == 0
    assert_allclose(
        json.loads((folder / "fit.json").read_text())["parameters"]["max_speed"]["value"], 0.8, rtol=0.01
    )
    assert (
        main(
            [
                "fit",
                "gliding",
                str(folder / "absent.xlsx"),
                "--fit",
                "max_speed",
                "--out",
                str(folder),
                "--sheet",
                "a",
            ]
        )
        == 2
    )


CHECKS = {name[6:]: check for name, check in globals().items() if name.startswith("check_")}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jlens.JlensWarning)
    for name in sys.argv[1:] or CHECKS:
        with tempfile.TemporaryDirectory() as place:
            CHECKS[name](Path(place))
        print(name, "passed")
