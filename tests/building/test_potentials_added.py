import jax.numpy as jnp
import pytest

import jlens


def trap(filaments, time, stiffness, energy=0.0):
    return energy + stiffness / 2 * jnp.sum(filaments.center[0] ** 2)


def test_a_potential_s_parameters_are_at_the_path_that_is_returned():
    system = jlens.System(1.0)
    system.add_spheres(radius=0.1)
    first = system.add_potential(trap, stiffness=2.0, energy=1.0)
    second = system.add_potential(jlens.Law(trap, stiffness=3.0))
    with pytest.raises(jlens.InputError, match=r"give stiffness to jlens\.Law"):
        system.add_potential(jlens.Law(trap), stiffness=1.0)
    with pytest.raises(jlens.InputError, match="must be a function"):
        system.add_potential(1.0)
    model, _ = system.build()
    assert (first, len(model.potentials)) == ("potentials[0].parameters", 2)
    assert [model.get(f"{path}.stiffness") for path in (first, second)] == [2, 3]
