"""Time jlens against aLENS on the reference decks. Run it on an otherwise idle machine."""

import argparse
import csv
import functools
import itertools
import json
import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import alens
from benchmarks import cores as layouts
from benchmarks.ratios import in_new_process, in_turns, ratios, show
from benchmarks.window import FIRST, window

FORMAT_VERSION = 2
LATE = {"straining": (0.9, 10), "asters": (0.8, 20)}
"""The share of the motors that crosslink in each late state, and the steps that are timed from it."""


def measure(case: str, *arguments: Any) -> Any:
    """A function of `cases.py`, in a new process."""
    return in_new_process(_call, case, arguments)


def _call(case: str, arguments: tuple[Any, ...]) -> Any:
    from benchmarks import cases

    return getattr(cases, case)(*arguments)


def recorded(options: argparse.Namespace) -> dict[str, dict[str, str]]:
    with (options.decks / "alens_step_times.csv").open() as file:
        return {row["deck"]: row for row in csv.DictReader(file)}


def start_of(options: argparse.Namespace, name: str, late: bool = False) -> Path:
    """The deck's state at the start of its window, as a deck, so that both programs take the same steps."""
    folder = options.out / (f"{name}_late" if late else name)
    if not folder.exists():
        steps = int(recorded(options)[name]["first_step"]) - FIRST
        measure("write_start", options.decks / name, folder, steps, LATE[name][0] if late else 0.0)
    return folder


def compare(options: argparse.Namespace, deck: Path, steps: int, record: float | None) -> dict[str, Any]:
    windows = {"jlens": window(deck, steps)}
    windows |= {"float32": window(deck, steps, 32)} if options.float32 and record else {}
    windows |= {"other_jax": window(deck, steps, python=options.python)} if options.python and record else {}
    facts = {name: server.ask("facts") for name, server in windows.items()}
    timers = {name: functools.partial(server.ask, "milliseconds") for name, server in windows.items()}
    if options.alens:
        ranks = 2 if facts["jlens"]["filaments"] > 2 else 1
        timers["alens"] = lambda: alens.milliseconds(options.alens, deck, FIRST, FIRST + steps, ranks)
    elif record:
        timers["alens"] = lambda: record
    times = in_turns(timers)
    result = facts["jlens"] | {"ms": times, "shares": windows["jlens"].ask("shares")}
    result |= {f"{name}_over_jlens": ratios(times[name], times["jlens"]) for name in list(times)[1:]}
    if "other_jax" in windows:
        result["other_jax"] = facts["other_jax"]["jax"]
    if "float32" in windows:
        exact, rounded = (np.array(windows[name].ask("shifts")) for name in ("jlens", "float32"))
        moved = np.linalg.norm(exact, axis=1)
        result["float32_error"] = np.median(
            np.linalg.norm(rounded - exact, axis=1)[moved > 0] / moved[moved > 0]
        )
    for server in windows.values():
        server.close()
    return show(deck.name, result)


