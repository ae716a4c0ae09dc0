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


def test_the_measured_sets_are_those_of_their_tables(shared):
    def table(name):
        lines = (shared / "data" / f"{name}.csv").read_text("utf-8").splitlines()
        return np.genfromtxt([line for line in lines if line[0] != "#"], None, delimiter=",", names=True)

    myosin, ncd, networks = map(
        table, ("myosin_gliding_length", "ncd_gliding_atp", "network_contraction_rates")
    )
    pairs = [
        (jlens.datasets.cardiac_myosin(name), myosin[myosin["myosin"] == name]) for name in ("alpha", "beta")
    ]
    for data, rows in [*pairs, (jlens.datasets.ncd_gliding(), ncd)]:
        np.testing.assert_allclose(
            [data.value, data.error], np.array([rows["speed_nm_s"], rows["sem_nm_s"]]) / 1e3
        )
        assert not data.simulated
    for name in ("ncd281", "ncd236", "k401bac", "k401"):
        data, rows = jlens.datasets.network_contraction(name), networks[networks["motor"] == name]
        rows = rows[(rows["pluronic_mg_mL"] == 0.5) & np.isin(rows["atp_uM"], data.conditions["atp"])]
        np.testing.assert_allclose([data.value, data.error], [rows["rate_per_s"], rows["movie_sd_per_s"]])


def test_rows_of_a_table_can_be_chosen():
    data = jlens.datasets.ncd_gliding()
    assert data[::2].conditions["atp"][1] == 10 and len(data[data.conditions["atp"] > 1000]) == 3
    assert "atp 2, length 3.59: 0.0166 ± 0.005" in repr(data)
    with pytest.raises(jlens.InputError, match="isoform must be one of alpha, beta"):
        jlens.datasets.cardiac_myosin("gamma")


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
