"""One system on three devices, with counts that three does not divide, against one device."""

import functools

import chex
import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jlens
from jlens.loop.advance import advance
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import divide
from jlens.loop.reunion import collect
from jlens.loop.rollout import Sums
from jlens.physics.forces.registry import last_forces
from jlens.runtime.ensemble import member_key

pytestmark = pytest.mark.filterwarnings("ignore:With a time step")
STEPS = 120  # Past several divisions.
KEY = np.uint32([0, 5])


@functools.cache
def slab():
    walls = [jlens.Wall([0, 0, 0], [0, 0, 1]), jlens.Wall([0, 0, 0.15], [0, 0, -1])]
    system = jlens.System(
        [4.0, 0.7, 0.15], periodic=[True, True, False], boundaries=walls, viscosity=0.3, tolerance=1e-13
    )
    rods = system.add_rods(202, length=0.25)
    model, state = system.build()
    beads = system.add_spheres(
        radius=0.02, center=state.filaments.plus_end[:4] + 0.04 * state.filaments.direction[:4]
    )
    system.add_links(rods[:4], beads)
    # Padding is of the first species, and one with a fixed head would bind at once.
    system.add_motors(jlens.presets.kinesin1(), 50)
    system.add_motors(
        jlens.presets.kinesin5(
            double_off_rate=50.0, single_off_rate=50.0, double_association=0.1, single_association=0.002
        ),
        251,
    )
    model, state = system.build()
    return model, with_capacity(state, Capacity(12288, 32768, 3072))


def run(devices, steps=STEPS, every=30, state=None, **options):
    model, start = slab()
    return jlens.run(
        model, state or start, 5, steps, every, mesh=jlens.make_mesh(devices), progress=False, **options
    )


reference = functools.cache(run)


def assert_agree(a, b):
    np.testing.assert_array_equal(a.motors.filament, b.motors.filament)
    for path in ("filaments.plus_end", "motors.site", "motors.position"):
        first, second = (functools.reduce(getattr, path.split("."), state) for state in (a, b))
        np.testing.assert_allclose(first, second, rtol=0, atol=1e-8)


def test_a_brownian_run_with_motors_walls_and_links_is_the_same():
    one, three = reference(1), reference(3)
    assert one.trace.doubly_bound[-1] > 30 and one.trace.unbound[-1] > 30
    assert_agree(one.state, three.state)
    chex.assert_trees_all_equal_shapes_and_dtypes(one, three)
    np.testing.assert_array_equal(one.trace.singly_bound, three.trace.singly_bound)
    for name in ("contact_stress", "tether_stress"):
        np.testing.assert_allclose(getattr(one.trace, name), getattr(three.trace, name), atol=1e-6)
    forces = [np.sort(jax.jit(last_forces)(slab()[0], result.state).force) for result in (one, three)]
    assert np.any(three.state.workspace.forces["boundaries"].values > 0) and np.all(
        three.state.workspace.forces["links"].values != 0
    )
    np.testing.assert_allclose(*forces, atol=1e-5)


def divided(model, state, steps):
    state = divide(model, state, jlens.make_mesh(3, space=3))
    return advance(model, state, Sums.zero(), KEY, steps)[0]


def owned_work(state):
    """On each device, in the weights that regions share."""
    halos = jax.device_get(state.region.halos)
    return 2 * halos["filaments"].owned.sum(axis=1) + halos["motors"].owned.sum(axis=1)


def test_each_object_and_pair_is_on_one_device_with_few_ghosts():
    state = divided(*slab(), 100)
    halos, pairs = jax.device_get((state.region.halos, state.workspace.pairs))
    for table, count in (("filaments", 206), ("motors", 301), ("links", 4)):
        assert sorted(halos[table].numbers[halos[table].owned]) == list(range(count))
    numbers = halos["filaments"].numbers
    assert np.all((numbers < 206).sum(axis=1) < 0.75 * 206)
    listed = [
        tuple(pair)
        for own, first, second, total in zip(numbers, pairs.first, pairs.second, pairs.total, strict=True)
        for pair in own[np.stack([first, second], axis=1)[:total]]
    ]
    assert len(set(listed)) == len(listed) > 206


def test_regions_follow_filaments_that_gather():
    model, state = slab()
    x = np.asarray(state.filaments.center[:, 0])
    # Rods start out toward x = 2, and the motors are taken along or left behind.
    model = model.replace(external_force=np.outer(8 * (2 - x % 4), [1, 0, 0]))
    first, last = divided(model, state, 0), divided(model, state, STEPS)
    rods = collect(last).filaments
    assert np.std(rods.center[:, 0] % 4) < 0.8 * np.std(x % 4)
    widths = [np.ptp(np.asarray(each.region.tiling.regions)[0, 1, ::3]) for each in (first, last)]
    assert widths[1] < 0.8 * widths[0] and owned_work(last).max() < 1.25 * owned_work(last).mean()
    assert_agree(collect(last), jlens.run(model, state, 5, STEPS, progress=False).state)


def test_a_step_in_which_a_filament_leaps_over_a_border_is_taken_again():
    model, state = slab()
    model = model.replace({"external_force[7]": [300.0, 0, 0]})
    alone, last = jlens.run(model, state, 5, 8, progress=False).state, divided(model, state, 8)
    travel = alone.filaments.center[7, 0] - state.filaments.center[7, 0]
    assert travel / 8 > divided(model, state, 0).region.margins.skin[0, 0]
    assert_agree(collect(last), alone)


