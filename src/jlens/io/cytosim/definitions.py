"""All that a file has `set` up to some point of it, read and checked."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jlens.errors import InputError
from jlens.io.cytosim.hands import Hand, Linker
from jlens.io.cytosim.kinds import Fiber, Simul, read_aster, read_round
from jlens.io.cytosim.program import flat
from jlens.io.cytosim.sampling import Words
from jlens.io.cytosim.spaces import Space, read_space
from jlens.io.options import Options, Refusals, Text


class Definition(NamedTuple):
    kind: str
    """Its class."""
    where: Text
    values: Mapping[str, Text]


class Definitions:
    def __init__(
        self, given: Mapping[str, Definition], spaces: Sequence[str], dimensions: int, refusals: Refusals
    ) -> None:
        """`spaces` are those that have been created. The first is the one that all else is in."""
        self.given, self.dimensions, self.refusals = given, dimensions, refusals

        def each(*kinds: str) -> Iterator[tuple[str, Options]]:
            for name, (kind, where, values) in given.items():
                if kind in kinds:
                    yield name, Options(values, f"{kind} {name}: ", where, refusals)

        self.simuls = [Simul.read(*own) for own in each("simul")]
        options = dict(each("space"))
        self.spaces = {name: read_space(name, options[name], dimensions) for name in spaces}
        self.fibers = {name: Fiber.read(name, own) for name, own in each("fiber")}
        self.rounds = {name: read_round(own) for name, own in each("bead", "solid")}
        self.asters = {name: read_aster(own) for name, own in each("aster")}
        hands, master = {name: Hand.read(name, own) for name, own in each("hand")}, "".join(spaces[:1])
        self.linkers = {
            name: Linker.read(
                name, own, hands, given[name].kind == "single", master or own.word("confine_space")
            )
            for name, own in each("single", "couple")
        }

    @property
    def simul(self) -> Simul:
        return self.simuls[0]

    def space(self, name: Text | None = None) -> Space:
        if not self.spaces:
            raise InputError(
                "no space has been created yet. Create one first, as in `new cell { radius = 5 }`"
            )
        if name is None or name.content == "first":
            return next(iter(self.spaces.values()))
        if name.content not in self.spaces:
            raise name.error(f"there is no space {name.content[:40]!r}")
        return self.spaces[name.content]

    def words(self, text: Text, space: Text | None = None) -> Words:
        return Words(text, self.space(space), self.dimensions)

    def block(self, text: Text | None, owner: str, where: Text) -> Options:
        return Options(flat(text), f"{owner}: ", where, self.refusals)

    def named(self, name: Text, *kinds: str) -> str:
        if name.content not in self.given or self.given[name.content].kind not in kinds:
            raise name.error(f"{name.content[:40]!r} is no {' or '.join(kinds)} that has been set")
        return name.content
