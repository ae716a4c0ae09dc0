"""What every experiment shares: its options, float64, and saving figures, numbers and claims.

experiment = Experiment(__file__, __doc__)
replicas = experiment.size(full=32, check=4)
...
experiment.claim("the speed is 1 µm/s within 5%", abs(speed - 1) < 0.05)
experiment.finish({"speed": speed}, figure)

Run a script from the top of a clone, as in `python -m experiments.alens.gliding`. Fix each claim, its
tolerance and its seed before the run, and leave one that fails as it is.
"""

import argparse
import dataclasses
import json
import re
import sys
import time
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from matplotlib.figure import Figure

import jlens
from jlens.core.paths import SCHEMES

FORMAT_VERSION = 1
ROOT = Path(__file__).resolve().parents[1]

Size = TypeVar("Size")


def same_speed(speed: Any, error: Any, reference: Any, reference_error: Any, most: float = np.inf) -> Any:
    """Within four standard errors and `most`, and three clear of zero, so that standing still cannot pass."""
    tolerance = np.minimum(4 * np.hypot(error, reference_error), most)
    return (np.abs(speed - reference) <= tolerance) & (speed * np.sign(reference) > 3 * error)


def estimate(values: Any) -> tuple[float, float]:
    """The mean of independent values, and its standard error."""
    values = np.asarray(values, float)
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def in_blocks(values: Any, blocks: int = 5) -> tuple[float, float]:
    """The mean of a series, and its standard error from consecutive blocks."""
    return estimate([block.mean() for block in np.array_split(np.asarray(values), blocks)])


def _change(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


class Experiment:
    """One run of a script. Make it before any model, because it turns on float64."""

    check_by_default = False
    resumes = False
    """Whether the script stores its runs, and so takes `--resume`, `--only`, `--seed` and `--set`."""

    def __init__(self, script: str, description: str | None, scheme: str | None = None) -> None:
        """A `scheme` is the one that the manual's figures are from. The script then takes `--scheme`."""
        self.name = Path(script).stem
        parser = self.parser(description)
        if scheme:
            parser.add_argument("--scheme", choices=SCHEMES, default=scheme, help="default: %(default)s")
        self.options = parser.parse_args()
        self.check: bool = self.options.check or (self.check_by_default and not self.options.full)
        self.out: Path = self.options.out
        self.out.mkdir(parents=True, exist_ok=True)
        self._claims: dict[str, bool] = {}
        self._began = time.perf_counter()
        jax.config.update("jax_enable_x64", True)

    def parser(self, description: str | None) -> argparse.ArgumentParser:
        parser = argparse.ArgumentParser(description=description)
        sizes, small = parser.add_mutually_exclusive_group(), self.check_by_default
        sizes.add_argument("--check", action="store_true", help="run at a small size" + " (default)" * small)
        sizes.add_argument(
            "--full", action="store_true", help="run at the full size" + " (default)" * (not small)
        )
        parser.add_argument(
            "--out", type=Path, default=Path("out", self.name), metavar="DIR", help="default: %(default)s"
        )
        if self.resumes:
            parser.add_argument("--resume", action="store_true", help="finish or redraw the runs in DIR")
            parser.add_argument("--only", nargs="+", metavar="CASE", help="run these, and test their claims")
            parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
            parser.add_argument(
                "--set",
                nargs="+",
                type=_change,
                default=[],
                metavar="NAME=NUMBER",
                help="change a setting such as time_step, or a path of the model, to see what it decides",
            )
        return parser

    @property
    def changes(self) -> dict[str, Any]:
        return dict(self.options.set)

    def chosen(self, cases: dict[str, Size]) -> dict[str, Size]:
        """The cases that `--only` leaves."""
        if unknown := set(self.options.only or ()) - set(cases):
            sys.exit(f"There is no case {', '.join(sorted(unknown))}. Choose from {', '.join(cases)}")
        return {name: case for name, case in cases.items() if name in (self.options.only or cases)}

    def with_scheme(self, model: jlens.Model, state: jlens.State) -> tuple[jlens.Model, jlens.State]:
        return model.replace(scheme=self.options.scheme), state

    def assay(self, assay: jlens.assays.Assay) -> jlens.assays.Assay:
        """With this run's scheme."""
        return dataclasses.replace(assay, build=lambda *given: self.with_scheme(*assay.build(*given)))

    def size(self, *, full: Size, check: Size) -> Size:
        return check if self.check else full

    def claim(self, statement: str, holds: Any) -> None:
        """Record a result that has to hold, everywhere if `holds` is an array."""
        verdicts = np.asarray(holds)
        # `np.all` is true of nothing and of NaN. A faulty claim fails instead of raising, to keep a long run.
        if not verdicts.size:
            statement += " (nothing was compared)"
        elif verdicts.dtype != bool:
            statement += f" (a claim needs a comparison, not {verdicts.dtype})"
        known = verdicts.size > 0 and verdicts.dtype == bool and not re.search(r"\b(nan|inf)\b", statement)
        held = bool(known and verdicts.all())
        self._claims[statement] = held and self._claims.get(statement, True)
        print(f"{'holds' if held else 'FAILS'}: {statement}", flush=True)

    def finish(self, numbers: dict[str, Any], figure: Figure) -> None:
        """Write NAME.json and NAME.png, and exit with status 1 if a claim failed or none was made."""
        if not self._claims:
            self.claim("the script makes a claim", False)
        record = {
            "format_version": FORMAT_VERSION,
            "check": self.check,
            "arguments": sys.argv[1:],
            "seconds": round(time.perf_counter() - self._began, 1),
            "cpu_seconds": round(time.process_time(), 1),
            "claims": self._claims,
            "numbers": numbers,
        }
        text = json.dumps(record, indent=2, ensure_ascii=False, default=lambda x: np.asarray(x).tolist())
        (self.out / f"{self.name}.json").write_text(text + "\n", encoding="utf-8")
        figure.savefig(self.out / f"{self.name}.png", dpi=150)
        print(f"Wrote {self.name}.json and {self.name}.png to {self.out} after {record['seconds']} s")
        sys.exit(0 if all(self._claims.values()) else 1)
