"""Living filaments in the engine: forces, growing buffers, files, batches, meshes and derivatives."""

import jax
import jax.numpy as jnp
import living
import numpy as np
import pytest
from living import UNIT, only
from small_deck import FIXTURES

import jlens
from jlens import analysis
from jlens.io.checkpoints import runs as checkpoints
from jlens.loop.buffers import Capacity, with_capacity
from jlens.runtime.ensemble import Batch

pytestmark = pytest.mark.filterwarnings("ignore:With a time step")

ROOM = Capacity(4096, 8192, 512, 192, 48, 12)


def lengths(model, state):
    return state.filaments.length


def assert_same(a, b, tolerance):
    """But for the room in their pools."""
    a, b = (with_capacity(each, Capacity(*map(max, Capacity.of(a), Capacity.of(b)))) for each in (a, b))
    for part in (
        "solutes",
        "polymers.cap",
        "polymers.aged",
        "polymers.mother",
        "chains.segments",
        "motors.filament",
    ):
        jax.tree.map(np.testing.assert_array_equal, a.get(part), b.get(part))
    present = np.asarray(a.filaments.present)
    np.testing.assert_allclose(a.filaments.plus_end[present], b.filaments.plus_end[present], atol=tolerance)


@pytest.fixture(scope="module")
def start():
    model, state = living.system(dict(segments=48, chains=13, longest=3), tolerance=1e-9)
    return model, state, with_capacity(state, ROOM)


@pytest.fixture(scope="module")
def finished(start, tmp_path_factory):
    out = tmp_path_factory.mktemp("living")
    return jlens.run(start[0], start[2], 0, 120, 40, lengths, out=out, progress=False).state, out


def test_a_run_keeps_its_books(start, finished):
    (model, state, _), (end, _) = start, finished
    living.check_books(model, end, gap=2e-3)
    assert living.totals(model, end) == living.totals(model, state)
    assert np.sum(end.polymers.mother >= 0) > 2 and np.any(end.motors.filament.min(axis=1) >= 0)
    ends = np.concatenate([end.filaments.minus_end, end.filaments.plus_end])[
        np.tile(end.filaments.present, 2)
    ]
    assert np.abs(ends - 0.3).max() < 0.3
    assert f"{len(living.rows_of(end))} living with" in repr(end) and "reaction plus_on" in repr(model)


def test_a_full_pool_loses_nothing_and_growing_it_changes_nothing(start, monkeypatch):
    model, cramped, roomy = start
    model = model.replace(tolerance=1e-12)  # Buckling filaments amplify what the solver leaves.
    tight = with_capacity(cramped, ROOM._replace(chains=20))
    # Growing straight to the others' room spares a compilation.
    monkeypatch.setattr("jlens.loop.buffers.needed_capacity", lambda *_: ROOM)
    grown = jlens.run(model, tight, 0, 120, 10, lambda _, state: state.polymers.mother + 1, progress=False)
    assert Capacity.of(grown.state) == ROOM and grown.trace.shape == (12, ROOM.chains)
    assert grown.trace[0].any() and not grown.trace[0, 20:].any()
    assert living.totals(model, grown.state) == living.totals(model, cramped)
    assert_same(grown.state, jlens.run(model, roomy, 0, 120, progress=False).state, 1e-6)


def test_a_stored_run_opens_resumes_and_is_drawn(start, finished, tmp_path):
    (model, _, roomy), (end, out) = start, finished
    assert_same(jlens.open_trajectory(out)[-1], end, 0)
    assert_same(jlens.load_checkpoint(out).state, end, 0)
    rows = (out / "result" / "result0-399" / "SylinderAscii_3.dat").read_text().splitlines()
    assert sum(row[0] in "CS" for row in rows) == end.filaments.present.sum()
    assert (
        len(jlens.viz.scene.Scene((out,), {}).layers(end)[0].capsules.radius) == end.filaments.present.sum()
    )
    jlens.viz.view(out, out=tmp_path / "view.html")

    resumed = jlens.run(model, roomy, 0, 160, 40, lengths, out=out, resume=True, progress=False)
    unbroken = jlens.run(model, roomy, 0, 160, 40, lengths, progress=False)
    assert_same(resumed.state, unbroken.state, 0)
    np.testing.assert_array_equal(resumed.trace, unbroken.trace)


@pytest.mark.parametrize("version", range(2, checkpoints.FORMAT_VERSION + 1))
def test_a_living_run_of_every_format_version_opens(version):
    folder = FIXTURES / f"format{version}" / "living"
    (model, state, _), frames = jlens.load_checkpoint(folder), jlens.open_trajectory(folder)
    living.check_books(model, state, gap=2e-3)
    assert living.totals(model, state) == living.totals(frames.model, frames[0])
    assert state.step == 60 and np.any(state.polymers.mother >= 0) and np.any(state.polymers.aged)


