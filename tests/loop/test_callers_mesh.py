"""Rollouts under a caller's own sharding."""

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P

import jlens

MESH = jax.make_mesh((2, 2), ("runs", "unused"))


def spread_of(rods, living=False):
    system = jlens.System(1.0, viscosity=0.5, seed=1, tolerance=1e-9)
    system.add_motors(jlens.presets.dynein(), on=np.repeat(system.add_rods(rods, length=0.3), 3))
    if living:
        system.add_polymers(jlens.presets.actin(), 2, monomers=100)
        system.add_solute("actin", count=100, diffusivity=1.0)
        system.add_reactions(**jlens.presets.actin_turnover(), cut=jlens.reactions.severing(0.1))
    model, state = system.build()

    def spread(key, viscosity):
        end = jlens.rollout(model.replace(viscosity=viscosity), state, key, 4)[0]
        return ((end.filaments.center - state.filaments.center) ** 2).sum()

    return spread


def mapped(spread):
    batch = jax.vmap(spread, (0, None))
    return jax.shard_map(batch, mesh=MESH, in_specs=(P("runs"), P()), out_specs=P("runs"))


@pytest.fixture(scope="module")
def keys():
    keys = jax.random.split(jax.random.key(0), 4)
    return keys, jax.device_put(keys, NamedSharding(MESH, P("runs")))


def test_vmap_and_shard_map_give_each_run_as_it_is_alone(keys):
    spread = spread_of(3)
    alone = [spread(key, 0.5) for key in keys[0]]
    assert len(set(np.array(alone))) == 4
    np.testing.assert_allclose(jax.vmap(spread, (0, None))(keys[1], 0.5), alone, rtol=1e-6)
    both = jax.jit(jax.value_and_grad(lambda viscosity, keys: mapped(spread)(keys, viscosity).sum()))
    total, slope = both(0.5, keys[1])
    assert total == pytest.approx(float(sum(alone)), rel=1e-6)
    above, below = (sum(spread(key, 0.5 + nudge) for key in keys[0]) for nudge in (1e-4, -1e-4))
    assert slope == pytest.approx(float(above - below) / 2e-4, rel=1e-3)


def test_every_loop_of_lists_and_chemistry_can_be_traced_there(keys):
    spread = spread_of(20, living=True)
    for batch in (mapped(spread), jax.vmap(spread, (0, None))):
        assert jax.eval_shape(batch, keys[1], 0.5).shape == (4,)