def test_a_run_resumes_bit_for_bit_on_the_same_devices_and_closely_on_others(tmp_path):
    for name, first, second in (("same", 3, 3), ("fewer", 3, 1)):
        run(first, 47, out=tmp_path / name, formats=["trajectory"])
        resumed = run(second, out=tmp_path / name, formats=["trajectory"], resume=True)
        assert_agree(resumed.state, reference(3).state)
        if first == second:
            chex.assert_trees_all_equal(resumed, reference(3))
    assert_agree(jlens.load_checkpoint(tmp_path / "same").state, reference(3).state)
    assert_agree(jlens.open_trajectory(tmp_path / "same")[-1], reference(3).state)


@pytest.mark.slow
def test_lists_grow_on_the_devices(monkeypatch):
    (model, state), needs = slab(), []

    def roomy(failed):
        """Growing straight to the others' room spares a compilation."""
        needs.append(int(failed.status.needed[0]))
        return Capacity.of(state)

    monkeypatch.setattr("jlens.loop.division.needed_capacity", roomy)
    last = divided(model, with_capacity(state, Capacity.of(state)._replace(pairs=192)), STEPS)
    assert len(needs) == 1 and needs[0] > 192
    assert_agree(collect(last), reference(1).state)


@pytest.mark.slow
def test_tables_grow_on_the_devices():
    system = jlens.System([12.0, 1.0, 1.0], periodic=True, brownian=False, sterics=False, time_step=0.05)
    rng = np.random.default_rng(0)
    center = rng.uniform(0, [12, 1, 1], (2400, 3))
    # They crowd toward the two borders, and so more and more are ghosts.
    drift = np.outer(-np.sin(np.pi * center[:, 0] / 3), [0.004, 0, 0])
    system.add_spheres(radius=0.01, center=center, force=drift)
    model, state = system.build()
    first = divide(model, state, jlens.make_mesh(2, space=2))
    last = advance(model, first, Sums.zero(), KEY, 5)[0]
    assert first.region.room.filaments < last.region.room.filaments < 2400
    travel = 5 * 0.05 * drift / (6 * np.pi * model.viscosity * 0.01)
    np.testing.assert_allclose(collect(last).filaments.center, center + travel, atol=1e-12)


@pytest.mark.slow
def test_derivatives_cross_the_borders():
    model, start = slab()[0], reference(1).state

    def slopes(mesh):
        def travel(scales):
            paths = zip(("viscosity", "motors.max_speed"), scales, strict=True)
            changed = model.replace({path: model.get(path) * scale for path, scale in paths})
            ends = jlens.rollout(changed, start, 5, 4, mesh=mesh)[0].filaments.plus_end
            return np.cos(np.arange(ends.size)) @ ends.ravel()

        return jax.jit(jax.grad(travel))(np.ones(2))

    alone = slopes(None)
    assert np.abs(alone).min() > 1e-6
    np.testing.assert_allclose(slopes(jlens.make_mesh(3)), alone, rtol=1e-5)


@pytest.mark.slow
def test_a_sweep_on_two_axes_divides_each_member():
    model, state = slab()
    mesh = Mesh(np.reshape(jax.devices()[:4], (2, 2)), ("space", "runs"))
    options = {"grid": {"viscosity": [0.3, 0.6, 1.2]}, "progress": False}
    found = jlens.sweep(model, state, 0, 110, 55, mesh=mesh, batch_size=2, **options)
    key = member_key(np.uint32([0, 0]), 0)
    for k, viscosity in enumerate(options["grid"]["viscosity"]):
        alone = jlens.run(model.replace(viscosity=viscosity), state, key, 110, 55, progress=False).trace
        np.testing.assert_array_equal(found.doubly_bound[k, 0], alone.doubly_bound)
        np.testing.assert_allclose(found.tether_stress[k, 0], alone.tether_stress, atol=1e-6)


@pytest.mark.parametrize("devices", [1, 3])
def test_the_step_lowers_for_accelerators(devices):
    step = jax.jit(functools.partial(jlens.rollout, key=0, steps=1, mesh=jlens.make_mesh(devices)))
    exported = jax.export.export(step, platforms=["cuda", "tpu"])(*slab())
    assert exported.nr_devices == devices
    assert "callback" not in exported.mlir_module()


def test_what_cannot_be_divided_is_named():
    system = jlens.System(1.0)
    system.add_rods(length=0.3)
    with pytest.warns(jlens.JlensWarning, match="too small to divide over 2"):
        assert jlens.run(*system.build(), 0, 2, mesh=jlens.make_mesh(2), progress=False).state.step == 2
    for call, message in (
        (lambda: jlens.make_mesh(64), "64 devices were asked for.*before anything else"),
        (lambda: jlens.make_mesh(0), "devices must be a whole number"),
        (lambda: jlens.make_mesh(4, space=3), "groups of space=3"),
        (lambda: jlens.run(*system.build(), 0, 2, mesh=2), "mesh must be a jax.sharding.Mesh"),
    ):
        with pytest.raises(jlens.InputError, match=message):
            call()
