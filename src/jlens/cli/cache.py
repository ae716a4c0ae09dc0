"""JAX's cache of compiled programs, kept sound and of bounded size.

JAX's own limit needs file locks, and JAX never replaces an entry that it cannot read.
"""

import contextlib
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

LIMIT_BYTES = 2**30
_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """In the user's cache folder, unless JAX has been given another, whose size is then the user's affair."""
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    limit = jax.config.values["jax_compilation_cache_max_size"]
    own, limit = _own_folder(), LIMIT_BYTES if limit < 0 else limit
    if own:
        jax.config.update("jax_compilation_cache_dir", str(own))
        jax.config.update("jax_compilation_cache_max_size", -1)
        _trim(own, limit)  # Also now, since a run may end by being killed.
    show = warnings.showwarning

    def mend_or_show(message: Warning | str, *rest: Any, **options: Any) -> None:
        # JAX warns before it compiles, so it then writes the entry anew.
        program = re.match(_UNREADABLE, str(message))
        if not (
            program and _remove_damaged(Path(jax.config.values["jax_compilation_cache_dir"]), program[1])
        ):
            show(message, *rest, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = mend_or_show
        try:
            yield
        finally:
            if own:
                _trim(own, limit)


def _own_folder() -> Path | None:
    if (
        jax.config.values["jax_compilation_cache_dir"]
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return None
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jlens"
        # The cache holds machine code, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None  # Without a place for it, every run compiles.
    return folder


def _remove_damaged(folder: Path, program: str) -> bool:
    """The warning names only the program. If none of its entries is plainly cut short, all of them go."""

    def is_cut(path: Path) -> bool:
        try:
            return not zlib.decompress(path.read_bytes())
        except (zlib.error, OSError):
            return True

    entries = [path for path in folder.glob("*-cache") if path.name.rsplit("-", 2)[0] == program]
    try:
        for path in list(filter(is_cut, entries)) or entries:
            path.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(entries)


def _trim(folder: Path, limit: int) -> None:
    """Keep the entries that were read or written last."""
    with contextlib.suppress(OSError):  # Another process may be doing the same.
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        for status, path in sorted(entries, key=lambda entry: -max(entry[0].st_atime, entry[0].st_mtime)):
            limit -= status.st_size
            if limit < 0:
                path.unlink(missing_ok=True)
