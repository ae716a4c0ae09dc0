"""Differentiable simulation of cytoskeletal filaments and motors. Units are µm, s and pN."""

import importlib
from typing import TYPE_CHECKING, Any

from jlens import presets, reactions, scenarios
from jlens.building.polymer import dynamic_polymer, polymer
from jlens.building.protocols import remove
from jlens.building.system import System
from jlens.building.time_scales import time_scales
from jlens.core.law import Law
from jlens.core.model import Model
from jlens.core.species import motor
from jlens.core.state import State
from jlens.errors import InputError, JlensWarning, SimulationError
from jlens.geometry.boundaries import Box, Capsule, Cylinder, Ellipsoid, Polygon, Sphere, Tube, Wall
from jlens.io.loading import load
from jlens.loop.buffers import grow, stack
from jlens.loop.rollout import rollout, step
from jlens.numerics.qp import solve_qp
from jlens.parallel.mesh import make_mesh
from jlens.runtime.run import run

if TYPE_CHECKING:
    from jlens import analysis as analysis
    from jlens import assays as assays
    from jlens import datasets as datasets
    from jlens import mean_field as mean_field
    from jlens import viz as viz
    from jlens.exports.writing import export as export
    from jlens.fitting.check import check_gradient as check_gradient
    from jlens.fitting.optimise import fit as fit
    from jlens.io.alens.deck_writer import write_deck as write_deck
    from jlens.io.checkpoints.runs import load_checkpoint as load_checkpoint
    from jlens.io.tables.reader import read_velocities as read_velocities
    from jlens.io.trajectory import open_trajectory as open_trajectory
    from jlens.loop.cores import use_cores as use_cores
    from jlens.runtime.cache import use_cache as use_cache
    from jlens.runtime.convergence import check_time_step as check_time_step
    from jlens.runtime.sweep import sweep as sweep

__version__ = "0.2.0"

__all__ = [
    "Box",
    "Capsule",
    "Cylinder",
    "Ellipsoid",
    "InputError",
    "JlensWarning",
    "Law",
    "Model",
    "Polygon",
    "SimulationError",
    "Sphere",
    "State",
    "System",
    "Tube",
    "Wall",
    "dynamic_polymer",
    "grow",
    "load",
    "make_mesh",
    "motor",
    "polymer",
    "presets",
    "reactions",
    "remove",
    "rollout",
    "run",
    "scenarios",
    "solve_qp",
    "stack",
    "step",
    "time_scales",
]

# These need libraries that are slow to import, so they load on first use. `import *` leaves them out, since
# it would load them all, and would newly hide a program's own `fit` or `sweep`.
_LAZY = {
    "analysis": "jlens.analysis",
    "assays": "jlens.assays",
    "check_gradient": "jlens.fitting.check",
    "check_time_step": "jlens.runtime.convergence",
    "datasets": "jlens.datasets",
    "export": "jlens.exports.writing",
    "fit": "jlens.fitting.optimise",
    "load_checkpoint": "jlens.io.checkpoints.runs",
    "mean_field": "jlens.mean_field",
    "open_trajectory": "jlens.io.trajectory",
    "read_velocities": "jlens.io.tables.reader",
    "sweep": "jlens.runtime.sweep",
    "use_cache": "jlens.runtime.cache",
    "use_cores": "jlens.loop.cores",
    "viz": "jlens.viz",
    "write_deck": "jlens.io.alens.deck_writer",
}


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # A checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module 'jlens' has no attribute {name!r}")
        module = importlib.import_module(_LAZY[name])
        return module if _LAZY[name] == f"jlens.{name}" else getattr(module, name)
