"""Differentiable simulation of cytoskeletal filaments and motors. Units are µm, s and pN."""

import importlib
from typing import Any

from jlens import presets, reactions, scenarios
from jlens.building.polymer import polymer
from jlens.building.system import System
from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.errors import InputError, JlensWarning, SimulationError
from jlens.geometry.boundaries import Box, Capsule, Sphere, Tube, Wall
from jlens.io.alens.deck import load
from jlens.loop.buffers import grow, stack
from jlens.loop.rollout import rollout, step
from jlens.numerics.qp import solve_qp
from jlens.parallel.mesh import make_mesh
from jlens.runtime.run import run

__all__ = [
    "Box",
    "Capsule",
    "InputError",
    "JlensWarning",
    "Law",
    "Model",
    "SimulationError",
    "Sphere",
    "State",
    "System",
    "Tube",
    "Wall",
    "grow",
    "load",
    "make_mesh",
    "motor",
    "polymer",
    "presets",
    "reactions",
    "rollout",
    "run",
    "scenarios",
    "solve_qp",
    "stack",
    "step",
]

# These need libraries that are slow to import, so they load on first use.
_LAZY = {
    "analysis": "jlens.analysis",
    "assays": "jlens.assays",
    "datasets": "jlens.datasets",
    "fit": "jlens.fitting.optimise",
    "load_checkpoint": "jlens.io.checkpoints.runs",
    "mean_field": "jlens.mean_field",
    "open_trajectory": "jlens.io.trajectory",
    "read_velocities": "jlens.io.tables.reader",
    "sweep": "jlens.runtime.sweep",
    "viz": "jlens.viz",
    "write_deck": "jlens.io.alens.deck_writer",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'jlens' has no attribute {name!r}")
    module = importlib.import_module(_LAZY[name])
    return module if _LAZY[name] == f"jlens.{name}" else getattr(module, name)
