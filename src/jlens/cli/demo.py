"""`jlens demo`."""

import argparse
from pathlib import Path
from typing import Any


def register(commands: Any) -> None:
    command = commands.add_parser("demo", help="run the gliding assay, plot it, and fit measured speeds")
    command.set_defaults(command=_demo)
    command.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: %(default)s"
    )


def _demo(options: argparse.Namespace) -> None:
    from jlens.cli.demonstration import demo

    demo(options.out)
