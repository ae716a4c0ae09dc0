"""A model or a state as tables for a notebook. Like printing, this compiles nothing."""

import dataclasses
import html
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import jax

from jlens.core.summary import known, span
from jlens.core.units import unit_of

_MOST_NUMBERS, _MOST_SPECIES = 4, 8


def html_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        own = (f'<{tag} style="text-align: left; padding: 1px 8px">{html.escape(x)}</{tag}>' for x in cells)
        return f"<tr>{''.join(own)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', heading)}</thead><tbody>{body}</tbody></table>" if body else ""


def html_text(text: str) -> str:
    return f'<pre style="white-space: pre-wrap">{html.escape(text)}</pre>'


def _folded(title: str, table: str, shown: bool = False) -> str:
    return f"<details{' open' * shown}><summary>{title}</summary>{table}</details>" if table else ""


def _value(leaf: Any) -> str:
    array = known(leaf)
    return span(leaf) if array is None or array.size > _MOST_NUMBERS else ", ".join(map(span, array.ravel()))


def _rows(tree: Any, leave_out: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for keys, leaf in jax.tree.leaves_with_path(tree):
        path, shape = jax.tree_util.keystr(keys), getattr(leaf, "shape", ())
        path = path.replace("['", ".").replace("']", "").removeprefix(".")
        if not path.startswith(leave_out) and not path.endswith("_rounding") and 0 not in shape:
            yield path, _value(leaf), unit_of(path), " × ".join(map(str, shape))


def _species(table: Any) -> Iterator[tuple[str, ...]]:
    """The columns that act in some species. The others' cells are empty."""
    rows = range(min(table.count, _MOST_SPECIES))
    for name in (field.name for field in dataclasses.fields(table)):
        acts = getattr(table, f"has_{name}", [True] * table.count)
        if (array := known(getattr(table, name))) is not None and any(acts):
            yield f"motors.{name}", *(_value(array[k]) if acts[k] else "" for k in rows), unit_of(name)


def model_html(model: Any) -> str:
    heading, count = ("path", "value", "unit", "shape"), model.motors.count
    by_species = getattr(model.motors.stiffness, "shape", None) == (count,)  # Not so in a batch.
    columns = ["path", *(f"species {k}" for k in range(min(count, _MOST_SPECIES))), "unit"]
    settings = _rows(model, ("motors.",) * by_species + ("external_",))
    names = (
        (name, _value(model.get(name)), unit_of(name, model.names)) for name, _ in model.names if by_species
    )
    return (
        html_text(repr(model))
        + _folded("The file's names", html_table(heading[:3], names))
        + _folded("Parameters", html_table(heading, settings), True)
        + _folded("Motors", html_table(columns, _species(model.motors) if by_species else ()))
    )


def state_html(state: Any) -> str:
    rows = _rows(state, ("workspace", "status", "motors.weight"))
    return html_text(repr(state)) + _folded(
        "Arrays", html_table(("path", "value", "unit", "shape"), rows), True
    )