def placed(state, row, minus_end, direction):
    """`state` with one filament straight from `minus_end`, and no motor on anything."""
    slots, rods = np.asarray(state.chains.segments[row, :3]), state.filaments
    changes = {
        "filaments.center": rods.center.at[slots].set(minus_end + np.outer([8, 24, 40], direction) * UNIT),
        "filaments.direction": rods.direction.at[slots].set(direction),
    }
    return state.replace(changes | {"motors.filament": -1}), slots


def straight(state, row, plus_end):
    return placed(state, row, np.subtract(plus_end, [48 * UNIT, 0, 0]), [1, 0, 0])


def test_an_end_feels_the_force_that_pushes_it_against_a_wall(start):
    model, _, state = start
    state, slots = straight(state, 1, [0.596, 0.01, 0.01])
    model = only(model).replace({f"external_force[{slots[0]}, 0]": 1.5, "motors.site_density": 0})
    end = jlens.run(model, state, 0, 10, progress=False).state
    np.testing.assert_allclose(end.polymers.load[1], [0, 1.5], atol=1e-4)


def test_aged_filaments_bend_by_their_own_modulus(start):
    model, _, state = start
    state, slots = straight(state, 1, [0.3, 0.01, 0.01])
    state = state.replace({f"filaments.immovable[{slots[0]}]": True})
    model = only(model).replace(
        {f"external_force[{slots[2]}, 1]": 0.02, "motors.site_density": 0}, time_step=0.5
    )
    pulled = model.replace(
        {f"external_force[{slots[2]}]": [2.0, 0, 0], "chemistry.polymer.stretch_modulus": [900.0, 400.0]}
    )
    # The aged share of the two segments at each joint. Their monomers are springs in series.
    for monomers, share in ((0, np.zeros(2)), (48, np.ones(2)), (24, np.array([0.75, 0.25]))):
        aged = state.replace({"polymers.aged[1, :48]": np.arange(48) < monomers})
        bent, long = (jlens.run(each, aged, 0, 30, progress=False).state for each in (model, pulled))
        # Two joints, at 1.5 and 0.5 segments from the force, each with a stiffness of modulus / segment.
        expected = 0.02 * (16 * UNIT) ** 3 * ((1 - share) / 0.07 + share / 0.02) @ [1.5**2, 0.5**2]
        assert float(bent.filaments.center[slots[2], 1]) - 0.01 == pytest.approx(expected, rel=1e-3)
        expected = 2.0 * 16 * UNIT * np.sum((1 - share) / 900 + share / 400)
        assert float(long.filaments.plus_end[slots[2], 0]) - 0.3 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("pusher", "obstacle", "end"), [(1, 2, 0), (2, 1, 0), (1, 2, 1), (2, 1, 1)])
def test_either_end_feels_the_filament_that_it_is_pushed_against(start, pusher, obstacle, end):
    model, _, state = start
    state, held = placed(state, obstacle, np.array([0.3, 0.01, 0.01]), [0, 1, 0])
    minus_end = np.array([0.307 if end == 0 else 0.293 - 48 * UNIT, 0.01 + 8 * UNIT, 0.01])
    state, slots = placed(state, pusher, minus_end, [1, 0, 0])
    state = state.replace({"filaments.immovable": state.filaments.immovable.at[held].set(True)})
    model = only(model).replace(
        {f"external_force[{slots[1]}, 0]": 0.7 * (2 * end - 1), "motors.site_density": 0}
    )
    load = jlens.run(model, state, 0, 5, progress=False).state.polymers.load
    np.testing.assert_allclose([load[pusher], load[obstacle]], [0.7 * np.eye(2)[end], [0, 0]], atol=1e-4)


def test_a_wall_meets_the_shape_that_the_collision_ratios_give(start):
    model, _, state = start
    changes = {"external_force[0, 0]": 3.0, "collision_length_ratio": 0.8, "collision_radius_ratio": 0.5}
    model = only(model).replace(changes | {"motors.site_density": 0})
    pose = {"filaments.center[0]": [0.555, 0.01, 0.01], "filaments.direction[0]": [1, 0, 0]}
    end = jlens.run(model, state.replace(pose | {"motors.filament": -1}), 0, 5, progress=False).state
    assert float(end.filaments.center[0, 0]) == pytest.approx(0.6 - 0.8 * 0.05 - 0.5 * 0.0035, abs=1e-8)


