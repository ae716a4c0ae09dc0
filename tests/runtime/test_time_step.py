"""`check_time_step`, and the scheme of a stored or loaded system."""

import numpy as np
import pytest

import jlens
from jlens.cli import main


def trap(filaments, time):
    return 0.3 * np.pi * (filaments.center**2).sum()


def bead(step, **options):
    """It relaxes in a second, by explicit Euler."""
    system = jlens.System(4.0, viscosity=1.0, time_step=step, **{"brownian": False} | options)
    system.add_spheres(radius=0.1, center=[1, 0, 0])
    system.add_potential(trap)
    return system.build()


def place(model, state):
    return state.filaments.center[0, 0]


def check(step, duration=2.0, observe=place, brownian=False, **options):
    return jlens.check_time_step(
        *bead(step, brownian=brownian), 0, duration, observe, progress=False, **options
    )


def test_the_bias_and_the_order_are_those_of_explicit_euler():
    found = check(0.2)
    np.testing.assert_allclose(found.means, [0.8**10, 0.9**20, 0.95**40])
    assert found.order == pytest.approx(1, abs=0.1) and found.limit == pytest.approx(np.exp(-2), rel=0.005)
    assert not found.converged and "NOT converged" in repr(found)
    found = check(0.02)
    assert found.converged and "Converged" in repr(found)


def test_noise_is_no_convergence():
    found = check(0.02, brownian=0.05)
    assert not found.converged and "Too noisy" in repr(found) and np.all(found.errors > 0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (dict(duration=0.01), "less than the time step"),
        (dict(observe=lambda _, state: state.filaments.center), "one number"),
        (dict(observe=lambda *both: place(*both) * np.nan), "not finite"),
        (dict(observe=None), "function to observe"),
        (dict(replicas=0), "replicas"),
        (dict(rtol=-1), "rtol"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(jlens.InputError, match=cause):
        check(0.2, **options)


def test_a_run_and_a_sweep_resume_with_the_scheme_they_were_started_with(tmp_path):
    old, new = bead(0.1, scheme="alens"), bead(0.1)
    jlens.run(*old, 0, 2, 2, out=tmp_path / "run", progress=False)
    jlens.sweep(*old, 0, 2, checkpoint=tmp_path / "sweep", progress=False)
    with pytest.warns(jlens.JlensWarning, match="started with scheme='alens'"):
        jlens.run(*new, 0, 4, 2, out=tmp_path / "run", resume=True, progress=False)
    with pytest.warns(jlens.JlensWarning, match="started with scheme='alens'"):
        jlens.sweep(*new, 0, 2, checkpoint=tmp_path / "sweep", resume=True, progress=False)
    model, state, _ = jlens.load_checkpoint(tmp_path / "run", [trap])
    assert model.scheme == "alens" and state.step == 4 and "aLENS" in repr(model)


def test_a_deck_keeps_the_scheme_of_alens_unless_asked(tmp_path):
    system = jlens.System(4.0)
    system.add_rods(2, length=0.5)
    model, state = system.build()
    jlens.write_deck(deck := tmp_path / "deck", model, state)
    assert (model.scheme, jlens.load(deck)[0].scheme) == ("long_step", "alens")
    assert jlens.load(deck, scheme="long_step")[0].scheme == "long_step"
    command = ["run", str(deck), "--out", str(tmp_path / "out"), "--quiet", "--every", "2", "--steps"]
    assert main([*command, "2", "--scheme", "long_step"]) == main([*command, "4", "--resume"]) == 0
    model, state, _ = jlens.load_checkpoint(tmp_path / "out")
    assert model.scheme == "long_step" and state.step == 4
