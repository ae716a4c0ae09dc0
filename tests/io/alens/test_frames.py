"""The arrays of the VTK frames, as VTK reads them, against the laws that they must obey."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
import small_deck
from small_deck import read_vtk

import jlens
from jlens.io.alens import frames

CAUSES = ("Collision", "Bilateral", "NonBrown")
STEPS = 3


def last_frame(out, model, state):
    result = jlens.run(model, state, 3, STEPS, 1, out=out, formats=["vtk"], progress=False)
    first, before, rods, rows, motors = (
        read_vtk(out / f"result/result0-399/{kind}_{k}.pvtp")
        for kind, k in [("Sylinder", k) for k in (0, STEPS - 1, STEPS)]
        + [("ConBlock", STEPS), ("Protein", STEPS)]
    )
    return SimpleNamespace(
        model=model, first=first, before=before, rods=rods, rows=rows, motors=motors, trace=result.trace
    )


@pytest.fixture(scope="module")
def loaded():
    """The small deck's model, with loads that press a rod against the wall."""
    model, state = small_deck.system()
    rng = np.random.default_rng(1)
    force, torque = rng.normal(size=(6, 3)) - [0, 0, 8], rng.normal(size=(6, 3)) / 20
    return model.replace(external_force=force, external_torque=torque, tolerance=1e-10), state


@pytest.fixture(scope="module")
def noisy(loaded, tmp_path_factory):
    return last_frame(tmp_path_factory.mktemp("noisy"), *loaded)


@pytest.fixture(scope="module")
def quiet(loaded, tmp_path_factory):
    # Next to no noise, so that whatever the parts miss would show as Brownian.
    return last_frame(tmp_path_factory.mktemp("quiet"), loaded[0].replace(brownian_energy=1e-30), loaded[1])


def assert_close(a, b, least=1e-3):
    assert np.abs(b).max() > least
    np.testing.assert_allclose(a, b, rtol=0, atol=1e-5 * np.abs(b).max())


def test_the_parts_add_up(noisy):
    rods = noisy.rods
    for name in ("force", "torque", "vel", "omega"):
        parts = [rods[name + cause] for cause in CAUSES + ("Brown",) * (name in ("vel", "omega"))]
        assert min(np.abs(part).max() for part in parts) > 1e-3
        assert_close(sum(parts), rods[name])
    assert_close(rods["forceNonBrown"], noisy.model.external_force)
    assert_close(rods["torqueNonBrown"], noisy.model.external_torque)


def test_each_velocity_is_the_mobility_times_its_force(noisy):
    rods, axis, scale = noisy.rods, noisy.before["znorm"], np.pi * float(noisy.model.viscosity)
    radius, sphere = rods["radius"][:, None], rods["length"][:, None] == 0
    length = np.where(sphere, 1, rods["length"][:, None])
    b = -(1 + 2 * np.log(radius / length))
    along, across = (
        np.where(sphere, 6 * radius, rod) * scale for rod in (4 * length / b, 8 * length / (b + 2))
    )
    turning, free = (
        np.where(sphere, 8 * radius**3, 2 * length**3 / (3 * (b + 2))) * scale,
        1 - rods["isImmovable"],
    )
    for cause in CAUSES:
        force, torque = (rods[name + cause] * free[:, None] for name in ("force", "torque"))
        pull = axis * (axis * force).sum(axis=1, keepdims=True)
        assert_close(rods["vel" + cause], pull / along + (force - pull) / across)
        assert_close(rods["omega" + cause], np.cross(axis, np.cross(torque, axis)) / turning)


def test_the_rows_give_the_forces_and_the_torques(noisy):
    rods, rows = noisy.rods, noisy.rows
    push = rows["gamma"][:, None, None] * rows["normIJ"]
    assert set(rows["oneSide"][rows["bilateral"] == 0]) == {0, 1}
    for cause, bilateral in (("Collision", 0), ("Bilateral", 1)):
        acts = (rows["gid"] >= 0) & (rows["bilateral"] == bilateral)[:, None]
        for name, values in (("force", push), ("torque", np.cross(rows["posIJ"], push))):
            total = np.zeros((6, 3))
            np.add.at(total, rows["globalIndex"][acts], values[acts])
            assert_close(rods[name + cause], total)
    assert (rods["gid"][rows["globalIndex"]] == rows["gid"])[rows["gid"] >= 0].all()


