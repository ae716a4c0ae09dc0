"""Open every `.cym` or `.cfg` file in a folder, in place, and count those that run and why the rest do not.

`JLENS_EXAMPLES` names the folder. A file runs if its stretches are built, the first and the last take steps,
and its tables are written. To compile quickly, set `XLA_FLAGS=--xla_backend_optimization_level=0`.
"""

import json
import os
import re
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import jax
from matplotlib.figure import Figure

import jlens
from experiments.harness import Experiment
from jlens.io.loading import SUFFIXES, read_script

STEPS, MOST_STRETCHES, BAR = 2, 30, 0.55


class Census(Experiment):
    resumes = True


def cause(line: str) -> str:
    """Without the place and the file's own names."""
    line = re.sub(r"^.*?, line \d+: ", "", line)
    return re.split(r" is not supported|\. ", re.sub(r"^(\w+) \S+: ", r"\1: ", line))[0][:70]


def outcome(path: Path) -> dict[str, Any]:
    try:
        script, system = read_script(path, None, 1), None
        stretches = script.stretches[:MOST_STRETCHES]
        for number, stretch in enumerate(stretches):
            model, state = script.system(number, system, "long_step")
            if number in (0, len(stretches) - 1):
                state = jlens.run(model, state, 1, min(STEPS, stretch.steps), progress=False).state
                for table in stretch.tables:
                    table.block(model, state)
            system = model, state
    except jlens.InputError as error:
        lines = str(error).splitlines()
        return {"result": "refused", "causes": sorted(set(map(cause, lines[1:] or lines)))}
    except jlens.SimulationError as error:
        return {"result": "stopped", "causes": [str(error)]}
    except Exception:
        return {"result": "crashed", "causes": [traceback.format_exc()[-1500:]]}
    return {"result": "runs", "causes": []}


experiment = Census(__file__, __doc__)
if not (root := os.environ.get("JLENS_EXAMPLES")):
    sys.exit("Set JLENS_EXAMPLES to a folder of Cytosim's or AFINES's examples")
warnings.simplefilter("ignore", jlens.JlensWarning)
files = {
    str(path.relative_to(root)): path for path in sorted(Path(root).rglob("*")) if path.suffix in SUFFIXES
}
files = dict(list(experiment.chosen(files).items())[:: experiment.size(full=1, check=20)])
log = experiment.out / "outcomes.json"
found = json.loads(log.read_text("utf-8")) if experiment.options.resume and log.exists() else {}
for name, path in files.items():
    if found.get(name, {}).get("result") != "runs":
        began = time.process_time()
        found[name] = outcome(path)
        print(f"{name}: {found[name]['result']} in {time.process_time() - began:.0f} s", flush=True)
        log.write_text(json.dumps(found, indent=1, ensure_ascii=False), "utf-8")
        if len(found) % 10 == 0:  # A process can hold only so many compiled programs.
            jax.clear_caches()

results = Counter(found[name]["result"] for name in files)
causes = Counter(
    each for name in files if found[name]["result"] == "refused" for each in found[name]["causes"]
)
print(f"{results['refused']} are refused, and {results['stopped']} stop at a step that fails")
experiment.claim(f"{results['crashed']} of {len(files)} files crash", results["crashed"] == 0)
if any(name.endswith(".cym") for name in files):
    share = results["runs"] / len(files)
    experiment.claim(f"{results['runs']} run, which is {share:.1%} > {BAR:.0%}", share > BAR)
figure = Figure(figsize=(8, 6), layout="constrained")
axes = figure.subplots()
for text, count in reversed(causes.most_common(25)):
    axes.barh(text, count, color="C0")
axes.set(xlabel="files refused")
experiment.finish({"results": results, "causes": dict(causes.most_common())}, figure)
