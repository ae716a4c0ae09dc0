"""One system on three devices, with counts that three does not divide, against one device."""

import functools

import chex
import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jlens
from jlens.loop.advance import advance, advance_program
from jlens.loop.buffers import Capacity, with_capacity
from jlens.loop.division import divide, placed
from jlens.loop.rollout import Sums
from jlens.physics.forces.registry import last_forces

pytestmark = pytest.mark.filterwarnings("ignore:With a time step")
STEPS = 120  # Past a rebalancing.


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


def test_devices_get_equal_compact_shares_and_each_pair_once():
    model, state = slab()
    state, _ = advance(model, divide(state, jlens.make_mesh(3, space=3)), Sums.zero(), np.uint32([0, 5]), 101)
    partition, pairs, cells = jax.device_get(
        (state.workspace.partition, state.workspace.pairs, state.workspace.cells)
    )
    assert partition.step == 100 and sorted(partition.motors.ravel()) == list(range(303))
    x = np.asarray(state.filaments.center)[np.minimum(partition.items["boundaries"], 205), 0] % 4
    assert np.all(x.std(axis=1) < 0.7)  # Spread over the whole box, it would be 1.15.
    listed = [
        pair
        for k in range(3)
        for pair in zip(pairs.first[k, : pairs.total[k]], pairs.second[k], strict=False)
    ]
    assert len(set(listed)) == len(listed) and pairs.total.max() < 1.25 * pairs.total.mean()
    assert cells.total.max() < 0.8 * reference(1).state.workspace.cells.total


def test_a_run_resumes_bit_for_bit_on_the_same_devices_and_closely_on_others(tmp_path):
    for name, first, second in (("same", 3, 3), ("fewer", 3, 1)):
        run(first, 47, out=tmp_path / name, formats=["trajectory"])
        resumed = run(second, out=tmp_path / name, formats=["trajectory"], resume=True)
        assert_agree(resumed.state, reference(3).state)
        if first == second:
            chex.assert_trees_all_equal(resumed, reference(3))
    assert_agree(jlens.load_checkpoint(tmp_path / "same").state, reference(3).state)
    assert_agree(jlens.open_trajectory(tmp_path / "same")[-1], reference(3).state)


def test_an_overflow_on_a_device_is_one_of_the_whole_system():
    model, state = slab()
    swollen = model.replace(collision_radius_ratio=4.0, collision_length_ratio=3.0)
    state, *arguments = placed(
        divide(state, jlens.make_mesh(3, space=3)), swollen, Sums.zero(), np.uint32([0, 5]), np.int32(1)
    )
    failed, _ = advance_program(arguments[0], state, *arguments[1:])
    fullest = int(failed.workspace.pairs.total.max())
    assert failed.step == 0 and failed.status.needed[0] == 3 * fullest > 12288
    grown = jlens.grow(failed)
    assert (
        grown.status.ok
        and grown.workspace.pairs.first.shape[0] == 3
        and grown.workspace.pairs.capacity > fullest
    )
    chex.assert_trees_all_equal(grown.motors, state.motors)


@pytest.mark.slow
def test_a_sweep_on_two_axes_divides_each_member():
    model, state = slab()
    mesh = Mesh(np.reshape(jax.devices()[:4], (2, 2)), ("space", "runs"))
    options = {"grid": {"viscosity": [0.3, 0.6, 1.2]}, "progress": False}
    found = jlens.sweep(model, state, 0, 110, 55, mesh=mesh, batch_size=2, **options)
    key = jlens.runtime.ensemble.member_key(np.uint32([0, 0]), 0)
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
