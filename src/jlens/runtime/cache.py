"""JAX's cache of compiled programs, kept sound and of bounded size.

JAX's own limit needs file locks, and JAX never replaces an entry that it cannot read.
"""

import atexit
import contextlib
import functools
import os
import re
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jlens.errors import InputError

LIMIT_BYTES = 2**30
_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on the disk, so that a later session starts without compiling them again.

    Call it once, before the first run. It changes JAX's settings, so it caches your own programs too.

    Args:
        folder: by default the one that JAX has been given, or else `jlens` in your cache folder. Only that
            last one is kept below 1 GiB. It will hold machine code, so let nobody else write to it.

    Returns:
        The folder, or None if JAX's cache is turned off or there is no place for it.
    """
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return None
    place: Path | None
    if folder is not None:
        place = _made(folder)
    elif settings["jax_compilation_cache_dir"]:
        place = Path(settings["jax_compilation_cache_dir"])
    elif not (place := _own_folder()):
        return None
    else:
        limit = settings["jax_compilation_cache_max_size"]
        jax.config.update("jax_compilation_cache_max_size", -1)
        trim = functools.partial(_trim, place, LIMIT_BYTES if limit < 0 else limit)
        trim()  # Also now, since a run may end by being killed.
        atexit.register(trim)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if folder is not None or not settings["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(place))
        compilation_cache.reset_cache()  # JAX decides at its first compilation whether it has a cache.
    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = functools.partial(_mend_or_show, warnings.showwarning)
    return place


def _mend_or_show(show: Callable[..., None], message: Warning | str, *rest: Any, **options: Any) -> None:
    # JAX warns before it compiles, so it then writes the entry anew.
    program = re.match(_UNREADABLE, str(message))
    if not (program and _remove_damaged(Path(jax.config.values["jax_compilation_cache_dir"]), program[1])):
        show(message, *rest, **options)


def _made(folder: Any) -> Path:
    try:
        Path(folder).expanduser().mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, TypeError, RuntimeError) as error:
        raise InputError(f"folder must be a folder that can be made, not {folder!r}: {error}") from None
    return Path(folder).expanduser().resolve()


def _own_folder() -> Path | None:
    try:
        return _made(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jlens")
    except (InputError, RuntimeError):
        return None  # Without a place for it, every run compiles.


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
