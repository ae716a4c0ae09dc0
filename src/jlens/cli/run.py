"""`jlens run`."""

import argparse
import sys
from pathlib import Path
from typing import Any

import jax
from jax.sharding import Mesh

from jlens.cli.cluster import join
from jlens.cli.run_file import recorder_for, run_file
from jlens.core.paths import SCHEMES
from jlens.errors import InputError
from jlens.io.alens import keys
from jlens.io.alens.deck import Deck
from jlens.io.alens.deck_writer import durations
from jlens.io.alens.yaml_text import parse_yaml
from jlens.io.checkpoints.runs import saved_devices, saved_model
from jlens.io.loading import is_script
from jlens.io.output import FORMATS
from jlens.loop.cores import cores_for
from jlens.loop.rollout import check_counts
from jlens.parallel.machine import usable_cores
from jlens.parallel.mesh import for_one_system, in_contact, make_mesh, offer_cpu_devices
from jlens.runtime.run import drive


def register(commands: Any) -> None:
    summary = "an aLENS deck, a Cytosim file or an AFINES file"
    command = commands.add_parser("run", help=f"run {summary}", description=f"Run {summary}.")
    command.set_defaults(command=_run)
    add = command.add_argument
    add("deck", type=Path, metavar="DECK", help="a .cym or .cfg file, or a folder with RunConfig.yaml")
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--steps", type=int, metavar="N", help="steps of the whole run (default: the input's)")
    add("--every", type=int, metavar="N", help="steps between frames (default: the input's)")
    add("--seed", type=int, metavar="S", help="the random seed (default: the input's)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a key of the input")
    add("--report", action="append", default=[], metavar="WHAT", help="Cytosim's report, for every frame")
    add(
        "--scheme",
        choices=SCHEMES,
        help="how to step (default: that of a resumed run, alens for a deck, or long_step)",
    )
    add("--formats", default=",".join(FORMATS), metavar="LIST", help="of the frames (default: %(default)s)")
    add("--checkpoint-every", type=int, metavar="N", help="steps between checkpoints (default: ten minutes)")
    add("--resume", action="store_true", help="go on from the newest checkpoint in DIR, if there is one")
    add("--allow-changes", action="store_true", help="resume although the physics or the seed has changed")
    add("--overwrite", action="store_true", help="replace earlier results in DIR")
    add("--ignore-unknown", action="store_true", help="pass over keys that jlens does not know")
    add(
        "--devices",
        type=int,
        metavar="N",
        help="divide the system over N devices in each process (default: a core for every 4,000 filaments)",
    )
    add(
        "--distributed",
        nargs="?",
        const="",
        metavar="HOST:PORT,COUNT,INDEX",
        help="join other processes. Give the first one's address, their number and this one's index from 0, "
        "or under Slurm nothing",
    )
    add("--quiet", action="store_true", help="show no progress bar")


def _run(options: argparse.Namespace) -> None:
    chosen = options.devices is not None or options.distributed is not None
    if not chosen:  # Reading a deck starts JAX.
        offer_cpu_devices(usable_cores())
    mesh = _mesh(options.devices, options.distributed)
    if is_script(options.deck):
        run_file(options, _overrides(options.set), mesh)
        return
    if options.report:
        raise InputError("--report is for Cytosim files")
    overrides = {key: parse_yaml(value, f"--set {key}") for key, value in _overrides(options.set).items()}
    deck = Deck(options.deck, overrides, options.seed, options.ignore_unknown)
    mesh = mesh if chosen else _cores_for(deck, options)
    steps, every = check_counts(
        deck.steps_in("timeTotal") if options.steps is None else options.steps,
        max(deck.steps_in("timeSnap"), 1) if options.every is None else options.every,
    )
    recorder = recorder_for(options, options.out, mesh)
    for path in recorder.output.earlier_results() if options.overwrite else ():
        if any((deck.folder / name).resolve().is_relative_to(path.resolve()) for name in keys.DECK_FILES):
            raise InputError(
                f"the deck has files in {path}, which --overwrite would remove. Choose another DIR"
            )
    with in_contact(mesh), recorder:
        before, elapsed, scheme = 0, 0.0, options.scheme or "alens"
        if recorder.saved:  # The steps so far may have had another dt.
            before, elapsed = recorder.saved.info["steps"], float(recorder.saved.arrays["state.time"])
            steps = max(before + deck.steps_in("timeTotal", elapsed), 0) if options.steps is None else steps
            scheme = options.scheme or saved_model(recorder.saved).scheme
        times = durations(deck.time_step, steps, every)
        if abs(elapsed - before * deck.time_step) > deck.time_step / 2:
            times["timeTotal"] = elapsed + (steps - before) * deck.time_step
        as_run = {**deck.run.values, **times, "rngSeed": deck.seed}
        recorder.deck = deck.folder, {keys.RUN_FILE: as_run, keys.PROTEIN_FILE: deck.proteins.values}
        system: list[Any] = list(deck.build(relax=recorder.saved is None, mesh=mesh, scheme=scheme))
        # The summary is on disk, so no trace need grow in memory. Nor does the whole state stay there.
        drive(
            system[0], system.pop(), deck.seed, steps, every, None, recorder, not options.quiet, mesh, False
        )


def _cores_for(deck: Deck, options: argparse.Namespace) -> Mesh | None:
    """A run that resumes keeps its devices if it can, and so its bits."""
    filaments, cores = deck.filament_count(), min(usable_cores(), jax.local_device_count())
    count = cores_for(filaments, cores) if deck.is_divisible else 1
    if options.resume and count > 1 and (before := saved_devices(options.out)) and before <= cores:
        count = before
    if count > 1:
        print(
            f"jlens: Dividing {filaments:,} filaments over {count} cores. --devices 1 keeps to one.",
            file=sys.stderr,
        )
    return for_one_system(make_mesh(count))


def _mesh(devices: int | None, cluster: str | None) -> Mesh | None:
    if cluster is None:
        return None if devices is None else for_one_system(make_mesh(devices))
    if devices is not None:
        offer_cpu_devices(devices)
    join(cluster)
    if devices not in (None, jax.local_device_count()):
        raise InputError(
            f"--devices is {devices}, but a process uses all of its "
            f"devices, and this has {jax.local_device_count()}"
        )
    return for_one_system(make_mesh())


def _overrides(settings: list[str]) -> dict[str, Any]:
    overrides = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
        overrides[key.strip()] = value
    return overrides
