"""Speeds and rates that depend on place and time."""

import jax.numpy as jnp
import numpy as np
import pytest

import jlens


def on_a_rod(species, sites, **options):
    system = jlens.System([4, 3, 3], periodic=True, time_step=0.01, brownian=False, **options)
    # One period away, so that a law has to be given the wrapped position.
    (rod,) = system.add_rods(length=1.6, center=[6, 0.5, 0.5], direction=[1, 0, 0], immovable=True)
    system.add_motors(species, on=np.full(len(sites), rod), site=sites, position=[0, 0, 0])
    return system.build()


def lit_on_the_right(position, time, until):
    return jnp.where((position[:, 0] > 2) & (time < until - 1e-9), 1.0, 0.0)


@pytest.mark.parametrize("scheme", ["long_step", "alens"])
def test_heads_walk_and_let_go_only_where_and_while_it_is_lit(scheme, tmp_path):
    law = jlens.Law(lit_on_the_right, until=0.2)
    species = jlens.motor(
        max_speed=1.0,
        single_off_rate=3.0,
        single_association=0.0,
        double_association=0.0,
        speed_factor=law,
        unbinding_factor=law,
    )
    sites = np.repeat([-0.4, 0.4], 500)
    motors = jlens.run(
        *on_a_rod(species, sites, scheme=scheme), 0, 50, out=tmp_path, formats=[], progress=False
    ).state.motors
    held, chance = np.asarray(motors.filament[:, 0] >= 0), np.exp(-3 * 0.2)
    assert held[:500].all() and held[500:].mean() == pytest.approx(
        chance, abs=4 * (chance * (1 - chance) / 500) ** 0.5
    )
    np.testing.assert_allclose(motors.site[held, 0], np.where(sites > 0, 0.6, -0.4)[held], atol=1e-9)
    stored = jlens.load_checkpoint(tmp_path, [lit_on_the_right])
    assert stored.model.get("motors.speed_factor[0].parameters.until") == 0.2
    assert np.all(stored.state.motors.weight == 1)


def test_bad_laws_are_named():
    with pytest.raises(jlens.InputError, match=r"speed_factor\[0\] cannot be called as f\(position, time\)"):
        on_a_rod(jlens.motor(speed_factor=lambda position: 1.0), [0.0])
    with pytest.raises(jlens.InputError, match="one for each row of position"):
        jlens.step(*on_a_rod(jlens.motor(binding_factor=lambda position, time: position), [0.0]), 0)
    with pytest.raises(jlens.SimulationError, match="rate became NaN"):
        jlens.run(
            *on_a_rod(jlens.motor(unbinding_factor=lambda position, time: -1.0), [0.0]), 0, 1, progress=False
        )
    model, state = jlens.scenarios.gliding()
    with pytest.raises(jlens.InputError, match="speed_factor"):
        jlens.mean_field.sliding_velocity(
            model.replace({"motors.speed_factor[0]": lambda position, time: 2.0}), state
        )
