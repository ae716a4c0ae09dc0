"""Where a picture goes: to a file, and to a notebook."""

import os
from collections.abc import Collection
from pathlib import Path

from jlens.errors import InputError
from jlens.io.files import write_file
from jlens.numerics.arguments import switch


class Target:
    """The file to write, if any. It is checked at once, because drawing may take a while."""

    def __init__(
        self, out: str | os.PathLike[str] | None, overwrite: bool, suffixes: Collection[str]
    ) -> None:
        self.path, self.overwrite = None if out is None else Path(out), switch("overwrite", overwrite)
        self.suffix = None if self.path is None else self.path.suffix.lower()
        if self.path and self.suffix not in suffixes:
            raise InputError(f"{out}: the name must end in {' or '.join(suffixes)}")
        self._check()

    def write(self, content: bytes) -> None:
        if self.path:
            self._check()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_file(self.path, [content])

    def _check(self) -> None:
        if self.path and self.path.is_dir():
            raise InputError(f"{self.path} is a folder")
        if self.path and os.path.lexists(self.path) and not self.overwrite:
            raise InputError(f"{self.path} exists. To replace it, use --overwrite (overwrite=True in Python)")


class Shown:
    """Something that a notebook displays when it is a cell's last value."""

    def __init__(self, description: str, html: str) -> None:
        self._description, self._html = description, html

    def __repr__(self) -> str:
        return f"<{self._description}>"

    def _repr_html_(self) -> str:
        return self._html


def missing_extra(what: str, package: str) -> InputError:
    return InputError(
        f"{what} needs the package {package}, from jlens's viz extra. In a clone: pip install '.[viz]'"
    )
