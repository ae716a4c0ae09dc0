"""The command line."""

import argparse
import codecs
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import jax

from jlens import __version__
from jlens.cli import check, demo, export, fit, run, view
from jlens.core.summary import printable
from jlens.errors import InputError, SimulationError
from jlens.runtime.cache import use_cache


def main(arguments: Sequence[str] | None = None) -> int:
    codecs.register_error("jlens", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jlens")
    options = _parser().parse_args(arguments)
    jax.config.update("jax_enable_x64", True)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            use_cache()
            options.command(options)
    except (InputError, SimulationError, OSError) as error:
        print(f"jlens: error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
        if jax.distributed.is_initialized():
            # An orderly exit would wait minutes for the other processes, which may be gone or waiting too.
            sys.stderr.flush()
            os._exit(status)
        return status
    except KeyboardInterrupt:
        print("jlens: interrupted", file=sys.stderr)
        return 130
    return 0


def _in_ascii(error: Any) -> tuple[str, int]:
    """What to print for characters that a stream's encoding lacks."""
    plain = printable(error.object[error.start : error.end])
    return plain.encode("ascii", "backslashreplace").decode(), error.end


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"jlens: warning: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jlens", description="Simulate cytoskeletal filaments and motors.")
    parser.add_argument("--version", action="version", version=f"jlens {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    for module in (run, view, export, fit, check, demo):
        module.register(commands)
    return parser
