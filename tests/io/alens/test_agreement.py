"""jlens against what aLENS wrote for the decks in `fixtures/alens`, whose README says how."""

import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from small_deck import FIXTURES, read_vtk

import jlens
from jlens.numerics.vectors import Vec
from jlens.physics.forces.registry import last_forces

KINDS = ("Sylinder", "Protein", "ConBlock")
STEPS = 100
POSITION = 1e-6
"""µm."""
SHARE = 1e-4
"""Of the largest value in an array of forces, velocities or stresses."""


def ordered(frame, key):
    return {name: values[key] for name, values in frame.items()}


def by_id(frame):
    return ordered(frame, np.argsort(frame["gid"]))


def loaded_rows(frame):
    """Those with a force, each with its lower filament first, in an order that both programs share."""
    rows = ordered(frame, np.abs(frame["gamma"]) > 1e-4)
    turned = (rows["gid"][:, 0] > rows["gid"][:, 1]) & (rows["oneSide"] == 0)
    for name in ("ends", "gid", "globalIndex", "posIJ", "normIJ"):
        rows[name][turned] = rows[name][turned, ::-1]
    other = np.where(rows["oneSide"], -1, rows["gid"][:, 1])
    return ordered(rows, np.lexsort([rows["gamma"], rows["kappa"], other, rows["gid"][:, 0]]))


@pytest.fixture(scope="module", params=["tube", "disc"])
def case(request, tmp_path_factory):
    deck, out = FIXTURES / "alens" / request.param, tmp_path_factory.mktemp(request.param)
    with warnings.catch_warnings(action="error", category=jlens.JlensWarning):
        model, start = jlens.load(deck)
    jlens.run(model, start, 0, STEPS + 1, 1, out=out, formats=["vtk"], progress=False)

    def frames(path):
        rods, motors, rows = (read_vtk(path(kind)) for kind in KINDS)
        return SimpleNamespace(rods=by_id(rods), motors=by_id(motors), rows=loaded_rows(rows))

    first, before, after = (
        frames(lambda kind, k=k: out / f"result/result0-399/{kind}_{k}.pvtp") for k in (0, STEPS, STEPS + 1)
    )
    size = np.asarray(model.space.size)

    def apart(a, b):
        return np.linalg.norm(a - b - np.round((a - b) / size) * size * model.space.periodic, axis=-1)

    # aLENS writes a frame in the middle of a step: the motors have moved, and the filaments are about to.
    alens = frames(lambda kind: deck / f"{kind}.vtp")
    return SimpleNamespace(model=model, first=first, before=before, after=after, alens=alens, apart=apart)


def assert_close(ours, theirs, name):
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape), name
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=SHARE * np.abs(theirs).max(), err_msg=name)


def sites(frame, case):
    """Of the bound heads."""
    bound = frame.motors["idBind"] >= 0
    minus_end = frame.rods["ends"][np.searchsorted(frame.rods["gid"], frame.motors["idBind"]), 0]
    return np.where(bound, case.apart(frame.motors["ends"], minus_end), np.nan)


def test_filaments_end_where_they_do_in_alens(case):
    ends, movable = case.alens.rods["ends"], case.alens.rods["isImmovable"] == 0
    assert case.apart(case.before.rods["ends"], ends).max() < POSITION
    travel = case.apart(case.first.rods["ends"], ends).max(axis=1)[movable]
    assert np.sort(travel)[1] > 1000 * POSITION  # One body may be touched by nothing.


def test_heads_end_where_they_do_in_alens(case):
    for name in ("gid", "tag", "idBind"):
        np.testing.assert_array_equal(case.after.motors[name], case.alens.motors[name], strict=True)
    first, ours, theirs = (sites(frame, case) for frame in (case.first, case.after, case.alens))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=POSITION)
    for tag in range(4):
        assert np.nanmax(np.abs(theirs - first)[case.alens.motors["tag"] == tag]) > 1000 * POSITION


def test_the_filament_arrays_are_those_of_alens(case):
    theirs = case.alens.rods
    assert set(theirs) ^ set(case.after.rods) == {"xnorm"}
    for name in set(theirs) - {"xnorm", "znorm", "ends"}:
        assert_close(case.after.rods[name], theirs[name], name)
    aimed = theirs["length"] > 0
    assert_close(case.before.rods["znorm"][aimed], theirs["znorm"][aimed], "znorm")


