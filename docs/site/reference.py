"""The site's pages for the public names, made from their docstrings. Those are in Markdown."""

import inspect
import re
import textwrap
from typing import Any

import jlens

METHODS = {
    "System": [name for name in vars(jlens.System) if not name.startswith("_")],
    "Model": ["get", "replace"],
    "State": ["get", "replace", "head_positions", "check"],
    "assays.Assay": ["simulate"],
    "datasets.Velocities": ["from_samples"],
}
_ENTRY = re.compile(r"^    ([\w, ]+): (.*(?:\n        .*)*)", re.MULTILINE)
_FIELD = re.compile(r'^    (\w+): .*\n    """(.*?)"""', re.MULTILINE)


def _listed(entries: list[tuple[str, str]]) -> str:
    return "\n\n".join(
        f"`{names.replace(', ', '`, `')}`\n: {' '.join(text.split())}" for names, text in entries
    )


def _markdown(member: Any) -> str:
    paragraphs = []
    for paragraph in (inspect.getdoc(member) or "").split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if title in ("Args:", "Attributes:", "Options:"):
            paragraphs.append(_listed(_ENTRY.findall(rest)))
        elif title == "Returns:":
            paragraphs.append("**Returns:** " + textwrap.dedent(rest))
        elif title.startswith("    "):
            paragraphs.append(f"```python\n{textwrap.dedent(paragraph)}\n```")
        else:
            paragraphs.append(paragraph)
    if member in (jlens.Model, jlens.State):
        paragraphs.append(_listed(_FIELD.findall(inspect.getsource(member))))
    return "\n\n".join(paragraphs)


def _signature(member: Any) -> str:
    if member in (jlens.Model, jlens.State) or (inspect.isclass(member) and issubclass(member, Exception)):
        return ""
    given = [own for own in inspect.signature(member).parameters.values() if own.name != "self"]
    return str(inspect.Signature([own.replace(annotation=own.empty) for own in given]))


def _entry(path: str, member: Any, kind: str) -> str:
    return f"`````{{py:{kind}}} jlens.{path}{_signature(member)}\n{_markdown(member)}\n`````\n"


def _entries(path: str, member: Any) -> list[str]:
    methods = [_entry(f"{path}.{name}", getattr(member, name), "method") for name in METHODS.get(path, ())]
    return [_entry(path, member, "class" if inspect.isclass(member) else "function"), *methods]


def pages() -> dict[str, str]:
    """By the name of the module."""
    found = {"jlens": ["# jlens\n"]}
    for name in (name for name in dir(jlens) if not name.startswith("_")):
        if inspect.ismodule(own := getattr(jlens, name)):
            entries = [
                text for each in own.__all__ for text in _entries(f"{name}.{each}", getattr(own, each))
            ]
            found[name] = [f"# jlens.{name}\n", _markdown(own) + "\n", *entries]
        else:
            found["jlens"] += _entries(name, own)
    return {name: "\n".join(parts) for name, parts in found.items()}
