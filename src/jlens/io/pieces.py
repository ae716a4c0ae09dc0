"""A state in files, of which each process writes one with the entries that it owns.

A piece has the state's arrays under their usual names, and `numbers.TABLE` for their places in the whole. Its
head has the description, the arrays that are in no table, and the others with no entries.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jlens.io import pytrees
from jlens.loop.division import Parts

Arrays = dict[str, Any]


class Described(NamedTuple):
    tree: Any
    tables: dict[str, Any]
    """JSON: each table's `count`, and the names of its `arrays`."""
    head: Arrays
    piece: Arrays


def describe_piece(parts: Parts) -> Described:
    """Of a process's `own_piece`."""
    head: Arrays = {}
    piece: Arrays = {}
    tree, tables = pytrees.describe(parts.outline, "state", head), {}
    for table, records in parts.parcel.items():
        columns = {
            f"state.{name}": values for name, values in records.columns.items() if f"state.{name}" in head
        }
        tables[table] = {"count": parts.outline.region.of(table).count, "arrays": list(columns)}
        head |= {name: values[:0] for name, values in columns.items()}
        piece |= columns | {f"numbers.{table}": records.number}
    return Described(tree, tables, head, piece)


def joined(head: Mapping[str, Any], tables: Mapping[str, Any], pieces: Iterable[Mapping[str, Any]]) -> Arrays:
    """The arrays of the whole state. Raises `ValueError` if the pieces do not make it up."""
    arrays, found = dict(head), {table: np.zeros(each["count"], bool) for table, each in tables.items()}
    for each in tables.values():
        arrays |= {
            name: np.zeros((each["count"], *head[name].shape[1:]), head[name].dtype)
            for name in each["arrays"]
        }
    for piece in pieces:
        for table, each in tables.items():
            numbers = piece[f"numbers.{table}"]
            found[table][numbers] = True
            for name in each["arrays"]:
                arrays[name][numbers] = piece[name]
    for table, there in found.items():
        if not there.all():
            raise ValueError(f"its pieces lack {np.sum(~there)} {table}")
    return arrays
