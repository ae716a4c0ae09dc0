"""Where the reference decks are, and the one whose whole result is known."""

import os
from pathlib import Path

import jax
import numpy as np

import jlens
from experiments.harness import ROOT
from jlens.io.alens.dat import read_filaments

DECKS = Path(os.environ.get("JLENS_DECKS", ROOT.parent / "shared" / "decks"))


def mechanics_error(mesh: jax.sharding.Mesh | None = None) -> float:
    """How far the worst filament end is from aLENS's after 200 steps, in µm."""
    model, state = jlens.load(DECKS / "mechanics", mesh=mesh)
    final = jlens.run(model, state, 0, 200, mesh=mesh, progress=False).state.filaments
    expected, size = (
        read_filaments(DECKS / "mechanics" / "expected_step_200.dat"),
        np.asarray(model.space.size),
    )
    errors = np.array([final.minus_end - expected.minus_end, final.plus_end - expected.plus_end])
    return float(np.linalg.norm(errors - size * np.round(errors / size), axis=-1).max())