def decks(options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, row in recorded(options).items():
        steps = int(row["last_step"]) - int(row["first_step"])
        results |= compare(options, start_of(options, name), steps, float(row["ms_per_step"]))
    turns = zip(*(result["alens_over_jlens"] for result in results.values()), strict=True)
    return results | show("geometric mean", {"alens_over_jlens": list(map(statistics.geometric_mean, turns))})


def late(options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, (_, steps) in LATE.items():
        results |= compare(options, start_of(options, name, late=True), steps, None)
    return results


def mixing(options: argparse.Namespace) -> dict[str, Any]:
    results = show("monolayer", measure("mixing", start_of(options, "monolayer"), 70))
    return results | show("asters_late", measure("mixing", start_of(options, "asters", late=True), 20))


def living(options: argparse.Namespace) -> dict[str, Any]:
    return show("16 runs of actomyosin", measure("living_batch", 16, 100, 20))


def batch(options: argparse.Namespace) -> dict[str, Any]:
    deck, row = options.decks / "gliding", recorded(options)["gliding"]
    first, last = int(row["first_step"]), int(row["last_step"])
    result, theirs = measure("batch", deck, 64, 2 * last), float(row["ms_per_step"]) / 2
    if options.alens:
        with ThreadPoolExecutor(2) as pool:
            times = list(
                pool.map(lambda _: alens.milliseconds(options.alens, deck, first, 2 * last, 1), range(2))
            )
        theirs = 1 / sum(1 / each for each in times)
    return show(
        "64 gliding runs",
        result | {"alens_ms_per_member_step": theirs, "speedup": theirs / result["ms_per_member_step"]},
    )


def scaling(options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for scale in (0.1, 1, 10):
        results |= show(f"asters × {scale}", measure("scaled", options.decks / "asters", scale, 20))
    return results


def derivatives(options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, first, steps in (("gliding", 500, 2500), ("nematic", 100, 100)):
        results |= show(f"{name} derivatives", measure("derivatives", options.decks / name, first, steps))
    return results


def devices(options: argparse.Namespace) -> dict[str, Any]:
    """One system on more and more devices."""
    results: dict[str, Any] = {}
    counts = np.array([1, 2, 4, 8, 16])
    for count in counts.tolist():
        results |= show(f"asters on {count}", measure("divided", options.decks / "asters", count, 1, 20))
    memory = np.array([result["mb_per_device"] for result in results.values()])
    held = np.array([result["held_over_owned"] for result in results.values()])
    terms = {"undivided": np.ones(len(counts)), "by_devices": 1 / counts, "by_ghosts": (held - 1) / counts}
    for size in (2, 3):
        fitted = np.linalg.lstsq(np.transpose(list(terms.values())[:size]), memory)[0]
        fit = dict(zip(terms, fitted, strict=False)) | {"undivided_share": fitted[0] / fitted[:2].sum()}
        results |= show(f"MB fitted with {size} terms", fit)
    return results


def growing(options: argparse.Namespace) -> dict[str, Any]:
    """20,000 filaments on each device."""
    results: dict[str, Any] = {}
    for count in (4, 8, 16):
        found = measure("divided", options.decks / "asters", count, count / 2, 20)
        results |= show(f"{20_000 * count:,} on {count}", found)
    return results


def cores(options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, is_late, steps in (("monolayer", False, 70), ("asters", False, 30), ("asters", True, 20)):
        deck = start_of(options, name, is_late)
        servers = {layout: layouts.start(deck, steps, layout) for layout in layouts.LAYOUTS}
        timers = {layout: layouts.timer(each) for layout, each in servers.items()}
        timers["two_apart"] = layouts.timer(servers["one_core"] + servers["other_core"])
        del timers["other_core"]
        for timer in reversed(timers.values()):  # Until all have compiled.
            timer()
        times = in_turns(timers)
        for server in itertools.chain(*servers.values()):
            server.close()
        gains = {f"gain_in_{layout}": ratios(times["one_core"], times[layout]) for layout in list(times)[1:]}
        # Two whole runs that exchange nothing show what the machine allows.
        gains["gain_in_two_apart"] = [2 * gain for gain in gains["gain_in_two_apart"]]
        results |= show(deck.name, times | gains)
    return results


def spread(options: argparse.Namespace) -> dict[str, Any]:
    one, two = (
        measure("batch", options.decks / "gliding", 64, 6000, count)["ms_per_member_step"] for count in (1, 2)
    )
    return show("64 gliding runs", {"ms_on_one_core": one, "ms_on_two_devices": two, "speedup": one / two})


def largest(options: argparse.Namespace) -> dict[str, Any]:
    """The small system is timed before and after the large one, as the machine's speed drifts."""
    runs = [measure("largest", filaments, 12) for filaments in (40_000, 1_000_000, 40_000)]
    before, large, after = (run["us_per_filament_step"] for run in runs)
    results = show("40,000", runs[0]) | show("1,000,000", runs[1]) | show("40,000 again", runs[2])
    return results | show("1,000,000 over 40,000", {"ratio": ratios([large] * 2, [before, after])})


def main() -> None:
    everything = (
        decks,
        late,
        mixing,
        living,
        batch,
        scaling,
        derivatives,
        cores,
        devices,
        growing,
        spread,
        largest,
    )
    sections = {section.__name__: section for section in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decks", type=Path, help="the folder with the decks and alens_step_times.csv")
    parser.add_argument(
        "--alens", type=lambda path: Path(path).resolve(), metavar="EXECUTABLE", help="time aLENS too"
    )
    parser.add_argument("--float32", action="store_true", help="time the decks in float32 too")
    parser.add_argument("--python", metavar="EXECUTABLE", help="time the decks with this Python's JAX too")
    parser.add_argument(
        "--only", nargs="+", choices=sections, default=list(sections), help="run these sections"
    )
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="default: %(default)s")
    options = parser.parse_args()
    if not (options.decks / "alens_step_times.csv").is_file():
        parser.error(f"{options.decks} has no alens_step_times.csv")
    if options.alens and not os.access(options.alens, os.X_OK):
        parser.error(f"{options.alens} is not an executable")
    source = "measured in this run" if options.alens else "recorded on another machine, not measured here"
    print(f"aLENS's times are {source}.", flush=True)
    os.environ.setdefault("JAX_ENABLE_COMPILATION_CACHE", "false")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.only:
        record = {"format_version": FORMAT_VERSION, "alens_times": source, "results": sections[name](options)}
        (options.out / f"{name}.json").write_text(json.dumps(record, indent=2) + "\n")


if __name__ == "__main__":
    main()
