import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jlens
from jlens.numerics.random import Purpose, RandomStream, as_key, spawn_uniform, threefry

COUNT = 100_000


def test_threefry_is_the_generator_of_jax():
    key, counter = (
        jnp.array([123, 2**32 - 5], jnp.uint32),
        jnp.arange(64, dtype=jnp.uint32) * 2654435761 % 1000,
    )
    ours = jnp.concatenate(jax.jit(threefry)((key[0], key[1]), counter[:32], counter[32:]))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counter))


def test_keys_and_seeds_are_interchangeable():
    for key in (jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(as_key(key), as_key(7))
    with pytest.raises(jlens.InputError, match="one JAX random key"):
        as_key(jax.random.split(jax.random.key(0)))


def test_numbers_have_their_distributions_and_are_uncorrelated():
    @jax.jit
    def draw(step):
        stream, index = RandomStream.for_step(as_key(1), step), jnp.arange(COUNT)
        seed = stream.bits(Purpose.MOTOR_CLOCK, index, 1)[0]
        normal = jax.scipy.stats.norm.cdf(stream.normal(Purpose.MOTOR_NOISE, index, 2))
        spawned = jnp.stack([spawn_uniform(seed, jnp.int32(k)) for k in (0, 1, 2, 1024)])
        pairs = [stream.pair_uniform(index // 300, index % 300, jnp.int32(turn), 2) for turn in (0, 1)]
        return jnp.concatenate([stream.uniform(Purpose.LANDING, index, 2), normal, spawned, *pairs])

    numbers = np.concatenate([draw(jnp.int32(step)) for step in (0, 1)])
    assert min(stats.kstest(row, "uniform").pvalue for row in numbers) > 1e-4
    assert np.abs(np.corrcoef(numbers) - np.eye(len(numbers))).max() < 4.5 / np.sqrt(COUNT)


def test_a_seed_is_read_by_its_value():
    for seed in (np.int64(7), np.uint8(7), np.array(7), jax.numpy.array(7), jax.random.key(7)):
        assert as_key(seed).tolist() == as_key(7).tolist() == [0, 7]
    for other in (True, np.True_, 0.5, "7"):
        with pytest.raises(jlens.InputError, match="key must be"):
            as_key(other)
