import numpy as np
import pytest

import jlens
from jlens.datasets import Velocities


def test_each_set_says_whether_it_was_measured():
    gliding, straining = jlens.datasets.kinesin1_gliding(), jlens.datasets.self_straining()
    assert gliding.simulated and "aLENS" in gliding.source and "(simulated)" in repr(gliding)
    assert not straining.simulated and "Fürthauer" in straining.source


def test_the_gliding_curve_is_that_of_alens(shared):
    table, curve = (
        jlens.read_velocities(shared / "data" / "gliding_alens.csv"),
        jlens.datasets.kinesin1_gliding(),
    )
    for name in ("condition", "velocity", "error", "simulated", "condition_name"):
        np.testing.assert_array_equal(getattr(table, name), getattr(curve, name))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [0.1], [1, 2]), "error must have one number for each point"),
        (([1, np.nan], 0.1, [1, 2]), "velocity must be finite"),
        (([1, 2], -0.1, [1, 2]), "cannot be negative"),
        (([1, 2], 0.1, [1, 1]), "appears twice"),
        (("fast",), "must be numbers"),
        ((0.5, True), "error must be numbers"),
    ],
)
def test_bad_points_are_named(arguments, message):
    with pytest.raises(jlens.InputError, match=message):
        Velocities(*arguments)


def test_simulated_is_a_switch():
    for value in (1, np.True_, np.array(True)):
        assert Velocities(np.float32(1), simulated=value).simulated is True
    with pytest.raises(jlens.InputError, match="simulated"):
        Velocities(1.0, simulated="False")