def test_the_row_arrays_are_those_of_alens(case):
    ours, theirs = case.after.rows, case.alens.rows
    assert set(ours) == set(theirs)
    inner = theirs["oneSide"] == 0
    assert ours["gid"].tolist() == np.where(inner[:, None] | [True, False], theirs["gid"], -1).tolist()
    assert ours["globalIndex"].tolist() == np.searchsorted(case.after.rods["gid"], theirs["gid"]).tolist()
    for name in set(theirs) - {"ends", "gid", "globalIndex", "Stress"}:
        assert_close(ours[name], theirs[name], name)
    # A filament's own stress depends on its shape. aLENS takes the collision shape for a contact, and
    # `sylinderDiameter` for a tether, where jlens always takes the filament's.
    rods = case.after.rods
    assumed = np.where(
        ours["bilateral"][:, None], np.float32(0.0125), rods["radiusCollision"][ours["globalIndex"]]
    )
    same = (assumed == rods["radius"][ours["globalIndex"]]).all(axis=1)
    assert same.sum() > 10
    assert_close(ours["Stress"][same], theirs["Stress"][same], "Stress")
    np.testing.assert_allclose(ours["Stress"], theirs["Stress"], atol=0.01 * np.abs(theirs["Stress"]).max())
    # Each end has moved on with its filament, or stayed on its boundary.
    omega, velocity = (case.after.rods[name][ours["globalIndex"]] for name in ("omega", "vel"))
    travel = (velocity + np.cross(omega, ours["posIJ"])) * float(case.model.time_step)
    expected = theirs["ends"] + travel * (ours["gid"] >= 0)[..., None]
    assert case.apart(ours["ends"], expected).max() < 0.02 * np.abs(travel).max()


def test_the_decks_reach_what_they_are_meant_to(case):
    rods, motors, rows = case.alens.rods, case.alens.motors, case.alens.rows
    on = np.searchsorted(rods["gid"], rows["gid"])
    contact, spheres = (
        (rows["bilateral"] == 0) & (rows["oneSide"] == 0),
        (rods["length"] < 2 * rods["radius"])[on],
    )
    assert set(spheres[contact].sum(axis=1)) >= ({0} if case.model.space.monolayer else {0, 1, 2})
    assert rods["isImmovable"][on].any()
    assert set(rows["kappa"].round()) == {0, 8, 30, 40, 60, 80, 150}  # Contacts, each species, and links.
    touched = Vec.of(rows["ends"][rows["oneSide"] == 1, 1])
    for boundary in case.model.boundaries:
        assert np.abs(boundary.clearance(boundary.offset(case.model.space, touched))[0]).min() < 1e-9

    site, index = sites(case.alens, case), np.searchsorted(rods["gid"], motors["idBind"])
    crosslinks = (motors["tag"] == 0) & (motors["idBind"] >= 0).all(axis=1)
    assert set(np.sign(rods["znorm"][index].prod(axis=1).sum(axis=1))[crosslinks]) == {-1, 1}
    assert (site[crosslinks] < 1e-9).any()  # A head waits at a minus end,
    assert (motors["idBind"] < 0).sum() > (case.first.motors["idBind"] < 0).sum()  # and one has walked off.


def test_past_a_filament_s_end_a_surface_tether_is_measured_to_the_line_and_in_alens_to_the_end():
    """The difference that docs/from-alens.md lists. Rates and force need one rule to keep Boltzmann."""
    model, state = jlens.load(FIXTURES / "alens/overhang")
    rows, _ = jax.jit(last_forces)(model, state)
    theirs = read_vtk(FIXTURES / "alens/overhang/ConBlock.vtp")
    stretches = np.asarray(rows.gap)[rows.live & ~rows.unilateral], theirs["delta0"][theirs["bilateral"] == 1]
    for stretch, to_filament in zip(stretches, (0.06, np.hypot(0.06, 0.12)), strict=True):
        expected = (1 - 0.025 / to_filament) * np.hypot(0.06, 0.17) - float(model.motors.rest_length[0])
        np.testing.assert_allclose(stretch, [expected], rtol=1e-6)
