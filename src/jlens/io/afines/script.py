"""An AFINES file as stretches of a run, with a new one wherever the rate of shear changes."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.afines import frames
from jlens.io.afines.network import Network
from jlens.io.afines.settings import Settings, read_options
from jlens.io.options import Refusals
from jlens.io.scripts import Stretch, Table
from jlens.loop.memory import check_memory


class AfinesScript:
    def __init__(self, path: Path, overrides: Any, seed: int | None) -> None:
        self.path, refusals = path, Refusals()
        options = read_options(path, overrides, refusals)
        self.settings = settings = Settings(options)
        with refusals.collecting(options.values.get("npolymer", options.where)):
            links = settings.filaments * (settings.beads + settings.extra_beads) * (not settings.file)
            check_memory(
                links,
                sum(kind.density * (not kind.file) for kind in settings.kinds) * settings.size.prod(),
                joints=links,
            )
        refusals.check(path)
        self.seed = max(settings.seed, 0) if seed is None else seed
        blocks = {"actins": frames.actins, "links": frames.links} | {
            f"{kind.letter}motors": functools.partial(frames.motors, row, kind.anchored == 1)
            for row, kind in enumerate(settings.kinds)
        }
        self.stretches = []
        for start, stop in itertools.pairwise([*settings.shear, settings.steps]):
            due = range(
                -start % settings.every or settings.every * bool(start), stop - start + 1, settings.every
            )
            tables = [Table(f"txt_stack/{name}.txt", due, block) for name, block in blocks.items()]
            self.stretches.append(Stretch(stop - start, min(settings.every, max(stop - start, 1)), tables))

    def system(self, number: int, earlier: tuple[Model, State] | None, scheme: str) -> tuple[Model, State]:
        if earlier:
            return earlier[0].replace(shear_rate=list(self.settings.shear.values())[number]), earlier[1]
        try:
            return Network(self.settings, self.seed, scheme).build()
        except InputError as error:
            raise InputError(str(error) if ", line " in str(error) else f"{self.path}: {error}") from None

    def report(self, what: str) -> Callable[[Model, State], str]:
        raise InputError("--report is for Cytosim files. An AFINES file's frames are in txt_stack")


read = AfinesScript
