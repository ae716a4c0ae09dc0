"""Batches, chunks and growing buffers, on a Brownian system with motors and neighbour lists."""

import brute_force
import chex
import jax
import numpy as np
import pytest

import jlens
from jlens.loop.buffers import Capacity, with_capacity

pytestmark = pytest.mark.filterwarnings("ignore:With a time step")


def crowd(seed=0, **settings):
    system = jlens.System(0.7, periodic=True, viscosity=0.1, tolerance=1e-12, seed=seed, **settings)
    system.add_rods(80, length=0.25)
    system.add_motors(jlens.presets.kinesin5(double_off_rate=20.0, double_association=1.0), 150)
    model, state = system.build()
    return model, with_capacity(state, Capacity(3200, 16384, 1024))


def run(model, state, key, steps, every=None):
    return jlens.run(model, state, key, steps, every, progress=False)


def test_one_run_equals_ten_short_ones_bit_for_bit():
    model, state = crowd()
    whole = run(model, state, 1, 100, 10)
    for frame in range(10):
        state, stats = run(model, state, 1, 10)
        chex.assert_trees_all_equal(
            stats, jax.tree.map(lambda leaf, frame=frame: leaf[frame : frame + 1], whole.trace)
        )
    chex.assert_trees_all_equal(state, whole.state)
    assert state.step == 100 and state.time == pytest.approx(0.01, rel=1e-15) and stats.doubly_bound[0] > 20
    assert not np.allclose(run(*crowd(), 2, 100).state.filaments.center, state.filaments.center)


def test_a_batch_of_models_and_keys_equals_the_loop_and_compiles_once():
    traces = []

    @jax.jit
    @jax.vmap
    def batch(model, state, key):
        traces.append(None)
        return jlens.rollout(model, state, key, 23, 5)

    keys = jax.random.split(jax.random.key(0), 3)
    for speed in (1.0, 2.0):
        members = [crowd(seed) for seed in range(3)]
        members = [
            (m.replace({"motors.max_speed[0, 1]": speed * k}, viscosity=0.1 * 3**k), s)
            for k, (m, s) in enumerate(members)
        ]
        finals, frames = batch(*jlens.stack(members), keys)
    assert len(traces) == 1 and frames.unbound.shape == (3, 4)
    for k, member in enumerate(members):
        alone = run(*member, keys[k], 23, 5)
        assert finals.step[k] == 23
        np.testing.assert_array_equal(finals.motors.filament[k], alone.state.motors.filament)
        np.testing.assert_allclose(finals.filaments.plus_end[k], alone.state.filaments.plus_end, atol=1e-8)
        np.testing.assert_allclose(frames.tether_stress[k], alone.trace.tether_stress, atol=1e-7)


def test_new_values_do_not_recompile(caplog):
    model, state = crowd()
    run(model, state, 0, 2)
    changed = jax.tree.map(lambda leaf: np.asarray(leaf) * 1.01, model)
    with jax.log_compiles():
        run(jax.device_put(changed).replace(viscosity=1, time_step=np.float32(5e-5)), state, 5, 7, 3)
    assert "Compiling" not in caplog.text


def test_an_overflow_grows_the_buffers_and_loses_no_pair():
    model, roomy = crowd()
    cramped = with_capacity(roomy, Capacity(64, 16384, 1024))
    grown, reference = run(model, cramped, 1, 15).state, run(model, roomy, 1, 15).state
    assert Capacity.of(grown).pairs > 64
    np.testing.assert_array_equal(grown.motors.filament, reference.motors.filament)
    np.testing.assert_allclose(grown.filaments.plus_end, reference.filaments.plus_end, atol=1e-8)
    pairs, filaments = jax.device_get((grown.workspace.pairs, grown.filaments))
    distances = brute_force.axis_distances(
        filaments.center, filaments.direction, filaments.length / 2, 0.7, [True] * 3
    )
    touching = set(zip(*np.nonzero(np.triu(distances < 1.15 * 0.025, 1)), strict=True))
    assert touching and touching <= set(zip(pairs.first, pairs.second, strict=True))


@pytest.mark.parametrize(("steps", "every"), [(0, None), (7, 2), (6, 10), (97, 97), (101, 3)])
def test_frames_fall_on_multiples_of_every(steps, every):
    system = jlens.System(1.0)
    system.add_rods(length=0.3)
    final, trace = jlens.rollout(*system.build(), 0, steps, every, lambda model, state: state.step)
    assert final.step == steps
    np.testing.assert_array_equal(trace, np.arange(every or 1, steps + 1, every or 1))


def test_reverse_mode_memory_grows_as_the_square_root_of_the_steps():
    system = jlens.System(1.0)
    system.add_rods(length=0.3)
    model, state = system.build()

    def memory(steps):
        slope = jax.jit(jax.grad(lambda m: jlens.rollout(m, state, 0, steps)[0].filaments.center.sum()))
        return slope.lower(model).compile().memory_analysis().temp_size_in_bytes

    assert memory(40_000) < 10.5 * memory(400)


def test_counts_are_checked():
    for steps, every, message in (
        (-1, None, "steps must be a whole number, at least 0"),
        (5, 0, "every must be a whole number, at least 1"),
        (2.5, 1, "whole number"),
    ):
        with pytest.raises(jlens.InputError, match=message):
            jlens.rollout(*crowd(), 0, steps, every)