def test_each_row_ends_the_step_closed_or_as_far_stretched_as_its_force_says(noisy):
    rods, rows = noisy.rods, noisy.rows
    velocity = rods["vel"][rows["globalIndex"]] + np.cross(rods["omega"][rows["globalIndex"]], rows["posIJ"])
    opening = ((velocity * rows["normIJ"]).sum(axis=2) * (rows["gid"] >= 0)).sum(axis=1)
    left = -rows["gamma"] / np.where(rows["kappa"] > 0, rows["kappa"], np.inf)
    assert_close(rows["delta0"] + opening * float(noisy.model.time_step), left)


def test_the_rows_stresses_are_the_step_s(noisy):
    rows, trace = noisy.rows, noisy.trace
    for bilateral, stress in enumerate((trace.contact_stress, trace.tether_stress)):
        total = rows["Stress"][rows["bilateral"] == bilateral].sum(axis=0).reshape(3, 3)
        assert_close(total, stress[-1] * noisy.model.space.volume, least=1e-4)


def test_a_tether_is_drawn_between_its_heads(noisy):
    rows, motors = noisy.rows, noisy.motors
    crosslinks = (motors["idBind"] >= 0).all(axis=1)
    assert crosslinks.any()
    for ids, (start, end) in zip(motors["idBind"][crosslinks], motors["ends"][crosslinks], strict=True):
        drawn = rows["ends"][(rows["gid"] == ids[::-1]).all(axis=1) & (rows["bilateral"] == 1)]
        assert np.abs((drawn - [end, start] + 1) % 2 - 1).max(axis=(1, 2)).min() < 1e-12


def assert_no_brownian_part(rods):
    for name in ("vel", "omega"):
        assert np.abs(rods[name + "Brown"]).max() < 1e-6 * np.abs(rods[name + "Bilateral"]).max()


def test_without_noise_the_forces_explain_all_the_motion(quiet):
    assert_no_brownian_part(quiet.rods)


def test_nothing_has_moved_in_the_first_frame(noisy):
    assert not any(values.any() for name, values in noisy.first.items() if name.startswith(("vel", "omega")))


def test_a_bent_chain_in_a_flow_and_a_potential_is_explained_too(tmp_path):
    system = jlens.System(4, brownian=1e-30, shear_rate=5.0, viscosity=1.0, tolerance=1e-11)
    points = [[1, 3, 2], [1.3, 3.1, 2], [1.6, 3.1, 2.1], [1.9, 3.0, 2.1]]
    system.add_chains(points=points, persistence_length=100.0)
    system.add_potential(lambda filaments, time: -1e3 * time * filaments.center[:, 2].sum())
    frame = last_frame(tmp_path, *system.build())
    assert_close(frame.rods["forceNonBrown"], np.tile([0, 0, 1e3 * (STEPS - 1) * 1e-4], (3, 1)))
    height = frame.before["ends"].mean(axis=1)[:, 1] - 2
    # The potential pulls along z, and a tilted rod slips a little sideways under that.
    np.testing.assert_allclose(frame.rods["velNonBrown"][:, 0], 5 * height, atol=0.1)
    assert np.abs(frame.rods["omegaNonBrown"]).max() > 0.1
    assert np.abs(frame.rods["velBrown"]).max() < 1e-6 * np.abs(frame.rods["velBilateral"]).max()
    # The flow's turn and the forces' do not commute, which leaves a share of the strain in a step.
    assert np.abs(frame.rods["omegaBrown"]).max() < 5e-4 * np.abs(frame.rods["omegaBilateral"]).max()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_empty_slots_have_no_lines_in_float32_either():
    with jax.enable_x64(False):
        system = jlens.System(1, shear_rate=1.0)
        system.add_polymers(jlens.presets.actin(), 2, monomers=120, room={"segments": 12})
        system.add_solute("actin", 1.0)
        model, state = system.build()
        state = state.replace(step=1)
        found = frames.wrapped_points(model, state), frames.last_loads(model, state)
        rods, _, rows = frames.vtk_lines(model, state, *found)
    assert len(rods.ends) == state.filaments.present.sum() < state.filaments.count
    assert all(np.isfinite(values).all() for lines in (rods, rows) for values in lines.cell_data.values())
    assert len(rows.ends)
    assert (rods.cell_data["gid"][rows.point_data["globalIndex"]] == rows.point_data["gid"]).all()
