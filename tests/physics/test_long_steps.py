"""Quick versions of `experiments/time_step`. Four standard errors are allowed beyond each bound."""

import numpy as np
import pytest

import jlens
from experiments.time_step import systems

KT = 0.00411


def mean_and_error(samples):
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def test_crosslinkers_bind_as_the_mean_field_says_where_one_transition_a_step_gave_61_percent():
    mean, error = mean_and_error(systems.bound_share(1, 1e-3, 10)[120:].mean(axis=0))
    assert error < 0.02 and abs(mean - 1) < 4 * error


@pytest.mark.parametrize("step", [0.3, 10.0])
def test_crosslinkers_on_crossed_rods_have_boltzmann_s_populations(step):
    mean, error = mean_and_error(systems.crossed_rods(step, 200))
    assert np.all(error < 0.01) and np.all(abs(mean - 1) < 4 * error)


def test_the_gliding_curve_at_10_ms_is_that_at_2_ms():
    (long, short), errors = np.array(
        [systems.gliding(step, [0.7, 1.0], 8) for step in (1e-2, 2e-3)]
    ).swapaxes(0, 1)
    assert np.all(abs(long - short) < 0.02 + 4 * np.hypot(*errors)) and np.all(long > [0.1, 0.6])


@pytest.mark.slow
def test_the_network_strains_at_20_ms_as_in_the_paper():
    """26 nm/s. One run of this size scatters by 3 nm/s."""
    assert systems.straining(2e-2, range(1, 4)).mean() == pytest.approx(
        0.026, abs=0.0013 + 4 * 0.003 / 3**0.5
    )


@pytest.mark.slow
def test_chains_glide_at_10_ms_as_in_cytosim():
    """Its limit is 0.7895 µm/s, where aLENS's scheme gives 0.845. The noise is under 0.005."""
    assert systems.cytosim_gliding(1e-2, [1], seconds=4.0, edge=6.0) == pytest.approx(0.7895, abs=0.02)


@pytest.mark.slow
def test_a_network_contracts_at_10_ms_as_in_cytosim():
    """Its limit is 0.214 µm/s, where aLENS's scheme gives 0.152. One run scatters by 0.015."""
    assert systems.cytosim_network(1e-2, [1, 2]).mean() == pytest.approx(0.214, abs=4 * 0.015 / 2**0.5)


@pytest.mark.parametrize("step", [1e-3, 4e-2])
def test_a_head_stalls_after_20_nm(step):
    assert systems.stalled_pair(step) == pytest.approx(20, rel=0.002)


def test_a_chain_has_the_drag_of_the_rod():
    np.testing.assert_allclose(systems.chain_speeds(1e-3, [2, 8, 40]), 1, rtol=1e-6)


def test_a_compressed_chain_buckles_at_its_true_rate():
    """Two segments with a free hinge, pushed together at their centres, fold as exp(rate × time).

    For half the angle θ, each centre moves inward by ℓθ²/4 and the hinge's drag is that of turning alone.
    """
    force, length, angle = 1.0, 1.0, 1e-4
    system = jlens.System(
        9.0, brownian=False, viscosity=1.0, isotropic_drag=True, time_step=0.02, tolerance=1e-12
    )
    points = np.array([[[-1, 0, 0], [0, angle, 0], [1, 0, 0]]]) * length
    system.add_chains(points=points, persistence_length=1e-6, force=[[force, 0, 0], [-force, 0, 0]])
    model, state = system.build()
    rate = force * length / 2 / (np.pi * length**3 / 4)
    for step in (0.02, 1.5):  # At the second, the size of the joint's force would have set the drag.
        trace = jlens.run(
            model.replace(time_step=step),
            state,
            0,
            3,
            1,
            lambda _, s: s.filaments.direction[0, 1],
            progress=False,
        ).trace
        np.testing.assert_allclose(trace[1:] / trace[:-1], 1 + rate * step, rtol=1e-3)


@pytest.mark.parametrize(("scheme", "right"), [("long_step", True), ("alens", False)])
def test_brownian_beads_fill_a_slit_as_hard_ones_do(scheme, right):
    """A step is a twelfth of the free width, so without a skin the slit would seem a tenth wider."""
    width, radius, step = 0.6, 0.25, 3e-3
    walls = [jlens.Wall([0, 0, -radius], [0, 0, 1]), jlens.Wall([0, 0, width + radius], [0, 0, -1])]
    system = jlens.System(
        1.0, boundaries=walls, sterics=False, viscosity=0.002, time_step=step, scheme=scheme
    )
    system.add_spheres(radius=radius, center=np.outer(np.linspace(0.05, 0.55, 4000), [0, 0, 1]))
    trace = jlens.run(
        *system.build(), 0, 600, 100, lambda _, s: s.filaments.center[:, 2], progress=False
    ).trace
    middle = np.abs(trace[2:] - width / 2) < width / 4
    assert (abs(middle.mean() - 0.5) < 4 * 0.5 / np.sqrt(middle.size)) == right


def test_a_skin_never_keeps_out_what_fits():
    walls = [jlens.Wall([0, 0, 0], [0, 0, 1]), jlens.Wall([0, 0, 0.1001], [0, 0, -1])]
    system = jlens.System(1.0, boundaries=walls, time_step=1e-3)
    system.add_spheres(radius=0.05, center=[0.5, 0.5, 0.05])
    end = jlens.run(*system.build(), 0, 50, progress=False).state.filaments.center[0]
    assert abs(end[2] - 0.05) < 2e-4 and abs(end[0] - 0.5) > 1e-3


@pytest.mark.slow
def test_hard_spheres_have_their_pressure_at_a_long_step():
    """Carnahan and Starling's. Without skins it is a tenth too low, and the mean's error is under 1%."""
    count, packing = 300, 0.3
    edge = (count * np.pi / 6 / packing) ** (1 / 3)
    system = jlens.System(edge, periodic=True, viscosity=1.0, time_step=2.0, tolerance=1e-4)
    system.add_spheres(radius=0.5, center=(np.indices((7, 7, 7)).reshape(3, -1).T[:count] + 0.5) * edge / 7)
    pressure = jlens.run(*system.build(), 0, 4000, 400, progress=False).trace.contact_pressure[2:]
    mean, error = mean_and_error(1 + pressure * edge**3 / (count * KT))
    exact = (1 + packing + packing**2 - packing**3) / (1 - packing) ** 3
    assert error < 0.01 * exact and abs(mean - exact) < 0.02 * exact + 4 * error
