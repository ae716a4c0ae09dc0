"""Messages between devices, and cutting space among them, against NumPy on the whole."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jlens
from jlens.geometry.regions import Tiling, grid_shape
from jlens.geometry.space import Space
from jlens.numerics.vectors import Vec
from jlens.parallel.collectives import SPACE, DeviceGroup
from jlens.parallel.routes import Route, send

GRIDS = [(2,), (3,), (2, 2)]
ENTRIES, LAST = 700, 10**6


def on_each(devices, function):
    """`function` of arrays that have a first axis of devices."""

    def one(*arrays):
        return jax.tree.map(lambda leaf: leaf[None], function(*(array[0] for array in arrays)))

    mesh, spec = jlens.make_mesh(devices.size, space=devices.size), PartitionSpec(SPACE)
    return jax.jit(jax.shard_map(one, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False))


@pytest.mark.parametrize("shape", GRIDS, ids=str)
def test_entries_arrive_in_order_and_their_derivatives_come_back(shape):
    devices, rng = DeviceGroup(shape), np.random.default_rng(len(shape))
    room = devices.size * ENTRIES

    def deliver(keys, wanted, values, weights):
        route, arrived = Route.sorting(devices, keys, lambda device: wanted[:, device], (room, room), LAST)
        found, back = jax.vjp(lambda values: send(devices, route, values, room), values)
        return arrived, found, back(weights)[0]

    program, keys = on_each(devices, deliver), rng.permutation(room).reshape(-1, ENTRIES).astype(np.int32)
    values, weights = rng.normal(size=(*keys.shape, 2)), rng.normal(size=(devices.size, room, 2))
    # Nothing, a few, everything to everyone, and everything to one.
    for chances in (0, 0.02, 1, np.arange(devices.size) == 1):
        wanted = rng.random((*keys.shape, devices.size)) < chances
        arrived, found, slopes = jax.device_get(program(keys, wanted, values, weights))
        expected = np.zeros((room, 2))
        for device in range(devices.size):
            sent = np.flatnonzero(wanted[..., device])
            sent = sent[np.argsort(keys.ravel()[sent])]
            np.testing.assert_array_equal(
                arrived[device], [*keys.ravel()[sent], *[LAST] * (room - len(sent))]
            )
            np.testing.assert_array_equal(found[device, : len(sent)], values.reshape(-1, 2)[sent])
            assert not found[device, len(sent) :].any()
            expected[sent] += weights[device, : len(sent)]
        np.testing.assert_allclose(slopes.reshape(-1, 2), expected, atol=1e-12)


@pytest.mark.parametrize("shape", GRIDS, ids=str)
def test_each_point_is_in_one_region_and_regions_have_equal_weight(shape):
    devices, rng = DeviceGroup(shape), np.random.default_rng(0)
    space = Space(np.zeros(3), np.array([5.0, 4.0, 3.0]), (True, False, True), False)

    def owners(points, weights, numbers):
        tiling = Tiling.whole(space, jnp.zeros(3), space.size)
        places = tiling.points(space, Vec.of(points), numbers)
        tiling = tiling.divided(devices, places, weights, space.size)
        return jnp.stack([tiling.region(jnp.int32(k)).contain(places) for k in range(devices.size)], axis=1)

    program, size = on_each(devices, owners), (devices.size, ENTRIES)
    scenes = {
        "even": rng.uniform(0, 3, (*size, 3)),
        "a knot across a periodic face": rng.normal(0, 0.05, (*size, 3)) + np.array([5, 2, -6]),
        "all in one place": np.ones((*size, 3)),
    }
    weights, numbers = rng.integers(1, 9, size, np.int32), np.arange(np.prod(size), dtype=np.int32)
    for name, points in scenes.items():
        inside = np.asarray(program(points, weights, numbers.reshape(size)))
        assert np.all(inside.sum(axis=-1) == 1), name
        shares = np.einsum("dn,dnk->k", weights, inside.astype(int)) / weights.sum() * devices.size
        np.testing.assert_allclose(shares, 1, atol=0.05, err_msg=name)


def test_programs_with_messages_are_not_loaded_from_the_cache(tmp_path):
    """XLA loses the order of their messages there."""
    program = f"""if True:
        import jax, numpy as np, jlens
        from jlens.parallel.collectives import DeviceGroup
        mesh, spec, devices = jlens.make_mesh(2, space=2), jax.P("space"), DeviceGroup((2,))
        jlens.use_cache({str(tmp_path)!r})
        specs, events = dict(in_specs=spec, out_specs=spec), []
        jax.monitoring.register_event_listener(lambda name, **_: events.append(name))
        ways = dict(alone=abs, summed=devices.sum, gathered=devices.gather)
        for name, way in (ways | dict(passed=lambda x: devices.pass_on(x, x[0]))).items():
            function = jax.shard_map(lambda x: way(x), mesh=mesh, **specs, check_vma=False)
            events.clear()
            for _ in range(2):
                jax.clear_caches()
                jax.jit(function)(np.ones(2, np.int32))
            assert ("/jax/compilation_cache/cache_hits" in events) == (name == "alone"), name
    """
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("count", "sides", "shape"),
    [(27, [1, 1, 1], (3, 3, 3)), (64, [1, 1, 1], (4, 4, 4)), (16, [1, 1, 0], (4, 4)), (6, [100, 1, 1], (6,))],
)
def test_regions_are_compact(count, sides, shape):
    assert grid_shape(count, sides) == shape
