"""Simulated experiments that predict a velocity or any other quantity, for `jlens.fit`."""

from jlens.assays.assay import Assay
from jlens.assays.bench import Parameter
from jlens.assays.bleaching import photobleach
from jlens.assays.builtin import force_clamp, gliding, self_straining
from jlens.assays.lawn import motility

__all__ = ["Assay", "Parameter", "force_clamp", "gliding", "motility", "photobleach", "self_straining"]
