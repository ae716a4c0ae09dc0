"""A field is declared once, and the generic code does the rest."""

import dataclasses

import jax
import numpy as np
import pytest
from jaxtyping import Array, Int

import jlens
from jlens.core.fields import column
from jlens.core.parts import Filaments, Motors


class Marked(Motors):
    marks: Int[Array, "motors 2"] = dataclasses.field(kw_only=True, metadata=column(-7).metadata)


def test_columns_that_are_not_given_are_empty():
    motors = Marked.of(species=[0, 1, 0])
    assert motors.marks.tolist() == [[-7, -7]] * 3 and motors.marks.dtype == np.int32
    assert motors.filament.tolist() == [[-1, -1]] * 3 and motors.position.shape == (3, 3)
    assert motors.site_rounding is None
    with jax.enable_x64(False):
        assert Marked.of(species=[0]).site_rounding.tolist() == [[0, 0]]
    with pytest.raises(jlens.InputError, match="column colour"):
        Motors.of(colour=[1])


def test_a_batch_grows_by_each_columns_own_rule():
    rods = Filaments.of(id=[4, 2], radius=[0.1, 0.2], length=[1.0, 2.0], immovable=[False, False])
    grown = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), rods).extended({"filaments": 2})
    assert grown.id.tolist() == [[4, 2, 5, 6]] * 2 and grown.radius[1].tolist() == [0.1, 0.2, 0.2, 0.2]
    assert grown.length[0].tolist() == [1, 2, 0, 0] and grown.immovable[0].tolist() == [0, 0, 1, 1]
    assert grown.center.shape == (2, 4, 3) and grown.monomers is None


def test_a_new_field_of_motors_stays_with_its_motor_on_a_mesh():
    system = jlens.System(1.0, viscosity=1.0, time_step=1e-5, sterics=False)
    system.add_rods(14, length=0.2)
    system.add_motors(jlens.motor(), 21)
    model, state = system.build()
    marks = np.arange(42).reshape(21, 2)
    state = dataclasses.replace(state, motors=Marked.of(**vars(state.motors), marks=marks))
    end = jlens.run(model, state, 0, 3, mesh=jlens.make_mesh(2), progress=False).state
    assert np.all(end.motors.position != state.motors.position)
    np.testing.assert_array_equal(end.motors.marks, marks)