def test_a_branch_yields_by_each_of_its_three_stiffnesses(start):
    model, _, state = start
    angle, root = np.radians(70), np.array([0.2 + 24 * UNIT, 0.2, 0.3])
    axis, link = np.array([np.cos(angle), np.sin(angle), 0]), 2.4 * 0.0035 / np.sin(angle)
    state, mother = placed(state, 1, np.array([0.2, 0.2, 0.3]), [1, 0, 0])
    state, (first, *_) = placed(state, 2, root + link * axis, axis)
    state = state.replace({"polymers.mother[2]": mother[1], f"filaments.immovable[{mother[1]}]": True})
    stiff = {"branch_stiffness": 3000.0, "branch_bending": 0.8, "branch_dihedral": 0.1}
    model = only(model).replace(
        {f"chemistry.polymer.{name}": value for name, value in stiff.items()}
        | {"motors.site_density": 0, "collision_radius_ratio": 1e-3},
        time_step=0.5,
    )

    def settled(force, torque):
        """The branch point's shift and the angle's change, for a force that acts at the branch point."""
        torque = torque + np.cross(-(link + 8 * UNIT) * axis, force)
        loaded = model.replace({f"external_force[{first}]": force, f"external_torque[{first}]": torque})
        rods = jlens.run(loaded, state, 0, 30, progress=False).state.filaments
        direction = np.asarray(rods.direction[first])
        return rods.minus_end[first] - link * direction - root, np.arccos(direction[0]) - angle

    # Loads so small that what is not linear in them stays under 1%.
    force = np.array([0.03, -0.02, 0.01])
    np.testing.assert_allclose(settled(force, 0)[0], force * [1 / 3000, 1 / 3000, link**2 / 0.1], rtol=0.01)
    assert settled(np.zeros(3), np.array([0, 0, 0.002]))[1] == pytest.approx(0.002 / 0.8, rel=0.01)


def test_a_branch_returns_to_its_place_and_angle(start, finished):
    model, end = only(start[0]).replace({"motors.site_density": 0}, time_step=0.1), finished[0]
    model = model.replace({"chemistry.polymer.branch_angle": np.radians(80)})
    end = jax.device_get(jlens.run(model, end.replace({"motors.filament": -1}), 0, 40, progress=False).state)
    rods, branch = end.filaments, end.polymers.mother >= 0
    daughter, mother = end.chains.segments[branch, 0], end.polymers.mother[branch]
    point = rods.center[mother] + end.polymers.mother_site[branch, None] * rods.direction[mother]
    link = 2.4 * 0.0035 / np.sin(np.radians(80)) * rods.direction[daughter]
    assert np.median(np.linalg.norm(rods.minus_end[daughter] - link - point, axis=1)) < 1e-6
    assert np.degrees(np.nanmedian(analysis.branch_angles(model, end))) == pytest.approx(80, abs=0.1)


@pytest.mark.slow
def test_every_reaction_is_the_same_across_the_borders_of_four_devices(start):
    model, state = start[0].replace(tolerance=1e-12), start[2]
    # Soon after these steps a filament buckles, which amplifies what the solver leaves ten million times.
    one, four = (
        jlens.run(model, state, 0, 60, mesh=jlens.make_mesh(k), progress=False).state for k in (1, 4)
    )
    assert_same(one, four, 1e-10)
    assert np.sum(one.chains.segments != state.chains.segments) > 5


@pytest.mark.slow
def test_a_batch_that_has_grown_on_a_mesh_agrees_with_one_device(start, finished):
    model, state, _ = start
    members = [(model, state, np.array([0, seed], np.uint32)) for seed in (0, 1)]
    batch = Batch.of(members, 2, Capacity.of(state), jlens.make_mesh(2))
    ends = batch._replace(states=with_capacity(batch.states, ROOM)).advance(120).whole_states
    first, second = (jax.tree.map(lambda leaf, k=k: np.asarray(leaf)[k], ends) for k in (0, 1))
    assert_same(first, finished[0], 1e-6)
    assert living.totals(model, second) == living.totals(model, state)
    assert second.solutes["actin"].sum() != first.solutes["actin"].sum()


@pytest.mark.slow
def test_derivatives_follow_the_geometry_through_fixed_events(start, finished):
    model, state = start[0], finished[0]

    def spread(viscosity, rate):
        changed = model.replace({"chemistry.reactions.plus_on.rate": rate}, viscosity=viscosity)
        end = jax.lax.fori_loop(0, 10, lambda _, now: jlens.step(changed, now, 0)[0], state)
        return analysis.radius_of_gyration(model, end)

    along = jax.jit(lambda viscosity, way: jax.jvp(spread, (viscosity, 11.6), tuple(way)))
    (low, _), (_, slope), (high, _) = (
        along(20.0 + step, jnp.array([1.0, 0.0])) for step in (-0.01, 0.0, 0.01)
    )
    assert float(slope) == pytest.approx(float(high - low) / 0.02, rel=0.02) and slope != 0
    assert along(20.0, jnp.array([0.0, 1.0]))[1] == 0
