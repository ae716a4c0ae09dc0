"""Laws in files, which hold their names and numbers but no code."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn

import jax

from jlens.core.law import Law
from jlens.core.model import Model
from jlens.errors import InputError
from jlens.physics.motors.minifilament import OWN_LAWS

Laws = Iterable[Callable[..., Any]] | Mapping[str, Callable[..., Any]]


class FunctionName(str):
    """Empty for a network or another callable object, whose only name is that of its class."""


class StoredLaw(Law):
    """A law as a file has it, for a model that is only looked at. A network is its arrays by path."""

    def as_of_now(self, *arguments: Any) -> Law:
        return self

    def __call__(self, *arguments: Any) -> NoReturn:
        raise InputError(
            f"the law {str(self.function) or 'of a network'} is code, which files do not hold. To go on "
            "from this run, use jlens.load_checkpoint(folder, laws=[...])"
        )


def path_name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def without_code(law: Law) -> dict[str, Any]:
    """The fields in which a stored law differs from `law`."""
    networks = dict(law.skeleton)
    return {
        "function": _name(law.function),
        "parameters": {
            key: _by_path(item) if key in networks else item for key, item in law.parameters.items()
        },
        "weights": law.weights if law.weights is None else _by_path(law.weights),
        "skeleton": tuple((name, None) for name in networks),
    }


def with_code(model: Model, laws: Laws | None = None) -> Model:
    """`model` with jlens's own laws as they were, and if `laws` are given, all the others too.

    A given law supplies the function and the structure of any network. The numbers stay the file's.
    """
    given = _given(() if laws is None else laws)

    def complete(path: Any, stored: Any) -> Any:
        if not isinstance(stored, StoredLaw):
            return stored
        if stored.function in OWN_LAWS:
            return _joined(stored, Law(OWN_LAWS[str(stored.function)]))
        place = jax.tree_util.keystr(path).removeprefix(".")
        return stored if laws is None else _joined(stored, _match(stored, place, given))

    return jax.tree.map_with_path(complete, model, is_leaf=lambda node: isinstance(node, Law))


def _given(laws: Any) -> list[tuple[str | None, Law]]:
    laws = [laws] if callable(laws) else laws
    if isinstance(laws, str) or not isinstance(laws, Iterable):
        raise InputError(f"laws must be a list or a dictionary of functions or jlens.Laws, not {laws!r}")
    pairs = laws.items() if isinstance(laws, Mapping) else ((None, law) for law in laws)
    return [(key, law if isinstance(law, Law) else Law(law)) for key, law in pairs]


def _match(stored: Law, place: str, given: list[tuple[str | None, Law]]) -> Law:
    def names(key: str | None, law: Law) -> set[str]:
        # Formats 1 and 2 knew a callable object by its class.
        own, former = _name(law.function), type(getattr(law.function, "func", law.function)).__name__
        return {own, own or former} if key is None or (not own and key == former) else {key}

    named = [law for key, law in given if key == place] or [
        law for key, law in given if stored.function in names(key, law)
    ]
    fitting = [law for law in named if _network_shapes(law) == _network_shapes(stored)]
    if fitting and all(
        (law.function, law.skeleton) == (fitting[0].function, fitting[0].skeleton) for law in fitting
    ):
        return fitting[0]
    what = f"its model has the custom law {str(stored.function) or 'with no name'} at {place}"
    if named and not fitting:
        theirs, mine = _network_shapes(stored), _network_shapes(named[0])
        path = min(key for key in theirs.keys() | mine.keys() if theirs.get(key) != mine.get(key))
        raise InputError(
            f"{what}. The given law's networks do not fit: {path} is {theirs.get(path, 'absent')} in the "
            f"file and {mine.get(path, 'absent')} in it. Pass a jlens.Law of the saved structure"
        )
    raise InputError(
        f"{what}, and files hold no code. Pass one function or jlens.Law for it: "
        f"load_checkpoint(folder, laws=[...]) or laws={{{place!r}: law}}"
    )


def _joined(stored: Law, given: Law) -> Law:
    def filled(network: Any, arrays: dict[str, Any]) -> Any:
        return jax.tree.map_with_path(lambda path, _: arrays[path_name(path)], network)

    networks = {key: filled(given.parameters[key], stored.parameters[key]) for key, _ in given.skeleton}
    values = {field.name: getattr(stored, field.name) for field in dataclasses.fields(Law)} | {
        "function": given.function,
        "parameters": stored.parameters | networks,
        "weights": filled(given.weights, stored.weights),
        "skeleton": given.skeleton,
    }
    law = object.__new__(Law)
    vars(law).update(values)
    return law


def _name(function: Any) -> FunctionName:
    name = getattr(getattr(function, "func", function), "__name__", "")
    return function if isinstance(function, FunctionName) else FunctionName(name)


def _by_path(network: Any) -> dict[str, Any]:
    return {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(network)}


def _network_shapes(law: Law) -> dict[str, Any]:
    networks = {"weights": law.weights, "parameters": {key: law.parameters[key] for key, _ in law.skeleton}}
    return {path: leaf.shape for path, leaf in _by_path(networks).items()}
