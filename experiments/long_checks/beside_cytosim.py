"""Draw ten of Cytosim's small examples in 2D that both programs read, and run the start of each in both.

`JLENS_EXAMPLES` names their folder, and `JLENS_CYTOSIM` Cytosim's `sim`, built for 2D. The number is the
first of these that Cytosim changes in the last stretch: the bound hands, the fibers' total length, and the
mean distance moved. It must agree within three standard errors or 5%.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment, estimate
from jlens.io.cytosim.program import flat, read_commands
from jlens.io.loading import read_script

STEPS, RUNS, CYTOSIM_RUNS = 200, 5, 12
MOST_SEGMENTS, MOST_MOTORS = 700, 3000
BODIES = ("fiber:position", "bead:position", "solid:position")
REPORTS = (*BODIES, "single:position", "couple:state")
Tables = dict[str, list[dict[str, float]]]


class Comparison(Experiment):
    resumes = True  # For its seed.


def shortened(path: Path) -> tuple[list[str], str]:
    """The commands of the first steps, without reports and frames, and apart from them the last run."""
    lines, left, last = [], STEPS, 0
    for command in read_commands(path):
        verb, block = command.verb.content, command.block
        if verb == "run" and left:
            keys = {key: text.content for key, text in flat(block).items()}
            counts = [word for word in command.words if word.isdigit()] or [keys.get("nb_steps", left)]
            steps, last = min(int(counts[0]), left), len(lines)
            lines.append(f"run {steps} {command.words[-1]} {{ solve = {keys.get('solve', 1)} }}")
            left -= steps
        elif verb not in ("run", "report") and left:
            around = "()" if command.bracket == "(" else "{}"
            body = f"{around[0]} {block.content} {around[1]}" if block else ""
            lines.append(" ".join([verb, *command.words, body]))
    return lines[:last], lines[last]


def rows(text: str) -> list[dict[str, float]]:
    heading, found = [], []
    for words in map(str.split, text.splitlines()):
        if words[:2] == ["%", "class"]:
            heading = [word.replace("cen", "pos") for word in words[1:]]
        elif words and words[0] != "%":
            found.append(dict(zip(heading, map(float, words), strict=False)))
    return found


def numbers(before: Tables, after: Tables, period: np.ndarray) -> list[float]:
    signed, keys = ((1, after), (-1, before)), ("fiber", "fiber1", "fiber2")
    hands = [(sign, row) for sign, own in signed for name in REPORTS[3:] for row in own[name]]
    bound = sum(sign * (row.get(key, 0) > 0) for sign, row in hands for key in keys)
    grown = sum(sign * row["length"] for sign, own in signed for row in own[BODIES[0]])
    first, last = (
        {(name, row["identity"]): (row["posX"], row["posY"]) for name in BODIES for row in own[name]}
        for own in (before, after)
    )
    moves = np.reshape([np.subtract(last[key], first[key]) for key in first.keys() & last.keys()], (-1, 2))
    moves -= period * np.round(moves / period)
    return [bound, round(grown, 2), np.linalg.norm(moves, axis=1).sum() / max(len(moves), 1)]


def in_cytosim(folder: Path, start: list[str], run: str) -> tuple[Tables, Tables]:
    """It takes its seed from the clock, unless the file has one."""
    files = [[folder / f"{when}{k}.txt" for k in range(len(REPORTS))] for when in ("before", "after")]
    asked = [[f"report {name} {file.name}" for name, file in zip(REPORTS, own, strict=True)] for own in files]
    (folder / "config.cym").write_text("\n".join([*start, *asked[0], run, *asked[1]]) + "\n", "utf-8")
    for file in (file for own in files for file in own):
        file.unlink(missing_ok=True)
    subprocess.run([program], cwd=folder, capture_output=True, check=True)
    first, last = ({n: rows(f.read_text()) for n, f in zip(REPORTS, own, strict=True)} for own in files)
    return first, last


def in_jlens(path: Path, seed: int) -> tuple[Tables, Tables, np.ndarray]:
    script, system = read_script(path, None, seed), None
    for number, stretch in enumerate(script.stretches):
        model, start = script.system(number, system, "long_step")
        system = model, jlens.run(model, start, seed, stretch.steps, progress=False).state
    first, last = ({n: rows(script.report(n)(model, own)) for n in REPORTS} for own in (start, system[1]))
    return first, last, np.where(model.space.periodic, model.space.size, 1e9)[:2]


def is_small_and_planar(path: Path) -> bool:
    try:
        script = read_script(path, None, 1)
    except jlens.InputError:
        return False
    is_small = np.all(np.less_equal(script.demand, (MOST_SEGMENTS, MOST_MOTORS)))
    return is_small and script.definitions.dimensions == 2 and any(own.steps for own in script.stretches)


experiment = Comparison(__file__, __doc__)
root, program = (os.environ.get(name) for name in ("JLENS_EXAMPLES", "JLENS_CYTOSIM"))
if not root or not program:
    sys.exit("Set JLENS_EXAMPLES to the folder of Cytosim's examples, and JLENS_CYTOSIM to its sim")
warnings.simplefilter("ignore", jlens.JlensWarning)
paths, found = sorted(Path(root).rglob("*.cym")), {}
figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
for path in (paths[k] for k in np.random.default_rng(experiment.options.seed).permutation(len(paths))):
    if len(found) == experiment.size(full=10, check=2) or not is_small_and_planar(path):
        continue
    name = path.stem
    with tempfile.TemporaryDirectory() as folder:
        for outline in path.parent.glob("*.txt"):
            shutil.copy(outline, folder)
        start, run = shortened(path)
        try:
            tables = [in_cytosim(Path(folder), start, run) for _ in range(CYTOSIM_RUNS)]
        except subprocess.CalledProcessError:
            print(f"{name} is passed over, since this build of Cytosim does not run it", flush=True)
            continue
        # A change that changes nothing makes the last run a stretch of its own.
        simul = next(line.split()[2] for line in start if line.startswith("set simul"))
        lines = [*start, f"change {simul} {{ verbose = 0 }}", run]
        (own := Path(folder, "jlens.cym")).write_text("\n".join(lines), "utf-8")
        ours = [in_jlens(own, seed) for seed in range(1, RUNS + 1)]
    theirs = [numbers(*each, ours[0][2]) for each in tables]
    k = int(np.argmax([*np.any(theirs, axis=0)[:2], True]))
    (value, error), (other, other_error) = (
        estimate([each[k] for each in runs]) for runs in ([numbers(*each) for each in ours], theirs)
    )
    what, allowed = (
        ("more bound hands", "µm grown", "µm moved")[k],
        max(3 * math.hypot(error, other_error), 0.05 * abs(other)),
    )
    experiment.claim(
        f"{name}: {value:.4g} ± {error:.2g} {what}, against {other:.4g} ± {other_error:.2g}",
        abs(value - other) <= allowed and other != 0,
    )
    found[name] = what, value, error, other, other_error
    axes.plot((value - other) / (allowed or 1), name, "C0o")
axes.axvspan(-1, 1, color="0.9")
axes.set(xlabel="jlens less Cytosim, over the tolerance")
experiment.finish(found, figure)
