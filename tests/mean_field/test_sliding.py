import numpy as np
import pytest

import jlens
from jlens.assays.bench import Bench, Trial
from jlens.fitting.derivatives import differentiate
from jlens.mean_field import sliding_velocity


@pytest.mark.parametrize("fraction", [0.8, 0.9, 1.0])
def test_gliding_matches_alens_above_the_switch(fraction):
    curve = jlens.datasets.kinesin1_gliding()
    (k,) = np.flatnonzero(curve.condition == fraction)
    found = -sliding_velocity(*jlens.scenarios.gliding(fraction))
    assert found == pytest.approx(curve.velocity[k], abs=3 * curve.error[k])


def test_the_implicit_derivative_matches_differences():
    assay, names = jlens.assays.gliding(), ["max_speed", "stall_force", "inactive_off_rate", "association"]
    bench, key = Bench(assay, (0.8,), 1), np.zeros(2, np.uint32)
    slopes = differentiate(
        bench, "mean_field", [Trial({name: bench.default(name) for name in names}, (0.8,), key)], names, print
    )[0, 0]
    for name, slope in zip(names, slopes, strict=True):
        value = bench.default(name)
        low, high = (
            assay.mean_field(*bench.member(Trial({name: f * value}, (0.8,), key))[:2]) for f in (0.99, 1.01)
        )
        assert slope == pytest.approx(float(high - low) / (0.02 * value), rel=0.02)


def test_motors_that_never_let_go_have_no_steady_state():
    model, state = jlens.scenarios.gliding(0.8)
    assert np.isnan(sliding_velocity(model.replace({"motors.double_off_rate": 0}), state))


def bipolar(direction, change=lambda system: None):
    system = jlens.System([12, 1, 1], viscosity=1e-3)
    system.add_rods(length=10.0, center=[[6, 0.5, 0.5], [6, 0.5, 0.57]], direction=[[1, 0, 0], direction])
    # So strong that the thermal load does not slow it.
    system.add_motors(jlens.motor(max_speed=0.05, stall_force=1e5), 100)
    change(system)
    return system.build()


def test_bipolar_motors_slide_only_antiparallel_filaments():
    assert sliding_velocity(*bipolar([-1, 0, 0])) == pytest.approx(-2 * 0.05, rel=2e-3)
    assert sliding_velocity(*bipolar([1, 0, 0])) == pytest.approx(0, abs=1e-6)
    with pytest.raises(jlens.InputError, match="parallel or antiparallel"):
        sliding_velocity(*bipolar([0, 1, 0]))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("site_group", lambda system: system.add_motors(jlens.motor(site_group=0), 1)),
        ("potentials", lambda system: system.add_potential(lambda rods, time: rods.center[1, 0])),
        ("links", lambda system: system.add_links(0, 1)),
        ("chains", lambda system: system.add_chains(length=1.0, segment_length=0.5, persistence_length=1.0)),
        ("fixed in space", lambda system: system.add_motors(jlens.motor(fixed_head=True), 1)),
    ],
)
def test_what_the_balance_does_not_hold_is_refused_by_name(name, change):
    with pytest.raises(jlens.InputError, match=name):
        sliding_velocity(*bipolar([-1, 0, 0], change))


@pytest.mark.parametrize("load", ["external_force", "external_torque"])
def test_loads_across_the_axis_are_refused_by_name(load):
    model, state = bipolar([-1, 0, 0])
    with pytest.raises(jlens.InputError, match=load):
        sliding_velocity(model.replace({f"{load}[1, 2]": 1.0}), state)


def test_filaments_touch_at_their_collision_radius():
    model, state = jlens.scenarios.gliding(0.8)
    wide = sliding_velocity(model.replace(collision_radius_ratio=3.0), state)
    thick = sliding_velocity(model, state.replace({"filaments.radius[0]": 0.0625}))
    assert wide == pytest.approx(float(thick), rel=1e-6)
    assert wide != pytest.approx(float(sliding_velocity(model, state)), rel=1e-3)


def test_with_nothing_bound_an_external_force_meets_only_drag():
    model, state = jlens.scenarios.gliding()
    pulled = model.replace({"motors.double_association": 0, "external_force[1, 0]": 3.0})
    drag = 4 * np.pi * 20 / -(1 + 2 * np.log(0.0125 / 20))
    assert sliding_velocity(pulled, state) == pytest.approx(3 / drag, rel=1e-5)
