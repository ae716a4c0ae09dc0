"""The commands of a `.cym` file, gathered into stretches of a run. All is checked before anything is made."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jlens.core.head_options import MOST_GROUPS
from jlens.core.model import Model
from jlens.core.state import State
from jlens.errors import InputError
from jlens.io.cytosim.definitions import Definition, Definitions
from jlens.io.cytosim.edits import EDITS, Both, Cut
from jlens.io.cytosim.kinds import SPELLINGS
from jlens.io.cytosim.objects import Fibers, Linkers, Nucleus, Objects, Solids
from jlens.io.cytosim.plans import Builder, Plan, all_fibers, size_pool
from jlens.io.cytosim.program import flat, read_commands
from jlens.io.cytosim.reports import report
from jlens.io.cytosim.scene import Catalogue
from jlens.io.cytosim.spaces import ONLY_IN_SPACE
from jlens.io.cytosim.syntax import Command, commands
from jlens.io.options import Options, Refusals, Text, as_number, overridden
from jlens.io.scripts import Stretch, Table
from jlens.loop.memory import check_memory

MOST_STRETCHES = 2000
MOST_CHANGES = 5000
"""Commands that create, delete or change something."""
_FILE_NAME = re.compile(r"\*|[A-Za-z0-9][\w.+-]{0,200}")
_TAKEN = re.compile(r"summary\.csv|result|trajectory|checkpoints|run-\d+|.*Config.*\.yaml", re.IGNORECASE)


class CytosimScript:
    def __init__(self, path: Path, overrides: Any, seed: int | None) -> None:
        self.path, self.refusals, self.stretches = path, Refusals(), list[Stretch]()
        commands, self._overrides = read_commands(path), overridden(overrides, str(path))
        self._given: dict[str, Definition] = {}
        self._spaces, self._unsupported, self._plans = list[str](), set[str](), list[Plan]()
        self._actions, self._events, self._periodic, self._early = [], [], [], []  # type: ignore[var-annotated]
        self._living: dict[str, Text] = {}
        self._current: Definitions | None = None
        self._changes, self._is_changed, self._has_frames, self.demand = 0, True, False, [0.0, 0.0]
        sets = [command for command in commands if command.verb.content == "set" and len(command.words) == 2]
        self.kinds = {own.words[1]: own.words[0] for own in sets if own.words[0] in SPELLINGS}
        self._dimensions = self._read_dimensions(sets)
        fibers = [name for name, kind in self.kinds.items() if kind == "fiber"]
        self.catalogue = Catalogue(fibers, bool({"bead", "solid"} & set(self.kinds.values())))
        for command in commands:
            with self.refusals.collecting(command.verb):
                self._take(command)
            if self._changes > MOST_CHANGES or len(self.stretches) > MOST_STRETCHES:
                raise command.verb.error(
                    f"the limits are {MOST_CHANGES:,} changes, and {MOST_STRETCHES:,} runs between them"
                )
        self._finish(Text("", str(path), commands[-1].verb.line if commands else 1))
        self.refusals.check(path)
        self.seed = self._plans[0].definitions.simul.seed if seed is None else seed
        size_pool(self.catalogue, self._plans, sum(own.steps for own in self.stretches))

    def _read_dimensions(self, sets: list[Command]) -> int:
        """Cytosim is compiled for one. Newer files say which, and some spaces exist only in three."""
        found, values = 2, dict[str, Text]()
        for command in (own for own in sets if own.words[0] in ("simul", "space")):
            with self.refusals.collecting(command.verb):
                own = flat(command.block)
                found = 3 if own.get("shape", command.verb).content in ONLY_IN_SPACE else found
                values |= own if command.words[0] == "simul" else {}
        for name in ("dim", *(f"{name}.dim" for name, kind in self.kinds.items() if kind == "simul")):
            values |= {"dim": self._overrides.pop(name)} if name in self._overrides else {}
        return Options(values, "", Text("", str(self.path), 1), self.refusals).choice(
            "dim", {"2": 2, "3": 3}, found
        )

    @property
    def definitions(self) -> Definitions:
        if self._current is None:
            self._current = Definitions(
                dict(self._given), list(self._spaces), self._dimensions, self.refusals
            )
        if not self._current.simuls:
            raise InputError("no simul has been set yet. Begin with `set simul system { time_step = 0.01 }`")
        return self._current

    def _take(self, command: Command) -> None:
        verb, words = command.verb.content, command.words
        if verb in ("set", "change"):
            self._define(command)
        elif verb == "run":
            self._run(command)
        elif verb == "report":
            self._report(command, None)
        elif verb not in ("new", *EDITS):
            raise InputError(f"the command {verb} is not supported")
        elif not self._unsupported.intersection(words[-1:]):
            self._changes, self._is_changed = self._changes + 1, True
            self._new_or_edit(command)

    def _define(self, command: Command) -> None:
        words, where, block = command.words, command.verb, command.block
        if not words or block is None:
            raise InputError(f"{where.content} needs a name and a block in {{ }}")
        if (
            words[-1] == "display"
            or words[0].endswith(":display")
            or self._unsupported.intersection(words[:1])
        ):
            return
        if where.content == "set" and len(words) == 2 and words[0] not in (*self._given, "all"):
            kind, name = words
            if kind not in SPELLINGS:
                self._unsupported.add(name)
                raise InputError(f"the class {kind[:40]} is not supported")
            if name in self._given or (
                kind == "simul" and "simul" in (own.kind for own in self._given.values())
            ):
                other = f"{self._given[name].kind} {name}" if name in self._given else kind
                raise InputError(f"there is a {other} already")
            self._given[name] = Definition(kind, where, {})
            self._change([name], block, is_first=kind != "space")
            return
        if words[0] == "all" or words[0] not in self._given:  # Of a whole class, or as older files have it.
            kind, words = (
                (words[1:] or [""])[0] if words[0] == "all" else words[0],
                words[1 + (words[0] == "all") :],
            )
            chosen = words.pop(0) if command.words[0] != "all" and words else "*"
            names = [name for name, own in self._given.items() if own.kind == kind and chosen in (name, "*")]
            if kind == "space" and len(names) > 1 and len(keys := flat(block)) == 1 and not words:
                names = [name for name in names if keys.keys() <= self._given[name].values.keys()] or names
            if kind not in SPELLINGS or (not names and chosen != "*"):
                raise InputError(f"{' '.join(command.words)[:60]!r} names nothing that has been set")
        else:
            names, words = words[:1], words[1:]
        self._change(names, block._replace(content=f"{words[0]} = {block.content}") if words else block)

    def _change(self, names: list[str], block: Text | None, is_first: bool = False) -> None:
        """Overrides take the place of a definition's first values."""
        for name in names:
            kind, where, old = self._given[name]
            values = {
                key: text
                for key, text in flat(block, SPELLINGS[kind]).items()
                if not key.startswith("display")
            }
            for key in [key for key in self._overrides if is_first and key.startswith(f"{name}.")]:
                text = self._overrides.pop(key)
                values |= flat(
                    text._replace(content=f"{key.partition('.')[2]} = {text.content}"), SPELLINGS[kind]
                )
            if self._plans and kind == "fiber" and name in self._living and "segmentation" in values:
                self.refusals.add(
                    values["segmentation"], f"fiber {name}: segmentation cannot change after a run"
                )
            if values or not old:
                self._given[name] = Definition(kind, where, {**old, **values})
                self._current, self._is_changed, self._changes = None, True, self._changes + 1

    def _subject(self, command: Command) -> tuple[str, int | None]:
        """The name and the count of `new 10 actin`, which older files write as `new 10 fiber actin`."""
        words, count = list(command.words), None
        if words and (words[0] == "all" or as_number(words[0]) is not None):
            if (first := words.pop(0)) != "all" and not re.fullmatch(r"\d{1,10}", first):
                raise InputError(f"a count must be a whole number of up to ten digits, not {first[:40]}")
            count = None if first == "all" else int(first)
        name = words[-1] if words else ""
        if words != ["event"] and (
            name not in self._given or words[:-1] not in ([], [self._given[name].kind])
        ):
            raise InputError(f"{' '.join(words)[:60]!r} names nothing that has been set")
        return name, count

    def _options(self, command: Command, name: str) -> Options:
        block = command.block
        if block and command.bracket == "(":
            return Options(
                {"position": block._replace(content=block.content.strip())},
                f"new {name}: ",
                command.verb,
                self.refusals,
            )
        return self.definitions.block(block, f"{command.verb.content} {name}", command.verb)

    def _new_or_edit(self, command: Command) -> None:
        verb, is_new = command.verb.content, command.verb.content == "new"
        names = [name for name, own in self._given.items() if [own.kind] == command.words[-1:]]
        if names and not is_new and command.words[-1] not in self._given:  # Of a whole class.
            name, count = self._subject(command._replace(words=[*command.words[:-1], names[0]]))
        else:
            name, count = self._subject(command)
            names = [name]
        kind = self._given[name].kind if name in self._given else "event"
        if is_new and kind == "space":
            if name in self._spaces:
                raise InputError(f"a second space {name} is not supported")
            self._spaces.append(name)
            self._current = None
            self._change([name], command.block, is_first=True)
            return
        if verb == "delete" and kind == "space" and name in self._spaces[1:] and len(names) == 1:
            self._spaces.remove(name)
            self._current = None
            return
        options, definitions = self._options(command, name), self.definitions
        if kind == "event" and is_new:
            timing = [options.number(key, 0.0) for key in ("rate", "delay")]
            self._event(options.text("code") or command.verb, *timing)
        elif kind in ("simul", "hand", "event"):
            raise InputError(f"{command.verb.content} {kind} is not supported")
        elif not is_new:
            self._actions.append(EDITS[verb](names, count, options, definitions))
        else:
            maker = Fibers if kind == "fiber" else Linkers if kind in ("single", "couple") else Solids
            self._add(maker(name, 1 if count is None else count, options, definitions))
        options.finish()

    def _add(self, objects: Objects) -> None:
        self.demand = [self.demand[0] + objects.segments, self.demand[1] + objects.motors]
        check_memory(self.demand[0], self.demand[1])
        if isinstance(objects, Linkers) and objects.may_loop:
            self.catalogue.looping.add(objects.name)
        self._actions += [objects] * bool(objects.count)

    def _event(self, code: Text, rate: float, delay: float) -> None:
        """Fibers that appear at random, or reports at intervals."""
        for command in commands(code):
            verb = command.verb.content
            if verb == "report" and delay and not rate:
                self._report(command, max(round(delay / self.definitions.simul.time_step), 1))
            elif verb in ("set", "change") and command.words[-1:] == ["display"]:
                continue
            elif (
                verb == "new"
                and rate
                and not delay
                and (own := self._subject(command))[0] in self.definitions.fibers
                and own[1] in (None, 1)
            ):
                self._events.append(
                    (None, rate, Nucleus.read(own[0], self._options(command, own[0]), self.definitions, True))
                )
                self._living.setdefault(own[0], command.verb)
            else:
                raise command.verb.error(
                    "this event is not supported. One can create a fiber at a rate, or report after a delay"
                )

    def _report(self, command: Command, period: int | None) -> None:
        if (
            len(command.words) != 2
            or not _FILE_NAME.fullmatch(file := command.words[1])
            or _TAKEN.fullmatch(file)
        ):
            raise InputError(
                "report takes what to report and a plain file name that is not one of jlens's own, or *"
            )
        options = Options(flat(command.block), "report: ", command.verb, self.refusals)
        options.skip("verbose", "precision", "column")
        options.only("append", 1)
        block = report(command.verb._replace(content=command.words[0]), self.catalogue, self.kinds, options)
        options.finish()
        if period:
            self._periodic.append((file, period, block))
        elif self._is_changed:
            self._early.append(Table(file, range(1), block))
        else:
            steps = self.stretches[-1].steps
            self.stretches[-1].tables.append(Table(file, range(steps, steps + 1), block))

    def _run(self, command: Command) -> None:
        options, events = self._options(command, "".join(command.words[-1:])), len(self._events)
        counts = [word for word in command.words if as_number(word) is not None]
        if counts:
            options.values = {**options.values, "nb_steps": command.verb._replace(content=counts[0])}
        steps, frames = options.count("nb_steps", 1), abs(options.count("nb_frames", 0, -(2**31)))
        if "duration" in options.values:
            steps = math.ceil(options.number("duration") / self.definitions.simul.time_step - 1e-9)
        solve = options.choice("solve", {"0": False, "off": False, "1": True, "on": True, "auto": True}, True)
        if code := options.text("event[1]"):
            with self.refusals.collecting(code):
                self._event(code, options.number("event"), 0.0)
        options.skip("prune", "binary", "display")
        options.finish()
        if steps + sum(own.steps for own in self.stretches) >= 2**31 - 1:
            raise InputError(f"a file may run for up to {2**31 - 2:,} steps in all")
        if steps:
            self._is_changed |= len(self._events) > events
            self._add_run(steps, max(steps // frames, 1) if frames else 0, solve)
            self._is_changed = len(self._events) > events
        del self._events[events:]

    def _add_run(self, steps: int, every: int, solve: bool) -> None:
        """One that merely goes on, with the same frames or with none, joins the stretch before it."""
        start = 0
        if not self._is_changed and self._plans[-1].solve == solve and bool(every) == self._has_frames:
            last = self.stretches[-1]
            start = last.steps if not every or (every == last.every and not last.steps % every) else 0
        if start:
            self.stretches[-1] = last._replace(steps=start + steps, every=every or start + steps)
        else:
            self._plans.append(Plan(self.definitions, self._actions, solve, self._nucleators()))
            self.stretches.append(Stretch(steps, every or max(steps, 1), self._early))
            self._actions, self._early, self._has_frames = [], [], bool(every)
        for file, period, block in self._periodic:
            self.stretches[-1].tables.append(
                Table(file, range((start // period + 1) * period, start + steps + 1, period), block)
            )

    def _nucleators(self) -> list[tuple[str | None, float, Nucleus]]:
        definitions, found = self.definitions, list(self._events)
        definitions.space()
        for name, linker in definitions.linkers.items():
            if (hand := linker.hands[1]).nucleus and linker.is_single:
                with self.refusals.collecting(hand.nucleus[0]):
                    fiber, spec = (
                        definitions.named(hand.nucleus[0], "fiber"),
                        definitions.block(hand.nucleus[1], f"hand {hand.name}", hand.nucleus[0]),
                    )
                    nucleus = Nucleus.read(fiber, spec, definitions, False)
                    nucleus.arguments["holds"] = hand.nucleus[2]
                    found.append((name, hand.numbers["nucleation_rate"], nucleus))
                    self._living.setdefault(fiber, hand.nucleus[0])
        for own in all_fibers([self._actions, *(plan.actions for plan in self._plans)]):
            if definitions.fibers[own.name].growth:
                self._living.setdefault(own.name, own.where)
        for surface in (
            *(fiber.surface for fiber in definitions.fibers.values()),
            *definitions.rounds.values(),
        ):
            for confine in surface.confines:
                with self.refusals.collecting(Text("", "", 0)):
                    definitions.space(confine.space)
        return found

    def _finish(self, end: Text) -> None:
        with self.refusals.collecting(end):
            if not self._plans or self._actions or self._early:
                self._is_changed = True
                self._add_run(0, 0, True)
            _ = self.definitions  # Those after the last run are checked too.
        for name, text in self._overrides.items():
            self.refusals.add(text, f"{name[:60]!r} is not NAME.KEY of something that the file sets")
        for name, where in list(self._living.items())[1:]:
            first = next(iter(self._living))
            self.refusals.add(
                where,
                f"both {first} and {name} grow or appear in the run, and only one kind of fiber can",
            )
        self.catalogue.living = next(iter(self._living), None)
        for own in (own for plan in self._plans for own in plan.actions if isinstance(own, Cut)):
            if self.catalogue.living in own.names:
                self.refusals.add(own.where, "cut is not supported for fibers that grow or appear in the run")
        if len(self.catalogue.fiber_names) > MOST_GROUPS:
            self.refusals.add(end, f"there may be up to {MOST_GROUPS} kinds of fiber")

    def report(self, what: str) -> Callable[[Model, State], str]:
        """The blocks of a report that the file does not ask for."""
        return report(Text(what, str(self.path), 0), self.catalogue, self.kinds)

    def system(self, number: int, earlier: Both | None, scheme: str) -> Both:
        return Builder(self.path, self.catalogue, self._plans, self.seed).system(number, earlier, scheme)


read = CytosimScript
