"""Each argument of a measurement, picture, assay or fit is read by its value, whatever its type."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dragged_bead import assay
from whole_filaments import mixture

import jlens
from jlens import analysis, assays, mean_field, viz


def measure(function, name, **others):
    return lambda value: function(*mixture(as_rods=True), **others, **{name: value})


def follow(function, name):
    def call(value):
        model, state = mixture(as_rods=True)
        later = state.replace({"filaments.center": 1.1 * state.filaments.center}, time=1.0)
        states = (state, later) if function is assays.photobleach else (later, state)
        return function(model, *states, **{name: value})

    return call


def picture(function, name, wrap=lambda value: value):
    def call(value):
        shown = measure(
            function, name, **{} if function is viz.view or name == "pixels" else {"pixels": 100}
        )(wrap(value))
        return shown._repr_png_() if function is viz.snapshot else shown._repr_html_()

    return call


def built(function, name):
    def call(value):
        made = function(**{name: value})
        return made.duration, made.settle, made.draft, made.replicas, made.build(1.0, 0)

    return call


def pair(cells):
    system = jlens.System(1.0)
    system.add_rods(2, length=0.5)
    system.add_motors(jlens.motor(), 3)
    return mean_field.densities(*system.build(), 2, cells=cells)


def simulate(**options):
    return assay().simulate(**dict(conditions=[1, 2, 3, 4], progress=False) | options).velocity


def fit(**options):
    data = jlens.datasets.Velocities([0.42, 0.85, 1.27, 1.7], 0.03, [1, 2, 3, 4])
    return jlens.fit(assay(), data, "thickness", **options).as_dict()


NUMBERS = {
    "polar_order axis": (measure(analysis.polar_order, "axis"), 1),
    "nematic_order axis": (measure(analysis.nematic_order, "axis"), 1),
    "profile axis": (measure(analysis.profile, "axis", bins=25), 0),
    "profile bins": (measure(analysis.profile, "bins"), 25),
    "local_fields radius": (measure(analysis.local_fields, "radius"), 0.5),
    "radial_distribution reach": (measure(analysis.radial_distribution, "reach"), 0.5),
    "radial_distribution bins": (measure(analysis.radial_distribution, "bins"), 3),
    "structure_factor limit": (measure(analysis.structure_factor, "limit"), 8.0),
    "structure_factor bins": (measure(analysis.structure_factor, "bins"), 3),
    "asters_by_density reach": (measure(analysis.asters_by_density, "reach", least=2), 0.5),
    "asters_by_density least": (measure(analysis.asters_by_density, "least"), 2),
    "asters_by_crosslinks least": (measure(analysis.asters_by_crosslinks, "least"), 2),
    "length_distribution longest": (measure(analysis.length_distribution, "longest", bins=5), 1.5),
    "length_distribution bins": (measure(analysis.length_distribution, "bins", longest=1.3), 5),
    "weighted_divergence width": (follow(analysis.weighted_divergence, "width"), 0.5),
    "photobleach planes": (follow(assays.photobleach, "planes"), 24),
    "photobleach edge": (follow(assays.photobleach, "edge"), 0.5),
    "densities cells": (pair, 4),
    "snapshot pixels": (picture(viz.snapshot, "pixels"), 100),
    "snapshot angle": (picture(viz.snapshot, "angle", lambda value: (value, 20)), 30.0),
    "snapshot region": (picture(viz.snapshot, "region", lambda value: {"x": (0, value)}), 2.0),
    "snapshot limits": (picture(viz.snapshot, "limits", lambda value: (0, value)), 2.0),
    "movie fps": (picture(viz.movie, "fps"), 5.0),
    "view megabytes": (picture(viz.view, "megabytes"), 5.0),
    "gliding motors": (built(assays.gliding, "motors"), 100),
    "gliding time_step": (built(assays.gliding, "time_step"), 2.0**-12),
    "gliding settle": (built(assays.gliding, "settle"), 0.5),
    "gliding duration": (built(assays.gliding, "duration"), 0.5),
    "Assay draft": (built(assay, "draft"), 2.0),
    "Assay replicas": (built(assay, "replicas"), 2),
    "Parameter scale": (lambda value: repr(assays.Parameter("viscosity", scale=value)), 2.0),
    "simulate conditions": (lambda value: simulate(conditions=[value, 2, 3, 4]), 1.0),
    "simulate values": (lambda value: simulate(values={"thickness": value}), 0.5),
    "simulate replicas": (lambda value: simulate(replicas=value), 4),
}
SWITCHES = {
    "snapshot overwrite": picture(viz.snapshot, "overwrite"),
    "movie progress": picture(viz.movie, "progress"),
    "simulate progress": lambda value: simulate(progress=value),
}


@pytest.mark.parametrize("name", NUMBERS)
def test_a_number_is_read_by_its_value_and_a_switch_is_none(name):
    call, value = NUMBERS[name]
    expected = jax.tree.leaves(call(value))
    for same in (np.float32(value) if isinstance(value, float) else np.int8(value), jnp.asarray(value)):
        for found, wanted in zip(jax.tree.leaves(call(same)), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)
    for wrong in (True, np.True_, np.array(True)):
        with pytest.raises(jlens.InputError):
            call(wrong)


@pytest.mark.parametrize("name", ["filaments", "motors_per_filament", "time_step", "settle", "duration"])
def test_the_straining_assay_takes_no_switch_for_a_number(name):
    assays.self_straining(**{name: np.array(8)})
    with pytest.raises(jlens.InputError, match=name):
        assays.self_straining(**{name: True})


@pytest.mark.parametrize("name", SWITCHES)
def test_a_switch_is_read_by_its_value_and_a_word_is_none(name):
    np.testing.assert_equal(SWITCHES[name](np.array(0)), SWITCHES[name](False))
    with pytest.raises(jlens.InputError, match="True or False"):
        SWITCHES[name]("False")


def test_a_fit_reads_its_options_by_their_values():
    def options(read):
        return dict(
            error_floor=read(0.125),
            replicas=read(4),
            iterations=read(9),
            checkpoint_seconds=read(9),
            start={"thickness": read(0.25)},
            fixed={"brownian_energy": read(2.0**-8)},
            bounds={"thickness": (0.01, read(1.0))},
        )

    expected = fit(**options(lambda value: value), progress=False)
    assert fit(**options(np.array), progress=np.False_, resume=0) == expected
    for name, wrong in (options(lambda _: np.True_) | dict(progress="False", resume="False")).items():
        with pytest.raises(jlens.InputError, match=r"True|two numbers"):
            fit(**{name: wrong})
