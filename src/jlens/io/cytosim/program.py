"""A `.cym` file as a plain list of commands, with its loops unrolled and the files that it reads put in."""

import ast
import itertools
import operator
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jlens.io.cytosim.syntax import DEEPEST, Command, assignments, commands, without_comments
from jlens.io.options import MOST_BYTES, Text
from jlens.io.text import MEGABYTE, plain, read_text

MOST_COMMANDS = 100_000
"""After unrolling. The turns of an empty loop count too."""
MOST_CHARACTERS = 16 * MEGABYTE
"""Likewise."""
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_LOOP = re.compile(r"([A-Za-z_]\w*)=(-?\d{1,9}):(?:(\d{1,9}):)?(-?\d{1,9})")


def read_commands(path: Path) -> list[Command]:
    reader = _Reader(path.resolve().parent)
    reader.file(path, 0)
    return reader.found


def flat(block: Text | None, spellings: Mapping[str, Sequence[str]] | None = None) -> dict[str, Text]:
    """A block's values as `key`, `key[1]` and so on, or under the names that `spellings` has for them."""
    values: dict[str, Text] = {}
    for key, texts in (assignments(block) if block else {}).items():
        names = (spellings or {}).get(key, ())
        for k, text in enumerate(texts):
            if text:
                values[names[k] if k < len(names) else f"{key}[{k}]" if k else key] = text
    return values


class _Reader:
    def __init__(self, folder: Path) -> None:
        self.folder, self.found, self.ended = folder, list[Command](), False
        self._commands = self._characters = 0

    def file(self, path: Path, depth: int) -> None:
        text = without_comments(plain(read_text(path, MOST_BYTES)), str(path))
        if (start := text.content.find("[[")) >= 0:
            raise text.part(start).error("this is a template, with [[ ]]. Fill it in with preconfig first")
        self._take(self._parsed(text, depth), depth)

    def _parsed(self, text: Text, depth: int) -> list[Command]:
        self._spend(text, 0, len(text.content))
        if depth > DEEPEST:
            raise text.error(f"loops and files are nested more than {DEEPEST} deep")
        return list(itertools.islice(commands(text), MOST_COMMANDS + 1))

    def _spend(self, where: Text, count: int, characters: int = 0) -> None:
        self._commands, self._characters = self._commands + count, self._characters + characters
        if self._commands > MOST_COMMANDS or self._characters > MOST_CHARACTERS:
            raise where.error(
                f"with its loops unrolled, the file has over {MOST_COMMANDS:,} commands or "
                f"{MOST_CHARACTERS // MEGABYTE} MB"
            )

    def _take(self, listed: list[Command], depth: int) -> None:
        for command in listed:
            verb, words, block = command.verb.content, command.words, command.block
            self._spend(command.verb, 1, len(block.content) if block else 0)
            self.ended |= verb in ("end", "stop")
            if self.ended:
                return
            if verb in ("repeat", "for"):
                self._loop(command, depth + 1)
            elif verb in ("read", "include"):
                path = Path(command.verb.path).parent / "".join(words[:1])
                if len(words) != 1 or not path.resolve().is_relative_to(self.folder):
                    raise command.verb.error(f"{verb} takes one file, in the folder of the first or below it")
                if path.exists() or flat(block).get("required", command.verb).content != "0":
                    self.file(path, depth + 1)
            else:
                self.found.append(command)

    def _loop(self, command: Command, depth: int) -> None:
        where, heading, body = command.verb, "".join(command.words), command.block
        loop = _LOOP.fullmatch(heading) if where.content == "for" else re.fullmatch(r"\d{1,18}", heading)
        if not loop or body is None or (where.content == "for" and loop[3] and not int(loop[3])):
            raise where.error("a loop is `repeat COUNT { ... }` or `for NAME=FIRST:LAST { ... }`")
        turns = (
            range(int(loop[2]), int(loop[4]) + 1, int(loop[3] or 1)) if loop.groups() else range(int(heading))
        )
        self._spend(where, len(turns))
        same = self._parsed(body, depth) if turns and not loop.groups() else None
        for turn in turns:
            self._take(self._parsed(_filled(body, loop[1], turn), depth) if same is None else same, depth)


def _filled(body: Text, name: str, value: int) -> Text:
    """With each `[...]` that holds the loop's variable worked out. Only arithmetic is."""

    def worth(node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(found) if found == name:
                return float(value)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -worth(operand) if isinstance(sign, ast.USub) else worth(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](worth(left), worth(right))
        raise ValueError

    def result(found: re.Match[str]) -> str:
        if not re.search(rf"\b{name}\b", found[1]):
            return found[0]
        try:
            return f"{worth(ast.parse(found[1].strip(), mode='eval').body):.15g}"
        except (ValueError, SyntaxError, ArithmeticError):
            raise body.part(found.start()).error(
                f"{found[0]} is not arithmetic in {name}, with + - * /"
            ) from None

    return body._replace(content=re.sub(r"\[([^][\n]{1,200})\]", result, body.content))
