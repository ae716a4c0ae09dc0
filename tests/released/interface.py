"""The public signatures and flags as data. `fixtures/released/interface.json` is the released jlens's."""

import argparse
import inspect
import json
from pathlib import Path

import jlens
from jlens import cli

FILE = Path(__file__).parents[1] / "fixtures" / "released" / "interface.json"
# The others are there for the engine.
METHODS = {"Model": ["get", "replace"], "State": ["get", "replace", "check", "head_positions"]}
METHODS |= {"Assay": ["simulate"], "Velocities": ["from_samples"]}


def signatures():
    """For each callable, `[name, kind, default]` of each parameter."""
    public = {name: getattr(jlens, name) for name in (*jlens.__all__, *jlens._LAZY)}
    for name, module in [item for item in public.items() if inspect.ismodule(item[1])]:
        public |= {f"{name}.{inner}": getattr(module, inner) for inner in module.__all__}
    for name, kind in [item for item in public.items() if inspect.isclass(item[1])]:
        own = [inner for inner in dir(kind) if inner.startswith(("add_", "build")) and kind is jlens.System]
        public |= {f"{name}.{inner}": getattr(kind, inner) for inner in METHODS.get(kind.__name__, own)}
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in public.items()
        # Models and states come from `System` and `load`.
        if callable(function) and name not in ("Model", "State") and not name.endswith(("Error", "Warning"))
    }


def flags():
    """For each command's flag or positional argument, how it is read."""
    (commands,) = (each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        f"{command} {spelling}": {
            "reads": [type(action).__name__, action.nargs, repr(action.default)],
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for command, parser in commands.choices.items()
        for action in parser._actions
        for spelling in action.option_strings or [action.metavar or action.dest]
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in (signatures() | flags()).items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
