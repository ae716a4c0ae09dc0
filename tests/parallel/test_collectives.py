import jax
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jlens
from jlens.parallel.collectives import SPACE, DeviceGroup


@pytest.mark.parametrize("devices", [2, 3, 4])
def test_sorting_and_fetching_across_devices_match_numpy(devices):
    team, blocks = DeviceGroup(devices), PartitionSpec(SPACE)

    @jax.jit
    @jax.shard_map(
        mesh=jlens.make_mesh(devices, space=devices), in_specs=blocks, out_specs=blocks, check_vma=False
    )
    def sort(keys, values):
        order = team.sort(keys)
        return order, team.fetch(values, order), team.fetch(team.fetch(values, order), team.sort(order))

    rng = np.random.default_rng(devices)
    for keys in (rng.integers(0, 5, 7 * devices), rng.permutation(7 * devices), np.arange(7 * devices)[::-1]):
        values = rng.normal(size=(len(keys), 3))
        order, fetched, returned = sort(keys.astype(np.int32), values)
        np.testing.assert_array_equal(order, np.argsort(keys, kind="stable"))
        np.testing.assert_array_equal(fetched, values[order])
        np.testing.assert_array_equal(returned, values)
