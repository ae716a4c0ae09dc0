"""`jlens run` for a Cytosim or an AFINES file."""

import argparse
import math
from pathlib import Path

from jax.sharding import Mesh

from jlens.core.paths import SCHEMES
from jlens.io.checkpoints.runs import saved_model
from jlens.io.loading import read_script
from jlens.io.scripts import Stretch, Table, TableWriter
from jlens.loop.reunion import collect
from jlens.numerics.arguments import whole_number
from jlens.parallel.mesh import in_contact
from jlens.runtime.recorder import Recorder
from jlens.runtime.run import drive


def run_file(options: argparse.Namespace, overrides: dict[str, str], mesh: Mesh | None) -> None:
    """A file with several stretches gets a folder for each. Its tables of text go on through them all."""
    script = read_script(options.deck, overrides, options.seed, options.ignore_unknown)
    reports = {f"{what.replace(':', '_')}.txt": script.report(what) for what in options.report}
    stretches = _as_asked(script.stretches, options.steps, options.every)
    folders = (
        [options.out / f"run-{k}" for k in range(1, len(stretches) + 1)]
        if len(script.stretches) > 1
        else [options.out]
    )
    writer, system = TableWriter(options.out), None
    for number, (folder, (steps, every, tables)) in enumerate(zip(folders, stretches, strict=True)):
        at_frames = range(every * bool(number), steps + 1, every)
        writer.number, writer.tables = (
            number,
            tables + [Table(file, at_frames, block) for file, block in reports.items()],
        )
        with in_contact(mesh), recorder_for(options, folder, mesh) as recorder:
            recorder.tables = writer
            scheme = options.scheme or (saved_model(recorder.saved).scheme if recorder.saved else SCHEMES[0])
            model, state = script.system(number, system, scheme)
            state = drive(
                model, state, script.seed, steps, every, None, recorder, not options.quiet, mesh, False
            ).state
            system = model, collect(state)


def _as_asked(stretches: list[Stretch], steps: int | None, every: int | None) -> list[Stretch]:
    """Cut short after so many steps in all, and with these between frames."""
    left, found = math.inf if steps is None else whole_number("steps", steps, 0), list[Stretch]()
    for stretch in stretches:
        own = int(min(stretch.steps, left))
        if own or not found or not stretch.steps:
            found.append(
                stretch._replace(
                    steps=own, every=stretch.every if every is None else whole_number("every", every)
                )
            )
        if own < stretch.steps:
            break
        left -= own
    return found


def recorder_for(options: argparse.Namespace, folder: Path, mesh: Mesh | None) -> Recorder:
    return Recorder(
        folder,
        [name.strip() for name in options.formats.split(",") if name.strip()],
        options.checkpoint_every,
        overwrite=options.overwrite,
        resume=options.resume,
        allow_changes=options.allow_changes,
        mesh=mesh,
    )
