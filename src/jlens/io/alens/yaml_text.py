"""YAML as plain values, within limits. Values are built from the parser's events, so no tag can run code."""

import io
import re
from collections.abc import Iterator
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.representer import SafeRepresenter

from jlens.errors import InputError
from jlens.io.text import MEGABYTE, plain

MOST_BYTES = MEGABYTE
MOST_DEPTH = 20
MOST_VALUES = 20_000
"""With every alias expanded."""

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    # YAML 1.2 has only true and false, but aLENS takes the others too.
    **dict.fromkeys(("true", "yes", "y", "on"), True),
    **dict.fromkeys(("false", "no", "n", "off"), False),
    **{f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_PLAIN_TAGS = {None, *(f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "str", "seq", "map"))}


class Mapping(dict[str, Any]):
    """A dictionary that knows its own line and those of its keys."""

    def __init__(self, line: int) -> None:
        self.line = line
        self.lines: dict[str, int] = {}


class ZeroPadded(int):
    """Digits after a zero, such as 010. aLENS reads them as decimal for a real key, and else as octal."""


def parse_yaml(text: str, source: object) -> Any:
    """Mappings, lists, numbers, booleans, strings and None. `source` names the text in errors."""
    # Text copied from a README may come with its code fence.
    lines = re.sub(r"(?m)^```\w* *$", "", plain(text)).split("\n")
    for number, line in enumerate(lines, 1):
        if re.match(r" *\t[ \t]*[^\s#]", line):
            raise InputError(
                f"{source}, line {number}: YAML is indented with spaces, and this line has a tab"
            )
    try:
        return _Builder(YAML(typ="safe", pure=True).parse("\n".join(lines).replace("\t", " ")), source).file()
    except (YAMLError, AssertionError) as error:  # The parser asserts on an unknown %YAML version.
        raise InputError(f"{source}{_explain(error, lines)}") from None


def _explain(error: Exception, lines: list[str]) -> str:
    mark, start = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    if mark is None:
        return f": not YAML ({error})"
    # The parser notices these only at the next key.
    for number in range(min(mark.line + 1, len(lines)), 0, -1):
        if match := re.match(r"[ -]*(\w+)(:[^\s]| *=)", lines[number - 1]):
            return f", line {number}: write `{match[1]}: value`, with a colon and then a space"
    context = f" {error.context} from line {start.line + 1}" if start else ""  # type: ignore[attr-defined]
    return f", line {mark.line + 1}: {error.problem}{context}"  # type: ignore[attr-defined]


class _Builder:
    def __init__(self, stream: Iterator[Any], source: object) -> None:
        self.stream, self.source = stream, source
        self.values = self.deepest = 0
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        """Each anchor's value, with how many values and levels it holds."""

    def error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.source}, line {event.start_mark.line + 1}: {cause}")

    def file(self) -> Any:
        content = None
        for event in self.stream:
            if isinstance(event, events.NodeEvent) and (value := self.node(event, 1)) is not None:
                if content is not None:
                    raise self.error(event, "a second document starts here; remove the `---` before it")
                content = value
        return content

    def count(self, event: Any, values: int, depth: int) -> None:
        self.values, self.deepest = self.values + values, max(self.deepest, depth)
        if depth > MOST_DEPTH:
            raise self.error(event, f"nested deeper than the limit of {MOST_DEPTH} levels")
        if self.values > MOST_VALUES:
            raise self.error(event, f"more than the limit of {MOST_VALUES:,} values, with aliases expanded")

    def node(self, event: Any, depth: int) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no complete anchor before it")
            value, values, levels = self.anchors[event.anchor]
            self.count(event, values, depth + levels)
            return value
        if event.tag not in _PLAIN_TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed; a deck holds plain values only")
        before, deepest, self.deepest = self.values, self.deepest, 0
        self.count(event, 1, depth)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self.node(item, depth + 1) for item in self.children()]
        else:
            value = self.mapping(event, depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return value

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def mapping(self, start: Any, depth: int) -> Mapping:
        mapping = Mapping(start.start_mark.line + 1)
        for event in self.children():
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be a word")
            if event.value in mapping:
                raise self.error(
                    event, f"{event.value} is a duplicate key, first on line {mapping.lines[event.value]}"
                )
            mapping[event.value] = self.node(next(self.stream), depth + 1)
            mapping.lines[event.value] = event.start_mark.line + 1
        merged = mapping.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, Mapping):
                raise self.error(start, "`<<` takes an alias of a mapping")
            for key in [key for key in other if key not in mapping]:
                mapping[key], mapping.lines[key] = other[key], other.lines[key]
        return mapping


def _scalar(text: str) -> Any:
    """Quotes make no difference, as in aLENS."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", text)
    if re.fullmatch("[-+]?0[0-7]{2,22}", digits):
        return ZeroPadded(digits)
    if _NUMBER.fullmatch(digits):
        return int(digits) if digits.lstrip("+-").isdigit() and len(digits) < 100 else float(digits)
    if re.fullmatch("[-+]?0(x[0-9a-f]{1,16}|o[0-7]{1,22})", text.lower()):
        return int(text, 0)
    return _WORDS.get(text.lower(), text)


class _Representer(SafeRepresenter):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_float(self, data: Any) -> Any:
        """With a point before any exponent, without which PyYAML reads a string."""
        node = super().represent_float(data)
        node.value = re.sub(r"^(-?\d+)e", r"\1.0e", node.value)
        return node

    def represent_mapping_in_order(self, data: Any) -> Any:
        return self.represent_mapping("tag:yaml.org,2002:map", data, flow_style=False)


_Representer.add_representer(float, _Representer.represent_float)
_Representer.add_representer(ZeroPadded, _Representer.represent_int)
_Representer.add_multi_representer(dict, _Representer.represent_mapping_in_order)
_Representer.add_representer(dict, _Representer.represent_mapping_in_order)


def format_yaml(values: dict[str, Any]) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer, yaml.sort_base_mapping_type_on_output = _Representer, False  # type: ignore[assignment]
    yaml.dump(values, text)
    return text.getvalue()
