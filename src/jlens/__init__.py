"""Differentiable simulation of cytoskeletal filaments and motors. Units are µm, s and pN."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jlens import analysis as analysis
    from jlens import assays as assays
    from jlens import datasets as datasets
    from jlens import mean_field as mean_field
    from jlens import presets as presets
    from jlens import reactions as reactions
    from jlens import scenarios as scenarios
    from jlens import viz as viz
    from jlens.building.polymer import dynamic_polymer as dynamic_polymer
    from jlens.building.polymer import polymer as polymer
    from jlens.building.protocols import remove as remove
    from jlens.building.system import System as System
    from jlens.building.time_scales import time_scales as time_scales
    from jlens.core.law import Law as Law
    from jlens.core.model import Model as Model
    from jlens.core.species import motor as motor
    from jlens.core.state import State as State
    from jlens.errors import InputError as InputError
    from jlens.errors import JlensWarning as JlensWarning
    from jlens.errors import SimulationError as SimulationError
    from jlens.exports.writing import export as export
    from jlens.fitting.check import check_gradient as check_gradient
    from jlens.fitting.optimise import fit as fit
    from jlens.geometry.boundaries import Box as Box
    from jlens.geometry.boundaries import Capsule as Capsule
    from jlens.geometry.boundaries import Cylinder as Cylinder
    from jlens.geometry.boundaries import Ellipsoid as Ellipsoid
    from jlens.geometry.boundaries import Polygon as Polygon
    from jlens.geometry.boundaries import Sphere as Sphere
    from jlens.geometry.boundaries import Tube as Tube
    from jlens.geometry.boundaries import Wall as Wall
    from jlens.io.alens.deck_writer import write_deck as write_deck
    from jlens.io.checkpoints.runs import load_checkpoint as load_checkpoint
    from jlens.io.loading import load as load
    from jlens.io.tables.reader import read_velocities as read_velocities
    from jlens.io.trajectory import open_trajectory as open_trajectory
    from jlens.loop.buffers import grow as grow
    from jlens.loop.buffers import stack as stack
    from jlens.loop.cores import use_cores as use_cores
    from jlens.loop.rollout import rollout as rollout
    from jlens.loop.rollout import step as step
    from jlens.numerics.qp import solve_qp as solve_qp
    from jlens.parallel.mesh import make_mesh as make_mesh
    from jlens.runtime.cache import use_cache as use_cache
    from jlens.runtime.convergence import check_time_step as check_time_step
    from jlens.runtime.run import run as run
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

# Each name loads on first use. `import *` takes only those above: the rest need libraries that are slow to
# import, and would newly hide a program's own `fit` or `sweep`.
_LAZY = {
    "Box": "jlens.geometry.boundaries",
    "Capsule": "jlens.geometry.boundaries",
    "Cylinder": "jlens.geometry.boundaries",
    "Ellipsoid": "jlens.geometry.boundaries",
    "InputError": "jlens.errors",
    "JlensWarning": "jlens.errors",
    "Law": "jlens.core.law",
    "Model": "jlens.core.model",
    "Polygon": "jlens.geometry.boundaries",
    "SimulationError": "jlens.errors",
    "Sphere": "jlens.geometry.boundaries",
    "State": "jlens.core.state",
    "System": "jlens.building.system",
    "Tube": "jlens.geometry.boundaries",
    "Wall": "jlens.geometry.boundaries",
    "analysis": "jlens.analysis",
    "assays": "jlens.assays",
    "check_gradient": "jlens.fitting.check",
    "check_time_step": "jlens.runtime.convergence",
    "datasets": "jlens.datasets",
    "dynamic_polymer": "jlens.building.polymer",
    "export": "jlens.exports.writing",
    "fit": "jlens.fitting.optimise",
    "grow": "jlens.loop.buffers",
    "load": "jlens.io.loading",
    "load_checkpoint": "jlens.io.checkpoints.runs",
    "make_mesh": "jlens.parallel.mesh",
    "mean_field": "jlens.mean_field",
    "motor": "jlens.core.species",
    "open_trajectory": "jlens.io.trajectory",
    "polymer": "jlens.building.polymer",
    "presets": "jlens.presets",
    "reactions": "jlens.reactions",
    "read_velocities": "jlens.io.tables.reader",
    "remove": "jlens.building.protocols",
    "rollout": "jlens.loop.rollout",
    "run": "jlens.runtime.run",
    "scenarios": "jlens.scenarios",
    "solve_qp": "jlens.numerics.qp",
    "stack": "jlens.loop.buffers",
    "step": "jlens.loop.rollout",
    "sweep": "jlens.runtime.sweep",
    "time_scales": "jlens.building.time_scales",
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
        globals()[name] = module if _LAZY[name] == f"jlens.{name}" else getattr(module, name)
        return globals()[name]
