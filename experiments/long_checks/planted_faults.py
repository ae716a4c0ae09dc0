"""Plant one-line faults in a scratch copy of the physics, one at a time, and see whether the tests notice.

Each fault meets the tests of its area, until one fails. Those must pass on the copy as it is.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from experiments.harness import ROOT, Experiment

TESTS = {
    "motors": "physics/motors/test_rates.py physics/motors/test_stepping.py "
    "physics/motors/test_transitions.py physics/motors/test_clocks.py "
    "physics/motors/test_walking.py io/alens/test_agreement.py",
    "mechanics": "physics/mechanics/test_drag.py physics/mechanics/test_free_motion.py "
    "io/alens/test_agreement.py physics/forces/test_boundaries.py physics/forces/test_chains.py "
    "geometry/test_shear.py physics/forces/test_potentials.py",
    "chemistry": "physics/chemistry/test_solutes.py physics/chemistry/test_polymers.py "
    "physics/chemistry/test_whole_steps.py",
    "derivatives": "numerics/test_qp.py physics/mechanics/test_ties.py physics/mechanics/test_derivatives.py",
}
# The area, the file, what is wrong, and the text before and after.
FAULTS = [
    ("motors", "physics/motors/rates.py", "a load helps",
     "1 + load / stall_force", "1 - load / stall_force"),
    ("motors", "physics/motors/rates.py", "twice the tether's energy speeds unbinding",
     "kind.energy_factor * stretch / 2", "kind.energy_factor * stretch"),
    ("motors", "physics/motors/rates.py", "the capture sphere has no 4/3",
     "4 / 3 * math.pi * radius**3", "math.pi * radius**3"),
    ("motors", "physics/motors/tethers.py", "head 1 feels head 0's force",
     "-tension * tether.direction.dot(second)", "tension * tether.direction.dot(second)"),
    ("motors", "physics/motors/stepping.py", "half the diffusion",
     "safe_sqrt(2 * diffusivity", "safe_sqrt(diffusivity"),
    ("motors", "physics/motors/kinetics.py", "the other head binds",
     "(verdict > own.first_head_share)", "(verdict <= own.first_head_share)"),
    ("motors", "physics/motors/landing.py", "a motor lands too near",
     "jnp.cbrt(third)", "third"),
    ("motors", "physics/motors/search.py", "parallel and antiparallel are swapped",
     "> 0, parallel, antiparallel", "> 0, antiparallel, parallel"),
    ("mechanics", "physics/mechanics/mobility.py", "half the drag across a rod",
     "8 * length / (slenderness + 2)", "4 * length / (slenderness + 2)"),
    ("mechanics", "physics/mechanics/mobility.py", "a torque turns the other way",
     "torque.cross(mobility.direction)", "mobility.direction.cross(torque)"),
    ("mechanics", "physics/forces/links.py", "a link has no gap",
     " - model.link_gap", ""),
    ("mechanics", "physics/mechanics/stress.py", "a sign in the second body's stress",
     "-rows.second_site", "rows.second_site"),
    ("mechanics", "physics/forces/joints.py", "joints are twice as stiff to bending",
     "length**3 / modulus", "length**3 / (2 * modulus)"),
    ("mechanics", "physics/forces/boundaries.py", "boundaries ignore the radius",
     "distance - bodies.radius", "distance"),
    ("mechanics", "physics/mechanics/flow.py", "the flow is at rest at y = 0",
     "(points[:, 1] - origin)", "points[:, 1]"),
    ("chemistry", "physics/chemistry/channels.py", "a molecule reacts with itself",
     "count - drawn", "count"),
    ("chemistry", "physics/chemistry/events.py", "each end feels the other's load",
     "ratchet[:, end]", "ratchet[:, 1 - end]"),
    ("chemistry", "physics/chemistry/compartments.py", "half the diffusion",
     "2 * np.cos(waves) - 2", "np.cos(waves) - 1"),
    ("chemistry", "physics/chemistry/stage.py", "monomers age twice as fast",
     "-sum(rates) * time_step", "-2 * sum(rates) * time_step"),
    ("chemistry", "physics/forces/branches.py", "a branch rests at another angle",
     "2 * jnp.sin(half_angle)", "2 * jnp.tan(half_angle)"),
    ("derivatives", "physics/mechanics/tangent.py", "forces answer with the wrong sign",
     "        -opened,", "        opened,"),
    ("derivatives", "physics/mechanics/tangent.py", "open contacts hold",
     "(~program.unilateral | (force > 0))", "(~program.unilateral | (force >= 0))"),
    ("derivatives", "physics/mechanics/tangent.py", "the gap's own change is dropped",
     "rows.gap + rows.opening(moved, force)", "rows.opening(moved, force)"),
    ("derivatives", "numerics/arrays.py", "twice the slope of a root",
     "0.5 / jnp.where(root > 0", "1.0 / jnp.where(root > 0"),
    ("derivatives", "physics/motors/kinetics.py", "a new site stands still",
     "jnp.where(binds, site[:, None], motors.site), position", "motors.site, position"),
]  # fmt: skip


class Planting(Experiment):
    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = super().parser(description)
        parser.add_argument(
            "numbers", nargs="*", type=int, help="of the faults to plant, from 1 (default: all)"
        )
        return parser


def first_failure(copy: Path, area: str) -> str | None:
    command = [sys.executable, "-m", "pytest", "-xq", *(f"tests/{name}" for name in TESTS[area].split())]
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(ROOT / "build" / "jax-cache"))
    settings = os.environ | {"PYTHONPATH": str(copy / "src"), "JAX_COMPILATION_CACHE_DIR": cache}
    done = subprocess.run(command, cwd=copy, env=settings, capture_output=True, encoding="utf-8", check=False)
    failure = re.search(r"^(?:FAILED|ERROR) (\S+::\S+)", done.stdout, re.MULTILINE)
    if done.returncode and not failure:
        raise RuntimeError(f"the tests did not run:\n{done.stdout}{done.stderr}")
    return failure and failure[1]


experiment = Planting(__file__, __doc__)
numbers = experiment.options.numbers or range(1, len(FAULTS) + 1, experiment.size(full=1, check=8))
caught = {}
with tempfile.TemporaryDirectory() as folder:
    copy = Path(folder, "jlens")
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "out", "docs", "__pycache__"))
    for number in numbers:
        area, name, fault, right, wrong = FAULTS[number - 1]
        path = copy / "src" / "jlens" / name
        text = path.read_text("utf-8")
        if text.count(right) != 1:
            raise RuntimeError(f"fault {number} needs {right!r} to stand once in {name}")
        path.write_text(text.replace(right, wrong), "utf-8")
        caught[number] = first_failure(copy, area)
        path.write_text(text, "utf-8")
        experiment.claim(f"{number}. {area}, {fault}: caught by {caught[number]}", caught[number] is not None)

figure = Figure(figsize=(5, 2.5), layout="constrained")
panel = figure.subplots()
for label, counted in (
    ("planted", list(caught)),
    ("caught", [number for number in caught if caught[number]]),
):
    panel.barh(list(TESTS), [sum(FAULTS[k - 1][0] == area for k in counted) for area in TESTS], label=label)
panel.set(xlabel="faults")
panel.legend()
experiment.finish({"caught_by": caught}, figure)
