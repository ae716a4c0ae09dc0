import warnings

import numpy as np
import pytest

import jlens


def rod_with(species, **options):
    system = jlens.System(4.0, **{"viscosity": 1.0, "brownian": False} | options)
    system.add_rods(length=1.0, center=[[2, 2, 2], [2, 3, 2]], direction=[1, 0, 0])
    system.add_motors(species, 3)
    return system.build()


def named(scales, words):
    (scale,) = (scale for scale in scales.scales if words in scale.process)
    return scale


def test_time_scales_follow_from_the_parameters():
    model, state = rod_with(jlens.presets.dynein(), brownian=True, shear_rate=0.5)
    scales = jlens.time_scales(model, state)
    slenderness = -1 - 2 * np.log(0.0125)
    assert named(scales, "diameter").time == pytest.approx(0.025**2 * 8 * np.pi / (slenderness + 2) / 0.00822)
    assert named(scales, "radian").time == pytest.approx(2 * np.pi / (3 * slenderness + 6) / 0.00822)
    assert named(scales, "sevenfold").time == pytest.approx(np.sqrt(8 * 0.00411 / 100), rel=0.13)
    assert named(scales, "crosslink breaks").time == pytest.approx(10) and named(scales, "shear").time == 2
    assert scales.safe_step == scales.scales[0].safe_step == named(scales, "sevenfold").safe_step
    assert "TOO LONG" not in repr(scales) and "largest safe step is 0.02 s" in repr(scales)

    explicit = jlens.time_scales(model.replace(scheme="alens", time_step=0.015), state)
    assert named(explicit, "stall force").time == pytest.approx(0.01)
    assert "stall force (species tag 0). TOO LONG" in repr(explicit)


def test_a_system_with_no_time_scale_says_so():
    system = jlens.System(1.0, brownian=False)
    system.add_spheres(radius=0.1)
    scales = jlens.time_scales(*system.build())
    assert scales.safe_step == np.inf and "No time scale" in repr(scales)
    with pytest.raises(jlens.InputError, match="expected a Model and a State"):
        jlens.time_scales(system, None)


def test_building_warns_at_the_callers_line_with_a_step_that_does_not_warn():
    with pytest.warns(
        jlens.JlensWarning, match=r"time step of 0.05 s.*Use a time step below 0.02 s"
    ) as caught:
        rod_with(jlens.presets.dynein(), time_step=0.05)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rod_with(jlens.presets.dynein(), time_step=0.019)


def test_a_head_may_not_outrun_a_segment():
    system = jlens.System(4.0, brownian=False, time_step=0.2)
    system.add_chains(length=1.0, segment_length=0.1, persistence_length=10.0)
    system.add_motors(jlens.motor(max_speed=1.0, energy_factor=0.0), 1)
    with pytest.warns(jlens.JlensWarning, match="crosses a segment.*below 0.1 s"):
        system.build()


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (dict(double_diffusivity=0.01, end_pausing=True), "force_drift=True"),
        (dict(single_diffusivity=0.01), "end_pausing=True"),
        (dict(single_diffusivity=0.01, end_off_rate=1.0), "end_off_rate"),
        (dict(single_association=[1.0, 2.0]), "two orders of binding"),
        (dict(double_diffusivity=0.01, force_drift=True, end_pausing=True), None),
        (dict(double_diffusivity=0.01, max_speed=0.1), None),
        ({}, None),
    ],
)
def test_options_that_break_boltzmann_are_named(options, remedy):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rod_with(jlens.motor(**options))
    assert [remedy in str(each.message) and "Boltzmann" in str(each.message) for each in caught] == [
        True
    ] * bool(remedy)


def test_an_unknown_scheme_is_refused():
    with pytest.raises(jlens.InputError, match="scheme must be one of long_step, alens"):
        jlens.System(1.0, scheme="euler")
    with pytest.raises(jlens.InputError, match="long_step or alens"):
        rod_with(jlens.motor())[0].replace(scheme="euler")
