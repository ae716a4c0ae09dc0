"""The grammar of a `.cym` file: commands, and the blocks of `key = value, value` that they carry."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jlens.io.options import Text

DEEPEST = 16
"""Of brackets within brackets."""
MOST_VALUES = 100_000
"""Of one key."""
VERBS = frozenset(
    "set change new add delete run repeat for report export import read include mark move cut call "  # noqa: SIM905
    "dump save write restart end stop skip".split()
)
_CLOSING = {"(": ")", "{": "}", "[": "]"}
_COMMENT = re.compile(r'"[^"\n]*"|%\{|%[^\n]*|[()\n]')
_BRACKET = re.compile(r'"[^"\n]*"|[(){}\[\]]')
_WORD = re.compile(r'\s+|;|"[^"\n]*"|[^\s;(){}]+')
_KEY = re.compile(r"[\s;,]*([A-Za-z_][\w:]*)[ \t]*(?:\[[ \t]*(\d{1,5})[ \t]*\])?[ \t]*=")
_IN_VALUE = re.compile(r'"[^"\n]*"|\\[ \t]*\n|[({\[,;\n]')


class Command(NamedTuple):
    verb: Text
    words: list[str]
    block: Text | None
    bracket: str
    """That which opened the block."""


def without_comments(content: str, path: str) -> Text:
    """Lines keep their numbers. A `%` whose line goes on to close a parenthesis, as in a label, stays."""
    kept, at, depth = [], 0, 0
    while found := _COMMENT.search(content, at):
        token, end = found[0], found.end()
        kept.append(content[at : found.start()])
        if token == "%{":
            end = _end_of_comment(content, end, path)
            token = "\n" * content.count("\n", found.start(), end)
        elif token[0] == "%":
            token, end = (
                ("%", found.start() + 1) if depth and token.count(")") > token.count("(") else ("", end)
            )
        depth = 0 if token == "\n" else max(depth + (token == "(") - (token == ")"), 0)
        kept.append(token)
        at = end
    return Text("".join(kept) + content[at:], path, 1)


def _end_of_comment(content: str, start: int, path: str) -> int:
    depth = 1
    for brace in re.compile("[{}]").finditer(content, start):
        if not (depth := depth + (1 if brace[0] == "{" else -1)):
            return brace.end()
    raise Text(content, path, 1).part(start).error("this comment's %{ is never closed by }")


def closing(text: Text, start: int) -> int:
    """Where the bracket at `start` is closed."""
    opened: list[re.Match[str]] = []
    for found in _BRACKET.finditer(text.content, start):
        if found[0] in _CLOSING:
            opened.append(found)
            if len(opened) > DEEPEST:
                raise text.part(found.start()).error(f"brackets are nested more than {DEEPEST} deep")
        elif found[0][0] != '"':
            if found[0] != _CLOSING[(last := opened.pop())[0]]:
                line = text.part(last.start()).line
                raise text.part(found.start()).error(
                    f"{found[0]} does not close the {last[0]} of line {line}"
                )
            if not opened:
                return found.start()
    raise text.part(opened[-1].start()).error(f"this {opened[-1][0]} is never closed")


def commands(text: Text) -> Iterator[Command]:
    """A command's words stand on one line. Its block may begin on a later one."""
    content, at, line, open_line = text.content, 0, text.line, False
    current: Command | None = None
    while at < len(content):
        here = Text("", text.path, line)
        if content[at] in "({":
            if current is None or current.block:
                raise here.error(f"this {content[at]} follows no command")
            end = closing(text, at) + 1
            current = current._replace(
                block=here._replace(content=content[at + 1 : end - 1]), bracket=content[at]
            )
            open_line = False
        elif (found := _WORD.match(content, at)) is None:
            raise here.error(f"this {content[at]} closes nothing")
        else:
            end, word = found.end(), found[0]
            if word == ";" or word.isspace():
                open_line &= word != ";" and "\n" not in word
            elif open_line and current:
                current.words.append(word.strip('"'))
            elif word in VERBS:
                if current:
                    yield current
                current, open_line = Command(here._replace(content=word), [], None, ""), True
            else:
                raise here.error(f"{word[:40]!r} is not a command, such as set, new or run")
        at, line = end, line + content.count("\n", at, end)
    if current:
        yield current


def assignments(text: Text) -> dict[str, list[Text | None]]:
    """Each key's values. `key[2] = ...` leaves None before its own, and a later line wins."""
    found: dict[str, list[Text | None]] = {}
    content, at, line = text.content, 0, text.line
    while key := _KEY.match(content, at):
        values, place = found.setdefault(key[1], []), int(key[2] or 0)
        at, line, more = key.end(), line + content.count("\n", at, key.end()), True
        while more:
            end = _end_of_value(text, at)
            value, more = content[at:end], content[end : end + 1] == ","
            values += [None] * (place + 1 - len(values))
            if value.strip():
                values[place] = _bare(Text(value, text.path, line))
            if (place := place + 1) > MOST_VALUES:
                raise Text("", text.path, line).error(f"{key[1]} has over {MOST_VALUES:,} values")
            at, line = end + more, line + value.count("\n")
            more = more and not _KEY.match(content, at)
        while values and values[-1] is None:
            values.pop()
    if rest := content[at:].lstrip(" \t\n;,"):
        start = len(content) - len(rest)
        raise text.part(start).error(f"{rest.splitlines()[0][:40]!r} is not of the form key = value")
    return found


def _end_of_value(text: Text, at: int) -> int:
    while found := _IN_VALUE.search(text.content, at):
        if found[0] in (",", ";", "\n"):
            return found.start()
        at = closing(text, found.start()) + 1 if found[0] in _CLOSING else found.end()
    return len(text.content)


def _bare(value: Text) -> Text:
    """Without the spaces, the quotes or the pair of brackets around it."""
    value = value._replace(content=re.sub(r"\\[ \t]*\n", "\n", value.content).strip() or " ")
    first, last = value.content[0], len(value.content) - 1
    if (first in "({" and closing(value, 0) == last) or (first == value.content[-1] == '"' and last):
        inner = value.content[1:-1]
        return value.part(1 + len(inner) - len(inner.lstrip()))._replace(content=inner.strip())
    return value
