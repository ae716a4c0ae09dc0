"""Writing files so that a kill, a crash or a full disk leaves the old contents or the new."""

import errno
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jlens.errors import InputError

Folder = str | os.PathLike[str]
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_folder(name: str, value: Any) -> Path:
    """A caller's folder, which need not exist."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{name} must be the path of a folder, not {value!r}")
    folder = Path(value)
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, not a folder")
    return folder


def write_file(path: Path, chunks: Iterable[bytes]) -> None:
    """Give `path` these contents in one atomic move. A link is replaced, not followed."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(chunks)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def flush_to_disk(paths: Iterable[Path]) -> None:
    """Wait until these files and folders would survive a power cut."""
    for path in paths:
        folder = path.is_dir()
        try:
            descriptor = os.open(path, os.O_RDONLY if folder else os.O_RDWR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            if not folder:  # Windows and some network file systems cannot do this for a folder.
                raise OSError(error.errno, error.strerror, str(path)) from None


def remove(path: Path) -> None:
    """Remove a file, link or folder if it is there. A folder never shows half removed under its name."""
    doomed = path.with_name(".removed")
    if path.is_symlink() or not path.is_dir():
        path.unlink(missing_ok=True)
        return
    shutil.rmtree(doomed, ignore_errors=True)
    path.rename(doomed)
    shutil.rmtree(doomed)
