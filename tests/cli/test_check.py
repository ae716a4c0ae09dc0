import re

import jax
import numpy as np
import pytest

import jlens
from jlens.cli import comparison, main
from jlens.numerics import kernels


@pytest.mark.slow
def test_the_forms_of_accelerators_on_two_devices_agree_with_the_cpu(monkeypatch, capsys):
    jax.clear_caches()
    monkeypatch.setattr(kernels, "is_serial", lambda: False)
    try:
        assert main(["check", "--filaments", "300", "--steps", "2", "--devices", "2"]) == 0
    finally:
        jax.clear_caches()
    text = capsys.readouterr().out
    assert "no accelerator" in text and re.search(r"A step on 2 × cpu +[\d.e+]+ ms", text)
    assert int(re.search(r"0, where (\d+) bound or let go", text)[1]) > 0 and "They agree" in text


@pytest.mark.parametrize("fault", ["ends", "nan", "held"])
def test_a_device_that_differs_is_an_error(fault, capsys):
    system = jlens.System(2.0)
    system.add_motors(jlens.presets.kinesin1(), on=system.add_rods(length=0.5))
    state = system.build()[1]
    right = comparison.Outcome(np.zeros((2, 1, 3)), np.array([[0, -1]]), 1.0, True)
    changes = {
        "ends": {"ends": right.ends + 1e-6},
        "nan": {"ends": right.ends * np.nan},
        "held": {"held": right.held * 0},
    }
    with pytest.raises(jlens.SimulationError, match="differ from the CPU's"):
        comparison.report("a GPU", state, right, right._replace(repeats=False, **changes[fault]))
    assert "xla_gpu_deterministic_ops" in capsys.readouterr().out


def test_bad_options_are_named(capsys):
    for option in ("--filaments=3", "--steps=0", "--devices=0"):
        assert main(["check", option]) == 2
        assert option[2:].partition("=")[0] in capsys.readouterr().err
