"""`jlens check`."""

import argparse
from typing import Any


def register(commands: Any) -> None:
    summary = "check this machine's accelerators against one CPU core, and time both"
    command = commands.add_parser("check", help=summary, description=f"C{summary[1:]}.")
    command.set_defaults(command=_check)
    add = command.add_argument
    add("--filaments", type=int, default=40_000, metavar="N", help="of the system (default: %(default)s)")
    add("--steps", type=int, default=20, metavar="N", help="that are timed (default: %(default)s)")
    add("--devices", type=int, metavar="N", help="to divide it over (default: one accelerator, or the cores)")


def _check(options: argparse.Namespace) -> None:
    from jlens.cli.comparison import compare

    compare(options.filaments, options.steps, options.devices)
